//! A ring that an AF_XDP socket shares with the kernel: one side produces, the other consumes.

use std::io;
use std::marker::PhantomData;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::atomic::{AtomicU32, Ordering};

use crate::net::memory::{Mapping, Zeroable};

pub struct Ring<T, const LEN: usize> {
    mapping: Mapping,
    offsets: libc::xdp_ring_offset,
    /// Our own index, which the kernel sees once it is published.
    head: u32,
    entry: PhantomData<T>,
}

impl<T: Zeroable, const LEN: usize> Ring<T, LEN> {
    /// # Safety
    /// The socket has a ring of `LEN` entries of `T` at `page`, and `offsets` is the kernel's account of it.
    pub unsafe fn map(socket: &OwnedFd, page: u64, offsets: libc::xdp_ring_offset) -> io::Result<Self> {
        let mapping =
            Mapping::shared(socket.as_raw_fd(), page, offsets.desc as usize + LEN * size_of::<T>())?;
        Ok(Self { mapping, offsets, head: 0, entry: PhantomData })
    }

    /// As the producer. The caller knows that the ring has room.
    pub fn push(&mut self, entry: T) {
        // SAFETY: the entry lies in the mapping, and the kernel does not read it until it is published.
        unsafe { self.entry().write(entry) };
        self.head = self.head.wrapping_add(1);
    }

    /// As the producer.
    pub fn publish(&self) {
        self.index(self.offsets.producer).store(self.head, Ordering::Release);
    }

    /// As the producer: entries that the kernel is not known to have taken.
    pub fn unconsumed(&self) -> u32 {
        self.head.wrapping_sub(self.index(self.offsets.consumer).load(Ordering::Acquire))
    }

    /// As the consumer.
    pub fn drain(&mut self, mut each: impl FnMut(T)) {
        let end = self.index(self.offsets.producer).load(Ordering::Acquire);
        while self.head != end {
            // SAFETY: the entry lies in the mapping, and the kernel has published it.
            each(unsafe { self.entry().read() });
            self.head = self.head.wrapping_add(1);
        }
        self.index(self.offsets.consumer).store(end, Ordering::Release);
    }

    fn entry(&self) -> *mut T {
        let entries = self.mapping.as_ptr().wrapping_add(self.offsets.desc as usize).cast::<T>();
        entries.wrapping_add(self.head as usize % LEN)
    }

    fn index(&self, offset: u64) -> &AtomicU32 {
        // SAFETY: both indices are aligned words of the mapping, and the kernel treats them as atomic.
        unsafe { AtomicU32::from_ptr(self.mapping.as_ptr().add(offset as usize).cast()) }
    }
}
