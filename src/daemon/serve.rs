//! The gateway's life from start to stop. This is the one place that sees every part.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::archive::open_archive;
use super::drain::{Outputs, drain};
use super::error::ServeError;
use super::hand_over::{self, Channel, Giver, Taken};
use super::program::StandIn;
use super::restart::{self, Restarter};
use super::settings::{Settings, SettingsError};
use super::signals::Signals;
use super::systemd::{StartUpWatchdog, feed_watchdog, notify};
use crate::api::{Credentials, Handles, Server};
use crate::archive::Archive;
use crate::net;
use crate::registry::RegistryHandle;
use crate::store::{self, Store};
use crate::sync::Shutdown;
use crate::telemetry::webhook::{DeliveryCounts, Queue, Webhook};
use crate::telemetry::{Monitor, Taps};

/// The stand-in of a gateway that was killed during a restart outlives it by a moment.
const LISTEN_TIMEOUT: Duration = Duration::from_secs(1);

/// How this process came by the gateway.
enum Origin {
    Start,
    /// It is the stand-in of a restart, and this leads to the first process.
    StandingIn(Channel),
    Restart(StandIn),
}

/// Runs a gateway, with this thread as its management thread, until a signal has stopped it. A stand-in
/// takes it over from the process on its standard input, and ends once it has given it back.
pub fn serve(settings: &Settings, is_stand_in: bool) -> Result<(), ServeError> {
    settings.check()?;
    settings.xdp_warning().inspect(|(what, fix)| tracing::warn!("{what}: {fix}"));
    if let Err(error) = net::raise_descriptor_limit() {
        tracing::warn!("cannot raise the limit on open files: {error}");
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(async {
        let reload = signal(SignalKind::hangup())?;
        let (mut signals, watchdog) = (Signals::catch()?, StartUpWatchdog::start());
        let credentials = Arc::new(Credentials::read(&settings.api).map_err(SettingsError::from)?);
        let started = start(settings, is_stand_in, credentials.clone(), &mut signals).await?;
        drop(watchdog);
        let Some((parts, origin)) = started else { return Ok(()) };
        parts.registry.vital_tasks().spawn("handles SIGHUP", reload_on(reload, credentials.clone()));
        run(settings, credentials, parts, origin, signals).await
    });
    // A webhook that is still waiting for its answer must not hold up the exit.
    runtime.shutdown_background();
    outcome
}

/// `None` if a signal has said to stop instead.
async fn start(
    settings: &Settings,
    is_stand_in: bool,
    credentials: Arc<Credentials>,
    signals: &mut Signals,
) -> Result<Option<(Taken, Origin)>, ServeError> {
    if is_stand_in {
        net::process::die_with_parent()?;
        let mut channel = Channel::from_stdin()?;
        let taken = hand_over::take(settings, credentials, &mut channel).await;
        if let Err(error) = &taken {
            hand_over::report_failure(&mut channel, error).await;
        }
        return Ok(Some((taken?, Origin::StandingIn(channel))));
    }
    if let Some(stand_in) = StandIn::inherited() {
        let relieved = restart::relieve(stand_in, settings, credentials, signals).await?;
        return Ok(relieved.map(|(taken, stand_in)| (taken, Origin::Restart(stand_in))));
    }

    let server = listen(settings, credentials).await?;
    // The workers have no ports until the store has said which they had.
    let registry = net::start_on_backend(settings.registry.io, |backend| {
        RegistryHandle::start(&settings.registry, backend, settings.store.state.is_some(), None)
    })?;
    let store = Store::new(&settings.store, registry.clone());
    let archive = open_archive(settings, &registry, false)?;
    let store_task = store::open(&store).await?;
    let webhooks = settings.webhook.iter().map(|url| (url.clone(), Queue::default())).collect();
    Ok(Some((Taken { server, registry, store, store_task, archive, webhooks }, Origin::Start)))
}

async fn listen(settings: &Settings, credentials: Arc<Credentials>) -> Result<Server, ServeError> {
    let start = Instant::now();
    loop {
        match Server::bind(&settings.api, credentials.clone()) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse && start.elapsed() < LISTEN_TIMEOUT => {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            bound => return bound.map_err(|error| ServeError::Listen(settings.api.control, error)),
        }
    }
}

async fn run(
    settings: &Settings,
    credentials: Arc<Credentials>,
    parts: Taken,
    origin: Origin,
    mut signals: Signals,
) -> Result<(), ServeError> {
    let Taken { server, registry, store, store_task, archive, webhooks: queues } = parts;
    archive.iter().try_for_each(Archive::start)?;
    let (shutdown, deliveries) = (Shutdown::default(), Arc::new(DeliveryCounts::default()));
    let (restarter, restart_requests) = Restarter::new(!matches!(origin, Origin::Start));
    let handles = Handles {
        registry: registry.clone(),
        store: store.health.clone(),
        archive: archive.clone(),
        monitor: Monitor::new(registry.clone(), store.health.clone(), archive.clone(), deliveries.clone()),
        taps: Taps::new(registry.clone()),
        restart: restarter.clone(),
        shutdown: shutdown.clone(),
    };

    let start_webhook = |(url, receiver)| {
        let queue = queues.iter().find(|(known, _)| known == url).map(|&(_, queue)| queue);
        Webhook::start(receiver, queue, registry.clone(), deliveries.clone(), shutdown.clone())
    };
    let webhooks = settings.webhook.iter().zip(settings.webhook_receivers()?).map(start_webhook).collect();
    let outputs = Outputs { shutdown, webhooks, archive, connections: server.connections() };
    let giver = Giver {
        settings,
        credentials,
        registry: registry.clone(),
        store: store.clone(),
        listener: server.listener(),
        connections: server.connections(),
        webhooks: &outputs.webhooks,
    };
    let tasks = registry.vital_tasks();
    tasks.spawn("expires calls and ports", registry.clone().expire_periodically());
    tasks.spawn("feeds the watchdog", feed_watchdog(registry.clone()));

    let (workers, io) = (registry.lock().workers.len(), registry.backend());
    match origin {
        Origin::StandingIn(_) => tracing::info!(pid = std::process::id(), "standing in"),
        _ => tracing::info!(control = %server.address()?, tls = server.has_tls(), workers, %io, "listening"),
    }
    tasks.spawn("takes the API's connections", server.run(handles));
    notify(NotifyState::Ready);

    let serve_until_stopped = async {
        match origin {
            Origin::Start => {}
            Origin::Restart(stand_in) => stand_in.reap().await,
            Origin::StandingIn(mut channel) => {
                restart::stand_in(&mut channel, &giver, &outputs).await;
                return Ok(());
            }
        }
        restarter.run(restart_requests, &mut signals, &giver, &outputs).await?;
        notify(NotifyState::Stopping);
        tokio::select! {
            () = drain(&registry, &store, &outputs, settings.drain_timeout) => tracing::info!("stopped"),
            () = signals.stop.next() => {
                tracing::warn!(calls = registry.lock().call_count(), "stopped by a second signal");
            }
        }
        Ok(())
    };
    let outcome = tokio::select! {
        error = store_task => Err(error.into()),
        outcome = serve_until_stopped => outcome,
    };
    outputs.close_archive().await;
    // Freeing a million records one by one would only delay the exit.
    std::mem::forget(registry);
    outcome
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
