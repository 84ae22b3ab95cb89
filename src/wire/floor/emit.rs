//! Writing messages: fields in table order, and only those that are set.

use bytes::BufMut;

use super::field::{FIRST_LONG_ID, Field, fields_of};
use super::layout::*;
use super::*;

impl Message<'_> {
    /// Writes the message at the start of `buffer` and returns its length.
    pub fn emit(&self, buffer: &mut [u8]) -> Result<usize, WireError> {
        let (mut header, body) = buffer.split_at_mut_checked(HEADER_LEN).ok_or(WireError::BufferTooSmall)?;
        let body_capacity = body.len();
        let mut fields = FieldWriter { rest: body };
        for &field in fields_of(self.kind) {
            self.write_field(field, &mut fields).unwrap_or(Ok(()))?;
        }
        for (id, value) in self.unknown.iter() {
            fields.put(id, &[value])?;
        }

        let len = HEADER_LEN + body_capacity - fields.rest.len();
        let ack_bit = if self.ack_required && self.kind.may_ask_for_ack() { ACK_BIT } else { 0 };
        header.put_u8(RTCP_VERSION << 6 | ack_bit | self.kind as u8);
        header.put_u8(RTCP_APP);
        header.put_u16(u16::try_from(len / 4 - 1).map_err(|_| WireError::ValueTooLong)?);
        header.put_u32(self.ssrc);
        header.put_slice(NAME);
        Ok(len)
    }

    /// Writes one field; `None` if it is not set.
    fn write_field(&self, field: Field, out: &mut FieldWriter) -> Option<Result<(), WireError>> {
        let mut put = |parts: &[&[u8]]| out.put(field as u8, parts);
        Some(match field {
            Field::Priority => put(&[&[self.priority?, 0]]),
            Field::Duration => put(&[&self.duration_s?.to_be_bytes()]),
            Field::RejectCause => put(&[&self.reject?.cause.to_be_bytes(), self.reject?.phrase]),
            Field::QueueInfo => put(&[&[self.queue_info?.position, self.queue_info?.priority]]),
            Field::GrantedParty => put(&[self.granted_party?]),
            Field::Permission => put(&[&[0, self.may_request?.into()]]),
            Field::UserId => put(&[self.user_id?]),
            Field::QueueSize => put(&[&self.queue_size?.to_be_bytes()]),
            Field::Sequence => put(&[&self.sequence?.to_be_bytes()]),
            Field::QueuedUserId => put(&[self.queued_user_id?]),
            Field::Source => put(&[&self.source?.0.to_be_bytes()]),
            Field::TrackInfo => {
                let TrackInfo { queueing, participant_type: text, references } = self.track_info?;
                let padding = &[0; 3][..text.len().next_multiple_of(4) - text.len()];
                put(&[&[queueing.into(), text.len() as u8], text, padding, references.as_flattened()])
            }
            Field::MessageType => put(&[&[self.acknowledges? as u8, 0]]),
            Field::Indicator => put(&[&self.indicator?.0.to_be_bytes()]),
            Field::Ssrc => put(&[&self.audio_ssrc?.to_be_bytes(), &[0, 0]]),
            Field::GrantedUsers => put(&[self.granted_users?.value]),
            Field::Ssrcs => put_words(self.ssrcs, put)?,
            Field::Talkers => put_words(self.talkers, put)?,
            Field::Via => put_words(self.via, put)?,
            Field::Alias => put(&[self.functional_alias?]),
            Field::Aliases => put(&[self.functional_aliases?.value]),
            Field::Location => put(&[self.location?]),
            Field::Locations => put(&[self.locations?]),
            Field::Purpose => put(&[&self.purpose?.0.to_be_bytes()]),
            Field::QueuedUsers => put(&[self.queued_users?.value]),
            Field::Result => put(&[&self.result?.0.to_be_bytes()]),
            Field::MediaFlow => put(&[&[u8::from(self.media_flows?) << 7, 0]]),
            Field::RevokeUserId => put(&[self.revoke_user_id?]),
        })
    }
}

/// Writes a count, a spare octet and the words. An empty list would read as the layout that has no length
/// octet, so it is left out.
fn put_words<T>(words: Option<&[[u8; 4]]>, put: impl FnOnce(&[&[u8]]) -> T) -> Option<T> {
    let words = words.filter(|words| !words.is_empty())?;
    Some(put(&[&[words.len() as u8, 0], words.as_flattened()]))
}

struct FieldWriter<'a> {
    rest: &'a mut [u8],
}

impl FieldWriter<'_> {
    /// Writes a field whose value is `parts` joined, padded to a whole word (8.1.3).
    fn put(&mut self, id: u8, parts: &[&[u8]]) -> Result<(), WireError> {
        let len: usize = parts.iter().map(|part| part.len()).sum();
        let len_octets = if id >= FIRST_LONG_ID { 2 } else { 1 };
        if len >> (8 * len_octets) != 0 {
            return Err(WireError::ValueTooLong);
        }
        let unpadded = 1 + len_octets + len;
        let padded = unpadded.next_multiple_of(4);
        if padded > self.rest.len() {
            return Err(WireError::BufferTooSmall);
        }
        self.rest.put_u8(id);
        self.rest.put_uint(len as u64, len_octets);
        for part in parts {
            self.rest.put_slice(part);
        }
        self.rest.put_bytes(0, padded - unpadded);
        Ok(())
    }
}
