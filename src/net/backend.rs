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
