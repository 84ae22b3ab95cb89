//! A gateway whose store is in Redis: standing by, taking over, and standing down again.

mod follow;
mod waiting;
mod writer;

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};

use super::error::{Fault, StoreError};
use super::format::{Changes, Header};
use super::handle::{Store, StoreTask};
use super::redis::{Address, Mirror, Position, Redis, SharedMirror};
use super::restore::Restoration;
use super::rounds::{Blocking, RETRY, take_round};
use super::turn::Holding;
use crate::net::HeldAddresses;
use crate::registry::{self, Status};
pub use follow::check_owner;
use follow::{REDIS_TIMEOUT, follow};
use writer::Writer;

/// How far a standby's copy may lag. It matters only if Redis fails together with the active gateway.
const FOLLOW_EVERY: Duration = Duration::from_millis(50);

/// One gateway of an active and standby pair, in whichever role it has now.
pub struct Failover {
    store: Store,
    redis: Arc<Blocking<Redis>>,
    mirror: SharedMirror,
    /// `None` unless the media address floats.
    address: Option<HeldAddresses>,
}

pub async fn open(store: &Store, url: &str) -> Result<StoreTask, StoreError> {
    let (failover, since) = (Failover::new(store, url)?, Instant::now());
    failover.take_first_look().await?;
    failover.start(since).await
}

impl Failover {
    pub fn new(store: &Store, url: &str) -> Result<Self, StoreError> {
        let settings = store.registry.settings();
        let address = Address::parse(url).map_err(StoreError::Url)?;
        Ok(Self {
            store: store.clone(),
            redis: Arc::new(Blocking::new(Redis::new(address, &store.settings.state_name))),
            mirror: SharedMirror::default(),
            address: settings
                .floating
                .then(|| HeldAddresses::watch(&settings.media_addresses()))
                .transpose()?,
        })
    }

    /// Reads Redis if it is there, and writes nothing.
    pub async fn take_first_look(&self) -> Result<(), StoreError> {
        let (store, settings) = (&self.store, self.store.registry.settings());
        let first_look = async {
            follow(settings, &self.redis, &self.mirror).await?;
            // An ACL that forbids writing should show now, and not after a takeover.
            self.redis
                .run(Redis::probe)
                .await
                .or_else(|fault| if fault.may_pass() { Ok(()) } else { Err(fault) })
        };
        match first_look.await {
            Err(fault) if fault.may_pass() => store.health.fail(fault),
            outcome => outcome.map_err(|fault| store.unusable(fault))?,
        }
        Ok(())
    }

    /// Takes over, or stands by. `since` is when the gateway set about it, for the log.
    pub async fn start(mut self, since: Instant) -> Result<StoreTask, StoreError> {
        let writer = if self.address.as_ref().map_or(Ok(true), HeldAddresses::are_held)? {
            Some(self.take_over(since).await?)
        } else {
            // Ports that cannot be bound should show now, and not in the middle of a takeover.
            self.store.registry.check_ports()?;
            self.store.registry.lock().status = Status::Standby;
            None
        };
        Ok(Box::pin(async move {
            let Err(error) = self.run(writer).await;
            error
        }))
    }

    /// Goes on with a predecessor's term, if this is the Redis that holds what it `stored`.
    pub async fn inherit(
        mut self,
        header: Header,
        latest: Position,
        stored: Position,
    ) -> Result<StoreTask, StoreError> {
        let mut writer = Writer::new(&self.store, &self.redis, &header, latest.term, Some(stored), false);
        writer.latest = latest;
        writer
            .check()
            .await
            .map_err(|fault| self.store.unusable(format!("it does not have the calls: {fault}")))?;
        Ok(Box::pin(async move {
            writer.begin(true).await;
            let Err(error) = self.run(Some(writer)).await;
            error
        }))
    }

    async fn run(&mut self, mut writer: Option<Writer>) -> Result<std::convert::Infallible, StoreError> {
        let turns = self.store.turn.clone();
        loop {
            let mut active = match writer.take() {
                Some(writer) => writer,
                None => {
                    *turns.lock().await = Holding::Standby;
                    self.stand_by().await;
                    let mut turn = turns.lock().await;
                    *turn = Holding::Unsettled;
                    self.take_over(Instant::now()).await?
                }
            };
            tokio::select! {
                () = self.until_held(false) => tracing::warn!("the media address has gone"),
                () = active.run() => tracing::warn!("Redis holds a newer state than this gateway's"),
            }
            let mut turn = turns.lock().await;
            *turn = Holding::Unsettled;
            self.stand_down(active).await?;
        }
    }

