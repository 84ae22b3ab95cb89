//! What the kernel says about one network interface.

use std::fmt;
use std::str::FromStr;

use netlink_packet_route::link::{
    BondMode, BondPortState, InfoBond, InfoBondPort, InfoData, InfoPortData, InfoVlan, LinkAttribute,
    LinkFlags, LinkInfo, LinkLayerType, LinkMessage, MiiStatus, VlanQosMapping,
};

use crate::net::xdp::{Mac, VlanTag};

/// An interface's name, as the operator gave it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InterfaceName(String);

impl FromStr for InterfaceName {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self(text.into()))
    }
}

impl fmt::Display for InterfaceName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[derive(Default, PartialEq)]
pub struct Link {
    pub name: String,
    /// `None` unless it is Ethernet.
    pub mac: Option<Mac>,
    pub mtu: u32,
    pub is_up: bool,
    pub has_carrier: bool,
    /// It finds its neighbours by ARP or neighbour discovery.
    pub resolves: bool,
    /// It is a VLAN on another interface in this namespace.
    pub vlan: Option<Vlan>,
    /// It is a bond in which any active member may send any frame: active-backup or 802.3ad.
    pub is_bond: bool,
    /// The bond, bridge or VRF that it belongs to.
    pub controller: Option<u32>,
    /// Its bond may send by it now.
    pub is_active_member: bool,
}

impl Link {
    pub fn is_running(&self) -> bool {
        self.is_up && self.has_carrier
    }
}

#[derive(Clone, Default, PartialEq)]
pub struct Vlan {
    pub parent: u32,
    pub protocol: u16,
    pub id: u16,
    /// From a socket's priority to the tag's: the `egress-qos-map`.
    pub priorities: Vec<(u32, u32)>,
}

impl Vlan {
    pub fn tag(&self, socket_priority: u32) -> VlanTag {
        let mapped = self.priorities.iter().find(|(from, _)| *from == socket_priority);
        VlanTag { protocol: self.protocol, control: mapped.map_or(0, |(_, to)| (*to as u16) << 13) | self.id }
    }
}

impl From<LinkMessage> for Link {
    fn from(message: LinkMessage) -> Self {
        let (flags, is_ethernet) =
            (message.header.flags, message.header.link_layer_type == LinkLayerType::Ether);
        let mut link = Self {
            is_up: flags.contains(LinkFlags::Up),
            has_carrier: flags.contains(LinkFlags::LowerUp),
            resolves: !flags.intersects(LinkFlags::Noarp | LinkFlags::Loopback | LinkFlags::Pointopoint),
            ..Self::default()
        };
        let (mut parent, mut parent_is_elsewhere) = (None, false);
        for attribute in message.attributes {
            match attribute {
                LinkAttribute::IfName(name) => link.name = name,
                LinkAttribute::Address(mac) if is_ethernet => link.mac = mac.try_into().ok(),
                LinkAttribute::Mtu(mtu) => link.mtu = mtu,
                LinkAttribute::Controller(index) => link.controller = Some(index),
                LinkAttribute::Link(index) => parent = Some(index),
                LinkAttribute::LinkNetNsId(_) => parent_is_elsewhere = true,
                LinkAttribute::LinkInfo(infos) => infos.into_iter().for_each(|info| link.note(info)),
                _ => {}
            }
        }
        let parent = parent.filter(|_| !parent_is_elsewhere);
        link.vlan = link.vlan.take().zip(parent).map(|(vlan, parent)| Vlan { parent, ..vlan });
        link
    }
}

impl Link {
    fn note(&mut self, info: LinkInfo) {
        match info {
            LinkInfo::Data(InfoData::Vlan(settings)) => self.vlan = Some(vlan(settings)),
            LinkInfo::Data(InfoData::Bond(settings)) => {
                let modes = [BondMode::ActiveBackup, BondMode::Ieee8023Ad];
                self.is_bond = modes.into_iter().any(|mode| settings.contains(&InfoBond::Mode(mode)));
            }
            // The test that the bonding driver makes itself, in both modes.
            LinkInfo::PortData(InfoPortData::BondPort(state)) => {
                self.is_active_member = state.contains(&InfoBondPort::BondPortState(BondPortState::Active))
                    && state.contains(&InfoBondPort::MiiStatus(MiiStatus::Up));
            }
            _ => {}
        }
    }
}

fn vlan(settings: Vec<InfoVlan>) -> Vlan {
    let mut vlan = Vlan::default();
    for setting in settings {
        match setting {
            InfoVlan::Id(id) => vlan.id = id,
            InfoVlan::Protocol(protocol) => vlan.protocol = protocol.into(),
            InfoVlan::EgressQos(mappings) => {
                vlan.priorities.extend(mappings.iter().filter_map(|mapping| match *mapping {
                    VlanQosMapping::Mapping(from, to) => Some((from, to)),
                    _ => None,
                }));
            }
            _ => {}
        }
    }
    vlan
}
