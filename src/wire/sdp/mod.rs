//! SDP offer and answer (RFC 3264) for one audio stream and its floor control channel (TS 24.380 14).
//!
//! [`Session::parse`] reads a peer's SDP, a [`Negotiation`] reduces it to the [`Terms`] that a leg
//! keeps, and a [`Description`] writes ours. A call has one set of [`Limits`], and each leg its own [`Numbers`].

mod agree;
mod codec;
mod error;
mod fmtp;
mod limits;
mod line;
mod meaning;
mod numbers;
mod parameters;
mod payload;
mod read;
mod section;
mod terms;
#[cfg(test)]
mod tests;
mod write;

pub use agree::{Agreement, Negotiation, Offer};
pub use codec::{Codec, Encoding, Format};
pub use error::SdpError;
pub use limits::Limits;
pub use line::Line;
pub use meaning::Meaning;
pub use numbers::Numbers;
pub use parameters::{FloorParameters, LinkEnd};
pub use read::{MAX_LEN, MAX_SECTIONS, Session, Stream};
pub use section::{Direction, Profile, Section};
pub use terms::{Media, Terms};
pub use write::{Audio, Description, Floor, G711Too};
