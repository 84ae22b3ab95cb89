//! What the registry can be asked to change. The fields are named as in the API's manual.

use std::net::{IpAddr, SocketAddr};
use std::ops::Bound;

use super::error::Error;
use super::id::Id;
use super::record::FloorBy;
use crate::call::ClientProfile;
use crate::floor::{AckPolicy, CallType, Mode, Role, Urgency};

/// One field of a request.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Patch<T> {
    /// The present value stays.
    #[default]
    Keep,
    /// Back to the default.
    Reset,
    Set(T),
}

impl<T> Patch<T> {
    pub fn value(&self) -> Option<&T> {
        if let Self::Set(value) = self { Some(value) } else { None }
    }

    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Patch<U> {
        match self {
            Self::Keep => Patch::Keep,
            Self::Reset => Patch::Reset,
            Self::Set(value) => Patch::Set(convert(value)),
        }
    }

    /// Patches a plain value.
    pub(super) fn apply<U>(&self, target: &mut U, default: U)
    where
        T: Copy + Into<U>,
    {
        match *self {
            Self::Keep => {}
            Self::Reset => *target = default,
            Self::Set(value) => *target = value.into(),
        }
    }

    /// Patches a value whose default is none.
    pub(super) fn apply_cloned(&self, target: &mut Option<T>)
    where
        T: Clone,
    {
        if !matches!(self, Self::Keep) {
            *target = self.value().cloned();
        }
    }

    /// Patches a value that `read` must check, or merge with the present one.
    pub(super) fn apply_with<U: Default>(
        &self,
        target: &mut U,
        read: impl FnOnce(&T, &U) -> Result<U, Error>,
    ) -> Result<(), Error> {
        match self {
            Self::Keep => {}
            Self::Reset => *target = U::default(),
            Self::Set(value) => *target = read(value, target)?,
        }
        Ok(())
    }
}

#[derive(Default)]
pub struct CallUpdate {
    pub call_type: Patch<CallType>,
    pub group: Patch<String>,
    pub urgency: Patch<Urgency>,
    pub temporary: Patch<bool>,
    pub initialising: Patch<bool>,
    pub floor_control: Patch<bool>,
    pub floor: Patch<FloorUpdate>,
    pub timers_ms: Patch<TimersUpdate>,
    pub reclaim_after_s: Patch<u32>,
    pub record: Patch<bool>,
    pub codec: Patch<String>,
    pub bearers: Patch<Vec<String>>,
    /// By id, each at most once, and applied in order. `None` removes that participant.
    pub participants: Patch<Vec<(String, Option<LegUpdate>)>>,
}

impl CallUpdate {
    pub fn removes_participants(&self) -> bool {
        match &self.participants {
            Patch::Set(legs) => legs.iter().any(|(_, leg)| leg.is_none()),
            Patch::Keep => false,
            Patch::Reset => true,
        }
    }
}

#[derive(Default)]
pub struct FloorUpdate {
    pub mode: Patch<Mode>,
    pub max_talkers: Patch<u8>,
    pub queue_limit: Patch<u8>,
    pub preempt_priority: Patch<u8>,
    pub acks: Patch<bool>,
}

#[derive(Default)]
pub struct TimersUpdate {
    pub t1: Patch<u32>,
    pub t2: Patch<u32>,
    pub t3: Patch<u32>,
    pub t4: Patch<u32>,
    pub t7: Patch<u32>,
    pub t8: Patch<u32>,
    pub t9: Patch<u32>,
    pub t11: Patch<u32>,
    pub t12: Patch<u32>,
    pub t20: Patch<u32>,
}

/// For a participant, or for the upstream.
#[derive(Default)]
pub struct LegUpdate {
    pub user: Patch<String>,
    /// The peer's SDP offer. `Reset` asks for the gateway's.
    pub offer: Patch<String>,
    pub answer: Patch<String>,
    pub max_priority: Patch<u8>,
    pub role: Patch<Role>,
    pub participant_type: Patch<String>,
    pub initiator: Patch<bool>,
    pub receive_only: Patch<bool>,
    pub privacy: Patch<bool>,
    pub emergency: Patch<bool>,
    pub dispatcher: Patch<bool>,
    pub implicit_request: Patch<bool>,
    pub client_profile: Patch<ClientProfile>,
    pub continuous_stream: Patch<bool>,
    pub transcode: Patch<bool>,
    pub floor_by: Patch<FloorBy>,
    pub listening: Patch<String>,
    pub has_musik: Patch<bool>,
    pub latch_from: Patch<IpAddr>,
    pub network: Patch<String>,
    pub ipv6: Patch<bool>,
    pub srtp: Patch<bool>,
    pub single_format: Patch<bool>,
    pub protected_floor_ssrc: Patch<bool>,
    pub floor_protection: Patch<KeyUpdate>,
}

