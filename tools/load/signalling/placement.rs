//! Places a run's calls on the gateways, and deletes them afterwards.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::Sender;
use std::time::Duration;

use floorgate::cli::client::{ClientError, call_path, participant_path};
use serde_json::{Map, Value, json};

use super::gateway::Gateway;
use super::participant::Participant;
use super::sockets::Seating;
use crate::args::Args;
use crate::clock::SECOND;
use crate::engine::{ChurnPlan, Leg, Order, PlacedCall, Plan, SocketPair, ThreadLoad};
use crate::error::{Result, warn};
use crate::scenario::{Scenario, side_of};

const API_THREADS: usize = 4;

/// The run's calls on the gateways. Dropping it deletes them.
pub struct Placement<'a> {
    pub gateways: &'a [Gateway],
    args: &'a Args,
    pub plan: Plan,
    seating: Seating,
    /// Calls below this index may exist.
    attempted: AtomicUsize,
}

impl<'a> Placement<'a> {
    pub fn new(gateways: &'a [Gateway], args: &'a Args, plan: Plan, seating: Seating) -> Self {
        Self { gateways, args, plan, seating, attempted: AtomicUsize::new(0) }
    }

    /// The id of a call, or of one side of a regrouped one.
    pub fn call_id(&self, index: usize, side: usize) -> String {
        let suffix = if self.gateways.len() > 1 { ["-north", "-south"][side] } else { "" };
        format!("load-{:08x}-{index}{suffix}", self.plan.run_id)
    }

    /// Places the calls, and divides them among the threads that have `sockets`. It calls `count_call` for each.
    pub fn place(
        &self,
        sockets: Vec<Vec<SocketPair>>,
        stop: &AtomicBool,
        count_call: impl Fn() + Sync,
    ) -> Result<Vec<ThreadLoad>> {
        let (load, threads) = (&self.args.load, sockets.len());
        let mut loads: Vec<_> =
            sockets.into_iter().map(|socket_pairs| ThreadLoad { socket_pairs, calls: Vec::new() }).collect();
        let placed = in_parallel(load.all_calls() as usize, &self.attempted, |index| {
            if stop.load(Relaxed) {
                return Err("interrupted while placing calls".into());
            }
            count_call();
            let (scenario, idle) = (load.scenario.of_call(index), index >= load.calls as usize);
            let (emergency, sides) = (!idle && self.args.clients.has_emergency(index), self.gateways.len());
            let legs = self.put_call(index, scenario, emergency, sides)?;
            let merge_times = (sides > 1 && !idle).then(Arc::default);
            Ok(PlacedCall { index: index as u32, scenario, idle, emergency, legs, merge_times })
        })?;
        for call in placed {
            loads[call.index as usize % threads].calls.push(call);
        }
        Ok(loads)
    }

    fn put_call(&self, index: usize, scenario: Scenario, emergency: bool, sides: usize) -> Result<Vec<Leg>> {
        let members = usize::from(self.args.load.participants);
        let side = |member| if sides > 1 { side_of(member) } else { 0 };
        let (mut participants, mut bodies) = (Vec::new(), vec![Map::new(); sides]);
        for member in 0..members {
            let is_in_emergency = emergency && member == members - 1;
            let mut participant = self.participant(index, member, is_in_emergency || scenario.queues(member));
            if is_in_emergency {
                participant.body["emergency"] = true.into();
            }
            bodies[side(member)].insert(member.to_string(), participant.body.take());
            participants.push(participant);
        }
        let mut replies = Vec::new();
        for (side, participants) in bodies.into_iter().enumerate() {
            let mut body = self.call_settings(scenario);
            body["participants"] = participants.into();
            replies.push(self.put(side, &call_path(&self.call_id(index, side)), &body)?);
        }
        let reply = |member: usize| &replies[side(member)]["participants"][member.to_string()];
        participants.iter().enumerate().map(|(member, participant)| participant.leg(reply(member))).collect()
    }

    fn participant(&self, call: usize, member: usize, queueing: bool) -> Participant {
        let user = format!("sip:unit-{call}-{member}@load.invalid");
        Participant::new(user, self.seating.seat(call, member), queueing, &self.args.clients)
    }

