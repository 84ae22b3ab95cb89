//! What a call tells of its talk bursts, and of the voice that it records.

use arrayvec::ArrayVec;

use super::format::Content;
use crate::floor::{MemberId, Rank};
use crate::wire::carried::carried;
use crate::wire::floor::{MAX_VALUE_LEN, RevokeCause};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Release,
    Silence,
    TooLong,
    PreEmpted,
    Revoked,
    Left,
    /// The gateway stopped.
    Interrupted,
}

impl Ending {
    const ALL: [Self; 7] = [
        Self::Release,
        Self::Silence,
        Self::TooLong,
        Self::PreEmpted,
        Self::Revoked,
        Self::Left,
        Self::Interrupted,
    ];

    /// In the API and in the archive.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Release => "release",
            Self::Silence => "silence",
            Self::TooLong => "too_long",
            Self::PreEmpted => "pre_empted",
            Self::Revoked => "revoked",
            Self::Left => "left",
            Self::Interrupted => "interrupted",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|ending| ending.name() == name)
    }
}

carried!(
    enum Ending {
        Release,
        Silence,
        TooLong,
        PreEmpted,
        Revoked,
        Left,
        Interrupted,
    }
);
carried!(struct BurstStart { id, unix_us });

impl From<RevokeCause> for Ending {
    fn from(cause: RevokeCause) -> Self {
        match cause {
            RevokeCause::BURST_TOO_LONG => Self::TooLong,
            RevokeCause::PRE_EMPTED => Self::PreEmpted,
            _ => Self::Revoked,
        }
    }
}

/// What a burst is known by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BurstStart {
    /// No other burst has it.
    pub id: u64,
    pub unix_us: u64,
}

/// A burst has begun or ended, or more has become known of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BurstReport {
    pub start: BurstStart,
    /// Where its voice comes in: the talker itself, a link or the upstream.
    pub member: MemberId,
    /// Empty if the floor does not know it, or no longer does.
    pub user: ArrayVec<u8, MAX_VALUE_LEN>,
    pub rank: Rank,
    pub is_recorded: bool,
    pub end: Option<BurstEnd>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BurstEnd {
    pub duration_ms: u32,
    /// Those that passed the gate, and how many of them should have been recorded and were not.
    pub packets: u32,
    pub missed_packets: u32,
    pub ending: Ending,
}

/// An RTP packet as it passed the gate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RecordedPacket<'a> {
    pub burst: u64,
    pub content: Content,
    pub datagram: &'a [u8],
}
