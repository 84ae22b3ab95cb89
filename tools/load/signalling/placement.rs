//! Places a run's calls on the gateways, and deletes them afterwards.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use floorgate::cli::client::{ClientError, call_path};
use serde_json::{Map, Value, json};

use super::gateway::Gateway;
use super::sdp;
use super::sockets::{bind_pairs, clients_per_socket};
use crate::args::Args;
use crate::clock::SECOND;
use crate::engine::{Leg, PlacedCall, Plan, SocketPair, ThreadLoad};
use crate::error::{Result, warn};
use crate::scenario::{PRE_EMPTIVE_PRIORITY, Scenario, side_of};

const API_THREADS: usize = 4;

/// The run's calls on the gateways. Dropping it deletes them.
pub struct Placement<'a> {
    pub gateways: &'a [Gateway],
    args: &'a Args,
    pub plan: Plan,
    /// Calls below this index may exist.
    attempted: AtomicUsize,
}

impl<'a> Placement<'a> {
    pub fn new(gateways: &'a [Gateway], args: &'a Args, plan: Plan) -> Self {
        Self { gateways, args, plan, attempted: AtomicUsize::new(0) }
    }

    /// The id of a call, or of one side of a regrouped one.
    pub fn call_id(&self, index: usize, side: usize) -> String {
        let suffix = if self.gateways.len() > 1 { ["-north", "-south"][side] } else { "" };
        format!("load-{:08x}-{index}{suffix}", self.plan.run_id)
    }

    /// Places the calls, and divides them among `threads`. It calls `count_call` for each.
    pub fn place(
        &self,
        threads: usize,
        local: IpAddr,
        stop: &AtomicBool,
        count_call: impl Fn() + Sync,
    ) -> Result<Vec<ThreadLoad>> {
        let (load, members) = (&self.args.load, usize::from(self.args.load.participants));
        let calls = load.all_calls() as usize;
        let per_socket = clients_per_socket(self.args);
        let mut loads = Vec::new();
        for thread in 0..threads {
            let clients = (thread..calls).step_by(threads).len() * members;
            loads.push(ThreadLoad {
                socket_pairs: bind_pairs(local, clients.div_ceil(per_socket))?,
                calls: Vec::new(),
            });
        }
        let placed = in_parallel(calls, &self.attempted, |index| {
            if stop.load(Relaxed) {
                return Err("interrupted while placing calls".into());
            }
            let pair_of = |member| (index / threads * members + member) / per_socket;
            count_call();
            self.place_call(index, &loads[index % threads].socket_pairs, pair_of)
        })?;
        for call in placed {
            loads[call.index as usize % threads].calls.push(call);
        }
        Ok(loads)
    }

    fn place_call(
        &self,
        index: usize,
        socket_pairs: &[SocketPair],
        pair_of: impl Fn(usize) -> usize,
    ) -> Result<PlacedCall> {
        let (load, sides) = (&self.args.load, self.gateways.len());
        let (scenario, idle) = (load.scenario.of_call(index), index >= load.calls as usize);
        let members = 0..usize::from(load.participants);
        let side = |member| if sides > 1 { side_of(member) } else { 0 };

        let mut bodies = vec![Map::new(); sides];
        for member in members.clone() {
            let offer = sdp::offer(&socket_pairs[pair_of(member)], scenario.queues(member))?;
            let user = format!("sip:unit-{index}-{member}@load.invalid");
            let participant = json!({"user": user, "offer": offer, "max_priority": PRE_EMPTIVE_PRIORITY});
            bodies[side(member)].insert(member.to_string(), participant);
        }
        let mut replies = Vec::new();
        for (side, participants) in bodies.into_iter().enumerate() {
            let mut body = self.call_settings(scenario);
            body["participants"] = participants.into();
            replies.push(self.gateways[side].api.put(&call_path(&self.call_id(index, side)), &body)?);
        }
        let leg = |member: usize| {
            let answer = replies[side(member)]["participants"][member.to_string()]["answer"].as_str();
            let (audio, floor) =
                answer.and_then(sdp::addresses).ok_or("the gateway's reply has no usable SDP answer")?;
            Ok(Leg { pair: pair_of(member), floor, audio })
        };
        let (legs, merge_times) =
            (members.map(leg).collect::<Result<_>>()?, (sides > 1 && !idle).then(Arc::default));
        Ok(PlacedCall { index: index as u32, scenario, idle, legs, merge_times })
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
    fn delete(&self, gateway: &Gateway, id: &str) -> Result<()> {
        let mut attempts = 0;
        loop {
            match gateway.api.delete(&call_path(id)) {
                Err(ClientError::Refused { status: 400..500, .. }) | Ok(_) => return Ok(()),
                Err(error) if attempts == 3 || gateway.is_own() => return Err(error.into()),
                Err(_) => std::thread::sleep(Duration::from_millis(250 << attempts)),
            }
            attempts += 1;
        }
    }
}

impl Drop for Placement<'_> {
    fn drop(&mut self) {
        let calls = self.attempted.load(Relaxed).min(self.args.load.all_calls() as usize);
        for (side, gateway) in self.gateways.iter().enumerate() {
            let delete = |index| self.delete(gateway, &self.call_id(index, side));
            if let Err(error) = in_parallel(calls, &AtomicUsize::new(0), delete) {
                warn(&format!("calls named load-{:08x}-* may remain: {error}", self.plan.run_id));
            }
        }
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
