//! Taking up the calls of a process that still serves them. The workers are paused, and nothing is sent.

use std::collections::BTreeMap;
use std::io;
use std::net::{SocketAddr, UdpSocket};

use super::restore::CallToRestore;
use super::restore_session::SessionToRestore;
use crate::registry::ports::PortSet;
use crate::registry::subject::{Kind, Subject};
use crate::registry::tables::Registry;
use crate::registry::worker_proxy::{PendingReply, Work};
use crate::worker::{Change, Command, EarlyDatagram};

/// Commands for several workers.
#[derive(Default)]
pub struct Adoption(BTreeMap<usize, Work>);

impl Registry {
    /// Forgets what has changed or gone at the predecessor, if it is known here.
    pub fn forget(&mut self, Subject { kind, id }: &Subject) {
        // The predecessor has stored the change.
        let journal = std::mem::take(&mut self.journal);
        match (kind, self.places.get(id).copied()) {
            (Kind::Bearer, _) => drop(self.bearers.records.remove(id)),
            (Kind::Session, _) => drop(self.delete_session(id)),
            (Kind::Call, Some(place)) => {
                let mut work = Work::default();
                self.unlist_call(place, &mut work);
                drop(self.workers[place.worker].send(work));
            }
            (Kind::Call, None) => {}
        }
        self.journal = journal;
    }

    /// Makes a call from its records. It keeps to the calls that it shared a worker with, and so ports.
    /// `check_ports` is asked about each port set that is new here.
    pub fn adopt_call(
        &mut self,
        former_worker: usize,
        call: CallToRestore,
        pool_size: usize,
        check_ports: impl Fn(PortSet) -> Result<(), String>,
        adoption: &mut Adoption,
    ) -> io::Result<()> {
        let worker = former_worker % self.workers.len();
        self.check_room_for(worker, 1, call.legs.iter().filter(|(_, leg)| !leg.id.is_empty()).count())?;
        call.legs.iter().for_each(|(_, leg)| self.floor_streams.remember(leg));
        let work = self.adopt_ports(worker, call.sets(), pool_size, check_ports, adoption)?;
        self.rebuild_call(worker, call.record, call.join_history, call.legs, work);
        Ok(())
    }

    /// Likewise for a session.
    pub fn adopt_session(
        &mut self,
        former_worker: usize,
        session: SessionToRestore,
        pool_size: usize,
        check_ports: impl Fn(PortSet) -> Result<(), String>,
        adoption: &mut Adoption,
    ) -> io::Result<()> {
        let (worker, record) = (former_worker % self.workers.len(), session.record());
        self.check_room_for(worker, 0, session.sets.len())?;
        self.floor_streams.remember(&record.client);
        let work = self.adopt_ports(worker, session.sets.into_iter(), pool_size, check_ports, adoption)?;
        self.rebuild_session(worker, &record, work);
        Ok(())
    }

    /// Returns the worker's commands, which begin by giving it the sockets.
    fn adopt_ports<'a>(
        &mut self,
        worker: usize,
        sets: impl Iterator<Item = (PortSet, bool)>,
        pool_size: usize,
        check_ports: impl Fn(PortSet) -> Result<(), String>,
        adoption: &'a mut Adoption,
    ) -> io::Result<&'a mut Work> {
        for (set, is_link) in sets {
            if !self.ports.hold(worker, set, is_link) {
                check_ports(set).map_err(io::Error::other)?;
                self.ports.adopt(worker, set, is_link, pool_size)?;
            }
        }
        let work = adoption.0.entry(worker).or_default();
        work.commands.extend(self.ports.take_unattached(worker));
        Ok(work)
    }

    fn check_room_for(&self, worker: usize, calls: usize, participants: usize) -> io::Result<()> {
        let (proxy, each) = (&self.workers[worker], self.limits.for_each_of(self.workers.len()));
        let why = if self.call_count() + calls > self.limits.calls
            || self.places_taken() + participants > self.limits.participants
        {
            "the calls do not fit: raise max_calls or max_participants"
        } else if proxy.call_count + calls > each.calls
            || proxy.places_taken() + participants > each.participants
        {
            "the calls that share ports do not fit one worker: keep the former workers, max_calls and max_participants"
        } else {
            return Ok(());
        };
        Err(io::Error::other(why))
    }

    /// Gives a call or a session that is known here the state that its former worker exported.
    pub fn adopt_state(
        &mut self,
        subject: &Subject,
        is_talking: bool,
        state: Vec<u8>,
        adoption: &mut Adoption,
    ) {
        let Some(place) = self.place_of_subject(subject) else { return };
        adoption.0.entry(place.worker).or_default().change(place.slot, Change::Import(state));
        match subject.kind {
            Kind::Call if is_talking => drop(self.talking.insert(self.call(place).record.id.clone())),
            Kind::Call => drop(self.talking.remove(&subject.id)),
            Kind::Bearer | Kind::Session => {}
        }
    }

    pub fn adopt_early_datagrams(&self, early: &[(SocketAddr, EarlyDatagram)], adoption: &mut Adoption) {
        for worker in (0..self.workers.len()).filter(|_| !early.is_empty()) {
            adoption.0.entry(worker).or_default().commands.push(Command::KeepEarly(early.into()));
        }
    }

    pub fn submit_adoption(&mut self, adoption: Adoption) -> Vec<PendingReply<()>> {
        adoption.0.into_iter().map(|(worker, work)| self.workers[worker].send(work)).collect()
    }

    /// Once no more calls can come: fills the pools, and closes the inherited sockets that are left.
    pub fn finish_adoption(&mut self, pool_size: usize) -> io::Result<Vec<PendingReply<()>>> {
        self.ports.fill_pools(pool_size)?;
        self.ports.close_inherited();
        Ok((0..self.workers.len()).map(|worker| self.attach_sockets(worker)).collect())
    }

    /// The socket is used wherever its address is to be bound. Fails with `ResourceBusy` if it stands in the
    /// way of this gateway's own address. It then serves as a substitute, and the workers must never go on.
    pub fn inherit_socket(&mut self, socket: UdpSocket) -> io::Result<()> {
        self.ports.inherit(socket)
    }
}
