//! Call control in a pre-established session (TS 24.380 8.3): RTCP APP packets named `MCPC`.
//!
//! They travel on the floor control port, among the floor messages. As in [`floor`](super::floor), a
//! [`Message`] borrows from its datagram and is written into the caller's buffer.
//!
//! ```
//! use floorgate::wire::session::{Identity, Kind, Message, SessionType, messages};
//!
//! let mut connect = Message::new(Kind::Connect);
//! connect.ack_required = true;
//! connect.identity = Some(Identity { session_type: SessionType::PREARRANGED, uri: b"sip:s@example.org" });
//! connect.group = Some(b"sip:north@example.org");
//!
//! let mut buffer = [0; 128];
//! let len = connect.emit(&mut buffer)?;
//! assert_eq!(messages(&buffer[..len]).next(), Some(Ok(connect)));
//! # Ok::<(), floorgate::wire::session::WireError>(())
//! ```

mod codes;
mod display;
mod format;
mod message;
#[cfg(test)]
mod tests;

#[doc(no_inline)]
pub use super::floor::WireError;
pub use codes::{AnswerState, Kind, ReasonCause, ReasonCode, SessionType};
pub use format::{Messages, messages};
pub use message::{Identity, MediaStreams, Message};
