//! Named networks, such as access and core: the media addresses that a leg can be put on.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::id::fingerprint;

/// The network of `media_address`.
pub const DEFAULT_NETWORK: &str = "default";
const MAX_NAME_LEN: usize = 32;

/// Made from the name alone, so that a stored leg finds its network whatever others have come or gone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct NetworkId(pub u16);

impl NetworkId {
    pub const DEFAULT: Self = Self(0);

    pub fn of(name: &str) -> Self {
        if name == DEFAULT_NETWORK {
            Self::DEFAULT
        } else {
            Self((fingerprint(&[name.as_bytes()]) as u16).max(1))
        }
    }
}

/// One IP family of one network, and so one of the gateway's addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AddressId {
    pub network: NetworkId,
    pub ipv6: bool,
}

/// As in `NAME=IP@ADVERTISED`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NetworkAddress {
    pub name: String,
    /// Where its sockets bind.
    pub ip: IpAddr,
    /// What is written into SDP.
    pub advertised: IpAddr,
}

impl NetworkAddress {
    pub fn id(&self) -> AddressId {
        AddressId { network: NetworkId::of(&self.name), ipv6: self.ip.is_ipv6() }
    }
}

impl FromStr for NetworkAddress {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (name, addresses) = text.split_once('=').ok_or(())?;
        let (ip, advertised) = addresses.split_once('@').unwrap_or((addresses, addresses));
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        if !(1..=MAX_NAME_LEN).contains(&name.len()) || !name.chars().all(is_plain) {
            return Err(());
        }
        Ok(Self {
            name: name.into(),
            ip: ip.parse().map_err(drop)?,
            advertised: advertised.parse().map_err(drop)?,
        })
    }
}

impl fmt::Display for NetworkAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.name, self.ip)?;
        if self.advertised == self.ip { Ok(()) } else { write!(f, "@{}", self.advertised) }
    }
}

/// Every media address of a gateway, the default network's first. It is cheap to clone.
#[derive(Clone)]
pub struct Networks(Arc<[(AddressId, NetworkAddress)]>);

impl FromIterator<NetworkAddress> for Networks {
    fn from_iter<I: IntoIterator<Item = NetworkAddress>>(addresses: I) -> Self {
        Self(addresses.into_iter().map(|address| (address.id(), address)).collect())
    }
}

impl Networks {
    pub fn addresses(&self) -> impl ExactSizeIterator<Item = &NetworkAddress> {
        self.0.iter().map(|(_, address)| address)
    }

    /// Its place among the [`addresses`](Self::addresses).
    pub fn position(&self, id: AddressId) -> Option<usize> {
        self.0.iter().position(|(known, _)| *known == id)
    }

    pub fn get(&self, id: AddressId) -> Option<&NetworkAddress> {
        self.position(id).map(|place| &self.0[place].1)
    }

    pub fn name_of(&self, network: NetworkId) -> &str {
        self.0.iter().find(|(id, _)| id.network == network).map_or("", |(_, address)| &address.name)
    }

    /// The error lists the names that there are.
    pub fn named(&self, name: &str) -> Result<NetworkId, String> {
        self.0.iter().find(|(_, address)| address.name == name).map(|(id, _)| id.network).ok_or_else(|| {
            let names: std::collections::BTreeSet<_> = self.addresses().map(|it| it.name.as_str()).collect();
            format!("this gateway has no such network, only {}", Vec::from_iter(names).join(", "))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_reads_as_it_is_shown() {
        for text in ["core=192.0.2.1", "access-1=10.0.0.1@192.0.2.9", "v6=2001:db8::1"] {
            assert_eq!(text.parse::<NetworkAddress>().unwrap().to_string(), text);
        }
        for text in ["192.0.2.1", "=192.0.2.1", "a b=192.0.2.1", "core=", "core=192.0.2.1@", "core=host"] {
            assert_eq!(text.parse::<NetworkAddress>(), Err(()), "{text}");
        }
    }

    /// Stores hold these numbers.
    #[test]
    fn a_names_id_never_changes() {
        assert_eq!(["default", "access", "core"].map(|name| NetworkId::of(name).0), [0, 0xcaeb, 0x607e]);
    }
}
