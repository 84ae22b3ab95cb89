//! The floor control server of one call, as its caller sees it.

use super::claim::{Claim, Talker, Waiting};
use super::origin::Origins;
use super::step::{Audience, Sink, Step};
use super::*;
use crate::wire::floor::{DenyCause, Kind, Message, RevokeCause};

/// The G machine's state (6.3.4). 'G: pending Floor Revoke' is `Taken` with a talker being revoked. A
/// non-controlling function keeps here what it knows of the floor above.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum General {
    #[default]
    StartStop,
    Initialising,
    Idle,
    Taken,
    Releasing,
    Regrouped,
}

/// How a member comes into a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Joining {
    Plain,
    /// The join is also a floor request (6.3.4.2.2, 6.3.5.2.2).
    ImplicitRequest,
    /// It was there before a restart; nothing is sent until [`Floor::restore`].
    Restored,
}

/// What becomes of a voice packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gate {
    /// To everyone but its sender.
    Open,
    /// Only to the controlling function above, which has yet to answer the sender's Floor Release.
    OnlyTo(MemberId),
    /// Not to the controlling function above, which has yet to grant a talker from before the merge and
    /// might take its voice for another's.
    NotTo(MemberId),
    Shut,
}

impl Gate {
    #[inline]
    pub fn reaches(self, listener: MemberId) -> bool {
        match self {
            Self::Open => true,
            Self::OnlyTo(member) => listener == member,
            Self::NotTo(member) => listener != member,
            Self::Shut => false,
        }
    }
}

/// Floor control for one call: the controlling function (6.3) or, after a merge, a non-controlling
/// one (6.5). No method allocates or frees; memory comes through [`Floor::grow`].
#[derive(Debug)]
pub struct Floor {
    pub(super) settings: Settings,
    pub(super) general: General,
    pub(super) members: Vec<Member>,
    /// How many members are served from here; see [`Member::is_served`].
    pub(super) served: usize,
    /// In order of grant.
    pub(super) talkers: Vec<Talker>,
    /// By rank and then by arrival. In a non-controlling function, the passive queue.
    pub(super) queue: Vec<Waiting>,
    pub(super) origins: Origins,
    /// The last Message Sequence Number sent. It runs on through merges and splits.
    pub(super) sequence: u16,
    /// The first member's implicit request, until a second joins.
    pub(super) held_request: Option<MemberId>,
    /// How many more of that member's Floor Requests are taken for T101 repeats of it.
    pub(super) held_repeats: u8,
    /// In ambient listening, the one who talks.
    pub(super) listened_to: Option<MemberId>,
    pub(super) t4: Time,
    pub(super) t7: Time,
    pub(super) c7: u8,
    /// No member's T8 expires before this.
    pub(super) first_t8: Time,
    /// The secret that temporary identifiers are made with.
    pub(super) key: u64,
    pub(super) random: fastrand::Rng,
    /// Present while this is a non-controlling function.
    pub(super) relay: Option<Box<Relay>>,
}

impl Floor {
    /// `seed` should be random: temporary identifiers and SSRCs come from it.
    pub fn new(settings: Settings, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        Self {
            settings,
            general: General::StartStop,
            members: Vec::new(),
            served: 0,
            talkers: Vec::new(),
            queue: Vec::new(),
            origins: Origins::default(),
            sequence: 0,
            held_request: None,
            held_repeats: 0,
            listened_to: None,
            t4: Time::NEVER,
            t7: Time::NEVER,
            c7: 0,
            first_t8: Time::NEVER,
            key: random.u64(..),
            random,
            relay: None,
        }
    }

    pub(super) fn step<'a, S: Sink>(&'a mut self, now: Time, out: &'a mut S) -> Step<'a, S> {
        Step { floor: self, out, now, echo: None }
    }

    pub(super) fn member(&self, id: MemberId) -> &Member {
        &self.members[id.index()]
    }

    pub(super) fn member_mut(&mut self, id: MemberId) -> &mut Member {
        &mut self.members[id.index()]
    }

    pub(super) fn claims(&self) -> impl Iterator<Item = &Claim> {
        self.talkers.iter().map(|talker| &talker.claim).chain(self.queue.iter().map(|waiting| &waiting.claim))
    }

    /// Whether the machines run: the call has floor control, and has not ended.
    fn is_running(&self) -> bool {
        self.settings.floor_control && !self.has_ended()
    }

    pub fn has_ended(&self) -> bool {
        matches!(self.general, General::Releasing | General::Regrouped)
    }

