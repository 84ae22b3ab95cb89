//! 9.2.2: the pre-established session.

use super::*;
use crate::wire::session::{self, Identity, MediaStreams, ReasonCause, ReasonCode, SessionType};

#[derive(Default)]
struct User {
    is_busy: bool,
    log: Vec<String>,
}

impl Sink for User {
    fn send(&mut self, message: &Message) {
        self.log.push(message.kind.to_string());
    }

    fn notify(&mut self, event: Event) {
        self.log.push(match event {
            Event::Connected(connect) => format!("in {}", connect.identity.unwrap().uri.escape_ascii()),
            Event::Disconnected { cause: None } => "out".into(),
            Event::Disconnected { cause: Some(cause) } => format!("out {}", cause.0),
            other => format!("{other:?}"),
        });
    }
}

impl SessionSink for User {
    fn acknowledge(&mut self, message: &session::Message) {
        assert_eq!((message.kind, message.ssrc), (session::Kind::Acknowledge, OWN));
        self.log.push(format!("ack {}", message.reason.unwrap().0));
    }

    fn answer(&mut self, _: &session::Message) -> ReasonCode {
        if self.is_busy { ReasonCode::BUSY } else { ReasonCode::ACCEPTED }
    }
}

struct Radio {
    session: Session,
    user: User,
    now: Time,
}

impl Radio {
    fn free() -> Self {
        Self { session: Session::new(Config::new(OWN)), user: User::default(), now: Time::ZERO }
    }

    fn in_call(uri: &'static str) -> Self {
        let mut radio = Self::free();
        radio.hear(connect(uri), &["ack 0", &format!("in {uri}")]);
        radio
    }

    #[track_caller]
    fn hear(&mut self, message: session::Message, expected: &[&str]) {
        self.hear_datagram(&session_bytes(message), expected);
    }

    #[track_caller]
    fn hear_datagram(&mut self, datagram: &[u8], expected: &[&str]) {
        self.session.handle_datagram(datagram, self.now, &mut self.user);
        assert_eq!(std::mem::take(&mut self.user.log), expected);
    }

    fn start_call(&mut self, answer: Answer) {
        self.session.start_call(answer, self.now, &mut self.user);
    }

    fn wait_ms(&mut self, millis: u32) {
        self.now = self.now.plus_ms(millis);
    }

    fn floor_state(&self) -> Option<State> {
        self.session.client().map(Client::state)
    }
}

fn session_bytes(message: session::Message) -> Vec<u8> {
    let mut buffer = [0; 512];
    let len = message.emit(&mut buffer).unwrap();
    buffer[..len].to_vec()
}

fn connect(uri: &str) -> session::Message<'_> {
    let identity = Some(Identity { session_type: SessionType::PREARRANGED, uri: uri.as_bytes() });
    session::Message { ack_required: true, identity, ..session::Message::new(session::Kind::Connect) }
}

fn disconnect(uri: &str) -> session::Message<'_> {
    session::Message { kind: session::Kind::Disconnect, ..connect(uri) }
}

fn unasked(message: session::Message) -> session::Message {
    session::Message { ack_required: false, ..message }
}

fn idle() -> Vec<u8> {
    bytes(&Message { sequence: Some(1), ..plain(Kind::Idle) })
}

#[test]
fn a_free_session_drops_floor_messages_and_voice() {
    let mut radio = Radio::free();
    radio.hear_datagram(&idle(), &[]);
    radio.hear(session::Message::acknowledge(ReasonCode::ACCEPTED), &[]);
    assert!(!radio.session.handle_rtp(OTHER, radio.now) && !radio.session.is_in_use());
}

#[test]
fn a_first_connect_is_answered_even_without_the_ack_bit() {
    let mut radio = Radio::free();
    radio.user.is_busy = true;
    radio.hear(unasked(connect("a")), &["ack 1"]);
    assert_eq!(radio.floor_state(), None);
    radio.user.is_busy = false;
    radio.hear(unasked(connect("a")), &["ack 0", "in a"]);
    assert_eq!(radio.floor_state(), Some(State::HasNoPermission));
}

#[test]
fn a_repeated_connect_is_acknowledged_if_it_asks_and_changes_nothing() {
    let mut radio = Radio::in_call("a");
    radio.session.client_mut().unwrap().implicit_request(Request::default(), radio.now).unwrap();
    radio.user.is_busy = true;
    radio.hear(connect("a"), &["ack 0"]);
    radio.hear(unasked(connect("a")), &[]);
    assert_eq!(radio.floor_state(), Some(State::PendingRequest));
}

