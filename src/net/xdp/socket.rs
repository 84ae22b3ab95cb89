//! A transmit-only AF_XDP socket in copy mode, with its frames.

use std::os::fd::{AsRawFd, OwnedFd};
use std::time::{Duration, Instant};
use std::{io, ptr};

use arrayvec::ArrayVec;

use super::frame::{FRAME_LEN, Headers, Payload};
use super::ring::Ring;
use crate::net::Counters;
use crate::net::memory::{Table, Zeroable};
use crate::net::socket::enlarge_send_buffer;
use crate::net::sys::{self, set_option};

/// A mebibyte of locked memory. Both rings are as long, so neither can overflow.
const FRAMES: usize = 512;
const FLUSH_LEN: u32 = 64;
/// What one system call sends, unless the option below is understood (Linux 6.17).
const DEFAULT_BUDGET: u32 = 32;
const XDP_MAX_TX_SKB_BUDGET: i32 = 9;
const STALL: Duration = Duration::from_millis(250);

pub struct XdpSocket {
    socket: OwnedFd,
    link: u32,
    transmit: Ring<libc::xdp_desc, FRAMES>,
    completed: Ring<u64, FRAMES>,
    frames: Table<[u8; FRAME_LEN]>,
    /// A stack, so that the frames in use stay in the cache.
    free: ArrayVec<u16, FRAMES>,
    /// Frames on the ring that have not been counted as sent.
    backlog: u32,
    /// Since when frames have been waiting with none completed.
    stuck_since: Option<Instant>,
    has_failed: bool,
}

impl XdpSocket {
    pub fn open(link: u32, queue: usize) -> io::Result<Box<Self>> {
        // SAFETY: `socket` returns a new descriptor.
        let socket = unsafe { sys::own(libc::socket(libc::AF_XDP, libc::SOCK_RAW | libc::SOCK_CLOEXEC, 0)) }?;
        let frames = Table::<[u8; FRAME_LEN]>::new(FRAMES)?;
        let memory = libc::xdp_umem_reg {
            addr: frames.as_ptr() as u64,
            len: (FRAMES * FRAME_LEN) as u64,
            chunk_size: FRAME_LEN as u32,
            ..Zeroable::zeroed()
        };
        // The kernel pins these pages and, with no receive ring, only reads them.
        set_option(&socket, libc::SOL_XDP, libc::XDP_UMEM_REG, memory)?;
        // It insists on a fill ring even so.
        set_option(&socket, libc::SOL_XDP, libc::XDP_UMEM_FILL_RING, 1)?;
        set_option(&socket, libc::SOL_XDP, libc::XDP_UMEM_COMPLETION_RING, FRAMES as u32)?;
        set_option(&socket, libc::SOL_XDP, libc::XDP_TX_RING, FRAMES as u32)?;
        let _ = set_option(&socket, libc::SOL_XDP, XDP_MAX_TX_SKB_BUDGET, FRAMES as u32);
        enlarge_send_buffer(&socket)?;

        let offsets: libc::xdp_mmap_offsets = sys::option(&socket, libc::SOL_XDP, libc::XDP_MMAP_OFFSETS)?;
        // SAFETY: the ring was made above with this length, and holds descriptors.
        let transmit = unsafe { Ring::map(&socket, libc::XDP_PGOFF_TX_RING as u64, offsets.tx) }?;
        // SAFETY: likewise, and holds addresses.
        let completed = unsafe { Ring::map(&socket, libc::XDP_UMEM_PGOFF_COMPLETION_RING, offsets.cr) }?;

        let address = libc::sockaddr_xdp {
            sxdp_family: libc::AF_XDP as u16,
            sxdp_flags: libc::XDP_COPY,
            sxdp_ifindex: link,
            sxdp_queue_id: queue as u32,
            sxdp_shared_umem_fd: 0,
        };
        // SAFETY: the pointer and the length describe `address`.
        sys::check(unsafe {
            libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as _)
        })?;
        let free = (0..FRAMES as u16).collect();
        Ok(Box::new(Self {
            socket,
            link,
            transmit,
            completed,
            frames,
            free,
            backlog: 0,
            stuck_since: None,
            has_failed: false,
        }))
    }

    pub fn link(&self) -> u32 {
        self.link
    }

    pub fn has_backlog(&self) -> bool {
        self.backlog > 0
    }

    /// Its device has gone, or has taken nothing for too long. It is of no further use.
    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    #[inline]
    pub fn push(&mut self, headers: &Headers, payload: &mut Payload, counters: &mut Counters) {
        if self.free.is_empty() {
            self.take_back_frames();
        }
        let Some(frame) = self.free.pop().map(usize::from) else {
            counters.xdp_ring_full += 1;
            return;
        };
        let len = headers.write(payload, &mut self.frames[frame]) as u32;
        self.transmit.push(libc::xdp_desc { addr: (frame * FRAME_LEN) as u64, len, options: 0 });
        self.backlog += 1;
        if self.backlog.is_multiple_of(FLUSH_LEN) {
            self.flush(counters);
        }
    }

    pub fn flush(&mut self, counters: &mut Counters) {
        if self.backlog == 0 && !self.free.is_empty() {
            return;
        }
        self.transmit.publish();
        let mut tries = self.backlog / DEFAULT_BUDGET + 1;
        while self.backlog > 0 && tries > 0 && !self.has_failed {
            // SAFETY: it is passed no memory.
            let result = unsafe {
                libc::sendto(self.socket.as_raw_fd(), ptr::null(), 0, libc::MSG_DONTWAIT, ptr::null(), 0)
            };
            match sys::check(result).map_err(|error| error.raw_os_error()) {
                Ok(_) => count_as_sent(std::mem::take(&mut self.backlog), counters),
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
        self.take_back_frames();
        if self.has_backlog() {
            let taken = self.backlog.saturating_sub(self.transmit.unconsumed());
            count_as_sent(taken, counters);
            self.backlog -= taken;
        }
        if self.has_backlog() || self.free.is_empty() {
            self.has_failed |= self.stuck_since.get_or_insert_with(Instant::now).elapsed() > STALL;
        } else {
            self.stuck_since = None;
        }
    }

    pub fn count_backlog_as_lost(&self, counters: &mut Counters) {
        counters.xdp_not_sent += u64::from(self.backlog);
    }

    fn take_back_frames(&mut self) {
        self.completed.drain(|address| {
            let _ = self.free.try_push((address as usize / FRAME_LEN % FRAMES) as u16);
            self.stuck_since = None;
        });
    }

    /// Makes system calls go to another socket, so that a test can stall the ring.
    #[cfg(test)]
    pub fn divert_to(&mut self, socket: OwnedFd) {
        self.socket = socket;
    }
}

fn count_as_sent(frames: u32, counters: &mut Counters) {
    counters.sent += u64::from(frames);
    counters.sent_by_xdp += u64::from(frames);
}
