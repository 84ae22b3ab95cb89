//! Places a run's calls on the gateways, and deletes them afterwards.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use floorgate::cli::client::{ClientError, call_path, participant_path};
use serde_json::{Map, Value, json};

use super::bearer::Bearers;
use super::gateway::Gateway;
use super::participant::Participant;
use super::sessions::Sessions;
use super::sockets::Seating;
use crate::args::Args;
use crate::clock::SECOND;
use crate::engine::{ChurnPlan, Leg, PlacedCall, Plan, SocketPair, ThreadLoad, user_uri};
use crate::error::{Result, warn};
use crate::scenario::{Scenario, side_of};

const API_THREADS: usize = 4;

/// The run's calls on the gateways. Dropping it deletes them.
pub struct Placement<'a> {
    pub gateways: &'a [Gateway],
    args: &'a Args,
    pub plan: Plan,
    seating: Seating,
    sessions: Option<Sessions<'a>>,
    bearers: Option<Bearers>,
    /// Calls, and crews of sessions, below this index may exist.
    attempted: AtomicUsize,
}

impl<'a> Placement<'a> {
    pub fn new(gateways: &'a [Gateway], args: &'a Args, plan: Plan, seating: Seating) -> Self {
        let sessions = plan.pre_established.then(|| Sessions::new(&gateways[0].api, plan, seating.threads()));
        let bearers = plan.multicast.then(|| Bearers::new(plan, &seating, args.load.calls as usize));
        Self { gateways, args, plan, seating, sessions, bearers, attempted: AtomicUsize::new(0) }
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
        let mut loads: Vec<_> = sockets
            .into_iter()
            .map(|socket_pairs| ThreadLoad { socket_pairs, ..ThreadLoad::default() })
            .collect();
        for ((thread, part), bearers) in loads.iter_mut().enumerate().zip(self.bearers.iter().cycle()) {
            let local = part.socket_pairs[0].audio.local_addr()?.ip();
            part.bearer = Some(bearers.activate(&self.gateways[0].api, thread, local)?);
        }
        let placed = in_parallel(self.crews(), &self.attempted, |index| {
            if stop.load(Relaxed) {
                return Err("interrupted while placing calls".into());
            }
            self.open_sessions(index)?;
            if index >= load.all_calls() as usize {
                return Ok(None);
            }
            count_call();
            let (scenario, idle) = (load.scenario.of_call(index), index >= load.calls as usize);
            let (emergency, sides) = (!idle && self.args.clients.has_emergency(index), self.gateways.len());
            let legs = match &self.sessions {
                Some(sessions) if idle => sessions.legs(index),
                _ => self.put_call(index, scenario, emergency, sides)?,
            };
            let merge_times = (sides > 1 && !idle).then(Arc::default);
            Ok(Some(PlacedCall { index: index as u32, scenario, idle, emergency, legs, merge_times }))
        })?;
        for call in placed.into_iter().flatten() {
            loads[call.index as usize % threads].calls.push(call);
        }
        Ok(loads)
    }

    /// One for each lasting call and, with sessions, those that the short calls take turns with.
    fn crews(&self) -> usize {
        let spare =
            if self.plan.pre_established { self.seating.short_calls * self.seating.threads() } else { 0 };
        self.args.load.all_calls() as usize + spare
    }

    fn open_sessions(&self, crew: usize) -> Result<()> {
        let Some(sessions) = &self.sessions else { return Ok(()) };
        let (load, is_spare) = (&self.args.load, crew >= self.args.load.all_calls() as usize);
        let members = usize::from(load.participants);
        let open = |member| {
            let is_in_emergency = self.args.clients.has_emergency(crew) && member == members - 1;
            let queueing = is_spare || is_in_emergency || load.scenario.of_call(crew).queues(member);
            let client = self.participant(crew, member, queueing);
            client.leg(&self.put(0, &sessions.path(crew, member), &client.body)?)
        };
        // A short call has a late joiner too.
        let legs = (0..members + usize::from(is_spare)).map(open).collect::<Result<_>>()?;
        sessions.add_crew(crew, legs, is_spare.then(|| self.seating.thread_of(crew)));
        Ok(())
    }

    fn put_call(&self, index: usize, scenario: Scenario, emergency: bool, sides: usize) -> Result<Vec<Leg>> {
        let members = usize::from(self.args.load.participants);
        let side = |member| if sides > 1 { side_of(member) } else { 0 };
        let (mut participants, mut bodies) = (Vec::new(), vec![Map::new(); sides]);
        for member in 0..members {
            let is_in_emergency = emergency && member == members - 1;
            let mut participant = self.member(index, member, is_in_emergency || scenario.queues(member))?;
            if is_in_emergency {
                participant.body["emergency"] = true.into();
            }
            bodies[side(member)].insert(member.to_string(), participant.body.take());
            participants.push(participant);
        }
        let mut replies = Vec::new();
        for (side, participants) in bodies.into_iter().enumerate() {
            let mut body = self.call_settings(index, scenario);
            body["participants"] = participants.into();
            replies.push(self.put(side, &call_path(&self.call_id(index, side)), &body)?);
        }
        let reply = |member: usize| &replies[side(member)]["participants"][member.to_string()];
        let leg = |(member, participant)| self.leg(index, member, participant, reply(member));
        participants.iter().enumerate().map(leg).collect()
    }

    /// A client as its call is to know it: directly, or by way of its session.
    fn member(&self, call: usize, member: usize, queueing: bool) -> Result<Participant> {
        let Some(sessions) = &self.sessions else { return Ok(self.participant(call, member, queueing)) };
        sessions.lend(call, member)
    }