    async fn until_held(&self, is_held: bool) {
        match &self.address {
            Some(address) => address.until(is_held).await,
            None if is_held => {}
            None => std::future::pending().await,
        }
    }

    /// Follows the store until this machine holds the media address.
    async fn stand_by(&self) {
        tracing::info!("standing by");
        let following = async {
            loop {
                match follow(self.store.registry.settings(), &self.redis, &self.mirror).await {
                    Ok(()) => self.store.health.succeed(self.store.registry.lock().journal.count, false),
                    Err(fault) => {
                        self.store.health.fail(fault);
                        sleep(RETRY).await;
                    }
                }
                sleep(FOLLOW_EVERY).await;
            }
        };
        tokio::select! {
            biased;
            () = self.until_held(true) => {}
            () = following => {}
        }
    }

    /// Serves the newest state that can be had in time.
    async fn take_over(&mut self, since: Instant) -> Result<Writer, StoreError> {
        let (mirror, is_informed) = (self.mirror.clone(), self.mirror.lock().is_informed);
        // A claim that comes too late must be for the term that we have gone on with.
        let term = Arc::new(OnceLock::new());
        let (claimed, registry) = (term.clone(), self.store.registry.clone());
        let claim = self.redis.run(move |redis| {
            redis.follow(&mirror)?;
            check_owner(&mirror.lock(), registry.settings())?;
            let next = term_after(&mirror.lock());
            redis.claim(*claimed.get_or_init(|| next))?;
            // Nobody else can write now, so this look misses nothing.
            redis.follow(&mirror)
        });
        // With no copy to fall back on, a large store is worth the wait.
        let limit =
            if is_informed || self.store.health.fault().is_some() { REDIS_TIMEOUT } else { Duration::MAX };
        let late = |_| Err(Fault::Unavailable(format!("no reply within {limit:?}")));
        let claim = timeout(limit, claim).await.unwrap_or_else(late);

        // A read that is still under way keeps the old mirror, which is now of no consequence.
        let mirror = std::mem::take(&mut *std::mem::take(&mut self.mirror).lock());
        let term = *term.get_or_init(|| term_after(&mirror));
        let is_in_step = claim.map_err(|fault| self.store.health.fail(fault)) == Ok(true);
        let stored = Some(mirror.position).filter(|stored| is_in_step && stored.term != 0);
        let (never_read_redis, has_calls) = (!mirror.is_informed, mirror.has_calls());
        let contents = mirror.into_contents().map_err(|fault| self.store.unusable(fault))?;
        let restoration = Restoration::prepare(&self.store, contents)?;

        let mut writer =
            Writer::new(&self.store, &self.redis, restoration.header(), term, stored, never_read_redis);
        writer.begin(has_calls).await;
        restoration.finish(&self.store.registry, since).await?;
        self.set_status(Status::Serving);
        Ok(writer)
    }

    /// Stops sending, keeps its calls as the standby's copy, and starts again with empty workers.
    async fn stand_down(&mut self, writer: Writer) -> Result<(), StoreError> {
        let (store, mut mirror) = (&self.store, Mirror::default());
        self.set_status(Status::Standby);
        store.health.abandon(store.registry.lock().journal.count);
        store.registry.pause_workers(true).await;

        // A gateway that has had no call yet knows nothing that could outrank the store.
        if !writer.is_new_and_empty() {
            mirror.apply(Changes::with_header(&writer.header));
            store.registry.lock().journal.start_rewrite();
            let mut is_complete = false;
            while !is_complete {
                let round = take_round(&store.registry, writer.header.run).await;
                is_complete = round.is_complete;
                mirror.apply(round.changes);
            }
            // Later than anything that this term wrote, and earlier than any other's.
            mirror.position = Position { seq: writer.latest.seq + 1, ..writer.latest };
            (mirror.fence, mirror.is_informed) = (writer.latest.term, true);
        }
        *self.mirror.lock() = mirror;
        store.registry.lock().journal.stop();
        store.health.succeed(store.registry.lock().journal.count, false);
        Ok(store.registry.replace_workers().await?)
    }

    /// A drain goes on whatever becomes of the address.
    fn set_status(&self, status: Status) {
        let mut registry = self.store.registry.lock();
        if registry.status != Status::Draining {
            registry.status = status;
        }
    }
}

/// A term above every known one. Clocks matter only between gateways that could not read Redis.
fn term_after(mirror: &Mirror) -> u64 {
    // Milliseconds and ten random bits, which still fits a number in Lua.
    let known_ms = mirror.fence.max(mirror.position.term) >> 10;
    (registry::unix_us() / 1000).max(known_ms + 1) << 10 | registry::random() >> 54
}
