//! One test for each transition, through real bytes on a virtual clock.

mod listening;
mod multicast;
mod queueing;
mod session;
mod talking;

use std::collections::VecDeque;

use super::*;
use crate::wire::floor::*;

const OWN: u32 = 0x1111;
const GRANTED: u32 = 0x2222;
const OTHER: u32 = 0x3333;
const THIRD: u32 = 0x4444;
const ME: &str = "sip:me@example.org";

#[derive(Default)]
struct Recorder {
    sent: VecDeque<Vec<u8>>,
    events: Vec<String>,
}

fn bytes(message: &Message) -> Vec<u8> {
    let mut buffer = [0; 512];
    let len = message.emit(&mut buffer).unwrap();
    buffer[..len].to_vec()
}

impl Sink for Recorder {
    fn send(&mut self, message: &Message) {
        self.sent.push_back(bytes(message));
    }

    fn notify(&mut self, event: Event) {
        self.events.push(format!("{event:?}"));
    }
}

struct Phone {
    client: Client,
    out: Recorder,
    now: Time,
    sequence: u16,
}

impl Phone {
    fn new() -> Self {
        let config = Config { user: ME.into(), ..Config::new(OWN) };
        Self { client: Client::new(config), out: Recorder::default(), now: Time::ZERO, sequence: 0 }
    }

    /// A phone that has reached `state` the usual way, with nothing left to read.
    fn at(state: State) -> Self {
        let mut phone = match state {
            State::HasNoPermission | State::Releasing => Self::new(),
            State::PendingRequest => Self::at(State::HasNoPermission),
            State::Queued | State::HasPermission => Self::at(State::PendingRequest),
            State::PendingRevoke | State::PendingRelease => Self::at(State::HasPermission),
        };
        match state {
            State::HasNoPermission => {}
            State::PendingRequest => phone.press(Request::default()).unwrap(),
            State::Queued => phone.hear(position(2)),
            State::HasPermission => phone.hear(granted()),
            State::PendingRevoke => phone.hear(revoke(RevokeCause::PRE_EMPTED)),
            State::PendingRelease => phone.let_go().unwrap(),
            State::Releasing => phone.client.end_call(),
        }
        phone.out = Recorder::default();
        assert_eq!(phone.client.state(), state);
        phone
    }

    fn press(&mut self, request: Request) -> Result<(), Refused> {
        self.client.request(request, self.now, &mut self.out)
    }

    fn let_go(&mut self) -> Result<(), Refused> {
        self.client.release(self.now, &mut self.out)
    }

    /// Delivers a message, numbered as the server's next unless it has a number.
    fn hear(&mut self, mut message: Message) {
        self.sequence += 1;
        message.sequence.get_or_insert(self.sequence);
        self.client.handle_datagram(&bytes(&message), self.now, &mut self.out);
    }

    fn hear_voice(&mut self, ssrc: u32) -> bool {
        self.client.handle_rtp(ssrc, self.now)
    }

    fn wait_ms(&mut self, millis: u32) {
        let until = self.now.plus_ms(millis);
        while self.client.next_timeout() <= until {
            self.client.handle_timeout(self.client.next_timeout(), &mut self.out);
        }
        self.now = until;
    }

    #[track_caller]
    fn expect_sent(&mut self, mut expected: Message) {
        expected.ssrc = OWN;
        let sent = self.out.sent.pop_front().expect("a message was sent");
        assert_eq!(Message::parse(&sent), Ok(expected));
    }

    #[track_caller]
    fn expect_told(&mut self, event: Event) {
        let expected = format!("{event:?}");
        assert!(self.out.events.contains(&expected), "{expected} is not in {:?}", self.out.events);
        self.out.events.clear();
    }

    /// The state is `state`, nothing more was sent, and the next timer is this many milliseconds away.
    #[track_caller]
    fn expect(&self, state: State, next_timer_ms: Option<u32>) {
        assert_eq!(self.client.state(), state);
        assert_eq!(self.out.sent.front().map(|sent| Message::parse(sent)), None);
        assert_eq!(self.client.next_timeout(), next_timer_ms.map_or(Time::NEVER, |ms| self.now.plus_ms(ms)));
    }
}

fn plain(kind: Kind) -> Message<'static> {
    Message::new(kind)
}

fn granted() -> Message<'static> {
    Message { duration_s: Some(30), priority: Some(0), audio_ssrc: Some(GRANTED), ..plain(Kind::Granted) }
}

fn taken_by(ssrc: u32) -> Message<'static> {
    Message { granted_party: Some(b"sip:other@example.org"), audio_ssrc: Some(ssrc), ..plain(Kind::Taken) }
}

fn taken_by_several(ssrcs: &[[u8; 4]]) -> Message<'_> {
    with(Indicator::MULTI_TALKER, Message { ssrcs: Some(ssrcs), ..plain(Kind::Taken) })
}

fn talker_left(user: &str, ssrc: u32) -> Message<'_> {
    Message { user_id: Some(user.as_bytes()), audio_ssrc: Some(ssrc), ..plain(Kind::ReleaseMultiTalker) }
}

fn deny() -> Message<'static> {
    Message { reject: Some(Reject { cause: 1, phrase: b"busy" }), ..plain(Kind::Deny) }
}

fn revoke(cause: RevokeCause) -> Message<'static> {
    Message { reject: Some(Reject::new(cause.0)), ..plain(Kind::Revoke) }
}

fn position(position: u8) -> Message<'static> {
    Message { queue_info: Some(QueueInfo { position, priority: 0 }), ..plain(Kind::QueuePositionInfo) }
}

fn queued_requests(purpose: Purpose) -> Message<'static> {
    Message { purpose: Some(purpose), ..plain(Kind::QueuedRequests) }
}

fn with(bits: Indicator, message: Message) -> Message {
    Message { indicator: Some(bits), ..message }
}

fn wanting_ack(message: Message) -> Message {
    Message { ack_required: true, ..message }
}

fn ack(kind: Kind) -> Message<'static> {
    Message::ack(Source::PARTICIPANT, kind)
}
