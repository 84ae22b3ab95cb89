//! The groups' real calls, and the bearer whose subchannels they borrow.

use std::net::SocketAddr;

use floorgate::call::*;
use floorgate::floor::conversation::State;
use floorgate::floor::{Joining, MemberId, MemberSettings, Time};
use floorgate::wire::bearer::{self, Tmgi};
use floorgate::wire::floor::{self, Kind};
use floorgate::wire::mb2u;

use super::world::{Outbox, World, group_uri, user_uri};
use crate::network::{CableId, Datagram, Node};

/// Every stream of every subchannel goes by MB2-U to one place.
const BM_SC: Route = Route(u32::MAX);

pub fn address(subchannel: u8) -> SocketAddr {
    ([239, 10, 0, subchannel], 40_000).into()
}

/// The general purpose subchannel.
pub const CONTROL: u8 = 0;

impl World {
    /// Lets a call do one thing, checks what came of it, and acts on its news. Returns where voice went.
    pub fn act_in_call<T>(
        &mut self,
        group: usize,
        deed: impl FnOnce(&mut Call, Time, &mut Outbox) -> T,
    ) -> Vec<Route> {
        let mut out = Outbox::default();
        deed(&mut self.groups[group].call, self.now, &mut out);
        let mut voice_routes = Vec::new();
        for (channel, bytes, route) in out.datagrams {
            voice_routes.extend((channel == Channel::Audio).then_some(route));
            if route != BM_SC {
                self.send(Node::Server(group), CableId(route.0 as usize), channel, bytes);
                continue;
            }
            self.check_broadcast(group, channel, &bytes);
            // Each phone loses, or gets twice, packets of its own.
            for phone in 0..self.phones.len() {
                self.send(
                    self.relay_node(self.phones.len()),
                    self.phones[phone].radio,
                    channel,
                    bytes.clone(),
                );
            }
        }
        for news in out.news {
            let News::Conversation { state, .. } = news else { panic!("a call told of {news:?}") };
            if state == State::Unmapping {
                self.groups[group].is_unmapping = true;
                self.tally.count("subchannels given back after Unmaps");
            }
            self.groups[group].listeners.fill(false);
            if state == State::StartStop {
                self.take_subchannel_back(group);
            }
        }
        if out.has_granted && self.groups[group].subchannel.is_none() {
            self.lend_subchannel(group);
        }
        voice_routes
    }

    /// A call sends only on the subchannel that it holds, and only what is for everyone.
    fn check_broadcast(&self, group: usize, channel: Channel, packet: &[u8]) {
        let inner = mb2u::unwrap(packet).expect("a bearer takes whole IP packets");
        let held = self.groups[group].subchannel.expect("a call sent on a subchannel that it has given back");
        let is_map = bearer::Message::parse(inner.payload).is_ok_and(|it| it.kind == bearer::Kind::Map);
        assert_eq!(inner.destination, address(if is_map { CONTROL } else { held }));
        if let (Channel::Floor, Ok(message)) = (channel, floor::Message::parse(inner.payload)) {
            let is_for_all = matches!(message.kind, Kind::Idle | Kind::Taken | Kind::ReleaseMultiTalker);
            assert!(is_for_all && !message.ack_required, "{message} went on a bearer");
        }
    }

    fn member_on(&self, cable: CableId) -> Option<usize> {
        self.relays
            .iter()
            .position(|relay| relay.visit.as_ref().is_some_and(|visit| visit.trunk == Some(cable)))
    }

    pub fn deliver_to_call(&mut self, group: usize, datagram: &Datagram) {
        let Some(sender) = self.member_on(datagram.cable) else { return };
        let voice_routes = self.act_in_call(group, |call, now, out| {
            let from = Source { member: MemberId(sender as u16), port: 5000, arrived: now };
            if datagram.channel() == Channel::Audio {
                call.receive_audio(from, &datagram.bytes, now, out);
            } else if let Some(clear) = call.admit_floor(from, &mut datagram.bytes.to_vec(), now, out) {
                call.handle_floor(from, clear, now, out);
            }
        });
        // Voice that passes the gate leaves once for each other member, by the way that it last reported.
        for (phone, relay) in self.relays.iter().enumerate().filter(|_| !voice_routes.is_empty()) {
            let visit = relay.visit.as_ref().filter(|visit| visit.group == group && phone != sender);
            let Some(trunk) = visit.and_then(|visit| visit.trunk) else { continue };
            let copies = |route| voice_routes.iter().filter(|&&sent| sent == route).count();
            let by_bearer = if self.groups[group].listeners[phone] { copies(BM_SC) } else { 0 };
            let ways = copies(Route(trunk.0 as u32)) + by_bearer;
            assert_eq!(ways, 1, "{} was sent a packet {ways} times", Node::Phone(phone));
        }
    }

