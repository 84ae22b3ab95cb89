//! MBMS subchannel control (TS 24.380 8.4): RTCP APP packets named `MCMC`.
//!
//! A participating function sends them on a multicast bearer, to say where a group's voice and floor messages
//! are. The name `MCCP` and the field ids of V13.2.0 are read too, and never written. As in
//! [`floor`](super::floor), a [`Message`] borrows from its datagram and is written into the caller's buffer.
//!
//! ```
//! use floorgate::wire::bearer::{Kind, Message, Subchannel, Tmgi, messages};
//!
//! let mut map = Message::new(Kind::Map);
//! map.group = Some(b"sip:north@example.org");
//! map.tmgi = Tmgi::new(&[0x00, 0x00, 0x01, 0x99, 0xf9, 0x07]);
//! map.subchannel = Some(Subchannel::new("239.10.0.2:40002".parse()?, None));
//!
//! let mut buffer = [0; 128];
//! let len = map.emit(&mut buffer)?;
//! assert_eq!(messages(&buffer[..len]).next(), Some(Ok(map)));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod display;
mod format;
mod message;
mod subchannel;
#[cfg(test)]
mod tests;
mod tmgi;

#[doc(no_inline)]
pub use super::floor::WireError;
pub use format::{Messages, messages};
pub use message::{Kind, Message, MonitoringState};
pub use subchannel::{Stream, Subchannel};
pub use tmgi::{Tmgi, TmgiList};
