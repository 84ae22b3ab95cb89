//! What signalling decides about a call and its members.

use serde::{Deserialize, Serialize};

use super::user::UserId;
use crate::wire::floor::Indicator;

/// The most talkers that a multi-talker call can have at once.
pub const MAX_TALKERS: u8 = 16;
/// The longest queue: positions 254 and 255 have other meanings (8.2.3.5).
pub const MAX_QUEUE: u8 = 253;
/// The longest Participant Type, which leaves Track Info room for 47 hops (8.2.3.13).
pub const MAX_PARTICIPANT_TYPE_LEN: usize = 64;

/// A member's place in its call. The caller hands these out, keeps them dense, and may reuse one
/// after release step 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MemberId(pub u16);

impl MemberId {
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum CallType {
    #[default]
    Prearranged,
    Chat,
    /// Only the initiator talks.
    Broadcast,
    System,
    Private,
    /// Only the listened-to party talks; it is granted the floor when the second member joins.
    AmbientListening,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Urgency {
    #[default]
    Normal,
    ImminentPeril,
    Emergency,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// One talker; a pre-empting request revokes it.
    #[default]
    Single,
    /// A pre-empting talker overrides without revoke (6.3.6).
    Dual,
    /// Up to `max_talkers` at once (6.3.4.4.7a).
    Multi,
    /// Every request takes the floor at once.
    CutIn,
}

/// The server's timers (table 11.1.3-1) in milliseconds. 0 turns one off, except that a T3 of 0 is no
/// grace and T1 must not be 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timers {
    /// End of RTP media.
    pub t1: u32,
    /// Stop talking.
    pub t2: u32,
    /// Stop talking grace.
    pub t3: u32,
    /// Inactivity.
    pub t4: u32,
    /// Floor Idle.
    pub t7: u32,
    /// Floor Revoke.
    pub t8: u32,
    /// Retry-after, following Revoke #2.
    pub t9: u32,
    /// End of RTP dual.
    pub t11: u32,
    /// Stop talking dual.
    pub t12: u32,
    /// Floor Granted.
    pub t20: u32,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            t1: 4000,
            t2: 30_000,
            t3: 3000,
            t4: 30_000,
            t7: 1000,
            t8: 1000,
            t9: 0,
            t11: 4000,
            t12: 30_000,
            t20: 1000,
        }
    }
}

/// The floor control settings of a call. All may change in mid-call, except as noted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    pub call_type: CallType,
    /// A temporary group session: messages carry bit H.
    pub temporary: bool,
    /// Holds the call in 'G: Floor Initialising'. Setting it has no effect once a member has joined.
    pub initialising: bool,
    /// False for a private call in which voice flows both ways. Fixed once a member has joined.
    pub floor_control: bool,
    pub urgency: Urgency,
    pub mode: Mode,
    /// 1 to [`MAX_TALKERS`]; used in [`Mode::Multi`].
    pub max_talkers: u8,
    /// Up to [`MAX_QUEUE`].
    pub queue_limit: u8,
    /// A request at or above this priority pre-empts a talker below it.
    pub preempt_priority: u8,
    /// Ask for a Floor Ack wherever a message can.
    pub acks: bool,
    pub timers: Timers,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            call_type: CallType::default(),
            temporary: false,
            initialising: false,
            floor_control: true,
            urgency: Urgency::default(),
            mode: Mode::default(),
            max_talkers: 2,
            queue_limit: 32,
            preempt_priority: 90,
            acks: false,
            timers: Timers::default(),
        }
    }
}

impl Settings {
    /// How many may talk at once, an overriding talker included.
    pub fn talker_limit(&self) -> usize {
        match self.mode {
            Mode::Single | Mode::CutIn => 1,
            Mode::Dual => 2,
            Mode::Multi => self.max_talkers.clamp(1, MAX_TALKERS).into(),
        }
    }

    /// The Floor Indicator with `extra` bits. `None` in a plain call, since some clients discard
    /// messages with a field that they do not expect.
    pub(super) fn indicator(&self, extra: Indicator) -> Option<Indicator> {
        let special =
            Indicator::BROADCAST | Indicator::SYSTEM | Indicator::EMERGENCY | Indicator::IMMINENT_PERIL;
        let bits = extra
            | Indicator::EMPTY
                .with(Indicator::BROADCAST, self.call_type == CallType::Broadcast)
                .with(Indicator::SYSTEM, self.call_type == CallType::System)
                .with(Indicator::EMERGENCY, self.urgency == Urgency::Emergency)
                .with(Indicator::IMMINENT_PERIL, self.urgency == Urgency::ImminentPeril)
                .with(Indicator::TEMPORARY_GROUP, self.temporary);
        let bits = bits.with(Indicator::NORMAL, !bits.intersects(special));
        (bits != Indicator::NORMAL).then_some(bits)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    #[default]
    Client,
    /// A non-controlling function below this call: one member that stands for many.
    Link,
    /// The controlling function above this call. It joins after a merge has been prepared.
    Upstream,
}

/// What was agreed with one member. All but `role` may change in mid-call.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MemberSettings {
    pub role: Role,
    /// The MCPTT ID, at most 255 octets; empty if there is none. Its participant type has at most
    /// [`MAX_PARTICIPANT_TYPE_LEN`] octets, and `unknown` is sent for an empty one.
    pub user: UserId,
    /// The negotiated `mc_priority`; 0 if there is none.
    pub max_priority: u8,
    /// `mc_queueing` was negotiated. Behind a link, each request's Track Info decides instead.
    pub queueing: bool,
    pub initiator: bool,
    pub receive_only: bool,
    pub privacy: bool,
    pub emergency: bool,
    pub dispatcher: bool,
    /// It has a floor control channel. Without one it only listens, unless the call has no floor control.
    pub floor_channel: bool,
    /// It has none, but the gateway asks for the floor in its name. Its voice draws no Floor Revoke.
    pub has_keypad: bool,
    /// Its audio stream can reach us now: there is one, and it is not `recvonly` or `inactive`.
    pub sends_audio: bool,
    /// Its SDP had `mc_floor_ssrc`. Such a client may play only the SSRC that Floor Taken names.
    pub follows_ssrc: bool,
    /// Its floor messages are under SRTCP, whose SSRC need not be that of its voice.
    pub protected: bool,
    /// Its voice is end-to-end SRTP, so no field of a packet can be changed.
    pub srtp: bool,
    /// A link, up or down, to a floorgate that has agreed to say who sent each packet; see [`wire::tag`].
    ///
    /// [`wire::tag`]: crate::wire::tag
    pub tagged: bool,
    /// The SSRC that it should talk with: ours from `mc_ssrc`, or its own from `a=ssrc`. Required with
    /// `mc_floor_ssrc`, where the header of its floor messages holds our value and so says nothing.
    pub audio_ssrc: Option<u32>,
}

/// When a non-controlling function acknowledges a Floor Idle or Taken from above (6.5.4.8, 6.5.4.9).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AckPolicy {
    #[default]
    AtOnce,
    /// After the first client's Floor Ack.
    First,
    /// After every client's.
    All,
}

/// How a call behaves as a non-controlling function.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct UpstreamSettings {
    pub acks: AckPolicy,
    /// TS 29.380 6.5.5: Floor Release Multi Talker is not passed to clients.
    pub iwf: bool,
}
