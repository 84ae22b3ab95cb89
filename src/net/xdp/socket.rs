//! A transmit-only AF_XDP socket on one queue of one device.
//!
//! In copy mode the system call hands each frame to the driver before it returns. In zero-copy mode it
//! only wakes the driver, and a frame is known to have left once the kernel has completed it.

use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, ptr};

use super::frame::{Headers, Payload};
use super::mode::XdpMode;
use super::ring::Ring;
use super::shared::{SharedXdp, XdpBinding};
use super::umem::{Layout, Umem};
use crate::net::socket::enlarge_send_buffer;
use crate::net::sys::{self, set_option};
use crate::net::{Counters, SOCKET_EFFORT};

/// What one system call sends in copy mode, unless the option below is understood (Linux 6.17).
const DEFAULT_BUDGET: u32 = 32;
const XDP_MAX_TX_SKB_BUDGET: i32 = 9;
/// With no frame completed for this long, the driver is woken again.
const SLOW: Duration = Duration::from_millis(1);
const STALL: Duration = Duration::from_millis(250);

pub struct XdpSocket {
    socket: OwnedFd,
    shared: Arc<SharedXdp>,
    mode: XdpMode,
    /// Each ring has a place for every frame, so neither can overflow.
    transmit: Ring<libc::xdp_desc>,
    completed: Ring<u64>,
    umem: Umem,
    /// Frames pushed since the last flush, and how many of them bring on the next.
    unflushed: u32,
    flush_len: u32,
    /// Frames that have not been counted as sent.
    backlog: u32,
    /// Since when frames have been waiting with none completed.
    stuck_since: Option<Instant>,
    has_failed: bool,
}

impl XdpSocket {
    pub fn open(device: u32, queue: usize, layout: Layout) -> io::Result<Box<Self>> {
        // SAFETY: `socket` returns a new descriptor.
        let socket = unsafe { sys::own(libc::socket(libc::AF_XDP, libc::SOCK_RAW | libc::SOCK_CLOEXEC, 0)) }?;
        let (memory, frames) = (layout.create_memory()?, layout.frames() as u32);
        let umem = Umem::map(&memory, layout)?;
        // The kernel insists on a fill ring even if nothing is received.
        let fill_len = layout.receive_buffers.next_power_of_two() as u32;
        // It pins these pages, so they outlast the mapping for as long as the device may use them.
        set_option(&socket, libc::SOL_XDP, libc::XDP_UMEM_REG, umem.registration())?;
        set_option(&socket, libc::SOL_XDP, libc::XDP_UMEM_FILL_RING, fill_len)?;
        set_option(&socket, libc::SOL_XDP, libc::XDP_UMEM_COMPLETION_RING, frames)?;
        set_option(&socket, libc::SOL_XDP, libc::XDP_TX_RING, frames)?;
        let _ = set_option(&socket, libc::SOL_XDP, XDP_MAX_TX_SKB_BUDGET, frames);
        enlarge_send_buffer(&socket)?;

        let offsets: libc::xdp_mmap_offsets = sys::option(&socket, libc::SOL_XDP, libc::XDP_MMAP_OFFSETS)?;
        // SAFETY: the ring was made above with this length, and holds addresses.
        let mut fill = unsafe { Ring::map(&socket, libc::XDP_UMEM_PGOFF_FILL_RING, offsets.fr, fill_len) }?;
        // A zero-copy queue receives all its traffic into these. The driver copies each packet out for
        // the stack and uses the buffer again, so they are given only once.
        layout.receive_addresses().for_each(|address| fill.push(address));
        fill.publish();

        let shared = SharedXdp { binding: XdpBinding::new(device, queue, layout), socket, memory };
        let this = Self::map(Arc::new(shared), umem, layout)?;
        let flags = match layout.mode {
            XdpMode::Copy => libc::XDP_COPY,
            XdpMode::ZeroCopy => libc::XDP_ZEROCOPY | libc::XDP_USE_NEED_WAKEUP,
        };
        let address = libc::sockaddr_xdp {
            sxdp_family: libc::AF_XDP as u16,
            sxdp_flags: flags,
            sxdp_ifindex: device,
            sxdp_queue_id: queue as u32,
            sxdp_shared_umem_fd: 0,
        };
        // SAFETY: the pointer and the length describe `address`.
        sys::check(unsafe {
            libc::bind(this.socket.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as _)
        })?;
        Ok(this)
    }

