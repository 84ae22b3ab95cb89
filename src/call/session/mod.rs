//! A client's session with the participating function (TS 24.380 6.4, 9.3): a relay with two legs.
//!
//! The client's leg lasts as long as the session, with its latches and its SRTCP index. The other leg leads to
//! a controlling function, and is made anew for each call.

mod control;
mod floor;
mod saved;
mod state;
mod voice;

pub use saved::{SavedSession, SessionReport};
pub use state::{CALL, CLIENT, Session, SessionCall, SessionSettings};
