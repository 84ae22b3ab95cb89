//! 9.3.2: the participating function's machine for a pre-established session.

use floorgate::call::session::{CALL, CLIENT, Session, SessionCall, SessionSettings};
use floorgate::call::srtcp::Srtcp;
use floorgate::call::{Channel, LegSettings, Opening, Source};
use floorgate::floor::pre_established::State;
use floorgate::floor::{MemberId, Time};
use floorgate::wire::floor;
use floorgate::wire::session::{Identity, Kind, Message, ReasonCause, ReasonCode, SessionType};

use super::transcript::{Transcript, voice, written};

pub const CONNECT: &str =
    "client <- Connect (ack required) session=sip:s@x type=3 (prearranged) group=sip:g@x";
const DISCONNECT: &str = "client <- Disconnect (ack required) session=sip:s@x type=3 (prearranged)";

/// A session, with what a worker would keep beside it. Each step returns what it caused.
pub struct Relay {
    pub session: Session,
    out: Transcript,
    now: Time,
    calls: u16,
}

impl Relay {
    pub fn free() -> Self {
        let (session, out) =
            (Session::new(SessionSettings::default(), false), Transcript::new(&["client", "call"]));
        let mut relay = Self { session, out, now: Time::ZERO, calls: 0 };
        relay.wire(CLIENT, None);
        relay
    }

    fn connecting() -> Self {
        let mut relay = Self::free();
        relay.reserve();
        relay.connect().expect(&[CONNECT]);
        relay
    }

    pub fn in_call() -> Self {
        let mut relay = Self::connecting();
        relay.acknowledge(ReasonCode::ACCEPTED).expect(&["news: accepted, not free"]);
        relay
    }

    pub fn wire(&mut self, side: MemberId, floor_ssrc: Option<u32>) {
        let path = Some((self.out.route(if side == CLIENT { "client" } else { "call" }), Opening::Fixed));
        let mut wiring = self.session.wiring(side, self.now).unwrap();
        [Channel::Audio, Channel::Floor].into_iter().for_each(|channel| wiring.set_path(channel, path));
        let settings = LegSettings { receives_audio: true, floor_ssrc, ..LegSettings::default() };
        self.session.update(side, &settings, &mut self.out);
    }

    pub fn protect(&mut self, side: MemberId, with: Srtcp) {
        self.session.wiring(side, self.now).unwrap().protect(&mut Some(Box::new(with)));
    }

    /// Lends the session to a new call, and gives that its leg.
    pub fn reserve(&mut self) {
        let mut connect = Message::new(Kind::Connect);
        connect.ack_required = true;
        connect.identity = Some(Identity { session_type: SessionType::PREARRANGED, uri: b"sip:s@x" });
        connect.group = Some(b"sip:g@x");
        self.calls += 1;
        let call = SessionCall::new(self.calls, written(|buffer| connect.emit(buffer)).into(), None);
        self.session.lend(&mut Some(Box::new(call)), self.now);
        self.wire(CALL, None);
    }

    pub fn connect(&mut self) -> &mut Transcript {
        self.session.connect(self.now, &mut self.out);
        self.after(0)
    }

    pub fn release(&mut self, cause: Option<ReasonCause>) -> &mut Transcript {
        self.session.release(cause, self.now, &mut self.out);
        self.after(0)
    }

    fn source(&self, member: MemberId) -> Source {
        Source { member, port: 5000, arrived: self.now }
    }

    pub fn hear(&mut self, side: MemberId, datagram: &[u8]) -> &mut Transcript {
        let (from, mut datagram) = (self.source(side), datagram.to_vec());
        if let Some(clear) = self.session.admit_floor(from, &mut datagram, self.now, &mut self.out) {
            self.session.handle_floor(from, clear, self.now, &mut self.out);
        }
        self.after(0)
    }

    pub fn hear_voice(&mut self, side: MemberId, sequence: u16) -> &mut Transcript {
        self.session.receive_audio(self.source(side), &voice(7, sequence), self.now, &mut self.out);
        &mut self.out
    }

