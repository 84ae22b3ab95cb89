//! Which calls' records the process that is to take over lacks, or has in a form that no longer holds.

use std::collections::BTreeSet;

use super::id::Id;

/// The calls are copied in order of id, and then those that have changed meanwhile.
#[derive(Default)]
pub struct Successor {
    pub(super) progress: Progress,
    /// Calls that have changed since they were passed.
    pub(super) due: BTreeSet<Id>,
    /// Those of them that it has not yet been told to forget.
    pub(super) outdated: Vec<Id>,
    /// How many of the sockets it has.
    pub(super) sockets: usize,
}

#[derive(Default, PartialEq)]
pub(super) enum Progress {
    #[default]
    Starting,
    UpTo(Id),
    AllPassed,
}

impl Successor {
    pub(super) fn mark_changed(&mut self, id: &Id) {
        let is_passed = match &self.progress {
            Progress::Starting => false,
            Progress::UpTo(last) => id <= last,
            Progress::AllPassed => true,
        };
        if is_passed && self.due.insert(id.clone()) {
            self.outdated.push(id.clone());
        }
    }
}
