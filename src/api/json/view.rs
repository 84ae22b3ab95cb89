//! What the gateway says of calls and participants.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, UNIX_EPOCH};

use serde::Serialize;
use utoipa::ToSchema;

use super::names::{AckPolicy, CallState, CallType, ClientProfile, FloorBy, LinkProfile, Mode, Urgency};
use super::request::TimersView;
use crate::call::Channel;
use crate::registry::{
    CallSnapshot, CallUpdated, CallWithLegs, Id, LegSnapshot, List, LocalSdp, UpstreamUpdated,
};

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
    pub record: bool,
    /// As it was set, or as the first participant settled it.
    pub codec: Option<String>,
    #[schema(value_type = Vec<String>)]
    pub bearers: Vec<Id>,
    /// By bearer, where it has one now.
    #[schema(value_type = BTreeMap<String, String>)]
    pub subchannels: BTreeMap<Id, SocketAddr>,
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

impl From<CallSnapshot> for CallSummary {
    fn from(call: CallSnapshot) -> Self {
        let (record, floor) = (&call.record, &call.record.settings.floor);
        Self {
            id: record.id.clone(),
            call_type: floor.call_type.into(),
            group: record.group.clone(),
            urgency: floor.urgency.into(),
            temporary: floor.temporary,
            initialising: floor.initialising,
            floor_control: floor.floor_control,
            floor: FloorView {
                mode: floor.mode.into(),
                max_talkers: floor.max_talkers,
                queue_limit: floor.queue_limit,
                preempt_priority: floor.preempt_priority,
                acks: floor.acks,
            },
            timers_ms: floor.timers.into(),
            reclaim_after_s: record.settings.reclaim_after_s,
            record: record.settings.record,
            codec: (record.codec.is_some() || record.media.is_some())
                .then(|| record.codec_in_use().to_string()),
            bearers: record.bearers().iter().map(|bearer| bearer.id.clone()).collect(),
            subchannels: record
                .bearers()
                .iter()
                .filter_map(|it| Some((it.id.clone(), it.loan?.subchannel)))
                .collect(),
            role: if call.has_upstream { "non_controlling" } else { "controlling" },
            state: call.state.into(),
            talkers: call.talkers,
            queue: call.queue,
            worker: call.worker,
            participant_count: call.participant_count,
            voice_sent: call.voice_sent,
        }
    }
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
    /// Each bearer on which it could get no subchannel now, and why.
    #[schema(value_type = BTreeMap<String, String>)]
    pub unicast_because: BTreeMap<Id, String>,
    #[schema(value_type = BTreeMap<String, ParticipantView>)]
    pub participants: BTreeMap<Id, ParticipantView>,
}

