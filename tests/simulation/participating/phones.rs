//! The library's client in a session and on a bearer, and what its user does.

use std::rc::Rc;

use floorgate::call::Channel;
use floorgate::floor::Time;
use floorgate::floor::client::{Event, Multicast, Path, Request, SessionSink, Sink};
use floorgate::wire::session::{self, Kind, ReasonCode};
use floorgate::wire::{floor, mb2u, rtp};

use super::groups::{CONTROL, address};
use super::world::{Phone, PhoneCall, World, group_uri, user_uri, written};
use crate::network::{Datagram, Node};

const PACKET_INTERVAL_MS: u32 = 100;

/// What a phone put out in one step.
#[derive(Default)]
pub struct PhoneSink {
    user: String,
    is_busy: bool,
    datagrams: Vec<Rc<[u8]>>,
    /// The identity and the group of the call that it has entered, or `Some(None)` if it has left one.
    call: Option<Option<(String, usize)>>,
    is_unmapped: bool,
}

fn identity_in(message: &session::Message) -> String {
    String::from_utf8(message.identity.unwrap().uri.into()).unwrap()
}

impl Sink for PhoneSink {
    fn send(&mut self, message: &floor::Message) {
        self.datagrams.push(written(|buffer| message.emit(buffer)));
    }

    fn notify(&mut self, event: Event) {
        match event {
            Event::Connected(connect) => {
                let group = (0..).find(|&group| connect.group == Some(group_uri(group).as_bytes()));
                self.call = Some(Some((identity_in(connect), group.unwrap())));
            }
            Event::Disconnected { .. } => self.call = Some(None),
            Event::Unmapped => self.is_unmapped = true,
            Event::Taken(taken) if taken.ssrcs.is_none() => {
                assert!(
                    taken.granted_party != Some(self.user.as_bytes()),
                    "{} was told that it talks",
                    self.user
                );
            }
            _ => {}
        }
    }
}

impl SessionSink for PhoneSink {
    fn acknowledge(&mut self, message: &session::Message) {
        self.datagrams.push(written(|buffer| message.emit(buffer)));
    }

    fn answer(&mut self, _: &session::Message) -> ReasonCode {
        if self.is_busy { ReasonCode::BUSY } else { ReasonCode::ACCEPTED }
    }
}

impl World {
    /// Lets a phone do one thing, and sends what it had to say. Returns whether it said anything.
    pub fn act_in_phone(
        &mut self,
        index: usize,
        deed: impl FnOnce(&mut Phone, Time, &mut PhoneSink),
    ) -> bool {
        let (node, phone) = (Node::Phone(index), &mut self.phones[index]);
        let mut sink = PhoneSink { user: user_uri(index), is_busy: phone.is_busy, ..PhoneSink::default() };
        deed(phone, self.now, &mut sink);
        if let Some(call) = sink.call {
            self.ladder.note(self.now, node, format_args!("is in {call:?}"));
            phone.call = call.map(|(identity, group)| {
                let has_ended = !self.reuses_identities && phone.disconnected.contains(&identity);
                assert!(!has_ended, "{node} entered {identity} after its Disconnect");
                PhoneCall { identity, group, multicast: Multicast::new(group_uri(group)), since: self.now }
            });
        }
        let (access, has_spoken) = (phone.access, !sink.datagrams.is_empty());
        sink.datagrams.into_iter().for_each(|bytes| self.send(node, access, Channel::Floor, bytes));
        if sink.is_unmapped {
            self.report_listening(index, false);
        }
        has_spoken
    }

    pub fn deliver_to_phone(&mut self, index: usize, datagram: &Datagram) {
        if datagram.cable == self.phones[index].radio {
            self.hear_bearer(index, datagram);
        } else if datagram.channel() == Channel::Audio {
            self.hear_voice(index, Path::Unicast, &datagram.bytes, datagram.sent);
        } else {
            let is_answered = self.act_in_phone(index, |phone, now, sink| {
                phone.session.handle_datagram(&datagram.bytes, now, sink);
            });
            let Ok(message) = session::Message::parse(&datagram.bytes) else { return };
            let (phone, identity) = (&mut self.phones[index], identity_in(&message));
            if message.kind == Kind::Disconnect && is_answered {
                let stays = phone.call.as_ref().is_some_and(|call| call.identity == identity);
                assert!(!stays, "{} stayed in {identity} after its Disconnect", Node::Phone(index));
                phone.disconnected.insert(identity);
            } else if message.kind == Kind::Connect && !is_answered {
                self.tally.count("late Connects dropped");
            }
        }
    }

