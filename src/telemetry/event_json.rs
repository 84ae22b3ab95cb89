//! An event as JSON, the same in the API's stream and for a webhook.

use std::time::{Duration, UNIX_EPOCH};

use serde::Serialize;
use utoipa::ToSchema;

use crate::floor;
use crate::registry::{Event, EventKind};

#[derive(Default, Serialize, ToSchema)]
#[schema(as = Event)]
pub struct EventView<'a> {
    #[serde(rename = "type")]
    kind: &'a str,
    /// Null for `gap`.
    call: Option<&'a str>,
    time: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    participant: Option<&'a str>,
    /// The Reject Cause of a Floor Deny or Revoke.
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

pub fn event_json(event: &Event) -> String {
    let mut view = EventView {
        kind: event.kind.name(),
        call: event.call.as_deref(),
        time: rfc3339(event.unix_us),
        participant: event.participant.as_deref(),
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
        EventKind::Gap(missed) => view.missed = missed,
        _ => {}
    }
    serde_json::to_string(&view).unwrap_or_default()
}

pub fn rfc3339(unix_us: u64) -> String {
    humantime::format_rfc3339_micros(UNIX_EPOCH + Duration::from_micros(unix_us)).to_string()
}
