//! When the two groups of a regrouped call were one. Signalling writes this, and the call's engine reads it.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::clock::{NEVER, Nanos};

/// The moments at which a call began to merge, was merged, began to split and was apart, over and over.
#[derive(Default)]
pub struct MergeTimes(Mutex<Vec<Nanos>>);

impl MergeTimes {
    fn moments(&self) -> MutexGuard<'_, Vec<Nanos>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn advance(&self, now: Nanos) {
        self.moments().push(now);
    }

    /// Whether there has been no link from `at` until now.
    pub fn apart_since(&self, at: Nanos) -> bool {
        let moments = self.moments();
        moments.len().is_multiple_of(4) && moments.last().is_none_or(|&split| split <= at)
    }

    /// When the merge that was complete at `at` began to end; 0 if none was complete.
    pub fn merged_until(&self, at: Nanos) -> Nanos {
        let moments = self.moments();
        let passed = moments.partition_point(|&moment| moment <= at);
        if passed % 4 == 2 { moments.get(passed).copied().unwrap_or(NEVER) } else { 0 }
    }
}
