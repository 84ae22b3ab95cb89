//! The store of one machine: starting from a folder, and keeping it up to date.

pub(super) mod database;
mod deferred_file;
mod inspect;
mod log;
mod pace;
mod scan;

use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::error::StoreError;
use super::format::{Changes, Header};
use super::handle::{Store, StoreTask};
use super::restore::Restoration;
use super::rounds::{Blocking, EncodedRound, RETRY, degrade_if_late, take_round};
use super::turn::Holding;
use database::Disk;
pub use inspect::inspect;
use pace::Pace;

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
    Ok(keep_up(store.clone(), disk, run, Changes::default()))
}

/// Goes on in a folder that a predecessor has closed, and still has locked.
pub fn inherit(
    store: &Store,
    folder: &Path,
    locked: OwnedFd,
    header: Header,
) -> Result<StoreTask, StoreError> {
    let disk = Disk::inherit(folder, locked.into()).map_err(|fault| store.unusable(fault))?;
    Ok(keep_up(store.clone(), disk, header.run, Changes::with_header(&header)))
}

fn keep_up(store: Store, disk: Disk, run: u32, first: Changes) -> StoreTask {
    let disk = Arc::new(Blocking::new(disk));
    Box::pin(async move {
        let mut turn = store.turn.lock().await;
        degrade_if_late(&store.health, WRITE_TIMEOUT, write(&store, &disk, first, 0)).await;
        *turn = Holding::Folder(disk.clone());
        let mut pace = Pace::default();
        loop {
            drop(turn);
            pace.until_due(&store.registry).await;
            turn = store.turn.lock().await;
            let round = async {
                let EncodedRound { count, changes, .. } = take_round(&store.registry, run).await;
                write(&store, &disk, changes, count).await;
            };
            degrade_if_late(&store.health, WRITE_TIMEOUT, round).await;
        }
    })
}

/// A round that fails is tried again until it is written, since the next builds on it.
async fn write(store: &Store, disk: &Blocking<Disk>, changes: Changes, count: u64) {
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
