//! The routes whose replies have no end: events, traces, captures and live sound.

use std::convert::Infallible;
use std::fmt::Write;
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use tokio::sync::watch;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::api::extract::{Ids, Parameters, bad_request};
use crate::api::json::EventFilter;
use crate::api::problem::Problem;
use crate::registry::{Event, EventKind, RegistryHandle, Subject};
use crate::sync::Shutdown;
use crate::telemetry::{EventView, TapFormat, Taps, event_json};

/// Proxies close a stream that is silent for long.
const HEARTBEAT: Duration = Duration::from_secs(15);
const EVENTS_PER_CHUNK: usize = 256;

#[derive(Clone)]
pub struct Streams {
    pub registry: RegistryHandle,
    pub taps: Taps,
    pub shutdown: Shutdown,
}

impl Streams {
    pub fn routes(self) -> OpenApiRouter {
        OpenApiRouter::new()
            .routes(routes!(follow_events))
            .routes(routes!(trace))
            .routes(routes!(capture))
            .routes(routes!(listen))
            .routes(routes!(trace_session))
            .routes(routes!(capture_session))
            .with_state(self)
    }
}

fn streamed(content_type: &'static str, chunks: impl Stream<Item = Bytes> + Send + 'static) -> Response {
    let headers = [(header::CONTENT_TYPE, content_type), (header::CACHE_CONTROL, "no-store")];
    (headers, Body::from_stream(chunks.map(Ok::<_, Infallible>))).into_response()
}

/// Follow events, as server-sent events
#[utoipa::path(get, path = "/v1/events",
    params(EventFilter, ("Last-Event-ID" = Option<u64>, Header, nullable = false, description = "Resume after this event")),
    responses((status = OK, description = "Each `data` is one event", body = EventView, content_type = "text/event-stream")),
)]
async fn follow_events(
    State(Streams { registry, shutdown, .. }): State<Streams>,
    Parameters(filter): Parameters<EventFilter>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let latest_id = registry.lock().events.watch();
    let after = match headers.get("last-event-id").filter(|id| !id.is_empty()) {
        Some(id) => (id.to_str().ok().and_then(|id| id.parse().ok()))
            .ok_or_else(|| bad_request("Last-Event-ID: it is the number in an event's id line".into()))?,
        None => *latest_id.borrow(),
    };
    let follower = Follower { registry, shutdown, latest_id, after, filter };
    let chunks =
        stream::unfold(follower, async |mut follower| Some((follower.next().await?.into(), follower)));
    // Some clients report a stream as open only once it has a body.
    Ok(streamed("text/event-stream", stream::iter([Bytes::from(":\n\n")]).chain(chunks)))
}

struct Follower {
    registry: RegistryHandle,
    shutdown: Shutdown,
    latest_id: watch::Receiver<u64>,
    after: u64,
    filter: EventFilter,
}

impl Follower {
    /// With both filters, it wants the events of either.
    fn wants(&self, event: &Event) -> bool {
        let (call, session) = (self.filter.call.as_deref(), self.filter.session.as_deref());
        call.or(session).is_none()
            || matches!(event.kind, EventKind::Gap(_))
            || call.is_some() && call == event.call.as_deref()
            || session.is_some() && session == event.session()
    }

    /// `None` once the gateway is stopping and every event has been sent.
    async fn next(&mut self) -> Option<String> {
        let heartbeat = tokio::time::Instant::now() + HEARTBEAT;
        loop {
            self.latest_id.mark_unchanged();
            let events = self.registry.lock().events.read(self.after, EVENTS_PER_CHUNK);
            let Some(&(last, _)) = events.last() else {
                tokio::select! {
                    biased;
                    _ = self.latest_id.changed() => continue,
                    () = self.shutdown.announced() => return None,
                    () = tokio::time::sleep_until(heartbeat) => return Some(":\n\n".into()),
                }
            };
            self.after = last;
            let mut chunk = String::new();
            for (id, event) in events {
                if self.wants(&event) {
                    let _ = write!(chunk, "id: {id}\ndata: {}\n\n", event_json(&event));
                }
            }
            if !chunk.is_empty() {
                return Some(chunk);
            }
        }
    }
}

/// Follow a call's floor messages, decoded
#[utoipa::path(get, path = "/v1/calls/{call}/trace", responses(
    (status = OK, description = "A line of JSON for each message", content_type = "application/x-ndjson"),
))]
async fn trace(State(streams): State<Streams>, Ids(call): Ids<String>) -> Result<Response, Problem> {
    Ok(streamed(
        "application/x-ndjson",
        open_tap(streams, Subject::call(&call.as_str().into()), TapFormat::Trace).await?,
    ))
}

/// Capture a call's packets
#[utoipa::path(get, path = "/v1/calls/{call}/capture", responses(
    (status = OK, description = "A pcapng file", content_type = "application/x-pcapng"),
))]
async fn capture(State(streams): State<Streams>, Ids(call): Ids<String>) -> Result<Response, Problem> {
    Ok(streamed(
        "application/x-pcapng",
        open_tap(streams, Subject::call(&call.as_str().into()), TapFormat::Capture).await?,
    ))
}

/// Listen to a call
#[utoipa::path(get, path = "/v1/calls/{call}/audio", responses(
    (status = OK, description = "All that passes the gate, mixed, as a WAV file with no end", content_type = "audio/wav"),
))]
async fn listen(State(streams): State<Streams>, Ids(call): Ids<String>) -> Result<Response, Problem> {
    Ok(streamed(
        "audio/wav",
        open_tap(streams, Subject::call(&call.as_str().into()), TapFormat::Sound).await?,
    ))
}

/// Follow a session's floor and session control messages, decoded
#[utoipa::path(get, path = "/v1/sessions/{id}/trace", responses(
    (status = OK, description = "A line of JSON for each message", content_type = "application/x-ndjson"),
))]
async fn trace_session(State(streams): State<Streams>, Ids(id): Ids<String>) -> Result<Response, Problem> {
    Ok(streamed(
        "application/x-ndjson",
        open_tap(streams, Subject::session(&id.as_str().into()), TapFormat::Trace).await?,
    ))
}

/// Capture a session's packets
#[utoipa::path(get, path = "/v1/sessions/{id}/capture", responses(
    (status = OK, description = "A pcapng file", content_type = "application/x-pcapng"),
))]
async fn capture_session(State(streams): State<Streams>, Ids(id): Ids<String>) -> Result<Response, Problem> {
    Ok(streamed(
        "application/x-pcapng",
        open_tap(streams, Subject::session(&id.as_str().into()), TapFormat::Capture).await?,
    ))
}

async fn open_tap(
    streams: Streams,
    subject: Subject,
    format: TapFormat,
) -> Result<impl Stream<Item = Bytes> + use<>, Problem> {
    let chunks = streams.taps.open(subject, format).await?;
    Ok(stream::unfold((streams.shutdown, chunks), async |(shutdown, mut chunks)| {
        let chunk = tokio::select! {
            biased;
            chunk = chunks.recv() => chunk?,
            () = shutdown.announced() => return None,
        };
        Some((chunk, (shutdown, chunks)))
    }))
}
