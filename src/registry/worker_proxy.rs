//! One worker as the management thread sees it: its calls, and the batches that are out with it.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::pin::Pin;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::call::Call;
use super::error::{Error, ErrorKind};
use super::events::Event;
use super::totals::Totals;
use crate::floor::MemberId;
use crate::worker::{Batch, CallSlot, Change, Command, WorkerHandle};

/// A worker that has not answered for this long counts as hung.
pub const HUNG_AFTER: Duration = Duration::from_secs(10);
/// How long a health check or a reading of the counters waits for a worker.
pub const PROBE_TIMEOUT: Duration = Duration::from_secs(3);

/// The outcome of something that has been sent to a worker. Dropping it undoes nothing.
pub type PendingReply<T> = Pin<Box<dyn Future<Output = Result<T, Error>> + Send>>;

/// For a request that leaves a worker nothing to do.
pub fn done<T: Send + 'static>(value: T) -> PendingReply<T> {
    Box::pin(std::future::ready(Ok(value)))
}

/// Commands, and what is to follow once the worker has applied them.
#[derive(Default)]
pub struct Work {
    pub commands: Vec<Command>,
    pub after_reply: AfterReply,
}

/// It waits for the worker's reply, since notes that name these members and calls may be on their way.
#[derive(Default)]
pub struct AfterReply {
    pub events: Vec<Event>,
    pub vacated_members: Vec<(CallSlot, MemberId)>,
    pub vacated_slot: Option<CallSlot>,
}

impl Work {
    pub fn of(commands: Vec<Command>) -> Self {
        Self { commands, ..Self::default() }
    }

    pub fn change(&mut self, slot: CallSlot, change: Change) {
        self.commands.push(Command::Change(slot, change));
    }
}

type Finish = Box<dyn FnOnce(&mut WorkerProxy, Batch) + Send>;

struct SentBatch {
    sent: Instant,
    finish: Finish,
    after_reply: AfterReply,
}

pub struct WorkerProxy {
    pub index: usize,
    pub cpu: Option<usize>,
    pub(super) handle: WorkerHandle,
    alive: bool,
    pub(super) has_converter: bool,
    pub totals: Totals,
    pub call_count: usize,
    pub participants: usize,
    /// The sum of its calls' weights, which placement keeps even.
    pub(super) weight: usize,
    /// By slot. A deleted call stays until the worker has handed it back.
    calls: Vec<Option<Box<Call>>>,
    free_slots: BinaryHeap<Reverse<CallSlot>>,
    /// Batches that found the command ring full.
    outbox: VecDeque<Batch>,
    pending: VecDeque<SentBatch>,
    last_reply: Instant,
}

impl WorkerProxy {
    pub(super) fn new(index: usize, cpu: Option<usize>, handle: WorkerHandle) -> Self {
        Self {
            index,
            cpu,
            handle,
            alive: true,
            has_converter: false,
            totals: Totals::default(),
            call_count: 0,
            participants: 0,
            weight: 0,
            calls: Vec::new(),
            free_slots: BinaryHeap::new(),
            outbox: VecDeque::new(),
            pending: VecDeque::new(),
            last_reply: Instant::now(),
        }
    }

    pub(super) fn call(&self, slot: CallSlot) -> Option<&Call> {
        self.calls.get(slot.0 as usize)?.as_deref()
    }

    pub(super) fn call_mut(&mut self, slot: CallSlot) -> Option<&mut Call> {
        self.calls.get_mut(slot.0 as usize)?.as_deref_mut()
    }

    pub(super) fn slots_in_use(&self) -> usize {
        self.calls.len() - self.free_slots.len()
    }

    pub(super) fn add_call(&mut self, call: Box<Call>) -> CallSlot {
        self.count_in(call.size());
        let slot = self.free_slots.pop().map_or(CallSlot(self.calls.len() as u32), |lowest| lowest.0);
        match self.calls.get_mut(slot.0 as usize) {
            Some(place) => *place = Some(call),
            None => self.calls.push(Some(call)),
        }
        slot
    }

    /// Leaves the slot empty but not yet free.
    pub(super) fn take_call(&mut self, slot: CallSlot) -> Option<Box<Call>> {
        self.calls.get_mut(slot.0 as usize)?.take()
    }

