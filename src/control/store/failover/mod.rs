//! A gateway whose store is in Redis: standing by, taking over, and standing down again.

mod writer;

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};

use super::placement::check_address;
use super::redis::{Address, Mirror, Position, Redis, SharedMirror};
use super::resume::Resumption;
use super::rounds::{Blocking, RETRY};
use super::{Fault, Keeper, refusal};
use crate::control::calls::Status;
use crate::control::crew::Crew;
use crate::control::ports::Ports;
use crate::control::serve::ServeError;
use crate::control::shared::App;
use crate::control::{Settings, SettingsError, events, id};
use crate::net::HeldAddresses;
use writer::Writer;

/// How far a standby's copy may lag. It matters only if Redis fails together with the active gateway.
const FOLLOW_EVERY: Duration = Duration::from_millis(50);
/// How long a takeover, or a request, waits for Redis.
const PATIENCE: Duration = Duration::from_millis(250);

struct Pair {
    app: App,
    redis: Arc<Blocking<Redis>>,
    mirror: SharedMirror,
    /// `None` unless the media address floats.
    address: Option<HeldAddresses>,
    crew: Crew,
}

pub async fn keep(app: &App, url: &str, crew: Crew) -> Result<Keeper, ServeError> {
    let settings = &app.settings;
    let address = Address::parse(url).map_err(|why| SettingsError::new("state", why))?;
    let mut pair = Pair {
        app: app.clone(),
        redis: Arc::new(Blocking::new(Redis::new(address, &settings.state_name))),
        mirror: SharedMirror::default(),
        address: settings.floating.then(|| HeldAddresses::watch(&settings.media_address)).transpose()?,
        crew,
    };
    let since = Instant::now();
    match follow(app, &pair.redis, &pair.mirror).await {
        Err(fault @ Fault::Unavailable(_)) => app.store.fail(fault),
        outcome => outcome.map_err(|fault| refusal(app, fault))?,
    }
    let writer = if pair.address.as_ref().map_or(Ok(true), HeldAddresses::are_held)? {
        Some(pair.take_over(since).await?)
    } else {
        // Ports that cannot be bound should show now, and not in the middle of a takeover.
        Ports::new(settings, app.gateway().shards.len()).fill_pools(settings.pool_size.into())?;
        app.gateway().status = Status::Standby;
        None
    };
    Ok(Box::pin(async move {
        let Err(error) = pair.run(writer).await;
        error
    }))
}

