//! The floor control server of one call, as its caller sees it: messages, timers and signalling.

use super::audience::Audience;
use super::capacity::place_within;
use super::event::{MemberState, Sink};
use super::settings::{MemberId, MemberSettings, Role, Settings};
use super::state::{Floor, General};
use super::time::Time;
use super::transition::Transition;
use crate::wire::floor::{DenyCause, Kind, Message, RevokeCause};

/// How a member comes into a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Joining {
    Plain,
    /// The join is also a floor request (6.3.4.2.2, 6.3.5.2.2).
    ImplicitRequest,
    /// It was there before a restart; nothing is sent until [`Floor::restore`].
    Restored,
}

impl Floor {
    /// Counts a Floor Idle or Taken as acknowledged by a member, which got it by multicast.
    pub fn acknowledge_for(&mut self, id: MemberId, kind: Kind, now: Time, out: &mut impl Sink) {
        if self.member_state(id).is_active() {
            self.transition(now, out).acknowledge_for(id, kind);
        }
    }

    /// Handles a message from a member. Returns false if there is no procedure for it, so that it was
    /// discarded and changed nothing (6.3.4.1, 6.3.5.1, 6.5.5.1).
    pub fn handle_message(
        &mut self,
        from: MemberId,
        message: &Message,
        now: Time,
        out: &mut impl Sink,
    ) -> bool {
        if !self.member_state(from).is_active() || !self.settings.floor_control {
            return false;
        }
        if self.member(from).settings.role == Role::Upstream {
            return self.transition(now, out).handle_from_above(message);
        }
        self.member_mut(from).header_ssrc = Some(message.ssrc);
        let admitted = match message.kind {
            Kind::Request if !self.has_ended() => self.admit_requester(from, message, now),
            _ => Some(self.find_party(from, message.track_info)),
        };
        let party = admitted.unwrap_or(from.into());
        let mut transition =
            Transition { floor: self, out, now, echo: message.track_info.map(|track| (party, track)) };
        match message.kind {
            Kind::Request if transition.floor.general == General::Regrouped => {
                transition.deny(party, DenyCause::GROUP_REGROUPED)
            }
            _ if transition.floor.has_ended() => return false,
            _ if admitted.is_none() => transition.deny(party, DenyCause::NO_RESOURCES),
            // 6.3.4.4.14, 6.3.4.4.15. One client behind a link cannot stop the media of the others.
            Kind::MediaFlowControl if !transition.floor.member(from).is_link() => {
                transition.acknowledge(party, message);
                transition.floor.member_mut(from).media_stopped = message.media_flows == Some(false);
            }
            _ if transition.floor.non_controlling.is_some() => {
                return transition.handle_from_below(party, message);
            }
            _ => return transition.handle_from_participant(party, message),
        }
        true
    }

    pub fn handle_timers(&mut self, now: Time, out: &mut impl Sink) {
        let mut transition = self.transition(now, out);
        if transition.floor.is_non_controlling() {
            transition.handle_non_controlling_timers();
        } else {
            transition.handle_controlling_timers();
        }
        transition.handle_correction_timer();
    }

    /// Creates a member's machine (6.3.5.2.2, 6.5.5.2.2), swapping `settings` for the empty place's.
    /// Returns false if the place is taken or there is no room for it.
    pub fn join(
        &mut self,
        id: MemberId,
        settings: &mut MemberSettings,
        joining: Joining,
        now: Time,
        out: &mut impl Sink,
    ) -> bool {
        let state = match self.general {
            General::Releasing => MemberState::Releasing,
            General::Regrouped => MemberState::NotPermittedIdle,
            _ if !self.settings.floor_control => MemberState::Permitted,
            _ if self.non_controlling.is_some() => MemberState::HasNoPermission,
            _ => self.not_permitted(),
        };
        let Some(member) = place_within(&mut self.members, id.index()) else { return false };
        if member.state != MemberState::StartStop {
            return false;
        }
        std::mem::swap(&mut member.settings, settings);
        (member.state, member.salt) = (state, self.random.u16(..));
        self.served += u16::from(member.is_served());
        self.links += u16::from(member.is_served() && member.is_link());

        let is_upstream = member.settings.role == Role::Upstream;
        if let Some(role) = self.non_controlling.as_mut().filter(|_| is_upstream) {
            role.upstream = Some(id);
        }
        if self.is_running() && joining != Joining::Restored {
            let implicit_request = joining == Joining::ImplicitRequest;
            let mut transition = self.transition(now, out);
            match transition.floor.non_controlling {
                Some(_) if is_upstream => transition.link_up(),
                Some(_) => transition.join_non_controlling(id, implicit_request),
                None => transition.join_controlling(id, implicit_request),
            }
        }
        true
    }

    /// Swaps in a member's new settings. It keeps its place, unless it has lost the right to it.
    pub fn update(&mut self, id: MemberId, settings: &mut MemberSettings, now: Time, out: &mut impl Sink) {
        if self.member_state(id) == MemberState::StartStop {
            return;
        }
        let member = self.member_mut(id);
        settings.role = member.settings.role;
        std::mem::swap(&mut member.settings, settings);
        if member.settings.audio_ssrc != settings.audio_ssrc {
            member.last_ssrc = None;
        }
        if let Some(role) = self.non_controlling.as_mut().filter(|role| role.upstream == Some(id)) {
            // The call above may be a new one, which counts from the start.
            (role.sequence, role.talker_list) = (None, None);
        }
        self.recheck_claims_if_running(now, out);
    }

