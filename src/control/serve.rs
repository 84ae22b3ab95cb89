//! The gateway's life: starting, the tasks that keep it going, draining and stopping.

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use sd_notify::NotifyState;
use tokio::net::UnixStream;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::api::Server;
use super::calls::{Gateway, Limits, Shard, Status};
use super::ports::Ports;
use super::shared::{App, Shared};
use super::{Settings, SettingsError, webhook};
use crate::net::{self, Backend, Egress, NetworkConfig, Routing};
use crate::worker::{self, WorkerConfig};

const HOUSEKEEPING: Duration = Duration::from_secs(1);
/// How long the last replies, events and webhooks may take once the calls have ended.
const LAST_WORDS: Duration = Duration::from_secs(2);

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error(transparent)]
    Settings(#[from] SettingsError),
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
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
    let server = Server::bind(settings)?;
    let app = start(settings).await?;
    let webhooks: Vec<_> = settings.webhook.iter().map(|url| webhook::start(&app, url)).collect();
    tokio::spawn(keep_house(app.clone()));
    tokio::spawn(feed_watchdog(app.clone()));

    let workers = app.gateway().shards.len();
    tracing::info!(control = %server.address()?, tls = server.has_tls(), workers, io = %app.backend, "listening");
    tokio::spawn(server.run(app.clone()));
    notify(NotifyState::Ready);

    signals.next().await;
    notify(NotifyState::Stopping);
    tokio::select! {
        () = drain(&app, webhooks) => tracing::info!("stopped"),
        () = signals.next() => tracing::warn!(calls = app.gateway().call_count(), "stopped by a second signal"),
    }
    // Freeing a million records one by one would only delay the exit.
    std::mem::forget(app);
    Ok(())
}

/// Starts the workers and gives them their ports.
async fn start(settings: &Settings) -> Result<App, ServeError> {
    let (backend, fallback) = net::choose_backend(settings.io)?;
    if let Some(why) = fallback {
        tracing::warn!("using epoll with recvmmsg and sendmmsg, not io_uring: {why}");
    }
    let cpus = settings.worker_cpus();
    let mut ports = Ports::new(settings, cpus.len());
    ports.fill_pools(settings.pool_size.into())?;
    let (routing, egresses) = Routing::start(settings.xdp.as_deref(), cpus.len())?;
    tokio::spawn(routing.run());
    let shards = start_workers(settings, backend, &cpus, egresses)?;

    let bells = shards.iter().map(|shard| UnixStream::from_std(shard.handle.bell().try_clone()?));
    let bells = bells.collect::<io::Result<Vec<_>>>()?;
    let app = Shared::new(settings, backend, Gateway::new(settings, shards, ports));
    for (worker, bell) in bells.into_iter().enumerate() {
        tokio::spawn(attend(app.clone(), worker, bell));
        let attached = app.read(|gateway| Ok(gateway.attach_sockets(worker))).await;
        attached.map_err(|problem| io::Error::other(problem.detail))?;
    }
    Ok(app)
}

fn start_workers(
    settings: &Settings,
    backend: Backend,
    cpus: &[Option<usize>],
    egresses: Vec<Egress>,
) -> io::Result<Vec<Shard>> {
    let limits = Limits::of(settings).for_each_of(cpus.len());
    let max_sockets = Ports::max_sockets(settings);
    // Three for each participant, and for each upstream.
    let max_flows = (3 * limits.participants + max_sockets).min(net::MAX_FLOWS);
    let start = |(index, (&cpu, egress))| {
        let network = NetworkConfig { backend, max_sockets, max_flows, egress };
        let config = WorkerConfig {
            index,
            cpu,
            gather: settings.gather,
            max_calls: limits.calls,
            saves: false,
            network,
        };
        Ok(Shard::new(index, cpu, worker::spawn(config)?))
    };
    cpus.iter().zip(egresses).enumerate().map(start).collect()
}

/// Takes a worker's replies and notes for as long as it lives.
async fn attend(app: App, worker: usize, bell: UnixStream) {
    while bell.readable().await.is_ok() {
        // `collect` reads the bell dry through its own descriptor, which tokio has to be told.
        let _ = bell.try_io(tokio::io::Interest::READABLE, || Err::<(), _>(io::ErrorKind::WouldBlock.into()));
        if !app.gateway().collect(worker) {
            return tracing::error!(worker, "a worker has died, and its calls with it");
        }
    }
}

async fn keep_house(app: App) {
    loop {
        sleep(HOUSEKEEPING).await;
        app.gateway().keep_house(Instant::now());
    }
}

/// Tells systemd that all is well for as long as every worker answers.
async fn feed_watchdog(app: App) {
    let Some(period) = sd_notify::watchdog_enabled() else { return };
    loop {
        match app.check_workers().await {
            Ok(()) => notify(NotifyState::Watchdog),
            Err(problem) => tracing::error!("not feeding the watchdog: {}", problem.detail),
        }
        sleep(period / 4).await;
    }
}

fn notify(state: NotifyState) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!("cannot notify the service manager: {error}");
    }
}

async fn drain(app: &App, webhooks: Vec<JoinHandle<()>>) {
    let (limit, calls) = (app.settings.drain_timeout, || app.gateway().call_count());
    app.gateway().status = Status::Draining;
    let at_most = humantime::format_duration(limit);
    tracing::info!(calls = calls(), %at_most, "draining; a second signal stops at once");
    if timeout(limit, until(|| calls() == 0)).await.is_err() {
        tracing::warn!(calls = calls(), "drain_timeout has passed with calls still running");
    }

    let last_words = async {
        // The last deletion's events come with the worker's reply.
        let _ = app.check_workers().await;
        app.stopping.send_replace(true);
        for webhook in webhooks {
            let _ = webhook.await;
        }
        until(|| app.clients.are_idle()).await;
    };
    let _ = timeout(LAST_WORDS, last_words).await;
}

async fn until(holds: impl Fn() -> bool) {
    while !holds() {
        sleep(Duration::from_millis(20)).await;
    }
}

struct Signals {
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    fn catch() -> io::Result<Self> {
        Ok(Self { terminate: signal(SignalKind::terminate())?, interrupt: signal(SignalKind::interrupt())? })
    }

    async fn next(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}
