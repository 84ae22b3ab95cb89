//! The addresses that media may be sent to.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, UdpSocket};

use ipnet::IpNet;

use crate::registry::networks::{NetworkAddress, NetworkId, Networks};
use crate::registry::settings::Settings;

pub struct PeerPolicy {
    allowed: Vec<IpNet>,
    networks: Networks,
    /// For each network with IPv4. They never send: connecting one is how the kernel is asked whether an
    /// address is a subnet's broadcast.
    probes: HashMap<NetworkId, UdpSocket>,
}

impl PeerPolicy {
    pub fn new(settings: &Settings) -> Self {
        let networks = settings.networks();
        let bind =
            |ip| UdpSocket::bind((ip, 0)).or_else(|_| UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))).ok();
        let ipv4 = networks.addresses().filter(|address| address.ip.is_ipv4());
        let probes = ipv4.filter_map(|address| Some((address.id().network, bind(address.ip)?))).collect();
        Self { allowed: settings.allowed_peers.clone(), networks, probes }
    }

    /// Refuses what no SDP may name, even where nothing would be sent to it.
    pub fn check_unicast(ip: IpAddr) -> Result<(), String> {
        let kind = match ip {
            _ if ip.is_multicast() => "a multicast address",
            _ if ip.is_unspecified() => "not a host's address",
            IpAddr::V4(ip) if ip.is_broadcast() => "a broadcast address",
            IpAddr::V4(ip) if ip.octets()[0] == 0 => "a reserved address",
            _ => return Ok(()),
        };
        Err(format!("{ip} is {kind}"))
    }

    pub fn check_allowed(&self, ip: IpAddr) -> Result<(), String> {
        let is_allowed = self.allowed.is_empty() || self.allowed.iter().any(|network| network.contains(&ip));
        if is_allowed { Ok(()) } else { Err(format!("{ip} is outside allowed_peers")) }
    }

    pub fn check_destination(&self, network: NetworkId, ip: IpAddr) -> Result<(), String> {
        Self::check_unicast(ip)?;
        self.check_allowed(ip)?;
        let listed = self.allowed.iter().any(|network| network.contains(&ip));
        let on_loopback = |ours: &NetworkAddress| {
            ours.id().network == network && (ours.ip.is_loopback() || ours.ip.is_unspecified())
        };
        let why = match ip {
            _ if ip.is_loopback() && !listed && !self.networks.addresses().any(on_loopback) => {
                "is this machine's loopback, which allowed_peers does not list"
            }
            IpAddr::V4(ip) if self.is_subnet_broadcast(network, ip) => "is a broadcast address",
            IpAddr::V6(ip) if ip.is_unicast_link_local() => "is link-local, and SDP cannot say on which link",
            _ => return Ok(()),
        };
        Err(format!("{ip} {why}"))
    }

    fn is_subnet_broadcast(&self, network: NetworkId, ip: Ipv4Addr) -> bool {
        let is_refused = |probe: &UdpSocket| {
            probe.connect((ip, 9)).is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied)
        };
        // The smallest subnet that has a broadcast address has two host bits.
        ip.to_bits() & 3 == 3 && self.probes.get(&network).is_some_and(is_refused)
    }
}
