//! Ending things: the two release steps (TS 24.380 6.3.3), revoke, split and regrouping.

use std::time::Instant;

use crate::floor::MemberId;
use crate::registry::call::Target;
use crate::registry::error::Error;
use crate::registry::events::{Event, EventKind, unix_us};
use crate::registry::id::Id;
use crate::registry::record::Stage;
use crate::registry::subject::Subject;
use crate::registry::tables::{Place, Registry, call_in};
use crate::registry::worker_proxy::{PendingReply, Work, after_all, done};
use crate::worker::{Change, Command};

impl Registry {
    pub fn release_call(&mut self, id: &str) -> Result<PendingReply<()>, Error> {
        let (place, mut work) = (self.place_of(id)?, Work::default());
        self.stop(place, Stage::Releasing, EventKind::Released, &mut work);
        Ok(self.workers[place.worker].send(work))
    }

    pub fn delete_call(&mut self, id: &str) -> Result<PendingReply<()>, Error> {
        Ok(self.find(id)?.map_or_else(|| done(()), |place| self.remove_call(place, EventKind::Released)))
    }

    /// Both release steps. `kind` is the event that tells signalling.
    pub(super) fn remove_call(&mut self, place: Place, kind: EventKind) -> PendingReply<()> {
        let mut work = Work::default();
        self.stop(place, Stage::Releasing, kind, &mut work);
        self.unlist_call(place, &mut work);
        self.workers[place.worker].send(work)
    }

    /// Removes a call without a word to anyone.
    pub(super) fn unlist_call(&mut self, place: Place, work: &mut Work) {
        work.change(place.slot, Change::Delete(None));
        work.after_reply.vacated_slot = Some(place.slot);

        let members: Vec<MemberId> = self.call(place).member_ids().collect();
        members.into_iter().for_each(|member| self.free_ports(place, member));
        let call = call_in(&mut self.workers, place);
        self.journal.mark_deleted(Subject::call(&call.record.id), call.record.serial, call.member_ids_used());
        self.bearers.forget(&call.record);
        for loan in call.record.bearers().iter().filter_map(|bearer| bearer.loan) {
            self.ports.return_from_link(place.worker, loan.ports, true);
        }
        let (id, size) = (call.record.id.clone(), call.size());
        tracing::debug!(call = ?&*id, "deleted a call");
        self.places.remove(&id);
        self.talking.remove(&id);
        if let Some(group) = call.record.group.clone() {
            self.groups.remove(&(group, id));
        }
        self.workers[place.worker].count_out(size);
    }

    /// Ends a call's floor control and media.
    fn stop(&mut self, place: Place, stage: Stage, kind: EventKind, work: &mut Work) {
        for bearer in self.call(place).record.bearers().to_vec() {
            self.end_conversation(place, &bearer, false, work);
        }
        let record = &mut call_in(&mut self.workers, place).record;
        if std::mem::replace(&mut record.stage, stage) != stage || kind == EventKind::Reclaimed {
            work.after_reply.events.push(Event::now(kind, Some(&record.id), None));
        }
        self.talking.remove(&record.id);
        self.journal.mark_changed(Subject::call(&record.id), None);
        work.change(place.slot, if stage == Stage::Regrouped { Change::Regrouped } else { Change::Release });
    }

    fn participant(&self, call: &str, id: &str) -> Result<(Place, MemberId), Error> {
        let place = self.place_of(call)?;
        let member = self.call(place).find(Target::Participant(id));
        Ok((place, member.ok_or_else(|| Error::missing("participant", id))?))
    }

    pub fn release_participant(&mut self, call: &str, id: &str) -> Result<PendingReply<()>, Error> {
        let ((place, member), mut work) = (self.participant(call, id)?, Work::default());
        if self.mark_released(place, member, &mut work) {
            work.change(place.slot, Change::ReleaseMember(member));
        }
        Ok(self.workers[place.worker].send(work))
    }

    /// Returns whether the worker has this leg.
    fn mark_released(&mut self, place: Place, member: MemberId, work: &mut Work) -> bool {
        self.mark_changed(place, Some(member));
        let call = self.call_mut(place);
        let Some(mut leg) = call.member(member) else { return false };
        if !std::mem::replace(&mut leg.released, true) {
            call.set(member, &leg);
            if call.participant_id(member).is_some() {
                let event = Event::now(EventKind::Released, Some(&call.record.id), Some(&leg));
                work.after_reply.events.push(event);
            }
        }
        leg.terms.is_some()
    }

