//! Creating and changing calls, participants and upstreams: placing, planning, and the reply.

use std::collections::BTreeMap;

use axum::http::StatusCode;

use super::commit::Committed;
use super::plan::{Plan, Planner, Step, Target};
use super::read::{inspect, report_in, summary};
use super::record::{CallRecord, Stage};
use super::shard::weight;
use super::{Call, Gateway, Place, Ticket};
use crate::control::id::Id;
use crate::control::json::{
    CallPatch, CallReply, MAX_CALL_SIZE, ParticipantPatch, Patch, RelayPatch, Sdp, UpstreamReply,
};
use crate::control::problem::Problem;

impl Gateway {
    /// The ticket also says whether the call is new.
    pub fn put_call(&mut self, id: &str, patch: &CallPatch) -> Result<Ticket<(bool, CallReply)>, Problem> {
        let place = self.find(id)?;
        let Committed { place: now, mut work, legs } = self.change(id, place, |planner| {
            planner.plan.record.patch(patch, planner.call.leg_count() > 0)?;
            plan_participants(planner, patch)
        })?;

        let mut summary = summary(self.call(now), now);
        work.change(now.slot, inspect(0));
        Ok(self.shards[now.worker].submit(work, move |shard, commands| {
            let report = report_in(commands);
            summary.add_floor(shard.call(now.slot), &report);
            let participants: BTreeMap<_, _> = legs.into_iter().map(|leg| leg.finish(&report)).collect();
            (place.is_none(), CallReply { summary, participants })
        }))
    }

    /// The ticket also says whether the participant is new.
    pub fn put_participant(
        &mut self,
        call: &str,
        id: &str,
        patch: &ParticipantPatch,
    ) -> Result<Ticket<(bool, Sdp)>, Problem> {
        let (place, target) = (self.place_of(call)?, Target::Participant(id));
        let is_new = self.call(place).find(target).is_none();
        let Committed { place, mut work, mut legs } =
            self.change(call, Some(place), |planner| planner.put(target, patch))?;

        let leg = legs.pop().expect("one leg was planned");
        if leg.depends_on_floor() {
            work.change(place.slot, inspect(0));
        }
        Ok(self.shards[place.worker]
            .submit(work, move |_, commands| (is_new, leg.finish(&report_in(commands)).1)))
    }

    pub fn put_upstream(
        &mut self,
        call: &str,
        leg: &ParticipantPatch,
        relay: &RelayPatch,
    ) -> Result<Ticket<UpstreamReply>, Problem> {
        let Committed { place, mut work, mut legs } =
            self.change(call, Some(self.place_of(call)?), |planner| {
                planner.plan.record.patch_relay(relay);
                planner.put(Target::Upstream, leg)
            })?;

        let leg = legs.pop().expect("one leg was planned");
        work.change(place.slot, inspect(0));
        Ok(self.shards[place.worker].submit(work, move |shard, commands| {
            let report = report_in(commands);
            let talker =
                report.talkers.iter().find_map(|&member| shard.call(place.slot)?.participant_id(member));
            UpstreamReply { talker: talker.cloned(), sdp: leg.finish(&report).1 }
        }))
    }

    /// Plans a request for the call at `place`, or for a new one, and commits it if all of it is good.
    fn change(
        &mut self,
        id: &str,
        place: Option<Place>,
        request: impl Fn(&mut Planner) -> Result<(), Problem>,
    ) -> Result<Committed, Problem> {
        let new_call = match place.map(|place| self.call(place).record.stage) {
            None => {
                self.check_open()?;
                Some(Box::new(Call::new(CallRecord::new(Id::checked("call id", id)?))))
            }
            Some(Stage::Running) => None,
            Some(Stage::Releasing) => {
                return Err(Problem::conflict("call", "it has been released: delete it first"));
            }
            Some(Stage::Regrouped) => {
                return Err(Problem::conflict("call", "its group was regrouped: delete it first"));
            }
        };

        let mut refusal = Problem::unavailable("the gateway is full: no worker has room for another call");
        for worker in self.candidates(place) {
            match self.plan_on(worker, place, new_call.as_deref(), &request) {
                Ok(plan) => return Ok(self.commit(worker, place, new_call, plan)),
                // Another worker has other ports, and other room.
                Err(problem) if problem.status == StatusCode::SERVICE_UNAVAILABLE => {
                    refusal = problem.until_soonest_of(&refusal);
                }
                Err(problem) => return Err(problem),
            }
        }
        Err(refusal)
    }

