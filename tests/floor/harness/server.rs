//! One call's floor control server, with names for its members.

use floorgate::floor::*;
use floorgate::wire::floor::Message;

use super::notation::{emit, ssrc_of};

pub struct Server {
    pub name: String,
    pub floor: Floor,
    pub out: Outbox,
    pub peers: Vec<Peer>,
    /// A save that a restart is to use, though the call has moved on.
    pub saved: Option<SavedFloor>,
    capacity: Capacity,
    has_links: bool,
}

pub struct Peer {
    pub name: String,
    /// Its temporary identifier.
    pub reference: u32,
    /// The last Message Sequence Number that it was sent.
    sequence: Option<u16>,
}

#[derive(Default)]
pub struct Outbox {
    datagrams: Vec<(MemberId, Vec<u8>)>,
    events: Vec<Event>,
}

impl Sink for Outbox {
    fn send(&mut self, to: impl Iterator<Item = MemberId>, message: &Message) {
        let mut message = *message;
        message.ssrc = 0;
        self.datagrams.extend(to.map(|member| (member, emit(&message))));
        assert!(self.datagrams.len() < 10_000, "the server sends without end");
    }

    fn event(&mut self, event: Event) {
        self.events.push(event);
    }
}

impl Server {
    pub fn new(name: &str, settings: Settings, seed: u64) -> Self {
        Self {
            name: name.into(),
            floor: Floor::new(settings, seed),
            out: Outbox::default(),
            peers: Vec::new(),
            saved: None,
            capacity: Capacity::default(),
            has_links: false,
        }
    }

    pub fn find(&self, name: &str) -> Option<MemberId> {
        self.peers.iter().position(|peer| peer.name == name).map(|index| MemberId(index as u16))
    }

    pub fn name_of(&self, id: MemberId) -> &str {
        &self.peers[id.index()].name
    }

    /// What stands for `name` in Track Info: ours if it is a member, else one that a function below made.
    pub fn reference(&self, name: &str) -> u32 {
        self.find(name).map_or_else(|| ssrc_of(name), |id| self.peers[id.index()].reference)
    }

    /// Brings the memory that the management thread would.
    pub fn grow_tables(&mut self, settings: &Settings) {
        if let Some(mut tables) = self.capacity.reserve(settings, self.peers.len(), self.has_links) {
            self.floor.grow(&mut tables);
        }
    }

    pub fn join(&mut self, name: &str, mut member: MemberSettings, joining: Joining, now: Time) {
        let id = self.find(name).unwrap_or_else(|| {
            self.peers.push(Peer { name: name.into(), reference: 0, sequence: None });
            MemberId(self.peers.len() as u16 - 1)
        });
        self.has_links |= member.role != Role::Client;
        self.grow_tables(&self.floor.settings().clone());
        assert!(self.floor.join(id, &mut member, joining, now, &mut self.out), "{name} could not join");
        self.peers[id.index()].reference = self.floor.temporary_identifier(id);
    }

    /// Replaces the floor with one that is restored from what was last saved.
    pub fn restart(&mut self, sequence_skip: u16, idle_delay_ms: u32, now: Time) {
        let mut saved = self.saved.take().unwrap_or_else(|| self.save());
        saved.idle_delay_ms = idle_delay_ms;
        let settings = *self.floor.settings();
        let former = std::mem::replace(&mut self.floor, Floor::new(settings, u64::MAX));
        self.capacity = Capacity::default();
        self.grow_tables(&settings);
        if former.is_non_controlling() {
            self.floor.merge(UpstreamSettings::default(), &mut Some(Box::default()), now, &mut self.out);
        }
        for (member, id) in former.members().iter().zip((0..).map(MemberId)) {
            if member.state.is_active() {
                self.floor.join(id, &mut member.settings.clone(), Joining::Restored, now, &mut self.out);
                self.floor.restore_member(id, &former.save_member(id, now).unwrap(), now);
            }
        }
        self.floor.restore(&saved, sequence_skip, now, &mut self.out);
    }

    pub fn save(&self) -> SavedFloor {
        let mut saved = SavedFloor::with_capacity(&self.capacity);
        self.floor.save(&mut saved);
        saved
    }

    /// The datagrams sent since the last time, by receiver. No sequence number may ever go back.
    pub fn take_datagrams(&mut self) -> Vec<(String, Vec<u8>)> {
        let named = self.out.datagrams.drain(..).map(|(to, datagram)| {
            let peer = &mut self.peers[to.index()];
            if let Some(sequence) = Message::parse(&datagram).unwrap().sequence
                && let Some(last) = peer.sequence.replace(sequence)
            {
                assert!(sequence.wrapping_sub(last) as i16 > 0, "{} got {sequence} after {last}", peer.name);
            }
            (peer.name.clone(), datagram)
        });
        named.collect()
    }

    pub fn take_events(&mut self) -> Vec<String> {
        let events = std::mem::take(&mut self.out.events).into_iter();
        let texts = events.map(|event| match event {
            Event::Granted { member, priority } => format!("granted {} {priority}", self.name_of(member)),
            Event::Denied { member, cause } => format!("denied {} #{}", self.name_of(member), cause.0),
            Event::Queued { member, position } => format!("queued {} {position}", self.name_of(member)),
            Event::Revoked { member, cause } => format!("revoked {} #{}", self.name_of(member), cause.0),
            Event::Unresponsive { member } => format!("unresponsive {}", self.name_of(member)),
            Event::Idle => "idle".into(),
            Event::Inactive => "inactive".into(),
        });
        texts.collect()
    }
}
