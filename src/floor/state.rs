//! Everything that the floor control server of one call holds, and the questions that can be asked of it.

use std::cell::Cell;

use super::claim::{Claim, Party, Talker, Waiting};
use super::event::{CallState, MemberState};
use super::link_client::LinkClients;
use super::member::Member;
use super::settings::{MemberId, Settings};
use super::time::Time;
use super::upstream::{NonControlling, TalkerAbove};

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

/// Floor control for one call: the controlling function (6.3) or, after a merge, a non-controlling
/// one (6.5). No method allocates or frees; memory comes through [`Floor::grow`].
#[derive(Debug)]
pub struct Floor {
    pub(super) settings: Settings,
    pub(super) general: General,
    pub(super) members: Vec<Member>,
    /// How many members are served from here (see [`Member::is_served`]), and how many of them are links.
    pub(super) served: u16,
    pub(super) links: u16,
    /// In order of grant.
    pub(super) talkers: Vec<Talker>,
    /// By rank and then by arrival. In a non-controlling function, the passive queue.
    pub(super) queue: Vec<Waiting>,
    pub(super) link_clients: LinkClients,
    /// The last Message Sequence Number sent. It runs on through merges and splits.
    pub(super) sequence: u16,
    /// How many messages have gone down tagged links since `sequence` last moved.
    pub(super) tagged_messages: Cell<u16>,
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
    /// When a correction of a talker's SSRC that had to wait is sent, and when the pace of corrections
    /// will have caught up with those sent so far.
    pub(super) correction_at: Time,
    pub(super) corrections_paid_at: Time,
    /// The secret that temporary identifiers are made with.
    pub(super) key: u64,
    pub(super) random: fastrand::Rng,
    /// Present while this is a non-controlling function.
    pub(super) non_controlling: Option<Box<NonControlling>>,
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
            links: 0,
            talkers: Vec::new(),
            queue: Vec::new(),
            link_clients: LinkClients::default(),
            sequence: 0,
            tagged_messages: Cell::new(0),
            held_request: None,
            held_repeats: 0,
            listened_to: None,
            t4: Time::NEVER,
            t7: Time::NEVER,
            c7: 0,
            first_t8: Time::NEVER,
            correction_at: Time::NEVER,
            corrections_paid_at: Time::ZERO,
            key: random.u64(..),
            random,
            non_controlling: None,
        }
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

    pub(super) fn talker_of(&self, party: Party) -> Option<usize> {
        self.talkers.iter().position(|talker| talker.claim.party == party)
    }

    /// The first talker who is this member or is behind it.
    #[inline]
    pub(super) fn talker_at(&self, member: MemberId) -> Option<usize> {
        self.talkers.iter().position(|talker| talker.member() == member)
    }

    /// Whether the machines run: the call has floor control, and has not ended.
    pub(super) fn is_running(&self) -> bool {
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

    #[inline]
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
        self.link_clients.in_use()
    }

    /// When [`Floor::handle_timers`] is next due.
    #[inline]
    pub fn deadline(&self) -> Time {
        let resubmit = self.non_controlling.as_ref().map_or(Time::NEVER, |role| role.resubmit_at);
        let of_call = self.t4.min(self.t7).min(self.first_t8).min(self.correction_at).min(resubmit);
        self.talkers.iter().map(Talker::deadline).fold(of_call, Time::min)
    }

    /// The member whose implicit request waits for a second member to join.
    pub fn held_request(&self) -> Option<MemberId> {
        self.held_request
    }

    /// Whether listeners have yet to be told of a talker's new SSRC.
    pub fn owes_correction(&self) -> bool {
        self.correction_at != Time::NEVER
    }

    pub fn is_non_controlling(&self) -> bool {
        self.non_controlling.is_some()
    }

    /// Whether someone talks on a non-controlling function's own authority; see [`Talker::unconfirmed`].
    pub fn has_unconfirmed_talker(&self) -> bool {
        self.talkers.iter().any(|talker| talker.unconfirmed)
    }

    /// The member that is the controlling function above, while there is a link to it.
    #[inline]
    pub fn upstream(&self) -> Option<MemberId> {
        self.non_controlling.as_ref()?.upstream
    }

    pub(super) fn talkers_above(&self) -> &[TalkerAbove] {
        self.non_controlling.as_ref().map_or(&[], |role| &role.talkers_above)
    }

    pub(super) fn has_tagged_upstream(&self) -> bool {
        self.upstream().is_some_and(|upstream| self.member(upstream).settings.tagged)
    }

    /// The party's MCPTT ID, whether or not it asked for privacy. Empty if it is not known.
    pub(super) fn user_of(&self, party: Party) -> &[u8] {
        match party.client {
            Some(client) => &self.link_clients[client].user,
            None => &self.member(party.member).settings.user,
        }
    }

    /// The MCPTT ID that others may be told.
    pub(super) fn public_user_of(&self, party: Party) -> Option<&[u8]> {
        Some(self.user_of(party))
            .filter(|user| !user.is_empty() && !self.member(party.member).settings.privacy)
    }
}
