//! The memory that an AF_XDP socket shares with the kernel (its UMEM), and which frames in it are free.
//!
//! It holds long frames, then short frames, then the buffers that a zero-copy queue receives into.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use super::frame::FRAME_LEN;
use super::mode::XdpMode;
use crate::net::memory::{Mapping, Zeroable};
use crate::net::sys;

const LONG_FRAMES: usize = 512;
const SHORT_START: usize = LONG_FRAMES * FRAME_LEN;
/// Voice and most floor messages fit.
const SHORT_LEN: usize = 256;
/// Drivers round what is left of a buffer after its headroom down to a kibibyte, so 2 KiB would not
/// hold a full Ethernet frame.
const RECEIVE_LEN: usize = 4096;
/// Beyond those on the device's ring, since drivers refill it in batches.
const SPARE_RECEIVE_BUFFERS: usize = 256;

/// How much there is of each part.
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub mode: XdpMode,
    short_frames: usize,
    pub(super) receive_buffers: usize,
}

impl Layout {
    pub const COPY: Self = Self { mode: XdpMode::Copy, short_frames: 0, receive_buffers: 0 };
    /// What fits in one receive buffer, with any driver's rounding.
    pub const MAX_ZERO_COPY_MTU: u32 = 3000;

    /// A worker builds frames far faster than a link carries them, so a long fan-out has to fit.
    pub fn zero_copy(receive_ring_len: usize) -> Self {
        let receive_buffers = receive_ring_len + SPARE_RECEIVE_BUFFERS;
        Self { mode: XdpMode::ZeroCopy, short_frames: 8192 - LONG_FRAMES, receive_buffers }
    }

    /// All of it is locked memory.
    pub fn bytes(&self) -> usize {
        self.receive_start() + self.receive_buffers * RECEIVE_LEN
    }

    /// Memory for a [`Umem`], as a file, so that the next process can map it too.
    pub(super) fn create_memory(&self) -> io::Result<OwnedFd> {
        // SAFETY: the name is a C string, and `memfd_create` returns a new descriptor.
        let file =
            File::from(unsafe { sys::own(libc::memfd_create(c"frames".as_ptr(), libc::MFD_CLOEXEC)) }?);
        file.set_len(self.bytes() as u64)?;
        Ok(file.into())
    }

    /// A power of two.
    pub(super) fn frames(&self) -> usize {
        LONG_FRAMES + self.short_frames
    }

    pub(super) fn receive_addresses(&self) -> impl Iterator<Item = u64> + use<> {
        (self.receive_start() as u64..self.bytes() as u64).step_by(RECEIVE_LEN)
    }

    fn receive_start(&self) -> usize {
        SHORT_START + self.short_frames * SHORT_LEN
    }
}

pub struct Umem {
    mapping: Mapping,
    layout: Layout,
    /// The addresses of free frames. Stacks, so that the frames in use stay in the cache.
    long: Vec<u32>,
    short: Vec<u32>,
}

impl Umem {
    pub fn map(memory: &OwnedFd, layout: Layout) -> io::Result<Self> {
        let mut umem = Self {
            mapping: Mapping::shared(memory.as_raw_fd(), 0, layout.bytes())?,
            layout,
            long: Vec::with_capacity(LONG_FRAMES),
            short: Vec::with_capacity(layout.short_frames),
        };
        umem.free_all_but(std::iter::empty());
        Ok(umem)
    }

    /// Counts every frame as free, but for those with these addresses.
    pub fn free_all_but(&mut self, in_use: impl Iterator<Item = u64> + Clone) {
        let short = SHORT_START..self.layout.receive_start();
        for (stack, range, len) in
            [(&mut self.long, 0..SHORT_START, FRAME_LEN), (&mut self.short, short, SHORT_LEN)]
        {
            stack.clear();
            stack.extend(range.clone().step_by(len).map(|address| address as u32));
            for address in in_use.clone().map(|address| address as usize).filter(|it| range.contains(it)) {
                stack[(address - range.start) / len] = u32::MAX;
            }
            stack.retain(|&address| address != u32::MAX);
            stack.reverse();
        }
    }

    /// No frame crosses the end of a chunk, which is all that the kernel asks of one that is sent.
    pub fn registration(&self) -> libc::xdp_umem_reg {
        libc::xdp_umem_reg {
            addr: self.mapping.as_ptr() as u64,
            len: self.layout.bytes() as u64,
            chunk_size: if self.layout.receive_buffers > 0 { RECEIVE_LEN } else { FRAME_LEN } as u32,
            ..Zeroable::zeroed()
        }
    }

    /// The address and the bytes of a free frame that holds `len`, which is at most [`FRAME_LEN`].
    #[inline]
    pub fn take(&mut self, len: usize) -> Option<(u64, &mut [u8])> {
        let (address, room) = match self.short.pop_if(|_| len <= SHORT_LEN) {
            Some(address) => (address, SHORT_LEN),
            None => (self.long.pop()?, FRAME_LEN),
        };
        // SAFETY: the frame lies in the mapping. It was free, so neither kernel nor device is reading it.
        let frame =
            unsafe { std::slice::from_raw_parts_mut(self.mapping.as_ptr().add(address as usize), room) };
        Some((address.into(), frame))
    }

    /// # Safety
    /// The address came from [`take`](Self::take), and the kernel has completed that frame.
    #[inline]
    pub unsafe fn give_back(&mut self, address: u64) {
        // Each stack has had room for all its frames since it was made.
        if address < SHORT_START as u64 { &mut self.long } else { &mut self.short }.push(address as u32);
    }

    pub fn is_exhausted(&self) -> bool {
        self.long.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn umem(layout: Layout) -> Umem {
        Umem::map(&layout.create_memory().unwrap(), layout).unwrap()
    }

    #[test]
    fn frames_that_a_predecessor_left_with_the_device_are_not_handed_out() {
        let (layout, in_use) = (Layout::zero_copy(256), [FRAME_LEN as u64, (SHORT_START + SHORT_LEN) as u64]);
        let mut umem = umem(layout);
        umem.free_all_but(in_use.into_iter());
        let free: Vec<_> = std::iter::from_fn(|| umem.take(100).map(|(at, _)| at)).collect();
        assert_eq!(free.len(), layout.frames() - 2);
        assert!(!in_use.iter().any(|address| free.contains(address)));
    }

    #[test]
    fn no_two_frames_or_receive_buffers_overlap_and_none_crosses_a_chunk() {
        for layout in [Layout::COPY, Layout::zero_copy(256)] {
            let mut umem = umem(layout);
            let chunk = u64::from(umem.registration().chunk_size);
            let mut parts: Vec<_> =
                std::iter::from_fn(|| umem.take(100).map(|(at, frame)| (at, frame.len() as u64))).collect();
            assert_eq!(parts.len(), layout.frames());
            parts.extend(layout.receive_addresses().map(|at| (at, chunk)));
            parts.push((layout.bytes() as u64, 1));
            parts.sort();
            assert!(parts.iter().all(|(at, len)| at / chunk == (at + len - 1) / chunk));
            assert!(parts.windows(2).all(|pair| pair[0].0 + pair[0].1 == pair[1].0));
        }
    }

    #[test]
    fn a_long_datagram_never_gets_a_short_frame() {
        let mut umem = umem(Layout::zero_copy(256));
        let rooms: Vec<_> =
            std::iter::from_fn(|| umem.take(SHORT_LEN + 1).map(|(_, frame)| frame.len())).collect();
        assert_eq!(rooms, [FRAME_LEN; LONG_FRAMES]);
        assert!(umem.take(SHORT_LEN).is_some());
    }
}
