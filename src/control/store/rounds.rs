//! When to write, and how to wait for a store without blocking the management thread.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::{Instant, timeout, timeout_at};

use super::Fault;
use crate::control::shared::{App, lock};

/// A change of the floor waits this long for others to share its write.
const GATHER: Duration = Duration::from_millis(20);
pub const RETRY: Duration = Duration::from_millis(250);

/// Returns when a round is worth writing.
pub async fn until_due(app: &App) {
    let news = app.gateway().journal.news.clone();
    while app.gateway().journal.is_empty() {
        news.notified().await;
    }
    let due = Instant::now() + GATHER;
    while !app.gateway().journal.is_urgent() && timeout_at(due, news.notified()).await.is_ok() {}
}

/// A store whose methods block. One runs at a time, and runs to its end even if nobody waits any more.
pub struct Blocking<T>(Arc<Mutex<T>>);

impl<T: Send + 'static> Blocking<T> {
    pub fn new(store: T) -> Self {
        Self(Arc::new(Mutex::new(store)))
    }

    pub async fn run<R: Send + 'static>(
        &self,
        method: impl FnOnce(&mut T) -> Result<R, Fault> + Send + 'static,
    ) -> Result<R, Fault> {
        let store = self.0.clone();
        let outcome = tokio::task::spawn_blocking(move || method(&mut lock(&store))).await;
        outcome.unwrap_or_else(|panic| Err(Fault::Unavailable(panic.to_string())))
    }
}

/// Awaits a write. If it takes longer than `patience`, the store is degraded and requests stop waiting.
pub async fn watched<T>(app: &App, patience: Duration, write: impl Future<Output = T>) -> T {
    let mut write = std::pin::pin!(write);
    if let Ok(outcome) = timeout(patience, &mut write).await {
        return outcome;
    }
    if app.store.fault().is_none() {
        app.store.fail(Fault::Unavailable(format!("a write has taken more than {patience:?}")));
    }
    write.await
}