    /// The workers that a call may go to, the least loaded first. Until its first leg is given ports a
    /// call can still move, which keeps the workers even when calls are made first and filled later.
    fn candidates(&self, place: Option<Place>) -> Vec<usize> {
        let present = place.map(|place| place.worker);
        if let Some(place) = place.filter(|&place| self.call(place).places() > 0) {
            return vec![place.worker];
        }
        let slots = self.limits.for_each_of(self.shards.len()).calls;
        let usable = self.shards.iter().filter(|shard| {
            Some(shard.index) == present || shard.check().is_ok() && shard.slots_in_use() < slots
        });
        let mut workers: Vec<usize> = usable.map(|shard| shard.index).collect();
        workers.sort_by_key(|&worker| {
            let moves = Some(worker) != present;
            (self.shards[worker].weight + if moves { weight(0) } else { 0 }, moves)
        });
        workers
    }

    fn plan_on(
        &mut self,
        worker: usize,
        place: Option<Place>,
        new_call: Option<&Call>,
        request: &impl Fn(&mut Planner) -> Result<(), Problem>,
    ) -> Result<Plan, Problem> {
        let present = place.and_then(|place| self.shards[place.worker].call(place.slot));
        let call = present.or(new_call).expect("the call is in its slot, or new");
        let room = (self.limits.participants.saturating_sub(self.participant_count())).min(
            self.limits
                .for_each_of(self.shards.len())
                .participants
                .saturating_sub(self.shards[worker].participants),
        );
        let home = if call.places() == 0 { self.ports.next_home(worker) } else { call.home };
        let mut planner = Planner {
            ports: &mut self.ports,
            pairings: &mut self.pairings,
            policy: &self.policy,
            links: &self.links,
            call,
            worker,
            plan: Plan::new(call.record.clone(), home),
        };
        match request(&mut planner).and_then(|()| check_room(call, &planner.plan, room)) {
            Ok(()) => Ok(planner.plan),
            Err(problem) => {
                planner.abandon();
                Err(problem)
            }
        }
    }
}

fn plan_participants(planner: &mut Planner, patch: &CallPatch) -> Result<(), Problem> {
    let call = planner.call;
    match &patch.participants {
        Patch::Keep => {}
        Patch::Reset => {
            let everyone =
                call.legs().map(|(member, _)| member).filter(|&member| call.participant_id(member).is_some());
            planner.plan.steps.extend(everyone.map(Step::Remove));
        }
        Patch::Set(participants) => {
            for (id, patch) in &participants.0 {
                let target = Target::Participant(id);
                match patch {
                    Some(patch) => planner.put(target, patch).map_err(|problem| {
                        problem.within(format_args!("participants.{}", &id[..id.floor_char_boundary(255)]))
                    })?,
                    None => planner.plan.steps.extend(call.find(target).map(Step::Remove)),
                }
            }
        }
    }
    Ok(())
}

/// `room` is how many more participants the gateway and the worker can take.
fn check_room(call: &Call, plan: &Plan, room: usize) -> Result<(), Problem> {
    let departures = plan.steps.iter().filter(|step| matches!(step, Step::Remove(_))).count();
    let size = call.size() + plan.arrivals - departures;
    if size > 2 && !plan.record.settings.floor.floor_control {
        Err(Problem::conflict("floor_control", "a call without it has only two participants"))
    } else if size > MAX_CALL_SIZE || call.places() + plan.arrivals >= u16::MAX.into() {
        Err(Problem::unavailable(format!("the call is full: the limit is {MAX_CALL_SIZE} participants")))
    } else if plan.arrivals > room {
        Err(Problem::unavailable(format!(
            "the gateway is full: max_participants leaves room for {room} more"
        )))
    } else {
        Ok(())
    }
}
