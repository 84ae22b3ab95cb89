//! Everything that is simulated, and the step that moves it on.

use fastrand::Rng;
use floorgate::floor::{MemberSettings, Settings, Time};

use crate::invariants::Witness;
use crate::ladder::Ladder;
use crate::network::{Datagram, Network, Node};
use crate::phone::Phone;
use crate::server::Server;
use crate::tally::Tally;
use crate::user::Mood;

pub struct World {
    pub now: Time,
    pub random: Rng,
    pub network: Network,
    pub servers: Vec<Server>,
    pub phones: Vec<Phone>,
    pub mood: Mood,
    /// Voice is end-to-end SRTP, which no server can rewrite.
    pub srtp: bool,
    /// The floor has just changed hands, and until then voice comes at its real rate.
    pub hand_over_until: Time,
    /// How many things the servers have done.
    pub actions: u64,
    pub witness: Witness,
    pub tally: Tally,
    pub ladder: Ladder,
    /// When each server and then each phone is next due.
    alarms: Vec<Time>,
}

impl World {
    /// Empty calls, and phones that have yet to join one.
    pub fn new(mut random: Rng, calls: &[Settings], users: Vec<MemberSettings>, shows_ladder: bool) -> Self {
        Self {
            now: Time::ZERO,
            network: Network::new(random.fork()),
            servers: calls.iter().map(|&settings| Server::new(settings, random.u64(..))).collect(),
            mood: Mood::Still,
            srtp: random.u8(..6) == 0,
            hand_over_until: Time::ZERO,
            actions: 0,
            witness: Witness::default(),
            tally: Tally::default(),
            ladder: Ladder::new(calls.len(), users.len(), shows_ladder),
            alarms: vec![Time::NEVER; calls.len() + users.len()],
            phones: users.into_iter().map(|rights| Phone::new(rights, &mut random)).collect(),
            random,
        }
    }

    pub fn set_alarm(&mut self, node: Node, at: Time) {
        match node {
            Node::Server(server) => self.alarms[server] = at,
            Node::Phone(phone) => self.alarms[self.servers.len() + phone] = at,
        }
    }

    /// Makes a phone's alarm ring no later than this.
    pub fn wake_phone_by(&mut self, phone: usize, at: Time) {
        let alarm = &mut self.alarms[self.servers.len() + phone];
        *alarm = at.min(*alarm);
    }

    pub fn run_for(&mut self, millis: u32) {
        let end = self.now.plus_ms(millis);
        while self.step(end) {}
    }

    /// Runs until `is_done`, and says whether that came about in time.
    pub fn run_until(&mut self, millis: u32, is_done: impl Fn(&Self) -> bool) -> bool {
        let end = self.now.plus_ms(millis);
        while !is_done(self) && self.step(end) {}
        is_done(self)
    }

    /// Handles the next arrival or alarm. If none comes before `end`, moves the clock there instead.
    fn step(&mut self, end: Time) -> bool {
        let (mut due, mut alarm) = (self.network.next_arrival(), None);
        for (index, &at) in self.alarms.iter().enumerate() {
            if at < due {
                (due, alarm) = (at, Some(index));
            }
        }
        self.now = self.now.max(due.min(end));
        if due > end {
            return false;
        }
        self.tally.steps += 1;
        match alarm {
            Some(server) if server < self.servers.len() => self.wake_server(server),
            Some(index) => self.wake_phone(index - self.servers.len()),
            None => {
                let datagram = self.network.take_next();
                match self.network.ends(&datagram) {
                    (_, Node::Server(server)) => self.deliver_to_server(server, datagram),
                    (_, Node::Phone(phone)) => self.deliver_to_phone(phone, &datagram),
                }
            }
        }
        self.check_agreement_if_due();
        true
    }

    pub fn send(&mut self, datagram: &Datagram) {
        let arrival = self.network.send(datagram);
        self.ladder.sent(self.network.ends(datagram), datagram, arrival);
    }

    pub fn chance(&mut self, percent: u8) -> bool {
        self.random.u8(..100) < percent
    }
}
