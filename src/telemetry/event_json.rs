//! An event as JSON, the same in the API's stream and for a webhook.

use std::time::{Duration, UNIX_EPOCH};

use serde::Serialize;
use utoipa::ToSchema;

use crate::call::Ending;
use crate::floor;
use crate::registry::{Burst, Event, EventKind, Id};
use crate::wire::session::ReasonCode;

#[derive(Default, Serialize, ToSchema)]
#[schema(as = Event)]
pub struct EventView<'a> {
    #[serde(rename = "type")]
    kind: &'a str,
    /// Null for `gap` and for the events of a session.
    call: Option<&'a str>,
    time: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    session: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bearer: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    subchannel: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    participant: Option<&'a str>,
    /// The participant's MCPTT ID.
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<&'a str>,
    /// The Reject Cause of a Floor Deny or Revoke, or the Reason Code with which a client refused a Connect.
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    priority: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    position: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    missed: Option<u64>,
}

/// One talker's time on the floor. The event `burst_ended` has these fields too.
#[derive(Serialize, ToSchema)]
#[schema(as = Burst)]
pub struct BurstView {
    id: u64,
    call: String,
    group: Option<String>,
    /// The link for a talker behind one. Null for a talker in the call above.
    participant: Option<String>,
    /// Null if it is not known.
    user: Option<String>,
    #[schema(format = DateTime)]
    started: String,
    #[schema(value_type = u64)]
    duration_ms: u32,
    /// Voice packets that passed the gate.
    #[schema(value_type = u64)]
    packets: u32,
    priority: u8,
    emergency: bool,
    recorded: bool,
    /// Packets that should have been recorded and were not.
    #[schema(value_type = u64)]
    missed_packets: u32,
    codec: String,
    srtp: bool,
    /// `release`, `silence`, `too_long`, `pre_empted`, `revoked`, `left` or `interrupted`.
    ended_by: &'static str,
}

impl From<&Burst> for BurstView {
    fn from(burst: &Burst) -> Self {
        let text = |id: &Option<Id>| id.as_deref().map(String::from);
        Self {
            id: burst.id,
            call: burst.call.to_string(),
            group: text(&burst.group),
            participant: text(&burst.participant),
            user: text(&burst.user),
            started: rfc3339(burst.started_unix_us),
            duration_ms: burst.duration_ms,
            packets: burst.packets,
            priority: burst.priority,
            emergency: burst.emergency,
            recorded: burst.recorded,
            missed_packets: burst.missed_packets,
            codec: burst.codec.to_string(),
            srtp: burst.srtp,
            ended_by: burst.ended_by.unwrap_or(Ending::Interrupted).name(),
        }
    }
}

#[derive(Serialize)]
struct BurstEnded {
    #[serde(rename = "type")]
    kind: &'static str,
    time: String,
    #[serde(flatten)]
    burst: BurstView,
}

pub fn event_json(event: &Event) -> String {
    if let Some(burst) = event.burst.as_deref() {
        let view = BurstEnded { kind: event.kind.name(), time: rfc3339(event.unix_us), burst: burst.into() };
        return serde_json::to_string(&view).unwrap_or_default();
    }
    let mut view = EventView {
        kind: event.kind.name(),
        call: event.call.as_deref(),
        time: rfc3339(event.unix_us),
        participant: event.participant.as_deref(),
        user: event.user.as_deref(),
        session: event.session(),
        bearer: event.bearer().map(|(bearer, _)| bearer),
        subchannel: event.bearer().map(|(_, subchannel)| subchannel),
        ..EventView::default()
    };
    match event.kind {
        EventKind::Floor(floor::Event::Granted { priority, .. }) => view.priority = Some(priority),
        EventKind::Floor(floor::Event::Queued { position, .. }) => view.position = Some(position),
        EventKind::Floor(floor::Event::Denied { cause, .. }) => {
            (view.cause, view.reason) = (Some(cause.0), cause.meaning())
        }
        EventKind::Floor(floor::Event::Revoked { cause, .. }) => {
            (view.cause, view.reason) = (Some(cause.0), cause.meaning())
        }
        EventKind::SessionRefused(code) => {
            (view.cause, view.reason) = (Some(code), ReasonCode(code).meaning())
        }
        EventKind::Gap(missed) => view.missed = missed,
        _ => {}
    }
    serde_json::to_string(&view).unwrap_or_default()
}

pub fn rfc3339(unix_us: u64) -> String {
    humantime::format_rfc3339_micros(UNIX_EPOCH + Duration::from_micros(unix_us)).to_string()
}
