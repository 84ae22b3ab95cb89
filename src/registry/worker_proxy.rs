//! One worker as the management thread sees it: its calls and sessions, and the batches that are out with it.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::pin::Pin;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::call::Call;
use super::error::{Error, ErrorKind};
use super::events::Event;
use super::session::{CLIENT_ID, Session};
use super::subject::Subject;
use super::tap::{TapPeer, Tapping};
use super::totals::Totals;
use crate::call::session::CLIENT;
use crate::floor::MemberId;
use crate::worker::{Batch, CallSlot, Change, Command, SessionChange, Tap, WorkerHandle};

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

/// For a request that gives work to several.
pub fn after_all<T: Send + 'static>(replies: Vec<PendingReply<()>>, value: T) -> PendingReply<T> {
    Box::pin(async move {
        for reply in replies {
            reply.await?;
        }
        Ok(value)
    })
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

    pub fn change_session(&mut self, slot: CallSlot, change: SessionChange) {
        self.change(slot, Change::Session(change));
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
    pub session_count: usize,
    /// Those of them that have a call.
    pub session_calls: usize,
    /// The slots that sessions have, deleted ones included.
    pub(super) session_slots: usize,
    /// The sum of its calls' weights, which placement keeps even.
    pub(super) weight: usize,
    /// By slot. A deleted call stays until the worker has handed it back.
    calls: Vec<Option<Box<Call>>>,
    /// Likewise. No slot is in both.
    sessions: Vec<Option<Session>>,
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
            sessions: Vec::new(),
            session_count: 0,
            session_calls: 0,
            session_slots: 0,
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

    pub(super) fn session(&self, slot: CallSlot) -> Option<&Session> {
        self.sessions.get(slot.index())?.as_ref()
    }

    pub(super) fn session_mut(&mut self, slot: CallSlot) -> Option<&mut Session> {
        self.sessions.get_mut(slot.index())?.as_mut()
    }

    pub(super) fn subject(&self, slot: CallSlot) -> Option<Subject> {
        let call = self.call(slot).map(|call| Subject::call(&call.record.id));
        call.or_else(|| Some(Subject::session(&self.session(slot)?.packed.id)))
    }

    fn slots_used_so_far(&self) -> usize {
        self.calls.len().max(self.sessions.len())
    }

    /// The slots that calls have, deleted ones included.
    pub(super) fn call_slots(&self) -> usize {
        self.slots_used_so_far() - self.free_slots.len() - self.session_slots
    }

    /// What counts against `max_participants`: each has a leg on the worker.
    pub(super) fn places_taken(&self) -> usize {
        self.participants + self.session_count + self.session_calls
    }

    fn take_slot(&mut self) -> CallSlot {
        self.free_slots.pop().map_or(CallSlot(self.slots_used_so_far() as u32), |lowest| lowest.0)
    }

    pub(super) fn add_call(&mut self, call: Box<Call>) -> CallSlot {
        self.count_in(call.size());
        let slot = self.take_slot();
        put_at(&mut self.calls, slot, call)
    }

    pub(super) fn add_session(&mut self, session: Session) -> CallSlot {
        (self.session_count, self.session_slots) = (self.session_count + 1, self.session_slots + 1);
        let slot = self.take_slot();
        put_at(&mut self.sessions, slot, session)
    }

    pub(super) fn tapping(&mut self, slot: CallSlot) -> Option<&mut Option<Box<Tapping>>> {
        let call = self.calls.get_mut(slot.index()).and_then(Option::as_mut).map(|call| &mut call.tapping);
        call.or_else(|| Some(&mut self.sessions.get_mut(slot.index())?.as_mut()?.tapping))
    }

    /// Passes the packets that the worker has copied to a slot's tap readers, if it has any. They come from its
    /// present ring, or from a `former` one.
    pub(super) fn drain_tap(&mut self, slot: CallSlot, former: Option<&Tap>) {
        let Some(mut tapping) = self.tapping(slot).and_then(Option::take) else { return };
        let present = tapping.tap.clone();
        tapping.drain(former.unwrap_or(&present), |member| match self.call(slot) {
            Some(call) => call.peer(member),
            None if member == CLIENT => TapPeer::Participant(CLIENT_ID),
            None => TapPeer::Upstream,
        });
        if let Some(place) = self.tapping(slot) {
            *place = Some(tapping);
        }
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
            self.drain_tap(slot, None);
            self.call_mut(slot).into_iter().for_each(|call| call.vacate(member));
        }
        if let Some(slot) = after_reply.vacated_slot {
            self.drain_tap(slot, None);
            self.take_call(slot);
            self.session_slots -=
                usize::from(self.sessions.get_mut(slot.index()).and_then(Option::take).is_some());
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

fn put_at<T>(table: &mut Vec<Option<T>>, slot: CallSlot, value: T) -> CallSlot {
    table.resize_with(table.len().max(slot.index() + 1), || None);
    table[slot.index()] = Some(value);
    slot
}

/// A call counts for its listeners, and a small one for the size that it may well grow to.
pub fn weight(size: usize) -> usize {
    size.max(8)
}
