//! Sessions of the participating function: what signalling may send, and what the gateway says of them.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::patch::Object;
use super::request::ProtectionPatch;
use super::view::LegView;
use super::whole_number::WholeNumber;
use crate::registry::{
    Id, LegSnapshot, LegUpdate, List, Patch, SessionCallRecord, SessionCallUpdate, SessionSnapshot,
    SessionTimersUpdate, SessionUpdate, SessionWithLegs,
};
use crate::wire::session;

/// A client's session. A field left out keeps its value, objects merge, and `null` restores the default.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SessionPatch {
    /// The MCPTT ID.
    #[schema(value_type = Option<String>, max_length = 255, examples("sip:unit-1@example.org"))]
    user: Patch<String>,
    /// The client's SDP offer. Without one, the reply has the gateway's.
    #[schema(value_type = Option<String>, max_length = 65536)]
    offer: Patch<String>,
    /// The SDP answer to the gateway's offer.
    #[schema(value_type = Option<String>, max_length = 65536)]
    answer: Patch<String>,
    /// False for an on-demand session, whose client is sent no Connect or Disconnect.
    #[schema(value_type = Option<bool>)]
    pre_established: Patch<bool>,
    /// The session's own URI, for the Disconnect of a call that never had an identity. By default its id.
    #[schema(value_type = Option<String>, min_length = 1, max_length = 254)]
    uri: Patch<String>,
    /// Without it, the client's SDP settles the codec. It serves every call.
    #[schema(value_type = Option<String>, pattern = "/[0-9]", examples("AMR-WB/16000"))]
    codec: Patch<String>,
    /// Caps `mc_priority`.
    #[schema(value_type = Option<u8>, maximum = 255)]
    max_priority: Patch<WholeNumber<u8>>,
    #[schema(value_type = Option<SessionTimersPatch>)]
    timers_ms: Patch<Object<SessionTimersPatch>>,
    /// The IP address that signalling saw, for a client behind NAT.
    #[schema(value_type = Option<String>)]
    latch_from: Patch<std::net::IpAddr>,
    #[schema(value_type = Option<String>, examples("default"))]
    network: Patch<String>,
    #[schema(value_type = Option<bool>)]
    ipv6: Patch<bool>,
    #[schema(value_type = Option<bool>)]
    srtp: Patch<bool>,
    #[schema(value_type = Option<bool>)]
    single_format: Patch<bool>,
    #[schema(value_type = Option<bool>)]
    protected_floor_ssrc: Patch<bool>,
    #[schema(value_type = Option<ProtectionPatch>)]
    floor_protection: Patch<Object<ProtectionPatch>>,
}

impl From<SessionPatch> for SessionUpdate {
    fn from(patch: SessionPatch) -> Self {
        let leg = LegUpdate {
            user: patch.user,
            offer: patch.offer,
            answer: patch.answer,
            max_priority: patch.max_priority.map(Into::into),
            latch_from: patch.latch_from,
            network: patch.network,
            ipv6: patch.ipv6,
            srtp: patch.srtp,
            single_format: patch.single_format,
            protected_floor_ssrc: patch.protected_floor_ssrc,
            floor_protection: patch.floor_protection.map(|object| object.0.into()),
            ..LegUpdate::default()
        };
        let timers_ms = patch.timers_ms.map(|Object(timers)| SessionTimersUpdate {
            t55: timers.t55.map(Into::into),
            t56: timers.t56.map(Into::into),
        });
        Self { leg, codec: patch.codec, pre_established: patch.pre_established, uri: patch.uri, timers_ms }
    }
}

/// Milliseconds.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SessionTimersPatch {
    /// Connect.
    #[schema(value_type = Option<u16>, minimum = 1, maximum = 4000)]
    t55: Patch<WholeNumber<u16>>,
    /// Disconnect.
    #[schema(value_type = Option<u16>, minimum = 1, maximum = 4000)]
    t56: Patch<WholeNumber<u16>>,
}

/// An ad hoc call is sent as `none`, and ambient listening as `private`, since neither has a value of its own.
#[derive(Clone, Copy, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SessionType {
    None,
    Private,
    Prearranged,
    Chat,
    Adhoc,
    AmbientListening,
}

