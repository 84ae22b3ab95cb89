//! What the gateway tells systemd, if it runs under it.

use sd_notify::NotifyState;
use tokio::time::sleep;

use crate::registry::RegistryHandle;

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
