//! The entries that a full Redis has not taken.
//!
//! Such a Redis still takes each change to an entry that it has, and each removal. So it holds the present
//! state, less some calls and participants. What waits here is never more than the gateway's own calls.

use std::collections::BTreeMap;

use crate::store::format::{Changes, Key};

#[derive(Default)]
pub struct Waiting(BTreeMap<Key, Vec<u8>>);

impl Waiting {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, key: &Key) -> bool {
        self.0.contains_key(key)
    }

    /// Keeps the changes whose index `is_unwritten`. Any other outdates what was kept under its key.
    pub fn note(&mut self, changes: Changes, is_unwritten: impl Fn(u64) -> bool) {
        for ((key, value), index) in changes.0.into_iter().zip(0..) {
            match value.filter(|_| is_unwritten(index)) {
                Some(value) => self.0.insert(key, value),
                None => self.0.remove(&key),
            };
        }
    }

    /// The first `count` entries, and the rest of the last one's call.
    pub fn take(&mut self, count: usize) -> Changes {
        let mut taken = Changes::default();
        while let Some(entry) = self.0.first_entry() {
            let is_same_call = taken.0.last().is_some_and(|(last, _)| last[..8] == entry.key()[..8]);
            if taken.0.len() >= count && !is_same_call {
                break;
            }
            let (key, value) = entry.remove_entry();
            taken.0.push((key, Some(value)));
        }
        taken
    }
}
