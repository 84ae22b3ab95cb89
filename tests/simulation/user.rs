//! What the people do with their phones, and the ways in which a phone can misbehave.

use fastrand::Rng;
use floorgate::floor::client::{Client, Request, Sink, State};
use floorgate::floor::{MemberSettings, Time};
use floorgate::wire::floor::*;

use crate::network::Node;
use crate::phone::Handset;
use crate::world::World;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mood {
    /// Nobody touches a button, so a talker talks on.
    Still,
    Lively,
    /// Everyone lets go of the button.
    Finishing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    IgnoresRevoke,
    /// It takes no notice of any floor message.
    Deaf,
    /// It sends voice with or without permission.
    Babbles,
    /// It sends no voice, even with permission.
    Silent,
    /// It sends any message at any time, claims rights that it lacks, and sends rubbish.
    Lies,
}

impl Flaw {
    pub const ALL: [Self; 5] = [Self::IgnoresRevoke, Self::Deaf, Self::Babbles, Self::Silent, Self::Lies];

    pub fn talks(flaw: Option<Self>, may_send: bool) -> bool {
        match flaw {
            Some(Self::Babbles) => true,
            Some(Self::Silent) => false,
            _ => may_send,
        }
    }
}

impl World {
    pub fn set_mood(&mut self, mood: Mood) {
        self.mood = mood;
        for phone in 0..self.phones.len() {
            if let Some(visit) = &mut self.phones[phone].visit {
                visit.next_whim = self.now.plus_ms(self.random.u32(..1000));
                self.operate(phone, |_, _, _| ());
            }
        }
    }

    pub fn set_flaw(&mut self, phone: usize, flaw: Option<Flaw>) {
        if std::mem::replace(&mut self.phones[phone].flaw, flaw) != flaw {
            self.ladder.note(self.now, Node::Phone(phone), format_args!("has the flaw {flaw:?}"));
        }
        if self.phones[phone].visit.is_some() {
            self.operate(phone, |_, _, _| ());
        }
    }

    pub fn press(&mut self, phone: usize, request: Request) {
        let _ = self.operate(phone, |client, now, out| client.request(request, now, out));
    }

    pub fn let_go(&mut self, phone: usize) {
        let _ = self.operate(phone, Client::release);
    }

    pub fn implicit_request(&self, phone: usize) -> Request {
        let mut request = Request::default();
        request.indicator = Indicator::EMPTY.with(Indicator::EMERGENCY, self.phones[phone].rights.emergency);
        request
    }

    /// Signalling carries the request even if the client is in no state to make one.
    pub fn request_implicitly(&mut self, phone: usize) {
        let request = self.implicit_request(phone);
        let is_crossing = matches!(
            self.visit(phone).client.state(),
            State::PendingRequest | State::PendingRelease | State::PendingRevoke
        );
        let _ = self.operate(phone, |client, now, _| client.implicit_request(request, now));
        self.phones[phone].visit.iter_mut().for_each(|visit| visit.has_crossed_upgrade |= is_crossing);
    }

    /// The user presses the emergency button, whatever the phone is doing.
    pub fn raise_emergency(&mut self, phone: usize) {
        let rights = MemberSettings { emergency: true, ..self.phones[phone].rights.clone() };
        if rights.floor_channel && self.seat_of(phone).is_some() {
            self.tally.count(match self.visit(phone).client.state() {
                State::HasPermission => "emergencies while talking",
                State::Queued => "emergencies while queued",
                State::PendingRevoke => "emergencies while being revoked",
                _ => "emergencies in other states",
            });
            let implicit_request = self.chance(80);
            self.update(phone, rights, implicit_request);
        }
    }

