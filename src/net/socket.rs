//! UDP sockets: setting them up, and asking the kernel about them.

use std::cell::Cell;
use std::collections::VecDeque;
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;

use socket2::{Domain, Protocol, SockRef, Socket, Type};

use super::sys::{self, RawAddress};
use super::{Class, Counters, SocketId, icmp};

/// The kernel doubles these, and for an ordinary user caps them at `rmem_max` and `wmem_max`.
pub const RECEIVE_BUFFER_BYTES: i32 = 1 << 20;
pub const SEND_BUFFER_BYTES: i32 = 4 << 20;
/// Linux takes no path's MTU to be under 552. This leaves room for the headers.
const FITS_ANY_PATH: usize = 512;
/// A send fails again if one more ICMP error has come in the microsecond since. A lack of a route looks the same.
const MAX_RESENDS: usize = 8;

#[derive(Clone, Copy, Debug, Default)]
pub struct SocketOptions {
    /// The six DSCP bits of what it sends.
    pub dscp: u8,
    /// Bind even if this machine does not hold the address yet.
    pub free_bind: bool,
}

/// Binds a non-blocking socket with receive timestamps and large buffers.
pub fn bind(address: SocketAddr, options: &SocketOptions) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), Some(Protocol::UDP))?;
    let socket = UdpSocket::from(socket);
    if address.is_ipv4() {
        set_mtu_discovery(&socket, libc::IP_PMTUDISC_DO);
    } else {
        SockRef::from(&socket).set_only_v6(true)?;
    }
    set_options(&socket, options)?;
    SockRef::from(&socket).bind(&address.into())?;
    Ok(socket)
}

/// Also for a socket that an earlier process has bound, and may still be using.
pub fn set_options(socket: &UdpSocket, options: &SocketOptions) -> io::Result<()> {
    let (is_ipv4, socket) = (socket.local_addr()?.is_ipv4(), &*SockRef::from(socket));
    let traffic_class = u32::from(options.dscp & 0x3f) << 2;
    if is_ipv4 {
        socket.set_tos_v4(traffic_class)?;
        socket.set_freebind_v4(options.free_bind)?;
    } else {
        socket.set_tclass_v6(traffic_class)?;
        socket.set_freebind_v6(options.free_bind)?;
    }
    sys::set_option(socket, libc::SOL_SOCKET, libc::SO_TIMESTAMPNS, 1)?;
    sys::set_option(socket, libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, RECEIVE_BUFFER_BYTES)
        .or_else(|_| socket.set_recv_buffer_size(RECEIVE_BUFFER_BYTES as usize))?;
    enlarge_send_buffer(socket)
}

pub fn enlarge_send_buffer(socket: &impl AsRawFd) -> io::Result<()> {
    sys::set_option(socket, libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, SEND_BUFFER_BYTES)
        .or_else(|_| sys::set_option(socket, libc::SOL_SOCKET, libc::SO_SNDBUF, SEND_BUFFER_BYTES))
}

fn set_mtu_discovery(socket: &UdpSocket, mode: i32) -> bool {
    sys::set_option(socket, libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, mode).is_ok()
}

/// A socket that a network owns.
pub struct Port {
    socket: Arc<UdpSocket>,
    pub local: SocketAddr,
    pub class: Class,
    /// The DSCP and ECN bits of what it sends.
    pub traffic_class: u8,
    /// What the kernel made of that for its queues, and so for a VLAN's `egress-qos-map`.
    pub priority: u32,
    /// Something has arrived since the kernel was last asked about drops.
    pub active: Cell<bool>,
    /// The kernel's 32-bit count at that time.
    drops_seen: Cell<u32>,
    /// While it holds, the kernel need not pick an IPv4 identification, which is a tenth of a send.
    never_fragments: Cell<bool>,
    /// It is among [`Ports::with_errors`].
    has_errors: bool,
}

/// In bytes as the kernel charges them, which for a voice packet is about ten times its length.
pub struct SendBuffer {
    pub used: u32,
    pub size: u32,
}

impl Port {
    pub fn new(socket: Arc<UdpSocket>, class: Class) -> io::Result<Self> {
        let local = socket.local_addr()?;
        let options = SockRef::from(&socket);
        let traffic_class = if local.is_ipv4() { options.tos_v4() } else { options.tclass_v6() }? as u8;
        let priority = sys::option(&socket, libc::SOL_SOCKET, libc::SO_PRIORITY)?;
        let discovery = sys::option::<i32>(&socket, libc::IPPROTO_IP, libc::IP_MTU_DISCOVER).ok();
        let never_fragments = Cell::new(local.is_ipv4() && discovery == Some(libc::IP_PMTUDISC_DO));
        // Without this, a send that the queueing discipline drops returns success. It is not set in `bind`,
        // since whoever sets it must also read the ICMP errors.
        match local {
            SocketAddr::V4(_) => sys::set_option(&socket, libc::SOL_IP, libc::IP_RECVERR, 1)?,
            SocketAddr::V6(_) => sys::set_option(&socket, libc::SOL_IPV6, libc::IPV6_RECVERR, 1)?,
        }
        let (active, drops_seen, has_errors) = (Cell::new(true), Cell::new(0), false);
        let port = Self {
            socket,
            local,
            class,
            traffic_class,
            priority,
            active,
            drops_seen,
            never_fragments,
            has_errors,
        };
        // What it dropped under an earlier process has been counted there.
        port.take_drops();
        Ok(port)
    }

