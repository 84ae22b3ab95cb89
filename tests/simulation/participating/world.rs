//! All that a seed has, and the virtual clock.
//!
//! In a ladder the groups' calls come first, then each phone's session, and last the BM-SC.

use std::collections::{HashSet, VecDeque};
use std::rc::Rc;

use fastrand::Rng;
use floorgate::call::session::Session;
use floorgate::call::{Call, Channel, DropReason, News, Output, Recipient, Route};
use floorgate::floor::{Event, Time, client, conversation};
use floorgate::wire::floor::WireError;

use crate::ladder::Ladder;
use crate::network::{CableId, Datagram, Network, Node, Voice};
use crate::tally::Tally;

pub struct World {
    pub now: Time,
    pub random: Rng,
    pub network: Network,
    pub ladder: Ladder,
    pub tally: Tally,
    pub groups: Vec<Group>,
    /// By phone.
    pub relays: Vec<Relay>,
    pub phones: Vec<Phone>,
    pub bearer: Bearer,
    /// Every stay in a group's call has the same session identity, and not one of its own.
    pub reuses_identities: bool,
    /// Nothing is lost or reordered, and nothing is left over from when it was.
    pub is_fair: bool,
    pub visits: u64,
}

pub struct Group {
    pub call: Call,
    pub subchannel: Option<u8>,
    pub is_unmapping: bool,
    /// By phone, which is also its place in the call: the gateway has its report.
    pub listeners: Vec<bool>,
}

pub struct Bearer {
    pub timers: conversation::Timers,
    /// Longest rested first, each with the group that had it last.
    pub free: VecDeque<(u8, Option<usize>)>,
}

pub struct Relay {
    pub session: Session,
    /// From when it is lent until it is free.
    pub visit: Option<Visit>,
}

/// One stay of one phone in one call.
pub struct Visit {
    pub group: usize,
    pub identity: String,
    /// To the group's call, for as long as that has the member.
    pub trunk: Option<CableId>,
}

pub struct Phone {
    pub session: client::Session,
    /// For the call that its Connect named.
    pub call: Option<PhoneCall>,
    pub access: CableId,
    pub radio: CableId,
    pub is_busy: bool,
    pub sequence: u16,
    pub next_packet: Time,
    pub next_whim: Time,
    /// Each packet's talker and sequence number.
    pub played: HashSet<(usize, u16)>,
    /// The session identities of the Disconnects that it has acknowledged.
    pub disconnected: HashSet<String>,
}

pub struct PhoneCall {
    pub identity: String,
    pub group: usize,
    pub multicast: client::Multicast,
    pub since: Time,
}

/// What a call or a session put out in one step.
#[derive(Default)]
pub struct Outbox {
    pub datagrams: Vec<(Channel, Rc<[u8]>, Route)>,
    pub has_granted: bool,
    pub news: Vec<News>,
}

impl Output for Outbox {
    fn send(&mut self, channel: Channel, datagram: &[u8], to: impl Iterator<Item = Recipient>) {
        let bytes = Rc::<[u8]>::from(datagram);
        self.datagrams.extend(to.map(|recipient| (channel, bytes.clone(), recipient.route)));
    }

    fn latch(&mut self, _: Route, _: u16) {}

    fn event(&mut self, event: Event) {
        self.has_granted |= matches!(event, Event::Granted { .. });
    }

    fn count_drops(&mut self, _: DropReason, _: usize) {}

    fn report_news(&mut self, news: News) -> bool {
        self.news.push(news);
        true
    }
}

pub fn written(emit: impl FnOnce(&mut [u8]) -> Result<usize, WireError>) -> Rc<[u8]> {
    let mut buffer = [0; 512];
    let len = emit(&mut buffer).unwrap();
    buffer[..len].into()
}

pub fn group_uri(group: usize) -> String {
    format!("sip:group-{group}")
}