impl From<SessionType> for session::SessionType {
    fn from(name: SessionType) -> Self {
        match name {
            SessionType::None | SessionType::Adhoc => Self::NONE,
            SessionType::Private | SessionType::AmbientListening => Self::PRIVATE,
            SessionType::Prearranged => Self::PREARRANGED,
            SessionType::Chat => Self::CHAT,
        }
    }
}

#[derive(Clone, Copy, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AnswerState {
    Unconfirmed = 0,
    Confirmed = 1,
}

/// The call that a session is lent to: the fields of its Connect, and the leg to the controlling function.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SessionCallPatch {
    /// The call's URI. Another than the present one gets 409.
    #[schema(value_type = Option<String>, min_length = 1, max_length = 254, examples("sip:s@example.org"))]
    identity: Patch<String>,
    #[serde(rename = "type")]
    #[schema(value_type = Option<SessionType>)]
    session_type: Patch<SessionType>,
    #[schema(value_type = Option<String>, min_length = 1, max_length = 255)]
    group: Patch<String>,
    #[schema(value_type = Option<String>, min_length = 1, max_length = 255)]
    inviting_user: Patch<String>,
    #[schema(value_type = Option<String>, min_length = 1, max_length = 255)]
    invited_user: Patch<String>,
    /// The text of a SIP Warning 399. It is cut to 255 octets.
    #[schema(value_type = Option<String>)]
    warning: Patch<String>,
    #[schema(value_type = Option<AnswerState>)]
    answer_state: Patch<AnswerState>,
    /// A private call's PCK I_MESSAGE, in hexadecimal.
    #[schema(value_type = Option<String>, pattern = "^([0-9a-fA-F]{2})+$")]
    i_message: Patch<String>,
    /// The numbers of the audio and floor control lines. By default they are sent if the session has others too.
    #[schema(value_type = Option<Vec<u8>>, min_items = 2, max_items = 2)]
    media_streams: Patch<[WholeNumber<u8>; 2]>,
    /// The client started the call. `identity` may then come with the `answer`.
    #[schema(value_type = Option<bool>)]
    outgoing: Patch<bool>,
    /// False for a private call without floor control.
    #[schema(value_type = Option<bool>)]
    floor_control: Patch<bool>,
    /// The controlling side's SDP offer. Without one, the reply has the gateway's.
    #[schema(value_type = Option<String>, max_length = 65536)]
    offer: Patch<String>,
    /// The controlling side's SDP answer, which connects the call.
    #[schema(value_type = Option<String>, max_length = 65536)]
    answer: Patch<String>,
    #[schema(value_type = Option<String>, examples("default"))]
    network: Patch<String>,
    #[schema(value_type = Option<bool>)]
    ipv6: Patch<bool>,
    #[schema(value_type = Option<ProtectionPatch>)]
    floor_protection: Patch<Object<ProtectionPatch>>,
}

