//! One thread's loop: it wakes the calls that are due, and hands each datagram to its call.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Sender;
use std::time::Duration;

use floorgate::net::{Backend, Class, Egress, MAX_DATAGRAM, Network, NetworkConfig, SocketId, Waker};

use super::call::{Call, Context};
use super::delivery::DeliveryCheck;
use super::measurements::Measurements;
use super::phone::Phone;
use super::plan::{PlacedCall, Plan, ThreadLoad};
use super::speech::Script;
use crate::clock::{Clock, MS, NEVER, Nanos, SECOND};
use crate::machine;
use crate::results::{Interval, histogram};

/// Arrivals carry the kernel's timestamp, so they can wait this long to be read in one batch. Not
/// waking for each also spares a gateway on this machine the cost of waking us.
const READ_EVERY: Nanos = 2 * MS;
/// The most calls that are served between two looks at the sockets.
const CALLS_PER_BATCH: usize = 64;
const DATAGRAMS_PER_READ: usize = 1024;
/// At the end: how long to listen for stray voice, to wait for missing voice, and to wait in all.
const LINGER: Nanos = 100 * MS;
const GIVE_UP: Nanos = 3500 * MS;
const MAX_DRAIN: Nanos = 15 * SECOND;

pub struct Engine {
    cx: Context,
    plan: Plan,
    calls: Vec<Call>,
    /// When each call is next due. An entry that differs from `scheduled` is out of date.
    timers: BinaryHeap<Reverse<(Nanos, usize)>>,
    scheduled: Vec<Nanos>,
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
    pub fn new(plan: Plan, load: ThreadLoad) -> io::Result<Self> {
        let ThreadLoad { socket_pairs, calls: placed } = load;
        let clients: usize = placed.iter().map(|call| call.legs.len()).sum();
        // Timed reads of a few busy sockets are what recvmmsg is best at, and it works everywhere.
        let (backend, egress) = (Backend::Mmsg, Egress::default());
        let config =
            NetworkConfig { backend, egress, max_sockets: 2 * socket_pairs.len(), max_flows: 2 * clients };
        let mut net = Network::new(config, Waker::new()?)?;
        for (index, pair) in socket_pairs.into_iter().enumerate() {
            let [floor, audio] = socket_ids(index);
            net.attach(floor, pair.floor, Class::Urgent)?;
            net.attach(audio, pair.audio, Class::Bulk)?;
        }
        let calls = placed.iter().enumerate().map(|(slot, call)| new_call(&plan, slot, call, &mut net));
        let calls = calls.collect::<io::Result<Vec<_>>>()?;
        let (measurements, clock) = (Measurements::new(plan.interval), Clock::start());
        let mut engine = Self {
            cx: Context { net, measurements, clock, now: 0, run_id: plan.run_id },
            plan,
            scheduled: vec![NEVER; calls.len()],
            calls,
            timers: BinaryHeap::new(),
            last_read: 0,
            last_arrival: 0,
        };
        // What came while the calls were being placed must delay nothing in the run.
        while !engine.receive() && clock.now() < MAX_DRAIN {}
        Ok(engine)
    }

    pub fn run(mut self, clock: Clock, stop: &AtomicBool, intervals: &Sender<Interval>) -> Outcome {
        let cpu_before = machine::thread_cpu();
        (self.cx.clock, self.last_read, self.last_arrival) = (clock, 0, 0);
        (0..self.calls.len()).for_each(|slot| self.schedule(slot));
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
        self.calls.iter_mut().for_each(|call| call.delivery.count_losses(NEVER, &mut self.cx.measurements));
        let dropped = self.cx.net.counters().drops().map(|(_, packets)| packets).sum();
        Outcome {
            measurements: self.cx.measurements,
            ended_at,
            cpu: machine::thread_cpu() - cpu_before,
            dropped,
        }
    }

    fn send_and_receive(&mut self) {
        let next_due = self.timers.peek().map_or(NEVER, |entry| entry.0.0);
        std::thread::sleep(Duration::from_nanos(
            next_due.saturating_sub(self.cx.clock.now()).min(READ_EVERY),
        ));
        self.send_what_is_due();
        if self.cx.now >= self.last_read + READ_EVERY {
            self.receive();
        } else {
            self.cx.net.flush();
        }
    }

