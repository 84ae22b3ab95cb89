//! Asking a device's driver what it can do. None of this changes the device.

use std::io;
use std::os::fd::AsRawFd;

use netlink_packet_core::{NLM_F_REQUEST, NlasIterator};
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_GENERIC;

use crate::net::sys;

const ETHTOOL_GRINGPARAM: u32 = 0x10;
/// From `linux/netdev.h`.
const NETDEV_CMD_DEV_GET: u8 = 1;
const NETDEV_A_DEV_IFINDEX: u16 = 1;
const NETDEV_A_DEV_XDP_FEATURES: u16 = 3;
const NETDEV_XDP_ACT_XSK_ZEROCOPY: u64 = 8;
/// The netlink header, and generic netlink's own.
const HEADERS_LEN: usize = 20;

/// How many buffers each receive queue holds, as `ethtool -g` shows it.
pub fn receive_ring_len(device: &str) -> io::Result<usize> {
    let socket = Socket::new(NETLINK_GENERIC)?;
    // `struct ethtool_ringparam`: the command, four maxima, and four settings of which this is the first.
    let mut parameters = [ETHTOOL_GRINGPARAM, 0, 0, 0, 0, 0, 0, 0, 0];
    let mut request = sys::interface_request(device);
    request.ifr_ifru.ifru_data = parameters.as_mut_ptr().cast();
    // SAFETY: this command reads one `ifreq`, and writes one `ethtool_ringparam` where that points.
    sys::check(unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request) })?;
    Ok(parameters[5] as usize)
}

/// `None` if the kernel cannot say, as before Linux 6.3.
pub fn offers_zero_copy(device: u32) -> Option<bool> {
    let by_name = (libc::CTRL_ATTR_FAMILY_NAME as u16, &b"netdev\0"[..]);
    let command = libc::CTRL_CMD_GETFAMILY as u8;
    let family = ask(libc::GENL_ID_CTRL as u16, command, by_name, libc::CTRL_ATTR_FAMILY_ID as u16)?;
    let by_index = (NETDEV_A_DEV_IFINDEX, &device.to_ne_bytes()[..]);
    let features = ask(u16::from_ne_bytes(family), NETDEV_CMD_DEV_GET, by_index, NETDEV_A_DEV_XDP_FEATURES)?;
    Some(u64::from_ne_bytes(features) & NETDEV_XDP_ACT_XSK_ZEROCOPY != 0)
}

/// Makes a generic netlink request with one attribute, and returns one attribute of the answer.
fn ask<const N: usize>(
    family: u16,
    command: u8,
    (kind, value): (u16, &[u8]),
    wanted: u16,
) -> Option<[u8; N]> {
    let attribute_len = 4 + value.len();
    let len = HEADERS_LEN + attribute_len.next_multiple_of(4);
    let mut request = [
        &(len as u32).to_ne_bytes()[..],
        &family.to_ne_bytes(),
        &NLM_F_REQUEST.to_ne_bytes(),
        &[0; 8],
        &[command, 1, 0, 0],
        &(attribute_len as u16).to_ne_bytes(),
        &kind.to_ne_bytes(),
        value,
    ]
    .concat();
    request.resize(len, 0);

    let socket = Socket::new(NETLINK_GENERIC).ok()?;
    socket.send(&request, 0).ok()?;
    let (answer, _) = socket.recv_from_full().ok()?;
    // An error comes as a message of another family.
    let attributes = answer.get(HEADERS_LEN..).filter(|_| answer[4..6] == family.to_ne_bytes())?;
    NlasIterator::new(attributes)
        .map_while(Result::ok)
        .find(|it| it.kind() == wanted)?
        .value()
        .try_into()
        .ok()
}
