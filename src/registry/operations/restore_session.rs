//! Putting stored sessions back on workers, with the ports that they had.

use arrayvec::ArrayVec;

use crate::call::session::{CALL, CLIENT, SavedSession};
use crate::floor::pre_established::State;
use crate::registry::ports::PortSet;
use crate::registry::session::{PackedSession, SessionRecord};
use crate::registry::tables::{Place, Registry};
use crate::registry::worker_proxy::{PendingReply, Work};
use crate::wire::session::{ReasonCause, ReasonCode};
use crate::worker::SessionChange;

/// A session as a store has kept it. It is packed, since a million may wait for their turn.
pub struct SessionToRestore {
    pub serial: u64,
    /// That of each leg, and whether it is a link's.
    pub sets: ArrayVec<(PortSet, bool), 2>,
    packed: PackedSession,
    pub saved: Option<Box<SavedSession>>,
}

impl SessionToRestore {
    pub fn new(record: &SessionRecord) -> Self {
        let sets =
            [(record.client.ports, false)].into_iter().chain(record.call_leg().map(|leg| (leg.ports, true)));
        Self { serial: record.serial, sets: sets.collect(), packed: PackedSession::of(record), saved: None }
    }

    pub fn is_in_call(&self) -> bool {
        self.sets.len() > 1
    }

    pub fn record(&self) -> SessionRecord {
        self.packed.unpack()
    }
}

impl Registry {
    /// Restores sessions on a worker that has their ports. A Connect or Disconnect that had no answer goes again.
    pub fn restore_sessions(
        &mut self,
        worker: usize,
        sessions: impl Iterator<Item = SessionToRestore>,
    ) -> PendingReply<()> {
        let mut work = Work::default();
        for stored in sessions {
            let mut record = stored.record();
            self.floor_streams.restore(&mut record.client);
            let slot = self.rebuild_session(worker, &record, &mut work).slot;
            let (answer, cause) =
                record.call.as_ref().map(|call| (call.answer, call.cause)).unwrap_or_default();
            let (saved, is_accepted) =
                (stored.saved.unwrap_or_default(), answer == Some(ReasonCode::ACCEPTED.0));
            work.change_session(slot, SessionChange::Restore { saved, is_accepted });
            if record.state() == State::CallReleasing {
                work.change_session(slot, SessionChange::Release(cause.map(ReasonCause)));
            } else if record.call_leg().is_some_and(|leg| leg.terms.is_some()) {
                work.change_session(
                    slot,
                    SessionChange::Ready { connects: record.is_pre_established, floor: None },
                );
            }
        }
        self.workers[worker].send(work)
    }

    /// Makes a session from its record. It stays silent until its worker has the rest of its state.
    pub(super) fn rebuild_session(
        &mut self,
        worker: usize,
        record: &SessionRecord,
        work: &mut Work,
    ) -> Place {
        let place = self.create_session(worker, record, true, work);
        self.count_session_call(place, &record.id, record.call.is_some());
        if let call @ Some(_) = record.call_for_worker() {
            work.change_session(place.slot, SessionChange::Lend(call));
        }
        record.call_leg().into_iter().for_each(|leg| self.take_up_call_leg(place, leg, work));
        let call_leg = record.call_leg().map(|leg| (CALL, leg, record.call_side()));
        for (member, leg, side) in
            [(CLIENT, &record.client, record.client_side())].into_iter().chain(call_leg)
        {
            self.pairings.hold(&leg.claim());
            if let Some(leg) = leg.leg_restored(member, &side, &self.ports) {
                work.change_session(place.slot, SessionChange::Wire { leg, previous: Box::default() });
            }
        }
        place
    }
}
