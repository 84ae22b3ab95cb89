//! Giving a store what the journal names: the records, and what the workers know of those calls.

use std::collections::BTreeMap;
use std::ops::Bound;

use crate::call::SavedCall;
use crate::floor::MemberId;
use crate::registry::call::{Call, Target};
use crate::registry::id::Id;
use crate::registry::journal::{CALLS_IN_A_ROUND, Scope};
use crate::registry::record::{CallRecord, JoinHistory, Participant};
use crate::registry::tables::Registry;
use crate::registry::worker_proxy::{PendingReply, Work};
use crate::worker::{Change, Command};

/// Like [`CALLS_IN_A_ROUND`], while the store is being rewritten.
const LEGS_IN_A_ROUND: usize = 4096;

/// Takes the records of a round, in the order in which they must be applied. `serial` is the call's.
pub trait RecordWriter {
    fn put_call(&mut self, record: &CallRecord);
    fn put_join_history(&mut self, serial: u64, history: &JoinHistory);
    fn put_leg(&mut self, serial: u64, member: MemberId, leg: &Participant);
    fn remove_leg(&mut self, serial: u64, member: MemberId);
    /// `member_ids_used` is the highest `MemberId` that it has had, plus one.
    fn remove_call(&mut self, serial: u64, member_ids_used: usize);
}

/// What goes into one write to the store.
///
/// The records are copied at once, and each worker's part follows the commands that made them. So a
/// round holds every call as it was at one moment.
pub struct Round {
    /// It brings the store up to this count of the journal.
    pub count: u64,
    /// False while there are calls left to be rewritten.
    pub is_complete: bool,
    /// Each worker's part.
    pub saves: Vec<PendingReply<SavedCalls>>,
}

/// Each with its call's serial number.
type SavedCalls = Vec<(u64, Box<SavedCall>)>;

impl Registry {
    /// Empties the journal, as far as one round can.
    pub fn take_round(&mut self, writer: &mut impl RecordWriter) -> Round {
        self.journal.is_awaited = false;
        for (serial, member_ids_used) in std::mem::take(&mut self.journal.deleted) {
            writer.remove_call(serial, member_ids_used);
        }
        // By call, whether its worker is to save every leg.
        let mut to_save = BTreeMap::new();
        for (id, members) in std::mem::take(&mut self.journal.signalled) {
            let Some(&place) = self.places.get(&id) else { continue };
            put_records(writer, self.call(place), members);
            to_save.insert(id, false);
        }
        let unsaved = &mut self.journal.unsaved;
        to_save.extend(unsaved.drain(..unsaved.len().min(CALLS_IN_A_ROUND)).map(|id| (id, false)));
        to_save.extend(self.continue_rewrite(writer).into_iter().map(|id| (id, true)));

        let mut by_worker = BTreeMap::<usize, (Work, Vec<u64>)>::new();
        for (id, every_leg) in to_save {
            let Some(&place) = self.places.get(&id) else { continue };
            let (call, (work, serials)) = (self.call(place), by_worker.entry(place.worker).or_default());
            work.change(place.slot, Change::Save { saved: call.save_buffer(), every_leg });
            serials.push(call.record.serial);
        }
        let saves = by_worker.into_iter().map(|(worker, (work, serials))| {
            self.workers[worker].submit(work, move |_, commands| saved_in(commands, serials))
        });
        let saves = saves.collect();
        Round { count: self.journal.count, is_complete: self.journal.scope == Scope::Everything, saves }
    }

    /// Copies the records of the next few calls, if the store is being rewritten, and names them.
    fn continue_rewrite(&mut self, writer: &mut impl RecordWriter) -> Vec<Id> {
        let Scope::UpTo(last) = &self.journal.scope else { return Vec::new() };
        let (mut ids, mut legs) = (Vec::new(), 0);
        let after = last.as_ref().map_or(Bound::Unbounded, Bound::Excluded);
        for (id, &place) in self.places.range::<Id, _>((after, Bound::Unbounded)) {
            if ids.len() == CALLS_IN_A_ROUND || legs >= LEGS_IN_A_ROUND {
                self.journal.scope = Scope::UpTo(ids.last().cloned());
                return ids;
            }
            let call = self.call(place);
            put_records(writer, call, call.member_ids());
            legs += call.leg_count();
            ids.push(id.clone());
        }
        self.journal.scope = Scope::Everything;
        ids
    }
}

pub(super) fn put_records(
    writer: &mut impl RecordWriter,
    call: &Call,
    members: impl IntoIterator<Item = MemberId>,
) {
    let serial = call.record.serial;
    writer.put_call(&call.record);
    writer.put_join_history(serial, &call.join_history);
    for member in members {
        // A leg that was removed keeps its `MemberId` for a moment, and its id may already be another's.
        let target = call.participant_id(member).map_or(Target::Upstream, Target::Participant);
        match call.member(member).filter(|_| call.find(target) == Some(member)) {
            Some(leg) => writer.put_leg(serial, member, &leg),
            None => writer.remove_leg(serial, member),
        }
    }
}

fn saved_in(commands: Vec<Command>, serials: Vec<u64>) -> SavedCalls {
    let saved = commands.into_iter().zip(serials).filter_map(|(command, serial)| match command {
        // A worker's note may have crossed the round before, which then saved what it was about.
        Command::Change(_, Change::Save { saved, every_leg }) if saved.is_news || every_leg => {
            Some((serial, saved))
        }
        _ => None,
    });
    saved.collect()
}
