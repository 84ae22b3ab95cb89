//! A seed from beginning to end.

use fastrand::Rng;
use floorgate::call::session::{Session, SessionSettings};
use floorgate::call::{Call, CallSettings, Capacity};
use floorgate::floor::client::{self, Client, Config};
use floorgate::floor::{CallType, Mode, Settings, Time, Timers, conversation, pre_established};

use super::world::{Bearer, Group, Phone, Relay, World, user_uri};
use crate::ladder::Ladder;
use crate::network::{Network, Node, Weather};
use crate::setup::{self, pick};
use crate::tally::Tally;

/// Longer than three rounds of T55 or T56, or T1.
const SETTLE_MS: u32 = 7000;

pub fn play(seed: u64, is_shown: bool) -> Tally {
    let mut world = World::new(seed, is_shown);
    let storm = setup::storm(&mut world.random);
    world.ladder.heading(format_args!("a storm: {storm:?}"));
    world.network.weather = storm;
    world.let_users_play(15_000);

    world.ladder.heading(format_args!("healing"));
    world.network.weather = Weather::FAIR;
    world.run_for(SETTLE_MS);
    for (phone, relay) in world.phones.iter().zip(&world.relays) {
        if phone.session.is_in_use() && relay.visit.is_none() {
            world.tally.count("clients left in a call that has ended");
        }
    }
    world.gather();

    world.ladder.heading(format_args!("fair weather"));
    world.is_fair = true;
    world.let_users_play(8000);
    world.gather();
    (0..world.phones.len()).for_each(|phone| world.roll_call(phone));
    world.end();
    world.tally
}

impl World {
    fn new(seed: u64, is_shown: bool) -> Self {
        let mut random = Rng::with_seed(seed);
        let (phones, mut network) = (random.usize(4..=5), Network::new(random.fork()));
        let mut group = |_| {
            let (mode, acks) = (pick(&mut random, &[Mode::Single, Mode::Single, Mode::Multi]), random.bool());
            let timers = Timers { t4: 0, t7: 0, ..Timers::default() };
            let floor = Settings { call_type: CallType::Chat, mode, acks, timers, ..Settings::default() };
            let settings = CallSettings { floor, ..CallSettings::default() };
            let mut call = Call::new(settings, random.u64(..));
            call.grow(&mut Capacity::default().reserve(&settings, phones, false).unwrap());
            Group { call, subchannel: None, is_unmapping: false, listeners: vec![false; phones] }
        };
        let groups = vec![group(0), group(1)];
        let (t55, t56) = (pick(&mut random, &[600, 2000]), pick(&mut random, &[600, 2000]));
        let settings = SessionSettings { timers: pre_established::Timers { t55, t56 }, ssrc: 1 };
        let phone = |index| Phone {
            session: client::Session::new({
                let mut config = Config::new((0xa + index as u32) << 24);
                config.user = user_uri(index);
                config
            }),
            call: None,
            access: network.lay_cable(Node::Phone(index), groups.len() + index, None),
            radio: network.lay_cable(Node::Phone(index), groups.len() + phones, None),
            is_busy: false,
            sequence: 0,
            next_packet: Time::ZERO,
            next_whim: Time::NEVER,
            played: Default::default(),
            disconnected: Default::default(),
        };
        let timers = conversation::Timers { t15: pick(&mut random, &[700, 2500]), ..Default::default() };
        let mut world = Self {
            now: Time::ZERO,
            ladder: Ladder::new(groups.len() + phones + 1, phones, is_shown),
            tally: Tally::default(),
            relays: (0..phones)
                .map(|_| Relay { session: Session::new(settings, false), visit: None })
                .collect(),
            phones: (0..phones).map(phone).collect(),
            bearer: Bearer { timers, free: (1..=random.u8(1..=2)).map(|number| (number, None)).collect() },
            reuses_identities: random.u8(..4) == 0,
            is_fair: false,
            visits: 0,
            groups,
            network,
            random,
        };
        world.tally.seeds = 1;
        (0..phones).for_each(|phone| world.open_session(phone));
        world
    }

    fn let_users_play(&mut self, millis: u32) {
        self.phones.iter_mut().for_each(|phone| phone.next_whim = self.now);
        self.run_for(millis);
        for index in 0..self.phones.len() {
            (self.phones[index].next_whim, self.phones[index].is_busy) = (Time::NEVER, false);
            self.set_button(index, false);
        }
    }

    fn release_all(&mut self) {
        (0..self.phones.len()).for_each(|phone| self.release(phone));
        self.run_for(SETTLE_MS);
        assert!(self.relays.iter().all(|relay| relay.visit.is_none()), "a session did not become free");
    }

    /// Whatever has gone before, one more call brings both ends of each session to agree.
    fn gather(&mut self) {
        self.ladder.heading(format_args!("everyone is called"));
        self.release_all();
        (0..self.phones.len()).for_each(|phone| self.connect(phone, phone % self.groups.len()));
        self.run_for(200);
        for (index, (phone, relay)) in self.phones.iter().zip(&self.relays).enumerate() {
            let (client, server) =
                (phone.call.as_ref().map(|it| &it.identity), relay.visit.as_ref().map(|it| &it.identity));
            assert!(
                client.is_some() && client == server,
                "{} is in {client:?}, not {server:?}",
                Node::Phone(index)
            );
        }
    }

    /// One phone talks, while all move on and off the bearer. Its group plays each packet, and nobody else any.
    fn roll_call(&mut self, talker: usize) {
        let (group, first) = (talker % self.groups.len(), self.phones[talker].sequence + 1);
        self.ladder.heading(format_args!("roll call: {}", Node::Phone(talker)));
        self.set_button(talker, true);
        self.run_for(100);
        assert!(
            self.phones[talker].session.client().is_some_and(Client::may_send),
            "an idle floor was not granted"
        );
        for _ in 0..12 {
            let (phone, wait) = (self.random.usize(..self.phones.len()), self.random.u32(1..120));
            if self.move_between_paths(phone) && phone % self.groups.len() == group {
                self.tally.count("moves in a roll call");
            }
            self.run_for(wait);
        }
        self.set_button(talker, false);
        self.run_for(100);
        let sent = first..=self.phones[talker].sequence;
        assert!(!sent.is_empty());
        for (index, phone) in self.phones.iter().enumerate() {
            let is_member = index % self.groups.len() == group;
            let is_right =
                |sequence| phone.played.contains(&(talker, sequence)) == (is_member && index != talker);
            assert!(sent.clone().all(is_right), "{} played the wrong packets", Node::Phone(index));
            let knows_it_is_idle = phone.session.client().is_some_and(Client::floor_is_idle);
            assert!(!is_member || knows_it_is_idle, "{} missed Floor Idle", Node::Phone(index));
        }
    }

    fn end(&mut self) {
        self.ladder.heading(format_args!("the end"));
        self.release_all();
        assert!(self.phones.iter().all(|phone| !phone.session.is_in_use()), "a client is still in a call");
        assert!(
            self.groups.iter().all(|group| group.subchannel.is_none()),
            "a subchannel was not given back"
        );
        let calls = self.groups.iter().map(|group| group.call.deadline());
        let mut timers = calls.chain(self.relays.iter().map(|relay| relay.session.deadline()));
        assert!(timers.all(|deadline| deadline == Time::NEVER), "a timer is still running");
    }
}
