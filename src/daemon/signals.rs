//! The signals that the gateway acts on.

use std::io;
use std::time::Duration;

use futures_util::FutureExt;
use libc::{SIGHUP, SIGINT, SIGTERM, SIGUSR2};
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::net::process::set_signals_blocked;

const ALL: [i32; 4] = [SIGTERM, SIGINT, SIGUSR2, SIGHUP];

pub struct Signals {
    pub stop: StopSignals,
    /// SIGUSR2: run the program anew, keeping the calls.
    pub restart: Signal,
}

impl Signals {
    /// SIGHUP must have been caught already, since one may have been waiting.
    pub fn catch() -> io::Result<Self> {
        let stop = StopSignals {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        };
        let restart = signal(SignalKind::user_defined2())?;
        Self::unblock();
        Ok(Self { stop, restart })
    }

    /// Leaves to the next program the signals that have come, and those that come before it can catch them.
    pub async fn keep_for_exec(&mut self) {
        set_signals_blocked(&ALL, true);
        // The runtime must look for signals once more.
        tokio::time::sleep(Duration::from_millis(1)).await;
        let waiting = [
            self.stop.next().now_or_never().map(|()| SIGTERM),
            self.restart.recv().now_or_never().map(|_| SIGUSR2),
        ];
        waiting.into_iter().flatten().for_each(|signal| _ = signal_hook::low_level::raise(signal));
    }

    pub fn unblock() {
        set_signals_blocked(&ALL, false);
    }
}

/// SIGTERM and SIGINT. The first drains the gateway, and a second stops it at once.
pub struct StopSignals {
    terminate: Signal,
    interrupt: Signal,
}

impl StopSignals {
    pub async fn next(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}
