//! The start and the end of a local talker's permission: the P machine's transitions (6.5.5).

use crate::floor::audience::Audience;
use crate::floor::claim::{Claim, Talker};
use crate::floor::event::{Event, MemberState, Sink};
use crate::floor::settings::MemberId;
use crate::floor::state::{Floor, General};
use crate::floor::time::Time;
use crate::floor::transition::Transition;
use crate::wire::floor::RevokeCause;

/// A little over the longest T1 that a controlling function may have (table 11.1.3-1).
const LONGEST_T1_MS: u32 = 7000;

impl Floor {
    /// When a silent local talker's permission ends here. For a confirmed one the controlling function's
    /// T1 should come first; ours covers the loss of its messages.
    pub(in crate::floor) fn local_t1(&self, unconfirmed: bool, now: Time) -> Time {
        let t1 = self.settings.timers.t1;
        now.plus_ms(if unconfirmed { t1 } else { t1.max(LONGEST_T1_MS) })
    }

    /// 6.5.5.4.5, 6.5.5.4.6, for clients whose burst an interworking function has ended without a word.
    pub(super) fn end_lapsed_permissions(&mut self) {
        for id in (0..self.members.len() as u16).map(MemberId) {
            if self.member(id).state == MemberState::HasPermission && self.talker_at(id).is_none() {
                self.member_mut(id).state = MemberState::HasNoPermission;
            }
        }
    }
}

impl<S: Sink> Transition<'_, S> {
    /// 6.5.5.3.5: enter 'P: has permission', or stay there with a claim that has been answered anew.
    pub(super) fn enter_has_permission(&mut self, claim: Claim, unconfirmed: bool) -> Option<usize> {
        let (floor, party) = (&mut *self.floor, claim.party);
        floor.dequeue(party);
        let talker = Talker {
            unconfirmed,
            t1: floor.local_t1(unconfirmed, self.now),
            ..Talker::new(claim, floor.tag_of(party))
        };
        let index = floor.talker_of(party).unwrap_or(floor.talkers.len());
        match floor.talkers.get(index) {
            // It keeps the SSRC that listeners know.
            Some(&Talker { ssrc, heard_ssrc, released, claim: Claim { ssrc: granted, .. }, .. })
                if heard_ssrc.is_some() && !released || granted == talker.claim.ssrc =>
            {
                floor.talkers[index] =
                    Talker { ssrc, heard_ssrc: heard_ssrc.filter(|_| !released), ..talker };
            }
            Some(_) => floor.talkers[index] = talker,
            None if index < floor.talkers.capacity() => floor.talkers.push(talker),
            None => return None,
        }
        if floor.talkers[index].heard_ssrc.is_none() {
            floor.choose_ssrc(index, floor.talkers[index].ssrc);
        }
        floor.general = General::Taken;
        let member = floor.member_mut(party.member);
        (member.state, member.expects_release, member.is_owed_state) =
            (MemberState::HasPermission, false, false);
        Some(index)
    }

    /// 6.5.5.3.9: RTP in 'P: has no permission'. The text sends a Floor Revoke for every packet; we send
    /// one for each T8.
    pub(in crate::floor) fn revoke_without_permission(&mut self, from: MemberId) {
        let quiet_until = self.now.timer(self.floor.settings.timers.t8).min(self.now.plus_ms(LONGEST_T1_MS));
        let member = self.floor.member_mut(from);
        if self.now >= member.drain_until && member.settings.floor_channel {
            member.drain_until = quiet_until;
            if !std::mem::replace(&mut member.expects_release, true) {
                self.out.event(Event::Revoked { member: from, cause: RevokeCause::NO_PERMISSION });
            }
            self.send_revoke(from.into(), RevokeCause::NO_PERMISSION, false);
        }
    }

    /// Enters 'P: has no permission', on the controlling function's word.
    pub(super) fn drop_talker(&mut self, index: usize) {
        let id = self.floor.remove_talker(index, self.now).member();
        if self.floor.talker_at(id).is_none() && self.floor.member(id).state.is_active() {
            self.floor.member_mut(id).lose_permission(MemberState::HasNoPermission);
        }
    }

    /// Ends a burst on this function's own authority, and tells the clients who has the floor now.
    pub(super) fn end_here(&mut self, index: usize) {
        let Talker { claim: Claim { party, .. }, unconfirmed, .. } = self.floor.talkers[index];
        self.drop_talker(index);
        // A link with a queued client gets no Floor Idle, so it learns of this with the next answer.
        if party.client.is_some()
            && self.floor.speakers().next().is_none()
            && self.floor.is_queued(party.member)
        {
            self.floor.member_mut(party.member).is_owed_state = true;
        }
        if unconfirmed && self.floor.is_taken_above() && self.floor.speakers().all(|it| it.overriding) {
            // A Floor Taken with the G bit would name a second talker beside the one who has stopped.
            self.send_idle(Audience::Listeners, true);
        }
        if self.floor.is_multi_talker() {
            self.announce_to_all_who_listen();
        } else {
            self.announce(Audience::Listeners);
            if self.floor.talker_at(party.member).is_some() {
                self.announce(Audience::Party(party));
            }
        }
        self.follow_speakers();
    }

    /// Revokes a local talker without grace, and gives its claim back to the controlling function.
    pub(in crate::floor) fn revoke_here(&mut self, index: usize, cause: RevokeCause) {
        self.send_own_revoke(index, cause);
        self.end_here(index);
    }

    pub(super) fn send_own_revoke(&mut self, index: usize, cause: RevokeCause) {
        let party = self.floor.talkers[index].claim.party;
        self.release_talker_above(index);
        self.send_revoke(party, cause, false);
        self.out.event(Event::Revoked { member: party.member, cause });
        let member = self.floor.member_mut(party.member);
        member.expects_release = !member.is_link();
    }

    /// Keeps the call's state in step with who is known to talk.
    pub(super) fn follow_speakers(&mut self) {
        let general = if self.floor.speakers().next().is_some() { General::Taken } else { General::Idle };
        if std::mem::replace(&mut self.floor.general, general) == General::Taken && general == General::Idle {
            self.out.event(Event::Idle);
        }
    }

    /// Gives a talker's claim back, unless that would take back a request that its client has made since.
    pub(super) fn release_talker_above(&mut self, index: usize) {
        let party = self.floor.talkers[index].claim.party;
        if self.floor.place_of(party).is_none() {
            self.floor.release_above(party, self.out);
        }
    }

    pub(in crate::floor) fn handle_non_controlling_timers(&mut self) {
        while let Some(index) = self.floor.talkers.iter().position(|talker| talker.t1 <= self.now) {
            self.release_talker_above(index);
            self.end_here(index);
        }
        self.resubmit_due_claims();
    }
}
