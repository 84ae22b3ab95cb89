//! A real [`Client`], with a microphone, a loudspeaker and perhaps a flaw.

use fastrand::Rng;
use floorgate::floor::client::*;
use floorgate::floor::{MemberSettings, Time};
use floorgate::wire::floor::{Indicator, Kind, Message};
use floorgate::wire::rtp;

use crate::microphone::Microphone;
use crate::network::{CableId, Datagram, Node, Weather};
use crate::user::Flaw;
use crate::world::World;

/// From a phone over three links to the root, and back.
pub const FAIR_ROUND_TRIP_MS: u32 = 8 * Weather::FAIR.delay_ms;

pub struct Phone {
    pub rights: MemberSettings,
    pub flaw: Option<Flaw>,
    pub microphone: Microphone,
    /// When signalling last changed `rights`.
    pub updated_at: Time,
    pub visit: Option<Visit>,
}

/// A phone's time in one call.
pub struct Visit {
    pub cable: CableId,
    pub client: Client,
    pub next_whim: Time,
    pub next_packet: Time,
    pub packets_heard: usize,
    /// It has asked the server to stop its media.
    pub is_muted: bool,
    /// It has talked since its last Floor Idle or Taken. A talker is not always told of the others, since a
    /// plain Floor Taken would end its permission.
    pub is_behind: bool,
    /// A call above its own has changed in mid-burst, in a way that its own is not told of.
    pub awaits_idle: bool,
    /// It pressed again while answers to its last request could still be on their way.
    pub is_hasty: bool,
    /// An emergency was raised for it while its last request or burst was about to end.
    pub has_crossed_upgrade: bool,
    gave_up_at: Time,
    /// A grant from the queue waits for the user.
    pub is_offered_floor: bool,
    /// How its latest request ended, if not with a grant.
    pub refusal: Option<Refusal>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Denied(floorgate::wire::floor::DenyCause),
    Ended,
    TimedOut,
}

#[derive(Default)]
pub struct Handset {
    datagrams: Vec<Vec<u8>>,
    is_told: bool,
    has_released: bool,
    is_offered_floor: bool,
    refusal: Option<Refusal>,
}

impl Handset {
    pub fn send_raw(&mut self, datagram: Vec<u8>) {
        self.datagrams.push(datagram);
    }
}

impl Sink for Handset {
    fn send(&mut self, message: &Message) {
        self.has_released |= message.kind == Kind::Release;
        let mut buffer = [0; 512];
        let len = message.emit(&mut buffer).expect("a client's message fits");
        self.send_raw(buffer[..len].to_vec());
    }

    fn notify(&mut self, event: Event) {
        match event {
            Event::GrantedFromQueue { .. } => self.is_offered_floor = true,
            Event::Denied { cause, .. } => self.refusal = Some(Refusal::Denied(cause)),
            Event::Idle | Event::Taken(_) => self.is_told = true,
            Event::RequestEnded => self.refusal = Some(Refusal::Ended),
            Event::RequestTimedOut => self.refusal = Some(Refusal::TimedOut),
            _ => {}
        }
    }
}

impl Phone {
    pub fn new(rights: MemberSettings, random: &mut Rng) -> Self {
        Self { rights, flaw: None, microphone: Microphone::new(random), updated_at: Time::ZERO, visit: None }
    }
}

impl World {
    pub fn visit(&self, phone: usize) -> &Visit {
        self.phones[phone].visit.as_ref().expect("the phone is in a call")
    }

    pub fn connect_phone(&mut self, phone: usize, cable: CableId, ssrc: u32, answer: Answer) {
        let mut config = Config::new(ssrc);
        config.user = String::from_utf8_lossy(&self.phones[phone].rights.user).into_owned();
        // Shorter than any T1 here, as the defaults are.
        config.t132_ms = 1000;
        config.release_wants_ack = self.random.bool();
        config.drain_ms = if self.random.bool() { 0 } else { 400 };
        config.indicator = if self.random.bool() { Indicator::NORMAL } else { Indicator::EMPTY };
        let client = Setup::default().answered(config, answer, self.now, &mut Handset::default());
        self.phones[phone].visit = Some(Visit {
            cable,
            client,
            next_whim: self.now.plus_ms(self.random.u32(..2000)),
            next_packet: self.now,
            packets_heard: 0,
            is_muted: false,
            is_behind: false,
            is_hasty: false,
            has_crossed_upgrade: false,
            gave_up_at: Time::ZERO,
            awaits_idle: false,
            is_offered_floor: false,
            refusal: None,
        });
        self.operate(phone, |_, _, _| ());
    }