pub fn user_uri(phone: usize) -> String {
    format!("sip:user-{phone}")
}

impl World {
    pub fn chance(&mut self, percent: u8) -> bool {
        self.random.u8(..100) < percent
    }

    pub fn relay_node(&self, phone: usize) -> Node {
        Node::Server(self.groups.len() + phone)
    }

    pub fn send(&mut self, from: Node, cable: CableId, channel: Channel, bytes: Rc<[u8]>) {
        let (crossed_plain_link, passed_on_trust) = (false, false);
        let voice = Voice {
            speaker: cable,
            packet: 0,
            servers_passed: 0,
            way: 0,
            crossed_plain_link,
            passed_on_trust,
        };
        let (upwards, voice) =
            (self.network.cable(cable).lower == from, (channel == Channel::Audio).then_some(voice));
        let datagram = Datagram { cable, upwards, bytes, voice, sent: self.now, step: 0, talkers: None };
        let arrival = self.network.send(&datagram);
        self.ladder.sent(self.network.ends(&datagram), &datagram, arrival);
    }

    /// Plays every arrival and timer in this time.
    pub fn run_for(&mut self, millis: u32) {
        let until = self.now.plus_ms(millis);
        loop {
            let calls = self.groups.iter().map(|group| group.call.deadline());
            let servers = calls.chain(self.relays.iter().map(|relay| relay.session.deadline()));
            let servers = servers.zip((0..).map(|server| Some(Node::Server(server))));
            let phones =
                self.phones.iter().map(Phone::deadline).zip((0..).map(|phone| Some(Node::Phone(phone))));
            let events = servers.chain(phones).chain([(self.network.next_arrival(), None)]);
            let Some((at, node)) = events.min_by_key(|&(at, _)| at).filter(|&(at, _)| at <= until) else {
                break;
            };
            (self.now, self.tally.steps) = (self.now.max(at), self.tally.steps + 1);
            match node {
                None => self.deliver_next(),
                Some(Node::Phone(phone)) => self.wake_phone(phone),
                Some(Node::Server(server)) => match server.checked_sub(self.groups.len()) {
                    None => _ = self.act_in_call(server, Call::handle_timers),
                    Some(phone) => self.act_in_session(phone, Session::handle_timers),
                },
            }
            if self.is_fair && self.network.is_quiet() {
                self.check_agreement();
            }
        }
        self.now = until;
    }

    fn deliver_next(&mut self) {
        let datagram = self.network.take_next();
        let ends = self.network.ends(&datagram);
        let server = match ends.1 {
            Node::Phone(phone) => return self.deliver_to_phone(phone, &datagram),
            Node::Server(server) => server,
        };
        self.ladder.arrived(self.now, ends, &datagram);
        match server.checked_sub(self.groups.len()) {
            None => self.deliver_to_call(server, &datagram),
            Some(phone) => self.deliver_to_session(phone, &datagram),
        }
    }

    /// Unless a message awaits its Acknowledge, both ends of a session are in the same call or in none.
    fn check_agreement(&mut self) {
        for (index, (relay, phone)) in self.relays.iter().zip(&self.phones).enumerate() {
            if relay.session.deadline() == Time::NEVER {
                let (server, client) = (relay.visit.as_ref(), phone.call.as_ref());
                let (server, client) = (server.map(|it| &it.identity), client.map(|it| &it.identity));
                let agree = server == client && client.is_some() == phone.session.is_in_use();
                assert!(agree, "{} is in {client:?}, and its session in {server:?}", Node::Phone(index));
            }
        }
        self.tally.count("agreements");
    }
}

impl Phone {
    fn deadline(&self) -> Time {
        let talks = |client: &client::Client| if client.may_send() { self.next_packet } else { Time::NEVER };
        let client = self.session.client().map(|client| client.next_timeout().min(talks(client)));
        self.next_whim.min(client.unwrap_or(Time::NEVER))
    }
}
