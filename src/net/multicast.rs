//! Sending IP multicast from a media socket. The gateway never joins a group.

use std::io;
use std::net::{IpAddr, UdpSocket};

use socket2::SockRef;

use super::routing::HeldAddresses;

/// Has its multicast leave by the interface that holds its address, or for a wildcard by the routing table's.
pub fn prepare_for_multicast(socket: &UdpSocket, ttl: u8) -> io::Result<()> {
    let options = SockRef::from(socket);
    match socket.local_addr()?.ip() {
        // For IPv4 the kernel picks that interface by itself.
        IpAddr::V4(_) => options.set_multicast_ttl_v4(ttl.into()),
        address => {
            options.set_multicast_if_v6(HeldAddresses::interface_of(address)?.unwrap_or(0))?;
            options.set_multicast_hops_v6(ttl.into())
        }
    }
}
