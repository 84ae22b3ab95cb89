//! One simulated phone: the library's client machine, and its two flows to the gateway.

mod bearer;
mod session;

use arrayvec::ArrayVec;
use floorgate::call::srtcp::Srtcp;
use floorgate::floor::client::{Client, Config, Event, Multicast, Request, Session, Sink, State};
use floorgate::net::{Class, FlowId};
use floorgate::wire::floor::{Kind, Message, Source, WireError};
use floorgate::wire::rtp::Header;

use super::context::Context;
use super::impairment::{Fate, Impairer, Stream};
use super::plan::FloorKey;
use super::srtp::Datagram;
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
    /// The sequence number, and above it SRTP's rollover counter.
    packet_index: u32,
    impairer: Option<Box<Impairer>>,
    session: Option<Box<SessionPart>>,
    bearer: Option<Box<BearerPart>>,
    /// It is playing a role.
    pub busy: bool,
    /// It has talked out of turn, and until this the Revoke may be on its way.
    pub idle_from: Nanos,
    /// Its latest burst in the delivery check.
    pub burst: Option<u32>,
    /// When it asked to join in mid-burst, until it hears voice.
    pub joining_since: Option<Nanos>,
}

/// What only a phone in a pre-established session has.
struct SessionPart {
    /// A `Phone` lasts for one call, so this says only whether it is in that, and `Phone::client` does the rest.
    machine: Session,
    /// How many Connects have reached its socket.
    connects: u32,
    /// When one put it in the call, until it hears voice.
    connected_at: Option<Nanos>,
}

/// What only a phone within reach of a bearer has.
struct BearerPart {
    machine: Multicast,
    /// When the gateway confirmed that it listens.
    listening_from: Nanos,
}

/// The floor channel, and what its traffic proves about the gateway's state.
struct FloorChannel {
    flow: FlowId,
    protection: Option<Box<Srtcp>>,
    has_heard: bool,
    requests: u16,
    unacknowledged_releases: u16,
    asked_last: bool,
    /// When the last Release went, or the last Ack or Granted came.
    active_at: Nanos,
    /// The gateway has acknowledged a Release that followed every Request.
    surely_without_floor: bool,
    /// When jitter lets the latest Request or Release go.
    leaves_at: Nanos,
    /// When the generator last dropped a message that the gateway or the client had to act on.
    struck_at: Option<Nanos>,
    /// The same for a talker's Revoke or Release, which the next talker waits for.
    handover_struck_at: Option<Nanos>,
}

impl FloorChannel {
    fn note_dropped(&mut self, kind: Kind, now: Nanos) {
        self.struck_at = Some(now);
        if matches!(kind, Kind::Revoke | Kind::Release) && !self.surely_without_floor {
            self.handover_struck_at = Some(now);
        }
    }

    fn encode(&mut self, emit: impl FnOnce(&mut [u8]) -> Result<usize, WireError>) -> Datagram {
        let mut datagram = Datagram::from([0; _]);
        let mut len = emit(&mut datagram).expect("a phone's messages have no long fields");
        if let Some(protection) = &mut self.protection {
            len = protection.protect(&mut datagram, len).expect("there is room for the tag");
        }
        datagram.truncate(len);
        datagram
    }
}

fn draw(impairer: &mut Option<Box<Impairer>>, stream: Stream, at: Nanos, cx: &Context) -> Fate {
    impairer.as_mut().map_or_else(Fate::default, |impairer| impairer.fate(cx.impairment, stream, at))
}

/// Where the client machine's messages and events go.
struct ClientSink<'a> {
    floor: &'a mut FloorChannel,
    impairer: &'a mut Option<Box<Impairer>>,
    cx: &'a mut Context,
    events: PhoneEvents,
}

