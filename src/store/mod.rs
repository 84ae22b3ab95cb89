//! Keeping calls across a restart, in a folder or in Redis, and standing by for another gateway.
//!
//! The registry's journal names the calls that have changed. One task turns it into rounds, and writes
//! one round at a time on another thread; whatever changes meanwhile shares the next. No worker ever
//! waits for it.

mod disk;
mod error;
mod failover;
mod format;
mod hand_over;
mod handle;
mod health;
mod inspect;
mod placement;
mod redis;
mod restore;
mod rounds;
mod settings;
mod turn;

pub use error::{Fault, StoreError};
pub use hand_over::{CopiedRecords, Lease, Records, Released, Succession};
pub use handle::{Store, StoreTask};
pub use health::{Health, StoreKind};
pub use inspect::inspect;
pub use redis::Address as RedisAddress;
pub use settings::{Settings, StateLocation};

/// Gives the workers their ports and every stored call, unless this gateway is to stand by.
pub async fn open(store: &Store) -> Result<StoreTask, StoreError> {
    match &store.settings.state {
        None => {
            restore::bind_ports(&store.registry, &[])?;
            restore::send_to_workers(&store.registry, Vec::new(), 0).await?;
            Ok(Box::pin(std::future::pending()))
        }
        Some(StateLocation::Directory(folder)) => disk::open(store, folder).await,
        Some(StateLocation::Redis(url)) => failover::open(store, url).await,
    }
}