    /// A phone has joined the general purpose subchannel, and the one that its group is mapped to.
    fn hear_bearer(&mut self, index: usize, datagram: &Datagram) {
        let inner = mb2u::unwrap(&datagram.bytes).unwrap();
        let Some(call) = &self.phones[index].call else { return };
        let joined = call.multicast.mapping().map(|(_, subchannel)| subchannel.media_address());
        if ![Some(address(CONTROL)), joined].contains(&Some(inner.destination)) {
            return;
        }
        if datagram.channel() == Channel::Audio {
            return self.hear_voice(index, Path::Bearer, inner.payload, datagram.sent);
        }
        self.act_in_phone(index, |Phone { session, call, .. }, now, sink| {
            let (call, client) = call.as_mut().zip(session.client_mut()).expect("it is in a call");
            call.multicast.handle_datagram(inner.payload, client, now, sink);
        });
    }

    fn hear_voice(&mut self, index: usize, path: Path, packet: &[u8], sent: Time) {
        let (node, packet) = (Node::Phone(index), rtp::Packet::parse(packet).unwrap());
        let (header, [talker, group]) = (packet.header(), [0, 1].map(|at| usize::from(packet.payload()[at])));
        let Phone { session, call: Some(call), played, .. } = &mut self.phones[index] else { return };
        let client = session.client_mut().expect("it is in a call");
        if !call.multicast.handle_rtp(&header, path, client, self.now) {
            return self.tally.count(if talker == index {
                "own packets dropped"
            } else {
                "second copies dropped"
            });
        }
        self.tally.count(if path == Path::Bearer {
            "packets played from a bearer"
        } else {
            "packets played from unicast"
        });
        assert!(talker != index, "{node} played its own voice");
        // A copy that comes after the phone has begun another call finds no memory of the first.
        let is_new = played.insert((talker, header.sequence));
        assert!(
            is_new || sent < call.since.plus_ms(crate::network::LONGEST_DELAY_MS),
            "{node} played a packet twice"
        );
        assert!(!self.is_fair || group == call.group, "{node} played voice of another call");
    }

    pub fn wake_phone(&mut self, index: usize) {
        self.act_in_phone(index, |phone, now, sink| {
            if let Some(client) = phone.session.client_mut() {
                client.handle_timeout(now, sink);
                _ = client.accept();
            }
        });
        if self.phones[index].next_packet <= self.now {
            self.speak(index);
        }
        if self.phones[index].next_whim <= self.now {
            self.phones[index].next_whim = self.now.plus_ms(self.random.u32(50..900));
            self.follow_whim(index);
        }
    }

    /// Its voice names the talker, and the group that it means to talk to.
    fn speak(&mut self, index: usize) {
        let phone = &mut self.phones[index];
        phone.next_packet = self.now.plus_ms(PACKET_INTERVAL_MS);
        let talker = phone.session.client().filter(|client| client.may_send());
        let Some((client, call)) = talker.zip(phone.call.as_ref()) else { return };
        phone.sequence += 1;
        let (sequence, timestamp) = (phone.sequence, 320 * u32::from(phone.sequence));
        let header = rtp::Header { sequence, timestamp, ssrc: client.audio_ssrc(), ..rtp::Header::default() };
        let (access, bytes) = (phone.access, [&header.emit()[..], &[index as u8, call.group as u8]].concat());
        self.send(Node::Phone(index), access, Channel::Audio, bytes.into());
    }

    pub fn set_button(&mut self, index: usize, is_down: bool) {
        self.act_in_phone(index, |phone, now, sink| {
            let Some(client) = phone.session.client_mut() else { return };
            _ = if is_down {
                client.request(Request::default(), now, sink)
            } else {
                client.release(now, sink)
            };
        });
    }

    /// It reports "listening" only while it has a Map. Returns whether it reported anything.
    pub fn move_between_paths(&mut self, index: usize) -> bool {
        let is_mapped =
            self.phones[index].call.as_ref().is_some_and(|call| call.multicast.mapping().is_some());
        if is_mapped {
            let listens = self.chance(70);
            self.report_listening(index, listens);
        }
        is_mapped
    }

    fn follow_whim(&mut self, index: usize) {
        let group = self.random.usize(..self.groups.len());
        if self.relays[index].visit.is_none() {
            self.phones[index].is_busy = self.chance(15);
            return if self.chance(25) { self.call_out(index, group) } else { self.connect(index, group) };
        }
        match self.random.u8(..40) {
            0..3 => self.release(index),
            3 => self.leave(index),
            4 => self.leave_bearer(group),
            5..12 => self.set_button(index, true),
            12..24 => self.set_button(index, false),
            _ => _ = self.move_between_paths(index),
        }
    }
}