    fn acknowledge(&mut self, code: ReasonCode) -> &mut Transcript {
        self.hear(CLIENT, &acknowledge(code))
    }

    /// No timer may expire before the last millisecond.
    #[track_caller]
    pub fn after(&mut self, millis: u32) -> &mut Transcript {
        self.now = self.now.plus_ms(millis);
        assert!(millis == 0 || self.session.deadline() >= self.now, "a timer expired early");
        if self.session.deadline() <= self.now {
            self.session.handle_timers(self.now, &mut self.out);
        }
        &mut self.out
    }

    #[track_caller]
    fn rests_in(&self, state: State) {
        assert_eq!(
            (self.session.state(), self.session.deadline(), self.out.is_empty()),
            (state, Time::NEVER, true)
        );
    }
}

pub fn acknowledge(code: ReasonCode) -> Vec<u8> {
    written(|buffer| Message::acknowledge(code).emit(buffer))
}

fn floor_message(kind: floor::Kind, sequence: u16) -> Vec<u8> {
    let mut message = floor::Message::new(kind);
    (message.sequence, message.duration_s, message.priority) = (Some(sequence), Some(30), Some(0));
    message.reject = Some(floor::Reject::new(4));
    written(|buffer| message.emit(buffer))
}

pub fn idle(sequence: u16) -> Vec<u8> {
    floor_message(floor::Kind::Idle, sequence)
}

#[test]
fn a_new_session_is_not_in_use_and_has_no_timer() {
    let mut relay = Relay::free();
    relay.acknowledge(ReasonCode::ACCEPTED).expect(&["dropped: no_procedure"]);
    relay.connect().expect(&[]);
    relay.release(None).expect(&[]);
    relay.rests_in(State::NotInUse);
}

#[test]
fn a_reserved_session_sends_nothing_until_its_call_is_ready() {
    let mut relay = Relay::free();
    relay.reserve();
    relay.acknowledge(ReasonCode::BUSY).expect(&["dropped: no_procedure"]);
    relay.rests_in(State::InUse);
    relay.connect().expect(&[CONNECT]);
    relay.connect().expect(&[]);
}

#[test]
fn an_acceptance_stops_t55_and_a_later_acknowledge_changes_nothing() {
    let mut relay = Relay::in_call();
    relay.acknowledge(ReasonCode::BUSY).expect(&["dropped: no_procedure"]);
    relay.connect().expect(&[]);
    relay.rests_in(State::InUse);
}

#[test]
fn a_refusal_gets_a_disconnect_with_the_matching_cause() {
    for (code, cause) in [(1, Some(0)), (2, None), (3, Some(1)), (4, Some(2)), (5, Some(3)), (99, None)] {
        let mut relay = Relay::connecting();
        let sent = relay.acknowledge(ReasonCode(code)).expect(&[DISCONNECT, "news: "]);
        assert_eq!(Message::parse(&sent[0]).unwrap().cause, cause.map(ReasonCause));
        assert_eq!(relay.after(2000).expect(&[DISCONNECT]), sent);
        assert_eq!(relay.session.state(), State::CallReleasing);
    }
}

#[test]
fn t55_repeats_the_connect_up_to_c55_and_then_one_disconnect_goes() {
    let mut relay = Relay::connecting();
    // The counter starts afresh in the second call.
    for _ in 0..2 {
        relay.after(2000).expect(&[CONNECT]);
        relay.after(2000).expect(&[CONNECT]);
        relay.after(2000).expect(&[DISCONNECT, "news: unanswered, free"]);
        relay.rests_in(State::NotInUse);
        relay.reserve();
        relay.connect().expect(&[CONNECT]);
    }
}

#[test]
fn a_client_that_leaves_by_sip_is_sent_nothing() {
    for mut relay in [Relay::connecting(), Relay::in_call()] {
        relay.session.free();
        relay.rests_in(State::NotInUse);
    }
}

