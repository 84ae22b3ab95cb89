//! How the store is doing, and what that means for a request.

use tokio::sync::watch;

use super::error::Fault;
use super::settings::StateLocation;

#[derive(Clone)]
pub struct Health {
    /// `None` without a store.
    kind: Option<StoreKind>,
    progress: watch::Sender<Progress>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum StoreKind {
    Disk,
    Redis,
}

#[derive(Default)]
struct Progress {
    /// The journal's count as of the latest write.
    stored: u64,
    fault: Option<Fault>,
    writes: u64,
    failures: u64,
}

impl Health {
    pub fn new(location: Option<&StateLocation>) -> Self {
        let kind = location.map(|location| match location {
            StateLocation::Directory(_) => StoreKind::Disk,
            StateLocation::Redis(_) => StoreKind::Redis,
        });
        Self { kind, progress: watch::Sender::default() }
    }

    /// `None` without a store.
    pub fn kind(&self) -> Option<StoreKind> {
        self.kind
    }

    /// How many rounds were written.
    pub fn writes(&self) -> u64 {
        self.progress.borrow().writes
    }

    /// How many attempts to read or write failed or were late.
    pub fn failures(&self) -> u64 {
        self.progress.borrow().failures
    }

    /// Why the store is degraded, if it is.
    pub fn fault(&self) -> Option<Fault> {
        self.progress.borrow().fault.clone()
    }

    /// The store has everything up to this count of the journal.
    pub(super) fn succeed(&self, stored: u64, has_written: bool) {
        self.progress.send_modify(|progress| {
            if progress.fault.take().is_some() {
                tracing::info!("the store is up to date again");
            }
            progress.stored = stored;
            progress.writes += u64::from(has_written);
        });
    }

    pub(super) fn fail(&self, fault: Fault) {
        self.progress.send_modify(|progress| {
            if progress.fault.as_ref() != Some(&fault) {
                tracing::error!("the store is degraded: {fault}");
            }
            progress.fault = Some(fault);
            progress.failures += 1;
        });
    }

    /// A Redis that fails holds up nothing. But a disk's promise is that what was acknowledged is on it,
    /// and what a superseded gateway acknowledges is sure to be lost.
    fn blocking_fault(&self) -> Option<Fault> {
        self.fault()
            .filter(|fault| self.kind == Some(StoreKind::Disk) || matches!(fault, Fault::Superseded { .. }))
    }

    /// Fails if nothing new may be taken on.
    pub fn check(&self) -> Result<(), Fault> {
        self.blocking_fault().map_or(Ok(()), Err)
    }

    /// Waits until the store has the changes up to this count of the journal, or is degraded.
    pub async fn stored(&self, count: u64) -> Result<(), Fault> {
        let mut progress = self.progress.subscribe();
        let settled =
            progress.wait_for(|progress| progress.stored >= count || progress.fault.is_some()).await;
        let is_stored = settled.is_ok_and(|progress| progress.stored >= count && progress.fault.is_none());
        self.blocking_fault().filter(|_| !is_stored).map_or(Ok(()), Err)
    }
}
