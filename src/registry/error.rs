//! Why the registry refused a request, or could not finish it.

use std::fmt::Display;
use std::time::Instant;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    /// A value is wrong.
    Invalid,
    /// An SDP is too long to be read.
    TooLarge,
    /// The call's state does not allow it.
    Conflict,
    /// There is no such call or participant.
    Missing,
    /// The gateway is full, draining or standing by, or a worker has failed.
    Unavailable,
    /// The worker took the request and has not answered. It may yet apply it.
    WorkerHangs,
    /// The worker refused a command that the registry had checked, which is a bug.
    Internal,
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{detail}")]
pub struct Error {
    pub kind: ErrorKind,
    /// Begins with the field at fault, if there is one.
    pub detail: String,
    /// Only resting ports are in the way, and until then.
    pub(super) retry_at: Option<Instant>,
}

impl Error {
    pub fn new(kind: ErrorKind, detail: impl Into<String>) -> Self {
        Self { kind, detail: detail.into(), retry_at: None }
    }

    pub fn invalid(field: &str, why: impl Display) -> Self {
        Self::new(ErrorKind::Invalid, format!("{field}: {why}"))
    }

    pub fn conflict(field: &str, why: impl Display) -> Self {
        Self::new(ErrorKind::Conflict, format!("{field}: {why}"))
    }

    pub fn missing(what: &str, id: &str) -> Self {
        Self::new(ErrorKind::Missing, format!("there is no {what} {id:?}"))
    }

    pub fn unavailable(why: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unavailable, why)
    }

    /// The same, for a field of the object at `path`.
    pub(super) fn within(self, path: impl Display) -> Self {
        Self { detail: format!("{path}.{}", self.detail), ..self }
    }

    pub(super) fn until(self, retry_at: Option<Instant>) -> Self {
        Self { retry_at, ..self }
    }

    /// The same, worth another try as soon as either of the two is.
    pub(super) fn until_soonest_of(self, other: &Self) -> Self {
        let retry_at = self.retry_at.into_iter().chain(other.retry_at).min();
        self.until(retry_at)
    }
}
