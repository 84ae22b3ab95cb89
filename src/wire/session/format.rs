//! Reading and writing messages. A field that is unknown or malformed is skipped (8.3.3.9).

use super::*;
use crate::wire::app::{self, ACK_BIT, FieldWriter, Name, Packet, Packets, SESSION_NAME, keep};

const MEDIA_STREAMS: u8 = 0;
const SESSION_IDENTITY: u8 = 1;
const WARNING_TEXT: u8 = 2;
const GROUP_IDENTITY: u8 = 3;
const ANSWER_STATE: u8 = 4;
const INVITING_USER: u8 = 5;
const REASON_CODE: u8 = 6;
const REASON_CAUSE: u8 = 7;
const INVITED_USER: u8 = 8;
const PCK_I_MESSAGE: u8 = 192;

/// The messages in a datagram, in order. An error stands for one packet that is to be ignored, as a floor
/// message gives [`WireError::OtherProtocol`].
pub fn messages(datagram: &[u8]) -> Messages<'_> {
    Messages { packets: app::packets(datagram) }
}

/// The iterator that [`messages`] returns.
#[derive(Clone, Debug)]
pub struct Messages<'a> {
    packets: Packets<'a>,
}

impl<'a> Iterator for Messages<'a> {
    type Item = Result<Message<'a>, WireError>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.packets.next_named(Name::Session)?.and_then(Message::read))
    }
}

impl<'a> Message<'a> {
    /// Reads the first message in `datagram`. Use [`messages`] to read them all.
    pub fn parse(datagram: &'a [u8]) -> Result<Self, WireError> {
        messages(datagram).next().unwrap_or(Err(WireError::Truncated))
    }

    /// Writes the message at the start of `buffer` and returns its length.
    pub fn emit(&self, buffer: &mut [u8]) -> Result<usize, WireError> {
        let ack_bit = if self.ack_required && self.kind.may_ask_for_ack() { ACK_BIT } else { 0 };
        app::emit(buffer, ack_bit | self.kind as u8, Some(self.ssrc), SESSION_NAME, |out| self.write(out))
    }

    fn read(packet: Packet<'a>) -> Result<Self, WireError> {
        let ack_required = packet.subtype() & ACK_BIT != 0;
        let kind = Kind::from_subtype(packet.subtype() & !ACK_BIT)
            .filter(|kind| !ack_required || kind.may_ask_for_ack())
            .ok_or(WireError::UnknownSubtype)?;
        let (ssrc, body) = packet.contents()?;
        let mut message = Self { ack_required, ssrc, ..Self::new(kind) };
        for field in app::fields(body) {
            let (id, value) = field?;
            message.read_field(id, value);
        }
        let is_whole = match kind {
            Kind::Connect | Kind::Disconnect => message.identity.is_some(),
            Kind::Acknowledge => message.reason.is_some(),
        };
        if is_whole { Ok(message) } else { Err(WireError::MissingField) }
    }

    fn read_field(&mut self, id: u8, value: &'a [u8]) {
        let pair = <[u8; 2]>::try_from(value).ok();
        let number = pair.map(u16::from_be_bytes);
        let octets = (!value.is_empty()).then_some(value);
        match (self.kind, id) {
            (Kind::Connect | Kind::Disconnect, SESSION_IDENTITY) => {
                let identity = |(&number, uri)| Identity { session_type: SessionType(number), uri };
                keep(&mut self.identity, value.split_first().map(identity));
            }
            (Kind::Connect, GROUP_IDENTITY) => keep(&mut self.group, octets),
            (Kind::Connect, MEDIA_STREAMS) => {
                let streams = |[audio_line, floor_line]: [u8; 2]| MediaStreams { audio_line, floor_line };
                keep(&mut self.streams, pair.map(streams));
            }
            (Kind::Connect, WARNING_TEXT) => keep(&mut self.warning, octets),
            (Kind::Connect, ANSWER_STATE) => keep(&mut self.answer_state, number.map(AnswerState)),
            (Kind::Connect, INVITING_USER) => keep(&mut self.inviting_user, octets),
            (Kind::Connect, INVITED_USER) => keep(&mut self.invited_user, octets),
            (Kind::Connect, PCK_I_MESSAGE) => keep(&mut self.pck_message, octets),
            (Kind::Disconnect, REASON_CAUSE) => keep(&mut self.cause, number.map(ReasonCause)),
            (Kind::Acknowledge, REASON_CODE) => keep(&mut self.reason, number.map(ReasonCode)),
            _ => {}
        }
    }

    /// In the order of tables 8.3.4-1 to 8.3.6-1.
    fn write(&self, out: &mut FieldWriter) -> Result<(), WireError> {
        if let (Kind::Connect | Kind::Disconnect, Some(identity)) = (self.kind, self.identity) {
            out.put(SESSION_IDENTITY, &[&[identity.session_type.0], identity.uri])?;
        }
        match self.kind {
            Kind::Connect => {
                out.put_some(GROUP_IDENTITY, self.group)?;
                out.put_some(MEDIA_STREAMS, self.streams.map(|lines| [lines.audio_line, lines.floor_line]))?;
                out.put_some(WARNING_TEXT, self.warning)?;
                out.put_some(ANSWER_STATE, self.answer_state.map(|state| state.0.to_be_bytes()))?;
                out.put_some(INVITING_USER, self.inviting_user)?;
                out.put_some(INVITED_USER, self.invited_user)?;
                out.put_some(PCK_I_MESSAGE, self.pck_message)
            }
            Kind::Disconnect => out.put_some(REASON_CAUSE, self.cause.map(|cause| cause.0.to_be_bytes())),
            Kind::Acknowledge => out.put_some(REASON_CODE, self.reason.map(|reason| reason.0.to_be_bytes())),
        }
    }
}
