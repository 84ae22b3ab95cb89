//! The back end that works everywhere: edge-triggered epoll, `recvmmsg` and `sendmmsg`.

use std::collections::VecDeque;
use std::ops::Range;
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;
use std::{io, ptr};

use super::batch::{BATCH_LEN, Batch};
use super::epoll::Epoll;
use super::memory::{Table, Zeroable};
use super::socket::{Port, Ports};
use super::sys::{self, RawAddress, Timestamp};
use super::{Arrival, Class, Counters, MAX_DATAGRAM, SocketId, Waker, icmp};

/// The most datagrams that one socket gives before the next has its turn.
const READ_LEN: usize = 16;
/// After an ICMP error, this many short reads are not taken to have emptied their socket.
const DOUBTED_READS: u8 = 255;
const WAKER_TOKEN: u64 = u64::MAX;

pub struct Mmsg {
    /// It has room for every socket, so that one wait reports all that are readable.
    epoll: Epoll,
    readers: [Reader; 2],
    outgoing: Messages<BATCH_LEN>,
    waker: Waker,
}

impl Mmsg {
    pub fn new(max_sockets: usize, waker: Waker) -> io::Result<Self> {
        let epoll = Epoll::new(max_sockets + 1)?;
        epoll.watch(waker.as_raw_fd(), WAKER_TOKEN)?;
        let readers = [Reader::new(max_sockets)?, Reader::new(max_sockets)?];
        Ok(Self { epoll, readers, outgoing: Messages::new(), waker })
    }

    pub fn attach(&mut self, id: SocketId, fd: RawFd) -> io::Result<()> {
        self.epoll.watch(fd, id.0.into())
    }

    pub fn poll(&mut self, timeout: Option<Duration>, ports: &Ports) {
        for token in self.epoll.wait(timeout) {
            let id = SocketId(token as u16);
            if token == WAKER_TOKEN {
                self.waker.clear();
            } else if let Some(port) = ports.get(id) {
                self.readers[port.class as usize].note_readable(id);
            }
        }
    }

    pub fn recv(
        &mut self,
        class: Class,
        buffer: &mut [u8; MAX_DATAGRAM],
        ports: &mut Ports,
        counters: &mut Counters,
    ) -> Option<Arrival> {
        let reader = &mut self.readers[class as usize];
        // Bounded, so that a flood of ICMP errors or of long datagrams cannot keep the thread here.
        for _ in 0..=reader.readable.len() + 2 * READ_LEN {
            if reader.unread.is_empty() {
                reader.read_next_socket(ports, counters)?;
            }
            match reader.unread.next().map(|index| reader.copy_out(index, buffer)) {
                Some(None) => counters.too_long += 1,
                Some(arrival) => return arrival,
                None => {}
            }
        }
        None
    }

    pub fn caught_up(&self, class: Class) -> bool {
        let reader = &self.readers[class as usize];
        reader.unread.is_empty() && (reader.is_stopped || reader.readable.is_empty())
    }

    pub fn stop_receiving(&mut self) {
        self.readers.iter_mut().for_each(|reader| reader.is_stopped = true);
    }

    pub fn start_receiving(&mut self, class: Class) {
        self.readers[class as usize].is_stopped = false;
    }

    /// One system call for each run of datagrams that leave by the same socket.
    pub fn send(&mut self, batch: &Batch, ports: &mut Ports, counters: &mut Counters) {
        for run in batch.datagrams().chunk_by(|a, b| a.socket == b.socket) {
            let Some(fd) = ports.get(run[0].socket).map(Port::fd) else { continue };
            for (index, datagram) in run.iter().enumerate() {
                let payload = ptr::from_ref(batch.payload(datagram)).cast_mut();
                self.outgoing.point(
                    index,
                    ptr::from_ref(&datagram.to).cast_mut(),
                    datagram.to.size(),
                    payload,
                );
            }
            let mut rest = &mut self.outgoing.headers[..run.len()];
            while !rest.is_empty() {
                // SAFETY: each header points into `batch` and `self.outgoing`, which outlive the call.
                let sent = unsafe {
                    libc::sendmmsg(fd, rest.as_mut_ptr(), rest.len() as _, libc::MSG_DONTWAIT as _)
                };
                // An error is the first datagram's. A later one's only ends the call, and is not told.
                match sys::check(sent) {
                    Ok(sent) => {
                        counters.sent += sent as u64;
                        if sent as usize != rest.len() {
                            ports.note_error(run[0].socket);
                        }
                    }
                    Err(error) => {
                        let datagram = batch.parts(&run[run.len() - rest.len()]);
                        ports.settle_failed_send(datagram, sys::errno(&error), counters);
                    }
                }
                rest = &mut rest[sent.max(1) as usize..];
            }
        }
    }
}