impl From<CallWithLegs> for CallView {
    fn from(CallWithLegs { call, participants, upstream, unicast_because }: CallWithLegs) -> Self {
        let upstream = upstream.map(|(settings, leg)| UpstreamView {
            profile: if settings.iwf { LinkProfile::Iwf } else { LinkProfile::Mcptt },
            acks: settings.acks.into(),
            leg: LegView::from(&leg),
        });
        let participants = participants.into_iter().map(|leg| (leg.record.id.clone(), leg.into())).collect();
        Self {
            summary: call.into(),
            upstream,
            unicast_because: unicast_because.into_iter().collect(),
            participants,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct CallReply {
    #[serde(flatten)]
    pub summary: CallSummary,
    /// Those that the request named.
    #[schema(value_type = BTreeMap<String, Sdp>)]
    pub participants: BTreeMap<Id, Sdp>,
}

impl From<CallUpdated> for CallReply {
    fn from(CallUpdated { call, participants, .. }: CallUpdated) -> Self {
        let participants = participants.into_iter().map(|(id, sdp)| (id, sdp.into())).collect();
        Self { summary: call.into(), participants }
    }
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

impl From<List<CallSnapshot>> for CallPage {
    fn from(List { items, next, total }: List<CallSnapshot>) -> Self {
        Self { calls: items.into_iter().map(Into::into).collect(), next, total }
    }
}

/// The gateway's side of the exchange.
#[derive(Serialize, ToSchema)]
pub struct Sdp {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub answer: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offer: Option<String>,
}

impl From<LocalSdp> for Sdp {
    fn from(sdp: LocalSdp) -> Self {
        match sdp {
            LocalSdp::Answer(text) => Self { answer: Some(text), offer: None },
            LocalSdp::Offer(text) => Self { answer: None, offer: Some(text) },
        }
    }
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

impl From<UpstreamUpdated> for UpstreamReply {
    fn from(UpstreamUpdated { sdp, talker }: UpstreamUpdated) -> Self {
        Self { sdp: sdp.into(), talker }
    }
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
    pub single_format: bool,
    pub protected_floor_ssrc: bool,
    pub client_profile: ClientProfile,
    /// True with `transcode` or `floor_by: dtmf` too.
    pub continuous_stream: bool,
    pub transcode: bool,
    pub floor_by: FloorBy,
    #[schema(value_type = Option<String>)]
    pub listening: Option<Id>,
    pub has_musik: bool,
    /// The call's, unless `transcode` has let it have another. Null until its SDP has come.
    pub codec: Option<String>,
    /// In dual floor, it talks over another.
    pub overriding: bool,
    pub overridden: bool,
    /// It stopped its voice with Unicast Media Flow Control.
    pub media_stopped: bool,
    #[serde(flatten)]
    pub leg: LegView,
}

impl From<LegSnapshot> for ParticipantView {
    fn from(leg: LegSnapshot) -> Self {
        let (participant, report) = (&leg.record, leg.report.as_ref());
        let options = &participant.options;
        let text = |octets: &[u8]| (!octets.is_empty()).then(|| String::from_utf8_lossy(octets).into_owned());
        Self {
            id: participant.id.clone(),
            user: text(&options.user),
            role: if participant.is_link() { "non_controlling" } else { "client" },
            participant_type: text(options.participant_type()),
            max_priority: options.priority_cap(),
            priority: participant.priority(),
            queueing: participant.queues(),
            initiator: options.initiator,
            receive_only: options.receive_only,
            privacy: options.privacy,
            emergency: options.emergency,
            dispatcher: options.dispatcher,
            implicit_request: options.implicit_request,
            single_format: options.single_format,
            protected_floor_ssrc: options.protected_floor_ssrc(),
            client_profile: options.client_profile.into(),
            continuous_stream: options.stream_field().is_some(),
            transcode: options.desk().transcode,
            floor_by: options.desk().floor_by.into(),
            listening: options.listening().cloned(),
            has_musik: options.has_musik(),
            codec: participant.terms.is_some().then(|| leg.codec.to_string()),
            overriding: report.is_some_and(|report| report.overriding),
            overridden: report.is_some_and(|report| report.overridden),
            media_stopped: report.is_some_and(|report| report.media_stopped),
            leg: LegView::from(&leg),
        }
    }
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
    /// The call has codec limits that it has not agreed to. An offer from the gateway tells it them.
    pub needs_offer: bool,
    /// Floor messages go over SRTCP.
    pub protected: bool,
    pub network: String,
    pub ipv6: bool,
    pub srtp: bool,
    #[schema(value_type = Option<String>)]
    pub latch_from: Option<IpAddr>,
    pub local: Addresses,
    pub remote: Addresses,
    pub packets: LegPackets,
    /// From its latest RTCP report.
    pub reception: Option<Reception>,
    /// `packets.dropped` by reason. Beyond four reasons, the rarest are under `other`.
    #[schema(value_type = BTreeMap<String, u64>)]
    pub drops: BTreeMap<&'static str, u64>,
    /// When a valid packet last came from it (RFC 3339). Null if none has since the gateway started.
    pub last_heard: Option<String>,
    /// Empty when all is well.
    pub findings: Vec<Finding>,
}

#[derive(Serialize, ToSchema)]
pub struct Finding {
    /// Such as `unreachable` or `wrong_source`. A later release may add more.
    pub code: &'static str,
    /// What was seen, and what to do about it.
    pub text: String,
}

impl From<&LegSnapshot> for LegView {
    fn from(leg: &LegSnapshot) -> Self {
        let (record, report) = (&leg.record, leg.report.as_ref());
        let counters = report.map(|report| report.counters).unwrap_or_default();
        let drops = BTreeMap::from_iter(report.into_iter().flat_map(|report| report.health.drops.each()));
        let ticks_per_ms = f64::from(leg.codec.clock) / 1000.0;
        Self {
            state: match report {
                _ if record.released => "releasing",
                Some(report) => report.state.name(),
                None => "awaiting_answer",
            },
            on_hold: record.is_on_hold(),
            needs_offer: leg.needs_offer,
            protected: record.options.protection().is_some(),
            network: leg.network.clone(),
            ipv6: record.ports.ipv6,
            srtp: leg.is_srtp,
            latch_from: record.options.latch_from,
            local: Addresses { audio: leg.local(Channel::Audio), floor: leg.local(Channel::Floor) },
            remote: Addresses { audio: leg.remote(Channel::Audio), floor: leg.remote(Channel::Floor) },
            packets: LegPackets {
                voice_received: counters.voice_received,
                voice_sent: counters.voice_sent,
                floor_received: counters.floor_received.into(),
                floor_sent: counters.floor_sent.into(),
                dropped: drops.values().sum(),
            },
            reception: report.and_then(|report| report.reception).map(|reception| Reception {
                fraction_lost: f64::from(reception.fraction_lost) / 256.0,
                cumulative_lost: reception.cumulative_lost(),
                jitter_ms: f64::from(reception.jitter) / ticks_per_ms,
            }),
            drops,
            last_heard: leg.last_heard_unix_us.map(|unix_us| {
                humantime::format_rfc3339_millis(UNIX_EPOCH + Duration::from_micros(unix_us)).to_string()
            }),
            findings: leg.findings().into_iter().map(|it| Finding { code: it.code, text: it.text }).collect(),
        }
    }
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

impl Released {
    pub fn new(id: &str) -> Self {
        Self { id: id.into(), state: "releasing" }
    }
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