    pub fn join_group(&mut self, phone: usize, group: usize) -> CableId {
        let trunk = self.network.lay_cable(self.relay_node(phone), group, None);
        self.relays[phone].visit.as_mut().expect("its session is lent").trunk = Some(trunk);
        let (id, user) = (MemberId(phone as u16), user_uri(phone).into());
        let audio_ssrc = Some(self.phones[phone].session.config_mut().ssrc);
        let (privacy, queueing, floor_channel, sends_audio) = (self.chance(15), self.chance(50), true, true);
        let member = MemberSettings {
            user,
            audio_ssrc,
            privacy,
            queueing,
            floor_channel,
            sends_audio,
            ..Default::default()
        };
        let mut settings = LegSettings { member, receives_audio: true, ..LegSettings::default() };
        self.act_in_call(group, |call, now, out| {
            assert!(call.prepare_leg(id));
            for channel in [Channel::Audio, Channel::Floor] {
                call.set_path(id, channel, Some((Route(trunk.0 as u32), Opening::Fixed)));
            }
            call.join(id, &mut settings, Joining::Plain, now, out);
        });
        trunk
    }

    pub fn leave_group(&mut self, phone: usize) {
        let Some(visit) = self.relays[phone].visit.as_mut().filter(|visit| visit.trunk.is_some()) else {
            return;
        };
        let (group, id) = (visit.group, MemberId(phone as u16));
        (visit.trunk, self.groups[group].listeners[phone]) = (None, false);
        self.act_in_call(group, |call, now, out| call.remove_member(id, &mut LegMemory::default(), now, out));
    }

    /// A phone's report by SIP, which a call with no active conversation ignores.
    pub fn report_listening(&mut self, phone: usize, listens: bool) {
        let Some(visit) = self.relays[phone].visit.as_ref().filter(|visit| visit.trunk.is_some()) else {
            return;
        };
        self.ladder.note(self.now, Node::Phone(phone), format_args!("reports listening={listens}"));
        let group = &mut self.groups[visit.group];
        group.call.listen(MemberId(phone as u16), listens.then(|| Listening::new(0, true)));
        group.listeners[phone] = listens && group.subchannel.is_some() && !group.is_unmapping;
    }

    fn lend_subchannel(&mut self, group: usize) {
        let Some((number, last_user)) = self.bearer.free.pop_front() else {
            return self.tally.count("bursts with no subchannel free");
        };
        if last_user.is_some_and(|last| last != group) {
            self.tally.count("subchannels that served another group before");
        }
        let mapping = Mapping {
            group: group_uri(group).as_bytes().into(),
            tmgi: Tmgi::new(&[0, 0, 1]).unwrap(),
            subchannel: bearer::Subchannel::new(address(number), None),
            control: address(CONTROL),
            inner_source: Some([192, 0, 2, 1].into()),
            format: AudioFormat::default(),
        };
        let mut subchannel = Subchannel::new(0, 0, mapping, self.bearer.timers, false);
        subchannel.routes = [Some(BM_SC); 3];
        (self.groups[group].subchannel, self.groups[group].is_unmapping) = (Some(number), false);
        self.groups[group].call.map(&mut Some(Box::new(subchannel)), &mut Some(Box::default()), self.now);
    }

    /// Signalling takes a call off the bearer.
    pub fn leave_bearer(&mut self, group: usize) {
        if self.groups[group].subchannel.is_some() {
            self.tally.count("subchannels left in mid-call");
            self.act_in_call(group, |call, _, out| call.unmap(0, true, out));
            self.groups[group].listeners.fill(false);
            self.take_subchannel_back(group);
        }
    }

    fn take_subchannel_back(&mut self, group: usize) {
        let number = self.groups[group].subchannel.take().expect("it has one");
        self.bearer.free.push_back((number, Some(group)));
        self.act_in_call(group, |call, _, out| call.unmap(0, false, out));
    }
}