    fn leg(&self, call: usize, member: usize, participant: &Participant, reply: &Value) -> Result<Leg> {
        let Some(sessions) = &self.sessions else { return participant.leg(reply) };
        Ok(sessions.keep_answer(call, member, reply))
    }

    fn participant(&self, call: usize, member: usize, queueing: bool) -> Participant {
        Participant::new(
            user_uri(call, member),
            self.seating.seat(call, member),
            queueing,
            &self.args.clients,
        )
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

    pub fn takes_orders(&self) -> bool {
        self.args.clients.churn.is_some() || self.plan.pre_established || self.plan.multicast
    }

    pub fn churn_plan(&self, thread: usize, threads: usize) -> Option<ChurnPlan> {
        let (load, every) = (&self.args.load, (SECOND as f64 / self.args.clients.churn?).round() as u64);
        let (first_call, members) = (load.all_calls(), load.participants.into());
        Some(ChurnPlan { every, first_call, thread, threads, members })
    }

    /// Short calls are all on the first gateway.
    pub fn set_up_short_call(&self, index: usize) -> Result<Vec<Leg>> {
        self.sessions
            .iter()
            .try_for_each(|sessions| sessions.assign(index, self.seating.thread_of(index)))?;
        let legs = self.put_call(index, Scenario::Continuous, false, 1)?;
        self.connect(index).map(|()| legs)
    }

    pub fn join_short_call(&self, index: usize) -> Result<Leg> {
        let member = usize::from(self.args.load.participants);
        let participant = self.member(index, member, true)?;
        let path = participant_path(&self.call_id(index, 0), &member.to_string());
        let leg = self.leg(index, member, &participant, &self.put(0, &path, &participant.body)?)?;
        self.connect(index).map(|()| leg)
    }

    pub fn tear_down_short_call(&self, index: usize) -> Result<()> {
        self.sessions
            .iter()
            .try_for_each(|sessions| sessions.disconnect(index, self.seating.thread_of(index)))?;
        self.delete(0, &call_path(&self.call_id(index, 0)))
    }

    /// Has Connect sent to those members of a call that wait for one.
    pub fn connect(&self, index: usize) -> Result<()> {
        self.sessions.iter().try_for_each(|sessions| sessions.connect(index))
    }

    fn bearer_of(&self, index: usize) -> Option<String> {
        self.bearers.as_ref().map(|bearers| bearers.id_for(index, &self.seating))
    }

    pub fn report_listening(&self, index: usize, member: usize) -> Result<()> {
        let body = json!({"listening": self.bearer_of(index)});
        self.put(0, &participant_path(&self.call_id(index, 0), &member.to_string()), &body).map(drop)
    }

    fn call_settings(&self, index: usize, scenario: Scenario) -> Value {
        // Repeats of Floor Idle would pile up unread while a large load is being placed.
        let mut timers = json!({"t4": 0, "t7": 0});
        if scenario == Scenario::Continuous || self.plan.speech.longest_burst() > 25 * SECOND {
            (timers["t2"], timers["t12"]) = (0.into(), 0.into());
        }
        // Should this program be killed, the gateway clears up after it.
        let reclaim_after_s = self.plan.duration / SECOND + 3600;
        let mut settings = json!({"type": "chat", "floor": scenario.floor_settings(), "timers_ms": timers, "reclaim_after_s": reclaim_after_s});
        if let Some(bearer) = self.bearer_of(index) {
            settings["group"] = self.plan.group_uri(index).into();
            settings["bearers"] = json!([bearer]);
        }
        settings
    }

    /// A gateway that is restarting gets a few seconds to come back.
    fn delete(&self, side: usize, path: &str) -> Result<()> {
        let gateway = &self.gateways[side];
        let mut attempts = 0;
        loop {
            match gateway.api.delete(path) {
                Err(ClientError::Refused { status: 400..500, .. }) | Ok(_) => return Ok(()),
                Err(error) if attempts == 3 || gateway.is_own() => return Err(error.into()),
                Err(_) => std::thread::sleep(Duration::from_millis(250 << attempts)),
            }
            attempts += 1;
        }
    }

    /// Deletes `count` calls, sessions or bearers, the path of each given by `path_of`.
    pub fn delete_all(&self, side: usize, count: usize, path_of: impl Fn(usize) -> String + Sync) {
        if let Err(error) = in_parallel(count, &AtomicUsize::new(0), |at| self.delete(side, &path_of(at))) {
            warn(&format!(
                "calls, sessions or bearers named load-{:08x}-* may remain: {error}",
                self.plan.run_id
            ));
        }
    }
}

impl Drop for Placement<'_> {
    fn drop(&mut self) {
        let crews = self.attempted.load(Relaxed).min(self.crews());
        let calls = crews.min(self.args.load.all_calls() as usize);
        for side in 0..self.gateways.len() {
            self.delete_all(side, calls, |index| call_path(&self.call_id(index, side)));
        }
        if let Some(sessions) = &self.sessions {
            let members = usize::from(self.args.load.participants);
            self.delete_all(0, calls * members, |at| sessions.path(at / members, at % members));
            let members = members + 1;
            self.delete_all(0, (crews - calls) * members, |at| {
                sessions.path(calls + at / members, at % members)
            });
        }
        if let Some(bearers) = &self.bearers {
            self.delete_all(0, bearers.count(), |number| bearers.path(number));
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
