//! What a slot of a worker holds.

use crate::call::Call;
use crate::call::session::Session;

/// Both take packets and timers by methods of the same names, which [`either!`] calls.
pub enum Occupant {
    Call(Box<Call>),
    Session(Box<Session>),
}

/// Evaluates one expression for whichever kind an occupant is.
macro_rules! either {
    ($occupant:expr, $it:ident => $expression:expr) => {
        match $occupant {
            $crate::worker::occupant::Occupant::Call($it) => $expression,
            $crate::worker::occupant::Occupant::Session($it) => $expression,
        }
    };
}
pub(super) use either;

impl Occupant {
    #[inline]
    pub(super) fn call(&mut self) -> Option<&mut Call> {
        if let Self::Call(call) = self { Some(call) } else { None }
    }
}