    fn send(&self, payload: &[u8], to: &RawAddress) -> Result<(), i32> {
        let (bytes, address) = (payload.as_ptr().cast(), to.0.as_ptr().cast());
        // SAFETY: the pointers and lengths describe `payload` and `to`.
        let sent =
            unsafe { libc::sendto(self.fd(), bytes, payload.len(), libc::MSG_DONTWAIT, address, to.size()) };
        sys::check(sent).map(drop).map_err(|error| sys::errno(&error))
    }

    /// From its first datagram that some path might not carry whole, the socket may fragment.
    #[inline]
    pub fn prepare_for(&self, payload: &[u8]) {
        if payload.len() > FITS_ANY_PATH && self.never_fragments.replace(false) {
            set_mtu_discovery(&self.socket, libc::IP_PMTUDISC_WANT);
        }
    }

    pub fn fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }

    /// Datagrams that the kernel has dropped from this socket since the last call.
    pub fn take_drops(&self) -> u32 {
        // A socket overflows only when it holds something, so a silent one need not be asked.
        if !self.active.replace(false) {
            return 0;
        }
        let Some([total]) = self.memory_info([libc::SK_MEMINFO_DROPS]) else { return 0 };
        total.wrapping_sub(self.drops_seen.replace(total))
    }

    pub fn send_buffer(&self) -> SendBuffer {
        let [used, size] =
            self.memory_info([libc::SK_MEMINFO_WMEM_ALLOC, libc::SK_MEMINFO_SNDBUF]).unwrap_or_default();
        SendBuffer { used, size }
    }

    fn memory_info<const N: usize>(&self, fields: [i32; N]) -> Option<[u32; N]> {
        let info: [u32; 9] = sys::option(&self.socket, libc::SOL_SOCKET, libc::SO_MEMINFO).ok()?;
        Some(fields.map(|field| info[field as usize]))
    }
}

/// A network's sockets, by id.
pub struct Ports {
    table: Box<[Option<Port>]>,
    /// Those whose error queue may hold something, in the order in which they will be read.
    with_errors: VecDeque<SocketId>,
}

impl Ports {
    pub fn new(capacity: usize) -> Self {
        Self { table: (0..capacity).map(|_| None).collect(), with_errors: VecDeque::with_capacity(capacity) }
    }

    pub fn get(&self, id: SocketId) -> Option<&Port> {
        self.table.get(usize::from(id.0))?.as_ref()
    }

    /// The place for `id`, if it is in range and free.
    pub fn vacancy(&mut self, id: SocketId) -> Option<&mut Option<Port>> {
        self.table.get_mut(usize::from(id.0)).filter(|place| place.is_none())
    }

    pub fn iter(&self) -> impl Iterator<Item = &Port> {
        self.table.iter().flatten()
    }

    /// Follows up a send that failed: repeats it if the error may have been another datagram's, and counts it.
    #[cold]
    pub fn settle_failed_send(
        &mut self,
        (id, to, payload): (SocketId, &RawAddress, &[u8]),
        mut errno: i32,
        counters: &mut Counters,
    ) {
        for _ in 0..MAX_RESENDS {
            let Some(port) = self.get(id).filter(|_| icmp::may_have_caused(errno)) else { break };
            let outcome = port.send(payload, to);
            self.note_error(id);
            match outcome {
                Ok(()) => return counters.sent += 1,
                Err(again) => errno = again,
            }
        }
        counters.count_send_error(errno);
    }

    /// Has this socket's error queue read soon.
    pub fn note_error(&mut self, id: SocketId) {
        if let Some(Some(port)) = self.table.get_mut(usize::from(id.0))
            && !std::mem::replace(&mut port.has_errors, true)
        {
            self.with_errors.push_back(id);
        }
    }

    #[inline]
    pub fn have_errors(&self) -> bool {
        !self.with_errors.is_empty()
    }

    /// Reads from the error queue whose turn it is. `None` if that one was empty.
    pub fn read_error(&mut self) -> Option<(SocketId, icmp::Error)> {
        let id = self.with_errors.pop_front()?;
        let port = self.table.get_mut(usize::from(id.0))?.as_mut()?;
        port.has_errors = false;
        let error = icmp::read_error(port.fd())?;
        self.note_error(id);
        Some((id, error))
    }
}
