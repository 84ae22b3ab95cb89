//! What signalling negotiated for a call and for each of its legs.

use super::profile::ClientProfile;
use super::{AudioFormat, Listening, SentTypes};
use crate::floor::{self, MemberSettings};
use crate::wire::packing::Packing;
use crate::wire::sdp::Encoding;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CallSettings {
    pub floor: floor::Settings,
    /// The call is reported silent after this long with no packet and no change; 0 for never.
    pub reclaim_after_s: u32,
    /// The voice that passes the gate is also given to [`Output::record`](super::Output::record).
    pub record: bool,
}

/// The three UDP streams of a leg. Each local socket serves one of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Channel {
    Audio,
    Rtcp,
    Floor,
}

impl Channel {
    pub const ALL: [Self; 3] = [Self::Audio, Self::Rtcp, Self::Floor];
}

/// How a leg hears the call's talkers. All but the first are a continuous stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Hearing {
    #[default]
    EachTalker,
    /// Of several talkers, the one of highest rank.
    OneStream,
    /// A single talker's own packets; several talkers, or a tone, mixed by the converter.
    Mixed,
    /// It has a codec of its own, so all that it hears and says is converted.
    Converted(Encoding),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LegSettings {
    pub member: MemberSettings,
    pub format: AudioFormat,
    pub sends: SentTypes,
    /// Of the call's codec, and so the same for every leg.
    pub packing: Packing,
    /// Likewise. `None` if its voice cannot be decoded.
    pub encoding: Option<Encoding>,
    /// It wants voice now: it is not `sendonly`, `inactive` or otherwise on hold.
    pub receives_audio: bool,
    /// RTCP shares the audio ports (RFC 5761).
    pub rtcp_mux: bool,
    pub profile: ClientProfile,
    pub hearing: Hearing,
    /// Of its codec, for a continuous stream.
    pub clock_rate: u32,
    /// The peer's `mc_floor_ssrc`, for the header of messages sent to it. A protected leg's `Srtcp` has it.
    pub floor_ssrc: Option<u32>,
    /// It hears the call by multicast, for as long as that subchannel's conversation is active.
    pub listening: Option<Listening>,
}
