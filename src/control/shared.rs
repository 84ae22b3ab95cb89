//! What the management thread's tasks have in common.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use tokio::sync::{Notify, watch};
use tokio::time::{sleep_until, timeout, timeout_at};

use super::Settings;
use super::api::Clients;
use super::calls::{Gateway, HUNG_AFTER, Shard, Status, Ticket, Work};
use super::problem::Problem;
use super::store::Health;
use super::webhook::Deliveries;
use crate::net::Backend;
use crate::worker::Command;

/// How long a health check or a reading of the counters waits for a worker.
pub const PATIENCE: Duration = Duration::from_secs(3);
/// How often a request waits for resting ports, which others may take first.
const WAITS_FOR_PORTS: usize = 3;

pub type App = Arc<Shared>;

pub struct Shared {
    pub settings: Settings,
    pub backend: Backend,
    pub started: Instant,
    pub started_unix_us: u64,
    pub clients: Clients,
    pub deliveries: Deliveries,
    pub store: Health,
    pub restart_wanted: Notify,
    /// Turns true when the process is about to exit. Streams then end.
    pub stopping: watch::Sender<bool>,
    /// Only the management thread takes it, and never across an `await`.
    gateway: Mutex<Gateway>,
}

impl Shared {
    pub fn new(settings: &Settings, backend: Backend, gateway: Gateway) -> App {
        Arc::new(Self {
            settings: settings.clone(),
            backend,
            started: Instant::now(),
            started_unix_us: super::events::unix_us(),
            clients: Clients::default(),
            deliveries: Deliveries::default(),
            store: Health::new(settings.state.as_ref()),
            restart_wanted: Notify::new(),
            stopping: watch::Sender::new(false),
            gateway: Mutex::new(gateway),
        })
    }

    pub fn gateway(&self) -> MutexGuard<'_, Gateway> {
        lock(&self.gateway)
    }

    /// Every request that changes a call passes here. It returns once the worker has applied the change,
    /// and the store has it.
    pub async fn change<T>(
        &self,
        operation: impl Fn(&mut Gateway) -> Result<Ticket<T>, Problem>,
    ) -> Result<T, Problem> {
        let mut waits = 0;
        let (ticket, count) = loop {
            let outcome = {
                let mut gateway = self.gateway();
                if gateway.status == Status::Standby {
                    gateway.check_open()?;
                }
                operation(&mut gateway).map(|ticket| (ticket, gateway.journal.count))
            };
            match outcome {
                Err(Problem { retry_at: Some(rested), .. }) if waits < WAITS_FOR_PORTS => {
                    waits += 1;
                    sleep_until(rested.into()).await;
                }
                outcome => break outcome?,
            }
        };
        let reply = redeem(ticket).await?;
        self.store.stored(count).await.map(|()| reply)
    }

    /// [`change`](Self::change), for a request that should be refused rather than go unstored.
    pub async fn put<T>(
        &self,
        operation: impl Fn(&mut Gateway) -> Result<Ticket<T>, Problem>,
    ) -> Result<T, Problem> {
        self.store.check()?;
        self.change(operation).await
    }

    /// For a request that changes nothing.
    pub async fn read<T>(
        &self,
        operation: impl FnOnce(&mut Gateway) -> Result<Ticket<T>, Problem>,
    ) -> Result<T, Problem> {
        let ticket = operation(&mut self.gateway())?;
        redeem(ticket).await
    }

    /// Puts a question to each worker that answers, and waits for them all, within [`PATIENCE`].
    /// Fails if any worker is dead or silent.
    pub async fn ask_workers(&self, ask: impl Fn(&mut Shard) -> Ticket<()>) -> Result<(), Problem> {
        let deadline = Instant::now() + PATIENCE;
        // Questions must not pile up behind a worker that hangs.
        let ask = |shard: &mut Shard| shard.answers_within(PATIENCE).then(|| ask(shard));
        let tickets: Vec<_> = self.gateway().shards.iter_mut().map(ask).collect();
        let mut outcome = Ok(());
        for (worker, ticket) in tickets.into_iter().enumerate() {
            let has_answered = match ticket {
                Some(ticket) => matches!(timeout_at(deadline.into(), ticket).await, Ok(Ok(()))),
                None => false,
            };
            if !has_answered {
                outcome = outcome.and(Err(self.gateway().shards[worker].failure()));
            }
        }
        outcome
    }

    /// Whether every worker goes round its loop. Asking only on demand lets an idle one sleep.
    pub async fn check_workers(&self) -> Result<(), Problem> {
        self.ask_workers(|shard| shard.send(Work::default())).await
    }

    pub async fn pause_workers(&self, is_paused: bool) {
        let _ = self.ask_workers(|shard| shard.send(Work::of(vec![Command::Pause(is_paused)]))).await;
    }

    pub async fn until_stopping(&self) {
        let _ = self.stopping.subscribe().wait_for(|&stopping| stopping).await;
    }
}

async fn redeem<T>(ticket: Ticket<T>) -> Result<T, Problem> {
    timeout(HUNG_AFTER, ticket).await.unwrap_or_else(|_| {
        let why = "the call's worker hangs; any change stays queued, so repeat the request";
        Err(Problem::new(StatusCode::GATEWAY_TIMEOUT, why))
    })
}

/// A panic in one request is no reason to fail all later ones.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
