//! What happens in one seed: a storm, the healing, a roll call, fair weather, and the end.

use fastrand::Rng;
use floorgate::call::Call;
use floorgate::floor::client::{Client, Request, State};
use floorgate::floor::{CallType, Joining, Role, Settings, Time};

use crate::microphone::PACKET_INTERVAL_MS;
use crate::network::{CableId, LONGEST_DELAY_MS, Node, Weather};
use crate::setup::{self, pick};
use crate::tally::Tally;
use crate::user::{Flaw, Mood};
use crate::world::World;

/// The longest that a lost message may leave its mark: six resubmissions, or a non-controlling T1.
const HEALING_MS: u32 = 8000;

struct Story {
    world: World,
    /// No link is made while a packet from before a split could still be on its way.
    links_rest_until: Time,
}

/// Panics if an invariant breaks.
pub fn play(seed: u64, shows_ladder: bool) -> Tally {
    let mut random = Rng::with_seed(seed);
    let calls = setup::calls(&mut random);
    let users = setup::users(&mut random, &calls);
    let world = World::new(random, &calls, users, shows_ladder);
    let mut story = Story { world, links_rest_until: Time::ZERO };
    story.set_up(seed);
    story.storm();
    story.heal();
    story.roll_call();
    story.fair_weather();
    story.end();
    story.world.tally.seeds = 1;
    story.world.tally
}

impl Story {
    fn set_up(&mut self, seed: u64) {
        let world = &mut self.world;
        world.ladder.heading(format_args!("seed {seed}, srtp: {}", world.srtp));
        for server in 0..world.servers.len() {
            world.configure(server, world.servers[server].settings.floor);
        }
        for phone in 0..world.phones.len() {
            let rights = &self.world.phones[phone].rights;
            let microphone = &self.world.phones[phone].microphone;
            self.world.ladder.note(
                Time::ZERO,
                Node::Phone(phone),
                format_args!("has {rights:?} and {microphone:x?}"),
            );
            self.join(phone);
        }
        for server in 1..self.world.servers.len() {
            if self.world.chance(75) {
                self.merge(server, server - 1);
            }
        }
    }

    fn storm(&mut self) {
        let world = &mut self.world;
        world.network.weather = setup::storm(&mut world.random);
        world.ladder.heading(format_args!("a storm: {:?}", world.network.weather));
        world.set_mood(Mood::Lively);
        for _ in 0..world.random.usize(4..24) {
            self.pause(1500);
            let (server, phone) = self.choose();
            let world = &mut self.world;
            match world.random.u8(..10) {
                0 | 1 => {
                    let flaw = Some(pick(&mut world.random, &Flaw::ALL)).filter(|_| world.chance(80));
                    world.set_flaw(phone, flaw);
                }
                2 => {
                    let cable = world.random.usize(..world.network.cables.len());
                    world.network.cables[cable].cut_until = world.now.plus_ms(world.random.u32(..6000));
                }
                3 => {
                    world.save(server);
                    if world.random.bool() {
                        self.pause(400);
                    }
                    self.world.restart(server);
                }
                4..=6 if world.servers.len() > 1 => self.change_links(server),
                _ => self.signal(server, phone),
            }
        }
    }

    fn choose(&mut self) -> (usize, usize) {
        let World { random, servers, phones, .. } = &mut self.world;
        (random.usize(..servers.len()), random.usize(..phones.len()))
    }

    fn pause(&mut self, longest_ms: u32) {
        let millis = self.world.random.u32(..=longest_ms);
        self.world.run_for(millis);
    }

    fn join(&mut self, phone: usize) {
        let (server, _) = self.choose();
        let asks = self.world.phones[phone].rights.floor_channel && self.world.chance(25);
        self.world.join(phone, server, if asks { Joining::ImplicitRequest } else { Joining::Plain });
    }

