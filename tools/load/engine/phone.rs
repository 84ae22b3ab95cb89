//! One simulated phone: the library's client machine, and its two flows to the gateway.

use arrayvec::ArrayVec;
use floorgate::floor::client::{Client, Config, Event, Request, Sink, State};
use floorgate::net::{FlowId, Network};
use floorgate::wire::floor::{Kind, Message};
use floorgate::wire::rtp::Header;

use super::voice::{PAYLOAD_TYPE, Stamp};
use crate::clock::{MS, Nanos, SECOND, to_time};

/// When a phone stops waiting for the Floor Ack of its Release.
const ACK_PATIENCE: Nanos = 3 * SECOND;
/// How long after the gateway's word the gate must surely be shut, at every server of a merged call.
const GATE_MARGIN: Nanos = 300 * MS;

/// The client's events that the conversation depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum News {
    Granted,
    Queued,
    Denied,
    /// The client has dropped its request, though the gateway may not have.
    RequestEnded,
    Unanswered,
    /// The request crossed a Revoke for talking out of turn, and had to be released with it.
    Withdrawn,
    Revoked,
}

pub type Newsletter = ArrayVec<News, 4>;

pub struct Phone {
    pub client: Client,
    line: Line,
    audio: FlowId,
    sequence: u16,
    /// A part of the conversation is using it.
    pub busy: bool,
    /// It has talked out of turn, and until this the Revoke may be on its way.
    pub rests_until: Nanos,
    /// Its latest burst in the ledger.
    pub burst: Option<u32>,
}

/// The floor channel, and what its traffic proves about the gateway's state.
struct Line {
    flow: FlowId,
    requests: u16,
    unacknowledged_releases: u16,
    asked_last: bool,
    /// When the last Release went, or the last Ack or Granted came.
    active_at: Nanos,
    /// The gateway has acknowledged a Release that followed every Request.
    surely_without_floor: bool,
}

struct Wire<'a> {
    line: &'a mut Line,
    net: &'a mut Network,
    now: Nanos,
    news: Newsletter,
}

impl Sink for Wire<'_> {
    fn send(&mut self, message: &Message) {
        let line = &mut *self.line;
        if message.kind == Kind::Request {
            line.requests = line.requests.wrapping_add(1);
            (line.asked_last, line.surely_without_floor) = (true, false);
        } else if message.kind == Kind::Release {
            line.unacknowledged_releases = line.unacknowledged_releases.saturating_add(1);
            (line.asked_last, line.active_at) = (false, self.now);
            // The last voice waits in another socket's batch, and must leave first.
            self.net.flush();
        }
        let mut buffer = [0; 64];
        let len = message.emit(&mut buffer).expect("a phone's messages have no long fields");
        self.net.send(&buffer[..len], [line.flow]);
    }

    fn notify(&mut self, event: Event) {
        self.news.push(match event {
            Event::Granted { .. } | Event::GrantedFromQueue { .. } => News::Granted,
            Event::Queued(_) => News::Queued,
            Event::Denied { .. } => News::Denied,
            Event::RequestEnded => News::RequestEnded,
            Event::RequestTimedOut => News::Unanswered,
            Event::Revoked { .. } => News::Revoked,
            _ => return,
        });
    }
}

impl Phone {
    pub fn new(ssrc: u32, floor: FlowId, audio: FlowId) -> Self {
        let mut config = Config::new(ssrc);
        config.release_wants_ack = true;
        // Only a display needs T103, and without it a listener has no timer.
        config.t103_ms = 0;
        let line = Line {
            flow: floor,
            requests: 0,
            unacknowledged_releases: 0,
            asked_last: false,
            active_at: 0,
            surely_without_floor: true,
        };
        Self {
            client: Client::new(config),
            line,
            audio,
            sequence: ssrc as u16,
            busy: false,
            rests_until: 0,
            burst: None,
        }
    }