impl LegUpdate {
    pub(super) fn brings_sdp(&self) -> bool {
        self.offer.value().or(self.answer.value()).is_some()
    }
}

/// Each part is in hexadecimal.
#[derive(Default)]
pub struct KeyUpdate {
    pub key: Patch<String>,
    pub salt: Patch<String>,
    pub mki: Patch<String>,
    pub key_id: Patch<String>,
    pub rand: Patch<String>,
}

/// But for two settings, which the call's record keeps, an upstream is a leg like any other.
#[derive(Default)]
pub struct UpstreamUpdate {
    pub leg: LegUpdate,
    /// The link has the interworking profile.
    pub iwf: Patch<bool>,
    pub acks: Patch<AckPolicy>,
}

/// But for a few settings, a session's client is a leg like any other.
#[derive(Default)]
pub struct SessionUpdate {
    pub leg: LegUpdate,
    pub codec: Patch<String>,
    pub pre_established: Patch<bool>,
    pub uri: Patch<String>,
    pub timers_ms: Patch<SessionTimersUpdate>,
}

#[derive(Default)]
pub struct SessionTimersUpdate {
    pub t55: Patch<u16>,
    pub t56: Patch<u16>,
}

#[derive(Default)]
pub struct SessionCallUpdate {
    /// Towards the controlling function.
    pub leg: LegUpdate,
    pub outgoing: Patch<bool>,
    pub floor_control: Patch<bool>,
    pub identity: Patch<String>,
    pub session_type: Patch<u8>,
    pub group: Patch<String>,
    pub inviting_user: Patch<String>,
    pub invited_user: Patch<String>,
    pub warning: Patch<String>,
    pub answer_state: Patch<u16>,
    /// In hexadecimal.
    pub i_message: Patch<String>,
    pub media_streams: Patch<[u8; 2]>,
}

/// How a session's call ends.
#[derive(Clone, Copy)]
pub enum CallEnd {
    /// With a Disconnect, which may have this Reason Cause.
    Above(Option<u16>),
    /// The client has left by SIP.
    ByClient,
}

#[derive(Default)]
pub struct BearerUpdate {
    /// In hexadecimal.
    pub tmgi: Patch<String>,
    pub control: Patch<SocketAddr>,
    pub subchannels: Patch<Vec<SocketAddr>>,
    pub has_floor_port: Patch<bool>,
    pub media_lines: Patch<[u8; 2]>,
    pub mb2u: Patch<SocketAddr>,
    pub source: Patch<IpAddr>,
    pub ttl: Patch<u8>,
    pub network: Patch<String>,
    pub payload_type: Patch<u8>,
    pub octet_aligned: Patch<bool>,
    pub codec: Patch<String>,
    pub control_protection: Patch<KeyUpdate>,
    pub floor_protection: Patch<KeyUpdate>,
    pub timers_ms: Patch<BearerTimersUpdate>,
}

#[derive(Default)]
pub struct BearerTimersUpdate {
    pub t15: Patch<u32>,
    pub t16: Patch<u32>,
    pub t17: Patch<u32>,
}

/// Which part of a list to give.
#[derive(Default)]
pub struct PageQuery {
    /// Only those whose ids come after this one.
    pub after: Option<String>,
    pub limit: Option<usize>,
}

impl PageQuery {
    /// The ids after `after`.
    pub(super) fn range(&self) -> (Bound<&str>, Bound<&str>) {
        (Bound::Excluded(self.after.as_deref().unwrap_or_default()), Bound::Unbounded)
    }

    /// The first of these ids, and the last of those if more follow.
    pub(super) fn take<'a>(&self, ids: impl Iterator<Item = &'a Id>) -> Result<(Vec<Id>, Option<Id>), Error> {
        const MAX_PAGE: usize = 1000;
        let limit = self.limit.unwrap_or(100);
        if !(1..=MAX_PAGE).contains(&limit) {
            return Err(Error::invalid("limit", format_args!("it is from 1 to {MAX_PAGE}")));
        }
        let mut ids: Vec<Id> = ids.take(limit + 1).cloned().collect();
        let next = (ids.len() > limit).then(|| ids[limit - 1].clone());
        ids.truncate(limit);
        Ok((ids, next))
    }
}

/// Which calls to list.
#[derive(Default)]
pub struct CallQuery {
    pub page: PageQuery,
    pub group: Option<String>,
    /// Only those in which someone holds the floor.
    pub talking: bool,
}
