//! Short calls that come and go beside the others. Each is set up, someone talks at once, one more user
//! joins in mid-burst, and when that user has heard the talker the call is torn down.

use std::collections::{BTreeMap, VecDeque};

use super::calls::{Calls, Origin};
use super::context::Context;
use super::orders::{ChurnPlan, Reply, Task};
use super::plan::{Leg, PlacedCall, Plan};
use super::speech::Script;
use super::voice::FRAME;
use crate::clock::{MS, NEVER, Nanos, SECOND, next_tick};
use crate::scenario::{Role, Scenario};

/// From the talker's first packet to the join. Up to a frame is added, so that joins fall anywhere in one.
const JOIN_AFTER: Nanos = 100 * MS;
/// How long the talker goes on once everyone is in.
const TALK_ON: Nanos = 200 * MS;
/// Behind NAT, voice is owed this long after a client's first keep-alives, if it has heard none before.
const LATCH_MARGIN: Nanos = 500 * MS;
/// How long a call waits for its first grant, or for its last voice.
const PATIENCE: Nanos = 3500 * MS;
/// How long its clients still listen. The gateway gives their addresses to no other call for 2 s.
const LINGER: Nanos = SECOND;
/// No call is set up while as many are unfinished as begin in this time.
const BACKLOG: Nanos = 6 * SECOND;
/// How a Disconnect begins, even under SRTCP. T56 repeats one whose answer was lost for longer than `LINGER`.
const DISCONNECT: [u8; 2] = [0x91, 0xcc];
const MAX_EARLY: usize = 65_536;

pub struct Churn {
    churn: ChurnPlan,
    plan: Plan,
    /// The place of this thread's next call among all of the run's.
    next: u64,
    ending: bool,
    calls: BTreeMap<u32, ShortCall>,
    /// Datagrams from unknown addresses. They may have overtaken the SDP answer that names those.
    early: VecDeque<(Origin, Vec<u8>)>,
    /// A reply has come since those were last tried.
    has_news: bool,
}

struct ShortCall {
    slot: Option<usize>,
    stage: Stage,
    /// When the stage began, or was due to.
    since: Nanos,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Awaiting(Task),
    Starting,
    Talking,
    Ending,
    Closing,
}

fn order(call: u32, task: Task, cx: &Context) -> Stage {
    cx.orders.give(call, task);
    Stage::Awaiting(task)
}

impl ChurnPlan {
    fn max_calls(&self) -> usize {
        (BACKLOG / self.every) as usize / self.threads + 16
    }

    pub fn max_clients(&self) -> usize {
        self.max_calls() * (self.members + 1)
    }
}

impl Churn {
    pub fn new(churn: ChurnPlan, plan: Plan) -> Self {
        let (next, calls, early) = (churn.thread as u64, BTreeMap::new(), VecDeque::new());
        Self { churn, plan, next, ending: false, calls, early, has_news: false }
    }

    /// Keeps a datagram that is for no client yet. False if there is no room.
    pub fn keep(&mut self, origin: Origin, datagram: &[u8]) -> bool {
        let has_room = self.early.len() < MAX_EARLY;
        self.early.extend(has_room.then(|| (origin, datagram.into())));
        has_room
    }

    pub fn next_due(&self) -> Nanos {
        let due = self.next.saturating_mul(self.churn.every);
        if self.ending || due >= self.plan.duration { NEVER } else { next_tick(due) }
    }

    /// Orders the set-ups that are due, however slowly the gateway answers.
    pub fn begin_calls(&mut self, cx: &mut Context) {
        while self.next_due() <= cx.now {
            let (call, since) = (self.churn.first_call + self.next as u32, self.next_due());
            self.next += self.churn.threads as u64;
            if self.calls.len() < self.churn.max_calls() {
                self.calls.insert(call, ShortCall { slot: None, stage: order(call, Task::SetUp, cx), since });
            } else {
                cx.measurements.churn.skipped += 1;
            }
        }
    }

    /// Moves each call on. Call this when the sockets have just been read.
    pub fn advance(&mut self, calls: &mut Calls, cx: &mut Context) {
        let mut short_calls = std::mem::take(&mut self.calls);
        short_calls.retain(|&index, short| self.step(index, short, calls, cx));
        self.calls = short_calls;
    }

    /// Delivers what the latest replies have named an owner for, and gives up on what none can.
    pub fn deliver_early(&mut self, calls: &mut Calls, cx: &mut Context) {
        if std::mem::take(&mut self.has_news) {
            self.early.retain_mut(|(origin, datagram)| !calls.deliver(*origin, datagram, cx));
        }
        if !self.early.is_empty() {
            let awaited = self.calls.values().filter(|short| matches!(short.stage, Stage::Awaiting(_)));
            let oldest = awaited.map(|short| short.since).min().unwrap_or(NEVER);
            while let Some((_, datagram)) =
                self.early.pop_front_if(|(origin, _)| origin.at.saturating_add(MS) < oldest)
            {
                let is_late_disconnect = self.plan.pre_established && datagram.starts_with(&DISCONNECT);
                cx.measurements.counts.strays += u64::from(!is_late_disconnect);
            }
        }
    }

