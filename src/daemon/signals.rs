//! The signals that the gateway acts on.

use std::io;

use tokio::signal::unix::{Signal, SignalKind, signal};

pub struct Signals {
    pub stop: StopSignals,
    /// SIGUSR2: run the program anew, keeping the calls.
    pub restart: Signal,
    /// SIGHUP: read the token and TLS files again.
    pub reload: Signal,
}

impl Signals {
    pub fn catch() -> io::Result<Self> {
        let stop = StopSignals {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        };
        Ok(Self {
            stop,
            restart: signal(SignalKind::user_defined2())?,
            reload: signal(SignalKind::hangup())?,
        })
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
