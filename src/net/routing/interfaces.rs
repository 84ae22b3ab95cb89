//! From an interface that `--xdp` names to the devices below it, which its frames really leave by.

use std::collections::HashMap;
use std::net::IpAddr;

use super::link::{Link, Vlan};

/// An interface whose routes are followed by frames.
#[derive(Clone, PartialEq)]
pub struct XdpInterface {
    pub index: u32,
    pub vlan: Option<Vlan>,
    /// A bond's members, a VLAN's parent or that parent's members, or else the interface itself.
    pub devices: Vec<u32>,
    /// Those that may send now.
    pub sending: Vec<u32>,
}

impl XdpInterface {
    /// Anything else that is stacked on other devices counts as a device, and the kernel does the rest.
    pub fn find(name: &str, links: &HashMap<u32, Link>) -> Option<Self> {
        let (&index, link) = links.iter().find(|(_, link)| link.is_named(name))?;
        let (vlan, lower) = match &link.vlan {
            Some(vlan) if links.contains_key(&vlan.parent) => (Some(vlan.clone()), vlan.parent),
            _ => (None, index),
        };
        let is_bond = links[&lower].is_bond;
        let members =
            links.iter().filter(|(_, link)| link.controller == Some(lower)).map(|(&index, _)| index);
        let mut devices = if is_bond { members.collect() } else { vec![lower] };
        devices.sort_unstable();
        let may_send = |device: &Link| device.is_running() && (device.is_active_member || !is_bond);
        let is_routed = link.is_running() && link.controller.is_none();
        let sending = devices.iter().copied().filter(|it| is_routed && may_send(&links[it])).collect();
        Some(Self { index, vlan, devices, sending })
    }

    /// The same device for all that goes to one address, so that a listener's voice and floor messages
    /// keep their order. Each device draws a lot and the highest wins, so when a member leaves or
    /// returns, only its own listeners move.
    pub fn device_for(&self, to: IpAddr) -> Option<u32> {
        let address = match to {
            IpAddr::V4(ip) => ip.to_bits().into(),
            IpAddr::V6(ip) => scramble((ip.to_bits() >> 64) as u64) ^ ip.to_bits() as u64,
        };
        self.sending.iter().copied().max_by_key(|&device| scramble(scramble(address) ^ u64::from(device)))
    }
}

fn scramble(value: u64) -> u64 {
    fastrand::Rng::with_seed(value).u64(..)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `bond0.7` on `bond0`, whose members are 1, 2 and 3.
    fn links() -> HashMap<u32, Link> {
        let link = |name: &str| Link { name: name.into(), is_up: true, has_carrier: true, ..Link::default() };
        let member = |name| Link { controller: Some(4), is_active_member: true, ..link(name) };
        let vlan = Vlan { parent: 4, protocol: 0x8100, id: 7, priorities: vec![(4, 5)] };
        let bond = Link { is_bond: true, ..link("bond0") };
        (1..)
            .zip([member("a"), member("b"), member("c"), bond, Link { vlan: Some(vlan), ..link("bond0.7") }])
            .collect()
    }

    #[test]
    fn a_vlan_on_a_bond_sends_by_the_members_that_are_active_and_running() {
        let mut links = links();
        links.get_mut(&1).unwrap().is_active_member = false;
        links.get_mut(&2).unwrap().has_carrier = false;
        let found = XdpInterface::find("bond0.7", &links).unwrap();
        assert_eq!((found.index, found.devices, found.sending), (5, vec![1, 2, 3], vec![3]));
        let vlan = found.vlan.unwrap();
        assert_eq!([vlan.tag(4).control, vlan.tag(0).control], [0xa007, 7]);

        links.get_mut(&4).unwrap().is_bond = false;
        assert_eq!(XdpInterface::find("bond0.7", &links).unwrap().devices, [4]);
        links.get_mut(&5).unwrap().is_up = false;
        assert!(XdpInterface::find("bond0.7", &links).unwrap().sending.is_empty());
    }

    #[test]
    fn listeners_spread_over_the_members_and_only_those_of_a_lost_member_move() {
        let mut links = links();
        let choices = |links: &_| {
            let bond = XdpInterface::find("bond0", links).unwrap();
            (0..=255).map(|host| bond.device_for([192, 0, 2, host].into()).unwrap()).collect::<Vec<_>>()
        };
        let before = choices(&links);
        assert!((1..=3).all(|member| before.iter().filter(|&&it| it == member).count() > 60), "{before:?}");
        links.get_mut(&2).unwrap().has_carrier = false;
        for (before, after) in before.into_iter().zip(choices(&links)) {
            assert!(after != 2 && (after == before || before == 2));
        }
    }
}
