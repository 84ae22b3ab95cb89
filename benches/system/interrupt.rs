//! Ending early on Ctrl-C, with namespaces and children removed.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};

use crate::harness::wait_at_most;

/// Enough for a million participants to be restored, or for their timers to run out.
pub const LONGEST_WAIT: Duration = Duration::from_secs(120);

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

pub fn catch_signals() {
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, INTERRUPTED.clone()).unwrap();
    }
}

/// Unwinds after a signal, so that everything is dropped.
pub fn stop_if_interrupted() {
    if INTERRUPTED.load(Ordering::Relaxed) {
        std::panic::resume_unwind(Box::new("interrupted"));
    }
}

/// A long wait that a signal can end.
#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_at_most(LONGEST_WAIT, what, || {
        stop_if_interrupted();
        holds().then_some(())
    });
}
