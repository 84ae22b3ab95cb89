//! The JSON of requests and replies, and its translation to and from the registry's types.
//!
//! The doc comments here become those of `/openapi.json`.

mod bursts;
mod names;
mod patch;
mod request;
mod time;
mod view;
mod whole_number;

pub use bursts::*;
pub use patch::parse;
pub use request::*;
pub use view::*;
