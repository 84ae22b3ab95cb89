//! What crosses the rings between the management thread and a worker.
//!
//! A worker neither allocates nor frees. So a command brings all the memory that it needs, and
//! comes back as the reply, holding its results and whatever is to be freed.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::Arc;

use arrayvec::ArrayVec;
use serde::{Deserialize, Serialize};

use super::occupant::either;
use super::{ConverterRings, Occupant, RecordingWriter, Tap, WorkerStats};
use crate::call::session::{SavedSession, SessionCall, SessionReport, SessionSettings};
use crate::call::srtcp::Srtcp;
use crate::call::{
    BurstReport, BurstTable, Call, CallReport, CallSettings, Channel, Desks, Latches, LegMemory, LegSettings,
    Listening, News, SavedCall, Streams, Subchannel, Subchannels, Tables,
};
use crate::floor::{self, Joining, MemberId, UpstreamSettings};
use crate::net::{MAX_DATAGRAM, SocketId};
use crate::wire::session::ReasonCause;

/// A call's or a session's place on its worker. The management thread hands these out, lowest first and below
/// `WorkerConfig::max_slots`, and may reuse one once [`Change::Delete`] has come back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CallSlot(pub u32);

impl CallSlot {
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// Commands that are applied in order. Batches come back in the order in which they were sent.
///
/// A long batch is applied a few commands at a time, between packets. An empty one is a ping.
pub struct Batch {
    /// For the sender's own use.
    pub token: u64,
    pub commands: Vec<Command>,
    /// The first command that failed, by index; the others were applied all the same.
    pub refused: Option<(usize, Refusal)>,
}

/// The management thread checks requests beforehand, so each of these but `Io` shows a fault there.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("the call's slot is empty, taken or out of range")]
    BadSlot,
    #[error("the member's place is empty, taken or beyond the room that was reserved")]
    BadMember,
    #[error("the worker's leg table is full, or two legs share a port and an address")]
    NoFlow,
    #[error("a call's state is not in a form that this release can read")]
    UnreadableState,
    #[error("the socket could not be attached: {0}")]
    Io(io::Error),
}

pub enum Command {
    /// Gives the worker a socket, for good. Build it with [`Command::attach`].
    Attach {
        id: SocketId,
        socket: Option<Arc<UdpSocket>>,
        channel: Channel,
        early: VecDeque<EarlyDatagram>,
    },
    /// We have offered this link's floor socket and await the answer. Messages that overtake it are
    /// kept, and handled when the leg joins.
    ExpectLink(SocketId),
    /// Likewise for one more of the sessions that share this socket towards their calls.
    ExpectCall(SocketId),
    /// One of those has had its answer, or never will.
    StopExpecting(SocketId),
    /// `occupant` is taken.
    Create {
        slot: CallSlot,
        occupant: Option<Occupant>,
    },
    Change(CallSlot, Change),
    /// A worker first finishes with every datagram that it has read. While paused, it only applies commands.
    Pause(bool),
    /// For a worker that is paused: the next saves say exactly where the numbering of voice stands.
    SaveExactly,
    /// Copies the state of some of the calls that are due; see [`Change::WantState`].
    Export(Box<ExportedStates>),
    /// Keeps those of a predecessor's early datagrams that came to this worker's sockets.
    KeepEarly(Vec<(SocketAddr, EarlyDatagram)>),
    /// Gives the worker its converter, before any call needs one.
    Converter(Option<Box<ConverterRings>>),
    /// Fills in the counters, and swaps the histograms for the empty ones that are sent.
    Stats(Box<WorkerStats>),
    /// Where the voice of recorded calls goes. The former ring comes back.
    Record(Option<RecordingWriter>),
}

impl Command {
    /// How many floor datagrams are kept while a link's answer is awaited.
    const EARLY_LEN: usize = 64;

    /// `for_link` marks a socket that only ever serves one server link at a time.
    pub fn attach(id: SocketId, socket: Arc<UdpSocket>, channel: Channel, for_link: bool) -> Self {
        let early_len = if for_link && channel == Channel::Floor { Self::EARLY_LEN } else { 0 };
        Self::Attach { id, socket: Some(socket), channel, early: VecDeque::with_capacity(early_len) }
    }
}

/// A floor datagram that overtook the SDP answer which would have named its sender. Part of the hand-over's
/// messages.
#[derive(Clone, Serialize, Deserialize)]
pub struct EarlyDatagram {
    pub(super) from: SocketAddr,
    pub(super) received_unix_ns: u64,
    pub(super) datagram: ArrayVec<u8, MAX_DATAGRAM>,
}

