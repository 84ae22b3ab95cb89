//! Choosing between io_uring and epoll.

use std::str::FromStr;
use std::{fmt, io};

use super::uring;

/// What the operator asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum IoChoice {
    #[default]
    Auto,
    Uring,
    Mmsg,
}

/// What a [`Network`](super::Network) runs on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    /// Multishot receive into provided buffers, and batched sends.
    Uring,
    /// epoll, `recvmmsg` and `sendmmsg`.
    Mmsg,
}

/// Tries io_uring for real, since a kernel's version does not say whether a sandbox allows it.
/// The text says why `Auto` fell back.
pub fn choose_backend(choice: IoChoice) -> io::Result<(Backend, Option<String>)> {
    if choice == IoChoice::Mmsg {
        return Ok((Backend::Mmsg, None));
    }
    match uring::probe() {
        Ok(()) => Ok((Backend::Uring, None)),
        Err(error) if choice == IoChoice::Auto => Ok((Backend::Mmsg, Some(error.to_string()))),
        Err(error) => Err(error),
    }
}

/// Runs `start`, which makes every thread's [`Network`](super::Network), on the chosen back end.
///
/// The probe's one small ring may fit in locked memory where theirs do not, so `Auto` can still fall
/// back here. It logs why.
pub fn start_on_backend<T>(
    choice: IoChoice,
    mut start: impl FnMut(Backend) -> io::Result<T>,
) -> io::Result<T> {
    if choice != IoChoice::Mmsg {
        match uring::probe().and_then(|()| start(Backend::Uring)) {
            Err(error) if choice == IoChoice::Auto && uring::is_unavailable(&error) => {
                tracing::warn!("using epoll with recvmmsg and sendmmsg, not io_uring: {error}");
            }
            started => return started,
        }
    }
    start(Backend::Mmsg)
}

impl fmt::Display for IoChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => f.pad("auto"),
            Self::Uring => Backend::Uring.fmt(f),
            Self::Mmsg => Backend::Mmsg.fmt(f),
        }
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Uring => "uring",
            Self::Mmsg => "mmsg",
        })
    }
}

impl FromStr for IoChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let known = [Self::Auto, Self::Uring, Self::Mmsg].into_iter().find(|it| it.to_string() == text);
        known.ok_or_else(|| format!("expected auto, uring or mmsg, not {text:?}"))
    }
}

impl FromStr for Backend {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let known = [Self::Uring, Self::Mmsg].into_iter().find(|it| it.to_string() == text);
        known.ok_or_else(|| format!("expected uring or mmsg, not {text:?}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is started when the workers fail in this way on io_uring.
    fn start(choice: IoChoice, error: fn() -> io::Error) -> io::Result<Backend> {
        start_on_backend(choice, |backend| if backend == Backend::Uring { Err(error()) } else { Ok(backend) })
    }

    #[test]
    fn only_auto_falls_back_and_only_for_a_fault_of_io_uring() {
        let no_memory = || uring::explain(io::Error::from_raw_os_error(libc::ENOMEM));
        assert_eq!(start(IoChoice::Auto, no_memory).unwrap(), Backend::Mmsg);
        assert!(start(IoChoice::Uring, no_memory).is_err_and(|it| it.to_string().contains("not available")));
        let other = start(IoChoice::Auto, || io::Error::other("cannot pin a worker"));
        assert_eq!(other.is_err(), uring::probe().is_ok());
    }
}
