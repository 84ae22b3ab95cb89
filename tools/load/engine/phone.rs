//! One simulated phone: the library's client machine, and its two flows to the gateway.

use arrayvec::ArrayVec;
use floorgate::floor::client::{Client, Config, Event, Request, Sink, State};
use floorgate::net::{FlowId, Network};
use floorgate::wire::floor::{Kind, Message};
use floorgate::wire::rtp::Header;

use super::voice::{PAYLOAD_TYPE, Stamp};
use crate::clock::{MS, Nanos, SECOND, to_time};

/// When a phone stops waiting for the Floor Ack of its Release.
const ACK_TIMEOUT: Nanos = 3 * SECOND;
/// How long after the gateway's word the gate must surely be shut, at every server of a merged call.
const GATE_MARGIN: Nanos = 300 * MS;

/// The client's events that the conversation depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PhoneEvent {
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

pub type PhoneEvents = ArrayVec<PhoneEvent, 4>;

pub struct Phone {
    pub client: Client,
    floor: FloorChannel,
    audio: FlowId,
    sequence: u16,
    /// It is playing a role.
    pub busy: bool,
    /// It has talked out of turn, and until this the Revoke may be on its way.
    pub idle_from: Nanos,
    /// Its latest burst in the delivery check.
    pub burst: Option<u32>,
}

/// The floor channel, and what its traffic proves about the gateway's state.
struct FloorChannel {
    flow: FlowId,
    requests: u16,
    unacknowledged_releases: u16,
    asked_last: bool,
    /// When the last Release went, or the last Ack or Granted came.
    active_at: Nanos,
    /// The gateway has acknowledged a Release that followed every Request.
    surely_without_floor: bool,
}

/// Where the client machine's messages and events go.
struct ClientSink<'a> {
    floor: &'a mut FloorChannel,
    net: &'a mut Network,
    now: Nanos,
    events: PhoneEvents,
}

impl Sink for ClientSink<'_> {
    fn send(&mut self, message: &Message) {
        let floor = &mut *self.floor;
        if message.kind == Kind::Request {
            floor.requests = floor.requests.wrapping_add(1);
            (floor.asked_last, floor.surely_without_floor) = (true, false);
        } else if message.kind == Kind::Release {
            floor.unacknowledged_releases = floor.unacknowledged_releases.saturating_add(1);
            (floor.asked_last, floor.active_at) = (false, self.now);
            // The last voice waits in another socket's batch, and must leave first.
            self.net.flush();
        }
        let mut buffer = [0; 64];
        let len = message.emit(&mut buffer).expect("a phone's messages have no long fields");
        self.net.send(&buffer[..len], [floor.flow]);
    }

    fn notify(&mut self, event: Event) {
        self.events.push(match event {
            Event::Granted { .. } | Event::GrantedFromQueue { .. } => PhoneEvent::Granted,
            Event::Queued(_) => PhoneEvent::Queued,
            Event::Denied { .. } => PhoneEvent::Denied,
            Event::RequestEnded => PhoneEvent::RequestEnded,
            Event::RequestTimedOut => PhoneEvent::Unanswered,
            Event::Revoked { .. } => PhoneEvent::Revoked,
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
        let floor = FloorChannel {
            flow: floor,
            requests: 0,
            unacknowledged_releases: 0,
            asked_last: false,
            active_at: 0,
            surely_without_floor: true,
        };
        Self {
            client: Client::new(config),
            floor,
            audio,
            sequence: ssrc as u16,
            busy: false,
            idle_from: 0,
            burst: None,
        }
    }

    pub fn requests(&self) -> u16 {
        self.floor.requests
    }

    /// No exchange with the gateway is under way, so the next answer will be to the next request.
    pub fn is_idle(&self, now: Nanos) -> bool {
        let answered = self.floor.unacknowledged_releases == 0 || now > self.floor.active_at + ACK_TIMEOUT;
        !self.busy && answered && now >= self.idle_from && self.client.state() == State::HasNoPermission
    }

    /// Whether it would be a fault of the gateway's if this phone were heard.
    pub fn is_surely_gated(&self, now: Nanos) -> bool {
        self.floor.surely_without_floor
            && (self.floor.requests == 0 || now > self.floor.active_at + GATE_MARGIN)
    }

    fn with_client(
        &mut self,
        now: Nanos,
        net: &mut Network,
        act: impl FnOnce(&mut Client, &mut ClientSink),
    ) -> PhoneEvents {
        let mut sink = ClientSink { floor: &mut self.floor, net, now, events: PhoneEvents::new() };
        act(&mut self.client, &mut sink);
        sink.events
    }

    pub fn press(&mut self, request: Request, now: Nanos, net: &mut Network) {
        if now > self.floor.active_at + ACK_TIMEOUT {
            self.floor.unacknowledged_releases = 0;
        }
        self.with_client(now, net, |client, sink| {
            client.request(request, to_time(now), sink).expect("only a phone with no permission presses");
        });
    }

    /// Lets go of the button, unless a Revoke has made the client release already.
    pub fn let_go(&mut self, now: Nanos, net: &mut Network) {
        self.with_client(now, net, |client, sink| _ = client.release(to_time(now), sink));
    }

    /// Sends a Floor Release that the client machine would not, to end a grant or a Revoke that it ignores.
    pub fn force_release(&mut self, now: Nanos, net: &mut Network) {
        self.with_client(now, net, |client, sink| {
            let mut release = Message::new(Kind::Release);
            (release.ssrc, release.ack_required) = (client.config_mut().ssrc, true);
            sink.send(&release);
        });
    }

    pub fn handle_timeout(&mut self, now: Nanos, net: &mut Network) -> PhoneEvents {
        self.with_client(now, net, |client, sink| client.handle_timeout(to_time(now), sink))
    }

    pub fn handle_message(&mut self, message: &Message, now: Nanos, net: &mut Network) -> PhoneEvents {
        let floor = &mut self.floor;
        match message.kind {
            Kind::Ack if message.acknowledges == Some(Kind::Release) => {
                floor.unacknowledged_releases = floor.unacknowledged_releases.saturating_sub(1);
                floor.surely_without_floor = floor.unacknowledged_releases == 0 && !floor.asked_last;
                floor.active_at = now;
            }
            Kind::Granted | Kind::Revoke if self.client.state() == State::HasNoPermission => {
                floor.surely_without_floor &= message.kind != Kind::Granted;
                // A Release that is on its way will do.
                if floor.unacknowledged_releases == 0 || now > floor.active_at + SECOND {
                    self.force_release(now, net);
                }
            }
            Kind::Revoke if matches!(self.client.state(), State::PendingRequest | State::Queued) => {
                self.let_go(now, net);
                return PhoneEvents::from_iter([PhoneEvent::Withdrawn]);
            }
            _ => {}
        }
        self.with_client(now, net, |client, sink| client.handle_message(message, to_time(now), sink))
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