/// The states of some calls.
pub struct ExportedStates {
    bytes: Vec<u8>,
    ends: Vec<(CallSlot, usize)>,
    /// How many more calls were due.
    pub calls_left: usize,
    /// With the last states of a paused worker: what it keeps for links, and at which of its addresses.
    pub early: Vec<(SocketAddr, EarlyDatagram)>,
}

impl ExportedStates {
    /// Other commands wait while a worker exports so many, over several turns.
    const BYTES_AT_ONCE: usize = 128 << 10;
    const CALLS_AT_ONCE: usize = 1024;
    const MAX_EARLY: usize = 1024;

    /// An empty one that a worker can fill without allocating, if no call has more legs than this.
    pub fn for_calls_of(legs: usize) -> Box<Self> {
        let bytes = Vec::with_capacity(Self::BYTES_AT_ONCE + Call::max_state_len(legs));
        let (ends, early) = (Vec::with_capacity(Self::CALLS_AT_ONCE), Vec::with_capacity(Self::MAX_EARLY));
        Box::new(Self { bytes, ends, calls_left: 0, early })
    }

    pub(super) fn has_room(&self) -> bool {
        self.bytes.len() < Self::BYTES_AT_ONCE && self.ends.len() < Self::CALLS_AT_ONCE
    }

    pub(super) fn wants_more(&self) -> bool {
        self.has_room() && self.calls_left > 0
    }

    pub(super) fn len(&self) -> usize {
        self.bytes.len()
    }

    pub(super) fn push(&mut self, slot: CallSlot, occupant: &mut Occupant) {
        either!(occupant, it => it.export(&mut self.bytes));
        self.ends.push((slot, self.bytes.len()));
    }

    pub fn iter(&self) -> impl Iterator<Item = (CallSlot, &[u8])> {
        let starts = std::iter::once(0).chain(self.ends.iter().map(|&(_, end)| end));
        self.ends.iter().zip(starts).map(|(&(slot, end), start)| (slot, &self.bytes[start..end]))
    }
}

/// Something done to one call. Each is safe to repeat, except `Join`.
pub enum Change {
    /// Must come before a change that needs the larger tables: see `call::Capacity::reserve`.
    Grow(Box<Tables>),
    /// Likewise: see `call::Capacity::reserve_streams`.
    GrowStreams(Option<Box<Streams>>),
    /// Also restarts the time to [`CallEvent::Silent`], as every change before `Import` does.
    Configure(CallSettings),
    /// Send it once offer and answer are both known. `granted` comes back true if an implicit
    /// request was granted at once, which is when the answer may say `mc_granted`.
    Join {
        leg: Box<LegChange>,
        joining: Joining,
        granted: bool,
    },
    /// A re-INVITE. An endpoint equal to its `previous` one keeps its flow.
    /// `implicit_request` is for an upgrade to an emergency.
    Update {
        leg: Box<LegChange>,
        previous: Box<Endpoints>,
        implicit_request: bool,
    },
    /// Release step 1 of one member.
    ReleaseMember(MemberId),
    /// Release step 2, with step 1 if it is needed. Build it with [`Change::remove_member`].
    RemoveMember {
        member: MemberId,
        memory: Box<LegMemory>,
    },
    /// Release step 1 of the call. Send it before `Delete`, so that a controlling function above is told.
    Release,
    /// An operator revokes this member's talkers. `was_talking` comes back.
    Revoke {
        member: MemberId,
        was_talking: bool,
    },
    /// Merge, step 1: the call becomes a non-controlling function, or takes new settings if it is
    /// one. Its upstream then joins as a member with `Role::Upstream`. Build it with [`Change::merge`].
    Merge {
        settings: UpstreamSettings,
        role: Option<Box<floor::NonControlling>>,
        bursts: BurstTable,
    },
    /// The call is controlled here again. Send it with `role: None`, and then remove the upstream member.
    Split {
        role: Option<Box<floor::NonControlling>>,
    },
    /// The group was regrouped: only Floor Deny #8 is sent from now on.
    Regrouped,
    /// Brings back a stored call. First send `Create`, `Merge` if it was merged, and each `Join` with
    /// its former `MemberId` and `Joining::Restored`. The message sequence number moves on by
    /// `sequence_skip`, to cover messages sent after the save.
    Restore {
        saved: Box<SavedCall>,
        sequence_skip: u16,
    },
    /// Like `Restore`, from a predecessor's [`Command::Export`]. It is exact, sends nothing, and may be
    /// repeated with a later state. Only for a paused worker, since it may allocate.
    Import(Vec<u8>),
    /// The call is due for [`Command::Export`], and will be again whenever something has happened to it.
    WantState,
    /// Removes the call without a word to anyone. Send it with `None`; the call comes back.
    Delete(Option<Occupant>),
    Inspect(Box<CallReport>),
    /// Copies what a restart must not lose: the floor, and `every_leg` or just those that changed
    /// since the last save. Make `saved` with `SavedCall::with_capacity`.
    Save {
        saved: Box<SavedCall>,
        every_leg: bool,
    },
    /// Starts or stops copying the call's packets. The former tap comes back.
    Tap(Option<Arc<Tap>>),
    /// Must come before a leg is to hear a mix, or the call to be monitored.
    GrowDesks(Option<Box<Desks>>),
    /// Starts or stops decoding the call for operators who listen.
    Monitor(bool),
    /// Starts a conversation on a subchannel, or changes its timers and keys.
    Map(Box<SubchannelChange>),
    /// Ends it at once. Send it with `subchannel: None`; that comes back.
    Unmap {
        place: u8,
        call_goes_on: bool,
        subchannel: Option<Box<Subchannel>>,
    },
    /// A session takes only this, and `Import`, `WantState`, `Delete` and `Tap`.
    Session(SessionChange),
}

