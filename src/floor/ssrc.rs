//! Keeping SSRCs true: Floor Taken names the one that a talker's voice carries, and no two talkers share one.
//!
//! Phones choose their SSRCs, change them and may share them. So each server tells its own listeners of
//! what it really sends them, and rewrites a packet only where its SSRC is another talker's.

use super::audience::Audience;
use super::event::Sink;
use super::state::Floor;
use super::time::Time;
use super::transition::Transition;
use crate::wire::floor::RevokeCause;

/// A phone that keeps changing its SSRC must not flood the group with Floor Taken. So after a few
/// corrections in a row, they go at this interval.
const CORRECTION_MS: u32 = 250;
const CORRECTIONS_IN_A_ROW: u32 = 4;

impl Floor {
    /// Whether anyone but the talker at `index` talks with this SSRC, here or above.
    fn is_anothers_ssrc(&self, ssrc: u32, index: usize) -> bool {
        let others = self.talkers.iter().enumerate().filter(|&(other, _)| other != index);
        others.into_iter().any(|(_, talker)| talker.uses(ssrc) && !talker.released)
            || self.speakers().rev().skip(self.talkers.len()).any(|above| above.ssrc == ssrc)
    }

    /// Gives a talker the first of `wanted`, its present SSRC and its granted one that nobody else has,
    /// or else a new one. Returns whether that is a change.
    pub(super) fn choose_ssrc(&mut self, index: usize, wanted: u32) -> bool {
        let (present, granted) = (self.talkers[index].ssrc, self.talkers[index].claim.ssrc);
        let free = [wanted, present, granted].into_iter().find(|&ssrc| !self.is_anothers_ssrc(ssrc, index));
        self.talkers[index].ssrc = free.unwrap_or_else(|| self.random.u32(1..));
        self.talkers[index].ssrc != present
    }

    /// Voice from above is never rewritten, so a talker here gives way to it. Returns whether one did.
    pub(super) fn give_way_to_ssrcs_above(&mut self) -> bool {
        let mut has_changed = false;
        for index in 0..self.talkers.len() {
            let talker = &self.talkers[index];
            let can_change = talker.heard_ssrc.is_none() || !self.member(talker.member()).settings.srtp;
            if can_change && self.talkers_above().iter().any(|above| above.ssrc == talker.ssrc) {
                has_changed |= self.choose_ssrc(index, talker.ssrc);
            }
        }
        has_changed
    }
}

impl<S: Sink> Transition<'_, S> {
    /// The first packet of a burst, or the first with another SSRC. The burst may end here.
    #[cold]
    pub fn handle_new_ssrc(&mut self, index: usize, ssrc: u32) {
        let floor = &mut *self.floor;
        let was_guess = floor.talkers[index].has_guessed_ssrc()
            && floor.speakers().count() == 1
            && !floor.is_multi_talker();
        floor.talkers[index].heard_ssrc = Some(ssrc);
        let has_changed = if floor.member(floor.talkers[index].member()).settings.srtp {
            self.take_srtp_ssrc(index, ssrc)
        } else {
            floor.choose_ssrc(index, ssrc)
        };
        if has_changed && was_guess {
            self.announce(Audience::SsrcFollowers);
        } else if has_changed {
            self.correct_ssrcs();
        }
    }

    /// SRTP cannot be rewritten. Of two talkers who really send with one SSRC, the controlling function,
    /// which hears them both, stops the lower or else the later. Returns whether the SSRC is news.
    fn take_srtp_ssrc(&mut self, index: usize, ssrc: u32) -> bool {
        let floor = &mut *self.floor;
        let has_changed = std::mem::replace(&mut floor.talkers[index].ssrc, ssrc) != ssrc;
        let other =
            (0..floor.talkers.len()).find(|&other| other != index && floor.talkers[other].ssrc == ssrc);
        match other {
            // It was only expected to use this one.
            Some(other) if floor.talkers[other].heard_ssrc.is_none() => _ = floor.choose_ssrc(other, ssrc),
            Some(other) if !floor.is_non_controlling() => {
                let is_higher = floor.talkers[index].claim.rank > floor.talkers[other].claim.rank;
                // It goes under a name of its own, or its end would read as that of the one who stays.
                let loser = if is_higher { other } else { index };
                floor.choose_ssrc(loser, ssrc);
                self.revoke_within(loser, RevokeCause::NO_RESOURCES, 0);
                self.advance();
            }
            _ => {}
        }
        has_changed
    }

    /// Tells everyone again who talks with which SSRC, now or as soon as the pace allows.
    pub fn correct_ssrcs(&mut self) {
        let floor = &mut *self.floor;
        let paid_at = floor.corrections_paid_at.max(self.now);
        if paid_at >= self.now.plus_ms(CORRECTIONS_IN_A_ROW * CORRECTION_MS) {
            floor.correction_at = floor.correction_at.min(self.now.plus_ms(CORRECTION_MS));
            return;
        }
        (floor.corrections_paid_at, floor.correction_at) = (paid_at.plus_ms(CORRECTION_MS), Time::NEVER);
        self.announce_to_all_who_listen();
    }

    /// Says who talks to the listeners, and to talkers who hear another as far as a message can.
    pub fn announce_to_all_who_listen(&mut self) {
        if self.floor.is_multi_talker() && self.floor.speakers().count() > 1 {
            return self.announce(Audience::All);
        }
        self.announce(Audience::Listeners);
        // An overridden talker listens too. No Floor Taken can name that talker to the overriding one.
        let Some(overriding) = self.floor.speakers().position(|speaker| speaker.overriding) else { return };
        if let Some(overridden) = self.floor.talkers.iter().find(|talker| !talker.overriding)
            && self.floor.talkers.iter().filter(|talker| talker.member() == overridden.member()).count() == 1
        {
            self.send_taken(Audience::Member(overridden.member()), overriding);
        }
    }

    pub fn handle_correction_timer(&mut self) {
        if self.floor.correction_at <= self.now {
            self.floor.correction_at = Time::NEVER;
            if self.floor.speakers().next().is_some() {
                self.correct_ssrcs();
            }
        }
    }
}
