//! Posting each event to a URL, in order. The event log is the queue, so it is bounded.

mod receiver;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::{Instant, timeout_at};

pub use receiver::Receiver;

use crate::registry::{Event, EventKind, RegistryHandle, unix_us};
use crate::sync::Shutdown;
use receiver::Failure;

/// While the receiver fails, events older than this are given up.
const RETRY_FOR: Duration = Duration::from_secs(60);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// How long a hand-over waits for a post that is under way. After that the successor posts it again.
const HOLD_TIMEOUT: Duration = Duration::from_secs(2);

/// Counted over all webhooks.
#[derive(Default)]
pub struct DeliveryCounts {
    delivered: AtomicU64,
    retried: AtomicU64,
    dropped: AtomicU64,
}

impl DeliveryCounts {
    pub fn counts(&self) -> [(&'static str, u64); 3] {
        [("delivered", &self.delivered), ("retried", &self.retried), ("dropped", &self.dropped)]
            .map(|(outcome, count)| (outcome, count.load(Relaxed)))
    }
}

/// The task that posts to one receiver.
pub struct Webhook {
    task: JoinHandle<()>,
    progress: watch::Sender<Progress>,
}

#[derive(Default)]
struct Progress {
    queue: Queue,
    is_posting: bool,
    is_held: bool,
}

impl Webhook {
    /// Without a `queue` to go on with, it starts with the next event.
    pub fn start(
        receiver: Receiver,
        queue: Option<Queue>,
        registry: RegistryHandle,
        counts: Arc<DeliveryCounts>,
        shutdown: Shutdown,
    ) -> Self {
        let queue =
            queue.unwrap_or_else(|| Queue { after: *registry.lock().events.watch().borrow(), missed: 0 });
        let (progress, tasks) =
            (watch::Sender::new(Progress { queue, ..Progress::default() }), registry.vital_tasks().clone());
        let shared = progress.clone();
        let deliver = async move { deliver(receiver, &shared, &registry, &counts, &shutdown).await };
        Self { task: tasks.spawn("posts to a webhook", deliver), progress }
    }

    /// It ends once the gateway is stopping and nothing is left to post.
    pub fn has_ended(&self) -> bool {
        self.task.is_finished()
    }

    /// Lets each finish its post and begin no other, and returns where each has got to.
    pub async fn hold_all(webhooks: &[Self]) -> Vec<Queue> {
        let deadline = Instant::now() + HOLD_TIMEOUT;
        webhooks.iter().for_each(|webhook| webhook.progress.send_modify(|progress| progress.is_held = true));
        for webhook in webhooks {
            let _ = timeout_at(deadline, webhook.progress.subscribe().wait_for(|it| !it.is_posting)).await;
        }
        webhooks.iter().map(|webhook| webhook.progress.borrow().queue).collect()
    }

    pub fn resume(&self) {
        self.progress.send_modify(|progress| progress.is_held = false);
    }
}

async fn deliver(
    receiver: Receiver,
    progress: &watch::Sender<Progress>,
    registry: &RegistryHandle,
    counts: &DeliveryCounts,
    shutdown: &Shutdown,
) {
    let (mut latest_id, mut queue, mut pause) =
        (registry.lock().events.watch(), progress.borrow().queue, FIRST_PAUSE);
    let note = |queue, is_posting| progress.send_modify(|it| (it.queue, it.is_posting) = (queue, is_posting));
    let webhook = &receiver.origin;
    let read = |after| registry.lock().events.read(after, 1).into_iter().next();
    loop {
        note(queue, false);
        let _ = progress.subscribe().wait_for(|progress| !progress.is_held).await;
        latest_id.mark_unchanged();
        let next = queue.next(read, counts);
        let Some((id, event)) = next else {
            tokio::select! {
                biased;
                _ = latest_id.changed() => continue,
                () = shutdown.announced() => return,
            }
        };
        note(queue, true);
        let receiver = receiver.clone();
        let outcome = match spawn_blocking(move || receiver.post(id, &event)).await {
            Ok(outcome) => outcome,
            Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
            Err(_) => return,
        };
        match outcome {
            Ok(()) => {
                counts.delivered.fetch_add(1, Relaxed);
                queue.advance(id);
                pause = FIRST_PAUSE;
            }
            Err(Failure::Refused(status)) => {
                tracing::warn!(webhook, status, "a webhook refused an event, which is dropped");
                queue.advance(id);
                // A receiver that refuses gaps is not told of that by another.
                queue.miss(id.is_some().into(), counts);
            }
            Err(Failure::Temporary(why)) => {
                tracing::warn!(webhook, why, "a webhook failed, and will be tried again");
                counts.retried.fetch_add(1, Relaxed);
                note(queue, false);
                tokio::time::sleep(pause).await;
                pause = LONGEST_PAUSE.min(2 * pause);
                queue.drop_older_than(unix_us() - RETRY_FOR.as_micros() as u64, read, counts);
            }
        }
    }
}

/// One receiver's place in the event log. Part of the hand-over's messages.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Queue {
    after: u64,
    /// Events that were dropped since the receiver last heard of a gap.
    missed: u64,
}

