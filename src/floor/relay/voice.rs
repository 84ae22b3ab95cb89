//! Voice in a non-controlling function (6.5.4.12, 6.5.4.13), and the end of a local talker's permission.

use super::TalkerAbove;
use crate::floor::claim::Claim;
use crate::floor::server::General;
use crate::floor::step::{Audience, Sink, Step};
use crate::floor::{Event, Floor, Gate, MemberId, MemberState, Role, Time};
use crate::wire::floor::RevokeCause;

/// A little over the longest T1 that a controlling function may have (table 11.1.3-1).
const LONGEST_T1_MS: u32 = 7000;

/// Longer than a lap of any cycle of links. After it, a new burst may start its numbering again.
const LAP_MS: u32 = 2000;

/// Fingerprints of the latest packets, each with the millisecond in which it passed. A newer one may take
/// an older one's slot, which lets that pass again; but to circle for ever it would have to on every lap.
#[derive(Debug)]
pub(super) struct RecentPackets([(u32, u32); 512]);

impl Default for RecentPackets {
    fn default() -> Self {
        Self([(0, 0); _])
    }
}

impl Floor {
    /// Notes a packet that passes, and says whether it is one from another server that has passed
    /// before. Only links that form a cycle, which has no controlling function, can keep one circling.
    #[inline]
    pub fn is_looped(&mut self, from: MemberId, fingerprint: u64, now: Time) -> bool {
        let Some(relay) = &mut self.relay else { return false };
        let hash = fastrand::Rng::with_seed(fingerprint).u64(..);
        let slots = &mut relay.recent_packets.0;
        let (tag, now_ms) = ((hash >> 32) as u32 | 1, (now.as_micros() / 1000) as u32);
        let (last_tag, last_ms) = std::mem::replace(&mut slots[hash as usize % slots.len()], (tag, now_ms));
        last_tag == tag
            && now_ms.wrapping_sub(last_ms) < LAP_MS
            && self.members.get(from.index()).is_some_and(|member| member.settings.role != Role::Client)
    }

    /// When a silent local talker's permission ends here. For a confirmed one the controlling function's
    /// T1 should come first; ours covers the loss of its messages.
    pub(in crate::floor) fn relay_t1(&self, unconfirmed: bool, now: Time) -> Time {
        let t1 = self.settings.timers.t1;
        now.plus_ms(if unconfirmed { t1 } else { t1.max(LONGEST_T1_MS) })
    }

    /// Whether the controlling function is known to have given the floor to anyone, above or here.
    pub(super) fn is_granted_above(&self) -> bool {
        self.is_taken_above() || self.talkers.iter().any(|talker| !talker.claim.unconfirmed)
    }

    pub(super) fn is_taken_above(&self) -> bool {
        self.relay.as_ref().is_some_and(|relay| !relay.talkers_above.is_empty())
    }
}

impl<S: Sink> Step<'_, S> {
    #[inline]
    pub(in crate::floor) fn relay_voice(&mut self, from: MemberId, ssrc: u32) -> Gate {
        let floor = &mut *self.floor;
        if floor.upstream() == Some(from) {
            return self.relay_voice_from_above(ssrc);
        }
        let Some(index) = floor.talker_sending(from, ssrc) else {
            self.police_voice(from, ssrc);
            return Gate::Shut;
        };
        if floor.talkers[index].released {
            // 6.5.5.4.3 leaves it in 'P: has permission', but its burst is over.
            return floor.upstream().map_or(Gate::Shut, Gate::OnlyTo);
        }
        // 6.5.5.4.2
        let unconfirmed = floor.talkers[index].claim.unconfirmed;
        floor.talkers[index].t1 = floor.relay_t1(unconfirmed, self.now);
        self.hear(index, ssrc);
        self.floor.upstream().filter(|_| unconfirmed).map_or(Gate::Open, Gate::NotTo)
    }

    /// 6.5.5.3.9
    fn relay_voice_from_above(&mut self, ssrc: u32) -> Gate {
        if !self.floor.has_unconfirmed_talker() {
            return Gate::Open;
        }
        if let Some(relay) = self.floor.relay.as_mut().filter(|relay| relay.talkers_above.is_empty()) {
            // We missed the Floor Taken.
            relay.talkers_above.push(TalkerAbove { ssrc, ..TalkerAbove::default() });
        }
        Gate::Shut
    }

    /// 6.5.5.3.9: RTP in 'P: has no permission'. The text sends a Floor Revoke for every packet; we send
    /// one for each T8.
    #[cold]
    fn police_voice(&mut self, from: MemberId, ssrc: u32) {
        let quiet_until = self.now.timer(self.floor.settings.timers.t8).min(self.now.plus_ms(LONGEST_T1_MS));
        let member = self.floor.member_mut(from);
        if member.is_link() {
            self.correct_link(from, ssrc);
        } else if self.now >= member.drain_until && member.settings.floor_channel {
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
        let Claim { party, unconfirmed, .. } = self.floor.talkers[index].claim;
        self.drop_talker(index);
        if unconfirmed && self.floor.is_taken_above() && self.floor.speakers().all(|it| it.overriding) {
            // A Floor Taken with the G bit would name a second talker beside the one who has stopped.
            self.send_idle(Audience::Listeners, true);
        }
        self.announce(Audience::Listeners);
        if self.floor.talker_at(party.member).is_some() {
            self.announce(Audience::Party(party));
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
        self.withdraw_above(|claim| claim.party == party);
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

    pub(in crate::floor) fn handle_relay_timers(&mut self) {
        while let Some(index) = self.floor.talkers.iter().position(|talker| talker.t1 <= self.now) {
            let party = self.floor.talkers[index].claim.party;
            self.withdraw_above(|claim| claim.party == party);
            self.end_here(index);
        }
        if self.floor.relay.as_ref().is_some_and(|relay| relay.resubmit_at <= self.now) {
            self.resubmit();
        }
    }
}
