//! The floor state that outlives a restart.
//!
//! These types are part of the stored format: a change to one needs a new format version. Timers are
//! not kept; they start afresh.

use serde::{Deserialize, Serialize};

use super::audience::Audience;
use super::capacity::Capacity;
use super::claim::{Claim, Location, Rank, Revocation, SsrcBasis, Talker, Waiting};
use super::event::{MemberState, Sink};
use super::link_client::{Identity, References};
use super::settings::{MAX_TALKERS, MemberId};
use super::state::{Floor, General};
use super::time::Time;
use super::transition::Transition;
use super::upstream::TalkerAbove;
use crate::wire::floor::{DenyCause, Indicator, RevokeCause, TrackInfo};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SavedFloor {
    pub sequence: u16,
    key: u64,
    held_request: Option<u16>,
    listened_to: Option<u16>,
    /// T4 has yet to fire for this idle period.
    t4_running: bool,
    talkers: Vec<SavedTalker>,
    queue: Vec<SavedClaim>,
    indicator_above: u16,
    talkers_above: Vec<SavedTalkerAbove>,
    /// For [`Floor::restore`]: how long the Floor Idle may wait, if nobody has the floor or wants it.
    #[serde(skip)]
    pub idle_delay_ms: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct SavedClaim {
    member: u16,
    /// Tells the member from a later one in the same place.
    salt: u16,
    origin: Option<SavedLinkClient>,
    emergency: bool,
    priority: u8,
    queueing: bool,
    broadcast: bool,
    ssrc: u32,
    location: Location,
    unconfirmed: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct SavedLinkClient {
    references: References,
    queueing: bool,
    participant_type: Identity,
    user: Identity,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct SavedTalker {
    claim: SavedClaim,
    heard_ssrc: Option<u32>,
    overriding: bool,
    released: bool,
    revoke_cause: Option<u16>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct SavedTalkerAbove {
    user: Identity,
    ssrc: u32,
    overriding: bool,
    broadcast: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SavedMember {
    salt: u16,
    last_ssrc: Option<u32>,
    media_stopped: bool,
    t9_left_ms: u32,
}

impl SavedFloor {
    /// An empty one that [`Floor::save`] can fill without allocating. It may be used again and again.
    pub fn with_capacity(capacity: &Capacity) -> Self {
        Self {
            talkers: Vec::with_capacity(MAX_TALKERS.into()),
            queue: Vec::with_capacity(capacity.queue()),
            talkers_above: Vec::with_capacity(MAX_TALKERS.into()),
            ..Self::default()
        }
    }

    pub fn has_talker(&self) -> bool {
        !self.talkers.is_empty() || !self.talkers_above.is_empty()
    }
}

/// Replaces the contents of `table` with as many of `items` as it has room for.
pub fn refill<T>(table: &mut Vec<T>, items: impl Iterator<Item = T>) {
    table.clear();
    for item in items.take(table.capacity()) {
        table.push(item);
    }
}

impl Floor {
    pub fn save(&self, saved: &mut SavedFloor) {
        (saved.sequence, saved.key) = (self.sequence, self.key);
        saved.held_request = self.held_request.map(|id| id.0);
        saved.listened_to = self.listened_to.map(|id| id.0);
        saved.t4_running = self.t4 != Time::NEVER || self.general != General::Idle;
        let talkers = self.talkers.iter().map(|talker| SavedTalker {
            claim: SavedClaim { unconfirmed: talker.unconfirmed, ..self.saved_claim(&talker.claim) },
            // What listeners know. If its packets are rewritten, the next one shows that again.
            heard_ssrc: talker.heard_ssrc.and(Some(talker.ssrc)),
            overriding: talker.overriding,
            released: self.has_released(talker),
            revoke_cause: talker.revocation.map(|revocation| revocation.cause.0),
        });
        refill(&mut saved.talkers, talkers);
        refill(&mut saved.queue, self.queue.iter().map(|waiting| self.saved_claim(&waiting.claim)));
        saved.indicator_above = self.non_controlling.as_ref().map_or(0, |role| role.indicator.0);
        let above = self.talkers_above().iter().cloned();
        let above = above.map(|TalkerAbove { user, ssrc, overriding, broadcast, .. }| SavedTalkerAbove {
            user,
            ssrc,
            overriding,
            broadcast,
        });
        refill(&mut saved.talkers_above, above);
    }

    fn saved_claim(&self, claim: &Claim) -> SavedClaim {
        SavedClaim {
            member: claim.party.member.0,
            salt: self.member(claim.party.member).salt,
            origin: claim.party.client.map(|id| &self.link_clients[id]).map(|client| SavedLinkClient {
                references: client.references.clone(),
                queueing: client.queueing,
                participant_type: client.participant_type.clone(),
                user: client.user.clone(),
            }),
            emergency: claim.rank.emergency,
            priority: claim.rank.priority,
            queueing: claim.queueing,
            broadcast: claim.broadcast,
            ssrc: claim.ssrc,
            location: claim.location.clone(),
            unconfirmed: claim.unanswered.is_some(),
        }
    }

    /// `None` if nobody has this place.
    pub fn save_member(&self, id: MemberId, now: Time) -> Option<SavedMember> {
        let member = self.members.get(id.index()).filter(|member| member.state != MemberState::StartStop)?;
        Some(SavedMember {
            salt: member.salt,
            last_ssrc: member.last_ssrc,
            media_stopped: member.media_stopped,
            t9_left_ms: (member.t9 - now).as_millis().try_into().unwrap_or(u32::MAX),
        })
    }

    /// For a member that has joined with `Joining::Restored`; call it before [`Floor::restore`].
    pub fn restore_member(&mut self, id: MemberId, saved: &SavedMember, now: Time) {
        if self.member_state(id) != MemberState::StartStop {
            let member = self.member_mut(id);
            (member.salt, member.last_ssrc, member.media_stopped) =
                (saved.salt, saved.last_ssrc, saved.media_stopped);
            member.t9 = now.plus_ms(saved.t9_left_ms);
        }
    }

    /// Takes up a saved floor, and tells everyone who has it. The save may be a little older than the
    /// members and settings, so a claim that no longer fits them is dropped.
    pub fn restore(&mut self, saved: &SavedFloor, sequence_skip: u16, now: Time, out: &mut impl Sink) {
        self.sequence = saved.sequence.wrapping_add(sequence_skip);
        if saved.key != 0 {
            self.key = saved.key;
        }
        if self.has_ended()
            || !self.settings.floor_control
            || self.served == 0 && self.non_controlling.is_none()
        {
            return;
        }
        let present = |id: Option<u16>| id.map(MemberId).filter(|&id| self.member_state(id).is_active());
        (self.held_request, self.listened_to) = (present(saved.held_request), present(saved.listened_to));
        self.restore_claims(saved, now);
        // The save may have missed a grant, so anyone who turns out to be talking is to be revoked.
        self.members.iter_mut().for_each(|member| member.talked_last = member.is_served());
        let mut transition = self.transition(now, out);
        if transition.floor.is_non_controlling() {
            transition.restore_non_controlling(saved);
        } else {
            transition.restore_controlling(saved);
        }
        transition.deny_unrestored_requests(saved);
    }

    fn restore_claims(&mut self, saved: &SavedFloor, now: Time) {
        for talker in &saved.talkers {
            if self.talkers.len() < self.talkers.capacity()
                && let Some(claim) = self.restored_claim(&talker.claim, now)
            {
                let tag = self.tag_of(claim.party);
                self.talkers.push(Talker {
                    ssrc: talker.heard_ssrc.unwrap_or(claim.ssrc),
                    heard_ssrc: talker.heard_ssrc,
                    overriding: talker.overriding,
                    released: talker.released,
                    revocation: talker.revoke_cause.map(|cause| Revocation::untimed(RevokeCause(cause))),
                    ..Talker::new(claim, tag)
                });
            }
        }
        for claim in &saved.queue {
            if self.queue.len() < self.queue.capacity()
                && let Some(claim) = self.restored_claim(claim, now)
            {
                self.queue.push(Waiting::new(claim, true));
            }
        }
    }

    fn restored_claim(&mut self, saved: &SavedClaim, now: Time) -> Option<Claim> {
        let member = self.members.get(usize::from(saved.member))?;
        if !member.is_served() || member.salt != saved.salt {
            return None;
        }
        let track = saved.origin.as_ref().map(
            |SavedLinkClient { references, queueing, participant_type, .. }| TrackInfo {
                queueing: *queueing,
                participant_type,
                references,
            },
        );
        let party = self.admit_party(MemberId(saved.member), track, now)?;
        if let (Some(id), Some(client)) = (party.client, &saved.origin) {
            (self.link_clients[id].user, self.link_clients[id].emergency) =
                (client.user.clone(), saved.emergency);
        }
        Some(Claim {
            party,
            rank: Rank { emergency: saved.emergency, priority: saved.priority },
            queueing: saved.queueing,
            broadcast: saved.broadcast,
            ssrc: saved.ssrc,
            location: saved.location.clone(),
            ssrc_basis: SsrcBasis::Known,
            unanswered: None,
        })
    }
}

impl<S: Sink> Transition<'_, S> {
    fn restore_controlling(&mut self, saved: &SavedFloor) {
        let floor = &mut *self.floor;
        if floor.settings.initialising && floor.talkers.is_empty() {
            floor.general = General::Initialising;
        } else if floor.claims().next().is_none() {
            // One Floor Idle and no T7: a large gateway restores all of its calls at once.
            floor.general = General::Idle;
            floor.t4 = if saved.t4_running { self.now.timer(floor.settings.timers.t4) } else { Time::NEVER };
            if saved.idle_delay_ms > 0 && floor.held_request.is_none() {
                floor.send_one_idle_at(self.now.plus_ms(saved.idle_delay_ms));
            } else {
                self.send_idle(Audience::All, false);
            }
            if self.floor.served > 1
                && let Some(id) = self.floor.held_request.take()
            {
                self.serve_held_request(id);
            }
        } else {
            self.take_control();
            self.remind_talkers(|_| true);
        }
        self.recheck_claims();
    }

    fn restore_non_controlling(&mut self, saved: &SavedFloor) {
        let floor = &mut *self.floor;
        let Some(role) = &mut floor.non_controlling else { return };
        role.indicator = Indicator(saved.indicator_above);
        let above = saved.talkers_above.iter().take(MAX_TALKERS.into()).cloned();
        role.talkers_above = above
            .map(|SavedTalkerAbove { user, ssrc, overriding, broadcast }| TalkerAbove {
                user,
                overriding,
                broadcast,
                ..TalkerAbove::new(ssrc)
            })
            .collect();
        floor.held_request = None;
        self.resume_non_controlling();
    }

    /// The queue may have had more room than the present settings give it.
    fn deny_unrestored_requests(&mut self, saved: &SavedFloor) {
        for claim in saved.queue.iter().skip(self.floor.queue.capacity()) {
            if let Some(Claim { party, .. }) = self.floor.restored_claim(claim, self.now)
                && self.floor.place_of(party).is_none()
            {
                self.end_request(party, DenyCause::QUEUE_FULL);
            }
        }
    }
}
