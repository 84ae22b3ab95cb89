//! Memory straight from the kernel: page-aligned, zeroed, and resident only once touched.

use std::io;
use std::ops::{Deref, DerefMut};
use std::os::fd::RawFd;
use std::ptr::{self, NonNull};

/// Plain data.
///
/// # Safety
/// Every bit pattern, all zeros included, is a valid value.
pub unsafe trait Zeroable: Sized {
    fn zeroed() -> Self {
        // SAFETY: the trait's promise.
        unsafe { std::mem::zeroed() }
    }
}

macro_rules! zeroable {
    ($($type:ty),*) => {$(
        // SAFETY: integers, and C structs of integers and raw pointers.
        unsafe impl Zeroable for $type {}
    )*};
}
zeroable!(u8, i32, u32, u64, libc::msghdr, libc::mmsghdr, libc::iovec, libc::epoll_event, libc::utsname);
zeroable!(libc::ifreq, libc::xdp_desc, libc::xdp_mmap_offsets, libc::xdp_umem_reg);

// SAFETY: an array has no bytes but its elements'.
unsafe impl<T: Zeroable, const N: usize> Zeroable for [T; N] {}

/// An `mmap` that is unmapped when dropped.
pub struct Mapping {
    start: NonNull<u8>,
    len: usize,
}

// SAFETY: a mapping belongs to the process, and this is its only owner.
unsafe impl Send for Mapping {}

impl Mapping {
    pub fn anonymous(len: usize) -> io::Result<Self> {
        Self::new(len, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE, -1, 0)
    }

    /// Memory that the kernel offers through a descriptor.
    pub fn shared(fd: RawFd, offset: u64, len: usize) -> io::Result<Self> {
        Self::new(len, libc::MAP_SHARED | libc::MAP_POPULATE, fd, offset as libc::off_t)
    }

    fn new(len: usize, flags: i32, fd: RawFd, offset: libc::off_t) -> io::Result<Self> {
        let len = len.max(1);
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: the kernel picks the address, so no memory in use is replaced.
        let start = unsafe { libc::mmap(ptr::null_mut(), len, access, flags, fd, offset) };
        match NonNull::new(start.cast()) {
            Some(mapped) if start != libc::MAP_FAILED => Ok(Self { start: mapped, len }),
            _ => Err(io::Error::last_os_error()),
        }
    }

    pub fn as_ptr(&self) -> *mut u8 {
        self.start.as_ptr()
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the range that `new` mapped, and no borrow of it outlives `self`.
        unsafe { libc::munmap(self.as_ptr().cast(), self.len) };
    }
}

/// A slice of fixed length that starts as zeros and never moves.
pub struct Table<T> {
    mapping: Mapping,
    len: usize,
    element: std::marker::PhantomData<T>,
}

impl<T: Zeroable> Table<T> {
    pub fn new(len: usize) -> io::Result<Self> {
        let bytes = len.checked_mul(size_of::<T>()).ok_or(io::ErrorKind::OutOfMemory)?;
        Ok(Self { mapping: Mapping::anonymous(bytes)?, len, element: std::marker::PhantomData })
    }

    /// For a table that is read all over, where small pages cost a TLB miss for each read. It is a hint.
    pub fn prefer_huge_pages(&self) {
        // SAFETY: this is the mapping's own range, and the advice changes none of its contents.
        unsafe { libc::madvise(self.mapping.as_ptr().cast(), self.mapping.len, libc::MADV_HUGEPAGE) };
    }
}

impl<T: Zeroable> Deref for Table<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: the mapping is page-aligned and holds `len` elements, all valid by `Zeroable`.
        unsafe { std::slice::from_raw_parts(self.mapping.as_ptr().cast(), self.len) }
    }
}

impl<T: Zeroable> DerefMut for Table<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`, and `self` is borrowed exclusively.
        unsafe { std::slice::from_raw_parts_mut(self.mapping.as_ptr().cast(), self.len) }
    }
}
