//! A member's MCPTT ID, which its record and its state machine share, and its participant type.

use std::fmt;
use std::ops::Deref;

use triomphe::ThinArc;

/// It dereferences to the ID. Every participant has two of these, so it is one pointer wide: to the length of
/// the participant type, that type, and the ID.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct UserId(Option<ThinArc<(), u8>>);

impl UserId {
    fn new(id: &[u8], participant_type: &[u8]) -> Self {
        let type_len = u8::try_from(participant_type.len()).unwrap_or(u8::MAX);
        let octets = [&[type_len], &participant_type[..type_len.into()], id].concat();
        Self((octets.len() > 1).then(|| ThinArc::from_header_and_slice((), &octets)))
    }

    /// Few have a type, so only they need a copy of the ID.
    pub fn with_participant_type(&self, text: &[u8]) -> Self {
        if text == self.participant_type() { self.clone() } else { Self::new(self, text) }
    }

    /// For Track Info; empty if there is none.
    pub fn participant_type(&self) -> &[u8] {
        self.type_and_id().0
    }

    #[inline]
    fn type_and_id(&self) -> (&[u8], &[u8]) {
        let octets = self.0.as_ref().and_then(|shared| shared.slice.split_first());
        octets.and_then(|(&type_len, rest)| rest.split_at_checked(type_len.into())).unwrap_or_default()
    }
}

impl<T: AsRef<[u8]>> From<T> for UserId {
    fn from(id: T) -> Self {
        Self::new(id.as_ref(), &[])
    }
}

impl Deref for UserId {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.type_and_id().1
    }
}

impl fmt::Debug for UserId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "\"{}\"", self.escape_ascii())
    }
}
