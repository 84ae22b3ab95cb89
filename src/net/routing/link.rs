//! What the kernel says about one network interface.

use std::fmt;
use std::str::FromStr;

use netlink_packet_route::link::{
    AfSpecInet6, AfSpecUnspec, BondMode, BondPortState, InfoBond, InfoBondPort, InfoData, InfoKind,
    InfoPortData, InfoPortKind, InfoVlan, LinkAttribute, LinkFlags, LinkInfo, LinkLayerType, LinkMessage,
    MiiStatus, Prop, VlanQosMapping,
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

#[derive(Clone, Default, PartialEq)]
pub struct Link {
    pub name: String,
    /// What `ip link` shows as `altname`.
    pub other_names: Vec<String>,
    /// `None` unless it is Ethernet.
    pub mac: Option<Mac>,
    pub mtu: u32,
    /// A sysctl or a router's advertisement can set it lower.
    pub ipv6_mtu: Option<u32>,
    pub is_up: bool,
    pub has_carrier: bool,
    /// It finds its neighbours by ARP or neighbour discovery.
    pub resolves: bool,
    /// It is a VLAN on another interface in this namespace.
    pub vlan: Option<Vlan>,
    /// It is a bond in which any active member may send any frame: active-backup or 802.3ad.
    pub is_bond: bool,
    /// It is software that can pass a frame to another interface of this kernel, as a veth or a bridge does.
    pub leads_back: bool,
    /// The bond, bridge or the like that it belongs to, and that has the routes instead. A VRF is none.
    pub controller: Option<u32>,
    /// Its bond may send by it now.
    pub is_active_member: bool,
}

impl Link {
    pub fn is_named(&self, name: &str) -> bool {
        self.name == name || self.other_names.iter().any(|other| other == name)
    }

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
        let (mut parent, mut parent_is_elsewhere, mut is_in_vrf) = (None, false, false);
        for attribute in message.attributes {
            match attribute {
                LinkAttribute::IfName(name) => link.name = name,
                LinkAttribute::PropList(properties) => link.other_names = other_names(properties),
                LinkAttribute::Address(mac) if is_ethernet => link.mac = mac.try_into().ok(),
                LinkAttribute::Mtu(mtu) => link.mtu = mtu,
                LinkAttribute::AfSpecUnspec(families) => link.ipv6_mtu = ipv6_mtu(&families),
                LinkAttribute::Controller(index) => link.controller = Some(index),
                LinkAttribute::Link(index) => parent = Some(index),
                LinkAttribute::LinkNetNsId(_) => parent_is_elsewhere = true,
                LinkAttribute::LinkInfo(infos) => {
                    is_in_vrf = infos.contains(&LinkInfo::PortKind(InfoPortKind::Vrf));
                    infos.into_iter().for_each(|info| link.note(info));
                }
                _ => {}
            }
        }
        link.controller = link.controller.filter(|_| !is_in_vrf);
        let parent = parent.filter(|_| !parent_is_elsewhere);
        link.vlan = link.vlan.take().zip(parent).map(|(vlan, parent)| Vlan { parent, ..vlan });
        link
    }
}

impl Link {
    fn note(&mut self, info: LinkInfo) {
        use InfoKind::{Bridge, IpVlan, IpVtap, MacVlan, MacVtap, Netkit, Veth};
        match info {
            LinkInfo::Kind(Veth | Netkit | Bridge | MacVlan | MacVtap | IpVlan | IpVtap) => {
                self.leads_back = true
            }
            LinkInfo::Kind(InfoKind::Other(kind)) => self.leads_back = kind == "openvswitch",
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

fn other_names(properties: Vec<Prop>) -> Vec<String> {
    let name = |property| if let Prop::AltIfName(name) = property { Some(name) } else { None };
    properties.into_iter().filter_map(name).collect()
}

fn ipv6_mtu(families: &[AfSpecUnspec]) -> Option<u32> {
    let settings =
        families.iter().find_map(|it| if let AfSpecUnspec::Inet6(all) = it { Some(all) } else { None })?;
    settings
        .iter()
        .find_map(|it| if let AfSpecInet6::DevConf(it) = it { it.mtu6.try_into().ok() } else { None })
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
