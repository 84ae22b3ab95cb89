//! Keeping SSRCs true: Floor Taken names the one that a talker's voice carries, and no two talkers share one.
//!
//! Phones choose their SSRCs, change them and may share them. So each server tells its own listeners of
//! what it really sends them, and rewrites a packet only where its SSRC is another talker's.

use super::audience::Audience;
use super::claim::Talker;
use super::event::Sink;
use super::settings::MemberId;
use super::state::Floor;
use super::time::Time;
use super::transition::Transition;
use crate::wire::floor::RevokeCause;

/// A phone that keeps changing its SSRC must not flood the group with Floor Taken. So after a few
/// corrections in a row, they go at this interval.
const CORRECTION_MS: u32 = 250;
const CORRECTIONS_IN_A_ROW: u32 = 4;

impl Floor {
    /// Whether a message names anyone but the talker at `index` by this SSRC, here or above.
    fn is_anothers_ssrc(&self, ssrc: u32, index: usize) -> bool {
        let is_named = |talker: &Talker| {
            talker.ssrc == ssrc || talker.claim.ssrc == ssrc && self.is_behind_plain_link(talker)
        };
        self.talkers.iter().enumerate().any(|(other, talker)| other != index && is_named(talker))
            || self.speakers().rev().skip(self.talkers.len()).any(|above| above.ssrc == ssrc)
    }

    fn is_behind_plain_link(&self, talker: &Talker) -> bool {
        let member = self.member(talker.member());
        member.is_link() && !member.settings.tagged
    }

    /// Gives a talker the first of `wanted`, its present SSRC and its granted one that nobody else has,
    /// or else a new one. Returns whether that is a change.
    pub(super) fn choose_ssrc(&mut self, index: usize, wanted: u32) -> bool {
        let (present, granted) = (self.talkers[index].ssrc, self.talkers[index].claim.ssrc);
        let free = [wanted, present, granted].into_iter().find(|&ssrc| !self.is_anothers_ssrc(ssrc, index));
        self.talkers[index].ssrc = free.unwrap_or_else(|| self.random.u32(1..));
        self.talkers[index].ssrc != present
    }

    /// If this SRTP packet has an SSRC that listeners here get from another talker: the upstream, which alone
    /// gets the packet, so that the controlling function stops one of the two.
    pub(super) fn upstream_if_ssrc_collides(&self, index: usize, ssrc: u32) -> Option<MemberId> {
        let talker = &self.talkers[index];
        let is_shared = self.talkers.iter().any(|other| other.heard_ssrc == Some(ssrc))
            || self.talkers_above().iter().any(|above| above.ssrc == ssrc);
        let can_be_judged =
            self.has_tagged_upstream() && !talker.unconfirmed && !self.is_behind_plain_link(talker);
        self.upstream().filter(|_| talker.heard_ssrc.is_none() && is_shared && can_be_judged)
    }

    /// Voice from above is never rewritten, so a talker here gives way to it. Returns whether one did.
    pub(super) fn give_way_to_ssrcs_above(&mut self) -> bool {
        let mut has_changed = false;
        for index in 0..self.talkers.len() {
            let talker = &self.talkers[index];
            if self.talkers_above().iter().any(|above| above.ssrc == talker.ssrc) {
                let is_srtp = self.member(talker.member()).settings.srtp;
                has_changed |= self.choose_ssrc(index, talker.ssrc);
                self.talkers[index].heard_ssrc.take_if(|_| is_srtp);
            }
        }
        has_changed
    }
}

impl<S: Sink> Transition<'_, S> {
    /// The first packet of a burst, or the first with another SSRC. The burst may end here.
    #[cold]
    pub fn handle_new_ssrc(&mut self, index: usize, ssrc: u32, is_guess: bool) {
        let floor = &mut *self.floor;
        let was_guess = floor.talkers[index].has_guessed_ssrc()
            && floor.speakers().count() == 1
            && !floor.is_multi_talker();
        if floor.member(floor.talkers[index].member()).settings.srtp && floor.is_anothers_ssrc(ssrc, index) {
            return self.handle_shared_srtp_ssrc(index, ssrc, is_guess);
        }
        (floor.talkers[index].heard_ssrc, floor.talkers[index].shared_ssrc) = (Some(ssrc), None);
        let has_changed = floor.choose_ssrc(index, ssrc);
        if has_changed && was_guess {
            self.announce(Audience::SsrcFollowers);
        } else if has_changed {
            self.correct_ssrcs();
        }
    }

    /// SRTP cannot be rewritten. So the talker keeps a name of its own in messages, and each of its packets
    /// comes here until the SSRC is free. The controlling function, which hears both talkers, stops the lower
    /// or else the later; but not on a plain link's word, where it could only guess whom it stops.
    fn handle_shared_srtp_ssrc(&mut self, index: usize, ssrc: u32, is_guess: bool) {
        let floor = &mut *self.floor;
        (floor.talkers[index].heard_ssrc, floor.talkers[index].shared_ssrc) = (None, Some(ssrc));
        let (talkers, party) = (&floor.talkers, floor.talkers[index].claim.party);
        let is_certain = |it: usize| !is_guess && !floor.is_behind_plain_link(&talkers[it]);
        let has_it = |it: usize| talkers[it].heard_ssrc.or(talkers[it].shared_ssrc) == Some(ssrc);
        let other = (0..talkers.len()).find(|&it| it != index && has_it(it) && is_certain(it));
        if let Some(other) = other.filter(|_| is_certain(index) && !floor.is_non_controlling()) {
            let loser = if talkers[index].claim.rank > talkers[other].claim.rank { other } else { index };
            self.revoke_within(loser, RevokeCause::NO_RESOURCES, 0);
            self.advance();
            if let Some(index) = self.floor.talker_of(party) {
                self.handle_new_ssrc(index, ssrc, is_guess);
            }
        }
    }

    /// Tells everyone again who talks with which SSRC, now or as soon as the pace allows.
    pub fn correct_ssrcs(&mut self) {
        let floor = &mut *self.floor;
        let paid_at = floor.corrections_paid_at.max(self.now);
        // Until the function above has stopped all but one talker, a Floor Taken might name the wrong one.
        let is_unsettled = floor.newest_list().is_some() && floor.has_too_many_speakers();
        if paid_at >= self.now.plus_ms(CORRECTIONS_IN_A_ROW * CORRECTION_MS) || is_unsettled {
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
        if self.floor.is_multi_talker() {
            return self.retell_links();
        }
        // An overridden talker listens too. No Floor Taken can name that talker to the overriding one.
        let Some(overriding) = self.floor.speakers().position(|speaker| speaker.overriding) else { return };
        if let Some(overridden) = self.floor.talkers.iter().find(|talker| !talker.overriding)
            && self.floor.talkers.iter().filter(|talker| talker.member() == overridden.member()).count() == 1
        {
            self.send_taken(Audience::Member(overridden.member()), overriding);
        }
        // The list that comes with its Floor Granted tells a tagged link.
        if let Some(link) = self.floor.talkers.iter().find(|talker| talker.overriding).map(Talker::member)
            && self.floor.member(link).settings.tagged
        {
            self.retell_link(link);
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