    /// One request from the signalling plane.
    fn signal(&mut self, server: usize, phone: usize) {
        let world = &mut self.world;
        match (world.random.u8(..5), world.seat_of(phone)) {
            (_, None) => self.join(phone),
            (0, Some((server, _))) => {
                let cable = world.visit(phone).cable;
                world.leave(phone);
                self.pause(300);
                self.world.remove_leg(server, cable);
                if self.world.chance(30) {
                    self.world.join(phone, server, Joining::Plain);
                }
            }
            (1, Some((server, member))) => world.revoke(server, member),
            (2, _) => {
                let rights = setup::with_new_rights(&mut world.random, world.phones[phone].rights.clone());
                let implicit_request = rights.emergency && rights.floor_channel;
                world.update(phone, rights, implicit_request);
            }
            _ => {
                let Settings { call_type, floor_control, .. } = world.servers[server].settings.floor;
                let settings = Settings { call_type, floor_control, ..setup::call(&mut world.random) };
                world.configure(server, settings);
            }
        }
    }

    /// Merges a call that stands alone, and splits off or moves one that does not.
    fn change_links(&mut self, server: usize) {
        let (above, _) = self.choose();
        let world = &mut self.world;
        if world.servers[server].merge.is_none() {
            let makes_cycle = world.root_of(above) == server;
            if !makes_cycle || above != server && !world.witness.expects_agreement && world.chance(30) {
                self.merge(server, above);
            }
            return;
        }
        let moves = !world.witness.expects_agreement && world.chance(20);
        let cable = if moves { world.unlink(server) } else { world.split(server) };
        self.links_rest_until = world.now.plus_ms(LONGEST_DELAY_MS * world.servers.len() as u32);
        // The server above is told late, or not until the network has healed.
        if let Some(cable) = cable.filter(|_| world.witness.expects_agreement || world.chance(70)) {
            self.during_signalling(|story| {
                story.pause(300);
                story.world.remove_leg(story.world.network.cable(cable).upper, cable);
            });
        }
        if moves && above != server {
            self.merge(server, above);
        }
    }

    fn merge(&mut self, server: usize, above: usize) {
        self.world.run_for((self.links_rest_until - self.world.now).as_millis() as u32);
        if self.world.path_up(above).any(|other| other == server) {
            self.world.tally.count("cycles");
            self.world.witness.has_seen_cycle = true;
        }
        self.during_signalling(|story| {
            let settings = setup::upstream(&mut story.world.random);
            story.world.prepare_merge(server, settings);
            story.pause(200);
            if story.world.mood == Mood::Lively && story.world.chance(15) {
                story.world.tally.count("emergencies between the steps of a merge");
                let (_, phone) = story.choose();
                story.world.raise_emergency(phone);
                story.pause(2500);
            }
            let kind = setup::link(&mut story.world.random, story.world.srtp);
            story.world.accept_link(server, above, kind);
            story.pause(200);
            story.world.complete_merge(server);
        });
    }

    /// While only one end of a link knows of it, the two cannot agree.
    fn during_signalling(&mut self, steps: impl FnOnce(&mut Self)) {
        let expected = std::mem::take(&mut self.world.witness.expects_agreement);
        steps(self);
        self.world.witness.expects_agreement = expected;
    }

    /// The network and the phones work again, and signalling finishes what it began.
    fn heal(&mut self) {
        let world = &mut self.world;
        world.ladder.heading(format_args!("the network heals, and talkers talk on"));
        world.network.weather = Weather::FAIR;
        world.network.cables.iter_mut().for_each(|cable| cable.cut_until = Time::ZERO);
        (0..world.phones.len()).for_each(|phone| world.set_flaw(phone, None));
        world.set_mood(Mood::Still);
        for server in 0..world.servers.len() {
            world.configure(server, Settings { initialising: false, ..world.servers[server].settings.floor });
            let is_in_cycle = world.path_up(server).skip(1).any(|other| other == server);
            if is_in_cycle || world.servers[server].merge.is_some() && world.above(server).is_none() {
                world.split(server);
            }
        }
        world.run_for(HEALING_MS);
        world.run_until(1000, |world| world.network.is_quiet());
        world.check_permissions();
        world.witness.has_seen_cycle = false;

        world.ladder.heading(format_args!("everyone lets go"));
        self.fall_silent();
        for cable in self.dead_links() {
            self.world.remove_leg(self.world.network.cable(cable).upper, cable);
        }
    }

