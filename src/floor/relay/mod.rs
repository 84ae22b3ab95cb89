//! The non-controlling function (TS 24.380 6.5, TS 29.380 6.5.5): it relays, and never arbitrates.

mod acks;
mod down;
mod identifier;
mod merge;
mod up;
mod voice;

use arrayvec::ArrayVec;

use super::claim::Talker;
use super::origin::{Identity, References};
use super::step::Speaker;
use super::{Floor, MAX_TALKERS, MemberId, RelaySettings, Time};
use crate::wire::floor::Indicator;

/// What a call needs only while it is a non-controlling function.
#[derive(Debug)]
pub struct Relay {
    settings: RelaySettings,
    /// `None` between the two steps of a merge.
    pub(super) upstream: Option<MemberId>,
    /// Who talks elsewhere, for late joiners and for the lists in a Floor Taken of our own.
    pub(super) talkers_above: ArrayVec<TalkerAbove, { MAX_TALKERS as usize }>,
    /// The controlling function's latest Floor Indicator, less the marks of any one talker.
    pub(super) indicator: Indicator,
    /// When unconfirmed claims are sent up again, and how often that has had no answer.
    pub(super) resubmit_at: Time,
    resubmissions: u8,
    /// A talker from before the merge waits in the queue above, until it is known who has the floor.
    is_talker_queued: bool,
    /// A dual floor has ended, and the clients have yet to be told who goes on.
    owes_taken: bool,
    awaited_acks: acks::Awaited,
    recent_packets: voice::RecentPackets,
    /// The mode above may allow more talkers than this call's own has room for.
    spare_talkers: Vec<Talker>,
}

impl Default for Relay {
    fn default() -> Self {
        Self {
            settings: RelaySettings::default(),
            upstream: None,
            talkers_above: ArrayVec::new(),
            indicator: Indicator::EMPTY,
            resubmit_at: Time::NEVER,
            resubmissions: 0,
            is_talker_queued: false,
            owes_taken: false,
            awaited_acks: acks::Awaited::default(),
            recent_packets: voice::RecentPackets::default(),
            spare_talkers: Vec::with_capacity(MAX_TALKERS.into()),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct TalkerAbove {
    /// Empty under privacy.
    pub user: Identity,
    pub ssrc: u32,
    pub overriding: bool,
    pub broadcast: bool,
}

impl Relay {
    pub(super) fn speakers(&self) -> impl Iterator<Item = Speaker<'_>> {
        self.talkers_above.iter().map(|talker| Speaker {
            user: Some(&*talker.user).filter(|user| !user.is_empty()),
            ssrc: talker.ssrc,
            location: None,
            overriding: talker.overriding,
            broadcast: talker.broadcast,
        })
    }

    pub(super) fn unlink(&mut self) {
        (self.upstream, self.resubmit_at) = (None, Time::NEVER);
        self.talkers_above.clear();
    }
}

impl Floor {
    pub fn is_non_controlling(&self) -> bool {
        self.relay.is_some()
    }

    /// Whether a talker from before the merge still talks on this call's own authority. Until the
    /// controlling function has answered for it, the call hears that talker and nothing from above.
    pub fn has_unconfirmed_talker(&self) -> bool {
        self.talkers.iter().any(|talker| talker.claim.unconfirmed)
    }

    /// The member that is the controlling function above, while there is a link to it.
    pub fn upstream(&self) -> Option<MemberId> {
        self.relay.as_ref()?.upstream
    }
}

/// `words` with one more at its end, if the field has room.
pub(super) fn appended(words: &[[u8; 4]], last: u32) -> Option<References> {
    let mut words = References::try_from(words).ok()?;
    words.try_push(last.to_be_bytes()).ok()?;
    Some(words)
}
