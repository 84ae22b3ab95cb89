//! Passing the whole gateway from one process to another, with its sockets open.
//!
//! The predecessor runs `give` and the successor `take`. Until the predecessor says `Go`, the successor has
//! neither sent nor stored anything, so whatever fails before then, the predecessor can serve on.

mod channel;
mod give;
mod message;
mod take;

pub use channel::Channel;
pub use give::{Failure, Giver};
pub use take::{Taken, report_failure, take};