    /// Links that the lower server has left, and the upper one still has.
    fn dead_links(&self) -> Vec<CableId> {
        let servers = &self.world.servers;
        let links = servers.iter().flat_map(|server| server.each_leg()).map(|(_, leg)| leg);
        let is_live =
            |cable| servers.iter().flat_map(|server| &server.merge).any(|it| it.cable == Some(cable));
        let links = links.filter(|leg| leg.settings.member.role == Role::Link);
        links.map(|leg| leg.cable).filter(|&cable| !is_live(cable)).collect()
    }

    fn fall_silent(&mut self) {
        let world = &mut self.world;
        world.set_mood(Mood::Finishing);
        world.run_for(1000);
        // A request whose client has forgotten it is granted in its turn, and then ended by T1.
        world.run_until(120_000, |world| world.network.is_quiet() && world.unrest().is_none());
        assert_eq!(world.unrest(), None, "the floor does not come to rest");
        world.set_mood(Mood::Still);
    }

    /// Phones take turns to say a word, which everyone in their tree must hear once.
    fn roll_call(&mut self) {
        let world = &mut self.world;
        world.ladder.heading(format_args!("a roll call"));
        let present: Vec<_> = (0..world.phones.len()).filter(|&it| world.seat_of(it).is_some()).collect();
        for &phone in &present {
            let resumed = world.operate(phone, |client, _, out| client.set_media_flow(true, out));
            resumed.expect("everyone has let go");
            world.phones[phone].visit.iter_mut().for_each(|visit| visit.is_muted = false);
        }
        // Long enough for T9.
        world.run_for(2000);
        let mut heard_roots = Vec::new();

        for &phone in &present {
            let root = world.seat_of(phone).map(|(server, _)| world.root_of(server));
            if !world.phones[phone].rights.floor_channel || heard_roots.contains(&root) && world.chance(70) {
                continue;
            }
            let heard_before: Vec<_> = present.iter().map(|&it| world.visit(it).packets_heard).collect();
            world.press(phone, Request::default());
            world.run_until(4000, |world| world.visit(phone).client.state() != State::PendingRequest);
            if world.check_roll_call_answer(phone) {
                heard_roots.push(root);
                world.run_for(PACKET_INTERVAL_MS - 1);
                let _ = world.operate(phone, Client::release);
                world.run_for(PACKET_INTERVAL_MS);
                world.check_roll_call_hearing(phone, &present, &heard_before);
            }
        }
        world.witness.is_anyone_behind =
            (0..world.servers.len()).any(|it| !heard_roots.contains(&Some(world.root_of(it))));
    }

    /// With nothing lost, every request is answered and everyone agrees whenever the network is quiet.
    fn fair_weather(&mut self) {
        if !self.world.servers[0].settings.floor.floor_control {
            return;
        }
        self.world.ladder.heading(format_args!("fair weather"));
        self.world.witness.expects_agreement = true;

        self.world.set_mood(Mood::Lively);
        for _ in 0..self.world.random.usize(2..8) {
            self.pause(2000);
            let (server, phone) = self.choose();
            match self.world.random.u8(..6) {
                0 => {
                    self.world.save(server);
                    self.world.restart(server);
                }
                1 | 2 if self.world.servers.len() > 1 => self.change_links(server),
                _ => self.signal(server, phone),
            }
        }
        self.world.witness.expects_agreement = false;
    }

    /// Each call ends in mid-burst, in one of the three ways that it can.
    fn end(&mut self) {
        let world = &mut self.world;
        world.ladder.heading(format_args!("the end"));
        for server in 0..world.servers.len() {
            let is_group = !matches!(world.servers[server].settings.floor.call_type, CallType::Private);
            match world.random.u8(..3) {
                0 => world.act(server, Call::release),
                1 if is_group => world.act(server, Call::regroup),
                _ => {}
            }
            world.run_for(200);
            let cables: Vec<_> = world.servers[server].each_leg().map(|(_, leg)| leg.cable).collect();
            for cable in cables {
                if let Node::Phone(phone) = world.peer(server, cable) {
                    world.disconnect_phone(phone);
                }
                world.remove_leg(server, cable);
            }
            world.check_nothing_remains(server);
        }
    }
}
