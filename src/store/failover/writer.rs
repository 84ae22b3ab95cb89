//! The active gateway's side of Redis: appending while it keeps up, and rewriting it all once it has not.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::follow::{REDIS_TIMEOUT, follow};
use super::waiting::Waiting;
use crate::store::error::Fault;
use crate::store::format::{Changes, Header};
use crate::store::handle::Store;
use crate::store::redis::{Position, Redis, SharedMirror};
use crate::store::rounds::{Blocking, EncodedRound, RETRY, degrade_if_late, take_round, until_due};
use crate::store::turn::Holding;

/// An idle gateway looks this often whether Redis still has its state.
const HEARTBEAT: Duration = Duration::from_millis(500);
/// For entries that are not a round's. Redis may pass its `maxmemory` by one such write.
const ENTRIES_IN_A_WRITE: usize = 1024;

pub struct Writer {
    store: Store,
    redis: Arc<Blocking<Redis>>,
    pub header: Header,
    /// The latest position that was used, in vain or not.
    pub latest: Position,
    /// What Redis holds, while the journal has everything since.
    stored: Option<Position>,
    /// It took over without ever having read Redis, and has not written to it since.
    never_read_redis: bool,
    /// What `stored` lacks for want of room.
    waiting: Waiting,
    /// Redis took the last of them that it was offered.
    is_catching_up: bool,
}

impl Writer {
    pub fn new(
        store: &Store,
        redis: &Arc<Blocking<Redis>>,
        header: &Header,
        term: u64,
        stored: Option<Position>,
        never_read_redis: bool,
    ) -> Self {
        let latest = Position { term, seq: 0 };
        Self {
            store: store.clone(),
            redis: redis.clone(),
            header: header.clone(),
            latest,
            stored,
            never_read_redis,
            waiting: Waiting::default(),
            is_catching_up: false,
        }
    }

    /// Makes the first write, if that can be done at once. Otherwise `run` will write everything.
    pub async fn begin(&mut self, has_calls: bool) {
        let late = |_| Err(Fault::Unavailable(format!("no reply within {REDIS_TIMEOUT:?}")));
        let outcome = match self.stored {
            Some(_) => timeout(REDIS_TIMEOUT, self.append(Changes::with_header(&self.header), true))
                .await
                .map_or_else(late, |outcome| outcome.map(drop)),
            None if has_calls || self.never_read_redis => Err(self
                .store
                .health
                .fault()
                .unwrap_or_else(|| Fault::Unavailable("Redis is empty, or behind this gateway".into()))),
            None => timeout(REDIS_TIMEOUT, self.rewrite()).await.unwrap_or_else(late),
        };
        self.store.health.set_unread(self.never_read_redis);
        match outcome {
            Ok(()) => self.store.registry.lock().journal.track_changes(),
            Err(fault) => self.give_up(fault),
        }
    }

    /// Fails unless Redis holds what this writer has stored, and would take more from it.
    pub async fn check(&mut self) -> Result<(), Fault> {
        // Even an empty write raises the fence, which in another gateway's store would shut that one out.
        if Some(self.redis.run(Redis::position).await?) != self.stored {
            return Err(Fault::Refused("keep state and state_name as they were".into()));
        }
        // A full Redis fails the probe, and yet takes the write.
        self.redis
            .run(Redis::probe)
            .await
            .or_else(|fault| if fault.may_pass() { Ok(()) } else { Err(fault) })?;
        self.append(Changes::default(), true).await.map(drop)
    }

    /// Returns when this gateway should drop its calls for those in Redis.
    pub async fn run(&mut self) {
        let store = self.store.clone();
        loop {
            if self.stored.is_some() && !self.is_catching_up {
                let _ = timeout(HEARTBEAT, until_due(&store.registry)).await;
            }
            let mut turn = store.turn.lock().await;
            *turn = Holding::Unsettled;
            let outcome = if self.stored.is_some() {
                degrade_if_late(&store.health, REDIS_TIMEOUT, self.write_round()).await
            } else if self.never_read_redis {
                let stored = SharedMirror::default();
                let outcome = follow(store.registry.settings(), &self.redis, &stored).await;
                store.health.set_unread(outcome.is_err() && self.is_new_and_empty());
                match outcome {
                    Ok(()) if self.is_new_and_empty() && stored.lock().has_calls() => return,
                    Ok(()) => self.rewrite().await,
                    Err(Fault::Damaged(_)) if !self.is_new_and_empty() => self.rewrite().await,
                    Err(fault) => Err(fault),
                }
            } else {
                self.rewrite().await
            };
            if let (Ok(()), Some(stored)) = (&outcome, self.stored) {
                *turn = Holding::Redis { latest: self.latest, stored };
            }
            drop(turn);
            match outcome {
                Ok(()) => {}
                // It has let go of the address, and we hold it.
                Err(Fault::Superseded { is_alive: false }) => return,
                Err(fault) => {
                    self.give_up(fault);
                    sleep(RETRY).await;
                }
            }
        }
    }

