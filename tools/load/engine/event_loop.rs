//! One thread's loop: it wakes the calls that are due, and hands each datagram to its call.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Sender;
use std::time::Duration;

use floorgate::net::{Backend, Class, Egress, MAX_DATAGRAM, Network, NetworkConfig, Waker};

use super::bm_sc::BmSc;
use super::calls::{CALLS_PER_BATCH, Calls, Origin, socket_ids};
use super::churn::Churn;
use super::context::Context;
use super::measurements::Measurements;
use super::orders::{ChurnPlan, Orders, Task};
use super::plan::{PlacedCall, Plan, ThreadLoad};
use super::speech::Script;
use crate::clock::{Clock, MS, NEVER, Nanos, SECOND};
use crate::machine;
use crate::results::{Interval, histogram};
use crate::scenario::Role;

/// Arrivals carry the kernel's timestamp, so they can wait this long to be read in one batch. Not
/// waking for each also spares a gateway on this machine the cost of waking us.
const READ_EVERY: Nanos = 2 * MS;
const DATAGRAMS_PER_READ: usize = 1024;
/// At the end: how long to listen for stray voice, to wait for missing voice, and to wait in all.
const LINGER: Nanos = 100 * MS;
const GIVE_UP: Nanos = 3500 * MS;
const MAX_DRAIN: Nanos = 15 * SECOND;
/// Before a run behind NAT: how many clients make their ports known at once, and how often each tries.
const LATCH_BATCH: usize = 256;
const LATCH_ATTEMPTS: usize = 10;
const LATCH_WAIT: Nanos = 300 * MS;

pub struct Engine {
    cx: Context,
    plan: Plan,
    calls: Calls,
    /// The calls that last the whole run have the slots below this.
    lasting: usize,
    churn: Option<Churn>,
    bm_sc: Option<BmSc>,
    last_read: Nanos,
    last_arrival: Nanos,
}

pub struct Outcome {
    pub measurements: Measurements,
    pub ended_at: Nanos,
    pub cpu: Nanos,
    /// Packets that the generator's own sockets dropped.
    pub dropped: u64,
}

impl Engine {
    /// Call this on the thread that will run it.
    pub fn new(plan: Plan, load: ThreadLoad, churn: Option<ChurnPlan>, orders: Orders) -> io::Result<Self> {
        let ThreadLoad { socket_pairs, calls: placed, bearer } = load;
        let clients =
            placed.iter().map(|call| call.legs.len()).chain(churn.iter().map(ChurnPlan::max_clients));
        // Timed reads of a few busy sockets are what recvmmsg is best at, and it works everywhere.
        let (backend, egress, max_flows) = (Backend::Mmsg, Egress::default(), 2 * clients.sum::<usize>());
        let config = NetworkConfig { backend, egress, max_sockets: 2 * socket_pairs.len() + 1, max_flows };
        let mut net = Network::new(config, Waker::new()?)?;
        let [last_socket, _] = socket_ids(socket_pairs.len());
        let bm_sc = bearer.map(|bearer| BmSc::new(bearer, last_socket, &mut net)).transpose()?;
        for (index, pair) in socket_pairs.into_iter().enumerate() {
            let [floor, audio] = socket_ids(index);
            net.attach(floor, pair.floor, Class::Urgent)?;
            net.attach(audio, pair.audio, Class::Bulk)?;
        }
        let mut engine = Self {
            cx: Context::new(net, &plan, orders),
            plan,
            calls: Calls::new(plan),
            lasting: placed.len(),
            churn: None,
            bm_sc,
            last_read: 0,
            last_arrival: 0,
        };
        placed.iter().try_for_each(|call| engine.add_call(call))?;
        if plan.nat {
            engine.latch(&placed);
        }
        // What came while the calls were being placed must delay nothing in the run.
        let began = engine.cx.clock.now();
        while !engine.receive() && engine.cx.clock.now() < began + MAX_DRAIN {}
        engine.churn = churn.map(|churn| Churn::new(churn, plan));
        Ok(engine)
    }

