//! Everything that can be done to the calls, as methods of [`Registry`](super::Registry).
//!
//! An operation runs from start to end without waiting, and returns a
//! [`PendingReply`](super::PendingReply) for the worker's part. So a client that goes away cannot leave a
//! change half made.

mod collect;
mod commit;
mod convert;
mod give;
mod negotiate;
mod plan;
mod put;
mod read;
mod release;
mod restore;
mod save;
mod take;
mod tap;
mod transcode;

pub use give::Copied;
pub use restore::CallToRestore;
pub use save::{RecordWriter, Round};
pub use take::Adoption;
