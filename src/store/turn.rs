//! Who may use the store now: its own task, for one round at a time, or a hand-over.

use std::sync::Arc;

use tokio::sync::Mutex;

use super::disk::database::Disk;
use super::redis::Position;
use super::rounds::Blocking;

/// Whoever holds the lock has the turn.
pub type Turn = Arc<Mutex<Holding>>;

/// How things stood at the end of the last turn.
#[derive(Default)]
pub enum Holding {
    /// Nothing that another process could go on from.
    #[default]
    Unsettled,
    Folder(Arc<Blocking<Disk>>),
    Redis {
        latest: Position,
        stored: Position,
    },
    Standby,
}
