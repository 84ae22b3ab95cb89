//! What a call holds only while it is a non-controlling function: mostly what it knows of the floor above.

use arrayvec::ArrayVec;

use super::claim::Talker;
use super::link_client::Identity;
use super::recent_packets::RecentPackets;
use super::settings::{MAX_TALKERS, MemberId, UpstreamSettings};
use super::time::Time;
use crate::wire::floor::{Indicator, Kind};
use crate::wire::tag::{Stamp, TalkerList, TalkerTag};

/// No datagram is overtaken for longer than this. One that seems so comes from a server that has started
/// its numbering afresh.
const LATEST_MS: u32 = 5000;
/// Likewise for a Message Sequence Number that is further behind than this.
const REORDER_WINDOW: u16 = 64;

#[derive(Debug)]
pub struct NonControlling {
    pub(super) settings: UpstreamSettings,
    /// `None` between the two steps of a merge.
    pub(super) upstream: Option<MemberId>,
    /// Who talks elsewhere, for late joiners and for the lists in a Floor Taken of our own.
    pub(super) talkers_above: ArrayVec<TalkerAbove, { MAX_TALKERS as usize }>,
    /// The controlling function's latest Floor Indicator, less the marks of any one talker.
    pub(super) indicator: Indicator,
    /// The newest Message Sequence Number that it sent to everyone, and when that came.
    pub(super) sequence: Option<(u16, Time)>,
    /// On a tagged link: its newest list of talkers, and when that came.
    pub(super) talker_list: Option<(TalkerList, Time)>,
    /// No unanswered claim is due before this.
    pub(super) resubmit_at: Time,
    /// A talker from before the merge waits in the queue above, until it is known who has the floor.
    pub(super) is_talker_queued: bool,
    /// Who talks has changed, and the clients have yet to be told.
    pub(super) owes_taken: bool,
    /// How many more clients' Floor Acks our own waits for, of Floor Idle and of Floor Taken.
    pub(super) awaited_acks: [u16; 2],
    pub(super) recent_packets: RecentPackets,
    /// The mode above may allow more talkers than this call's own has room for.
    pub(super) spare_talkers: Vec<Talker>,
}

#[derive(Clone, Debug)]
pub(super) struct TalkerAbove {
    /// A plain link gives none, so there it is made from the first SSRC.
    pub tag: TalkerTag,
    /// Empty under privacy.
    pub user: Identity,
    pub ssrc: u32,
    pub overriding: bool,
    pub broadcast: bool,
}

impl TalkerAbove {
    /// One of whom only the SSRC is known.
    pub fn new(ssrc: u32) -> Self {
        Self { tag: TalkerTag(ssrc), user: Identity::new(), ssrc, overriding: false, broadcast: false }
    }
}

impl Default for NonControlling {
    fn default() -> Self {
        Self {
            settings: UpstreamSettings::default(),
            upstream: None,
            talkers_above: ArrayVec::new(),
            indicator: Indicator::EMPTY,
            sequence: None,
            talker_list: None,
            resubmit_at: Time::NEVER,
            is_talker_queued: false,
            owes_taken: false,
            awaited_acks: [0; 2],
            recent_packets: RecentPackets::default(),
            spare_talkers: Vec::with_capacity(MAX_TALKERS.into()),
        }
    }
}

impl NonControlling {
    pub(super) fn unlink(&mut self) {
        (self.upstream, self.sequence, self.talker_list) = (None, None, None);
        (self.resubmit_at, self.is_talker_queued) = (Time::NEVER, false);
        self.talkers_above.clear();
    }

    pub(super) fn awaited_acks(&mut self, kind: Kind) -> &mut u16 {
        &mut self.awaited_acks[usize::from(kind == Kind::Taken)]
    }

    /// Whether a newer Floor Idle or Taken has overtaken the one with this number (8.2.3.10).
    pub(super) fn is_old_sequence(&self, sequence: u16, now: Time) -> bool {
        self.sequence.is_some_and(|(newest, came_at)| {
            (1..REORDER_WINDOW).contains(&newest.wrapping_sub(sequence)) && now < came_at.plus_ms(LATEST_MS)
        })
    }

    /// The newest list of talkers, if it was sent after whatever has this stamp.
    #[inline]
    pub(super) fn list_newer_than(&self, stamp: Stamp, now: Time) -> Option<&TalkerList> {
        let (list, came_at) = self.talker_list.as_ref()?;
        (stamp.is_before(list.stamp) && now < came_at.plus_ms(LATEST_MS)).then_some(list)
    }
}