impl Queue {
    /// What to post now. A gap of our own has no id.
    fn next(
        &mut self,
        read: impl Fn(u64) -> Option<(u64, Event)>,
        counts: &DeliveryCounts,
    ) -> Option<(Option<u64>, Event)> {
        self.drop_older_than(0, &read, counts);
        match self.missed {
            0 => read(self.after).map(|(id, event)| (Some(id), event)),
            missed => Some((None, Event::now(EventKind::Gap(Some(missed)), None, None))),
        }
    }

    /// Passes what [`next`](Self::next) gave.
    fn advance(&mut self, id: Option<u64>) {
        match id {
            Some(id) => self.after = id,
            None => self.missed = 0,
        }
    }

    fn miss(&mut self, events: u64, counts: &DeliveryCounts) {
        self.missed += events;
        counts.dropped.fetch_add(events, Relaxed);
    }

    /// Gaps go too, into `missed`.
    fn drop_older_than(
        &mut self,
        unix_us: u64,
        read: impl Fn(u64) -> Option<(u64, Event)>,
        counts: &DeliveryCounts,
    ) {
        while let Some((id, event)) = read(self.after) {
            match event.kind {
                EventKind::Gap(Some(missed)) => self.miss(missed, counts),
                _ if event.unix_us < unix_us => self.miss(1, counts),
                _ => break,
            }
            self.after = id;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::registry::EventLog;

    /// All that a receiver gets when it comes back, with events before `unix_us` given up.
    fn posted_after_outage(times: impl Iterator<Item = u64>, unix_us: u64) -> (Vec<EventKind>, u64) {
        let (mut log, mut queue, counts) = (EventLog::default(), Queue::default(), DeliveryCounts::default());
        times.for_each(|unix_us| {
            log.publish(Event { unix_us, ..Event::now(EventKind::Released, None, None) })
        });
        let read = |after| log.read(after, 1).into_iter().next();
        queue.drop_older_than(unix_us, read, &counts);
        let mut posted = Vec::new();
        while let Some((id, event)) = queue.next(read, &counts) {
            posted.push(event.kind);
            queue.advance(id);
        }
        (posted, counts.dropped.into_inner())
    }

    #[test]
    fn a_gap_stands_for_the_events_that_were_retried_too_long() {
        assert_eq!(posted_after_outage(1..=4, 4), (vec![EventKind::Gap(Some(3)), EventKind::Released], 3));
        assert_eq!(posted_after_outage(1..=4, 9), (vec![EventKind::Gap(Some(4))], 4));
    }

    #[test]
    fn the_queue_is_no_longer_than_the_log() {
        let (posted, dropped) = posted_after_outage(1..=70_000, 0);
        assert_eq!((posted[0], posted.len(), dropped), (EventKind::Gap(Some(4464)), 1 + 65_536, 4464));
    }
}