    /// Counts a call of this size.
    pub(super) fn count_in(&mut self, size: usize) {
        self.call_count += 1;
        self.participants += size;
        self.weight += weight(size);
    }

    pub(super) fn count_out(&mut self, size: usize) {
        self.call_count -= 1;
        self.participants -= size;
        self.weight -= weight(size);
    }

    /// Whether the worker runs, and has kept nobody waiting for longer than `limit`.
    fn answers_within(&self, limit: Duration) -> bool {
        self.alive
            && self.pending.front().is_none_or(|oldest| oldest.sent.max(self.last_reply).elapsed() < limit)
    }

    /// False if the worker has died, or a health check would find it silent.
    pub fn is_up(&self) -> bool {
        self.answers_within(PROBE_TIMEOUT)
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        if self.answers_within(HUNG_AFTER) { Ok(()) } else { Err(self.failure()) }
    }

    pub(super) fn failure(&self) -> Error {
        Error::unavailable(format!("worker {} {}", self.index, if self.alive { "hangs" } else { "has died" }))
    }

    /// Queues the work. `finish` reads the commands when they come back, before anything is
    /// freed, and whether or not anyone still waits.
    pub(super) fn submit<T: Send + 'static>(
        &mut self,
        work: Work,
        finish: impl FnOnce(&mut Self, Vec<Command>) -> T + Send + 'static,
    ) -> PendingReply<T> {
        let (sender, receiver) = oneshot::channel();
        let finish = move |proxy: &mut Self, batch: Batch| {
            let outcome = match batch.refused {
                None => Ok(finish(proxy, batch.commands)),
                Some((command, refusal)) => {
                    tracing::error!(worker = proxy.index, command, "a command was refused: {refusal}");
                    Err(Error::new(ErrorKind::Internal, format!("the worker refused: {refusal}")))
                }
            };
            let _ = sender.send(outcome);
        };
        if self.alive {
            self.pending.push_back(SentBatch {
                sent: Instant::now(),
                finish: Box::new(finish),
                after_reply: work.after_reply,
            });
            self.outbox.push_back(Batch { token: 0, commands: work.commands, refused: None });
            self.flush();
        }
        Box::pin(async {
            receiver.await.unwrap_or_else(|_| Err(Error::unavailable("the call's worker has died")))
        })
    }

    /// [`submit`](Self::submit), where the commands bring nothing back.
    pub(super) fn send(&mut self, work: Work) -> PendingReply<()> {
        self.submit(work, |_, _| ())
    }

    fn flush(&mut self) {
        while let Some(batch) = self.outbox.pop_front() {
            if let Err(batch) = self.handle.send(batch) {
                return self.outbox.push_front(batch);
            }
        }
    }

    /// Finishes the oldest batch, which has come back. Returns the events that it leads to.
    pub(super) fn complete(&mut self, batch: Batch) -> Vec<Event> {
        self.last_reply = Instant::now();
        self.flush();
        let Some(SentBatch { finish, after_reply, .. }) = self.pending.pop_front() else { return Vec::new() };
        finish(self, batch);
        for (slot, member) in after_reply.vacated_members {
            if let Some(call) = self.call_mut(slot) {
                call.drain_tap();
                call.vacate(member);
            }
        }
        if let Some(slot) = after_reply.vacated_slot {
            if let Some(mut call) = self.take_call(slot) {
                call.drain_tap();
            }
            self.free_slots.push(Reverse(slot));
        }
        after_reply.events
    }

    /// Brings [`totals`](Self::totals) up to date.
    pub(super) fn ask_for_stats(&mut self) -> PendingReply<()> {
        self.submit(Work::of(vec![Command::Stats(Box::default())]), |proxy, mut commands| {
            if let Some(Command::Stats(stats)) = commands.pop() {
                proxy.totals.update(stats, proxy.handle.cpu_time());
            }
        })
    }

    /// Fails everyone who waits for it.
    pub(super) fn mark_dead(&mut self) {
        self.alive = false;
        self.pending.clear();
        self.outbox.clear();
    }
}

/// A call counts for its listeners, and a small one for the size that it may well grow to.
pub fn weight(size: usize) -> usize {
    size.max(8)
}
