//! The JSON of requests and replies. Its doc comments become those of `/openapi.json`.

mod names;
mod patch;
mod request;
mod view;
mod whole;

pub use names::*;
pub use patch::{Patch, parse};
pub use request::*;
pub use view::*;