    pub fn delete_participant(&mut self, call: &str, id: &str) -> Result<PendingReply<()>, Error> {
        let found =
            self.find(call)?.and_then(|place| Some((place, self.call(place).find(Target::Participant(id))?)));
        let Some((place, member)) = found else { return Ok(done(())) };
        let (size_before, mut work) = (self.call(place).size(), Work::default());
        self.remove_leg(place, member, &mut work);
        self.recount(place, size_before);
        Ok(self.workers[place.worker].send(work))
    }

    /// Follow it with `recount`.
    pub(super) fn remove_leg(&mut self, place: Place, member: MemberId, work: &mut Work) {
        if self.mark_released(place, member, work) {
            work.change(place.slot, Change::remove_member(member));
        }
        work.after_reply.vacated_members.push((place.slot, member));
        self.free_ports(place, member);
        self.call_mut(place).unlist(member);
    }

    fn free_ports(&mut self, place: Place, member: MemberId) {
        let call = call_in(&mut self.workers, place);
        let Some(leg) = call.member(member) else { return };
        if leg.is_link() {
            self.links.remove(leg.ports);
            self.ports.return_from_link(place.worker, leg.ports, true);
        } else {
            self.pairings.give_up(&leg.claim());
            self.pairings.commit(call.record.serial, Instant::now());
        }
    }

    /// The reply says whether the participant was talking.
    pub fn revoke(&mut self, call: &str, id: &str) -> Result<PendingReply<bool>, Error> {
        let ((place, member), mut work) = (self.participant(call, id)?, Work::default());
        if self.call(place).member(member).is_some_and(|leg| leg.terms.is_some()) {
            work.change(place.slot, Change::Revoke { member, was_talking: false });
            self.mark_changed(place, None);
        }
        Ok(self.workers[place.worker].submit(work, |_, commands| {
            matches!(commands.last(), Some(Command::Change(_, Change::Revoke { was_talking: true, .. })))
        }))
    }

    pub fn delete_upstream(&mut self, call: &str) -> Result<PendingReply<()>, Error> {
        Ok(self.find(call)?.map_or_else(|| done(()), |place| self.split(place, Work::default())))
    }

    pub(super) fn split(&mut self, place: Place, mut work: Work) -> PendingReply<()> {
        let call = self.call_mut(place);
        if let Some(upstream) = call.find(Target::Upstream) {
            call.record.upstream_settings = Default::default();
            let size = call.size();
            work.change(place.slot, Change::Split { role: None });
            self.remove_leg(place, upstream, &mut work);
            self.recount(place, size);
        }
        self.workers[place.worker].send(work)
    }

    /// The reply names the group's calls.
    pub fn regroup(&mut self, group: &str) -> Result<PendingReply<Vec<Id>>, Error> {
        let calls = self
            .calls_of(group, "")
            .filter(|&id| self.call(self.places[id]).record.stage != Stage::Releasing);
        let calls: Vec<Id> = calls.cloned().collect();
        let places = calls.iter().map(|id| self.place_of(id)).collect::<Result<Vec<_>, _>>()?;

        let mut replies = Vec::new();
        for place in places {
            if self.call(place).record.stage == Stage::Running {
                self.start_grace(place);
            }
            let mut work = Work::default();
            self.stop(place, Stage::Regrouped, EventKind::Regrouped, &mut work);
            replies.push(self.workers[place.worker].send(work));
        }
        Ok(after_all(replies, calls))
    }

    /// Frees ports that have rested, and ends merges and regrouped calls that have waited too long.
    pub fn expire(&mut self, now: Instant) {
        self.pairings.forget_rested(now);
        // Word of their end has found the event ring full.
        self.bursts.interrupt_forsaken(unix_us(), |call| self.places.contains_key(call));
        while !self.is_frozen
            && let Some((deadline, id)) = self.deadlines.pop_front_if(|(deadline, _)| *deadline <= now)
        {
            let Some(&place) = self.places.get(&id) else { continue };
            let call = self.call(place);
            let upstream = call.find(Target::Upstream).and_then(|member| call.member(member));
            match call.record.stage {
                _ if call.deadline != Some(deadline) => {}
                Stage::Regrouped => drop(self.remove_call(place, EventKind::Reclaimed)),
                Stage::Running if upstream.is_some_and(|upstream| upstream.terms.is_none()) => {
                    let mut work = Work::default();
                    work.after_reply.events.push(Event::now(EventKind::MergeExpired, Some(&id), None));
                    drop(self.split(place, work));
                }
                Stage::Running | Stage::Releasing => {}
            }
        }
    }
}
