//! Reading and writing messages. A field that is unknown or malformed is skipped.

use super::subchannel::SUBCHANNEL;
use super::tmgi::TMGI;
use super::*;
use crate::wire::app::{self, BEARER_NAME, FieldWriter, Name, Packet, Packets, keep};

const GROUP_ID: u8 = 2;
const MONITORING_STATE: u8 = 3;
/// In V13.2.0, which has no Bearer Announcement and so no Monitoring State.
const OLD_GROUP_ID: u8 = 3;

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
        Some(self.packets.next_named(Name::Bearer)?.and_then(Message::read))
    }
}

impl<'a> Message<'a> {
    /// Reads the first message in `datagram`. Use [`messages`] to read them all.
    pub fn parse(datagram: &'a [u8]) -> Result<Self, WireError> {
        messages(datagram).next().unwrap_or(Err(WireError::Truncated))
    }

    /// Writes the message at the start of `buffer` and returns its length.
    pub fn emit(&self, buffer: &mut [u8]) -> Result<usize, WireError> {
        let ssrc = (self.kind != Kind::Announcement).then_some(self.ssrc);
        app::emit(buffer, self.kind as u8, ssrc, BEARER_NAME, |out| self.write(out))
    }

    fn read(packet: Packet<'a>) -> Result<Self, WireError> {
        let kind = Kind::from_subtype(packet.subtype())
            .filter(|&kind| packet.has_ssrc() || kind == Kind::Announcement)
            .ok_or(WireError::UnknownSubtype)?;
        let (ssrc, body) = packet.contents()?;
        let mut message = Self { ssrc, ..Self::new(kind) };
        for field in app::fields(body) {
            let (id, value) = field?;
            message.read_field(id, value);
        }
        let is_whole = match kind {
            Kind::Map => message.group.is_some() && message.tmgi.is_some() && message.subchannel.is_some(),
            Kind::Unmap | Kind::Paging => message.group.is_some(),
            Kind::Announcement => {
                message.alternative_tmgis = TmgiList::after_the_first_in(body);
                message.tmgi.is_some()
            }
        };
        if is_whole { Ok(message) } else { Err(WireError::MissingField) }
    }

    fn read_field(&mut self, id: u8, value: &'a [u8]) {
        match (self.kind, id, value) {
            (Kind::Map | Kind::Unmap | Kind::Paging, GROUP_ID | OLD_GROUP_ID, [_, ..]) => {
                keep(&mut self.group, Some(value));
            }
            (Kind::Map | Kind::Announcement, TMGI, _) => keep(&mut self.tmgi, Tmgi::new(value)),
            (Kind::Map, SUBCHANNEL, _) => keep(&mut self.subchannel, Subchannel::read(value)),
            (Kind::Announcement, MONITORING_STATE, &[state]) => {
                keep(&mut self.monitoring, Some(MonitoringState(state)));
            }
            _ => {}
        }
    }

    /// In the order of tables 8.4.4-1 to 8.4.7-1.
    fn write(&self, out: &mut FieldWriter) -> Result<(), WireError> {
        match self.kind {
            Kind::Map => {
                out.put_some(GROUP_ID, self.group)?;
                out.put_some(TMGI, self.tmgi)?;
                self.subchannel.map_or(Ok(()), |subchannel| subchannel.write(out))
            }
            Kind::Unmap | Kind::Paging => out.put_some(GROUP_ID, self.group),
            Kind::Announcement => {
                for tmgi in self.tmgi.into_iter().chain(self.alternative_tmgis.iter()) {
                    out.put(TMGI, &[tmgi.octets()])?;
                }
                out.put_some(MONITORING_STATE, self.monitoring.map(|state| [state.0]))
            }
        }
    }
}
