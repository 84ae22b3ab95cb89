//! What every kind of store works with: its settings, the registry that it saves, and its health.

use std::pin::Pin;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::error::StoreError;
use super::health::Health;
use super::settings::Settings;
use super::turn::Turn;
use crate::registry::RegistryHandle;

pub const FLUSH_TIMEOUT: Duration = Duration::from_secs(5);

/// The store's work from start-up on. It ends only if the gateway cannot go on.
pub type StoreTask = Pin<Box<dyn Future<Output = StoreError>>>;

#[derive(Clone)]
pub struct Store {
    pub(super) settings: Settings,
    pub(super) registry: RegistryHandle,
    pub(super) turn: Turn,
    pub health: Health,
}

impl Store {
    /// Reads and writes nothing until it is [opened](super::open).
    pub fn new(settings: &Settings, registry: RegistryHandle) -> Self {
        Self {
            settings: settings.clone(),
            registry,
            turn: Turn::default(),
            health: Health::new(settings.state.as_ref()),
        }
    }

    /// False if calls live only in memory.
    pub fn is_configured(&self) -> bool {
        self.settings.state.is_some()
    }

    /// Fails if the store may lack something.
    pub fn check_sound(&self) -> Result<(), String> {
        self.health.fault().map_or(Ok(()), |fault| Err(format!("the store is degraded: {fault}")))
    }

    /// Pauses the workers, and waits until the store has all that they know.
    pub async fn flush(&self) -> Result<(), String> {
        let flushed = async {
            self.registry.pause_workers(true).await;
            loop {
                let count = self.registry.lock().journal.request_round();
                let _ = self.health.stored(count).await;
                self.check_sound()?;
                // Only a request that is still unanswered can have changed anything since.
                if !self.registry.lock().journal.has_unsaved() {
                    return Ok(());
                }
                sleep(Duration::ZERO).await;
            }
        };
        timeout(FLUSH_TIMEOUT, flushed).await.unwrap_or_else(|_| Err("the store does not answer".into()))
    }

    /// A reason not to serve, with the store that gave it.
    pub(super) fn unusable(&self, why: impl ToString) -> StoreError {
        let location = self.settings.state.as_ref().map(ToString::to_string).unwrap_or_default();
        StoreError::Unusable { location, why: why.to_string() }
    }
}
