//! Creating and changing calls, participants and upstreams: placing, planning, and the reply.

use super::commit::Committed;
use super::plan::{Plan, Planner, Side, Step};
use super::read::{inspect, report_in};
use crate::call::Subchannel;
use crate::registry::call::{Call, Target};
use crate::registry::error::{Error, ErrorKind};
use crate::registry::id::Id;
use crate::registry::record::{CallRecord, MAX_CALL_SIZE, Stage};
use crate::registry::reply::{CallSnapshot, CallUpdated, ParticipantUpdated, UpstreamUpdated};
use crate::registry::request::{CallUpdate, LegUpdate, Patch, UpstreamUpdate};
use crate::registry::tables::{Place, Registry};
use crate::registry::worker_proxy::{PendingReply, weight};

impl Registry {
    pub fn put_call(&mut self, id: &str, patch: &CallUpdate) -> Result<PendingReply<CallUpdated>, Error> {
        if matches!(patch.record, Patch::Set(true)) && self.bursts.keeper.is_none() {
            return Err(Error::invalid("record", "this gateway has no archive: start it with --archive"));
        }
        let place = self.find(id)?;
        let Committed { place: now, mut work, legs } = self.change(id, place, |planner| {
            planner.plan.record.patch(patch, planner.call.leg_count() > 0)?;
            planner
                .plan
                .record
                .patch_bearers(&patch.bearers, |id| planner.bearers.records.contains_key(id))?;
            plan_participants(planner, patch)
        })?;

        let mut call = CallSnapshot::of(self.call(now), now);
        work.change(now.slot, inspect(0));
        Ok(self.workers[now.worker].submit(work, move |proxy, commands| {
            let report = report_in(commands);
            call.add_report(proxy.call(now.slot), &report);
            let participants = legs.into_iter().map(|leg| leg.finish(&report)).collect();
            CallUpdated { is_new: place.is_none(), call, participants }
        }))
    }

    pub fn put_participant(
        &mut self,
        call: &str,
        id: &str,
        patch: &LegUpdate,
    ) -> Result<PendingReply<ParticipantUpdated>, Error> {
        let (place, target) = (self.place_of(call)?, Target::Participant(id));
        let is_new = self.call(place).find(target).is_none();
        let Committed { place, mut work, mut legs } =
            self.change(call, Some(place), |planner| planner.put(target, patch))?;

        let leg = legs.pop().expect("one leg was planned");
        if leg.depends_on_floor() {
            work.change(place.slot, inspect(0));
        }
        Ok(self.workers[place.worker].submit(work, move |_, commands| ParticipantUpdated {
            is_new,
            sdp: leg.finish(&report_in(commands)).1,
        }))
    }

    pub fn put_upstream(
        &mut self,
        call: &str,
        patch: &UpstreamUpdate,
    ) -> Result<PendingReply<UpstreamUpdated>, Error> {
        let Committed { place, mut work, mut legs } =
            self.change(call, Some(self.place_of(call)?), |planner| {
                planner.plan.record.patch_upstream(patch);
                planner.put(Target::Upstream, &patch.leg)
            })?;

        let leg = legs.pop().expect("one leg was planned");
        work.change(place.slot, inspect(0));
        Ok(self.workers[place.worker].submit(work, move |proxy, commands| {
            let report = report_in(commands);
            let talker =
                report.talkers.iter().find_map(|&member| proxy.call(place.slot)?.participant_id(member));
            UpstreamUpdated { talker: talker.map(Into::into), sdp: leg.finish(&report).1 }
        }))
    }

    /// Plans a request for the call at `place`, or for a new one, and commits it if all of it is good.
    fn change(
        &mut self,
        id: &str,
        place: Option<Place>,
        request: impl Fn(&mut Planner) -> Result<(), Error>,
    ) -> Result<Committed, Error> {
        let new_call = match place.map(|place| self.call(place).record.stage) {
            None => {
                self.check_open()?;
                Some(Box::new(Call::new(CallRecord::new(Id::checked("call id", id)?))))
            }
            Some(Stage::Running) => None,
            Some(Stage::Releasing) => {
                return Err(Error::conflict("call", "it has been released: delete it first"));
            }
            Some(Stage::Regrouped) => {
                return Err(Error::conflict("call", "its group was regrouped: delete it first"));
            }
        };

        let mut refusal = Error::unavailable("the gateway is full: no worker has room for another call");
        for worker in self.candidates(place) {
            match self.plan_on(worker, place, new_call.as_deref(), &request) {
                Ok(plan) => return Ok(self.commit(worker, place, new_call, plan)),
                // Another worker has other ports, and other room.
                Err(error) if error.kind == ErrorKind::Unavailable => {
                    refusal = error.until_soonest_of(&refusal);
                }
                Err(error) => return Err(error),
            }
        }
        Err(refusal)
    }

