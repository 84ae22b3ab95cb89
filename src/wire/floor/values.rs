//! Field values that have a structure of their own.

use arrayvec::ArrayVec;

use super::{MAX_VALUE_LEN, WireError};

/// A Reject Cause field (8.2.3.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reject<'a> {
    /// A [`DenyCause`](super::DenyCause) or a [`RevokeCause`](super::RevokeCause), by the message's kind.
    pub cause: u16,
    /// Text for the user; often empty.
    pub phrase: &'a [u8],
}

impl Reject<'_> {
    /// A cause with no phrase.
    pub const fn new(cause: u16) -> Self {
        Self { cause, phrase: &[] }
    }
}

/// A Queue Info field (8.2.3.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueueInfo {
    /// 1 is the head of the queue.
    pub position: u8,
    /// The priority at which the request waits.
    pub priority: u8,
}

impl QueueInfo {
    /// The position of a client that has no request in the queue.
    pub const NOT_QUEUED: u8 = 254;
    /// The position of a queued client whose place is not given.
    pub const POSITION_UNKNOWN: u8 = 255;
}

/// A Track Info field (8.2.3.13): the way back to a client behind non-controlling functions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TrackInfo<'a> {
    /// Queueing Capability.
    pub queueing: bool,
    /// Participant Type, as text.
    pub participant_type: &'a [u8],
    /// Floor Participant References, big-endian. Each hop appends one going up and removes it going down.
    pub references: &'a [[u8; 4]],
}

impl<'a> TrackInfo<'a> {
    /// The length of the field's value.
    pub const fn value_len(&self) -> usize {
        2 + self.participant_type.len().next_multiple_of(4) + 4 * self.references.len()
    }

    /// Splits off the last reference. What remains is `None` when that was the only one.
    pub fn pop(self) -> Option<(u32, Option<Self>)> {
        let (last, references) = self.references.split_last()?;
        let rest = (!references.is_empty()).then_some(Self { references, ..self });
        Some((u32::from_be_bytes(*last), rest))
    }

    pub(super) fn parse(value: &'a [u8]) -> Option<Self> {
        let (&[queueing, type_len], rest) = value.split_first_chunk()?;
        let (padded_type, references) = rest.split_at_checked(usize::from(type_len).next_multiple_of(4))?;
        let (references, []) = references.as_chunks() else { return None };
        let participant_type = padded_type.get(..usize::from(type_len))?;
        Some(Self { queueing: queueing == 1, participant_type, references })
    }
}

/// A list of URIs (8.2.3.17, 8.2.3.20, 8.2.3.24). Build one with [`UriListBuf`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UriList<'a> {
    /// A count, then that many entries of one length octet and a URI.
    pub(super) value: &'a [u8],
}

impl<'a> UriList<'a> {
    pub(super) fn parse(value: &'a [u8]) -> Option<Self> {
        let list = Self { value };
        let (count, len) = list.iter().fold((0, 1), |(count, len), uri| (count + 1, len + 1 + uri.len()));
        // Some senders count the padding in the length.
        (usize::from(*value.first()?) == count).then_some(Self { value: value.get(..len)? })
    }

    /// The URIs, in order.
    pub fn iter(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let (&count, mut rest) = self.value.split_first().unwrap_or((&0, &[]));
        (0..count).map_while(move |_| {
            let (&len, after) = rest.split_first()?;
            let uri;
            (uri, rest) = after.split_at_checked(len.into())?;
            Some(uri)
        })
    }
}

/// Room for a [`UriList`], without allocation.
#[derive(Clone, Debug)]
pub struct UriListBuf(ArrayVec<u8, MAX_VALUE_LEN>);

impl Default for UriListBuf {
    fn default() -> Self {
        Self(ArrayVec::from_iter([0]))
    }
}

impl UriListBuf {
    /// Appends a URI, or leaves the list as it was if the field has no room for it.
    pub fn push(&mut self, uri: &[u8]) -> Result<(), WireError> {
        if 1 + uri.len() > self.0.remaining_capacity() {
            return Err(WireError::ValueTooLong);
        }
        self.0[0] += 1;
        self.0.push(uri.len() as u8);
        self.0.extend(uri.iter().copied());
        Ok(())
    }

    /// The list so far.
    pub fn as_list(&self) -> UriList<'_> {
        UriList { value: &self.0 }
    }
}
