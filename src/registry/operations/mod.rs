//! Everything that can be done to calls, sessions and bearers, as methods of [`Registry`](super::Registry).
//!
//! An operation runs from start to end without waiting, and returns a
//! [`PendingReply`](super::PendingReply) for the worker's part. So a client that goes away cannot leave a
//! change half made.

mod bearers;
mod collect;
mod commit;
mod conversations;
mod convert;
mod give;
mod negotiate;
mod plan;
mod put;
mod read;
mod release;
mod restore;
mod restore_session;
mod save;
mod session_calls;
mod sessions;
mod take;
mod tap;
mod transcode;

pub use give::Copied;
pub use restore::CallToRestore;
pub use restore_session::SessionToRestore;
pub use save::{RecordWriter, Round, Saved};
pub use take::Adoption;
