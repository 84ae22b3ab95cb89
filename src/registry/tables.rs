//! The registry's tables: every call, worker and port, and the look-ups that all operations need.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use super::bursts::{BurstKeeper, Bursts};
use super::call::Call;
use super::error::Error;
use super::events::{EventLog, unix_us};
use super::floor_streams::FloorStreams;
use super::id::Id;
use super::journal::Journal;
use super::links::Links;
use super::ports::{Pairings, PeerPolicy, Ports};
use super::settings::{Limits, Settings};
use super::worker_proxy::{self, PendingReply, Work, WorkerProxy};
use crate::audio::Monitors;
use crate::floor::MemberId;
use crate::worker::{CallSlot, Command};

/// How long a merge waits for its answer, and a regrouped call for its deletion.
const GRACE: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Serving,
    /// Running calls go on, but no new one is taken.
    Draining,
    /// Another machine holds the media address.
    Standby,
}

impl Status {
    pub const ALL: [Self; 3] = [Self::Serving, Self::Draining, Self::Standby];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Serving => "serving",
            Self::Draining => "draining",
            Self::Standby => "standby",
        }
    }
}

/// Where a call lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub worker: usize,
    pub slot: CallSlot,
}

pub struct Registry {
    pub status: Status,
    /// The records are being handed over, so nothing may expire.
    pub is_frozen: bool,
    pub limits: Limits,
    pub workers: Vec<WorkerProxy>,
    pub events: EventLog,
    pub journal: Journal,
    pub floor_streams: FloorStreams,
    pub(super) monitors: Monitors,
    pub(super) converter_cpus: Vec<usize>,
    pub(super) bursts: Bursts,
    pub(super) ports: Ports,
    pub(super) pairings: Pairings,
    pub(super) policy: PeerPolicy,
    pub(super) links: Links,
    pub(super) places: BTreeMap<Id, Place>,
    /// Pairs of group and call.
    pub(super) groups: BTreeSet<(Id, Id)>,
    /// The calls in which someone holds the floor.
    pub(super) talking: BTreeSet<Id>,
    /// Each call's `deadline`, the earliest first, along with some that no longer hold.
    pub(super) deadlines: VecDeque<(Instant, Id)>,
}

impl Registry {
    pub(super) fn new(settings: &Settings, workers: Vec<WorkerProxy>) -> Self {
        Self {
            ports: Ports::new(settings, workers.len()),
            monitors: Monitors::default(),
            converter_cpus: settings.spare_cpus(),
            bursts: Bursts::default(),
            journal: Journal::default(),
            floor_streams: FloorStreams::default(),
            status: Status::Serving,
            is_frozen: false,
            limits: settings.limits(),
            workers,
            events: EventLog::default(),
            pairings: Pairings::default(),
            policy: PeerPolicy::new(settings),
            links: Links::default(),
            places: BTreeMap::new(),
            groups: BTreeSet::new(),
            talking: BTreeSet::new(),
            deadlines: VecDeque::new(),
        }
    }

    /// Forgets every call and port, and goes on with these workers.
    pub(super) fn start_over(&mut self, settings: &Settings, workers: Vec<WorkerProxy>) {
        let Self { status, events, journal, mut bursts, .. } =
            std::mem::replace(self, Self::new(settings, workers));
        (self.status, self.events, self.journal) = (status, events, journal);
        bursts.interrupt(unix_us(), |_| true);
        bursts.keeper.into_iter().for_each(|keeper| self.keep_bursts_in(keeper));
    }

    /// From now on `keeper` is told of every burst, and calls may be recorded.
    pub fn keep_bursts_in(&mut self, keeper: Box<dyn BurstKeeper>) {
        for proxy in &mut self.workers {
            drop(proxy.send(Work::of(vec![Command::Record(Some(keeper.open_ring()))])));
        }
        self.bursts.keeper = Some(keeper);
    }

    /// Hands a worker the sockets that have been bound for it.
    pub fn attach_sockets(&mut self, worker: usize) -> PendingReply<()> {
        match self.ports.take_unattached(worker) {
            commands if commands.is_empty() => worker_proxy::done(()),
            commands => self.workers[worker].send(Work::of(commands)),
        }
    }

    pub fn call_count(&self) -> usize {
        self.places.len()
    }

    pub fn participant_count(&self) -> usize {
        self.workers.iter().map(|proxy| proxy.participants).sum()
    }

    /// Why no new call can be placed, if none can.
    pub fn check_open(&self) -> Result<(), Error> {
        let Limits { calls, participants } = self.limits;
        Err(Error::unavailable(match self.status {
            Status::Draining => "the gateway is draining, and takes no new calls".into(),
            Status::Standby => "the gateway is standing by: another machine holds the media address".into(),
            _ if self.call_count() >= calls => format!("the gateway is full: max_calls is {calls}"),
            _ if self.participant_count() >= participants => {
                format!("the gateway is full: max_participants is {participants}")
            }
            _ if self.workers.iter().all(|proxy| proxy.check().is_err()) => "no worker is running".into(),
            Status::Serving => return Ok(()),
        }))
    }

    /// The sizes of the management thread's tables.
    pub fn table_sizes(&self) -> [(&'static str, usize); 4] {
        let (held, resting) = self.pairings.counts();
        [
            ("pairings", held),
            ("resting_pairings", resting),
            ("links", self.links.len()),
            ("sockets", self.ports.socket_count()),
        ]
    }

    /// `None` if there is no such call. Fails if its worker could not act on it.
    pub(super) fn find(&self, id: &str) -> Result<Option<Place>, Error> {
        self.places.get(id).map(|&place| self.workers[place.worker].check().map(|()| place)).transpose()
    }

    pub(super) fn place_of(&self, id: &str) -> Result<Place, Error> {
        self.find(id)?.ok_or_else(|| Error::missing("call", id))
    }

    pub(super) fn call(&self, place: Place) -> &Call {
        self.workers[place.worker].call(place.slot).expect("a listed call is in its slot")
    }

    pub(super) fn call_mut(&mut self, place: Place) -> &mut Call {
        call_in(&mut self.workers, place)
    }

    /// Keeps the counts and the call's media true after legs have come or gone.
    pub(super) fn recount(&mut self, place: Place, size_before: usize) {
        let call = self.call_mut(place);
        call.review_media();
        let size = call.size();
        self.workers[place.worker].count_out(size_before);
        self.workers[place.worker].count_in(size);
    }

    /// Tells the journal that signalling has changed a call, and perhaps one of its legs.
    pub(super) fn mark_changed(&mut self, place: Place, member: Option<MemberId>) {
        self.journal.mark_changed(&call_in(&mut self.workers, place).record.id, member);
    }

    pub(super) fn start_grace(&mut self, place: Place) {
        let (deadline, call) = (Instant::now() + GRACE, call_in(&mut self.workers, place));
        call.deadline = Some(deadline);
        self.deadlines.push_back((deadline, call.record.id.clone()));
    }
}

/// [`Registry::call_mut`], for where other fields of the registry are borrowed.
pub(super) fn call_in(workers: &mut [WorkerProxy], place: Place) -> &mut Call {
    workers[place.worker].call_mut(place.slot).expect("a listed call is in its slot")
}
