//! The routes whose replies have no end: events, traces and captures.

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

use super::extract::{Ids, Parameters, bad_request};
use crate::control::events::EventView;
use crate::control::json::EventFilter;
use crate::control::problem::Problem;
use crate::control::shared::App;
use crate::control::tap::{self, Kind};

/// Proxies close a stream that is silent for long.
const HEARTBEAT: Duration = Duration::from_secs(15);
const EVENTS_PER_CHUNK: usize = 256;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(follow_events)).routes(routes!(trace)).routes(routes!(capture))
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
    State(app): State<App>,
    Parameters(filter): Parameters<EventFilter>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let news = app.gateway().events.watch();
    let after = match headers.get("last-event-id").filter(|id| !id.is_empty()) {
        Some(id) => (id.to_str().ok().and_then(|id| id.parse().ok()))
            .ok_or_else(|| bad_request("Last-Event-ID: it is the number in an event's id line".into()))?,
        None => *news.borrow(),
    };
    let follower = Follower { app, news, after, call: filter.call };
    let chunks =
        stream::unfold(follower, async |mut follower| Some((follower.next().await?.into(), follower)));
    // Some clients report a stream as open only once it has a body.
    Ok(streamed("text/event-stream", stream::iter([Bytes::from(":\n\n")]).chain(chunks)))
}

struct Follower {
    app: App,
    news: watch::Receiver<u64>,
    after: u64,
    call: Option<String>,
}

impl Follower {
    /// `None` once the gateway is stopping and every event has been sent.
    async fn next(&mut self) -> Option<String> {
        let heartbeat = tokio::time::Instant::now() + HEARTBEAT;
        loop {
            self.news.mark_unchanged();
            let events = self.app.gateway().events.read(self.after, EVENTS_PER_CHUNK);
            let Some(&(last, _)) = events.last() else {
                tokio::select! {
                    biased;
                    _ = self.news.changed() => continue,
                    () = self.app.until_stopping() => return None,
                    () = tokio::time::sleep_until(heartbeat) => return Some(":\n\n".into()),
                }
            };
            self.after = last;
            let mut chunk = String::new();
            for (id, event) in events {
                if self.call.as_deref().zip(event.call.as_deref()).is_none_or(|(wanted, call)| wanted == call)
                {
                    let _ = write!(chunk, "id: {id}\ndata: {}\n\n", event.to_json());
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
async fn trace(State(app): State<App>, Ids(call): Ids<String>) -> Result<Response, Problem> {
    Ok(streamed("application/x-ndjson", tapped(app, &call, Kind::Trace).await?))
}

/// Capture a call's packets
#[utoipa::path(get, path = "/v1/calls/{call}/capture", responses(
    (status = OK, description = "A pcapng file", content_type = "application/x-pcapng"),
))]
async fn capture(State(app): State<App>, Ids(call): Ids<String>) -> Result<Response, Problem> {
    Ok(streamed("application/x-pcapng", tapped(app, &call, Kind::Capture).await?))
}

async fn tapped(app: App, call: &str, kind: Kind) -> Result<impl Stream<Item = Bytes> + use<>, Problem> {
    let chunks = tap::open(&app, call, kind).await?;
    Ok(stream::unfold((app, chunks), async |(app, mut chunks)| {
        let chunk = tokio::select! {
            biased;
            chunk = chunks.recv() => chunk?,
            () = app.until_stopping() => return None,
        };
        Some((chunk, (app, chunks)))
    }))
}