pub enum SessionChange {
    Configure(SessionSettings),
    /// One of its two legs is new, or has had an offer and answer.
    Wire {
        leg: Box<LegChange>,
        previous: Box<Endpoints>,
    },
    /// See [`Session::lend`](crate::call::session::Session::lend).
    Lend(Option<Box<SessionCall>>),
    /// Both legs are wired. It sends Connect if it `connects`, and then what has come early to `floor`, the
    /// socket towards the call.
    Ready {
        connects: bool,
        floor: Option<SocketId>,
    },
    /// Stops relaying, and sends Disconnect.
    Release(Option<ReasonCause>),
    /// Stops relaying and forgets the call, which comes back.
    Free(Option<Box<SessionCall>>),
    /// Follows the commands that rebuild a stored session.
    Restore {
        saved: Box<SavedSession>,
        is_accepted: bool,
    },
    Save(Box<SavedSession>),
    Inspect(Box<SessionReport>),
}

/// A call's subchannel as it is to be from now on.
pub struct SubchannelChange {
    pub subchannel: Option<Box<Subchannel>>,
    /// An empty one, in case the call has none yet.
    pub table: Option<Box<Subchannels>>,
    /// Where its packets go, in the order of `Subchannel::routes`.
    pub endpoints: Endpoints,
    /// Those who have already said that they listen.
    pub listeners: Vec<(MemberId, Listening)>,
}

impl Change {
    pub fn remove_member(member: MemberId) -> Self {
        Self::RemoveMember { member, memory: Box::default() }
    }

    pub fn merge(settings: UpstreamSettings) -> Self {
        Self::Merge { settings, role: Some(Box::default()), bursts: BurstTable::for_merged_call() }
    }
}

/// A leg as it is to be from now on.
pub struct LegChange {
    pub member: MemberId,
    pub settings: LegSettings,
    pub endpoints: Endpoints,
    pub protection: Protection,
    pub latching: Latching,
}

pub enum Latching {
    /// As before; for a new leg, none.
    Keep,
    /// An offer and answer have passed, so its streams may latch anew.
    Renew { is_repeat: bool },
    /// Starts it afresh, or with `None` turns it off.
    Set(Option<Box<Latches>>),
}

pub enum Protection {
    /// As before; for a new leg, none.
    Keep,
    /// Turns SRTCP on, changes its key, or with `None` turns it off.
    Set(Option<Box<Srtcp>>),
}

/// A leg's addresses by [`Channel`]. `None` where there is no such stream: it was declined, is held
/// with port 0 or `0.0.0.0`, or is RTCP that shares the audio port.
pub type Endpoints = [Option<Endpoint>; 3];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Endpoint {
    pub socket: SocketId,
    /// From the SDP.
    pub peer: SocketAddr,
    /// Packets are taken from any port of this address instead. Unless it is `peer`'s own, nothing is
    /// sent until the first valid one has come.
    pub latch_from: Option<IpAddr>,
}

/// An item on the event ring.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(clippy::large_enum_variant, reason = "a worker cannot allocate a box")]
pub enum WorkerEvent {
    Call {
        slot: CallSlot,
        unix_us: u64,
        what: CallEvent,
    },
    /// The ring was full, and this many floor events were lost at this point.
    Gap(u64),
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(clippy::large_enum_variant, reason = "a worker cannot allocate a box")]
pub enum CallEvent {
    Floor(floor::Event),
    Burst(BurstReport),
    /// Never lost.
    News(News),
    /// `reclaim_after_s` has passed with no packet and no change. Repeated until the call is deleted.
    Silent,
    /// The call has changed since its last [`Change::Save`]. Never lost; sent only with `WorkerConfig::saves`.
    Unsaved,
}
