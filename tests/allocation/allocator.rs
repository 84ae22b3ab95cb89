//! An allocator that logs every call made on a worker thread, frees included.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

/// The line that is logged.
pub const MARK: &str = "a worker called the allocator\n";

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn count() {
    let mut name = [0_u8; 16];
    // SAFETY: PR_GET_NAME writes at most 16 bytes. `std::thread::current` might allocate.
    unsafe { libc::prctl(libc::PR_GET_NAME, name.as_mut_ptr()) };
    if name.starts_with(b"worker-") {
        // SAFETY: the pointer and the length are those of one string.
        unsafe { libc::write(libc::STDERR_FILENO, MARK.as_ptr().cast(), MARK.len()) };
    }
}

// SAFETY: every call goes to the system's allocator unchanged. `realloc` and `alloc_zeroed` come
// through these two.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count();
        // SAFETY: the caller keeps the same contract with us.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count();
        // SAFETY: the pointer came from `System.alloc` with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}