    /// An implicit floor request in mid-call, with an upgrade to an emergency (6.3.5.3.9, 6.3.5.4.8).
    pub fn request_implicitly(&mut self, id: MemberId, now: Time, out: &mut impl Sink) {
        if self.is_running() && self.member_state(id).is_active() && self.member(id).is_served() {
            let mut transition = self.transition(now, out);
            if transition.floor.non_controlling.is_some() {
                transition.request_implicitly_above(id)
            } else {
                transition.handle_implicit_request(id)
            }
        }
    }

    pub fn configure(&mut self, settings: Settings, now: Time, out: &mut impl Sink) {
        let floor_control =
            if self.served == 0 { settings.floor_control } else { self.settings.floor_control };
        let former = std::mem::replace(&mut self.settings, Settings { floor_control, ..settings });
        if self.is_running() && self.non_controlling.is_none() {
            self.transition(now, out).follow_settings(&former);
        }
        self.recheck_claims_if_running(now, out);
    }

    fn recheck_claims_if_running(&mut self, now: Time, out: &mut impl Sink) {
        if self.is_running() {
            self.transition(now, out).recheck_claims();
        }
    }

    /// Tells a member who has the floor, because it may have missed that: its address has just become known.
    pub fn resend_state(&mut self, id: MemberId, now: Time, out: &mut impl Sink) {
        if !self.is_running() || !self.member_state(id).is_active() || self.held_request == Some(id) {
            return;
        }
        let mut transition = self.transition(now, out);
        if transition.floor.upstream() == Some(id) {
            transition.relink(id);
        } else if transition.floor.talker_at(id).is_none() {
            transition.announce(Audience::Member(id));
        } else if transition.floor.non_controlling.is_none() {
            transition.remind_talkers(|talker| talker.member() == id);
        }
    }

    /// An operator takes the floor from a member. Returns whether it had it.
    pub fn revoke(&mut self, id: MemberId, now: Time, out: &mut impl Sink) -> bool {
        let was_talking = self.talker_at(id).is_some();
        self.transition(now, out).revoke_all(RevokeCause::OTHER, |_, talker| talker.member() == id);
        was_talking
    }

    /// Release step 1 of one member (6.3.5.8.2, 6.5.5.5.3).
    pub fn release_member(&mut self, id: MemberId, now: Time, out: &mut impl Sink) {
        if !self.member_state(id).is_active() {
            return;
        }
        self.served -= u16::from(self.member(id).is_served());
        self.links -= u16::from(self.member(id).is_link());
        self.member_mut(id).lose_permission(MemberState::Releasing);
        self.held_request.take_if(|held| *held == id);
        self.listened_to.take_if(|listened_to| *listened_to == id);
        if self.is_running() {
            let mut transition = self.transition(now, out);
            if transition.floor.non_controlling.is_some() {
                transition.leave_non_controlling(id)
            } else {
                transition.leave_controlling(id)
            }
        }
        self.link_clients.forget_link(id);
    }

    /// Release step 2 of one member (6.3.5.9.2, 6.5.5.6.2). Its settings are the caller's to free.
    pub fn remove_member(&mut self, id: MemberId, now: Time, out: &mut impl Sink) -> MemberSettings {
        self.release_member(id, now, out);
        self.members.get_mut(id.index()).map(std::mem::take).unwrap_or_default().settings
    }

    /// Release step 1 of the call (6.3.4.6.2). Transition 2 is to drop it.
    pub fn release(&mut self, now: Time, out: &mut impl Sink) {
        self.end(General::Releasing, MemberState::Releasing, now, out);
        (self.served, self.links) = (0, 0);
    }

    /// The group has been regrouped (6.3.4.1, 6.3.5.1). Members stay only to be sent Floor Deny #8.
    pub fn regroup(&mut self, now: Time, out: &mut impl Sink) {
        if self.general != General::Releasing {
            while let Some(party) = self.queue.last().map(|waiting| waiting.claim.party) {
                self.transition(now, out).end_request(party, DenyCause::GROUP_REGROUPED);
            }
            self.end(General::Regrouped, MemberState::NotPermittedIdle, now, out);
        }
    }

    fn end(&mut self, general: General, members: MemberState, now: Time, out: &mut impl Sink) {
        self.transition(now, out).withdraw_above(|_| true);
        self.general = general;
        self.talkers.clear();
        self.queue.clear();
        self.link_clients.0.clear();
        (self.held_request, self.correction_at) = (None, Time::NEVER);
        self.stop_timers();
        for member in self.members.iter_mut().filter(|member| member.state.is_active()) {
            member.lose_permission(if member.is_served() { members } else { MemberState::Releasing });
        }
        if let Some(role) = &mut self.non_controlling {
            role.unlink();
        }
    }

    pub(super) fn stop_timers(&mut self) {
        (self.t4, self.t7, self.first_t8) = (Time::NEVER, Time::NEVER, Time::NEVER);
    }
}