    /// False once the call is gone.
    fn step(&self, index: u32, short: &mut ShortCall, calls: &mut Calls, cx: &mut Context) -> bool {
        let Some((slot, call)) = short.slot.and_then(|slot| Some((slot, calls.get(slot)?))) else {
            return matches!(short.stage, Stage::Awaiting(_));
        };
        let (now, age) = (cx.now, cx.now.saturating_sub(short.since));
        let join_at = || {
            let within_frame = fastrand::Rng::with_seed(self.plan.seed ^ u64::from(index)).u64(..FRAME);
            call.delivery.first_due().saturating_add(JOIN_AFTER + within_frame)
        };
        if self.ending && short.stage == Stage::Awaiting(Task::Join) {
            calls.update(slot, |call| call.end(cx));
            return true;
        }
        let ends = match short.stage {
            Stage::Starting | Stage::Talking if self.ending => true,
            Stage::Starting => join_at() == NEVER && age > PATIENCE,
            Stage::Talking => {
                age > TALK_ON && (call.delivery.has_reached_all() || age > LATCH_MARGIN + TALK_ON)
            }
            _ => false,
        };
        short.stage = match short.stage {
            _ if ends => {
                calls.update(slot, |call| call.end(cx));
                Stage::Ending
            }
            Stage::Starting if now >= join_at() => order(index, Task::Join, cx),
            Stage::Ending if call.is_quiet(now) || age > PATIENCE => {
                calls.close_at(slot, now + LINGER);
                order(index, Task::TearDown, cx)
            }
            Stage::Closing if age > LINGER => {
                calls.remove(slot, cx);
                return false;
            }
            // The gateway may reuse its addresses although the reply is late.
            Stage::Awaiting(Task::TearDown) if age > LINGER => {
                calls.remove(slot, cx);
                short.slot = None;
                return true;
            }
            _ => return true,
        };
        short.since = now;
        true
    }

    pub fn handle_reply(&mut self, reply: Reply, calls: &mut Calls, cx: &mut Context) {
        let Reply { call: index, task, answered_at, legs } = reply;
        let Some(mut short) = self.calls.remove(&index) else { return };
        self.has_news = true;
        let took = answered_at.saturating_sub(short.since);
        // By the time of its reply a join is in effect.
        let owed_from = if self.plan.nat { cx.now + LATCH_MARGIN } else { answered_at };
        let outcome = legs.and_then(|legs| {
            match (task, short.slot) {
                (Task::SetUp, _) => {
                    short.slot = Some(self.start(index, legs, owed_from, calls, cx)?);
                    cx.measurements.set_up.saturating_record(took);
                }
                (Task::Join, Some(slot)) => {
                    let member = calls.add_member(slot, &legs[0], cx).map_err(|error| error.to_string())?;
                    calls.update(slot, |call| {
                        call.enter(member, owed_from, self.plan.nat, cx);
                        call.time_late_entry(member, short.since);
                    });
                    cx.measurements.join.saturating_record(took);
                }
                _ => cx.measurements.churn.torn_down += 1,
            }
            Ok(())
        });
        if let Err(error) = outcome {
            cx.measurements.churn.fail(error);
        }
        (short.stage, short.since) = match task {
            Task::SetUp => (Stage::Starting, cx.now),
            Task::Join => (Stage::Talking, cx.now),
            _ => (Stage::Closing, short.since),
        };
        self.calls.insert(index, short);
    }

    fn start(
        &self,
        index: u32,
        legs: Vec<Leg>,
        owed_from: Nanos,
        calls: &mut Calls,
        cx: &mut Context,
    ) -> Result<usize, String> {
        let scenario = Scenario::Continuous;
        let placed = PlacedCall { index, scenario, idle: false, emergency: false, legs, merge_times: None };
        let slot = calls.add(&placed, cx).map_err(|error| error.to_string())?;
        calls.update(slot, |call| {
            (0..call.members()).for_each(|member| call.enter(member, owed_from, self.plan.nat, cx));
            for (place, &role) in scenario.roles().iter().enumerate().filter(|_| !self.ending) {
                let mut script = Script::new(role, self.plan.speech, self.plan.seed, index, place);
                let wait = if role == Role::OutOfTurn { script.start(2 * TALK_ON) } else { 0 };
                call.add_role(script, next_tick(cx.clock.now()) + wait);
            }
        });
        Ok(slot)
    }

    /// No more calls begin, and those under way end.
    pub fn end(&mut self) {
        self.ending = true;
    }

    pub fn is_quiet(&self) -> bool {
        self.calls.values().all(|short| short.stage == Stage::Closing)
    }

    /// Counts the orders that have had no reply. What came early may have been for those.
    pub fn finish(self, cx: &mut Context) {
        for _ in self.calls.values().filter(|short| matches!(short.stage, Stage::Awaiting(_))) {
            cx.measurements.churn.fail("the gateway had not answered by the end of the run".into());
        }
    }
}
