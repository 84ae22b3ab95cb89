//! One worker as the management thread sees it: its calls, and the batches that are out with it.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::pin::Pin;
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use tokio::sync::oneshot;

use super::Call;
use crate::control::events::Event;
use crate::control::problem::Problem;
use crate::control::stats::Totals;
use crate::floor::MemberId;
use crate::worker::{Batch, CallSlot, Change, Command, WorkerHandle};

/// A worker that has not answered for this long counts as hung.
pub const HUNG_AFTER: Duration = Duration::from_secs(10);

/// The outcome of something that has been sent to a worker. Dropping it undoes nothing.
pub type Ticket<T> = Pin<Box<dyn Future<Output = Result<T, Problem>> + Send>>;

/// For a request that leaves a worker nothing to do.
pub fn done<T: Send + 'static>(value: T) -> Ticket<T> {
    Box::pin(std::future::ready(Ok(value)))
}

/// Commands, and what is to follow once the worker has applied them.
#[derive(Default)]
pub struct Work {
    pub commands: Vec<Command>,
    pub sequel: Sequel,
}

/// It waits for the worker's reply, since notes that name these members and calls may be on their way.
#[derive(Default)]
pub struct Sequel {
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

type Finish = Box<dyn FnOnce(&mut Shard, Batch) + Send>;

struct Pending {
    sent: Instant,
    finish: Finish,
    sequel: Sequel,
}

pub struct Shard {
    pub index: usize,
    pub cpu: Option<usize>,
    pub handle: WorkerHandle,
    pub alive: bool,
    pub totals: Totals,
    pub call_count: usize,
    pub participants: usize,
    /// The sum of its calls' weights, which placement keeps even.
    pub weight: usize,
    /// By slot. A deleted call stays until the worker has handed it back.
    calls: Vec<Option<Box<Call>>>,
    free_slots: BinaryHeap<Reverse<CallSlot>>,
    /// Batches that found the command ring full.
    outbox: VecDeque<Batch>,
    pending: VecDeque<Pending>,
    last_reply: Instant,
}

impl Shard {
    pub fn new(index: usize, cpu: Option<usize>, handle: WorkerHandle) -> Self {
        Self {
            index,
            cpu,
            handle,
            alive: true,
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

    pub fn call(&self, slot: CallSlot) -> Option<&Call> {
        self.calls.get(slot.0 as usize)?.as_deref()
    }

    pub fn call_mut(&mut self, slot: CallSlot) -> Option<&mut Call> {
        self.calls.get_mut(slot.0 as usize)?.as_deref_mut()
    }

    pub fn slots_in_use(&self) -> usize {
        self.calls.len() - self.free_slots.len()
    }

    pub fn add_call(&mut self, call: Box<Call>) -> CallSlot {
        self.count_in(call.size());
        let slot = self.free_slots.pop().map_or(CallSlot(self.calls.len() as u32), |lowest| lowest.0);
        match self.calls.get_mut(slot.0 as usize) {
            Some(place) => *place = Some(call),
            None => self.calls.push(Some(call)),
        }
        slot
    }

    /// Leaves the slot empty but not yet free.
    pub fn take_call(&mut self, slot: CallSlot) -> Option<Box<Call>> {
        self.calls.get_mut(slot.0 as usize)?.take()
    }

    /// Counts a call of this size.
    pub fn count_in(&mut self, size: usize) {
        self.call_count += 1;
        self.participants += size;
        self.weight += weight(size);
    }

    pub fn count_out(&mut self, size: usize) {
        self.call_count -= 1;
        self.participants -= size;
        self.weight -= weight(size);
    }

    /// Whether the worker runs, and has kept nobody waiting for longer than `patience`.
    pub fn answers_within(&self, patience: Duration) -> bool {
        self.alive
            && self.pending.front().is_none_or(|oldest| oldest.sent.max(self.last_reply).elapsed() < patience)
    }

    pub fn check(&self) -> Result<(), Problem> {
        if self.answers_within(HUNG_AFTER) { Ok(()) } else { Err(self.failure()) }
    }

    pub fn failure(&self) -> Problem {
        Problem::unavailable(format!(
            "worker {} {}",
            self.index,
            if self.alive { "hangs" } else { "has died" }
        ))
    }

    /// Queues the work. `finish` reads the commands when they come back, before the sequel frees
    /// anything, and whether or not anyone still waits.
    pub fn submit<T: Send + 'static>(
        &mut self,
        work: Work,
        finish: impl FnOnce(&mut Self, Vec<Command>) -> T + Send + 'static,
    ) -> Ticket<T> {
        let (sender, receiver) = oneshot::channel();
        let finish = move |shard: &mut Self, batch: Batch| {
            let outcome = match batch.refused {
                None => Ok(finish(shard, batch.commands)),
                Some((command, refusal)) => {
                    tracing::error!(worker = shard.index, command, "a command was refused: {refusal}");
                    Err(Problem::new(
                        StatusCode::INTERNAL_SERVER_ERROR,
                        format!("the worker refused: {refusal}"),
                    ))
                }
            };
            let _ = sender.send(outcome);
        };
        if self.alive {
            self.pending.push_back(Pending {
                sent: Instant::now(),
                finish: Box::new(finish),
                sequel: work.sequel,
            });
            self.outbox.push_back(Batch { token: 0, commands: work.commands, refused: None });
            self.flush();
        }
        Box::pin(async {
            receiver.await.unwrap_or_else(|_| Err(Problem::unavailable("the call's worker has died")))
        })
    }

    /// [`submit`](Self::submit), where the commands bring nothing back.
    pub fn send(&mut self, work: Work) -> Ticket<()> {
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
    pub fn complete(&mut self, batch: Batch) -> Vec<Event> {
        self.last_reply = Instant::now();
        self.flush();
        let Some(Pending { finish, sequel, .. }) = self.pending.pop_front() else { return Vec::new() };
        finish(self, batch);
        for (slot, member) in sequel.vacated_members {
            if let Some(call) = self.call_mut(slot) {
                call.pump_tap();
                call.vacate(member);
            }
        }
        if let Some(slot) = sequel.vacated_slot {
            if let Some(mut call) = self.take_call(slot) {
                call.pump_tap();
            }
            self.free_slots.push(Reverse(slot));
        }
        sequel.events
    }

    /// Fails everyone who waits for it.
    pub fn give_up(&mut self) {
        self.alive = false;
        self.pending.clear();
        self.outbox.clear();
    }
}

/// A call counts for its listeners, and a small one for the size that it may well grow to.
pub fn weight(size: usize) -> usize {
    size.max(8)
}
