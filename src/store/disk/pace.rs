//! When to write to a disk, which takes nearly as long for one request as for ten.
//!
//! A SIP server that was waiting for a write mostly sends its next request as soon as it has the reply. A write
//! that started just before would make that request wait for two. So a write waits a moment for such requests.

use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use crate::registry::RegistryHandle;
use crate::store::rounds;

/// From the end of a write. It is about what another write would take.
const LONGEST_WAIT: Duration = Duration::from_millis(1);

#[derive(Default)]
pub struct Pace {
    /// The journal's count when the latest round was due, and how many changes that round had.
    count: u64,
    changes: u64,
}

impl Pace {
    /// Call it as soon as a round has been written. It returns when the next is worth writing.
    pub async fn until_due(&mut self, registry: &RegistryHandle) {
        let (count, changed) = (|| registry.lock().journal.count, registry.lock().journal.changed.clone());
        let (expected, deadline) = (count() + self.changes, Instant::now() + LONGEST_WAIT);
        rounds::until_due(registry).await;
        while count() < expected && Instant::now() < deadline {
            let _ = timeout_at(deadline, changed.notified()).await;
        }
        *self = Self { count: count(), changes: count() - self.count };
    }
}
