//! A message's fields as ids and octets, known or not (8.1.3).

use super::WireError;
use super::field::Field;
use crate::wire::app;

/// Walks a floor message's fields as (id, value), without looking into the values.
pub(super) fn raw_fields(body: &[u8]) -> impl Iterator<Item = Result<(u8, &[u8]), WireError>> {
    app::fields_spanning(body, value_span)
}

/// Where a field's value starts and how long it is, from the field's first word.
fn value_span(head @ [id, len, third, fourth]: [u8; 4]) -> (usize, usize) {
    let len = usize::from(len);
    match Field::from_id(id) {
        // Read literally, 8.2.3.13 counts only the Queueing Capability and the references.
        Some(Field::TrackInfo) if len % 4 == 1 => (2, 1 + len + usize::from(fourth).next_multiple_of(4)),
        // One layout of List of SSRCs has its count in place of a length, then two spare octets.
        Some(Field::Ssrcs) if third == 0 => (2, 2 + 4 * len),
        _ => app::value_span(head),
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
        raw_fields(self.body).map_while(Result::ok).filter(|&(id, _)| Field::from_id(id).is_none())
    }
}

impl PartialEq for UnknownFields<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Eq for UnknownFields<'_> {}
