//! An allocator that logs every call made on a worker thread, frees included, and knows the heap's size.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering};

use signal_hook::consts::SIGUSR1;
use signal_hook::iterator::Signals;

/// The line that is logged.
pub const MARK: &str = "a worker called the allocator\n";

/// What is logged before the heap's size.
pub const IN_USE: &str = "octets of the heap in use: ";

static OCTETS: AtomicUsize = AtomicUsize::new(0);

pub fn log_the_heap_on_sigusr1() {
    let mut signals = Signals::new([SIGUSR1]).unwrap();
    std::thread::spawn(move || {
        signals.forever().for_each(|_| eprintln!("{IN_USE}{}", OCTETS.load(Ordering::Relaxed)))
    });
}

/// What mimalloc would set aside. It has four sizes for each doubling.
fn rounded(layout: Layout) -> usize {
    layout.size().next_multiple_of(16.max(layout.size().next_power_of_two() / 8))
}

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
        OCTETS.fetch_add(rounded(layout), Ordering::Relaxed);
        // SAFETY: the caller keeps the same contract with us.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count();
        OCTETS.fetch_sub(rounded(layout), Ordering::Relaxed);
        // SAFETY: the pointer came from `System.alloc` with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}
