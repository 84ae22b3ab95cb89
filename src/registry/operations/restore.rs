//! Putting stored calls back on workers, with the ports that they had.

use crate::registry::call::Call;
use crate::registry::id;
use crate::registry::ports::PortSet;
use crate::registry::record::{CallRecord, JoinHistory, Participant, Stage};
use crate::registry::tables::{Place, Registry, call_in};
use crate::registry::worker_proxy::{PendingReply, Work};
use std::io;

use crate::call::{self, Channel, SavedCall};
use crate::floor::{Joining, MemberId, Role};
use crate::worker::{CallSlot, Change, Command, Occupant};

/// How far a call's message sequence number moves on for each run of a gateway since it was saved. It
/// covers the messages that were sent after the save.
const SEQUENCE_SKIP: u16 = 1024;
/// Half way round, a later number would read as an earlier one.
const MAX_SKIPS: u32 = 30;

/// A call as a store has kept it.
pub struct CallToRestore {
    pub record: CallRecord,
    pub join_history: JoinHistory,
    /// In order of `MemberId`.
    pub legs: Vec<(MemberId, Box<Participant>)>,
    pub saved: Box<SavedCall>,
    /// The store's count of runs when `saved` was written.
    pub saved_in_run: u32,
}

impl CallToRestore {
    /// Those of its legs and its subchannels, and whether each is a link's.
    pub fn sets(&self) -> impl Iterator<Item = (PortSet, bool)> {
        let lent = self.record.bearers().iter().filter_map(|bearer| Some((bearer.loan?.ports, true)));
        self.legs.iter().map(|(_, leg)| (leg.ports, leg.is_link())).chain(lent)
    }
}

impl Registry {
    /// Gives each worker in turn the port sets that its calls had, each a link's or not. Then it fills the
    /// pools with others. A gateway with nothing to restore starts here too.
    pub fn bind_ports<'a>(
        &mut self,
        sets_by_worker: impl Iterator<Item = &'a [(PortSet, bool)]>,
        pool_size: usize,
    ) -> io::Result<()> {
        for (worker, sets) in sets_by_worker.enumerate() {
            self.ports.rebind(worker, sets, pool_size)?;
        }
        self.ports.fill_pools(pool_size)
    }

    /// Restores calls on a worker that has their ports. `run` is the store's, this one counted.
    pub fn restore(
        &mut self,
        worker: usize,
        calls: impl Iterator<Item = CallToRestore>,
        run: u32,
    ) -> PendingReply<()> {
        let mut work = Work::default();
        for call in calls {
            self.restore_call(worker, call, run, &mut work);
        }
        self.workers[worker].send(work)
    }

    fn restore_call(&mut self, worker: usize, stored: CallToRestore, run: u32, work: &mut Work) {
        let CallToRestore { record, join_history, mut legs, saved, saved_in_run } = stored;
        legs.iter_mut().for_each(|(_, leg)| self.floor_streams.restore(leg));
        if record.stage == Stage::Running && saved.floor.has_talker() {
            self.talking.insert(record.id.clone());
        }
        let slot = self.rebuild_call(worker, record, join_history, legs, work);
        let sequence_skip = SEQUENCE_SKIP * run.wrapping_sub(saved_in_run).clamp(1, MAX_SKIPS) as u16;
        work.change(slot, Change::Restore { saved, sequence_skip });
    }

    /// Makes a call from its records. It stays silent until its worker has the state of its floor.
    pub(super) fn rebuild_call(
        &mut self,
        worker: usize,
        mut record: CallRecord,
        join_history: JoinHistory,
        mut legs: Vec<(MemberId, Box<Participant>)>,
        work: &mut Work,
    ) -> CallSlot {
        if let Some(media) = &mut record.media {
            legs.iter_mut().for_each(|(_, leg)| leg.complete_from(media));
            media.gather_limits(legs.iter().map(|(_, leg)| leg.limits()));
        }
        // Its first copy lies among those of the legs' ids, and would keep their memory from being reused.
        record.id = (*record.id).into();
        // A full Redis may have taken the call, and not its bearer.
        record.set_bearers(
            record.bearers().iter().filter(|it| self.bearers.records.contains_key(&it.id)).cloned().collect(),
        );
        self.bearers.note(&record);
        let (id, stage) = (record.id.clone(), record.stage);
        let mut call = Box::new(Call::restored(record, join_history, &legs));
        call.first_set = self.ports.first_set_for_call(worker) as u16;
        let has_link = legs.iter().any(|(_, leg)| leg.options.role == Role::Link);
        let has_stream = legs.iter().any(|(_, leg)| leg.options.stream_field().is_some());
        let grow = [call.grow(has_link), has_stream.then(|| call.grow_streams()).flatten()];
        let place = Place { worker, slot: self.workers[worker].add_call(call) };
        self.places.insert(id.clone(), place);

        let (call, slot) = (&*call_in(&mut self.workers, place), place.slot);
        let record = &call.record;
        self.groups.extend(record.group.clone().map(|group| (group, id.clone())));
        let new_call = Box::new(call::Call::new(record.settings, id::random()));
        work.commands.push(Command::Create { slot, occupant: Some(Occupant::Call(new_call)) });
        work.commands.extend(grow.into_iter().flatten().map(|grow| Command::Change(slot, grow)));

        if legs.iter().any(|(_, leg)| leg.options.desk_field().is_some()) {
            self.prepare_converting(place, work);
        }
        let record = &call_in(&mut self.workers, place).record;

        // All of this comes before any member, so that nobody is told of it a second time.
        let upstream = legs.iter().map(|(_, leg)| leg).find(|leg| leg.options.role == Role::Upstream);
        if upstream.is_some() {
            work.change(slot, Change::merge(record.upstream_settings));
        }
        match stage {
            Stage::Running => {}
            Stage::Releasing => work.change(slot, Change::Release),
            Stage::Regrouped => work.change(slot, Change::Regrouped),
        }

        // So do those who have been released.
        let released = legs.iter().filter(|(_, leg)| leg.released);
        for &(member, ref leg) in released.chain(legs.iter().filter(|(_, leg)| !leg.released)) {
            if leg.is_link() {
                self.links.insert(&id, leg);
            } else {
                self.pairings.hold(&leg.claim());
            }
            match leg.leg_restored(member, record, &self.ports) {
                Some(leg) => {
                    work.change(slot, Change::Join { leg, joining: Joining::Restored, granted: false })
                }
                None if leg.is_link() => {
                    work.commands
                        .extend(self.ports.socket(leg.ports, Channel::Floor).map(Command::ExpectLink));
                }
                None => {}
            }
            if leg.released && leg.terms.is_some() {
                work.change(slot, Change::ReleaseMember(member));
            }
        }
        for bearer in record.bearers().to_vec() {
            self.map(place, &bearer, work);
        }
        if stage == Stage::Regrouped || upstream.is_some_and(|upstream| upstream.terms.is_none()) {
            self.start_grace(place);
        }
        slot
    }
}
