//! The store of one machine: starting from a folder, and keeping it up to date.

mod database;
mod deferred_file;
mod inspect;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::error::StoreError;
use super::format::Changes;
use super::handle::{Store, StoreTask};
use super::restore::Restoration;
use super::rounds::{Blocking, EncodedRound, RETRY, degrade_if_late, take_round, until_due};
use database::Disk;
pub use inspect::inspect;

/// How long requests wait for a disk that hangs.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);

pub async fn open(store: &Store, folder: &Path) -> Result<StoreTask, StoreError> {
    let since = Instant::now();
    let (mut disk, contents) = Disk::open(folder).map_err(|fault| store.unusable(fault))?;
    let restoration = Restoration::prepare(store, contents)?;
    let run = restoration.header().run;
    disk.write(&Changes::with_header(restoration.header())).map_err(|fault| store.unusable(fault))?;
    store.registry.lock().journal.track_changes();
    restoration.finish(&store.registry, since).await?;

    let (store, disk) = (store.clone(), Blocking::new(disk));
    Ok(Box::pin(async move {
        loop {
            until_due(&store.registry).await;
            degrade_if_late(&store.health, WRITE_TIMEOUT, write_round(&store, &disk, run)).await;
        }
    }))
}

/// A round that fails is tried again until it is written, since the next builds on it.
async fn write_round(store: &Store, disk: &Blocking<Disk>, run: u32) {
    let EncodedRound { count, changes, .. } = take_round(&store.registry, run).await;
    let changes = Arc::new(changes);
    if changes.0.is_empty() {
        return store.health.succeed(count, false);
    }
    loop {
        let attempt = changes.clone();
        match disk.run(move |disk| disk.write(&attempt)).await {
            Ok(()) => return store.health.succeed(count, true),
            Err(fault) => store.health.fail(fault),
        }
        sleep(RETRY).await;
    }
}
