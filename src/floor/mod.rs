//! The floor control state machines of TS 24.380. No I/O, no clock.
//!
//! Each takes an event and the time, and writes what it has to say to a sink that the caller owns. So
//! the same code runs in a worker, in the load generator and in a seeded simulation.
//!
//! The server's data is in `state` and its entry points are in `server`. The rules of its two roles are
//! in `controlling` and `non_controlling`.

pub mod client;
#[doc(hidden)]
pub mod conversation;
#[doc(hidden)]
pub mod pre_established;

mod audience;
mod capacity;
mod carried;
mod claim;
mod controlling;
mod event;
mod gate;
mod identifier;
mod link_client;
mod member;
mod non_controlling;
mod queue;
mod recent_packets;
mod rights;
mod saved;
mod server;
mod settings;
mod ssrc;
mod state;
mod time;
mod transition;
mod upstream;
mod user;
mod voices;

#[doc(hidden)]
pub use {
    capacity::{Capacity, MAX_WAITING, Tables, move_into_larger, place_within},
    claim::{Claim, Party, Rank, Revocation, Talker, Waiting},
    event::{ANONYMOUS, CallState, Event, MemberState, Sink},
    gate::{Gate, Verdict, Voice},
    member::Member,
    saved::{SavedFloor, SavedMember, refill},
    server::Joining,
    settings::*,
    state::Floor,
    time::Time,
    upstream::NonControlling,
    user::UserId,
    voices::{HeardVoice, Holder},
};