#[test]
fn a_release_sends_disconnect_and_any_acknowledge_frees_the_session() {
    for (mut relay, code) in
        [(Relay::connecting(), ReasonCode::ACCEPTED), (Relay::in_call(), ReasonCode::BUSY)]
    {
        relay.release(Some(ReasonCause::INACTIVITY)).expect(&[&format!("{DISCONNECT} cause=4")]);
        relay.release(None).expect(&[]);
        relay.connect().expect(&[]);
        relay.acknowledge(code).expect(&["news: "]);
        relay.rests_in(State::NotInUse);
    }
}

#[test]
fn a_call_that_is_refused_above_gets_a_disconnect_and_no_connect() {
    let mut relay = Relay::free();
    relay.reserve();
    relay.release(None).expect(&[DISCONNECT]);
    relay.acknowledge(ReasonCode::ACCEPTED).expect(&["news: no answer due, free"]);
}

#[test]
fn t56_repeats_the_disconnect_up_to_c56() {
    let mut relay = Relay::in_call();
    relay.release(None).expect(&[DISCONNECT]);
    relay.after(2000).expect(&[DISCONNECT]);
    relay.after(2000).expect(&[DISCONNECT]);
    relay.after(2000).expect(&["news: accepted, free"]);
    relay.rests_in(State::NotInUse);
}

#[test]
fn the_floors_state_is_sent_again_when_the_client_accepts() {
    let mut relay = Relay::connecting();
    relay.hear(CALL, &idle(1)).expect(&["client <- Floor Idle"]);
    relay.hear(CALL, &floor_message(floor::Kind::Taken, 2)).expect(&["client <- Floor Taken"]);
    relay.hear_voice(CALL, 1).expect(&["client <- voice 1"]);
    relay.acknowledge(ReasonCode::ACCEPTED).expect(&["client <- Floor Taken seq=2", "news: accepted"]);
}

#[test]
fn a_grant_that_was_revoked_or_is_of_the_last_call_is_not_sent_again() {
    let mut relay = Relay::connecting();
    relay.hear(CALL, &floor_message(floor::Kind::Granted, 0)).forget();
    relay.hear(CALL, &floor_message(floor::Kind::Revoke, 0)).forget();
    relay.acknowledge(ReasonCode::ACCEPTED).expect(&["news: accepted"]);

    let mut relay = Relay::connecting();
    relay.hear(CALL, &floor_message(floor::Kind::Granted, 0)).forget();
    relay.session.free();
    relay.reserve();
    relay.connect().expect(&[CONNECT]);
    relay.acknowledge(ReasonCode::ACCEPTED).expect(&["news: accepted"]);
}

#[test]
fn a_talker_who_has_stopped_since_the_floor_taken_is_told_with_it() {
    let mut relay = Relay::connecting();
    let messages = [floor::Kind::Taken, floor::Kind::ReleaseMultiTalker].map(|kind| floor_message(kind, 1));
    messages.iter().for_each(|message| _ = relay.hear(CALL, message).forget());
    assert_eq!(relay.acknowledge(ReasonCode::ACCEPTED).forget(), [messages.concat()]);
}

#[test]
fn an_idle_session_follows_keep_alives_to_a_new_port_once_the_old_one_has_been_silent_for_30_s() {
    let mut relay = Relay::free();
    let mut wiring = relay.session.wiring(CLIENT, relay.now).unwrap();
    wiring.set_latches(&mut Some(Box::default()));
    wiring
        .set_path(Channel::Floor, Some((relay.out.route("client"), Opening::Latching { is_public: false })));
    for (after_s, port, fate) in [
        (100, 5000, "keep_alive"),
        (20, 5000, "keep_alive"),
        (29, 6000, "unknown_source"),
        (2, 6000, "keep_alive"),
        (1, 5000, "unknown_source"),
    ] {
        relay.after(1000 * after_s);
        relay.session.admit_floor(
            Source { port, ..relay.source(CLIENT) },
            &mut [],
            relay.now,
            &mut relay.out,
        );
        relay.out.expect(&[&format!("dropped: {fate}")]);
    }
}
