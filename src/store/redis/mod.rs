//! The store that an active gateway and its standby share. Every call here blocks.
//!
//! keepalived alone decides who is active. A gateway that takes over picks a higher term than any
//! before it, and `store.lua` refuses writes of a lower one.

mod address;
mod client;
mod connection;
mod log_entry;
mod mirror;
mod refusal;
mod socket;

pub use address::{Address, origin_of};
pub use client::{Position, Redis};
pub use mirror::{Mirror, SharedMirror};