    pub fn follow_whim(&mut self, phone: usize) {
        let Some(visit) = &mut self.phones[phone].visit else { return };
        visit.next_whim = match self.mood {
            Mood::Lively if self.random.u8(..4) == 0 => self.now.plus_ms(self.random.u32(1..200)),
            Mood::Lively => self.now.plus_ms(self.random.u32(200..4000)),
            Mood::Still | Mood::Finishing => Time::NEVER,
        };
        let (state, is_offered_floor) = (visit.client.state(), visit.is_offered_floor);
        let (roll, is_liar) = (self.random.u8(..100), self.phones[phone].flaw == Some(Flaw::Lies));
        match (self.mood, state) {
            _ if !self.phones[phone].rights.floor_channel => {}
            (Mood::Finishing, _) => self.let_go(phone),
            // The rest let T132 run out.
            (mood, _) if is_offered_floor && (roll < 90 || mood == Mood::Still) => {
                self.operate(phone, |client, _, _| client.accept()).expect("the floor was offered");
            }
            (Mood::Still, _) => {}
            _ if roll >= 97 => self.raise_emergency(phone),
            (_, State::PendingRevoke) if roll >= 70 => self.raise_emergency(phone),
            _ if is_liar && roll < 70 => {
                let mut random = self.random.fork();
                self.operate(phone, |_, _, out| lie(&mut random, out));
            }
            (_, State::HasNoPermission) if roll < 70 => {
                let request = self.choose_request(phone);
                self.press(phone, request);
            }
            (_, State::HasNoPermission) if roll < 85 => self.use_menu(phone),
            (_, State::Queued) if roll < 40 => _ = self.operate(phone, Client::request_queue_position),
            _ if roll < 60 => {
                // It talks to the last moment.
                if Flaw::talks(self.phones[phone].flaw, state == State::HasPermission) {
                    self.speak(phone);
                }
                self.let_go(phone);
            }
            _ => {}
        }
    }

    fn choose_request(&mut self, phone: usize) -> Request {
        let rights = &self.phones[phone].rights;
        let mut request = match self.random.u8(..4) {
            0 => Request::default(),
            1 => Request::with_priority(self.random.u8(..60)),
            _ => Request::pre_empting(self.random.u8(90..)),
        };
        request.indicator = Indicator::EMPTY
            .with(Indicator::EMERGENCY, rights.emergency || self.random.u8(..10) == 0)
            .with(Indicator::BROADCAST, self.random.u8(..8) == 0);
        request
    }

    /// The rarer things that a user can ask for. Only a dispatcher should get the first two.
    fn use_menu(&mut self, phone: usize) {
        let other = self.phones[self.random.usize(..self.phones.len())].rights.user.clone();
        let mut list = UriListBuf::default();
        list.push(&other).unwrap();
        let (choice, users) = (self.random.u8(..5), Some(list.as_list()).filter(|_| self.random.bool()));
        let is_muted = self.visit(phone).is_muted;
        self.operate(phone, |client, now, out| match choice {
            0 | 1 => client.request_revoke(&other, out),
            2 | 3 => client.cancel_queued_requests(users, now, out),
            _ => client.set_media_flow(is_muted, out),
        })
        .expect("a client without permission may do these");
        self.phones[phone].visit.iter_mut().for_each(|visit| visit.is_muted ^= choice == 4);
    }
}

/// Sends a message of any kind, with every field that could gain its sender something.
fn lie(random: &mut Rng, out: &mut Handset) {
    let kind = Kind::from_subtype(random.u8(..20)).unwrap_or(Kind::Request);
    let references = [random.u32(..4).to_be_bytes()];
    let mut message = Message::ack(Source::CONTROLLING, Kind::Taken);
    (message.kind, message.ack_required, message.ssrc) = (kind, random.bool(), random.u32(..));
    (message.priority, message.duration_s, message.sequence) = (Some(255), Some(30), Some(random.u16(..)));
    (message.indicator, message.audio_ssrc) = (Some(Indicator(random.u16(..))), Some(random.u32(..)));
    message.user_id = Some(b"sip:chief");
    message.revoke_user_id = Some(b"sip:a");
    (message.reject, message.purpose) = (Some(Reject::new(1)), Some(Purpose(random.u16(..3))));
    message.queue_info = Some(QueueInfo { position: 1, priority: 255 });
    message.media_flows = Some(random.bool());
    message.track_info =
        Some(TrackInfo { queueing: true, participant_type: b"chief", references: &references })
            .filter(|_| random.bool());
    match random.u8(..10) {
        0 => out.send_raw((0..random.usize(..40)).map(|_| random.u8(..)).collect()),
        _ => out.send(&message),
    }
}
