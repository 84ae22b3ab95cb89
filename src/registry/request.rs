//! What the registry can be asked to change. The fields are named as in the API's manual.

use std::net::IpAddr;

use super::error::Error;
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
    pub latch_from: Patch<IpAddr>,
    pub network: Patch<String>,
    pub ipv6: Patch<bool>,
    pub srtp: Patch<bool>,
    pub single_format: Patch<bool>,
    pub protected_floor_ssrc: Patch<bool>,
    pub floor_protection: Patch<KeyUpdate>,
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

/// Which calls to list.
#[derive(Default)]
pub struct CallQuery {
    /// Only those whose ids come after this one.
    pub after: Option<String>,
    pub limit: Option<usize>,
    pub group: Option<String>,
    /// Only those in which someone holds the floor.
    pub talking: bool,
}
