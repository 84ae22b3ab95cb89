//! What the gateway tells systemd, if it runs under it.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use sd_notify::NotifyState;
use tokio::time::sleep;

use crate::registry::RegistryHandle;

/// A start that takes longer than this hangs.
const LONGEST_START: Duration = Duration::from_secs(300);

/// Feeds the watchdog until it is dropped. After a restart's `exec` the watchdog is already running, and a
/// restore keeps the management thread busy, so this has a thread of its own.
pub struct StartUpWatchdog {
    _stop: mpsc::Sender<()>,
}

impl StartUpWatchdog {
    pub fn start() -> Self {
        let ((stop, stopped), start) = (mpsc::channel(), Instant::now());
        if let Some(period) = sd_notify::watchdog_enabled() {
            std::thread::spawn(move || {
                while start.elapsed() < LONGEST_START {
                    notify(NotifyState::Watchdog);
                    if stopped.recv_timeout(period / 4) != Err(RecvTimeoutError::Timeout) {
                        break;
                    }
                }
            });
        }
        Self { _stop: stop }
    }
}

/// Tells systemd that all is well for as long as `/livez` would.
pub async fn feed_watchdog(registry: RegistryHandle) {
    let Some(period) = sd_notify::watchdog_enabled() else { return };
    loop {
        match registry.check_liveness().await {
            Ok(()) => notify(NotifyState::Watchdog),
            Err(error) => tracing::error!("not feeding the watchdog: {error}"),
        }
        sleep(period / 4).await;
    }
}

pub fn notify(state: NotifyState) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!("cannot notify the service manager: {error}");
    }
}