impl Sink for ClientSink<'_> {
    fn send(&mut self, message: &Message) {
        let (floor, cx) = (&mut *self.floor, &mut *self.cx);
        let Fate { dropped, delay } = draw(self.impairer, Stream::FloorUp, cx.now, cx);
        if message.kind == Kind::Request {
            floor.requests = floor.requests.wrapping_add(1);
            (floor.asked_last, floor.surely_without_floor) = (true, false);
        }
        if dropped {
            floor.note_dropped(message.kind, cx.now);
            return cx.measurements.counts.floor_withheld += 1;
        }
        if message.kind == Kind::Release {
            floor.unacknowledged_releases = floor.unacknowledged_releases.saturating_add(1);
            (floor.asked_last, floor.active_at) = (false, cx.now);
            // The last voice waits in another socket's batch, and must leave first.
            cx.net.flush();
        }
        floor.leaves_at = cx.now + delay;
        cx.measurements.counts.floor_sent += 1;
        let datagram = floor.encode(|buffer| message.emit(buffer));
        cx.send(floor.flow, Class::Urgent, datagram, delay);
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
    pub fn new(
        ssrc: u32,
        [floor, audio]: [FlowId; 2],
        key: Option<FloorKey>,
        impairer: Option<Impairer>,
    ) -> Self {
        let mut config = Config::new(ssrc);
        config.release_wants_ack = true;
        // Only a display needs T103, and without it a listener has no timer.
        config.t103_ms = 0;
        let floor = FloorChannel {
            flow: floor,
            protection: key.map(|key| Box::new(key.srtcp())),
            has_heard: false,
            requests: 0,
            unacknowledged_releases: 0,
            asked_last: false,
            active_at: 0,
            surely_without_floor: true,
            leaves_at: 0,
            struck_at: None,
            handover_struck_at: None,
        };
        Self {
            client: Client::new(config),
            floor,
            audio,
            packet_index: ssrc & 0xffff,
            impairer: impairer.map(Box::new),
            session: None,
            bearer: None,
            busy: false,
            idle_from: 0,
            burst: None,
            joining_since: None,
        }
    }

    pub fn close(self, cx: &mut Context) {
        [self.floor.flow, self.audio].into_iter().for_each(|flow| cx.net.close_flow(flow));
    }

    /// Whether any floor message has come.
    pub fn has_heard(&self) -> bool {
        self.floor.has_heard
    }

    /// When jitter lets its latest floor message go.
    pub fn last_message_leaves_at(&self) -> Nanos {
        self.floor.leaves_at
    }

    /// Whether the generator has dropped, since `at`, a floor message that someone had to act on.
    pub fn was_struck_since(&self, at: Nanos) -> bool {
        self.floor.struck_at >= Some(at)
    }

    /// Whether, since `at`, that has kept it from giving up the floor.
    pub fn was_kept_talking_since(&self, at: Nanos) -> bool {
        self.floor.handover_struck_at >= Some(at)
    }

    /// The gateway has not confirmed that its latest burst is over.
    pub fn may_have_floor(&self) -> bool {
        !self.floor.surely_without_floor
    }

    pub fn fate(&mut self, stream: Stream, at: Nanos, cx: &Context) -> Fate {
        draw(&mut self.impairer, stream, at, cx)
    }

    /// A floor datagram in the clear; `None` if it is not authentic.
    pub fn unprotect<'a>(&mut self, datagram: &'a mut [u8]) -> Option<&'a [u8]> {
        let len = match &mut self.floor.protection {
            Some(protection) => protection.unprotect(datagram).ok()?,
            None => datagram.len(),
        };
        self.floor.has_heard = true;
        Some(&datagram[..len])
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
        cx: &mut Context,
        act: impl FnOnce(&mut Client, &mut ClientSink),
    ) -> PhoneEvents {
        let (floor, impairer) = (&mut self.floor, &mut self.impairer);
        let mut sink = ClientSink { floor, impairer, cx, events: PhoneEvents::new() };
        act(&mut self.client, &mut sink);
        sink.events
    }

    pub fn press(&mut self, request: Request, cx: &mut Context) {
        if cx.now > self.floor.active_at + ACK_TIMEOUT {
            self.floor.unacknowledged_releases = 0;
        }
        self.with_client(cx, |client, sink| {
            client
                .request(request, to_time(sink.cx.now), sink)
                .expect("only a phone with no permission presses");
        });
    }

    /// Lets go of the button, unless a Revoke has made the client release already.
    pub fn let_go(&mut self, cx: &mut Context) {
        self.with_client(cx, |client, sink| _ = client.release(to_time(sink.cx.now), sink));
    }

    /// Sends a Floor Release that the client machine would not, to end a grant or a Revoke that it ignores.
    pub fn force_release(&mut self, cx: &mut Context) {
        self.with_client(cx, |client, sink| {
            let mut release = Message::new(Kind::Release);
            (release.ssrc, release.ack_required) = (client.config_mut().ssrc, true);
            sink.send(&release);
        });
    }

    pub fn handle_timeout(&mut self, cx: &mut Context) -> PhoneEvents {
        self.with_client(cx, |client, sink| client.handle_timeout(to_time(sink.cx.now), sink))
    }

    /// The client never sees a message that is `dropped`, but the checks still learn from it.
    pub fn handle_message(&mut self, message: &Message, dropped: bool, cx: &mut Context) -> PhoneEvents {
        let now = cx.now;
        let floor = &mut self.floor;
        match message.kind {
            Kind::Ack if message.acknowledges == Some(Kind::Release) => {
                floor.unacknowledged_releases = floor.unacknowledged_releases.saturating_sub(1);
                floor.surely_without_floor = floor.unacknowledged_releases == 0 && !floor.asked_last;
                floor.active_at = now;
            }
            Kind::Ack | Kind::Idle | Kind::Taken | Kind::ReleaseMultiTalker => {}
            _ if dropped => {
                floor.surely_without_floor &= message.kind != Kind::Granted;
                floor.note_dropped(message.kind, now);
            }
            Kind::Granted | Kind::Revoke if self.client.state() == State::HasNoPermission => {
                floor.surely_without_floor &= message.kind != Kind::Granted;
                // A Release that is on its way will do.
                if floor.unacknowledged_releases == 0 || now > floor.active_at + SECOND {
                    self.force_release(cx);
                }
            }
            Kind::Revoke if matches!(self.client.state(), State::PendingRequest | State::Queued) => {
                self.let_go(cx);
                return PhoneEvents::from_iter([PhoneEvent::Withdrawn]);
            }
            _ => {}
        }
        if dropped {
            return PhoneEvents::new();
        }
        self.with_client(cx, |client, sink| client.handle_message(message, to_time(sink.cx.now), sink))
    }

    /// Sends the frame that was due at `due`. False if the generator drops it instead.
    pub fn speak(&mut self, stamp: Stamp, due: Nanos, cx: &mut Context) -> bool {
        let header = Header { marker: stamp.frame == 0, ..self.next_header(due) };
        let Fate { dropped, delay } = self.fate(Stream::VoiceUp, cx.now, cx);
        if !dropped {
            let mut packet = Stamp { held_for: delay, ..stamp }.emit(header, cx.run_id).into_iter().collect();
            if let Some(cipher) = &cx.voice_cipher {
                cipher.protect(&mut packet, self.packet_index >> 16);
            }
            cx.send(self.audio, Class::Bulk, packet, delay);
        }
        !dropped
    }

    /// RTP with no payload, and a Floor Ack that nobody asked for. They are never impaired: a client that
    /// the gateway cannot reach would miss voice through no fault of the gateway's.
    pub fn send_keep_alives(&mut self, cx: &mut Context) {
        cx.net.send(&self.next_header(cx.now).emit(), [self.audio]);
        let mut ack = Message::ack(Source::PARTICIPANT, Kind::Idle);
        ack.ssrc = self.client.config_mut().ssrc;
        cx.net.send(&self.floor.encode(|buffer| ack.emit(buffer)), [self.floor.flow]);
        cx.measurements.counts.keep_alives += 2;
    }

    fn next_header(&mut self, due: Nanos) -> Header {
        const SAMPLE: Nanos = SECOND / 16_000;
        self.packet_index = self.packet_index.wrapping_add(1);
        Header {
            marker: false,
            payload_type: PAYLOAD_TYPE,
            sequence: self.packet_index as u16,
            timestamp: (due / SAMPLE) as u32,
            ssrc: self.client.audio_ssrc(),
        }
    }
}
