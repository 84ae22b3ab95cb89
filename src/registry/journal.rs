//! What has changed since the store was last written.
//!
//! The store empties the journal in rounds, one for each write. Only ids are kept here, so a store that is
//! slow costs little more memory than one that keeps up.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use tokio::sync::Notify;

use super::subject::{Kind, Subject};
use super::successor::Successor;
use crate::floor::MemberId;

/// It bounds the time and memory that one round takes, apart from what signalling changed.
pub(super) const CALLS_IN_A_ROUND: usize = 512;

#[derive(Default)]
pub struct Journal {
    pub(super) scope: Scope,
    /// What signalling changed, and of a call the members that came, changed or went.
    pub(super) signalled: BTreeMap<Subject, BTreeSet<MemberId>>,
    /// Calls and sessions that changed on their workers, the earliest first.
    pub(super) unsaved: VecDeque<Subject>,
    /// The serial number of each that was deleted, and a call's `member_ids_used`.
    pub(super) deleted: Vec<(Kind, u64, usize)>,
    /// Counts the changes by signalling.
    pub count: u64,
    /// Someone waits for the next round.
    pub(super) is_awaited: bool,
    /// Signalled whenever something is added.
    pub changed: Arc<Notify>,
    /// During an upgrade.
    pub(super) successor: Option<Successor>,
}

/// The records whose changes are noted.
#[derive(Clone, Default, PartialEq)]
pub(super) enum Scope {
    /// There is no store, or it will have to be rewritten anyway.
    #[default]
    Nothing,
    /// It is being rewritten, in order, and has got this far.
    UpTo(Option<Subject>),
    Everything,
}

impl Journal {
    /// For a store that holds everything so far.
    pub fn track_changes(&mut self) {
        self.scope = Scope::Everything;
    }

    /// The next rounds bring every call, whole.
    pub fn start_rewrite(&mut self) {
        self.stop();
        self.scope = Scope::UpTo(None);
    }

    pub fn stop(&mut self) {
        *self = Self { count: self.count, changed: self.changed.clone(), ..Self::default() };
    }

    pub fn is_urgent(&self) -> bool {
        self.is_awaited || self.unsaved.len() >= CALLS_IN_A_ROUND
    }

    pub fn has_unsaved(&self) -> bool {
        !self.unsaved.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        !self.is_awaited && !self.has_unsaved()
    }

    /// Asks for a round at once, and returns the count that it will reach.
    pub fn request_round(&mut self) -> u64 {
        if self.scope != Scope::Nothing {
            (self.count, self.is_awaited) = (self.count + 1, true);
            self.changed.notify_one();
        }
        self.count
    }

    fn covers(&self, subject: &Subject) -> bool {
        match &self.scope {
            Scope::Nothing => false,
            Scope::UpTo(last) => Some(subject) <= last.as_ref(),
            Scope::Everything => true,
        }
    }

    /// Signalling changed a record, and of a call perhaps one leg.
    pub(super) fn mark_changed(&mut self, subject: Subject, member: Option<MemberId>) {
        self.successor.iter_mut().for_each(|successor| successor.mark_changed(&subject));
        if self.covers(&subject) {
            self.signalled.entry(subject).or_default().extend(member);
            self.request_round();
        }
    }

    pub(super) fn mark_deleted(&mut self, subject: Subject, serial: u64, member_ids_used: usize) {
        self.mark_changed(subject.clone(), None);
        if self.signalled.remove(&subject).is_some() {
            self.deleted.push((subject.kind, serial, member_ids_used));
        }
    }

    pub(super) fn mark_unsaved(&mut self, subject: Subject) {
        if self.covers(&subject) {
            self.unsaved.push_back(subject);
            self.changed.notify_one();
        }
    }
}
