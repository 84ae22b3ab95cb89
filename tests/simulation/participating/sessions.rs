//! The real sessions, and what a SIP server does with them.

use floorgate::call::session::{CALL, CLIENT, Session, SessionCall};
use floorgate::call::{Channel, LegSettings, News, Opening, Route, Source};
use floorgate::floor::client::Answer;
use floorgate::floor::pre_established::{Outcome, State};
use floorgate::floor::{MemberId, Time};
use floorgate::wire::app::{Name, packets};
use floorgate::wire::session::{Identity, Kind, Message, ReasonCode, SessionType};

use super::world::{Outbox, Visit, World, group_uri, written};
use crate::network::{CableId, Datagram};

fn wire(session: &mut Session, side: MemberId, cable: CableId, now: Time, out: &mut Outbox) {
    let mut wiring = session.wiring(side, now).expect("the session has that leg");
    for channel in [Channel::Audio, Channel::Floor] {
        wiring.set_path(channel, Some((Route(cable.0 as u32), Opening::Fixed)));
    }
    session.update(side, &LegSettings { receives_audio: true, ..LegSettings::default() }, out);
}

impl World {
    /// Lets a session do one thing, checks what came of it, and acts on its news.
    pub fn act_in_session(&mut self, phone: usize, deed: impl FnOnce(&mut Session, Time, &mut Outbox)) {
        let (node, mut out) = (self.relay_node(phone), Outbox::default());
        deed(&mut self.relays[phone].session, self.now, &mut out);
        let is_in_use = self.relays[phone].session.state() == State::InUse;
        for (channel, bytes, route) in out.datagrams {
            let cable = CableId(route.0 as usize);
            if channel == Channel::Floor && packets(&bytes).flatten().any(|packet| packet.name != Name::Floor)
            {
                assert_eq!(cable, self.phones[phone].access, "{node} passed session control to a call");
            } else {
                assert!(is_in_use, "{node} relayed something outside a call");
            }
            self.send(node, cable, channel, bytes);
        }
        for news in out.news {
            let News::Session { outcome, is_over, .. } = news else { panic!("{node} told of {news:?}") };
            match outcome {
                Some(Outcome::Unanswered) => self.tally.count("Connects given up on"),
                Some(Outcome::Answered(code)) if code != ReasonCode::ACCEPTED => {
                    self.tally.count("Connects refused")
                }
                _ if !is_over => continue,
                _ => {}
            }
            self.leave_group(phone);
            if is_over {
                self.free_session(phone);
            }
        }
    }

    pub fn open_session(&mut self, phone: usize) {
        let access = self.phones[phone].access;
        self.act_in_session(phone, |session, now, out| wire(session, CLIENT, access, now, out));
    }

    pub fn deliver_to_session(&mut self, phone: usize, datagram: &Datagram) {
        // Each call's leg has ports of its own.
        let trunk = self.relays[phone].visit.as_ref().and_then(|visit| visit.trunk);
        if !datagram.upwards && trunk != Some(datagram.cable) {
            return;
        }
        self.act_in_session(phone, |session, now, out| {
            let from =
                Source { member: if datagram.upwards { CLIENT } else { CALL }, port: 5000, arrived: now };
            if datagram.channel() == Channel::Audio {
                session.receive_audio(from, &datagram.bytes, now, out);
            } else if let Some(clear) = session.admit_floor(from, &mut datagram.bytes.to_vec(), now, out) {
                session.handle_floor(from, clear, now, out);
            }
        });
    }

    fn lend(&mut self, phone: usize, group: usize) {
        self.visits += 1;
        let number = self.visits;
        let identity = format!("sip:call-{group}-{}", if self.reuses_identities { 0 } else { number });
        let (mut connect, uri) = (Message::new(Kind::Connect), group_uri(group));
        (connect.ack_required, connect.group) = (true, Some(uri.as_bytes()));
        connect.identity = Some(Identity { session_type: SessionType::CHAT, uri: identity.as_bytes() });
        let call = SessionCall::new(number as u16, (*written(|buffer| connect.emit(buffer))).into(), None);
        self.ladder.note(self.now, self.relay_node(phone), format_args!("is lent to {identity}"));
        self.relays[phone].visit = Some(Visit { group, identity, trunk: None });
        self.act_in_session(phone, |session, now, _| session.lend(&mut Some(Box::new(call)), now));
    }

    /// The three steps that put a free session in a call.
    pub fn connect(&mut self, phone: usize, group: usize) {
        self.lend(phone, group);
        let trunk = self.join_group(phone, group);
        self.act_in_session(phone, |session, now, out| {
            wire(session, CALL, trunk, now, out);
            session.connect(now, out);
        });
    }

    /// The user starts a call by REFER.
    pub fn call_out(&mut self, phone: usize, group: usize) {
        self.act_in_phone(phone, |phone, now, sink| {
            phone.session.leave_call(now);
            phone.call = None;
            phone.session.start_call(Answer::NoRequest, now, sink);
        });
        if self.chance(25) {
            self.tally.count("outgoing calls refused");
            self.lend(phone, group);
            self.release(phone);
        } else {
            self.connect(phone, group);
        }
    }

    /// The controlling function ends the phone's stay.
    pub fn release(&mut self, phone: usize) {
        self.leave_group(phone);
        self.act_in_session(phone, |session, now, out| session.release(None, now, out));
    }

    /// The user leaves by REFER.
    pub fn leave(&mut self, phone: usize) {
        self.tally.count("calls left by SIP");
        self.phones[phone].session.leave_call(self.now);
        self.phones[phone].call = None;
        self.leave_group(phone);
        self.free_session(phone);
    }

    fn free_session(&mut self, phone: usize) {
        self.ladder.note(self.now, self.relay_node(phone), format_args!("is free"));
        self.relays[phone].session.free();
        self.relays[phone].visit = None;
    }
}
