//! Putting stored calls back on workers, with the ports that they had.

use super::record::Stage;
use super::{Call, Gateway, Place, Ticket, Work, call_in};
use crate::call::srtcp::Srtcp;
use crate::call::{self, Channel};
use crate::control::id;
use crate::control::store::KeptCall;
use crate::floor::{Joining, Role};
use crate::worker::{Change, Command, Protection};

/// How far a call's message sequence number moves on for each run of a gateway since it was saved. It
/// covers the messages that were sent after the save.
const SEQUENCE_SKIP: u16 = 1024;
/// Half way round, a later number would read as an earlier one.
const MAX_SKIPS: u32 = 30;

impl Gateway {
    /// Restores calls on a worker that has their ports. `run` is the store's, this one counted.
    pub fn restore(&mut self, worker: usize, calls: impl Iterator<Item = KeptCall>, run: u32) -> Ticket<()> {
        let mut work = Work::default();
        for call in calls {
            self.restore_call(worker, call, run, &mut work);
        }
        self.shards[worker].send(work)
    }

    fn restore_call(&mut self, worker: usize, kept: KeptCall, run: u32, work: &mut Work) {
        let KeptCall { record, visitors, legs, saved, saved_in_run } = kept;
        let (id, stage) = (record.id.clone(), record.stage);
        let mut call = Box::new(Call::restored(record, visitors, legs));
        call.home = self.ports.next_home(worker);
        let has_link = call.legs().any(|(_, leg)| leg.options.role == Role::Link);
        let grow = call.grow(has_link);
        let place = Place { worker, slot: self.shards[worker].add_call(call) };
        self.places.insert(id.clone(), place);

        let (call, slot) = (&*call_in(&mut self.shards, place), place.slot);
        let record = &call.record;
        self.groups.extend(record.group.clone().map(|group| (group, id.clone())));
        if stage == Stage::Running && saved.floor.has_talker() {
            self.talking.insert(id.clone());
        }
        let new_call = Box::new(call::Call::new(record.settings, id::random()));
        work.commands.push(Command::Create { slot, call: Some(new_call) });
        work.commands.extend(grow.map(|grow| Command::Change(slot, grow)));

        // All of this comes before any member, so that nobody is told of it a second time.
        let upstream = call.legs().map(|(_, leg)| leg).find(|leg| leg.options.role == Role::Upstream);
        if upstream.is_some() {
            work.change(slot, Change::merge(record.relay));
        }
        match stage {
            Stage::Running => {}
            Stage::Releasing => work.change(slot, Change::Release),
            Stage::Regrouped => work.change(slot, Change::Regrouped),
        }

        // So do those who have been released.
        let released = call.legs().filter(|(_, leg)| leg.released);
        for (member, leg) in released.chain(call.legs().filter(|(_, leg)| !leg.released)) {
            if leg.is_link() {
                self.links.insert(&id, leg);
            } else {
                self.pairings.hold(&leg.claim());
            }
            match leg.leg_change(member, None, record, &self.ports) {
                Some(mut change) => {
                    if let (Protection::Set(Some(current)), Some(former)) =
                        (&mut change.protection, leg.options.former_protection())
                    {
                        let mut next = std::mem::replace(&mut **current, Srtcp::new(&former.master_key()));
                        current.rekey(&mut next);
                    }
                    work.change(
                        slot,
                        Change::Join { leg: change, joining: Joining::Restored, granted: false },
                    );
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
        let sequence_skip = SEQUENCE_SKIP * run.wrapping_sub(saved_in_run).clamp(1, MAX_SKIPS) as u16;
        work.change(slot, Change::Restore { saved, sequence_skip });

        if stage == Stage::Regrouped || upstream.is_some_and(|upstream| upstream.terms.is_none()) {
            self.start_grace(place);
        }
    }
}
