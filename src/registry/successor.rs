//! Which records the process that is to take over lacks, or has in a form that no longer holds.

use std::collections::BTreeSet;

use super::subject::Subject;

/// The records are copied in order, and then those that have changed meanwhile.
#[derive(Default)]
pub struct Successor {
    pub(super) progress: Progress,
    /// Those that have changed since they were passed.
    pub(super) due: BTreeSet<Subject>,
    /// Those of them that it has not yet been told to forget.
    pub(super) outdated: Vec<Subject>,
    /// How many of the sockets it has.
    pub(super) sockets: usize,
}

#[derive(Default, PartialEq)]
pub(super) enum Progress {
    #[default]
    Starting,
    UpTo(Subject),
    AllPassed,
}

impl Successor {
    pub(super) fn mark_changed(&mut self, subject: &Subject) {
        let is_passed = match &self.progress {
            Progress::Starting => false,
            Progress::UpTo(last) => subject <= last,
            Progress::AllPassed => true,
        };
        if is_passed && self.due.insert(subject.clone()) {
            self.outdated.push(subject.clone());
        }
    }
}
