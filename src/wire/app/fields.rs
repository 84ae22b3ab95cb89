//! A packet's fields as ids and octets (8.1.3).

use super::WireError;

/// The most octets that a field's value can hold, an identity included (8.1.3).
pub const MAX_VALUE_LEN: usize = 255;

/// From this id on, a field's length takes two octets.
pub(super) const FIRST_LONG_ID: u8 = 192;

/// Walks a packet's fields as (id, value), without looking into the values.
pub(crate) fn fields(body: &[u8]) -> impl Iterator<Item = Result<(u8, &[u8]), WireError>> {
    fields_spanning(body, value_span)
}

/// [`fields`] for a protocol in which some lengths are not as [`value_span`] has them.
#[inline]
pub(crate) fn fields_spanning(
    mut rest: &[u8],
    span: impl Fn([u8; 4]) -> (usize, usize),
) -> impl Iterator<Item = Result<(u8, &[u8]), WireError>> {
    std::iter::from_fn(move || {
        let mut body = std::mem::take(&mut rest);
        while let Some(rest) = body.strip_prefix(&[0; 4]) {
            body = rest;
        }
        let Some(&head) = body.first_chunk::<4>() else {
            return body.iter().any(|&octet| octet != 0).then_some(Err(WireError::Truncated));
        };
        let (start, len) = span(head);
        let Some(value) = body.get(start..start + len) else { return Some(Err(WireError::Truncated)) };
        rest = body.get((start + len).next_multiple_of(4)..).unwrap_or_default();
        Some(Ok((head[0], value)))
    })
}

/// Where a field's value starts and how long it is, from the field's first word.
#[inline]
pub(crate) fn value_span([id, len, third, _]: [u8; 4]) -> (usize, usize) {
    if id >= FIRST_LONG_ID { (3, u16::from_be_bytes([len, third]).into()) } else { (2, len.into()) }
}

/// Takes a field's value. A malformed one, given as `None`, is skipped, and of two good ones the first wins.
#[inline]
pub(crate) fn keep<T>(slot: &mut Option<T>, value: Option<T>) {
    if slot.is_none() {
        *slot = value;
    }
}
