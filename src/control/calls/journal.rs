//! What has changed since the store was last written.
//!
//! Only names are noted, so a store that is slow costs little more memory than one that keeps up.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Bound;
use std::sync::Arc;

use tokio::sync::Notify;

use super::plan::Target;
use super::{Call, Gateway, Place, Ticket, Work};
use crate::control::id::Id;
use crate::control::store::Changes;
use crate::floor::MemberId;
use crate::worker::{Change, Command};

/// These bound how long the management thread spends on one round, apart from what signalling changed.
const CALLS_IN_A_ROUND: usize = 1024;
const LEGS_IN_A_ROUND: usize = 4096;

#[derive(Default)]
pub struct Journal {
    scope: Scope,
    /// Calls that signalling changed, each with the places whose legs came, changed or went.
    signalled: BTreeMap<Id, BTreeSet<MemberId>>,
    /// Calls that changed on their workers, the earliest first.
    unsaved: VecDeque<Id>,
    /// Each deleted call's serial number and number of places.
    deleted: Vec<(u64, usize)>,
    /// Counts the changes by signalling.
    pub count: u64,
    /// Someone waits for the next round.
    is_awaited: bool,
    pub news: Arc<Notify>,
}

/// The calls whose changes are noted.
#[derive(Default, PartialEq)]
enum Scope {
    /// There is no store, or it will have to be written afresh anyway.
    #[default]
    Nothing,
    /// It is being written afresh, in order of id, and has got this far.
    UpTo(Option<Id>),
    Everything,
}

impl Journal {
    /// For a store that holds everything so far.
    pub fn follow(&mut self) {
        self.scope = Scope::Everything;
    }

    /// The next rounds bring every call, whole.
    pub fn start_afresh(&mut self) {
        self.stop();
        self.scope = Scope::UpTo(None);
    }

    pub fn stop(&mut self) {
        *self = Self { count: self.count, news: self.news.clone(), ..Self::default() };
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
    pub fn hurry(&mut self) -> u64 {
        if self.scope != Scope::Nothing {
            (self.count, self.is_awaited) = (self.count + 1, true);
            self.news.notify_one();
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

    /// Signalling changed a call, and perhaps one of its places.
    pub(super) fn note(&mut self, id: &Id, member: Option<MemberId>) {
        if self.covers(id) {
            self.signalled.entry(id.clone()).or_default().extend(member);
            self.hurry();
        }
    }

    pub(super) fn note_deleted(&mut self, call: &Call) {
        self.note(&call.record.id, None);
        if self.signalled.remove(&call.record.id).is_some() {
            self.deleted.push((call.record.serial, call.places()));
        }
    }

    pub(super) fn note_unsaved(&mut self, id: &Id) {
        if self.covers(id) {
            self.unsaved.push_back(id.clone());
            self.news.notify_one();
        }
    }
}

/// One write in the making.
///
/// The records are copied at once, and each worker's part follows the commands that made them. So a
/// round holds every call as it was at one moment.
pub struct Round {
    /// It brings the store up to this [`Journal::count`].
    pub count: u64,
    /// False while there are calls left to be written afresh.
    pub is_complete: bool,
    changes: Changes,
    saves: Vec<Ticket<Changes>>,
}

impl Round {
    /// A worker that has died adds nothing, so its calls keep the floor that was last saved.
    pub async fn changes(mut self) -> Changes {
        for save in self.saves {
            self.changes.0.extend(save.await.unwrap_or_default().0);
        }
        self.changes
    }
}

impl Gateway {
    pub(super) fn note(&mut self, place: Place, member: Option<MemberId>) {
        self.journal.note(&super::call_in(&mut self.shards, place).record.id, member);
    }

    /// Empties the journal, as far as one round can. `run` is the store's.
    pub fn take_round(&mut self, run: u32) -> Round {
        let mut changes = Changes::default();
        self.journal.is_awaited = false;
        for (serial, places) in std::mem::take(&mut self.journal.deleted) {
            changes.remove_call(serial, places);
        }
        // By call, whether its worker is to save every leg.
        let mut to_save = BTreeMap::new();
        for (id, members) in std::mem::take(&mut self.journal.signalled) {
            let Some(&place) = self.places.get(&id) else { continue };
            put_records(&mut changes, self.call(place), members);
            to_save.insert(id, false);
        }
        let unsaved = &mut self.journal.unsaved;
        to_save.extend(unsaved.drain(..unsaved.len().min(CALLS_IN_A_ROUND)).map(|id| (id, false)));
        to_save.extend(self.write_on_afresh(&mut changes).into_iter().map(|id| (id, true)));

        let mut by_worker = BTreeMap::<usize, (Work, Vec<u64>)>::new();
        for (id, every_leg) in to_save {
            let Some(&place) = self.places.get(&id) else { continue };
            let (call, (work, serials)) = (self.call(place), by_worker.entry(place.worker).or_default());
            work.change(place.slot, Change::Save { saved: call.room_to_save(), every_leg });
            serials.push(call.record.serial);
        }
        let saves = by_worker.into_iter().map(|(worker, (work, serials))| {
            self.shards[worker].submit(work, move |_, commands| saved_in(&commands, &serials, run))
        });
        let saves = saves.collect();
        Round {
            count: self.journal.count,
            is_complete: self.journal.scope == Scope::Everything,
            changes,
            saves,
        }
    }

    /// Copies the records of the next few calls, if the store is being written afresh, and names them.
    fn write_on_afresh(&mut self, changes: &mut Changes) -> Vec<Id> {
        let Scope::UpTo(last) = &self.journal.scope else { return Vec::new() };
        let (mut ids, mut legs) = (Vec::new(), 0);
        let after = last.as_ref().map_or(Bound::Unbounded, Bound::Excluded);
        for (id, &place) in self.places.range::<Id, _>((after, Bound::Unbounded)) {
            if ids.len() == CALLS_IN_A_ROUND || legs >= LEGS_IN_A_ROUND {
                self.journal.scope = Scope::UpTo(ids.last().cloned());
                return ids;
            }
            let call = self.call(place);
            put_records(changes, call, call.legs().map(|(member, _)| member));
            legs += call.leg_count();
            ids.push(id.clone());
        }
        self.journal.scope = Scope::Everything;
        ids
    }
}

fn put_records(changes: &mut Changes, call: &Call, members: impl IntoIterator<Item = MemberId>) {
    let serial = call.record.serial;
    changes.put_call(&call.record);
    changes.put_visitors(serial, &call.visitors);
    for member in members {
        // A leg that was removed keeps its place for a moment, and its id may already be another's.
        let target = call.participant_id(member).map_or(Target::Upstream, |id| Target::Participant(id));
        match call.member(member).filter(|_| call.find(target) == Some(member)) {
            Some(leg) => changes.put_leg(serial, member, leg),
            None => changes.remove_leg(serial, member),
        }
    }
}

fn saved_in(commands: &[Command], serials: &[u64], run: u32) -> Changes {
    let mut changes = Changes::default();
    for (command, &serial) in commands.iter().zip(serials) {
        // A worker's note may have crossed the round before, which then saved what it was about.
        if let Command::Change(_, Change::Save { saved, every_leg }) = command
            && (saved.is_news || *every_leg)
        {
            changes.put_saved(serial, run, saved);
        }
    }
    changes
}
