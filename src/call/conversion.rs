//! What a call asks of a converter, which decodes, mixes and encodes on a thread of its own, and what comes back.
//!
//! A job says all that the converter needs to know of the call. So nothing has to be kept in step with
//! signalling, and a job that finds the ring full costs only its own packet.

use arrayvec::ArrayVec;

use super::DropReason;
use crate::floor::{MemberId, Verdict};
use crate::wire::amr::Framing;
use crate::wire::rtp;
use crate::wire::sdp::Encoding;

/// All that a datagram can hold: over 240 ms of G.711.
const MAX_PAYLOAD: usize = 2048;

/// The most members who have a mix of their own at once.
pub const MAX_OWN_MIXES: usize = 64;

/// A listener counts as hearing a tone for this long after each frame of it.
pub const TONE_HOLD_MS: u32 = 60;

/// A codec to encode in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Coding {
    pub encoding: Encoding,
    /// Of AMR-WB; 0 for G.711.
    pub mode: u8,
}

impl Coding {
    /// AMR-WB's nine modes, and G.711's two laws.
    pub const COUNT: usize = 11;

    /// Made by a converter, AMR-WB is octet-aligned.
    pub fn framing(self) -> Framing {
        if self.encoding == Encoding::AmrWb { Framing::OctetAligned } else { Framing::default() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tone {
    Granted,
    Denied,
    Revoked,
}

#[expect(clippy::large_enum_variant, reason = "a worker cannot allocate a box")]
pub enum Job {
    Voice(VoiceJob),
    Tone { listener: MemberId, coding: Coding, tone: Tone },
}

/// A packet that has passed the gate.
pub struct VoiceJob {
    pub talker: MemberId,
    /// Tells one of its bursts from the next.
    pub burst: u16,
    /// With the SSRC that listeners know it by.
    pub header: rtp::Header,
    pub encoding: Encoding,
    pub framing: Framing,
    pub payload: ArrayVec<u8, MAX_PAYLOAD>,
    /// Nobody else has the floor, so no earlier talker is to be waited for.
    pub is_alone: bool,
    /// The call's own codec, if the talker has another. The verdict comes back with each packet.
    pub relay: Option<(Coding, Verdict)>,
    /// What the talker listens in, if it hears a mix. That must lack its own voice.
    pub talker_hears: Option<Coding>,
    /// How many hear a mix in each coding, the talker included.
    pub listeners: ArrayVec<(Coding, usize), { Coding::COUNT }>,
    /// An operator listens too.
    pub is_monitored: bool,
}

/// 20 ms of voice. Its payload type is 0, whatever its codec.
#[derive(Clone, Debug)]
pub struct VoicePacket {
    pub header: rtp::Header,
    pub coding: Coding,
    pub payload: ArrayVec<u8, 160>,
}

#[derive(Clone, Debug)]
pub enum Converted {
    /// A talker's voice in the call's own codec. A filler is comfort noise for which the talker sent no packet.
    Relayed {
        talker: MemberId,
        verdict: Verdict,
        is_filler: bool,
        packet: VoicePacket,
    },
    /// For all who hear a mix in this coding, except those who have one of their own.
    Mixed {
        except: ArrayVec<MemberId, MAX_OWN_MIXES>,
        packet: VoicePacket,
    },
    MixedFor {
        listener: MemberId,
        has_tone: bool,
        packet: VoicePacket,
    },
    Dropped(DropReason),
}
