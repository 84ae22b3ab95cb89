//! The three ports that serve a leg.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::call::Channel;
use crate::registry::networks::{AddressId, NetworkId};

/// How long freed ports rest, so that late packets of an old call never enter a new one.
pub const REST: Duration = Duration::from_secs(2);

/// The gateway's ports for one leg. RTCP is at `audio + 1`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct PortSet {
    pub network: NetworkId,
    pub ipv6: bool,
    pub audio: u16,
    pub floor: u16,
}

impl PortSet {
    /// Which of the gateway's addresses they are on.
    pub fn address(self) -> AddressId {
        AddressId { network: self.network, ipv6: self.ipv6 }
    }

    pub fn port(self, channel: Channel) -> u16 {
        match channel {
            Channel::Audio => self.audio,
            Channel::Rtcp => self.audio + 1,
            Channel::Floor => self.floor,
        }
    }
}
