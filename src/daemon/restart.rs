//! Replacing the program without draining: the store is brought up to date, and the process starts again.

use std::os::unix::process::CommandExt;
use std::pin::Pin;
use std::process::{Command, Stdio};
use std::time::Duration;

use tokio::signal::unix::Signal;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use crate::api::Restart;
use crate::registry::{RegistryHandle, Status};
use crate::store::Store;

const CHECK_TIMEOUT: Duration = Duration::from_secs(10);
/// Whoever asked should hear that it is about to happen.
const TIME_TO_REPLY: Duration = Duration::from_millis(50);

/// The command that started this process. Its path may lead to a newer program by now.
fn same_command() -> Command {
    let mut words = std::env::args_os();
    let mut command = Command::new(words.next().unwrap_or_else(|| "floorgate".into()));
    command.args(words);
    command
}

pub struct Restarter {
    registry: RegistryHandle,
    store: Store,
    requested: Notify,
}

impl Restart for Restarter {
    fn request(&self) -> Pin<Box<dyn Future<Output = Result<(), String>> + Send + '_>> {
        Box::pin(async { self.check().await.map(|()| self.requested.notify_one()) })
    }
}

impl Restarter {
    pub fn new(registry: RegistryHandle, store: Store) -> Self {
        Self { registry, store, requested: Notify::new() }
    }

    /// Restarts whenever the API or the signal asks for it. It never returns.
    pub async fn run(&self, mut signal: Signal) {
        loop {
            let readiness = tokio::select! {
                () = self.requested.notified() => Ok(()),
                _ = signal.recv() => self.check().await,
            };
            match readiness {
                Ok(()) => {
                    sleep(TIME_TO_REPLY).await;
                    self.restart().await;
                }
                Err(why) => tracing::error!("not restarting: {why}"),
            }
        }
    }

    /// Fails if a restart now would lose calls, or leave no gateway running.
    async fn check(&self) -> Result<(), String> {
        if !self.store.is_configured() {
            return Err("without a store every call would be lost: set state, or drain with SIGTERM".into());
        }
        if self.registry.lock().status == Status::Draining {
            return Err("the gateway is draining".into());
        }
        check_program().await?;
        self.store.health.fault().map_or(Ok(()), |fault| Err(format!("the store is degraded: {fault}")))
    }

    /// Returns only if it failed, and the gateway then serves on.
    async fn restart(&self) {
        tracing::info!(calls = self.registry.lock().call_count(), "restarting");
        match self.store.flush().await {
            Ok(()) => tracing::error!("cannot restart: {}", same_command().exec()),
            Err(why) => tracing::error!("not restarting: {why}"),
        }
        self.registry.pause_workers(false).await;
    }
}

/// Fails unless the program that would take over runs, and accepts the settings.
async fn check_program() -> Result<(), String> {
    let check = tokio::task::spawn_blocking(|| same_command().arg("--check").stdin(Stdio::null()).output());
    let why = match timeout(CHECK_TIMEOUT, check).await {
        Ok(Ok(Ok(output))) if output.status.success() => return Ok(()),
        Ok(Ok(Ok(output))) => {
            format!("{} ({})", String::from_utf8_lossy(&output.stderr).trim(), output.status)
        }
        Ok(Ok(Err(error))) => error.to_string(),
        _ => "it does not answer".into(),
    };
    Err(format!("{} would not start: {why}", same_command().get_program().display()))
}
