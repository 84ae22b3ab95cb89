//! How the store is doing, and what that means for a request.

use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::error::Fault;
use super::settings::StateLocation;

/// A Redis that has said no and then falls silent may only be restarting, with its mistake mended.
const REFUSAL_HOLDS_FOR: Duration = Duration::from_secs(10);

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
    /// When the store last said no, if it has not worked since.
    refused_at: Option<Instant>,
    /// The gateway has never read the store, and has no calls of its own.
    is_unread: bool,
    /// It has neither restored nor replaced the stored calls since, and so may yet restore them.
    was_unread: bool,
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
            (progress.stored, progress.refused_at) = (stored, None);
            (progress.is_unread, progress.was_unread) = (false, false);
            progress.writes += u64::from(has_written);
        });
    }

    /// Likewise, but for the calls and participants that a [full](Fault::Full) Redis has not taken.
    pub(super) fn succeed_in_part(&self, stored: u64, has_written: bool) {
        self.fail(Fault::Full);
        self.progress.send_modify(|progress| {
            (progress.stored, progress.is_unread, progress.was_unread) = (stored, false, false);
            progress.writes += u64::from(has_written);
        });
    }

    pub(super) fn fail(&self, fault: Fault) {
        self.progress.send_modify(|progress| {
            if progress.fault.as_ref() != Some(&fault) {
                tracing::error!("the store is degraded: {fault}");
            }
            if !fault.is_outage() {
                progress.refused_at = Some(Instant::now());
            }
            progress.fault = Some(fault);
            progress.failures += 1;
        });
    }

    pub(super) fn set_unread(&self, is_unread: bool) {
        self.progress.send_modify(|progress| {
            progress.is_unread = is_unread;
            progress.was_unread |= is_unread;
        });
    }

    /// Fails the requests that still wait, since the changes up to this count will never be written.
    pub(super) fn abandon(&self, count: u64) {
        if self.progress.borrow().stored < count {
            self.fail(Fault::Superseded { is_alive: true });
        }
    }

    /// A Redis that fails holds up nothing. But a disk's promise is that what was acknowledged is on it,
    /// and what a superseded gateway acknowledges is sure to be lost.
    fn is_blocking(&self, fault: &Fault) -> bool {
        self.kind == Some(StoreKind::Disk) || matches!(fault, Fault::Superseded { .. })
    }

    /// Fails if nothing new may be taken on.
    pub fn check(&self) -> Result<(), Fault> {
        // The first call that was taken would replace all that are stored.
        self.fault().filter(|fault| self.is_blocking(fault)).map_or_else(|| self.check_read(), Err)
    }

    /// [`check`](Self::check), for a `PUT` of a call that removes participants. A gateway that has yet to read
    /// its store lacks that call, and would make an empty one, which would replace all that are stored.
    pub fn check_for_removal(&self) -> Result<(), Fault> {
        self.check()?;
        self.fault().filter(|_| self.progress.borrow().is_unread).map_or(Ok(()), Err)
    }

    /// Fails while a Redis that is there keeps its calls from the gateway, which cannot say what exists.
    pub fn check_read(&self) -> Result<(), Fault> {
        let progress = self.progress.borrow();
        let is_there = || progress.refused_at.is_some_and(|when| when.elapsed() < REFUSAL_HOLDS_FOR);
        match &progress.fault {
            Some(fault) if progress.is_unread && is_there() => {
                Err(Fault::Declined(format!("its calls have yet to be read: {fault}")))
            }
            _ => Ok(()),
        }
    }

    /// Waits until the store has the changes up to this count of the journal, or is degraded.
    pub async fn stored(&self, count: u64) -> Result<(), Fault> {
        self.settled(count).await.filter(|fault| self.is_blocking(fault)).map_or(Ok(()), Err)
    }

    /// [`stored`](Self::stored), for a change that takes something away. A Redis that has said no to it
    /// would bring that back after a crash, so only an outage is excused. One that has never been read
    /// would bring it back even without a crash.
    pub async fn removal_stored(&self, count: u64) -> Result<(), Fault> {
        let is_excused = |fault: &Fault| {
            let may_be_restored = self.progress.borrow().was_unread;
            !self.is_blocking(fault) && !may_be_restored && (fault.is_outage() || *fault == Fault::Full)
        };
        self.settled(count).await.filter(|fault| !is_excused(fault)).map_or(Ok(()), Err)
    }

    /// Returns the store's fault, once it has taken these changes or is not about to.
    async fn settled(&self, count: u64) -> Option<Fault> {
        let is_settled = |progress: &Progress| {
            progress.stored >= count || progress.fault.as_ref().is_some_and(|fault| *fault != Fault::Full)
        };
        self.progress.subscribe().wait_for(is_settled).await.ok()?.fault.clone()
    }
}
