//! The floor control state machines of TS 24.380. No I/O, no clock.

pub mod client;
mod event;
mod settings;
mod time;

#[doc(hidden)]
pub use {event::*, settings::*, time::Time};
