//! Copying the calls out, while they are served, for the process that is to take over.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use super::save::RecordWriter;
use crate::registry::record::MAX_CALL_SIZE;
use crate::registry::subject::{Kind, Subject};
use crate::registry::successor::{Progress, Successor};
use crate::registry::tables::Registry;
use crate::registry::worker_proxy::{PendingReply, Work};
use crate::worker::{Change, Command, EarlyDatagram, ExportedStates};

/// It bounds how long the management thread spends on one copy.
const LEGS_IN_A_COPY: usize = 2048;

/// What goes with some calls' records.
#[derive(Default)]
pub struct Copied {
    /// What was copied earlier, and has since changed or gone. Its ports may be these calls' now.
    pub outdated: Vec<Subject>,
    /// The serial number and the worker of each call and session.
    pub workers: Vec<(u64, usize)>,
    /// Those that have been bound since the last copy.
    pub sockets: Vec<Arc<UdpSocket>>,
    /// No record is left to copy.
    pub is_last: bool,
}

/// What a worker knows of some calls.
pub struct States {
    calls: Vec<Option<Subject>>,
    exported: Box<ExportedStates>,
}

impl States {
    pub fn taken(&self) -> usize {
        self.calls.len()
    }

    pub fn early_datagrams(&self) -> Vec<(SocketAddr, EarlyDatagram)> {
        self.exported.early.clone()
    }

    /// How many more were due on that worker.
    pub fn calls_left(&self) -> usize {
        self.exported.calls_left
    }
}

impl Registry {
    /// From now on, notes what a successor needs to be told.
    pub fn start_copying(&mut self) {
        self.journal.successor = Some(Successor::default());
    }

    pub fn stop_copying(&mut self) {
        (self.journal.successor, self.is_frozen) = (None, false);
        for (place, news) in std::mem::take(&mut self.deferred_news) {
            self.follow_news(place, news);
        }
        // The successor may have given them other options.
        self.ports.renew_options();
    }

    /// Copies the records of the next few calls. `None` if the journal has been stopped meanwhile.
    pub fn copy_records(&mut self, writer: &mut impl RecordWriter) -> Option<Copied> {
        let mut successor = self.journal.successor.take()?;
        let mut copied = Copied { outdated: std::mem::take(&mut successor.outdated), ..Copied::default() };
        let mut work: Vec<_> = self.workers.iter().map(|_| Work::default()).collect();
        let mut legs = 0;
        while legs < LEGS_IN_A_COPY
            && let Some(subject) = self.next_to_copy(&mut successor)
        {
            let Some((serial, its_legs)) = self.put_subject(writer, &subject, None) else { continue };
            legs += its_legs + 1;
            if let Some(place) = self.place_of_subject(&subject) {
                copied.workers.push((serial, place.worker));
                work[place.worker].change(place.slot, Change::WantState);
            }
        }
        self.workers.iter_mut().zip(work).for_each(|(proxy, work)| drop(proxy.send(work)));
        copied.sockets = self.ports.bound_after(successor.sockets);
        successor.sockets += copied.sockets.len();
        copied.is_last = successor.progress == Progress::AllPassed && successor.due.is_empty();
        self.journal.successor = Some(successor);
        Some(copied)
    }

    fn next_to_copy(&self, successor: &mut Successor) -> Option<Subject> {
        // A call must never come before a bearer that it names.
        let is_bearer_due = successor.due.first().is_some_and(|subject| subject.kind == Kind::Bearer);
        let next = match &successor.progress {
            Progress::Starting => self.subject_after(None),
            Progress::UpTo(last) if !is_bearer_due => self.subject_after(Some(last)),
            Progress::UpTo(_) | Progress::AllPassed => return successor.due.pop_first(),
        };
        successor.progress = next.clone().map_or(Progress::AllPassed, Progress::UpTo);
        next.or_else(|| successor.due.pop_first())
    }

    /// Asks a worker for some of the states that the successor lacks.
    pub fn export_states(&mut self, worker: usize) -> PendingReply<States> {
        let export = Command::Export(ExportedStates::for_calls_of(2 * MAX_CALL_SIZE));
        self.workers[worker].submit(Work::of(vec![export]), |proxy, mut commands| {
            let Some(Command::Export(exported)) = commands.pop() else {
                unreachable!("a command comes back")
            };
            let calls = exported.iter().map(|(slot, _)| proxy.subject(slot)).collect();
            States { calls, exported }
        })
    }

    /// Each state that fits the successor's records, with whose it is and whether someone talks there.
    pub fn current_states<'a>(
        &'a self,
        states: &'a States,
    ) -> impl Iterator<Item = (&'a Subject, bool, &'a [u8])> {
        let is_current =
            |subject: &&Subject| self.journal.successor.as_ref().is_some_and(|it| !it.due.contains(*subject));
        states.calls.iter().zip(states.exported.iter()).filter_map(move |(subject, (_, state))| {
            subject
                .as_ref()
                .filter(is_current)
                .map(|subject| (subject, self.talking.contains(&subject.id), state))
        })
    }
}
