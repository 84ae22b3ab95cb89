//! ICMP errors, which come with the `IP_RECVERR` that makes the kernel admit to a full queue.
//!
//! Each waits in the socket's error queue, where it takes room from received datagrams. It also fails the
//! next send or receive on that socket, whoever that is for.

use std::net::SocketAddr;
use std::os::fd::RawFd;

use super::memory::Zeroable;
use super::sys::{self, RawAddress};

/// Why a datagram did not arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreachable {
    Port,
    /// Or its network; or a firewall on the way forbids it.
    Host,
}

/// Whether a call that failed in this way may only have been told of an earlier datagram's ICMP error.
pub fn may_have_caused(errno: i32) -> bool {
    use libc::*;
    matches!(errno, ECONNREFUSED | EHOSTUNREACH | ENETUNREACH | EHOSTDOWN | ENONET | EACCES)
        || matches!(errno, EMSGSIZE | ENOPROTOOPT | EOPNOTSUPP | EPROTO)
}

/// One entry of an error queue.
pub struct Error {
    /// Where the datagram was going.
    pub to: Option<SocketAddr>,
    /// `None` if the destination may well be there, as when a path's MTU has shrunk.
    pub unreachable: Option<Unreachable>,
}

/// `None` once the queue is empty.
pub fn read_error(socket: RawFd) -> Option<Error> {
    // Room for a timestamp, the error and its sender's address, aligned as a `cmsghdr`.
    let (mut to, mut control, mut message) = (RawAddress::default(), [0u64; 16], libc::msghdr::zeroed());
    (message.msg_name, message.msg_namelen) = ((&raw mut to).cast(), RawAddress::CAPACITY as _);
    (message.msg_control, message.msg_controllen) = (control.as_mut_ptr().cast(), size_of_val(&control) as _);
    // SAFETY: `message` points to `to` and `control`, with their lengths.
    sys::check(unsafe { libc::recvmsg(socket, &mut message, libc::MSG_ERRQUEUE | libc::MSG_DONTWAIT) })
        .ok()?;
    // SAFETY: the kernel has just filled in `message` and `control`.
    let unreachable = unsafe { errno_in(&message) }.and_then(|errno| match errno {
        libc::ECONNREFUSED => Some(Unreachable::Port),
        libc::EMSGSIZE | libc::EPROTO => None,
        _ => Some(Unreachable::Host),
    });
    Some(Error { to: RawAddress::parse(&to.0), unreachable })
}

/// # Safety
/// `message` is as `recvmsg` left it, and its control buffer is still there.
unsafe fn errno_in(message: &libc::msghdr) -> Option<i32> {
    // SAFETY: the macros keep within the control buffer, and the data of either type starts with its errno.
    unsafe {
        let mut next = libc::CMSG_FIRSTHDR(message);
        while let Some(header) = next.as_ref() {
            if let (libc::SOL_IP, libc::IP_RECVERR) | (libc::SOL_IPV6, libc::IPV6_RECVERR) =
                (header.cmsg_level, header.cmsg_type)
            {
                return Some(libc::CMSG_DATA(next).cast::<i32>().read_unaligned());
            }
            next = libc::CMSG_NXTHDR(message, next);
        }
    }
    None
}
