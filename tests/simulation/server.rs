//! A real [`Call`], with what a worker and the management thread would keep beside it.

use std::rc::Rc;

use floorgate::call::*;
use floorgate::floor::{Event, MemberId, Role, Settings, Time, UpstreamSettings};

use crate::foreign::{self, LinkKind};
use crate::invariants::Record;
use crate::network::{CableId, Datagram, Node, Voice};
use crate::world::World;

pub struct Server {
    pub call: Call,
    pub settings: CallSettings,
    pub capacity: Capacity,
    /// By [`MemberId::index`].
    pub legs: Vec<Option<Leg>>,
    /// Present from a merge's first step until the split.
    pub merge: Option<Merge>,
    /// The latest save, in its stored form, and the record as it then was.
    pub stored: Option<(Vec<u8>, Record)>,
    pub record: Record,
}

#[derive(Clone)]
pub struct Leg {
    pub cable: CableId,
    pub settings: LegSettings,
    pub is_released: bool,
}

#[derive(Default)]
pub struct Merge {
    pub settings: UpstreamSettings,
    /// The link, once the server above has answered the offer.
    pub cable: Option<CableId>,
    /// Floor messages that have overtaken that answer.
    pub early: Vec<Datagram>,
}

/// What a call put out in one step.
#[derive(Default)]
pub struct Outbox {
    pub datagrams: Vec<(Channel, Rc<[u8]>, Recipient)>,
    pub events: Vec<Event>,
    pub drops: Vec<DropReason>,
}

impl Output for Outbox {
    fn send(&mut self, channel: Channel, datagram: &[u8], to: impl Iterator<Item = Recipient>) {
        let bytes = Rc::<[u8]>::from(datagram);
        self.datagrams.extend(to.map(|recipient| (channel, bytes.clone(), recipient)));
    }

    fn latch(&mut self, _: Route, _: u16) {}

    fn event(&mut self, event: Event) {
        self.events.push(event);
    }

    fn count_drops(&mut self, reason: DropReason, _: usize) {
        self.drops.push(reason);
    }
}

impl Server {
    pub fn new(floor: Settings, seed: u64) -> Self {
        let settings = CallSettings { floor, reclaim_after_s: 0, record: false };
        let (capacity, legs, merge, stored, record) = Default::default();
        Self { call: Call::new(settings, seed), settings, capacity, legs, merge, stored, record }
    }

    pub fn leg(&self, member: MemberId) -> &Leg {
        self.legs[member.index()].as_ref().expect("the call names a member that it does not have")
    }

    pub fn each_leg(&self) -> impl Iterator<Item = (MemberId, &Leg)> {
        (0..).map(MemberId).zip(&self.legs).filter_map(|(member, leg)| Some((member, leg.as_ref()?)))
    }

    pub fn member_on(&self, cable: CableId) -> Option<MemberId> {
        let place = self.legs.iter().position(|leg| matches!(leg, Some(leg) if leg.cable.0 == cable.0))?;
        Some(MemberId(place as u16))
    }

    /// Gives the call the memory that its settings and legs need, and no more.
    pub fn grow_tables(&mut self) {
        let is_linked = self.each_leg().any(|(_, leg)| leg.settings.member.role == Role::Link);
        if let Some(mut tables) = self.capacity.reserve(&self.settings, self.legs.len(), is_linked) {
            self.call.grow(&mut tables);
        }
    }
}

impl World {
    /// Lets a call do one thing, checks what came of it, and sends what it had to say.
    pub fn act<T>(&mut self, server: usize, deed: impl FnOnce(&mut Call, Time, &mut Outbox) -> T) -> T {
        self.act_on(server, None, deed)
    }

    fn act_on<T>(
        &mut self,
        server: usize,
        cause: Option<&Datagram>,
        deed: impl FnOnce(&mut Call, Time, &mut Outbox) -> T,
    ) -> T {
        let (node, mut out) = (Node::Server(server), Outbox::default());
        let outcome = deed(&mut self.servers[server].call, self.now, &mut out);
        self.actions += 1;
        let voice = cause.and_then(|cause| self.voice_after(server, cause));
        let mut sent = Vec::with_capacity(out.datagrams.len());
        for (channel, bytes, to) in out.datagrams.drain(..) {
            let cable = CableId(to.route.0 as usize);
            let upwards = self.network.cable(cable).lower == node;
            let voice = voice.filter(|_| channel != Channel::Floor).map(|voice| Voice {
                crossed_plain_link: voice.crossed_plain_link || self.network.is_plain_link(cable),
                ..voice
            });
            let datagram =
                Datagram { cable, upwards, bytes, voice, sent: self.now, step: self.actions, talkers: None };
            let is_foreign = upwards && self.network.cable(cable).link == Some(LinkKind::OneSsrc);
            sent.push(if is_foreign { foreign::under_one_ssrc(datagram) } else { datagram });
        }
        self.note_known_talkers(server, cause.filter(|_| out.drops.is_empty()), &mut sent);
        sent.iter().for_each(|datagram| self.send(datagram));
        for reason in &out.drops {
            self.ladder.note(self.now, node, format_args!("drops it: {}", reason.name()));
        }
        self.check_server_step(server, cause, &sent, &out);
        self.set_alarm(node, self.servers[server].call.deadline());
        if out.events.iter().any(|event| matches!(event, Event::Granted { .. } | Event::Revoked { .. })) {
            self.quicken_voice();
        }
        outcome
    }

    pub fn wake_server(&mut self, server: usize) {
        self.act(server, Call::handle_timers);
        assert!(self.servers[server].call.deadline() > self.now, "a timer is still due after its expiry");
    }

    pub fn deliver_to_server(&mut self, server: usize, datagram: Datagram) {
        let Some(member) = self.servers[server].member_on(datagram.cable) else {
            if let Some(merge) = &mut self.servers[server].merge
                && merge.cable == Some(datagram.cable)
                && datagram.channel() == Channel::Floor
            {
                merge.early.push(datagram);
            }
            return;
        };
        self.ladder.arrived(self.now, self.network.ends(&datagram), &datagram);
        self.act_on(server, Some(&datagram), |call, now, out| {
            let from = Source { member, port: 5000, arrived: now };
            if datagram.channel() == Channel::Audio {
                call.receive_audio(from, &datagram.bytes, now, out);
            } else if let Some(clear) = call.admit_floor(from, &mut datagram.bytes.to_vec(), now, out) {
                call.handle_floor(from, clear, now, out);
            }
        });
    }
}
