//! The API's names for the floor machines' enums.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{call, floor, registry};

/// Declares an enum that is written in snake case, and converts to and from the same variants of `$inner`.
macro_rules! mirror {
    ($name:ident = $inner:ty { $($variant:ident),* }) => {
        #[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
        #[serde(rename_all = "snake_case")]
        pub enum $name { $($variant),* }

        impl From<$name> for $inner {
            fn from(name: $name) -> Self {
                match name { $($name::$variant => Self::$variant),* }
            }
        }

        impl From<$inner> for $name {
            fn from(inner: $inner) -> Self {
                match inner { $(<$inner>::$variant => Self::$variant),* }
            }
        }
    };
}

mirror!(CallType = floor::CallType { Prearranged, Chat, Broadcast, System, Private, AmbientListening });
mirror!(Urgency = floor::Urgency { Normal, ImminentPeril, Emergency });
mirror!(Mode = floor::Mode { Single, Dual, Multi, CutIn });
mirror!(AckPolicy = floor::AckPolicy { AtOnce, First, All });
mirror!(ClientProfile = call::ClientProfile { Current, Rel13 });
mirror!(FloorBy = registry::FloorBy { Mcptt, Dtmf });

#[derive(Clone, Copy, Debug, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ParticipantRole {
    Client,
    NonControlling,
}

impl From<ParticipantRole> for floor::Role {
    fn from(role: ParticipantRole) -> Self {
        match role {
            ParticipantRole::Client => Self::Client,
            ParticipantRole::NonControlling => Self::Link,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum LinkProfile {
    Mcptt,
    Iwf,
}

#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum CallState {
    Initialising,
    FloorIdle,
    FloorTaken,
    PendingRevoke,
    Releasing,
    Regrouped,
}

impl From<floor::CallState> for CallState {
    fn from(state: floor::CallState) -> Self {
        match state {
            floor::CallState::FloorInitialising => Self::Initialising,
            floor::CallState::FloorIdle => Self::FloorIdle,
            floor::CallState::FloorTaken => Self::FloorTaken,
            floor::CallState::PendingFloorRevoke => Self::PendingRevoke,
            floor::CallState::Releasing => Self::Releasing,
            floor::CallState::Regrouped => Self::Regrouped,
        }
    }
}
