//! One pinned loop: its calls, timers, rings and histograms.
//!
//! Each turn of the loop does a bounded amount of each kind of work, floor messages first. So a Floor
//! Request waits for one turn at most, whatever else the worker has to do.

mod apply;
mod apply_session;
mod backlog;
mod command;
mod converter;
mod early;
mod egress;
mod export;
mod handle;
mod health;
mod occupant;
mod pause;
mod pending;
mod receive;
mod recording;
mod rings;
mod stats;
mod strays;
mod tap;
mod wheel;
mod wiring;

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

pub use command::*;
pub use converter::{ConverterRings, ForCall};
pub use handle::{MAX_BATCHES, WorkerHandle, spawn};
pub use occupant::Occupant;
pub use recording::{RecordingReader, RecordingWriter, recording_ring, skip_burst_ids_to};
pub use stats::{Latency, Traffic, WorkerStats};
pub use tap::{Tap, TappedPacket};

use crate::call::Call;
use crate::floor::Time;
use crate::net::{Class, MAX_DATAGRAM, Network, NetworkConfig, Waker};
use egress::{CallOutput, Egress};
use export::{CopyState, DueCalls};
use occupant::either;
use pending::{Held, MAX_HELD, Port};
use rings::{Notifier, Rings};
use strays::Strays;
use wheel::Wheel;

/// A turn stops reading voice, running timers or applying commands once each has sent this many datagrams
/// by socket, or as many AF_XDP frames as take that long.
const SENDS_PER_TURN: usize = 64;
/// The most datagrams of a class that are read in a turn, and likewise timers and commands.
const ITEMS_PER_TURN: usize = 64;
/// How soon an event that found its ring full is tried again.
const RETRY_MS: u32 = 10;

pub struct WorkerConfig {
    /// Names the thread.
    pub index: usize,
    /// The CPU to pin it to.
    pub cpu: Option<usize>,
    /// See [`Network::gather_bulk_for`](crate::net::Network::gather_bulk_for).
    pub gather: Duration,
    /// For calls and sessions. Each costs about 100 bytes here, touched only when it is first used.
    pub max_slots: usize,
    /// Report [`CallEvent::Unsaved`], for a store.
    pub saves: bool,
    /// For a network whose AF_XDP rings another process is still using.
    pub starts_paused: bool,
    pub network: NetworkConfig,
}

/// A call's or a session's place on the worker.
#[derive(Default)]
struct Slot {
    occupant: Option<Occupant>,
    tap: Option<Arc<Tap>>,
    /// How many of its floor datagrams are held back behind voice.
    held: u16,
    /// The management thread has been told that the call is unsaved.
    is_reported: bool,
    copy: CopyState,
}

struct Worker {
    slots: Vec<Slot>,
    calls: usize,
    /// By socket id.
    ports: Vec<Port>,
    wheel: Wheel,
    held: VecDeque<Held>,
    due_calls: DueCalls,
    strays: Strays,
    egress: Egress,
    /// The batch that is being applied, and its next command.
    batch: Option<(Batch, usize)>,
    saves: bool,
    is_paused: bool,
    turn: u64,
    /// When voice was last read to the end.
    caught_up_at: Time,
    /// Until then stale voice is shed at once.
    overloaded_until: Time,
    notifier: Notifier,
}

/// Fails if there is no room for a worker's tables, where taking them would abort the process.
fn check_memory(max_slots: usize) -> io::Result<()> {
    const OCTETS_FOR_A_SLOT: usize = 128;
    const OCTETS_FOR_THE_REST: usize = 96 << 20;
    let mut room = Vec::<u8>::new();
    let outcome = room.try_reserve_exact(max_slots * OCTETS_FOR_A_SLOT + OCTETS_FOR_THE_REST);
    std::hint::black_box(room);
    outcome.map_err(|_| {
        io::Error::other("a worker cannot reserve its memory: lower max_calls or max_participants")
    })
}

impl Worker {
    fn new(config: WorkerConfig, rings: Arc<Rings>, waker: Waker, notifier: Notifier) -> io::Result<Self> {
        let WorkerConfig { gather, max_slots, saves, starts_paused, network, .. } = config;
        let ports = Vec::with_capacity(network.max_sockets);
        let mut network = Network::new(network, waker)?;
        check_memory(max_slots)?;
        network.gather_bulk_for(gather);
        if starts_paused {
            network.stop_receiving();
            network.pause();
        }
        let egress = Egress::new(network, rings, max_slots);
        // That sets its time, so that what is added during a pause need not be sorted again.
        let mut wheel = Wheel::new(max_slots);
        wheel.pop(egress.clock.now);
        Ok(Self {
            slots: Vec::with_capacity(max_slots),
            calls: 0,
            ports,
            wheel,
            held: VecDeque::with_capacity(MAX_HELD),
            strays: Strays::new(),
            due_calls: DueCalls::new(max_slots),
            egress,
            batch: None,
            saves,
            is_paused: starts_paused,
            turn: 0,
            caught_up_at: Time::ZERO,
            overloaded_until: Time::ZERO,
            notifier,
        })
    }

