//! The limits that a codec's parameters and `maxptime` put on voice, and how a call comes to have one
//! set of them.
//!
//! Every talker is heard by every listener, so the call's limits are those that keep to all its legs'.
//! A new SDP is told them where offer and answer allow that. It may tighten them only if nobody else is
//! in the call, or if the worker can hold the others to them. Anything else is refused.

mod agreed;
mod codecs;
mod parameter;
mod settle;

pub use agreed::Limits;
pub(super) use codecs::USUAL_MAX_PTIME;
pub(super) use settle::{Setting, Settled, Standing};
