//! The active gateway's side of Redis: appending while it keeps up, and writing afresh once it has not.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::{PATIENCE, follow};
use crate::control::shared::App;
use crate::control::store::Fault;
use crate::control::store::format::{Changes, Header};
use crate::control::store::redis::{Position, Redis, SharedMirror};
use crate::control::store::rounds::{Blocking, RETRY, until_due, watched};

/// An idle gateway looks this often whether Redis still has its state.
const HEARTBEAT: Duration = Duration::from_millis(500);

pub struct Writer {
    app: App,
    redis: Arc<Blocking<Redis>>,
    pub header: Header,
    /// The latest position that was used, in vain or not.
    pub latest: Position,
    /// What Redis holds, while the journal has everything since.
    stored: Option<Position>,
    /// It took over without ever having read Redis, and has not written to it since.
    is_blind: bool,
}

impl Writer {
    pub fn new(
        app: &App,
        redis: &Arc<Blocking<Redis>>,
        header: &Header,
        term: u64,
        stored: Option<Position>,
        is_blind: bool,
    ) -> Self {
        let latest = Position { term, seq: 0 };
        Self { app: app.clone(), redis: redis.clone(), header: header.clone(), latest, stored, is_blind }
    }

    /// Makes the first write, if that can be done at once. Otherwise `run` will write everything.
    pub async fn begin(&mut self, has_calls: bool) {
        let late = |_| Err(Fault::Unavailable(format!("no reply within {PATIENCE:?}")));
        let outcome = match self.stored {
            Some(_) => {
                timeout(PATIENCE, self.append(Changes::with_header(&self.header))).await.unwrap_or_else(late)
            }
            None if has_calls || self.is_blind => Err(self
                .app
                .store
                .fault()
                .unwrap_or_else(|| Fault::Unavailable("Redis is empty, or behind this gateway".into()))),
            None => timeout(PATIENCE, self.write_afresh()).await.unwrap_or_else(late),
        };
        match outcome {
            Ok(()) => self.app.gateway().journal.follow(),
            Err(fault) => self.give_up(fault),
        }
    }

    /// Returns when this gateway should drop its calls for those in Redis.
    pub async fn run(&mut self) {
        let app = self.app.clone();
        loop {
            let outcome = if self.stored.is_some() {
                let _ = timeout(HEARTBEAT, until_due(&app)).await;
                watched(&app, PATIENCE, self.write_round()).await
            } else if self.is_blind {
                let stored = SharedMirror::default();
                match follow(&app, &self.redis, &stored).await {
                    Ok(()) if self.has_nothing_to_lose() && stored.lock().has_calls() => return,
                    Ok(()) => self.write_afresh().await,
                    Err(Fault::Damaged(_)) if !self.has_nothing_to_lose() => self.write_afresh().await,
                    Err(fault) => Err(fault),
                }
            } else {
                self.write_afresh().await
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

    pub fn has_nothing_to_lose(&self) -> bool {
        self.is_blind && self.app.gateway().call_count() == 0
    }

    /// Nothing is queued for a Redis that fails: it gets everything when it is back.
    fn give_up(&mut self, fault: Fault) {
        self.stored = None;
        self.app.gateway().journal.stop();
        self.app.store.fail(fault);
    }

    async fn write_round(&mut self) -> Result<(), Fault> {
        let round = self.app.gateway().take_round(self.header.run);
        let (count, changes) = (round.count, round.changes().await);
        let has_changes = !changes.0.is_empty();
        self.append(changes).await?;
        self.app.store.succeed(count, has_changes);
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
    async fn write_afresh(&mut self) -> Result<(), Fault> {
        self.latest.seq += 1;
        let (at, header) = (self.latest, Changes::with_header(&self.header));
        let mut size = self.redis.run(move |redis| redis.draft(at, 0, &header, false)).await?;
        self.app.gateway().journal.start_afresh();
        loop {
            let round = self.app.gateway().take_round(self.header.run);
            let (count, is_last, changes) = (round.count, round.is_complete, round.changes().await);
            size = self.redis.run(move |redis| redis.draft(at, size, &changes, is_last)).await?;
            if is_last {
                (self.stored, self.is_blind) = (Some(at), false);
                self.app.store.succeed(count, true);
                return Ok(());
            }
        }
    }
}
