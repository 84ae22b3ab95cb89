//! Writing messages: fields in table order, and only those that are set.

use super::field::{Field, fields_of};
use super::*;
use crate::wire::app::{self, ACK_BIT, FLOOR_NAME, FieldWriter};

impl Message<'_> {
    /// Writes the message at the start of `buffer` and returns its length.
    pub fn emit(&self, buffer: &mut [u8]) -> Result<usize, WireError> {
        let ack_bit = if self.ack_required && self.kind.may_ask_for_ack() { ACK_BIT } else { 0 };
        app::emit(buffer, ack_bit | self.kind as u8, Some(self.ssrc), FLOOR_NAME, |fields| {
            for &field in fields_of(self.kind) {
                self.write_field(field, fields).unwrap_or(Ok(()))?;
            }
            self.unknown.iter().try_for_each(|(id, value)| fields.put(id, &[value]))
        })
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
