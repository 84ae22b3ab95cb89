//! A member's MCPTT ID, which its record and its state machine share.

use std::fmt;
use std::ops::Deref;

use triomphe::ThinArc;

/// Every participant has two of these, so it is one pointer wide. An empty one needs no allocation.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct UserId(Option<ThinArc<(), u8>>);

impl<T: AsRef<[u8]>> From<T> for UserId {
    fn from(text: T) -> Self {
        let octets = text.as_ref();
        Self((!octets.is_empty()).then(|| ThinArc::from_header_and_slice((), octets)))
    }
}

impl Deref for UserId {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.0.as_ref().map_or(&[], |shared| &shared.slice)
    }
}

impl fmt::Debug for UserId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "\"{}\"", self.escape_ascii())
    }
}
