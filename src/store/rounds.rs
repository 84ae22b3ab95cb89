//! What to write and when, and how to wait for a store without blocking the management thread.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::{Instant, timeout, timeout_at};

use super::error::Fault;
use super::format::Changes;
use super::health::Health;
use crate::registry::{RegistryHandle, Round, Saved};
use crate::sync::lock;

/// A change of the floor waits this long for others to share its write.
const GATHER: Duration = Duration::from_millis(20);
pub const RETRY: Duration = Duration::from_millis(250);

/// Returns when a round is worth writing.
pub async fn until_due(registry: &RegistryHandle) {
    let changed = registry.lock().journal.changed.clone();
    while registry.lock().journal.is_empty() {
        changed.notified().await;
    }
    let due = Instant::now() + GATHER;
    while !registry.lock().journal.is_urgent() && timeout_at(due, changed.notified()).await.is_ok() {}
}

/// A round in the stored format.
pub struct EncodedRound {
    /// It brings the store up to this count of the journal.
    pub count: u64,
    /// False while there are calls left to be rewritten.
    pub is_complete: bool,
    pub changes: Changes,
}

/// Empties the journal, as far as one round can. `run` is that of the store's header.
pub async fn take_round(registry: &RegistryHandle, run: u32) -> EncodedRound {
    let mut changes = Changes::default();
    let Round { count, is_complete, saves } = registry.lock().take_round(&mut changes);
    for save in saves {
        // A worker that has died adds nothing, so its calls keep the floor that was last saved.
        for (serial, saved) in save.await.unwrap_or_default() {
            match saved {
                Saved::Call(saved) => changes.put_saved(serial, run, &saved),
                Saved::Session(saved) => changes.put_saved_session(serial, &saved),
            }
        }
    }
    EncodedRound { count, is_complete, changes }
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

/// Awaits a write. If it takes longer than `limit`, the store is degraded and requests stop waiting.
pub async fn degrade_if_late<T>(health: &Health, limit: Duration, write: impl Future<Output = T>) -> T {
    let mut write = std::pin::pin!(write);
    if let Ok(outcome) = timeout(limit, &mut write).await {
        return outcome;
    }
    let late = format!("a write has taken more than {limit:?}");
    match health.fault() {
        None => health.fail(Fault::Unavailable(late)),
        Some(full @ Fault::Full) => health.fail(Fault::Declined(format!("{late}, and {full}"))),
        Some(_) => {}
    }
    write.await
}
