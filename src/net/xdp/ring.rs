//! A ring that an AF_XDP socket shares with the kernel: one side produces, the other consumes.

use std::io;
use std::marker::PhantomData;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::atomic::{AtomicU32, Ordering};

use crate::net::memory::{Mapping, Zeroable};

pub struct Ring<T> {
    mapping: Mapping,
    offsets: libc::xdp_ring_offset,
    mask: u32,
    /// Our own index, which the kernel sees once it is published.
    head: u32,
    entry: PhantomData<T>,
}

impl<T: Zeroable> Ring<T> {
    /// # Safety
    /// The socket has a ring of `len` entries of `T` at `page`, and `offsets` is the kernel's account of it.
    pub unsafe fn map(
        socket: &OwnedFd,
        page: u64,
        offsets: libc::xdp_ring_offset,
        len: u32,
    ) -> io::Result<Self> {
        let bytes = offsets.desc as usize + len as usize * size_of::<T>();
        let mapping = Mapping::shared(socket.as_raw_fd(), page, bytes)?;
        Ok(Self { mapping, offsets, mask: len - 1, head: 0, entry: PhantomData })
    }

    /// How many entries we have pushed or drained. It wraps.
    pub fn head(&self) -> u32 {
        self.head
    }

    /// As the producer: goes on from what was last published, by this process or another.
    pub fn resume_producing(&mut self) {
        self.head = self.index(self.offsets.producer).load(Ordering::Acquire);
    }

    /// Likewise as the consumer.
    pub fn resume_consuming(&mut self) {
        self.head = self.index(self.offsets.consumer).load(Ordering::Acquire);
    }

    /// As the producer: the entries that were pushed last.
    pub fn latest(&self, count: u32) -> impl Iterator<Item = T> + Clone {
        // SAFETY: the entry lies in the mapping, and the kernel only reads it.
        (1..=count.min(self.mask + 1)).map(|back| unsafe { self.entry(self.head.wrapping_sub(back)).read() })
    }

    /// As the producer. The caller knows that the ring has room.
    #[inline]
    pub fn push(&mut self, entry: T) {
        // SAFETY: the entry lies in the mapping, and the kernel does not read it until it is published.
        unsafe { self.entry(self.head).write(entry) };
        self.head = self.head.wrapping_add(1);
    }

    /// As the producer.
    pub fn publish(&self) {
        self.index(self.offsets.producer).store(self.head, Ordering::Release);
    }

    /// As the producer: empties the entries that the kernel has not read. It skips an empty descriptor.
    pub fn withdraw(&self) {
        let consumed = self.index(self.offsets.consumer).load(Ordering::Acquire);
        for place in (0..self.head.wrapping_sub(consumed)).map(|ahead| consumed.wrapping_add(ahead)) {
            // SAFETY: the entry lies in the mapping. The kernel copies and checks each before it uses it.
            unsafe { self.entry(place).write_volatile(T::zeroed()) };
        }
    }

    /// As the producer: entries that the kernel is not known to have taken.
    pub fn unconsumed(&self) -> u32 {
        self.head.wrapping_sub(self.index(self.offsets.consumer).load(Ordering::Acquire))
    }

    /// As the consumer. Returns how many entries there were.
    pub fn drain(&mut self, mut each: impl FnMut(T)) -> u32 {
        let end = self.index(self.offsets.producer).load(Ordering::Acquire);
        let start = std::mem::replace(&mut self.head, end);
        let count = end.wrapping_sub(start);
        if count > 0 {
            // SAFETY: the entries lie in the mapping, and the kernel has published them.
            (0..count).for_each(|ahead| each(unsafe { self.entry(start.wrapping_add(ahead)).read() }));
            self.index(self.offsets.consumer).store(end, Ordering::Release);
        }
        count
    }

    fn entry(&self, place: u32) -> *mut T {
        let entries = self.mapping.as_ptr().wrapping_add(self.offsets.desc as usize).cast::<T>();
        entries.wrapping_add((place & self.mask) as usize)
    }

    fn index(&self, offset: u64) -> &AtomicU32 {
        // SAFETY: both indices are aligned words of the mapping, and the kernel treats them as atomic.
        unsafe { AtomicU32::from_ptr(self.mapping.as_ptr().add(offset as usize).cast()) }
    }
}
