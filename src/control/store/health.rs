//! How the store is doing, and what that means for a request.

use axum::http::StatusCode;
use serde::Serialize;
use tokio::sync::watch;
use utoipa::ToSchema;

use super::Fault;
use crate::control::StateLocation;
use crate::control::problem::Problem;

pub struct Health {
    /// `None` without a store.
    kind: Option<Kind>,
    progress: watch::Sender<Progress>,
}

#[derive(Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = StoreKind)]
pub enum Kind {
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

#[derive(Serialize, ToSchema)]
#[schema(as = Store)]
pub struct StoreView {
    kind: Kind,
    /// The store is behind the gateway or, on a standby, cannot be followed.
    pub degraded: bool,
    /// Why it is degraded.
    detail: Option<String>,
    /// Groups of changes that were written.
    pub writes: u64,
    /// Attempts to read or write that failed or were late.
    pub failures: u64,
}

impl Health {
    pub fn new(location: Option<&StateLocation>) -> Self {
        let kind = location.map(|location| match location {
            StateLocation::Directory(_) => Kind::Disk,
            StateLocation::Redis(_) => Kind::Redis,
        });
        Self { kind, progress: watch::Sender::default() }
    }

    pub fn view(&self) -> Option<StoreView> {
        let Progress { fault, writes, failures, .. } = &*self.progress.borrow();
        let detail = fault.as_ref().map(Fault::to_string);
        Some(StoreView {
            kind: self.kind?,
            degraded: fault.is_some(),
            detail,
            writes: *writes,
            failures: *failures,
        })
    }

    pub(super) fn fault(&self) -> Option<Fault> {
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
    fn obstacle(&self) -> Option<Fault> {
        self.fault()
            .filter(|fault| self.kind == Some(Kind::Disk) || matches!(fault, Fault::Superseded { .. }))
    }

    /// Fails if nothing new may be taken on.
    pub fn check(&self) -> Result<(), Problem> {
        self.obstacle().map_or(Ok(()), |fault| {
            Err(Problem::unavailable(format!("the store cannot be written: {fault}")))
        })
    }

    /// Waits until the store has the changes up to this count of the journal, or is degraded.
    pub async fn stored(&self, count: u64) -> Result<(), Problem> {
        let mut progress = self.progress.subscribe();
        let settled =
            progress.wait_for(|progress| progress.stored >= count || progress.fault.is_some()).await;
        let is_stored = settled.is_ok_and(|progress| progress.stored >= count && progress.fault.is_none());
        match self.obstacle().filter(|_| !is_stored) {
            None => Ok(()),
            Some(fault) => {
                let why = format!(
                    "the change is in effect, but the store cannot be written: {fault}; repeat the request"
                );
                Err(Problem::new(StatusCode::INSUFFICIENT_STORAGE, why))
            }
        }
    }
}
