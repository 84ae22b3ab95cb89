//! A group of provided buffers: the kernel picks one for each datagram, and we give it back.

use std::io;

use io_uring::IoUring;
use io_uring::types::BufRingEntry;

use crate::net::MAX_DATAGRAM;
use crate::net::memory::Mapping;
use crate::net::sys::{RawAddress, Timestamp};

/// The size of `io_uring_recvmsg_out`.
const RESULT_LEN: usize = 16;
const BUFFER_LEN: usize = RESULT_LEN + RawAddress::CAPACITY + size_of::<Timestamp>() + MAX_DATAGRAM;
const STRIDE: usize = BUFFER_LEN.next_multiple_of(64);

pub struct BufferGroup {
    /// Only this counts as locked memory; the buffers do not.
    entries: Mapping,
    buffers: Mapping,
    count: u16,
    tail: u16,
}

impl BufferGroup {
    /// `count` is a power of two.
    ///
    /// # Safety
    /// The ring must not be entered once the group has been dropped.
    pub unsafe fn register(ring: &IoUring, group: u16, count: u16) -> io::Result<Self> {
        let entries = Mapping::anonymous(usize::from(count) * size_of::<BufRingEntry>())?;
        let buffers = Mapping::anonymous(usize::from(count) * STRIDE)?;
        // SAFETY: `entries` is page-aligned, holds `count` entries, and lasts as long as the ring is used.
        unsafe { ring.submitter().register_buf_ring_with_flags(entries.as_ptr() as u64, count, group, 0) }?;
        let mut this = Self { entries, buffers, count, tail: 0 };
        (0..count).for_each(|id| this.give_back(id));
        Ok(this)
    }

    /// Reads a buffer that a completion named, and gives it back to the kernel.
    pub fn consume<T>(&mut self, id: u16, len: usize, read: impl FnOnce(&[u8]) -> T) -> T {
        // SAFETY: the range lies within one buffer. The kernel writes to buffers only while this thread
        // is inside `io_uring_enter`, which it cannot be while `self` is borrowed.
        let result = read(unsafe { std::slice::from_raw_parts(self.buffer(id), len.min(BUFFER_LEN)) });
        self.give_back(id);
        result
    }

    fn buffer(&self, id: u16) -> *mut u8 {
        self.buffers.as_ptr().wrapping_add(usize::from(id & (self.count - 1)) * STRIDE)
    }

    pub fn give_back(&mut self, id: u16) {
        let entries = self.entries.as_ptr().cast::<BufRingEntry>();
        // SAFETY: the index is below `count`, and the kernel does not read this entry until the tail passes it.
        let entry = unsafe { &mut *entries.add(usize::from(self.tail & (self.count - 1))) };
        entry.set_addr(self.buffer(id) as u64);
        entry.set_len(BUFFER_LEN as u32);
        entry.set_bid(id);
        self.tail = self.tail.wrapping_add(1);
        // SAFETY: `entries` is the start of the registered ring.
        unsafe { BufRingEntry::publish_tail(entries, self.tail) };
    }
}