    pub fn disconnect_phone(&mut self, phone: usize) -> Option<CableId> {
        let mut visit = self.phones[phone].visit.take()?;
        visit.client.end_call();
        assert_eq!(visit.client.next_timeout(), Time::NEVER, "a client's timer outlives its call");
        self.set_alarm(Node::Phone(phone), Time::NEVER);
        Some(visit.cable)
    }

    /// Lets a client do one thing, and sends what it had to say.
    pub fn operate<T>(&mut self, phone: usize, deed: impl FnOnce(&mut Client, Time, &mut Handset) -> T) -> T {
        let (node, now, mut out) = (Node::Phone(phone), self.now, Handset::default());
        let Phone { visit, flaw, microphone, .. } = &mut self.phones[phone];
        let visit = visit.as_mut().expect("the phone is in a call");
        let before = visit.client.state();
        let outcome = deed(&mut visit.client, now, &mut out);

        let (state, cable) = (visit.client.state(), visit.cable);
        visit.is_offered_floor = state == State::Queued && (visit.is_offered_floor || out.is_offered_floor);
        visit.refusal = if state == State::PendingRequest { None } else { out.refusal.or(visit.refusal) };
        visit.is_behind =
            visit.client.may_send() || visit.is_offered_floor || visit.is_behind && !out.is_told;
        visit.awaits_idle &= !visit.client.floor_is_idle();
        let was_ended_by_taken =
            before == State::PendingRequest && state == State::HasNoPermission && out.is_told;
        if out.has_released || was_ended_by_taken {
            visit.gave_up_at = now;
        }
        if state == State::PendingRequest && state != before {
            visit.has_crossed_upgrade = false;
            visit.is_hasty = now < visit.gave_up_at.plus_ms(FAIR_ROUND_TRIP_MS);
        }
        if state == State::HasPermission && state != before {
            microphone.start_burst();
        }
        if out.is_offered_floor {
            visit.next_whim = now.plus_ms(self.random.u32(..300));
        }
        let talks = Flaw::talks(*flaw, visit.client.may_send());
        let next_packet = if talks { visit.next_packet } else { Time::NEVER };
        let alarm = visit.client.next_timeout().min(visit.next_whim).min(next_packet);
        self.set_alarm(node, alarm);
        if state != before {
            self.ladder.note(now, node, format_args!("is in {state:?}"));
        }
        if out.refusal == Some(Refusal::TimedOut) {
            self.check_timeout(phone);
        }
        for bytes in out.datagrams {
            self.send(&Datagram::from_phone(cable, bytes, None, now));
        }
        outcome
    }

    pub fn wake_phone(&mut self, phone: usize) {
        if self.visit(phone).next_whim <= self.now {
            self.follow_whim(phone);
        }
        let visit = self.visit(phone);
        if visit.next_packet <= self.now && Flaw::talks(self.phones[phone].flaw, visit.client.may_send()) {
            self.speak(phone);
        }
        self.operate(phone, Client::handle_timeout);
    }

    pub fn deliver_to_phone(&mut self, phone: usize, datagram: &Datagram) {
        let Phone { visit: Some(visit), flaw, .. } = &mut self.phones[phone] else { return };
        if visit.cable != datagram.cable {
            return;
        }
        let bytes = &*datagram.bytes;
        if let Some(voice) = datagram.voice {
            visit.packets_heard += 1;
            let ssrc = rtp::Packet::parse(bytes).expect("voice arrives whole").header().ssrc;
            self.operate(phone, |client, now, _| client.handle_rtp(ssrc, now));
            return self.check_hearing(datagram.cable, voice);
        }
        let is_ignored = match flaw {
            Some(Flaw::Deaf) => true,
            Some(Flaw::IgnoresRevoke) => Message::parse(bytes).is_ok_and(|it| it.kind == Kind::Revoke),
            _ => false,
        };
        if !is_ignored {
            self.operate(phone, |client, now, out| client.handle_datagram(bytes, now, out));
        }
    }
}