    fn add_call(&mut self, placed: &PlacedCall) -> io::Result<()> {
        let (slot, plan) = (self.calls.add(placed, &mut self.cx)?, &self.plan);
        let roles =
            placed.scenario.roles().iter().copied().chain(placed.emergency.then_some(Role::Emergency));
        self.calls.update(slot, |call| {
            for (index, role) in roles.enumerate().filter(|_| !placed.idle) {
                let mut script = Script::new(role, plan.speech, plan.seed, placed.index, index);
                let start = script.start(plan.duration);
                call.add_role(script, start);
            }
            if plan.pre_established {
                call.connect_when_due();
            }
            if plan.nat {
                call.keep_nat_open(plan.seed);
            }
        });
        Ok(())
    }

    /// Makes each client's ports known to the gateway, which then tells it the state of the floor. If a
    /// gateway never does, the run shows what follows from that.
    fn latch(&mut self, placed: &[PlacedCall]) {
        let members = |(slot, call): (usize, &PlacedCall)| (0..call.legs.len()).map(move |who| (slot, who));
        let clients: Vec<_> = placed.iter().enumerate().flat_map(members).collect();
        // A session that is in no call has nothing to tell.
        let mut is_answering = !self.plan.pre_established;
        for batch in clients.chunks(LATCH_BATCH) {
            let mut unanswered = batch.to_vec();
            let (attempts, wait) = if is_answering { (LATCH_ATTEMPTS, LATCH_WAIT) } else { (1, 0) };
            is_answering &= (0..attempts).any(|_| self.try_latch(&mut unanswered, wait));
        }
        // The gateway reads its audio ports after its floor ports.
        std::thread::sleep(Duration::from_nanos(LINGER));
    }

    /// Leaves those clients that have had no answer after `wait`. True if there are none.
    fn try_latch(&mut self, clients: &mut Vec<(usize, usize)>, wait: Nanos) -> bool {
        for &(slot, who) in &*clients {
            self.calls.update(slot, |call| call.send_keep_alives(who, &mut self.cx));
        }
        let until = self.cx.clock.now() + wait;
        loop {
            std::thread::sleep(Duration::from_millis(1));
            self.receive();
            clients.retain(|&(slot, who)| self.calls.get(slot).is_some_and(|call| !call.has_heard(who)));
            if clients.is_empty() || self.cx.now >= until {
                return clients.is_empty();
            }
        }
    }

    pub fn run(mut self, clock: Clock, stop: &AtomicBool, intervals: &Sender<Interval>) -> Outcome {
        let cpu_before = machine::thread_cpu();
        (self.cx.clock, self.cx.impairment) = (clock, self.plan.impairment);
        (self.last_read, self.last_arrival) = (0, 0);
        let mut index = 0;
        while clock.now() < self.plan.duration && !stop.load(Ordering::Relaxed) {
            self.send_and_receive();
            // The last interval stays open for what is still on its way.
            while (index + 1) * self.plan.interval <= self.cx.now.min(self.plan.duration - 1) {
                self.send_interval(index, intervals);
                index += 1;
            }
        }
        let ended_at = clock.now().min(self.plan.duration);
        self.drain();
        self.send_interval(index, intervals);
        let dropped = self.cx.net.counters().drops().map(|(_, packets)| packets).sum();
        self.calls.remove_all(&mut self.cx);
        if let Some(churn) = self.churn {
            churn.finish(&mut self.cx);
        }
        Outcome {
            measurements: self.cx.measurements,
            ended_at,
            cpu: machine::thread_cpu() - cpu_before,
            dropped,
        }
    }

    fn send_and_receive(&mut self) {
        let next_call = self.churn.as_ref().map_or(NEVER, Churn::next_due);
        let next_due = self.calls.next_due().min(self.cx.next_release()).min(next_call);
        std::thread::sleep(Duration::from_nanos(
            next_due.saturating_sub(self.cx.clock.now()).min(READ_EVERY),
        ));
        self.calls.handle_due(&mut self.cx);
        if self.cx.now >= self.last_read + READ_EVERY {
            self.receive();
            self.churn.iter_mut().for_each(|churn| churn.advance(&mut self.calls, &mut self.cx));
            self.take_replies();
        }
        self.cx.net.flush();
        self.churn.iter_mut().for_each(|churn| churn.begin_calls(&mut self.cx));
    }

