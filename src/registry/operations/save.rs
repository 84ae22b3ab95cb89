//! Giving a store what the journal names: the records, and what the workers know of those calls.

use std::collections::{BTreeMap, BTreeSet};

use crate::call::SavedCall;
use crate::call::session::SavedSession;
use crate::floor::MemberId;
use crate::registry::bearer::BearerRecord;
use crate::registry::call::{Call, Target};
use crate::registry::journal::{CALLS_IN_A_ROUND, Scope};
use crate::registry::record::{CallRecord, JoinHistory, Participant};
use crate::registry::session::SessionRecord;
use crate::registry::subject::{Kind, Subject};
use crate::registry::tables::Registry;
use crate::registry::worker_proxy::{PendingReply, Work};
use crate::worker::{Change, Command, SessionChange};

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
    fn put_session(&mut self, record: &SessionRecord);
    fn remove_session(&mut self, serial: u64);
    fn put_bearer(&mut self, record: &BearerRecord);
    fn remove_bearer(&mut self, serial: u64);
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
    pub saves: Vec<PendingReply<Vec<(u64, Saved)>>>,
}

/// What a worker knows of a call or a session. In a round, each comes with its serial number.
pub enum Saved {
    Call(Box<SavedCall>),
    Session(Box<SavedSession>),
}

impl Registry {
    /// Empties the journal, as far as one round can.
    pub fn take_round(&mut self, writer: &mut impl RecordWriter) -> Round {
        self.journal.is_awaited = false;
        for (kind, serial, member_ids_used) in std::mem::take(&mut self.journal.deleted) {
            match kind {
                Kind::Bearer => writer.remove_bearer(serial),
                Kind::Call => writer.remove_call(serial, member_ids_used),
                Kind::Session => writer.remove_session(serial),
            }
        }
        // For each, whether its worker is to save every leg.
        let mut to_save = BTreeMap::new();
        for (subject, members) in std::mem::take(&mut self.journal.signalled) {
            self.put_subject(writer, &subject, Some(members));
            to_save.insert(subject, false);
        }
        let unsaved = &mut self.journal.unsaved;
        to_save.extend(unsaved.drain(..unsaved.len().min(CALLS_IN_A_ROUND)).map(|subject| (subject, false)));
        to_save.extend(self.continue_rewrite(writer).into_iter().map(|subject| (subject, true)));

        let mut by_worker = BTreeMap::<usize, (Work, Vec<u64>)>::new();
        for (subject, every_leg) in to_save {
            let Some(place) = self.place_of_subject(&subject) else { continue };
            let (work, serials) = by_worker.entry(place.worker).or_default();
            if subject.kind == Kind::Session {
                work.change_session(place.slot, SessionChange::Save(Box::default()));
                serials.push(self.session(place).serial);
            } else {
                work.change(place.slot, Change::Save { saved: self.call(place).save_buffer(), every_leg });
                serials.push(self.call(place).record.serial);
            }
        }
        let saves = by_worker.into_iter().map(|(worker, (work, serials))| {
            self.workers[worker].submit(work, move |_, commands| saved_in(commands, serials))
        });
        let saves = saves.collect();
        Round { count: self.journal.count, is_complete: self.journal.scope == Scope::Everything, saves }
    }

    /// Copies the next few records, if the store is being rewritten, and names them.
    fn continue_rewrite(&mut self, writer: &mut impl RecordWriter) -> Vec<Subject> {
        let Scope::UpTo(mut last) = self.journal.scope.clone() else { return Vec::new() };
        let (mut subjects, mut legs) = (Vec::new(), 0);
        while let Some(subject) = self.subject_after(last.as_ref()) {
            if subjects.len() == CALLS_IN_A_ROUND || legs >= LEGS_IN_A_ROUND {
                self.journal.scope = Scope::UpTo(last);
                return subjects;
            }
            legs += self.put_subject(writer, &subject, None).map_or(0, |(_, legs)| legs);
            subjects.push(last.insert(subject).clone());
        }
        self.journal.scope = Scope::Everything;
        subjects
    }

    /// Writes a record, if it still exists. Of a call it writes these `members`, or else all. Returns its serial
    /// number, and how many legs it has.
    pub(super) fn put_subject(
        &self,
        writer: &mut impl RecordWriter,
        subject: &Subject,
        members: Option<BTreeSet<MemberId>>,
    ) -> Option<(u64, usize)> {
        Some(match subject.kind {
            Kind::Bearer => {
                let record = self.bearers.records.get(&subject.id)?;
                writer.put_bearer(record);
                (record.serial, 0)
            }
            Kind::Call => {
                let call = self.call(self.place_of_subject(subject)?);
                match members {
                    Some(members) => put_records(writer, call, members),
                    None => put_records(writer, call, call.member_ids()),
                }
                (call.record.serial, call.leg_count())
            }
            Kind::Session => {
                let record = self.session(self.place_of_subject(subject)?);
                writer.put_session(&record);
                (record.serial, 1)
            }
        })
    }
}

fn put_records(writer: &mut impl RecordWriter, call: &Call, members: impl IntoIterator<Item = MemberId>) {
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

fn saved_in(commands: Vec<Command>, serials: Vec<u64>) -> Vec<(u64, Saved)> {
    let saved = commands.into_iter().zip(serials).filter_map(|(command, serial)| match command {
        // A worker's note may have crossed the round before, which then saved what it was about.
        Command::Change(_, Change::Save { saved, every_leg }) if saved.is_news || every_leg => {
            Some((serial, Saved::Call(saved)))
        }
        Command::Change(_, Change::Session(SessionChange::Save(saved))) => {
            Some((serial, Saved::Session(saved)))
        }
        _ => None,
    });
    saved.collect()
}