    fn run(mut self) {
        let mut buffer = [0; MAX_DATAGRAM];
        while !self.egress.rings.stop.load(Ordering::Acquire) {
            self.poll();
            if !self.is_paused {
                self.read_floor(&mut buffer);
                self.egress.flush();
                self.read_voice(&mut buffer);
                self.send_converted();
                self.release_held();
                self.run_timers();
            }
            self.apply_commands();
            if !self.is_paused {
                self.egress.send_from_backlog();
            }
            self.egress.flush();
            if let Some(converter) = &mut self.egress.converter {
                converter.wake_converter();
            }
            if self.egress.take_needs_notification() {
                self.notifier.notify(&self.egress.rings);
            }
        }
    }

    /// Collects datagrams, sleeping only if there is nothing else to do.
    fn poll(&mut self) {
        let now = self.egress.clock.now;
        let has_work = self.egress.backlog.blocks_in_use() > 0 && !self.is_paused
            || !self.held.is_empty()
            || self.batch.is_some()
            || !self.is_paused && self.egress.converter.as_ref().is_some_and(|rings| rings.has_results())
            || !self.egress.rings.commands.is_empty();
        let retry = self.egress.owes_gap().then(|| now.plus_ms(RETRY_MS));
        let wake_at =
            [self.wheel.next_deadline().filter(|_| !self.is_paused), retry].into_iter().flatten().min();
        self.poll_for(if has_work { Some(Duration::ZERO) } else { wake_at.map(|wake_at| wake_at - now) });
    }

    fn poll_for(&mut self, timeout: Option<Duration>) {
        let was_caught_up = self.egress.network.caught_up(Class::Bulk);
        self.egress.network.poll(timeout);
        self.egress.clock.read();
        self.note_bounces();
        self.turn += 1;
        if was_caught_up {
            self.caught_up_at = self.egress.clock.now;
        }
    }

    /// Runs `work` until it has none left, or has had its share of the turn.
    fn take_share(&mut self, mut work: impl FnMut(&mut Self) -> bool) {
        let end = self.egress.effort_after(SENDS_PER_TURN);
        for _ in 0..ITEMS_PER_TURN {
            if self.egress.network.effort() >= end || !work(self) {
                break;
            }
        }
    }

    fn send_converted(&mut self) {
        self.take_share(|worker| {
            let Some(result) = worker.egress.converter.as_mut().and_then(|rings| rings.pop()) else {
                return false;
            };
            let ForCall { slot, serial, ref item } = result;
            worker.with_call(CallSlot(slot), |call, now, out| call.send_converted(serial, item, now, out));
            true
        });
    }

    fn run_timers(&mut self) {
        // T1 must not end a burst whose voice is only waiting to be read.
        if self.awaits_voice(self.caught_up_at) {
            return;
        }
        self.take_share(|worker| {
            let Some(slot) = worker.wheel.pop(worker.egress.clock.now) else { return false };
            worker.with_occupant(slot, None, |occupant, now, out| match occupant {
                Occupant::Call(call) => _ = call.handle_timers(now, out) && out.report(CallEvent::Silent),
                Occupant::Session(session) => session.handle_timers(now, out),
            });
            true
        });
    }

    /// [`with_occupant`](Self::with_occupant), for an event that only a call can have.
    fn with_call(&mut self, id: CallSlot, handle: impl FnOnce(&mut Call, Time, &mut CallOutput)) {
        self.with_occupant(id, None, |occupant, now, out| occupant.call().map(|call| handle(call, now, out)));
    }

    /// Lets a call or a session handle one event, and then follows up on whatever that changed.
    /// `received_unix_ns` is the timestamp of the datagram in hand, if what it causes is to be timed.
    #[inline]
    fn with_occupant<T>(
        &mut self,
        id: CallSlot,
        received_unix_ns: Option<u64>,
        handle: impl FnOnce(&mut Occupant, Time, &mut CallOutput) -> T,
    ) -> Option<T> {
        let slot = self.slots.get_mut(id.index())?;
        let (occupant, now) = (slot.occupant.as_mut()?, self.egress.clock.now);
        let mut out = self.egress.for_call(id, slot.tap.as_deref(), received_unix_ns);
        let result = handle(occupant, now, &mut out);

        let (mut deadline, is_unsaved) = either!(occupant, it => (it.deadline(), it.is_unsaved()));
        if self.saves && is_unsaved && !slot.is_reported {
            slot.is_reported = out.report(CallEvent::Unsaved);
            if !slot.is_reported {
                deadline = deadline.min(now.plus_ms(RETRY_MS));
            }
        }
        out.finish();
        if slot.copy == CopyState::Current {
            self.due_calls.add(id, &mut slot.copy);
        }
        self.wheel.wake_by(id, deadline);
        Some(result)
    }
}