impl From<SessionCallPatch> for SessionCallUpdate {
    fn from(patch: SessionCallPatch) -> Self {
        let SessionCallPatch { offer, answer, network, ipv6, .. } = patch;
        let floor_protection = patch.floor_protection.map(|object| object.0.into());
        Self {
            leg: LegUpdate { offer, answer, network, ipv6, floor_protection, ..LegUpdate::default() },
            outgoing: patch.outgoing,
            floor_control: patch.floor_control,
            identity: patch.identity,
            session_type: patch.session_type.map(|name| session::SessionType::from(name).0),
            group: patch.group,
            inviting_user: patch.inviting_user,
            invited_user: patch.invited_user,
            warning: patch.warning,
            answer_state: patch.answer_state.map(|state| state as u16),
            i_message: patch.i_message,
            media_streams: patch.media_streams.map(|lines| lines.map(Into::into)),
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct SessionFilter {
    /// The `next` of the page before.
    pub after: Option<String>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    pub limit: Option<usize>,
    /// Only sessions that have a call, or are releasing one.
    #[serde(default)]
    #[param(required = false)]
    pub in_use: bool,
}

#[derive(Clone, Copy, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Leaver {
    Client,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct CallEnding {
    /// `client`: it has left by SIP, and is sent nothing.
    #[param(inline)]
    pub by: Option<Leaver>,
    /// The Reason Cause of the Disconnect.
    #[param(maximum = 65535)]
    pub cause: Option<u16>,
    /// End only the call that has this identity.
    pub identity: Option<String>,
}

/// A session without its legs.
#[derive(Serialize, ToSchema)]
pub struct SessionSummary {
    #[schema(value_type = String)]
    id: Id,
    user: Option<String>,
    /// `not_in_use`, `in_use` or `call_releasing`.
    state: &'static str,
    pre_established: bool,
    #[schema(value_type = Option<String>)]
    uri: Option<Id>,
    /// As it was set, or as the client's SDP settled it.
    codec: Option<String>,
    max_priority: u8,
    timers_ms: SessionTimersView,
    call: Option<SessionCallView>,
    worker: usize,
}

#[derive(Serialize, ToSchema)]
#[schema(as = SessionTimers)]
pub struct SessionTimersView {
    t55: u16,
    t56: u16,
}

#[derive(Serialize, ToSchema)]
#[schema(as = SessionCall)]
pub struct SessionCallView {
    #[schema(value_type = Option<String>)]
    identity: Option<Id>,
    /// As it is sent.
    #[serde(rename = "type")]
    session_type: Option<&'static str>,
    #[schema(value_type = Option<String>)]
    group: Option<Id>,
    #[schema(value_type = Option<String>)]
    inviting_user: Option<Id>,
    #[schema(value_type = Option<String>)]
    invited_user: Option<Id>,
    outgoing: bool,
    /// Null until the client has acknowledged the Connect.
    accepted: Option<bool>,
}

impl From<SessionCallRecord> for SessionCallView {
    fn from(SessionCallRecord { connect, is_outgoing, answer, .. }: SessionCallRecord) -> Self {
        Self {
            identity: connect.identity,
            session_type: session::SessionType(connect.session_type).meaning(),
            group: connect.group,
            inviting_user: connect.inviting_user,
            invited_user: connect.invited_user,
            outgoing: is_outgoing,
            accepted: answer.map(|code| code == session::ReasonCode::ACCEPTED.0),
        }
    }
}

impl From<SessionSnapshot> for SessionSummary {
    fn from(SessionSnapshot { record, worker }: SessionSnapshot) -> Self {
        let (user, settled) = (&record.client.options.user, record.media.as_ref().map(|media| &media.codec));
        Self {
            user: (!user.is_empty()).then(|| String::from_utf8_lossy(user).into_owned()),
            state: record.state().name(),
            pre_established: record.is_pre_established,
            codec: settled.or(record.codec.as_deref()).map(ToString::to_string),
            max_priority: record.client.options.priority_cap(),
            timers_ms: SessionTimersView { t55: record.timers.t55, t56: record.timers.t56 },
            id: record.id,
            uri: record.uri,
            call: record.call.map(|call| (*call).into()),
            worker,
        }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Session)]
pub struct SessionView {
    #[serde(flatten)]
    summary: SessionSummary,
    /// The leg to the client. Its `state` is `awaiting_answer` or `ready`.
    client: LegView,
    /// The leg to the controlling function, while it is in use.
    upstream: Option<LegView>,
}

impl From<SessionWithLegs> for SessionView {
    fn from(SessionWithLegs { session, client, call }: SessionWithLegs) -> Self {
        let view = |leg: LegSnapshot| LegView {
            state: if leg.report.is_some() { "ready" } else { "awaiting_answer" },
            ..LegView::from(&leg)
        };
        Self { summary: session.into(), client: view(client), upstream: call.map(view) }
    }
}

#[derive(Serialize, ToSchema)]
pub struct SessionPage {
    sessions: Vec<SessionSummary>,
    /// Pass it as `after` for the next page; null on the last.
    #[schema(value_type = Option<String>)]
    next: Option<Id>,
    /// All the sessions on the gateway.
    total: usize,
}

impl From<List<SessionSnapshot>> for SessionPage {
    fn from(List { items, next, total }: List<SessionSnapshot>) -> Self {
        Self { sessions: items.into_iter().map(Into::into).collect(), next, total }
    }
}