impl Pair {
    async fn run(&mut self, mut writer: Option<Writer>) -> Result<std::convert::Infallible, ServeError> {
        loop {
            let mut active = match writer.take() {
                Some(writer) => writer,
                None => {
                    self.stand_by().await;
                    self.take_over(Instant::now()).await?
                }
            };
            tokio::select! {
                () = self.until_held(false) => tracing::warn!("the media address has gone"),
                () = active.run() => tracing::warn!("Redis holds a newer state than this gateway's"),
            }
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
                match follow(&self.app, &self.redis, &self.mirror).await {
                    Ok(()) => self.app.store.succeed(self.app.gateway().journal.count, false),
                    Err(fault) => {
                        self.app.store.fail(fault);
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
    async fn take_over(&mut self, since: Instant) -> Result<Writer, ServeError> {
        let (mirror, is_informed) = (self.mirror.clone(), self.mirror.lock().is_informed);
        // A claim that comes too late must be for the term that we have gone on with.
        let term = Arc::new(OnceLock::new());
        let (claimed, app) = (term.clone(), self.app.clone());
        let claim = self.redis.run(move |redis| {
            redis.follow(&mirror)?;
            check_owner(&mirror.lock(), &app.settings)?;
            let next = term_after(&mirror.lock());
            redis.claim(*claimed.get_or_init(|| next))?;
            // Nobody else can write now, so this look misses nothing.
            redis.follow(&mirror)
        });
        // With no copy to fall back on, a large store is worth the wait.
        let patience = if is_informed || self.app.store.fault().is_some() { PATIENCE } else { Duration::MAX };
        let late = |_| Err(Fault::Unavailable(format!("no reply within {patience:?}")));
        let claim = timeout(patience, claim).await.unwrap_or_else(late);

        // A read that is still under way keeps the old mirror, which is now of no consequence.
        let mirror = std::mem::take(&mut *std::mem::take(&mut self.mirror).lock());
        let term = *term.get_or_init(|| term_after(&mirror));
        let is_level = claim.map_err(|fault| self.app.store.fail(fault)) == Ok(true);
        let stored = Some(mirror.position).filter(|stored| is_level && stored.term != 0);
        let (is_blind, has_calls) = (!mirror.is_informed, mirror.has_calls());
        let contents = mirror.into_contents().map_err(|fault| refusal(&self.app, fault))?;
        let resumption = Resumption::prepare(&self.app, contents)?;

        let mut writer = Writer::new(&self.app, &self.redis, resumption.header(), term, stored, is_blind);
        writer.begin(has_calls).await;
        resumption.finish(&self.app, since).await?;
        self.set_status(Status::Serving);
        Ok(writer)
    }

    /// Falls silent, keeps its calls as the standby's copy, and starts again with empty workers.
    async fn stand_down(&mut self, writer: Writer) -> Result<(), ServeError> {
        let (app, mut mirror) = (&self.app, Mirror::default());
        self.set_status(Status::Standby);
        app.pause_workers(true).await;

        // A gateway that has had no call yet knows nothing that could outrank the store.
        if !writer.has_nothing_to_lose() {
            mirror.apply(super::Changes::with_header(&writer.header));
            app.gateway().journal.start_afresh();
            let mut is_complete = false;
            while !is_complete {
                let round = app.gateway().take_round(writer.header.run);
                is_complete = round.is_complete;
                mirror.apply(round.changes().await);
            }
            // Later than anything that this term wrote, and earlier than any other's.
            mirror.position = Position { seq: writer.latest.seq + 1, ..writer.latest };
            (mirror.fence, mirror.is_informed) = (writer.latest.term, true);
        }
        *self.mirror.lock() = mirror;
        app.gateway().journal.stop();
        app.store.succeed(app.gateway().journal.count, false);
        Ok(self.crew.replace(app).await?)
    }

    /// A drain goes on whatever becomes of the address.
    fn set_status(&self, status: Status) {
        let mut gateway = self.app.gateway();
        if gateway.status != Status::Draining {
            gateway.status = status;
        }
    }
}

/// Brings a mirror up to date, and checks that the store is this gateway's.
async fn follow(app: &App, redis: &Blocking<Redis>, mirror: &SharedMirror) -> Result<(), Fault> {
    let shared = mirror.clone();
    if !redis.run(move |redis| redis.follow(&shared)).await? {
        return Err(Fault::Unavailable("Redis is empty, or behind the copy that this gateway keeps".into()));
    }
    check_owner(&mirror.lock(), &app.settings)
}

/// A gateway that uses another's name by mistake must not shut that one out.
fn check_owner(mirror: &Mirror, settings: &Settings) -> Result<(), Fault> {
    let header = mirror.header().filter(|_| mirror.has_calls() || mirror.has_writer).unwrap_or_default();
    let checks = header.advertised.iter().map(|&address| check_address(address, settings));
    checks.reduce(Result::or).unwrap_or(Ok(())).map_err(Fault::Refused)
}

/// A term above every known one. Clocks matter only between gateways that could not read Redis.
fn term_after(mirror: &Mirror) -> u64 {
    // Milliseconds and ten random bits, which still fits a number in Lua.
    let known_ms = mirror.fence.max(mirror.position.term) >> 10;
    (events::unix_us() / 1000).max(known_ms + 1) << 10 | id::random() >> 54
}