#[test]
fn in_a_call_floor_messages_and_voice_go_to_its_client() {
    let mut radio = Radio::free();
    radio.hear_datagram(&[idle(), session_bytes(connect("a")), idle()].concat(), &["ack 0", "in a", "Idle"]);
    assert!(radio.session.handle_rtp(OTHER, radio.now));
    assert_eq!(radio.session.client().unwrap().next_timeout(), radio.now.plus_ms(4000));
}

#[test]
fn a_call_with_no_floor_stream_has_voice_and_no_client() {
    let mut radio = Radio::free();
    let streams = Some(MediaStreams { audio_line: 1, floor_line: 0 });
    radio.hear(session::Message { streams, ..connect("a") }, &["ack 0", "in a"]);
    radio.hear_datagram(&idle(), &[]);
    assert!(radio.session.handle_rtp(OTHER, radio.now) && radio.session.client().is_none());
}

#[test]
fn a_disconnect_ends_the_call_and_the_next_has_a_fresh_client() {
    let mut radio = Radio::in_call("a");
    radio.hear_datagram(&idle(), &["Idle"]);
    radio.session.client_mut().unwrap().implicit_request(Request::default(), radio.now).unwrap();
    let cause = Some(ReasonCause::INACTIVITY);
    radio.hear(session::Message { cause, ..disconnect("a") }, &["ack 0", "out 4"]);
    assert_eq!(radio.floor_state(), None);

    radio.hear(connect("b"), &["ack 0", "in b"]);
    assert_eq!(radio.floor_state(), Some(State::HasNoPermission));
    // The same sequence number is news again.
    radio.hear_datagram(&idle(), &["Idle"]);
    radio.hear(unasked(disconnect("b")), &["out"]);
}

#[test]
fn a_free_session_acknowledges_a_disconnect_if_it_asks() {
    let mut radio = Radio::free();
    radio.hear(disconnect("a"), &["ack 0"]);
    radio.hear(unasked(disconnect("a")), &[]);
}

#[test]
fn a_call_that_sip_began_is_named_by_its_connect() {
    let mut radio = Radio::free();
    radio.user.is_busy = true;
    radio.start_call(Answer::Requested(Request::default()));
    radio.hear(connect("a"), &["ack 0", "in a"]);
    assert_eq!(radio.floor_state(), Some(State::PendingRequest));
    radio.hear(disconnect("b"), &["ack 0"]);
    assert!(radio.session.is_in_use());
}

#[test]
fn a_connect_may_overtake_the_answer_to_the_refer() {
    let mut radio = Radio::in_call("a");
    radio.start_call(Answer::Requested(Request::default()));
    radio.hear(connect("a"), &["ack 0"]);
    assert_eq!(radio.floor_state(), Some(State::PendingRequest));
}

#[test]
fn a_refused_outgoing_call_is_ended_by_a_disconnect_of_any_name() {
    let mut radio = Radio::free();
    radio.start_call(Answer::NoRequest);
    radio.hear(disconnect("session"), &["ack 0", "out"]);

    // This could be a copy of the last, so the client waits for T56 to repeat it.
    radio.start_call(Answer::NoRequest);
    radio.hear(disconnect("session"), &[]);
    radio.wait_ms(2000);
    radio.hear(disconnect("session"), &["ack 0", "out"]);
}

#[test]
fn a_client_that_left_by_sip_is_not_brought_back_by_a_connect_on_its_way() {
    let mut unnamed = Radio::free();
    unnamed.start_call(Answer::NoRequest);
    for mut radio in [Radio::in_call("a"), unnamed] {
        radio.session.leave_call(radio.now);
        radio.hear(connect("a"), &[]);
        assert!(!radio.session.is_in_use());
    }
}

#[test]
fn a_connect_with_another_identity_is_a_new_call() {
    let mut radio = Radio::in_call("a");
    radio.hear(connect("b"), &["out", "ack 0", "in b"]);
    // Late messages of the old call do not disturb it.
    radio.hear(connect("a"), &[]);
    radio.hear(disconnect("a"), &["ack 0"]);
    radio.hear(disconnect("b"), &["ack 0", "out"]);
}

#[test]
fn a_connect_that_its_disconnect_overtook_is_dropped_for_a_while() {
    let mut radio = Radio::free();
    radio.hear(disconnect("a"), &["ack 0"]);
    radio.wait_ms(499);
    radio.hear(connect("a"), &[]);
    radio.wait_ms(1);
    radio.hear(connect("a"), &["ack 0", "in a"]);
}