/// The headers that `recvmmsg` and `sendmmsg` take. Both arrays are on the heap, so they never move.
struct Messages<const N: usize> {
    headers: Vec<libc::mmsghdr>,
    vectors: Vec<libc::iovec>,
}

impl<const N: usize> Messages<N> {
    fn new() -> Self {
        Self { headers: vec![Zeroable::zeroed(); N], vectors: vec![Zeroable::zeroed(); N] }
    }

    fn point(&mut self, index: usize, address: *mut RawAddress, address_len: u32, payload: *mut [u8]) {
        self.vectors[index] = libc::iovec { iov_base: payload.cast(), iov_len: payload.len() };
        let header = &mut self.headers[index].msg_hdr;
        (header.msg_name, header.msg_namelen) = (address.cast(), address_len);
        (header.msg_iov, header.msg_iovlen) = (self.vectors.as_mut_ptr().wrapping_add(index), 1);
    }
}

#[repr(C)]
struct Slot {
    from: RawAddress,
    control: [u8; size_of::<Timestamp>()],
    payload: [u8; MAX_DATAGRAM],
}

// SAFETY: all its fields are bytes.
unsafe impl Zeroable for Slot {}

/// One class's readable sockets, and the datagrams last read from one of them.
struct Reader {
    readable: VecDeque<SocketId>,
    is_readable: Box<[bool]>,
    slots: Table<Slot>,
    messages: Messages<READ_LEN>,
    socket: SocketId,
    unread: Range<usize>,
    doubted_reads: u8,
    is_stopped: bool,
}

impl Reader {
    fn new(max_sockets: usize) -> io::Result<Self> {
        Ok(Self {
            readable: VecDeque::with_capacity(max_sockets),
            is_readable: vec![false; max_sockets].into(),
            slots: Table::new(READ_LEN)?,
            messages: Messages::new(),
            socket: SocketId(0),
            unread: 0..0,
            doubted_reads: 0,
            is_stopped: false,
        })
    }

    fn note_readable(&mut self, id: SocketId) {
        if !std::mem::replace(&mut self.is_readable[usize::from(id.0)], true) {
            self.readable.push_back(id);
        }
    }

    /// Returns `None` if no socket is readable.
    fn read_next_socket(&mut self, ports: &mut Ports, counters: &mut Counters) -> Option<()> {
        self.socket = self.readable.pop_front_if(|_| !self.is_stopped)?;
        self.is_readable[usize::from(self.socket.0)] = false;
        let fd = ports.get(self.socket)?.fd();
        for (index, slot) in self.slots.iter_mut().enumerate() {
            self.messages.point(index, &mut slot.from, RawAddress::CAPACITY as _, &mut slot.payload);
            let header = &mut self.messages.headers[index].msg_hdr;
            (header.msg_control, header.msg_controllen) =
                (slot.control.as_mut_ptr().cast(), slot.control.len() as _);
        }
        let headers = self.messages.headers.as_mut_ptr();
        // SAFETY: there are `READ_LEN` headers, each pointing to its own slot with the right lengths.
        let count =
            unsafe { libc::recvmmsg(fd, headers, READ_LEN as _, libc::MSG_DONTWAIT as _, ptr::null_mut()) };
        match sys::check(count) {
            Ok(count) => self.unread = 0..count as usize,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            Err(error) if icmp::may_have_caused(sys::errno(&error)) => {
                ports.note_error(self.socket);
                self.note_readable(self.socket);
                self.doubted_reads = DOUBTED_READS;
            }
            Err(_) => counters.receive_failed += 1,
        }
        // A short read emptied the socket, and epoll will report the next datagram. But an ICMP error
        // that comes meanwhile also cuts a read short.
        if self.unread.len() == READ_LEN || !self.unread.is_empty() && self.doubted_reads > 0 {
            self.doubted_reads = self.doubted_reads.saturating_sub(1);
            self.note_readable(self.socket);
        }
        Some(())
    }

    /// Returns `None` if the datagram did not fit.
    fn copy_out(&self, index: usize, buffer: &mut [u8; MAX_DATAGRAM]) -> Option<Arrival> {
        let (message, slot) = (&self.messages.headers[index], &self.slots[index]);
        if message.msg_hdr.msg_flags & libc::MSG_TRUNC != 0 {
            return None;
        }
        let len = message.msg_len as usize;
        buffer.get_mut(..len)?.copy_from_slice(&slot.payload[..len]);
        let received_unix_ns = Timestamp::unix_ns(slot.control.get(..message.msg_hdr.msg_controllen as _)?);
        Some(Arrival { socket: self.socket, from: RawAddress::parse(&slot.from.0)?, len, received_unix_ns })
    }
}
