//! A message's fields as ids and octets, known or not (8.1.3).

use super::WireError;
use super::field::{FIRST_LONG_ID, Field};

/// Walks a packet's fields as (id, value), without looking into the values.
pub(super) struct RawFields<'a> {
    pub rest: &'a [u8],
}

impl<'a> Iterator for RawFields<'a> {
    type Item = Result<(u8, &'a [u8]), WireError>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut body = std::mem::take(&mut self.rest);
        while let Some(rest) = body.strip_prefix(&[0; 4]) {
            body = rest;
        }
        let Some(&head) = body.first_chunk::<4>() else {
            return body.iter().any(|&octet| octet != 0).then_some(Err(WireError::Truncated));
        };
        let (start, len) = value_span(head);
        let Some(value) = body.get(start..start + len) else { return Some(Err(WireError::Truncated)) };
        self.rest = body.get((start + len).next_multiple_of(4)..).unwrap_or_default();
        Some(Ok((head[0], value)))
    }
}

/// Where a field's value starts and how long it is, from the field's first word.
fn value_span([id, len, third, fourth]: [u8; 4]) -> (usize, usize) {
    if id >= FIRST_LONG_ID {
        return (3, usize::from(u16::from_be_bytes([len, third])));
    }
    let len = usize::from(len);
    match Field::from_id(id) {
        // Read literally, 8.2.3.13 counts only the Queueing Capability and the references.
        Some(Field::TrackInfo) if len % 4 == 1 => (2, 1 + len + usize::from(fourth).next_multiple_of(4)),
        // One layout of List of SSRCs has its count in place of a length, then two spare octets.
        Some(Field::Ssrcs) if third == 0 => (2, 2 + 4 * len),
        _ => (2, len),
    }
}

/// The fields of a received message whose ids this crate does not know.
#[derive(Clone, Copy, Debug)]
pub struct UnknownFields<'a> {
    /// All of the message's fields, since the unknown ones may lie anywhere among them.
    pub(super) body: &'a [u8],
}

impl<'a> UnknownFields<'a> {
    /// No such fields.
    pub const NONE: Self = Self { body: &[] };

    /// Each field's id and value.
    pub fn iter(&self) -> impl Iterator<Item = (u8, &'a [u8])> + use<'a> {
        RawFields { rest: self.body }.map_while(Result::ok).filter(|&(id, _)| Field::from_id(id).is_none())
    }
}

impl PartialEq for UnknownFields<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Eq for UnknownFields<'_> {}
