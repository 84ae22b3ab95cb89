//! What the gateway says of calls and participants.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use serde::Serialize;
use utoipa::ToSchema;

use super::{AckPolicy, CallState, CallType, LinkProfile, Mode, TimersView, Urgency};
use crate::control::id::Id;

/// A call without its participants.
#[derive(Serialize, ToSchema)]
pub struct CallSummary {
    #[schema(value_type = String)]
    pub id: Id,
    #[serde(rename = "type")]
    pub call_type: CallType,
    #[schema(value_type = Option<String>)]
    pub group: Option<Id>,
    pub urgency: Urgency,
    pub temporary: bool,
    pub initialising: bool,
    pub floor_control: bool,
    pub floor: FloorView,
    pub timers_ms: TimersView,
    #[schema(value_type = u64)]
    pub reclaim_after_s: u32,
    /// As it was set, or as the first participant settled it.
    pub codec: Option<String>,
    /// `controlling` or `non_controlling`.
    pub role: &'static str,
    pub state: CallState,
    #[schema(value_type = Vec<String>)]
    pub talkers: Vec<Id>,
    #[schema(value_type = Vec<String>)]
    pub queue: Vec<Id>,
    pub worker: usize,
    pub participant_count: usize,
    /// Copies of voice packets made for listeners.
    pub voice_sent: u64,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Floor)]
pub struct FloorView {
    pub mode: Mode,
    pub max_talkers: u8,
    pub queue_limit: u8,
    pub preempt_priority: u8,
    pub acks: bool,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Call)]
pub struct CallView {
    #[serde(flatten)]
    pub summary: CallSummary,
    pub upstream: Option<UpstreamView>,
    #[schema(value_type = BTreeMap<String, ParticipantView>)]
    pub participants: BTreeMap<Id, ParticipantView>,
}

#[derive(Serialize, ToSchema)]
pub struct CallReply {
    #[serde(flatten)]
    pub summary: CallSummary,
    /// Those that the request named.
    #[schema(value_type = BTreeMap<String, Sdp>)]
    pub participants: BTreeMap<Id, Sdp>,
}

#[derive(Serialize, ToSchema)]
pub struct CallPage {
    pub calls: Vec<CallSummary>,
    /// Pass it as `after` for the next page; null on the last.
    #[schema(value_type = Option<String>)]
    pub next: Option<Id>,
    /// All the calls on the gateway.
    pub total: usize,
}

/// The gateway's side of the exchange.
#[derive(Default, Serialize, ToSchema)]
pub struct Sdp {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub answer: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offer: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct UpstreamReply {
    #[serde(flatten)]
    pub sdp: Sdp,
    /// The participant that holds the floor.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub talker: Option<Id>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Participant)]
pub struct ParticipantView {
    #[schema(value_type = String)]
    pub id: Id,
    pub user: Option<String>,
    /// `client` or `non_controlling`.
    pub role: &'static str,
    pub participant_type: Option<String>,
    pub max_priority: u8,
    /// The limit that was negotiated.
    pub priority: u8,
    pub queueing: bool,
    pub initiator: bool,
    pub receive_only: bool,
    pub privacy: bool,
    pub emergency: bool,
    pub dispatcher: bool,
    pub implicit_request: bool,
    /// In dual floor, it talks over another.
    pub overriding: bool,
    pub overridden: bool,
    /// It stopped its voice with Unicast Media Flow Control.
    pub media_stopped: bool,
    #[serde(flatten)]
    pub leg: LegView,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Upstream)]
pub struct UpstreamView {
    pub profile: LinkProfile,
    pub acks: AckPolicy,
    #[serde(flatten)]
    pub leg: LegView,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Leg)]
pub struct LegView {
    /// `awaiting_answer`, or the state of its floor machine.
    pub state: &'static str,
    /// Its SDP asks for no voice now.
    pub on_hold: bool,
    /// Floor messages go over SRTCP.
    pub protected: bool,
    pub ipv6: bool,
    pub srtp: bool,
    #[schema(value_type = Option<String>)]
    pub latch_from: Option<IpAddr>,
    pub local: Addresses,
    pub remote: Addresses,
    pub packets: LegPackets,
    /// From its latest RTCP report.
    pub reception: Option<Reception>,
}

#[derive(Serialize, ToSchema)]
pub struct Addresses {
    #[schema(value_type = Option<String>)]
    pub audio: Option<SocketAddr>,
    #[schema(value_type = Option<String>)]
    pub floor: Option<SocketAddr>,
}

/// As the gateway sees them.
#[derive(Serialize, ToSchema)]
pub struct LegPackets {
    pub voice_received: u64,
    pub voice_sent: u64,
    pub floor_received: u64,
    pub floor_sent: u64,
    pub dropped: u64,
}

#[derive(Serialize, ToSchema)]
pub struct Reception {
    /// From 0 to 1.
    pub fraction_lost: f64,
    pub cumulative_lost: i32,
    pub jitter_ms: f64,
}

#[derive(Serialize, ToSchema)]
pub struct Released {
    #[schema(value_type = String)]
    pub id: Id,
    /// Always `releasing`.
    pub state: &'static str,
}

#[derive(Serialize, ToSchema)]
pub struct Revoked {
    /// False if the participant was not talking.
    pub revoked: bool,
}

#[derive(Serialize, ToSchema)]
pub struct Regrouped {
    #[schema(value_type = Vec<String>)]
    pub calls: Vec<Id>,
}
