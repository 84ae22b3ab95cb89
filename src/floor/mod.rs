//! The floor control state machines of TS 24.380. No I/O, no clock.
//!
//! Each takes an event and the time, and writes what it has to say to a sink that the caller owns. So
//! the same code runs in a worker, in the load generator and in a seeded simulation.

pub mod client;

mod claim;
mod controlling;
mod event;
mod member;
mod origin;
mod relay;
mod review;
mod room;
mod saved;
mod server;
mod settings;
mod step;
mod time;

#[doc(hidden)]
pub use {
    claim::{Claim, Party, Rank, Revocation, Talker, Waiting},
    event::{CallState, Event, MemberState},
    member::Member,
    relay::Relay,
    room::{Capacity, MAX_WAITING, Room, move_into_larger, place_within},
    saved::{SavedFloor, SavedMember, refill},
    server::{Floor, Gate, Joining},
    settings::*,
    step::{ANONYMOUS, Sink},
    time::Time,
};