    /// Maps a socket that another process has bound with this layout, and may still be using. Nothing
    /// may be pushed until [`take_up`](Self::take_up). Before Linux 6.4 it fails with `EBUSY`.
    pub fn inherit(shared: Arc<SharedXdp>, layout: Layout) -> io::Result<Box<Self>> {
        let umem = Umem::map(&shared.memory, layout)?;
        Self::map(shared, umem, layout)
    }

    fn map(shared: Arc<SharedXdp>, umem: Umem, layout: Layout) -> io::Result<Box<Self>> {
        let (socket, frames) = (shared.socket.try_clone()?, layout.frames() as u32);
        let offsets: libc::xdp_mmap_offsets = sys::option(&socket, libc::SOL_XDP, libc::XDP_MMAP_OFFSETS)?;
        // SAFETY: `open` makes both rings with this length. One holds descriptors, and the other addresses.
        let (transmit, completed) = unsafe {
            (
                Ring::map(&socket, libc::XDP_PGOFF_TX_RING as u64, offsets.tx, frames)?,
                Ring::map(&socket, libc::XDP_UMEM_PGOFF_COMPLETION_RING, offsets.cr, frames)?,
            )
        };
        Ok(Box::new(Self {
            socket,
            shared,
            mode: layout.mode,
            transmit,
            completed,
            umem,
            unflushed: 0,
            flush_len: if layout.mode == XdpMode::Copy { 128 } else { 256 },
            backlog: 0,
            stuck_since: None,
            has_failed: false,
        }))
    }

    pub fn device(&self) -> u32 {
        self.shared.binding.device
    }

    pub fn shared(&self) -> &Arc<SharedXdp> {
        &self.shared
    }

    /// After a flush: frames that are still in the ring are left to whoever takes it up.
    pub fn let_go(&mut self) {
        self.backlog = 0;
    }

    /// Goes on from where the rings stand, whichever process used them last.
    pub fn take_up(&mut self) {
        self.transmit.resume_producing();
        self.completed.resume_consuming();
        // Frames complete in order, so those that have not are the latest.
        let incomplete = self.transmit.head().wrapping_sub(self.completed.head());
        self.umem.free_all_but(self.transmit.latest(incomplete).map(|frame| frame.addr));
        self.backlog = if self.mode == XdpMode::Copy { self.transmit.unconsumed() } else { incomplete };
        (self.unflushed, self.stuck_since) = (0, None);
    }

    /// Drivers that need an XDP program for zero-copy bind without one, and then refuse to be woken.
    pub fn needs_program(&self) -> bool {
        self.mode == XdpMode::ZeroCopy && self.wake_kernel().is_err()
    }

    /// What a frame costs the worker, where a datagram by socket costs [`SOCKET_EFFORT`].
    pub fn effort(&self) -> u64 {
        match self.mode {
            XdpMode::Copy => SOCKET_EFFORT * 3 / 8,
            XdpMode::ZeroCopy => SOCKET_EFFORT / 16,
        }
    }

    /// How soon it must be flushed and checked again, if it has frames that are not yet sent.
    pub fn next_check(&self) -> Option<Duration> {
        (self.backlog > 0).then_some(match self.mode {
            XdpMode::Copy => Duration::from_micros(200),
            // The driver goes on by itself. This is longer than the gap between a talker's packets.
            XdpMode::ZeroCopy => Duration::from_millis(50),
        })
    }

    /// Its device has gone, or has taken nothing for too long. It is of no further use.
    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    /// The number of the frame that was pushed last.
    #[inline]
    pub fn last_frame(&self) -> u32 {
        self.transmit.head()
    }

    /// Whether nothing that is sent from now on can overtake the frame with this number.
    pub fn has_sent(&self, frame: u32) -> bool {
        self.last_frame().wrapping_sub(frame) >= self.backlog
    }

