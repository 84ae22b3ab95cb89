//! Every call on the gateway, and every operation on them.
//!
//! An operation runs from start to end without waiting, and returns a [`Ticket`] for the worker's
//! reply. So a client that goes away cannot leave a change half made.

mod call;
mod commit;
mod journal;
mod leg;
mod links;
mod merge_patch;
mod notes;
mod plan;
mod put;
mod read;
mod record;
mod release;
mod restore;
mod shard;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

pub use call::Call;
pub use record::{CallRecord, Exchange, KeyMaterial, Options, Participant, RareOptions, Stage, Visitors};
pub use shard::{HUNG_AFTER, Shard, Ticket, Work};

use super::Settings;
use super::events::EventLog;
use super::id::Id;
use super::ports::{Pairings, PeerPolicy, Ports};
use super::problem::Problem;
use crate::worker::CallSlot;
use journal::Journal;
use links::Links;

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

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub calls: usize,
    pub participants: usize,
}

impl Limits {
    pub fn of(settings: &Settings) -> Self {
        Self { calls: settings.max_calls, participants: settings.max_participants }
    }

    /// What each worker makes room for: half as much again as an even share, and never too little for
    /// the largest call.
    pub fn for_each_of(self, workers: usize) -> Self {
        let share = |total: usize| (3 * total).div_ceil(2 * workers).max(50_000).min(total);
        Self { calls: share(self.calls), participants: share(self.participants) }
    }
}

/// Where a call lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub worker: usize,
    pub slot: CallSlot,
}

pub struct Gateway {
    pub status: Status,
    pub limits: Limits,
    pub shards: Vec<Shard>,
    pub events: EventLog,
    pub journal: Journal,
    pub ports: Ports,
    pairings: Pairings,
    policy: PeerPolicy,
    links: Links,
    places: BTreeMap<Id, Place>,
    /// Pairs of group and call.
    groups: BTreeSet<(Id, Id)>,
    /// The calls in which someone holds the floor.
    talking: BTreeSet<Id>,
    /// Each call's `deadline`, the earliest first, along with some that no longer hold.
    deadlines: VecDeque<(Instant, Id)>,
}

impl Gateway {
    pub fn new(settings: &Settings, shards: Vec<Shard>) -> Self {
        Self {
            ports: Ports::new(settings, shards.len()),
            journal: Journal::default(),
            status: Status::Serving,
            limits: Limits::of(settings),
            shards,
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
    pub fn start_over(&mut self, settings: &Settings, shards: Vec<Shard>) {
        let Self { status, events, journal, .. } = std::mem::replace(self, Self::new(settings, shards));
        (self.status, self.events, self.journal) = (status, events, journal);
    }

    /// Hands a worker the sockets that have been bound for it.
    pub fn attach_sockets(&mut self, worker: usize) -> Ticket<()> {
        match self.ports.take_unattached(worker) {
            commands if commands.is_empty() => shard::done(()),
            commands => self.shards[worker].send(Work::of(commands)),
        }
    }

    pub fn call_count(&self) -> usize {
        self.places.len()
    }

    pub fn participant_count(&self) -> usize {
        self.shards.iter().map(|shard| shard.participants).sum()
    }

    /// Why no new call can be placed, if none can.
    pub fn check_open(&self) -> Result<(), Problem> {
        let Limits { calls, participants } = self.limits;
        Err(Problem::unavailable(match self.status {
            Status::Draining => "the gateway is draining, and takes no new calls".into(),
            Status::Standby => "the gateway is standing by: another machine holds the media address".into(),
            _ if self.call_count() >= calls => format!("the gateway is full: max_calls is {calls}"),
            _ if self.participant_count() >= participants => {
                format!("the gateway is full: max_participants is {participants}")
            }
            _ if self.shards.iter().all(|shard| shard.check().is_err()) => "no worker is running".into(),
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
    fn find(&self, id: &str) -> Result<Option<Place>, Problem> {
        self.places.get(id).map(|&place| self.shards[place.worker].check().map(|()| place)).transpose()
    }

    pub fn place_of(&self, id: &str) -> Result<Place, Problem> {
        self.find(id)?.ok_or_else(|| Problem::missing("call", id))
    }

    fn call(&self, place: Place) -> &Call {
        self.shards[place.worker].call(place.slot).expect("a listed call is in its slot")
    }

    pub fn call_mut(&mut self, place: Place) -> &mut Call {
        call_in(&mut self.shards, place)
    }

    fn start_grace(&mut self, place: Place) {
        let (deadline, call) = (Instant::now() + GRACE, call_in(&mut self.shards, place));
        call.deadline = Some(deadline);
        self.deadlines.push_back((deadline, call.record.id.clone()));
    }
}

/// [`Gateway::call_mut`], for where other parts of the gateway are borrowed.
fn call_in(shards: &mut [Shard], place: Place) -> &mut Call {
    shards[place.worker].call_mut(place.slot).expect("a listed call is in its slot")
}
