//! What has changed since the store was last written.
//!
//! The store empties the journal in rounds, one for each write. Only ids are kept here, so a store that is
//! slow costs little more memory than one that keeps up.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use tokio::sync::Notify;

use super::call::Call;
use super::id::Id;
use super::successor::Successor;
use crate::floor::MemberId;

/// It bounds the time and memory that one round takes, apart from what signalling changed.
pub(super) const CALLS_IN_A_ROUND: usize = 512;

#[derive(Default)]
pub struct Journal {
    pub(super) scope: Scope,
    /// Calls that signalling changed, each with the members that came, changed or went.
    pub(super) signalled: BTreeMap<Id, BTreeSet<MemberId>>,
    /// Calls that changed on their workers, the earliest first.
    pub(super) unsaved: VecDeque<Id>,
    /// Each deleted call's serial number and `member_ids_used`.
    pub(super) deleted: Vec<(u64, usize)>,
    /// Counts the changes by signalling.
    pub count: u64,
    /// Someone waits for the next round.
    pub(super) is_awaited: bool,
    /// Signalled whenever something is added.
    pub changed: Arc<Notify>,
    /// During an upgrade.
    pub(super) successor: Option<Successor>,
}

/// The calls whose changes are noted.
#[derive(Default, PartialEq)]
pub(super) enum Scope {
    /// There is no store, or it will have to be rewritten anyway.
    #[default]
    Nothing,
    /// It is being rewritten, in order of id, and has got this far.
    UpTo(Option<Id>),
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

    fn covers(&self, id: &Id) -> bool {
        match &self.scope {
            Scope::Nothing => false,
            Scope::UpTo(last) => Some(id) <= last.as_ref(),
            Scope::Everything => true,
        }
    }

    /// Signalling changed a call, and perhaps one of its legs.
    pub(super) fn mark_changed(&mut self, id: &Id, member: Option<MemberId>) {
        self.successor.iter_mut().for_each(|successor| successor.mark_changed(id));
        if self.covers(id) {
            self.signalled.entry(id.clone()).or_default().extend(member);
            self.request_round();
        }
    }

    pub(super) fn mark_deleted(&mut self, call: &Call) {
        self.mark_changed(&call.record.id, None);
        if self.signalled.remove(&call.record.id).is_some() {
            self.deleted.push((call.record.serial, call.member_ids_used()));
        }
    }

    pub(super) fn mark_unsaved(&mut self, id: &Id) {
        if self.covers(id) {
            self.unsaved.push_back(id.clone());
            self.changed.notify_one();
        }
    }
}
