//! The registry's tables: every call, session, bearer, worker and port, and the look-ups that all operations need.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Bound;
use std::time::{Duration, Instant};

use super::bearers::Bearers;
use super::bursts::{BurstKeeper, Bursts};
use super::call::Call;
use super::error::Error;
use super::events::{EventLog, unix_us};
use super::floor_streams::FloorStreams;
use super::id::Id;
use super::journal::Journal;
use super::links::Links;
use super::ports::{Pairings, PeerPolicy, Ports};
use super::session::SessionRecord;
use super::settings::{Limits, Settings};
use super::subject::{Kind, Subject};
use super::worker_proxy::{self, PendingReply, Work, WorkerProxy};
use crate::audio::Monitors;
use crate::call::News;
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

/// Where a call or a session lives.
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
    pub(super) sessions: BTreeMap<Id, Place>,
    /// Those that have a call.
    pub(super) sessions_in_use: BTreeSet<Id>,
    pub(super) bearers: Bearers,
    /// What workers have reported while the records were frozen.
    pub(super) deferred_news: Vec<(Place, News)>,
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
            sessions: BTreeMap::new(),
            sessions_in_use: BTreeSet::new(),
            bearers: Bearers::default(),
            deferred_news: Vec::new(),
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

    pub fn session_count(&self) -> usize {
        self.sessions.len()
    }

    pub fn sessions_in_use(&self) -> usize {
        self.sessions_in_use.len()
    }

    pub fn bearer_count(&self) -> usize {
        self.bearers.records.len()
    }

    pub fn subchannels_in_use(&self) -> usize {
        self.bearers.loan_count()
    }

    /// Whether it has no record of any kind.
    pub fn is_empty(&self) -> bool {
        self.subject_after(None).is_none()
    }

    pub(super) fn places_taken(&self) -> usize {
        self.workers.iter().map(WorkerProxy::places_taken).sum()
    }

    /// How many more participants, sessions and sessions' calls the gateway and this worker can take.
    pub(super) fn free_places(&self, worker: usize) -> usize {
        let on_worker = self.limits.for_each_of(self.workers.len()).participants;
        let on_worker = on_worker.saturating_sub(self.workers[worker].places_taken());
        on_worker.min(self.limits.participants.saturating_sub(self.places_taken()))
    }

    pub(super) fn check_serving(&self) -> Result<(), Error> {
        match self.status {
            Status::Serving => Ok(()),
            Status::Draining => Err(Error::unavailable("the gateway is draining, and takes no new calls")),
            Status::Standby => {
                Err(Error::unavailable("the gateway is standing by: another machine holds the media address"))
            }
        }
    }

    /// Why no new call can be placed, if none can.
    pub fn check_open(&self) -> Result<(), Error> {
        let Limits { calls, participants } = self.limits;
        self.check_serving()?;
        if self.call_count() >= calls {
            Err(Error::unavailable(format!("the gateway is full: max_calls is {calls}")))
        } else if self.places_taken() >= participants {
            Err(Error::unavailable(format!("the gateway is full: max_participants is {participants}")))
        } else if self.workers.iter().all(|proxy| proxy.check().is_err()) {
            Err(Error::unavailable("no worker is running"))
        } else {
            Ok(())
        }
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

    /// As [`find`](Self::find), for a session.
    pub(super) fn find_session(&self, id: &str) -> Result<Option<Place>, Error> {
        self.sessions.get(id).map(|&place| self.workers[place.worker].check().map(|()| place)).transpose()
    }

    pub(super) fn place_of_session(&self, id: &str) -> Result<Place, Error> {
        self.find_session(id)?.ok_or_else(|| Error::missing("session", id))
    }

    /// A copy of its record. To change that, [`set_session`](Self::set_session).
    pub(super) fn session(&self, place: Place) -> SessionRecord {
        self.workers[place.worker]
            .session(place.slot)
            .expect("a listed session is in its slot")
            .packed
            .unpack()
    }

    /// A bearer has none.
    pub(super) fn place_of_subject(&self, Subject { kind, id }: &Subject) -> Option<Place> {
        match kind {
            Kind::Bearer => None,
            Kind::Call => self.places.get(id).copied(),
            Kind::Session => self.sessions.get(id).copied(),
        }
    }

    /// The record that follows `last`, or the first of all.
    pub(super) fn subject_after(&self, last: Option<&Subject>) -> Option<Subject> {
        fn first_in<T>(table: &BTreeMap<Id, T>, kind: Kind, last: Option<&Subject>) -> Option<Subject> {
            let after = match last {
                Some(last) if last.kind > kind => return None,
                Some(last) if last.kind == kind => Bound::Excluded(&last.id),
                _ => Bound::Unbounded,
            };
            table
                .range::<Id, _>((after, Bound::Unbounded))
                .next()
                .map(|(id, _)| Subject { kind, id: id.clone() })
        }
        first_in(&self.bearers.records, Kind::Bearer, last)
            .or_else(|| first_in(&self.places, Kind::Call, last))
            .or_else(|| first_in(&self.sessions, Kind::Session, last))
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
        self.journal.mark_changed(Subject::call(&self.call(place).record.id), member);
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
