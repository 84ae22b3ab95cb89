//! The JSON of requests and replies, and its translation to and from the registry's types.
//!
//! The doc comments here become those of `/openapi.json`.

mod bearers;
mod bursts;
mod names;
mod patch;
mod request;
mod sessions;
mod time;
mod view;
mod whole_number;

pub use bearers::*;
pub use bursts::*;
pub use patch::parse;
pub use request::*;
pub use sessions::*;
pub use view::*;