    fn put(&self, side: usize, path: &str, body: &Value) -> Result<Value> {
        self.gateways[side].api.put(path, body).map_err(|error| match error {
            ClientError::Refused { status, detail } if self.plan.nat && detail.contains("pool_size") => {
                let detail =
                    format!("{detail}, or with --nat give more addresses by repeating --local-address");
                ClientError::Refused { status, detail }.into()
            }
            error => error.into(),
        })
    }

    pub fn has_churn(&self) -> bool {
        self.args.clients.churn.is_some()
    }

    pub fn churn_plan(&self, thread: usize, threads: usize, orders: &Sender<Order>) -> Option<ChurnPlan> {
        let (load, every) = (&self.args.load, (SECOND as f64 / self.args.clients.churn?).round() as u64);
        let (first_call, members) = (load.all_calls(), load.participants.into());
        Some(ChurnPlan { every, first_call, thread, threads, members, orders: orders.clone() })
    }

    /// Short calls are all on the first gateway.
    pub fn set_up_short_call(&self, index: usize) -> Result<Vec<Leg>> {
        self.put_call(index, Scenario::Continuous, false, 1)
    }

    pub fn join_short_call(&self, index: usize) -> Result<Leg> {
        let member = usize::from(self.args.load.participants);
        let participant = self.participant(index, member, true);
        let path = participant_path(&self.call_id(index, 0), &member.to_string());
        participant.leg(&self.put(0, &path, &participant.body)?)
    }

    fn call_settings(&self, scenario: Scenario) -> Value {
        // Repeats of Floor Idle would pile up unread while a large load is being placed.
        let mut timers = json!({"t4": 0, "t7": 0});
        if scenario == Scenario::Continuous || self.plan.speech.longest_burst() > 25 * SECOND {
            (timers["t2"], timers["t12"]) = (0.into(), 0.into());
        }
        // Should this program be killed, the gateway clears up after it.
        let reclaim_after_s = self.plan.duration / SECOND + 3600;
        json!({"type": "chat", "floor": scenario.floor_settings(), "timers_ms": timers, "reclaim_after_s": reclaim_after_s})
    }

    /// A gateway that is restarting gets a few seconds to come back.
    pub fn delete(&self, side: usize, index: usize) -> Result<()> {
        let (gateway, path) = (&self.gateways[side], call_path(&self.call_id(index, side)));
        let mut attempts = 0;
        loop {
            match gateway.api.delete(&path) {
                Err(ClientError::Refused { status: 400..500, .. }) | Ok(_) => return Ok(()),
                Err(error) if attempts == 3 || gateway.is_own() => return Err(error.into()),
                Err(_) => std::thread::sleep(Duration::from_millis(250 << attempts)),
            }
            attempts += 1;
        }
    }

    /// Deletes `count` calls, the index of each given by `index_of`.
    pub fn delete_all(&self, side: usize, count: usize, index_of: impl Fn(usize) -> usize + Sync) {
        if let Err(error) = in_parallel(count, &AtomicUsize::new(0), |at| self.delete(side, index_of(at))) {
            warn(&format!("calls named load-{:08x}-* may remain: {error}", self.plan.run_id));
        }
    }
}

impl Drop for Placement<'_> {
    fn drop(&mut self) {
        let calls = self.attempted.load(Relaxed).min(self.args.load.all_calls() as usize);
        (0..self.gateways.len()).for_each(|side| self.delete_all(side, calls, |index| index));
    }
}

/// Runs `work` for each index below `count`, until the first error. `next` hands the indexes out.
fn in_parallel<T: Send>(
    count: usize,
    next: &AtomicUsize,
    work: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let failed = AtomicBool::new(false);
    let worker = || {
        let indexes = std::iter::from_fn(|| (!failed.load(Relaxed)).then(|| next.fetch_add(1, Relaxed)));
        let results = indexes.take_while(|&index| index < count).map(&work);
        results.collect::<Result<Vec<T>>>().inspect_err(|_| failed.store(true, Relaxed))
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..API_THREADS).map(|_| scope.spawn(worker)).collect();
        let parts = threads.into_iter().map(|thread| thread.join().expect("an API thread panicked"));
        Ok(parts.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    })
}