    #[inline(always)]
    pub fn push(&mut self, headers: &Headers, payload: &mut Payload, counters: &mut Counters) {
        if self.umem.is_exhausted() {
            self.take_back_frames(counters);
        }
        let len = headers.frame_len(payload);
        let Some((addr, frame)) = self.umem.take(len) else {
            counters.xdp_ring_full += 1;
            return;
        };
        self.transmit.push(libc::xdp_desc { addr, len: len as u32, options: 0 });
        headers.write(payload, frame);
        self.backlog += 1;
        self.unflushed += 1;
        if self.unflushed == self.flush_len {
            self.flush(counters);
        }
    }

    pub fn flush(&mut self, counters: &mut Counters) {
        let is_due = match self.mode {
            XdpMode::Copy => self.backlog > 0,
            XdpMode::ZeroCopy => self.unflushed > 0,
        };
        if is_due {
            self.unflushed = 0;
            self.transmit.publish();
            match self.mode {
                XdpMode::Copy => self.send_copies(counters),
                XdpMode::ZeroCopy => self.wake_driver(),
            }
        }
    }

    /// Takes back the frames that the kernel has completed, and notices a stall.
    pub fn check(&mut self, counters: &mut Counters) {
        if self.take_back_frames(counters) > 0 || (self.backlog == 0 && !self.umem.is_exhausted()) {
            self.stuck_since = None;
            return;
        }
        let now = Instant::now();
        let stuck_for = now - *self.stuck_since.get_or_insert(now);
        self.has_failed |= stuck_for > STALL;
        if stuck_for > SLOW && self.mode == XdpMode::ZeroCopy && !self.has_failed {
            self.wake_driver();
        }
    }

    /// Gives up what has not been sent, so that it cannot leave after what now goes by socket.
    pub fn abandon(&mut self, counters: &mut Counters) {
        self.take_back_frames(counters);
        self.transmit.withdraw();
        counters.xdp_not_sent += u64::from(std::mem::take(&mut self.backlog));
    }

    fn send_copies(&mut self, counters: &mut Counters) {
        let mut tries = self.backlog / DEFAULT_BUDGET + 1;
        while self.backlog > 0 && tries > 0 && !self.has_failed {
            match self.wake_kernel().map_err(|error| error.raw_os_error()) {
                Ok(()) => self.count_as_sent(self.backlog, counters),
                // The device dropped one frame.
                Err(Some(libc::EBUSY)) => {
                    self.backlog -= 1;
                    counters.xdp_not_sent += 1;
                }
                // The budget is spent, or the device's queue is full.
                Err(Some(libc::EAGAIN | libc::ENOMEM | libc::EINTR)) => tries -= 1,
                Err(_) => self.has_failed = true,
            }
        }
        self.take_back_frames(counters);
        self.count_as_sent(self.backlog.saturating_sub(self.transmit.unconsumed()), counters);
    }

    fn wake_driver(&mut self) {
        if let Err(error) = self.wake_kernel() {
            self.has_failed |=
                !matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EBUSY | libc::EINTR));
        }
    }

    fn wake_kernel(&self) -> io::Result<()> {
        let fd = self.socket.as_raw_fd();
        // SAFETY: it is passed no memory.
        sys::check(unsafe { libc::sendto(fd, ptr::null(), 0, libc::MSG_DONTWAIT, ptr::null(), 0) }).map(drop)
    }

    fn take_back_frames(&mut self, counters: &mut Counters) -> u32 {
        // SAFETY: the kernel completes each frame that it was given once, when it is done with it.
        let count = self.completed.drain(|address| unsafe { self.umem.give_back(address) });
        if count > 0 {
            self.stuck_since = None;
            if self.mode == XdpMode::ZeroCopy {
                self.count_as_sent(count.min(self.backlog), counters);
            }
        }
        count
    }

    fn count_as_sent(&mut self, frames: u32, counters: &mut Counters) {
        self.backlog -= frames;
        counters.sent += u64::from(frames);
        counters.sent_by_xdp += u64::from(frames);
    }

    /// Makes system calls go to another socket, so that a test can stall the ring.
    #[cfg(test)]
    pub fn divert_to(&mut self, socket: OwnedFd) -> OwnedFd {
        std::mem::replace(&mut self.socket, socket)
    }
}
