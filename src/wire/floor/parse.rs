//! Reading messages, as tolerantly as TS 24.380 8.1.4 asks.

use super::field::{Field, fields_of};
use super::raw::raw_fields;
use super::*;
use crate::wire::app::{ACK_BIT, Name, Packet, Packets, keep, packets};

/// The messages in a datagram, in order. An error stands for one packet that is to be ignored.
pub fn messages(datagram: &[u8]) -> Messages<'_> {
    Messages { packets: packets(datagram) }
}

/// The iterator that [`messages`] returns.
#[derive(Clone, Debug)]
pub struct Messages<'a> {
    packets: Packets<'a>,
}

impl<'a> Iterator for Messages<'a> {
    type Item = Result<Message<'a>, WireError>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.packets.next()?.and_then(parse_packet))
    }
}

fn parse_packet(packet: Packet<'_>) -> Result<Message<'_>, WireError> {
    if packet.name != Name::Floor {
        return Err(WireError::NotFloorControl);
    }
    let ack_required = packet.subtype() & ACK_BIT != 0;
    let kind = Kind::from_subtype(packet.subtype() & !ACK_BIT)
        .filter(|kind| !ack_required || kind.may_ask_for_ack())
        .ok_or(WireError::UnknownSubtype)?;

    let (ssrc, body) = packet.contents()?;
    let mut message = Message { ack_required, ssrc, ..Message::new(kind) };
    for field in raw_fields(body) {
        let (id, value) = field?;
        match Field::from_id(id) {
            Some(field) if fields_of(kind).contains(&field) => message.read_field(field, value),
            Some(_) => {}
            None => message.unknown = UnknownFields { body },
        }
    }
    if message.has_mandatory_fields() { Ok(message) } else { Err(WireError::MissingField) }
}

impl<'a> Message<'a> {
    /// Reads the first message in `datagram`. Use [`messages`] to read them all.
    pub fn parse(datagram: &'a [u8]) -> Result<Self, WireError> {
        messages(datagram).next().unwrap_or(Err(WireError::Truncated))
    }

    /// Takes one field. A malformed value is skipped, and of two good ones the first wins.
    fn read_field(&mut self, field: Field, value: &'a [u8]) {
        let pair = <[u8; 2]>::try_from(value).ok();
        let number = pair.map(u16::from_be_bytes);
        let octets = (!value.is_empty()).then_some(value);
        match field {
            Field::Priority => keep(&mut self.priority, pair.map(|[priority, _]| priority)),
            Field::Duration => keep(&mut self.duration_s, number),
            Field::RejectCause => {
                let reject =
                    |(cause, phrase): (&[u8; 2], _)| Reject { cause: u16::from_be_bytes(*cause), phrase };
                keep(&mut self.reject, value.split_first_chunk().map(reject));
            }
            Field::QueueInfo => {
                keep(&mut self.queue_info, pair.map(|[position, priority]| QueueInfo { position, priority }));
            }
            Field::GrantedParty => keep(&mut self.granted_party, octets),
            Field::Permission => keep(&mut self.may_request, number.map(|permitted| permitted != 0)),
            Field::UserId => keep(&mut self.user_id, octets),
            Field::QueueSize => keep(&mut self.queue_size, number),
            Field::Sequence => keep(&mut self.sequence, number),
            Field::QueuedUserId => keep(&mut self.queued_user_id, octets),
            Field::Source => keep(&mut self.source, number.map(Source)),
            Field::TrackInfo => keep(&mut self.track_info, TrackInfo::parse(value)),
            // Some senders keep the ack bit in the subtype that they acknowledge.
            Field::MessageType => {
                keep(
                    &mut self.acknowledges,
                    pair.and_then(|[subtype, _]| Kind::from_subtype(subtype & 0x0F)),
                );
            }
            Field::Indicator => keep(&mut self.indicator, number.map(Indicator)),
            Field::Ssrc => {
                let ssrc = value.first_chunk().filter(|_| value.len() == 6);
                keep(&mut self.audio_ssrc, ssrc.copied().map(u32::from_be_bytes));
            }
            Field::GrantedUsers => keep(&mut self.granted_users, UriList::parse(value)),
            Field::Ssrcs => keep(&mut self.ssrcs, words(value)),
            Field::Alias => keep(&mut self.functional_alias, octets),
            Field::Aliases => keep(&mut self.functional_aliases, UriList::parse(value)),
            Field::Location => keep(&mut self.location, octets),
            Field::Locations => keep(&mut self.locations, octets),
            Field::Purpose => keep(&mut self.purpose, number.map(Purpose)),
            Field::QueuedUsers => keep(&mut self.queued_users, UriList::parse(value)),
            Field::Result => keep(&mut self.result, number.map(CancelResult)),
            Field::MediaFlow => keep(&mut self.media_flows, number.map(|bits| bits & 0x8000 != 0)),
            Field::RevokeUserId => keep(&mut self.revoke_user_id, octets),
            Field::Talkers => keep(&mut self.talkers, words(value)),
            Field::Via => keep(&mut self.via, words(value)),
        }
    }

    pub(super) fn has_mandatory_fields(&self) -> bool {
        match self.kind {
            Kind::Request | Kind::Release | Kind::QueuePositionRequest => true,
            Kind::Granted => self.duration_s.is_some() && self.priority.is_some(),
            Kind::Taken | Kind::Idle => self.sequence.is_some(),
            Kind::Deny | Kind::Revoke => self.reject.is_some(),
            Kind::RevokeRequest => self.revoke_user_id.is_some(),
            Kind::QueuePositionInfo => self.queue_info.is_some(),
            Kind::Ack => self.source.is_some() && self.acknowledges.is_some(),
            Kind::MediaFlowControl => self.media_flows.is_some(),
            Kind::QueuedRequests => self.purpose.is_some(),
            Kind::ReleaseMultiTalker => self.user_id.is_some() && self.audio_ssrc.is_some(),
        }
    }
}

/// The 32-bit entries of a list, which end its value whatever count and spare octets come first.
fn words(value: &[u8]) -> Option<&[[u8; 4]]> {
    let (_, words) = value.as_rchunks();
    (!words.is_empty()).then_some(words)
}
