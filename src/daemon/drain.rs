//! Stopping in good order: running calls end, the last events go out, and the store is brought up to date.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use crate::api::Connections;
use crate::archive::Archive;
use crate::registry::{RegistryHandle, Status};
use crate::store::Store;
use crate::sync::Shutdown;
use crate::telemetry::webhook::Webhook;

/// How long the last replies, events and webhooks may take once the calls have ended.
const OUTPUT_TIMEOUT: Duration = Duration::from_secs(2);

/// The tasks that may still have something to send when the last call has ended.
pub struct Outputs {
    pub shutdown: Shutdown,
    pub webhooks: Vec<Webhook>,
    pub archive: Option<Archive>,
    pub connections: Arc<Connections>,
}

/// Takes no new calls, and waits up to `limit` for those that are running.
pub async fn drain(registry: &RegistryHandle, store: &Store, outputs: &Outputs, limit: Duration) {
    registry.lock().status = Status::Draining;

    // A session's call may be controlled elsewhere. An idle session is not waited for.
    let calls = || {
        let registry = registry.lock();
        registry.call_count() + registry.sessions_in_use()
    };
    let at_most = humantime::format_duration(limit);
    tracing::info!(calls = calls(), %at_most, "draining; a second signal stops at once");
    if timeout(limit, until(|| calls() == 0)).await.is_err() {
        tracing::warn!(calls = calls(), "drain_timeout has passed with calls still running");
    }
    let _ = timeout(OUTPUT_TIMEOUT, outputs.finish(registry)).await;

    if store.is_configured()
        && let Err(why) = store.flush().await
    {
        tracing::warn!("the last changes were not stored: {why}");
    }
}

impl Outputs {
    /// After a hand-over: ends the streams, whose readers connect again, and sends the last replies.
    pub async fn finish_replies(&self) {
        self.shutdown.announce();
        // The successor's archive waits for this one.
        self.close_archive().await;
        let _ = timeout(OUTPUT_TIMEOUT, until(|| self.connections.are_idle())).await;
    }

    pub async fn close_archive(&self) {
        if let Some(archive) = &self.archive {
            archive.close().await;
        }
    }

    async fn finish(&self, registry: &RegistryHandle) {
        // The last deletion's events come with the worker's reply.
        let _ = registry.check_workers().await;
        self.shutdown.announce();
        until(|| self.webhooks.iter().all(Webhook::has_ended) && self.connections.are_idle()).await;
    }
}

async fn until(holds: impl Fn() -> bool) {
    while !holds() {
        sleep(Duration::from_millis(20)).await;
    }
}
