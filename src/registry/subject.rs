//! The name of anything that the registry keeps a record of.

use serde::{Deserialize, Serialize};

use super::id::Id;

/// In the order in which they are copied, since a call names its bearers. Part of the hand-over's messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Kind {
    Bearer,
    Call,
    Session,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Subject {
    pub kind: Kind,
    pub id: Id,
}

impl Subject {
    pub fn bearer(id: &Id) -> Self {
        Self { kind: Kind::Bearer, id: id.clone() }
    }

    pub fn call(id: &Id) -> Self {
        Self { kind: Kind::Call, id: id.clone() }
    }

    pub fn session(id: &Id) -> Self {
        Self { kind: Kind::Session, id: id.clone() }
    }
}
