//! Telling one host's address from an address of many.

use std::net::{IpAddr, Ipv4Addr, UdpSocket};

/// Whether it is neither a multicast address, nor the broadcast address of all or of one of this machine's subnets.
pub fn is_unicast(ip: IpAddr) -> bool {
    // Connecting sends nothing. The kernel allows it to a broadcast address only with `SO_BROADCAST`.
    let connects = |may_broadcast| {
        let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
        socket.set_broadcast(may_broadcast)?;
        socket.connect((ip, 9))
    };
    let is_subnets_broadcast = || ip.is_ipv4() && connects(false).is_err() && connects(true).is_ok();
    !(ip.is_multicast() || ip == Ipv4Addr::BROADCAST || is_subnets_broadcast())
}
