//! Floor control messages (TS 24.380 clause 8): RTCP APP packets named `MCPT`.
//!
//! A [`Message`] borrows from the datagram that it was read from and is written into the caller's
//! buffer, so neither direction allocates.
//!
//! ```
//! use floorgate::wire::floor::{Kind, Message, messages};
//!
//! let mut request = Message::new(Kind::Request);
//! request.ssrc = 0x1122_3344;
//! request.priority = Some(5);
//!
//! let mut buffer = [0; 64];
//! let len = request.emit(&mut buffer)?;
//! assert_eq!(messages(&buffer[..len]).next(), Some(Ok(request)));
//! # Ok::<(), floorgate::wire::floor::WireError>(())
//! ```

mod codes;
mod display;
mod emit;
mod field;
mod message;
mod parse;
mod raw;
#[cfg(test)]
mod tests;
mod values;

#[doc(inline)]
pub use super::app::{MAX_VALUE_LEN, WireError};
pub use codes::{CancelResult, DenyCause, Indicator, Kind, Purpose, RevokeCause, Source};
pub use message::Message;
pub use parse::{Messages, messages};
pub use raw::UnknownFields;
pub use values::{QueueInfo, Reject, TrackInfo, UriList, UriListBuf};
