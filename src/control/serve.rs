//! The gateway's life: starting, the tasks that keep it going, draining and stopping.

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::api::Server;
use super::calls::{Gateway, Status};
use super::crew::Crew;
use super::shared::{App, Shared};
use super::{Settings, SettingsError, store, webhook};
use crate::net;

const HOUSEKEEPING: Duration = Duration::from_secs(1);
/// How long the last replies, events and webhooks may take once the calls have ended.
const LAST_WORDS: Duration = Duration::from_secs(2);
const LAST_REPLY: Duration = Duration::from_millis(50);

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error(transparent)]
    Settings(#[from] SettingsError),
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    #[error("cannot use the store at {location}: {why}")]
    Store { location: String, why: String },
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
    let (app, crew) = start(settings)?;
    let keeper = store::open(&app, crew).await?;
    let webhooks: Vec<_> = settings.webhook.iter().map(|url| webhook::start(&app, url)).collect();
    tokio::spawn(keep_house(app.clone()));
    tokio::spawn(feed_watchdog(app.clone()));

    let workers = app.gateway().shards.len();
    tracing::info!(control = %server.address()?, tls = server.has_tls(), workers, io = %app.backend, "listening");
    tokio::spawn(server.run(app.clone()));
    notify(NotifyState::Ready);

    let outcome = tokio::select! {
        error = keeper => Err(error),
        () = serve_until_stopped(&app, &mut signals, webhooks) => Ok(()),
    };
    // Freeing a million records one by one would only delay the exit.
    std::mem::forget(app);
    outcome
}

/// Starts the workers, which have no ports until the store has said which they had.
fn start(settings: &Settings) -> Result<(App, Crew), ServeError> {
    let (backend, fallback) = net::choose_backend(settings.io)?;
    if let Some(why) = fallback {
        tracing::warn!("using epoll with recvmmsg and sendmmsg, not io_uring: {why}");
    }
    let mut crew = Crew::default();
    let app = Shared::new(settings, backend, Gateway::new(settings, crew.start_workers(settings, backend)?));
    crew.attend(&app)?;
    Ok((app, crew))
}

async fn serve_until_stopped(app: &App, signals: &mut Signals, webhooks: Vec<JoinHandle<()>>) {
    tokio::select! {
        () = signals.stop.next() => notify(NotifyState::Stopping),
        () = restart_when_asked(app, &mut signals.restart) => {}
    }
    app.gateway().status = Status::Draining;
    let stop = async {
        // The signal may have come in the middle of a restart.
        app.pause_workers(false).await;
        drain(app, webhooks).await;
        if app.settings.state.is_some()
            && let Err(why) = store::flush(app).await
        {
            tracing::warn!("the last changes were not stored: {why}");
        }
    };
    tokio::select! {
        () = stop => tracing::info!("stopped"),
        () = signals.stop.next() => tracing::warn!(calls = app.gateway().call_count(), "stopped by a second signal"),
    }
}

async fn restart_when_asked(app: &App, signal: &mut Signal) {
    loop {
        let readiness = tokio::select! {
            () = app.restart_wanted.notified() => Ok(()),
            _ = signal.recv() => store::ready_to_restart(app).await,
        };
        match readiness {
            Ok(()) => {
                // Whoever asked should hear that it is about to happen.
                sleep(LAST_REPLY).await;
                store::restart(app).await;
            }
            Err(problem) => tracing::error!("not restarting: {}", problem.detail),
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
    stop: StopSignals,
    restart: Signal,
}

impl Signals {
    fn catch() -> io::Result<Self> {
        let stop = StopSignals {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        };
        Ok(Self { stop, restart: signal(SignalKind::user_defined2())? })
    }
}

struct StopSignals {
    terminate: Signal,
    interrupt: Signal,
}

impl StopSignals {
    async fn next(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}