    pub fn state(&self) -> CallState {
        match self.general {
            General::StartStop if self.settings.initialising => CallState::FloorInitialising,
            General::Initialising => CallState::FloorInitialising,
            General::StartStop | General::Idle => CallState::FloorIdle,
            General::Taken if self.revocations() > 0 => CallState::PendingFloorRevoke,
            General::Taken => CallState::FloorTaken,
            General::Releasing => CallState::Releasing,
            General::Regrouped => CallState::Regrouped,
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Every place, the empty ones too, by [`MemberId::index`].
    pub fn members(&self) -> &[Member] {
        &self.members
    }

    pub fn member_state(&self, id: MemberId) -> MemberState {
        self.members.get(id.index()).map_or(MemberState::StartStop, |member| member.state)
    }

    pub fn talkers(&self) -> &[Talker] {
        &self.talkers
    }

    pub fn queue(&self) -> &[Waiting] {
        &self.queue
    }

    /// How many clients behind links are on record.
    pub fn known_link_clients(&self) -> usize {
        self.origins.in_use()
    }

    /// When [`Floor::handle_timers`] is next due.
    #[inline]
    pub fn deadline(&self) -> Time {
        let resubmit = self.relay.as_ref().map_or(Time::NEVER, |relay| relay.resubmit_at);
        self.talkers
            .iter()
            .map(Talker::deadline)
            .fold(self.t4.min(self.t7).min(self.first_t8).min(resubmit), Time::min)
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
            return self.step(now, out).handle_from_above(message);
        }
        self.member_mut(from).header_ssrc = Some(message.ssrc);
        let admitted = match message.kind {
            Kind::Request if !self.has_ended() => self.admit_requester(from, message, now),
            _ => Some(self.find_party(from, message.track_info)),
        };
        let party = admitted.unwrap_or(from.into());
        let mut step = Step { floor: self, out, now, echo: message.track_info.map(|track| (party, track)) };
        match message.kind {
            Kind::Request if step.floor.general == General::Regrouped => {
                step.deny(party, DenyCause::GROUP_REGROUPED)
            }
            _ if step.floor.has_ended() => return false,
            _ if admitted.is_none() => step.deny(party, DenyCause::NO_RESOURCES),
            // 6.3.4.4.14, 6.3.4.4.15. One client behind a link cannot stop the media of the others.
            Kind::MediaFlowControl if !step.floor.member(from).is_link() => {
                step.acknowledge(party, message);
                step.floor.member_mut(from).media_stopped = message.media_flows == Some(false);
            }
            _ if step.floor.relay.is_some() => return step.handle_from_below(party, message),
            _ => return step.handle_from_participant(party, message),
        }
        true
    }

    /// The media gate, for an RTP packet that has a payload.
    #[inline]
    pub fn handle_voice(&mut self, from: MemberId, ssrc: u32, now: Time, out: &mut impl Sink) -> Gate {
        if !self.member_state(from).is_active() || self.has_ended() {
            return Gate::Shut;
        }
        if !self.settings.floor_control {
            return if self.member(from).settings.receive_only { Gate::Shut } else { Gate::Open };
        }
        self.note_ssrc(from, ssrc);
        let mut step = self.step(now, out);
        if step.floor.relay.is_some() { step.relay_voice(from, ssrc) } else { step.gate_voice(from, ssrc) }
    }

    /// Notes the SSRC of any RTP from a member, so that its next grant can name it.
    #[inline]
    pub fn note_ssrc(&mut self, from: MemberId, ssrc: u32) {
        if let Some(member) = self.members.get_mut(from.index()) {
            member.last_ssrc = Some(ssrc);
        }
    }

    /// Whether voice with this SSRC would pass now. Nothing is changed.
    pub fn is_heard(&self, from: MemberId, ssrc: u32) -> bool {
        let state = self.member_state(from);
        if !state.is_active() || self.has_ended() {
            return false;
        }
        match &self.member(from).settings {
            settings if !self.settings.floor_control => !settings.receive_only,
            MemberSettings { role: Role::Upstream, .. } => !self.has_unconfirmed_talker(),
            _ => {
                state.may_send()
                    && self.talker_sending(from, ssrc).is_some_and(|index| !self.talkers[index].released)
            }
        }
    }

    pub fn handle_timers(&mut self, now: Time, out: &mut impl Sink) {
        let mut step = self.step(now, out);
        if step.floor.relay.is_some() { step.handle_relay_timers() } else { step.handle_controlling_timers() }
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
            _ if self.relay.is_some() => MemberState::HasNoPermission,
            _ => self.not_permitted(),
        };
        let Some(member) = place_within(&mut self.members, id.index()) else { return false };
        if member.state != MemberState::StartStop {
            return false;
        }
        std::mem::swap(&mut member.settings, settings);
        (member.state, member.salt) = (state, self.random.u16(..));
        self.served += usize::from(member.is_served());

        let is_upstream = member.settings.role == Role::Upstream;
        if let Some(relay) = self.relay.as_mut().filter(|_| is_upstream) {
            relay.upstream = Some(id);
        }
        if self.is_running() && joining != Joining::Restored {
            let implicit_request = joining == Joining::ImplicitRequest;
            let mut step = self.step(now, out);
            match step.floor.relay {
                Some(_) if is_upstream => step.link_up(),
                Some(_) => step.join_relay(id, implicit_request),
                None => step.join_controlling(id, implicit_request),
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
        self.review(now, out);
    }

    /// An implicit floor request in mid-call, with an upgrade to an emergency (6.3.5.3.9, 6.3.5.4.8).
    pub fn request_implicitly(&mut self, id: MemberId, now: Time, out: &mut impl Sink) {
        if self.is_running() && self.member_state(id).is_active() && self.member(id).is_served() {
            let mut step = self.step(now, out);
            if step.floor.relay.is_some() {
                step.join_relay(id, true)
            } else {
                step.handle_implicit_request(id)
            }
        }
    }

    pub fn configure(&mut self, settings: Settings, now: Time, out: &mut impl Sink) {
        let floor_control =
            if self.served == 0 { settings.floor_control } else { self.settings.floor_control };
        let former = std::mem::replace(&mut self.settings, Settings { floor_control, ..settings });
        if self.is_running() && self.relay.is_none() {
            self.step(now, out).follow_settings(&former);
        }
        self.review(now, out);
    }

    fn review(&mut self, now: Time, out: &mut impl Sink) {
        if self.is_running() {
            self.step(now, out).review_claims();
        }
    }

    /// Tells a member who has the floor, because it may have missed that: its address has just become known.
    pub fn greet(&mut self, id: MemberId, now: Time, out: &mut impl Sink) {
        if !self.is_running() || !self.member_state(id).is_active() || self.held_request == Some(id) {
            return;
        }
        let mut step = self.step(now, out);
        if step.floor.talker_at(id).is_none() {
            step.announce(Audience::Member(id));
        } else if step.floor.relay.is_none() {
            step.remind_talkers(|talker| talker.member() == id);
        }
    }

    /// An operator takes the floor from a member. Returns whether it had it.
    pub fn revoke(&mut self, id: MemberId, now: Time, out: &mut impl Sink) -> bool {
        let was_talking = self.talker_at(id).is_some();
        self.step(now, out).revoke_all(RevokeCause::OTHER, |_, talker| talker.member() == id);
        was_talking
    }

    /// Release step 1 of one member (6.3.5.8.2, 6.5.5.5.3).
    pub fn release_member(&mut self, id: MemberId, now: Time, out: &mut impl Sink) {
        if !self.member_state(id).is_active() {
            return;
        }
        self.served -= usize::from(self.member(id).is_served());
        self.member_mut(id).lose_permission(MemberState::Releasing);
        self.held_request.take_if(|held| *held == id);
        self.listened_to.take_if(|listened_to| *listened_to == id);
        if self.is_running() {
            let mut step = self.step(now, out);
            if step.floor.relay.is_some() { step.leave_relay(id) } else { step.leave_controlling(id) }
        }
        self.origins.forget_link(id);
    }

    /// Release step 2 of one member (6.3.5.9.2, 6.5.5.6.2). Its settings are the caller's to free.
    pub fn remove_member(&mut self, id: MemberId, now: Time, out: &mut impl Sink) -> MemberSettings {
        self.release_member(id, now, out);
        self.members.get_mut(id.index()).map(std::mem::take).unwrap_or_default().settings
    }

    /// Release step 1 of the call (6.3.4.6.2). Step 2 is to drop it.
    pub fn release(&mut self, now: Time, out: &mut impl Sink) {
        self.end(General::Releasing, MemberState::Releasing, now, out);
        self.served = 0;
    }

    /// The group has been regrouped (6.3.4.1, 6.3.5.1). Members stay only to be sent Floor Deny #8.
    pub fn regroup(&mut self, now: Time, out: &mut impl Sink) {
        if self.general != General::Releasing {
            self.end(General::Regrouped, MemberState::NotPermittedIdle, now, out);
        }
    }

    fn end(&mut self, general: General, members: MemberState, now: Time, out: &mut impl Sink) {
        self.step(now, out).withdraw_above(|_| true);
        self.general = general;
        self.talkers.clear();
        self.queue.clear();
        self.origins.0.clear();
        self.held_request = None;
        self.stop_timers();
        for member in self.members.iter_mut().filter(|member| member.state.is_active()) {
            member.lose_permission(if member.is_served() { members } else { MemberState::Releasing });
        }
        if let Some(relay) = &mut self.relay {
            relay.unlink();
        }
    }

    pub(super) fn stop_timers(&mut self) {
        (self.t4, self.t7, self.first_t8) = (Time::NEVER, Time::NEVER, Time::NEVER);
    }
}