    pub fn is_new_and_empty(&self) -> bool {
        self.never_read_redis && self.store.registry.lock().is_empty()
    }

    /// Nothing is queued for a Redis that fails: it gets everything when it is back.
    fn give_up(&mut self, fault: Fault) {
        (self.stored, self.waiting) = (None, Waiting::default());
        self.store.registry.lock().journal.stop();
        // `Full` would say that Redis has every removal.
        self.store.health.fail(if fault == Fault::Full { Fault::Declined(fault.to_string()) } else { fault });
    }

    async fn write_round(&mut self) -> Result<(), Fault> {
        let EncodedRound { count, changes, .. } = take_round(&self.store.registry, self.header.run).await;
        let len = changes.0.len();
        // A new entry must not pass those that wait, since its call's record may be among them.
        let has_room = self.append(changes, self.waiting.is_empty()).await?;
        self.is_catching_up = has_room && !self.waiting.is_empty() && {
            let entries = self.waiting.take(ENTRIES_IN_A_WRITE + len);
            self.append(entries, true).await?
        };
        self.report(count, len > 0 || self.is_catching_up);
        Ok(())
    }

    fn report(&self, count: u64, has_written: bool) {
        match self.waiting.is_empty() {
            true => self.store.health.succeed(count, has_written),
            false => self.store.health.succeed_in_part(count, has_written),
        }
    }

    /// Returns whether Redis had room. Entries that were not added wait.
    async fn append(&mut self, changes: Changes, may_add: bool) -> Result<bool, Fault> {
        let (after, has_changes) = (self.stored.unwrap_or_default(), !changes.0.is_empty());
        self.latest.seq += u64::from(has_changes);
        let at = self.latest;
        let (appended, changes) =
            self.redis.run(move |redis| Ok((redis.append(after, at, &changes, may_add)?, changes))).await?;
        self.stored = Some(if has_changes { at } else { after });
        self.waiting.note(changes, |index| appended.left_out.binary_search(&index).is_ok());
        Ok(appended.had_room)
    }

    /// Gives Redis everything, whatever it holds now.
    async fn rewrite(&mut self) -> Result<(), Fault> {
        let count = match self.write_a_copy().await {
            Err(Fault::Full) => {
                self.store.health.fail(Fault::Declined("Redis is too full (OOM) for a second copy".into()));
                self.write_in_place().await?
            }
            outcome => outcome?,
        };
        self.never_read_redis = false;
        self.report(count, true);
        Ok(())
    }

    /// Builds a whole copy beside the old one, a round at a time, and then swaps them. Returns the journal's
    /// count that it has reached.
    async fn write_a_copy(&mut self) -> Result<u64, Fault> {
        self.latest.seq += 1;
        let (at, header) = (self.latest, Changes::with_header(&self.header));
        let mut size = self.redis.run(move |redis| redis.draft(at, 0, &header, false)).await?;
        self.store.registry.lock().journal.start_rewrite();
        loop {
            let EncodedRound { count, is_complete: is_last, changes } =
                take_round(&self.store.registry, self.header.run).await;
            size = self.redis.run(move |redis| redis.draft(at, size, &changes, is_last)).await?;
            if is_last {
                self.stored = Some(at);
                return Ok(count);
            }
        }
    }

    /// Likewise, without room for two: it removes what is gone, and then renews the rest. New entries wait.
    async fn write_in_place(&mut self) -> Result<u64, Fault> {
        let (stored_keys, mut present) = (self.redis.run(Redis::keys).await?, Waiting::default());
        present.note(Changes::with_header(&self.header), |_| true);
        self.store.registry.lock().journal.start_rewrite();
        let count = loop {
            let round = take_round(&self.store.registry, self.header.run).await;
            present.note(round.changes, |_| true);
            if round.is_complete {
                break round.count;
            }
        };

        self.latest.seq += 1;
        let at = self.latest;
        self.redis.run(move |redis| redis.adopt(at)).await?;
        self.stored = Some(at);
        // Backwards, so that no entry outlasts its call's record.
        let gone: Vec<_> = stored_keys.into_iter().rev().filter(|key| !present.contains(key)).collect();
        for keys in gone.chunks(ENTRIES_IN_A_WRITE) {
            self.append(Changes(keys.iter().map(|&key| (key, None)).collect()), false).await?;
        }
        while !present.is_empty() {
            self.append(present.take(ENTRIES_IN_A_WRITE), false).await?;
        }
        self.is_catching_up = true;
        Ok(count)
    }
}