    fn take_replies(&mut self) {
        let Self { cx, calls, churn, .. } = self;
        while let Some(reply) = cx.orders.next_reply() {
            match (reply.task, &mut *churn) {
                (Task::SetUp | Task::Join | Task::TearDown, Some(churn)) => {
                    churn.handle_reply(reply, calls, cx)
                }
                _ => {
                    _ = calls
                        .find(reply.call)
                        .and_then(|slot| calls.update(slot, |call| call.handle_reply(reply, cx)))
                }
            }
        }
        churn.iter_mut().for_each(|churn| churn.deliver_early(calls, cx));
    }

    /// Sends what is batched, and reads what the kernel holds. False if a flood cut that short.
    fn receive(&mut self) -> bool {
        let mut buffer = [0; MAX_DATAGRAM];
        let (origin, began) = (self.cx.clock.unix_origin(), self.cx.clock.now());
        self.last_read = began;
        loop {
            self.cx.net.poll(Some(Duration::ZERO));
            self.cx.now = self.cx.clock.now();
            self.read(Class::Urgent, origin, &mut buffer);
            self.read(Class::Bulk, origin, &mut buffer);
            let caught_up = self.cx.net.caught_up(Class::Urgent) && self.cx.net.caught_up(Class::Bulk);
            if caught_up || self.cx.now > began + 10 * MS {
                self.cx.net.flush();
                return caught_up;
            }
        }
    }

    fn read(&mut self, class: Class, unix_origin: u64, buffer: &mut [u8; MAX_DATAGRAM]) {
        for _ in 0..DATAGRAMS_PER_READ {
            let Some(arrival) = self.cx.net.recv(class, buffer) else { return };
            let at = arrival.received_unix_ns.saturating_sub(unix_origin);
            let origin = Origin { socket: arrival.socket, from: arrival.from, at };
            let datagram = &mut buffer[..arrival.len];
            if let Some(bm_sc) = self.bm_sc.as_mut().filter(|bm_sc| bm_sc.socket == arrival.socket) {
                // Map Group To Bearer goes on for as long as T15, so only voice shows that more may come.
                if bm_sc.broadcast(datagram, at, &mut self.calls, &mut self.cx) {
                    self.last_arrival = self.cx.now;
                }
            } else if self.calls.deliver(origin, datagram, &mut self.cx) {
                self.last_arrival = self.cx.now;
            } else if !self.churn.as_mut().is_some_and(|churn| churn.keep(origin, datagram)) {
                self.cx.measurements.counts.strays += 1;
            }
        }
    }

    /// Ends the conversations, and waits for what is still on its way.
    fn drain(&mut self) {
        let began = self.cx.clock.now();
        (self.cx.now, self.last_arrival) = (began, began);
        self.churn.iter_mut().for_each(Churn::end);
        for slot in 0..self.lasting {
            self.calls.update(slot, |call| call.end(&mut self.cx));
            if slot % CALLS_PER_BATCH == 0 {
                self.receive();
            }
        }
        let mut quiet_calls = 0;
        loop {
            // Taken before the sockets are read, so that a stall of ours never looks like silence.
            let now = self.cx.clock.now();
            let was_holding = self.cx.next_release() != NEVER;
            self.send_and_receive();
            let is_quiet = |slot: &usize| self.calls.get(*slot).is_none_or(|call| call.is_quiet(now));
            quiet_calls += (quiet_calls..self.lasting).take_while(is_quiet).count();
            if was_holding || !self.churn.as_ref().is_none_or(Churn::is_quiet) {
                self.last_arrival = self.cx.now;
            }
            let silence = if quiet_calls == self.lasting { LINGER } else { GIVE_UP };
            if now > self.last_arrival + silence || now > began + MAX_DRAIN {
                return;
            }
        }
    }

    fn send_interval(&mut self, index: u64, intervals: &Sender<Interval>) {
        let measurements = &mut self.cx.measurements;
        let access = std::mem::replace(&mut measurements.access, histogram());
        let media = std::mem::replace(&mut measurements.media, histogram());
        let connect = std::mem::replace(&mut measurements.connect, histogram());
        // The receiver outlives every engine.
        _ = intervals.send(Interval { index, access, media, connect });
    }
}
