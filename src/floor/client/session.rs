//! The client's machine for a pre-established session (TS 24.380 9.2.2).

use std::hash::{DefaultHasher, Hasher};

use super::{Answer, Client, Config, Event, Sink, Time};
use crate::wire::app::{Name, packets};
use crate::wire::session::{Kind, Message, ReasonCode};

/// Where a [`Session`] writes its output, beside that of its call's [`Client`].
pub trait SessionSink: Sink {
    /// Send this Acknowledge to the server, as floor messages are sent.
    fn acknowledge(&mut self, message: &Message);

    /// Whether the user takes the call that this Connect offers. By default every call is accepted.
    fn answer(&mut self, _connect: &Message) -> ReasonCode {
        ReasonCode::ACCEPTED
    }
}

/// A pre-established session (9.2.2): ports that SIP has set up once, on which the server starts and ends one
/// call after another with Connect and Disconnect.
///
/// It has a fresh [`Client`] in each call, and outside a call it drops floor messages and voice. It has no
/// timers but that client's, and never allocates. Dropping it releases the session (9.2.2.3.3).
///
/// ```
/// use floorgate::floor::client::{Config, Event, Request, Session, SessionSink, Sink, Time};
/// use floorgate::wire::floor;
/// use floorgate::wire::session::{Identity, Kind, Message, SessionType};
///
/// struct Radio(Vec<String>);
///
/// impl Sink for Radio {
///     fn send(&mut self, message: &floor::Message) {
///         self.0.push(message.to_string());
///     }
///     fn notify(&mut self, _: Event) {}
/// }
///
/// impl SessionSink for Radio {
///     fn acknowledge(&mut self, message: &Message) {
///         self.0.push(message.to_string()); // A real one calls `message.emit` and sends the bytes.
///     }
/// }
///
/// let (mut radio, now) = (Radio(Vec::new()), Time::ZERO);
/// let mut session = Session::new(Config::new(0x1122_3344));
/// assert!(session.client().is_none());
///
/// let mut connect = Message::new(Kind::Connect);
/// connect.identity = Some(Identity { session_type: SessionType::PREARRANGED, uri: b"sip:s@example.org" });
/// session.handle_message(&connect, now, &mut radio);
///
/// session.client_mut().expect("it is in a call").request(Request::default(), now, &mut radio)?;
/// assert_eq!(radio.0, ["Acknowledge reason=0 (accepted)", "Floor Request"]);
/// # Ok::<(), floorgate::floor::client::Refused>(())
/// ```
///
/// # Additions to the published machine
///
/// An Acknowledge does not say what it answers, so the server may think that a call has ended here when it has
/// not. And the network may deliver a message late.
///
/// - A Connect with another session identity ends the call and offers the new one.
/// - A Disconnect with another session identity is acknowledged, and ends nothing.
/// - A Connect for a call that ended within [`Config::stale_connect_ms`] is dropped. If the server does mean
///   it, T55 brings it again.
#[derive(Clone, Debug)]
pub struct Session {
    /// The present call's, or else the last one's. It keeps the [`Config`].
    client: Client,
    /// `None` in 'U: Pre-established session not in use'.
    call: Option<Call>,
    /// The latest calls to end, newest first, each with the time until which its messages may still come.
    ended: [(CallName, Time); 4],
}

#[derive(Clone, Copy, Debug)]
struct Call {
    name: CallName,
    has_floor_control: bool,
}

/// A hash of the session identity's URI; `None` for a call that SIP has begun and no Connect has named.
type CallName = Option<u64>;

fn name_in(message: &Message) -> CallName {
    let mut hasher = DefaultHasher::new();
    hasher.write(message.identity?.uri);
    Some(hasher.finish())
}

impl Session {
    /// A session that has just been set up (9.2.2.2.2). Each call's client has these settings.
    pub fn new(config: Config) -> Self {
        Self { client: Client::new(config), call: None, ended: Default::default() }
    }

    /// Whether the state is 'U: Pre-established session in use'.
    pub fn is_in_use(&self) -> bool {
        self.call.is_some()
    }

    /// The call's floor participant, unless there is no call or it has no floor control.
    pub fn client(&self) -> Option<&Client> {
        self.call?.has_floor_control.then_some(&self.client)
    }

    /// The same, for what the user does and for [`Client::handle_timeout`].
    pub fn client_mut(&mut self) -> Option<&mut Client> {
        self.call?.has_floor_control.then_some(&mut self.client)
    }

    /// The settings, for this call and the next ones.
    pub fn config_mut(&mut self) -> &mut Config {
        self.client.config_mut()
    }

