//! SDP offer and answer (RFC 3264) for one audio stream and its floor control channel (TS 24.380 14).
//!
//! [`Session::parse`] reads a peer's SDP, a [`Negotiation`] reduces it to the [`Terms`] that a leg
//! keeps, and a [`Description`] writes ours. A call has one set of [`Limits`], and each leg its own [`Numbers`].

mod agree;
mod codec;
mod limits;
mod numbers;
mod parameters;
mod payload;
mod read;
mod terms;
#[cfg(test)]
mod tests;
mod write;

pub use agree::{Agreement, Negotiation, Offer};
pub use codec::{Codec, Format};
pub use limits::Limits;
pub use numbers::{Meaning, Numbers};
pub use parameters::{FloorParameters, LinkEnd};
pub use read::{Line, Session, Stream};
pub use terms::{Media, Terms};
pub use write::{Audio, Description, Floor};

pub const MAX_LEN: usize = 64 * 1024;
pub const MAX_SECTIONS: usize = 16;

/// What is wrong with an SDP, and on which line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SdpError(String);

/// One `m=` line's place. An answer has the same ones as its offer, in the same order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Section {
    Audio,
    Floor,
    /// The whole line that declines it.
    Declined(Box<str>),
}

/// As seen by whoever wrote it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Direction {
    #[default]
    SendRecv,
    SendOnly,
    RecvOnly,
    Inactive,
}

impl Direction {
    const ALL: [Self; 4] = [Self::SendRecv, Self::SendOnly, Self::RecvOnly, Self::Inactive];

    pub const fn sends(self) -> bool {
        matches!(self, Self::SendRecv | Self::SendOnly)
    }

    pub const fn receives(self) -> bool {
        matches!(self, Self::SendRecv | Self::RecvOnly)
    }

    /// The same stream, seen from its other end.
    pub const fn reversed(self) -> Self {
        match self {
            Self::SendOnly => Self::RecvOnly,
            Self::RecvOnly => Self::SendOnly,
            both_or_neither => both_or_neither,
        }
    }

    const fn name(self) -> &'static str {
        match self {
            Self::SendRecv => "sendrecv",
            Self::SendOnly => "sendonly",
            Self::RecvOnly => "recvonly",
            Self::Inactive => "inactive",
        }
    }
}

/// The RTP profiles that can be forwarded untouched.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Profile {
    #[default]
    Avp,
    Avpf,
    Savp,
    Savpf,
}

impl Profile {
    const ALL: [Self; 4] = [Self::Avp, Self::Avpf, Self::Savp, Self::Savpf];

    pub const fn plain(srtp: bool) -> Self {
        if srtp { Self::Savp } else { Self::Avp }
    }

    pub const fn is_srtp(self) -> bool {
        matches!(self, Self::Savp | Self::Savpf)
    }

    pub const fn name(self) -> &'static str {
        match self {
            Self::Avp => "RTP/AVP",
            Self::Avpf => "RTP/AVPF",
            Self::Savp => "RTP/SAVP",
            Self::Savpf => "RTP/SAVPF",
        }
    }
}

/// The `name` and `name=value` items of an `a=fmtp` line.
fn items<'a>(text: &'a str, separators: &'a [char]) -> impl Iterator<Item = (&'a str, Option<&'a str>)> {
    text.split(separators).map(str::trim).filter(|item| !item.is_empty()).map(|item| {
        item.split_once('=').map_or((item, None), |(name, value)| (name.trim(), Some(value.trim())))
    })
}

/// The value of one parameter of a codec's `a=fmtp` line; empty if it has only a name.
fn value_of<'a>(fmtp: &'a str, wanted: &str) -> Option<&'a str> {
    items(fmtp, &[';'])
        .find(|(name, _)| name.eq_ignore_ascii_case(wanted))
        .map(|(_, value)| value.unwrap_or(""))
}
