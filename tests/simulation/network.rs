//! Cables between phones and servers, and what the network does to the datagrams on them.

use std::collections::BTreeMap;
use std::rc::Rc;

use fastrand::Rng;
use floorgate::call::Channel;
use floorgate::floor::Time;

use crate::foreign::LinkKind;

/// No datagram takes longer over one cable.
pub const LONGEST_DELAY_MS: u32 = 400;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    Server(usize),
    Phone(usize),
}

/// Each join and each link gets a new cable, so a phone's cable also names one of its visits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CableId(pub usize);

pub struct Cable {
    /// A phone, or a non-controlling function.
    pub lower: Node,
    pub upper: usize,
    /// `None` for a phone's.
    pub link: Option<LinkKind>,
    /// It carries nothing until then.
    pub cut_until: Time,
    /// Downwards and upwards.
    last_arrival: [Time; 2],
}

/// What the simulation knows of a voice packet, and the servers do not.
#[derive(Clone, Copy, Debug)]
pub struct Voice {
    pub speaker: CableId,
    /// A copy that the network makes gets a new number; one that a server makes does not.
    pub packet: usize,
    pub servers_passed: usize,
    /// A digest of the Track Info that would lead back along its way up.
    pub way: u32,
    /// It has crossed a link without tags.
    pub crossed_plain_link: bool,
    /// A server has taken such a link's word for it, though its speaker was no talker there.
    pub passed_on_trust: bool,
}

#[derive(Clone)]
pub struct Datagram {
    pub cable: CableId,
    pub upwards: bool,
    pub bytes: Rc<[u8]>,
    /// `None` on the floor control channel.
    pub voice: Option<Voice>,
    pub sent: Time,
    /// The step in which it was sent.
    pub step: u64,
    /// On a message down a tagged link: every phone that its sender may think to have the floor.
    pub talkers: Option<Rc<[CableId]>>,
}

impl Datagram {
    pub fn from_phone(cable: CableId, bytes: Vec<u8>, voice: Option<Voice>, sent: Time) -> Self {
        Self { cable, upwards: true, bytes: bytes.into(), voice, sent, step: 0, talkers: None }
    }

    pub fn channel(&self) -> Channel {
        if self.voice.is_some() { Channel::Audio } else { Channel::Floor }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Weather {
    pub loss_percent: u8,
    pub duplication_percent: u8,
    pub delay_ms: u32,
    pub reorders: bool,
}

impl Weather {
    pub const FAIR: Self = Self { loss_percent: 0, duplication_percent: 0, delay_ms: 20, reorders: false };
}

pub struct Network {
    pub weather: Weather,
    pub cables: Vec<Cable>,
    /// By arrival, and then by order of sending.
    in_flight: BTreeMap<(Time, u64), Datagram>,
    floor_in_flight: usize,
    sent: u64,
    packets: usize,
    random: Rng,
}

impl Network {
    pub fn new(random: Rng) -> Self {
        let (cables, in_flight) = Default::default();
        Self { weather: Weather::FAIR, cables, in_flight, floor_in_flight: 0, sent: 0, packets: 0, random }
    }

    pub fn lay_cable(&mut self, lower: Node, upper: usize, link: Option<LinkKind>) -> CableId {
        self.cables.push(Cable { lower, upper, link, cut_until: Time::ZERO, last_arrival: [Time::ZERO; 2] });
        CableId(self.cables.len() - 1)
    }

    pub fn cable(&self, id: CableId) -> &Cable {
        &self.cables[id.0]
    }

    pub fn is_plain_link(&self, id: CableId) -> bool {
        self.cable(id).link.is_some_and(|kind| kind != LinkKind::Tagged)
    }

    /// The sender and the receiver.
    pub fn ends(&self, datagram: &Datagram) -> (Node, Node) {
        let Cable { lower, upper, .. } = *self.cable(datagram.cable);
        if datagram.upwards { (lower, Node::Server(upper)) } else { (Node::Server(upper), lower) }
    }

    pub fn number_packet(&mut self) -> usize {
        self.packets += 1;
        self.packets
    }

    /// Returns when it will arrive, or `None` if it is lost.
    pub fn send(&mut self, datagram: &Datagram) -> Option<Time> {
        if datagram.sent < self.cable(datagram.cable).cut_until || self.chance(self.weather.loss_percent) {
            return None;
        }
        if self.chance(self.weather.duplication_percent) {
            let voice = datagram.voice.map(|voice| Voice { packet: self.number_packet(), ..voice });
            self.carry(Datagram { voice, ..datagram.clone() });
        }
        Some(self.carry(datagram.clone()))
    }

    fn chance(&mut self, percent: u8) -> bool {
        percent > 0 && self.random.u8(..100) < percent
    }

    fn carry(&mut self, datagram: Datagram) -> Time {
        let mut arrival = datagram.sent.plus_ms(self.random.u32(1..=self.weather.delay_ms));
        let last = &mut self.cables[datagram.cable.0].last_arrival[usize::from(datagram.upwards)];
        *last = arrival.max(*last);
        if !self.weather.reorders {
            arrival = *last;
        }
        self.sent += 1;
        self.floor_in_flight += usize::from(datagram.voice.is_none());
        self.in_flight.insert((arrival, self.sent), datagram);
        arrival
    }

    pub fn next_arrival(&self) -> Time {
        self.in_flight.first_key_value().map_or(Time::NEVER, |(&(arrival, _), _)| arrival)
    }

    pub fn take_next(&mut self) -> Datagram {
        let (_, datagram) = self.in_flight.pop_first().expect("something is in flight");
        self.floor_in_flight -= usize::from(datagram.voice.is_none());
        datagram
    }

    pub fn is_empty(&self) -> bool {
        self.in_flight.is_empty()
    }

    /// Whether every floor message has arrived.
    pub fn is_quiet(&self) -> bool {
        self.floor_in_flight == 0
    }
}