    /// SIP has begun a call: a REFER got its 2xx (9.2.2.3.5), or a re-INVITE was answered (9.2.2.3.6). If the
    /// Connect came first, the call goes on and only `answer` is taken.
    pub fn start_call(&mut self, answer: Answer, now: Time, out: &mut impl Sink) {
        if self.call.is_none() {
            self.enter_in_use();
        }
        self.client_mut().into_iter().for_each(|client| client.take_answer(answer, now, out));
    }

    /// The REFER that leaves the call got its 2xx (9.2.2.4.6). No Disconnect will come.
    pub fn leave_call(&mut self, now: Time) {
        if let Some(call) = self.call.take() {
            self.note_ended(call.name, now);
        }
    }

    /// Takes a datagram from the floor control port. Floor messages go to the call's client (9.2.2.4.3).
    pub fn handle_datagram(&mut self, datagram: &[u8], now: Time, out: &mut impl SessionSink) {
        for packet in packets(datagram).flatten() {
            if packet.name != Name::Floor {
                Message::parse(packet.octets)
                    .iter()
                    .for_each(|message| self.handle_message(message, now, out));
            } else if let Some(client) = self.client_mut() {
                client.handle_datagram(packet.octets, now, out);
            }
        }
    }

    /// Takes one Connect or Disconnect.
    pub fn handle_message(&mut self, message: &Message, now: Time, out: &mut impl SessionSink) {
        match message.kind {
            _ if message.identity.is_none() => {}
            Kind::Connect => self.handle_connect(message, now, out),
            Kind::Disconnect => self.handle_disconnect(message, now, out),
            _ => {}
        }
    }

    /// Notes an RTP packet with this SSRC, and says whether to play it (9.2.2.4.4).
    pub fn handle_rtp(&mut self, ssrc: u32, now: Time) -> bool {
        self.is_in_use() && self.client_mut().is_none_or(|client| client.handle_rtp(ssrc, now))
    }

    fn handle_connect(&mut self, connect: &Message, now: Time, out: &mut impl SessionSink) {
        let (name, present) = (name_in(connect), self.call.map(|call| call.name));
        if present == Some(name) {
            // 9.2.2.4.2
            return self.acknowledge_if_asked(connect, out);
        }
        // A call that was left before its Connect came could have any name.
        if self.has_just_ended(name, now) || self.has_just_ended(None, now) {
            return;
        }
        if present == Some(None) {
            // 9.2.2.4.2
            self.acknowledge_if_asked(connect, out);
        } else {
            if self.is_in_use() {
                self.leave_call(now);
                out.notify(Event::Disconnected { cause: None });
            }
            // 9.2.2.3.2
            let reason = out.answer(connect);
            self.acknowledge(reason, out);
            if reason != ReasonCode::ACCEPTED {
                return;
            }
            self.enter_in_use();
        }
        let has_floor_control = connect.streams.is_none_or(|streams| streams.floor_line != 0);
        self.call = Some(Call { name, has_floor_control });
        out.notify(Event::Connected(connect));
    }

    /// 9.2.2.3.4, 9.2.2.4.5
    fn handle_disconnect(&mut self, disconnect: &Message, now: Time, out: &mut impl SessionSink) {
        let (name, present) = (name_in(disconnect), self.call.map(|call| call.name));
        // It is late, or the server gives each call that it refuses one name. If so, T56 brings it again.
        if present == Some(None) && self.has_just_ended(name, now) {
            return;
        }
        self.acknowledge_if_asked(disconnect, out);
        self.note_ended(name, now);
        if self.call.take_if(|call| call.name.is_none() || call.name == name).is_some() {
            out.notify(Event::Disconnected { cause: disconnect.cause });
        }
    }

    fn enter_in_use(&mut self) {
        self.client = Client::new(std::mem::replace(&mut self.client.config, Config::new(0)));
        self.call = Some(Call { name: None, has_floor_control: true });
    }

    fn note_ended(&mut self, name: CallName, now: Time) {
        let place = self.ended.iter().position(|&(ended, _)| ended == name).unwrap_or(self.ended.len() - 1);
        self.ended[..=place].rotate_right(1);
        self.ended[0] = (name, now.plus_ms(self.client.config.stale_connect_ms));
    }

    fn has_just_ended(&self, name: CallName, now: Time) -> bool {
        self.ended.iter().any(|&(ended, until)| ended == name && now < until)
    }

    fn acknowledge_if_asked(&self, message: &Message, out: &mut impl SessionSink) {
        if message.ack_required {
            self.acknowledge(ReasonCode::ACCEPTED, out);
        }
    }

    fn acknowledge(&self, reason: ReasonCode, out: &mut impl SessionSink) {
        let Config { ssrc, floor_ssrc, .. } = self.client.config;
        out.acknowledge(&Message { ssrc: floor_ssrc.unwrap_or(ssrc), ..Message::acknowledge(reason) });
    }
}
