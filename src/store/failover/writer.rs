//! The active gateway's side of Redis: appending while it keeps up, and rewriting it all once it has not.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::follow::{REDIS_TIMEOUT, follow};
use crate::store::error::Fault;
use crate::store::format::{Changes, Header};
use crate::store::handle::Store;
use crate::store::redis::{Position, Redis, SharedMirror};
use crate::store::rounds::{Blocking, EncodedRound, RETRY, degrade_if_late, take_round, until_due};

/// An idle gateway looks this often whether Redis still has its state.
const HEARTBEAT: Duration = Duration::from_millis(500);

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
        }
    }

    /// Makes the first write, if that can be done at once. Otherwise `run` will write everything.
    pub async fn begin(&mut self, has_calls: bool) {
        let late = |_| Err(Fault::Unavailable(format!("no reply within {REDIS_TIMEOUT:?}")));
        let outcome = match self.stored {
            Some(_) => timeout(REDIS_TIMEOUT, self.append(Changes::with_header(&self.header)))
                .await
                .unwrap_or_else(late),
            None if has_calls || self.never_read_redis => Err(self
                .store
                .health
                .fault()
                .unwrap_or_else(|| Fault::Unavailable("Redis is empty, or behind this gateway".into()))),
            None => timeout(REDIS_TIMEOUT, self.rewrite()).await.unwrap_or_else(late),
        };
        match outcome {
            Ok(()) => self.store.registry.lock().journal.track_changes(),
            Err(fault) => self.give_up(fault),
        }
    }

    /// Returns when this gateway should drop its calls for those in Redis.
    pub async fn run(&mut self) {
        let store = self.store.clone();
        loop {
            let outcome = if self.stored.is_some() {
                let _ = timeout(HEARTBEAT, until_due(&store.registry)).await;
                degrade_if_late(&store.health, REDIS_TIMEOUT, self.write_round()).await
            } else if self.never_read_redis {
                let stored = SharedMirror::default();
                match follow(store.registry.settings(), &self.redis, &stored).await {
                    Ok(()) if self.is_new_and_empty() && stored.lock().has_calls() => return,
                    Ok(()) => self.rewrite().await,
                    Err(Fault::Damaged(_)) if !self.is_new_and_empty() => self.rewrite().await,
                    Err(fault) => Err(fault),
                }
            } else {
                self.rewrite().await
            };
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
        self.never_read_redis && self.store.registry.lock().call_count() == 0
    }

    /// Nothing is queued for a Redis that fails: it gets everything when it is back.
    fn give_up(&mut self, fault: Fault) {
        self.stored = None;
        self.store.registry.lock().journal.stop();
        self.store.health.fail(fault);
    }

    async fn write_round(&mut self) -> Result<(), Fault> {
        let EncodedRound { count, changes, .. } = take_round(&self.store.registry, self.header.run).await;
        let has_changes = !changes.0.is_empty();
        self.append(changes).await?;
        self.store.health.succeed(count, has_changes);
        Ok(())
    }

    async fn append(&mut self, changes: Changes) -> Result<(), Fault> {
        let (after, has_changes) = (self.stored.unwrap_or_default(), !changes.0.is_empty());
        self.latest.seq += u64::from(has_changes);
        let at = self.latest;
        self.redis.run(move |redis| redis.append(after, at, &changes)).await?;
        self.stored = Some(if has_changes { at } else { after });
        Ok(())
    }

    /// Builds a whole copy beside the old one, a round at a time, and then swaps them.
    async fn rewrite(&mut self) -> Result<(), Fault> {
        self.latest.seq += 1;
        let (at, header) = (self.latest, Changes::with_header(&self.header));
        let mut size = self.redis.run(move |redis| redis.draft(at, 0, &header, false)).await?;
        self.store.registry.lock().journal.start_rewrite();
        loop {
            let EncodedRound { count, is_complete: is_last, changes } =
                take_round(&self.store.registry, self.header.run).await;
            size = self.redis.run(move |redis| redis.draft(at, size, &changes, is_last)).await?;
            if is_last {
                (self.stored, self.never_read_redis) = (Some(at), false);
                self.store.health.succeed(count, true);
                return Ok(());
            }
        }
    }
}
