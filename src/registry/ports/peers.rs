//! The addresses that media may be sent to.

use std::io;
use std::net::{IpAddr, Ipv4Addr, UdpSocket};

use ipnet::IpNet;

use crate::registry::settings::Settings;

pub struct PeerPolicy {
    allowed: Vec<IpNet>,
    media_addresses: Vec<IpAddr>,
    /// Never sends. Connecting it is how the kernel is asked whether an address is a subnet's broadcast.
    probe: Option<UdpSocket>,
}

impl PeerPolicy {
    pub fn new(settings: &Settings) -> Self {
        let ipv4 = settings.media_address.iter().find(|ip| ip.is_ipv4());
        let bind =
            |&ip| UdpSocket::bind((ip, 0)).or_else(|_| UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))).ok();
        Self {
            allowed: settings.allowed_peers.clone(),
            media_addresses: settings.media_address.clone(),
            probe: ipv4.and_then(bind),
        }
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

    pub fn check_destination(&self, ip: IpAddr) -> Result<(), String> {
        Self::check_unicast(ip)?;
        let listed = self.allowed.iter().any(|network| network.contains(&ip));
        let on_loopback = |ours: &IpAddr| ours.is_loopback() || ours.is_unspecified();
        let why = match ip {
            _ if !listed && !self.allowed.is_empty() => "is outside allowed_peers",
            _ if ip.is_loopback() && !listed && !self.media_addresses.iter().any(on_loopback) => {
                "is this machine's loopback, which allowed_peers does not list"
            }
            IpAddr::V4(ip) if self.is_subnet_broadcast(ip) => "is a broadcast address",
            IpAddr::V6(ip) if ip.is_unicast_link_local() => "is link-local, and SDP cannot say on which link",
            _ => return Ok(()),
        };
        Err(format!("{ip} {why}"))
    }

    fn is_subnet_broadcast(&self, ip: Ipv4Addr) -> bool {
        let is_refused = |probe: &UdpSocket| {
            probe.connect((ip, 9)).is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied)
        };
        // The smallest subnet that has a broadcast address has two host bits.
        ip.to_bits() & 3 == 3 && self.probe.as_ref().is_some_and(is_refused)
    }
}