    fn send_what_is_due(&mut self) {
        for _ in 0..CALLS_PER_BATCH {
            self.cx.now = self.cx.clock.now();
            let Some(&Reverse((due, slot))) = self.timers.peek().filter(|entry| entry.0.0 <= self.cx.now)
            else {
                break;
            };
            self.timers.pop();
            if self.scheduled[slot] == due {
                self.scheduled[slot] = NEVER;
                self.calls[slot].handle_due(&mut self.cx);
                self.schedule(slot);
            }
        }
    }

    fn schedule(&mut self, slot: usize) {
        let due = self.calls[slot].next_due();
        if due < self.scheduled[slot] {
            self.scheduled[slot] = due;
            self.timers.push(Reverse((due, slot)));
        }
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
            let Some((_, (slot, member))) = self.cx.net.find_flow(arrival.socket, arrival.from) else {
                self.cx.measurements.counts.strays += 1;
                continue;
            };
            let (slot, member) = (slot as usize, usize::from(member));
            let (datagram, at) =
                (&buffer[..arrival.len], arrival.received_unix_ns.saturating_sub(unix_origin));
            self.last_arrival = self.cx.now;
            if matches!(class, Class::Urgent) {
                self.calls[slot].handle_floor(member, datagram, at, &mut self.cx);
                self.schedule(slot);
            } else {
                self.calls[slot].handle_voice(member, datagram, at, &mut self.cx);
            }
        }
    }

    /// Ends the conversations, and waits for what is still on its way.
    fn drain(&mut self) {
        let began = self.cx.clock.now();
        (self.cx.now, self.last_arrival) = (began, began);
        for slot in 0..self.calls.len() {
            self.calls[slot].end(&mut self.cx);
            self.schedule(slot);
            if slot % CALLS_PER_BATCH == 0 {
                self.receive();
            }
        }
        let mut quiet_calls = 0;
        loop {
            // Taken before the sockets are read, so that a stall of ours never looks like silence.
            let now = self.cx.clock.now();
            self.send_and_receive();
            quiet_calls += self.calls[quiet_calls..].iter().take_while(|call| call.is_quiet(now)).count();
            let silence = if quiet_calls == self.calls.len() { LINGER } else { GIVE_UP };
            if now > self.last_arrival + silence || now > began + MAX_DRAIN {
                return;
            }
        }
    }

    fn send_interval(&mut self, index: u64, intervals: &Sender<Interval>) {
        let measurements = &mut self.cx.measurements;
        let access = std::mem::replace(&mut measurements.access, histogram());
        let media = std::mem::replace(&mut measurements.media, histogram());
        // The receiver outlives every engine.
        _ = intervals.send(Interval { index, access, media });
    }
}

/// The floor socket and the audio socket of a pair.
fn socket_ids(pair: usize) -> [SocketId; 2] {
    [0, 1].map(|offset| SocketId((2 * pair + offset) as u16))
}

fn new_call(plan: &Plan, slot: usize, placed: &PlacedCall, net: &mut Network) -> io::Result<Call> {
    let mut phones = Vec::with_capacity(placed.legs.len());
    for (member, leg) in placed.legs.iter().enumerate() {
        let [floor, audio] = socket_ids(leg.pair);
        let mut open = |socket, remote| {
            let taken = || {
                format!("the gateway gave {remote} to two clients of one socket: try --clients-per-socket 1")
            };
            let owner = (slot as u32, member as u16);
            net.open_flow(socket, remote, false, owner).ok_or_else(|| io::Error::other(taken()))
        };
        // An odd multiplier keeps them distinct within a call.
        let ssrc = (plan.run_id ^ placed.index << 14 ^ member as u32).wrapping_mul(0x9e37_79b9);
        phones.push(Phone::new(ssrc, open(floor, leg.floor)?, open(audio, leg.audio)?));
    }
    let delivery =
        DeliveryCheck::new(placed.index, phones.len(), placed.scenario, placed.merge_times.clone());
    let mut call = Call::new(placed.index, placed.scenario, phones, delivery);
    for (index, &role) in placed.scenario.roles().iter().enumerate().filter(|_| !placed.idle) {
        let mut script = Script::new(role, plan.speech, plan.seed, placed.index, index);
        let start = script.start(plan.duration);
        call.add_role(script, start);
    }
    Ok(call)
}
