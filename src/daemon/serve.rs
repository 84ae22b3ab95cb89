//! The gateway's life from start to stop. This is the one place that sees every part.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use sd_notify::NotifyState;
use tokio::signal::unix::Signal;

use super::drain::{Outputs, drain};
use super::restart::Restarter;
use super::settings::{Settings, SettingsError};
use super::signals::Signals;
use super::systemd::{feed_watchdog, notify};
use crate::api::{Credentials, Handles, Server};
use crate::net;
use crate::registry::RegistryHandle;
use crate::store::{self, Store, StoreError};
use crate::sync::Shutdown;
use crate::telemetry::webhook::{self, DeliveryCounts};
use crate::telemetry::{Monitor, Taps};

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error(transparent)]
    Settings(#[from] SettingsError),
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    #[error(transparent)]
    Store(StoreError),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl From<StoreError> for ServeError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Url(why) => SettingsError::new("state", why).into(),
            error => Self::Store(error),
        }
    }
}

/// Runs a gateway, with this thread as its management thread, until a signal has stopped it.
pub fn serve(settings: &Settings) -> Result<(), ServeError> {
    settings.check()?;
    if let Err(error) = net::raise_descriptor_limit() {
        tracing::warn!("cannot raise the limit on open files: {error}");
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(run(settings));
    // A webhook that is still waiting for its answer must not hold up the exit.
    runtime.shutdown_background();
    outcome
}

async fn run(settings: &Settings) -> Result<(), ServeError> {
    let mut signals = Signals::catch()?;
    let credentials = Arc::new(Credentials::read(&settings.api).map_err(SettingsError::from)?);
    let server = Server::bind(&settings.api, credentials.clone())
        .map_err(|error| ServeError::Listen(settings.api.control, error))?;

    let registry = start_registry(settings)?;
    let store = Store::new(&settings.store, registry.clone());
    let (shutdown, deliveries) = (Shutdown::default(), Arc::new(DeliveryCounts::default()));
    let restarter = Arc::new(Restarter::new(registry.clone(), store.clone()));
    let handles = Handles {
        registry: registry.clone(),
        store: store.health.clone(),
        monitor: Monitor::new(registry.clone(), store.health.clone(), deliveries.clone()),
        taps: Taps::new(registry.clone()),
        restart: restarter.clone(),
        shutdown: shutdown.clone(),
    };
    let store_task = store::open(&store).await?;

    let start_webhook = |to| webhook::start(to, registry.clone(), deliveries.clone(), shutdown.clone());
    let webhooks = settings.webhook_receivers()?.into_iter().map(start_webhook).collect();
    let outputs = Outputs { shutdown, webhooks, connections: server.connections() };
    let tasks = registry.vital_tasks();
    tasks.spawn("expires calls and ports", registry.clone().expire_periodically());
    tasks.spawn("feeds the watchdog", feed_watchdog(registry.clone()));
    tasks.spawn("handles SIGHUP", reload_on(signals.reload, credentials));

    let (workers, io) = (registry.lock().workers.len(), registry.backend());
    tracing::info!(control = %server.address()?, tls = server.has_tls(), workers, %io, "listening");
    tasks.spawn("takes the API's connections", server.run(handles));
    notify(NotifyState::Ready);

    let serve_until_stopped = async {
        tokio::select! {
            () = signals.stop.next() => notify(NotifyState::Stopping),
            () = restarter.run(signals.restart) => {}
        }
        tokio::select! {
            () = drain(&registry, &store, outputs, settings.drain_timeout) => tracing::info!("stopped"),
            () = signals.stop.next() => {
                tracing::warn!(calls = registry.lock().call_count(), "stopped by a second signal");
            }
        }
    };
    let outcome = tokio::select! {
        error = store_task => Err(error.into()),
        () = serve_until_stopped => Ok(()),
    };
    // Freeing a million records one by one would only delay the exit.
    std::mem::forget(registry);
    outcome
}

/// Starts the workers, which have no ports until the store has said which they had.
fn start_registry(settings: &Settings) -> io::Result<RegistryHandle> {
    let saves = settings.store.state.is_some();
    net::start_on_backend(settings.registry.io, |backend| {
        RegistryHandle::start(&settings.registry, backend, saves)
    })
}

async fn reload_on(mut signal: Signal, credentials: Arc<Credentials>) {
    while signal.recv().await.is_some() {
        match credentials.reload() {
            Ok(()) => {
                tracing::info!("SIGHUP: read any token and TLS files again; other settings need a restart")
            }
            Err(error) => tracing::error!("SIGHUP: keeping the former token and certificate: {error}"),
        }
    }
}
