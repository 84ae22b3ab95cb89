//! What must hold. [`machines`] looks inside each server after each of its steps, [`traffic`] looks at
//! the messages on the cables, [`voice`] judges each packet by who really sent it, [`answers`] follows
//! each request, [`emergency`] follows calls for help, and [`agreement`] compares phones and servers once
//! the network has healed.

mod agreement;
mod answers;
mod emergency;
mod machines;
mod traffic;
mod voice;

use std::collections::BTreeMap;

use floorgate::call::DropReason;
use floorgate::floor::{Claim, Event, MemberSettings, Rank, Time};

use crate::network::{CableId, Datagram, Node};
use crate::server::Outbox;
use crate::world::World;

/// What has been seen of the whole world.
#[derive(Default)]
pub struct Witness {
    /// Nothing is being lost, and signalling is at rest.
    pub expects_agreement: bool,
    /// In some tree nobody answered the roll call, so a Floor Idle or Taken that was lost there is still missed.
    pub is_anyone_behind: bool,
    /// Links have formed a cycle, in which a packet may come round once before it is known.
    pub has_seen_cycle: bool,
    /// The phone that each temporary identifier stands for.
    identifiers: BTreeMap<[u8; 4], CableId>,
    /// The highest rank that signalling has allowed each phone, and whether it has ever let it talk.
    ceilings: BTreeMap<CableId, (Rank, bool)>,
    /// The last Message Sequence Number sent down each cable.
    sequences: BTreeMap<CableId, u16>,
    /// The SSRCs that each phone was last told are talking.
    announced: BTreeMap<CableId, Vec<u32>>,
    /// By voice packet: who has heard it.
    hearers: Vec<Vec<CableId>>,
}

/// What has been seen of one server. A restart takes it back to the time of the save.
#[derive(Clone, Default)]
pub struct Record {
    /// Those who were sent Floor Granted and have not lost it since.
    grants: Vec<Claimant>,
    queue: Vec<(Claimant, Rank)>,
    /// Those who wait and cannot be told so, and since when.
    untold: Vec<(Claimant, Time)>,
    /// The newest word from a tagged link above.
    told: Option<voice::Told>,
    /// Those whose voice it passes to its phones.
    streams: Vec<voice::Stream>,
    /// Its state as the ladder last showed it.
    shown: String,
}

impl Record {
    pub fn forget_what_is_not_saved(&mut self) {
        (self.told, self.streams, self.untold) = (None, Vec::new(), Vec::new());
    }
}

/// A phone as one server knows it. Around a merge or a split, it may know one phone by two ways.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Claimant {
    phone: CableId,
    by: CableId,
    /// A digest of its Track Info references.
    way: u32,
}

impl Witness {
    pub fn note_rights(&mut self, phone: CableId, rights: &MemberSettings) {
        let lowest = (Rank { emergency: false, priority: 0 }, false);
        let (rank, may_talk) = self.ceilings.entry(phone).or_insert(lowest);
        rank.emergency |= rights.emergency;
        rank.priority = rank.priority.max(rights.max_priority);
        *may_talk |= rights.floor_channel && !rights.receive_only;
    }
}

impl World {
    pub fn check_server_step(
        &mut self,
        server: usize,
        cause: Option<&Datagram>,
        sent: &[Datagram],
        out: &Outbox,
    ) {
        self.show_state(server);
        assert!(!out.drops.contains(&DropReason::Unsendable), "a server made a message that it cannot send");
        if out.events.iter().any(|event| matches!(event, Event::Unresponsive { .. })) {
            self.tally.count("unresponsive clients");
        }
        if out.drops.contains(&DropReason::NotPermitted) {
            self.tally.count("packets refused");
        }
        self.check_traffic(server, cause.filter(|_| out.drops.is_empty()), sent);
        if let Some((cause, voice)) = cause.and_then(|cause| Some((cause, cause.voice?))) {
            self.check_voice(server, (cause, voice), sent, &out.drops);
        }
        self.check_machines(server);
        if let Some(cause) = cause.filter(|_| out.drops.is_empty()) {
            self.check_request_is_served(server, cause, sent);
        }
        self.check_untold_requests(server);
        self.check_emergencies(server, sent);
    }

    /// Who made a claim, however many links away.
    fn claimant(&self, server: usize, claim: &Claim) -> Claimant {
        let server = &self.servers[server];
        self.identify(server.leg(claim.party.member).cable, server.call.floor().references_of(claim.party))
    }

    fn identify(&self, by: CableId, references: &[[u8; 4]]) -> Claimant {
        let phone = references.first().map_or(Some(by), |first| self.witness.identifiers.get(first).copied());
        let way = references.iter().fold(0, |way, reference| way ^ u32::from_be_bytes(*reference));
        Claimant { phone: phone.expect("a server believes a Track Info that a phone made up"), by, way }
    }

    /// The talkers, and the queue.
    pub fn claims(&self, server: usize) -> [Vec<CableId>; 2] {
        let floor = self.servers[server].call.floor();
        let talkers = floor.talkers().iter().filter(|talker| !talker.released);
        [
            talkers.map(|talker| self.claimant(server, &talker.claim).phone).collect(),
            floor.queue().iter().map(|waiting| self.claimant(server, &waiting.claim).phone).collect(),
        ]
    }

    fn name(&self, phone: CableId) -> Node {
        self.network.cable(phone).lower
    }

    fn show_state(&mut self, server: usize) {
        if !self.ladder.is_shown() {
            return;
        }
        let names = |phones: Vec<_>| {
            phones.into_iter().map(|it| self.name(it).to_string()).collect::<Vec<_>>().join(" ")
        };
        let [talkers, queue] = self.claims(server).map(names);
        let state =
            format!("{:?}, talkers [{talkers}], queue [{queue}]", self.servers[server].call.floor().state());
        if self.servers[server].record.shown != state {
            self.ladder.note(self.now, Node::Server(server), format_args!("is in {state}"));
            self.servers[server].record.shown = state;
        }
    }
}