    pub fn requests(&self) -> u16 {
        self.line.requests
    }

    /// No exchange with the gateway is under way, so the next answer will be to the next request.
    pub fn is_at_rest(&self, now: Nanos) -> bool {
        let answered = self.line.unacknowledged_releases == 0 || now > self.line.active_at + ACK_PATIENCE;
        !self.busy && answered && now >= self.rests_until && self.client.state() == State::HasNoPermission
    }

    /// Whether it would be a fault of the gateway's if this phone were heard.
    pub fn is_surely_gated(&self, now: Nanos) -> bool {
        self.line.surely_without_floor && (self.line.requests == 0 || now > self.line.active_at + GATE_MARGIN)
    }

    fn drive(
        &mut self,
        now: Nanos,
        net: &mut Network,
        act: impl FnOnce(&mut Client, &mut Wire),
    ) -> Newsletter {
        let mut wire = Wire { line: &mut self.line, net, now, news: Newsletter::new() };
        act(&mut self.client, &mut wire);
        wire.news
    }

    pub fn press(&mut self, request: Request, now: Nanos, net: &mut Network) {
        if now > self.line.active_at + ACK_PATIENCE {
            self.line.unacknowledged_releases = 0;
        }
        self.drive(now, net, |client, wire| {
            client.request(request, to_time(now), wire).expect("only a phone with no permission presses");
        });
    }

    /// Lets go of the button, unless a Revoke has made the client release already.
    pub fn let_go(&mut self, now: Nanos, net: &mut Network) {
        self.drive(now, net, |client, wire| _ = client.release(to_time(now), wire));
    }

    /// Sends a Floor Release that the client machine would not, to end a grant or a Revoke that it ignores.
    pub fn disown_floor(&mut self, now: Nanos, net: &mut Network) {
        self.drive(now, net, |client, wire| {
            let mut release = Message::new(Kind::Release);
            (release.ssrc, release.ack_required) = (client.config_mut().ssrc, true);
            wire.send(&release);
        });
    }

    pub fn handle_timeout(&mut self, now: Nanos, net: &mut Network) -> Newsletter {
        self.drive(now, net, |client, wire| client.handle_timeout(to_time(now), wire))
    }

    pub fn handle_message(&mut self, message: &Message, now: Nanos, net: &mut Network) -> Newsletter {
        let line = &mut self.line;
        match message.kind {
            Kind::Ack if message.acknowledges == Some(Kind::Release) => {
                line.unacknowledged_releases = line.unacknowledged_releases.saturating_sub(1);
                line.surely_without_floor = line.unacknowledged_releases == 0 && !line.asked_last;
                line.active_at = now;
            }
            Kind::Granted | Kind::Revoke if self.client.state() == State::HasNoPermission => {
                line.surely_without_floor &= message.kind != Kind::Granted;
                // A Release that is on its way will do.
                if line.unacknowledged_releases == 0 || now > line.active_at + SECOND {
                    self.disown_floor(now, net);
                }
            }
            Kind::Revoke if matches!(self.client.state(), State::PendingRequest | State::Queued) => {
                self.let_go(now, net);
                return Newsletter::from_iter([News::Withdrawn]);
            }
            _ => {}
        }
        self.drive(now, net, |client, wire| client.handle_message(message, to_time(now), wire))
    }

    /// Sends the frame that was due at `due`.
    pub fn speak(&mut self, stamp: Stamp, due: Nanos, run_id: u32, net: &mut Network) {
        const SAMPLE: Nanos = SECOND / 16_000;
        self.sequence = self.sequence.wrapping_add(1);
        let header = Header {
            marker: stamp.frame == 0,
            payload_type: PAYLOAD_TYPE,
            sequence: self.sequence,
            timestamp: (due / SAMPLE) as u32,
            ssrc: self.client.audio_ssrc(),
        };
        net.send(&stamp.emit(header, run_id), [self.audio]);
    }
}