    /// The workers that a call may go to, the least loaded first. Until its first leg is given ports a
    /// call can still move, which keeps the workers even when calls are made first and filled later.
    fn candidates(&self, place: Option<Place>) -> Vec<usize> {
        let present = place.map(|place| place.worker);
        if let Some(place) = place.filter(|&place| self.call(place).member_ids_used() > 0) {
            return vec![place.worker];
        }
        let slots = self.limits.for_each_of(self.workers.len()).calls;
        let usable = self.workers.iter().filter(|proxy| {
            Some(proxy.index) == present || proxy.check().is_ok() && proxy.call_slots() < slots
        });
        let mut workers: Vec<usize> = usable.map(|proxy| proxy.index).collect();
        workers.sort_by_key(|&worker| {
            let moves = Some(worker) != present;
            (self.workers[worker].weight + if moves { weight(0) } else { 0 }, moves)
        });
        workers
    }

    fn plan_on(
        &mut self,
        worker: usize,
        place: Option<Place>,
        new_call: Option<&Call>,
        request: &impl Fn(&mut Planner) -> Result<(), Error>,
    ) -> Result<Plan, Error> {
        let present = place.and_then(|place| self.workers[place.worker].call(place.slot));
        let call = present.or(new_call).expect("the call is in its slot, or new");
        let free_places = self.free_places(worker);
        let first_set = if call.member_ids_used() == 0 {
            self.ports.first_set_for_call(worker)
        } else {
            call.first_set.into()
        };
        let mut planner = Planner {
            ports: &mut self.ports,
            pairings: &mut self.pairings,
            policy: &self.policy,
            links: &self.links,
            floor_streams: &self.floor_streams,
            bearers: &self.bearers,
            side: Side::Call,
            call,
            worker,
            plan: Plan::new(call.record.clone(), first_set),
        };
        match request(&mut planner).and_then(|()| check_limits(call, &planner.plan, free_places)) {
            Ok(()) => Ok(planner.plan),
            Err(error) => {
                planner.abandon();
                Err(error)
            }
        }
    }
}

fn plan_participants(planner: &mut Planner, patch: &CallUpdate) -> Result<(), Error> {
    let call = planner.call;
    match &patch.participants {
        Patch::Keep => {}
        Patch::Reset => {
            let everyone = call.member_ids().filter(|&member| call.participant_id(member).is_some());
            planner.plan.steps.extend(everyone.map(Step::Remove));
        }
        Patch::Set(participants) => {
            for (id, patch) in participants {
                let target = Target::Participant(id);
                match patch {
                    Some(patch) => planner.put(target, patch).map_err(|error| {
                        error.within(format_args!("participants.{}", &id[..id.floor_char_boundary(255)]))
                    })?,
                    None => planner.plan.steps.extend(call.find(target).map(Step::Remove)),
                }
            }
        }
    }
    Ok(())
}

/// `free_places` is how many more participants the gateway and the worker can take.
fn check_limits(call: &Call, plan: &Plan, free_places: usize) -> Result<(), Error> {
    let departures = plan.steps.iter().filter(|step| matches!(step, Step::Remove(_))).count();
    let size = call.size() + plan.arrivals - departures;
    if size > 2 && !plan.record.settings.floor.floor_control {
        Err(Error::conflict("floor_control", "a call without it has only two participants"))
    } else if size > MAX_CALL_SIZE
        || call.member_ids_used() + plan.arrivals >= Subchannel::FIRST_MEMBER_ID.index()
    {
        Err(Error::unavailable(format!("the call is full: the limit is {MAX_CALL_SIZE} participants")))
    } else if plan.arrivals > free_places {
        Err(Error::unavailable(format!(
            "the gateway is full: max_participants leaves room for {free_places} more"
        )))
    } else {
        Ok(())
    }
}
