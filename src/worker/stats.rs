//! A worker's counters and histograms.

use hdrhistogram::Histogram;

use crate::call::DropCounts;
use crate::net;

/// Counters run from the worker's start. Histograms hold what was recorded since the last request.
#[derive(Default)]
pub struct WorkerStats {
    pub traffic: Traffic,
    pub net: net::Counters,
    pub calls: usize,
    /// Entries in the leg table: up to three for each participant.
    pub flows: usize,
    /// Calls that are waiting on the timer wheel.
    pub timers: usize,
    /// Blocks of the send queue that are in use.
    pub backlog_blocks: usize,
    pub latency: Latency,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    /// Datagrams, by the port that they came to.
    pub voice_received: u64,
    pub rtcp_received: u64,
    pub floor_received: u64,
    /// Datagrams handed to the network layer.
    pub voice_sent: u64,
    pub rtcp_sent: u64,
    pub floor_sent: u64,
    /// The network layer has reasons of its own besides these.
    pub drops: DropCounts,
    /// Events that found the event ring full.
    pub events_lost: u64,
}

/// Nanoseconds from the kernel's receive timestamp.
#[derive(Clone)]
pub struct Latency {
    /// Until the first answer to a floor message has been handed to the kernel.
    pub floor_reply: Histogram<u64>,
    /// Until a voice packet's last copy has been.
    pub forwarding: Histogram<u64>,
}

impl Default for Latency {
    fn default() -> Self {
        const MINUTE_NS: u64 = 60_000_000_000;
        let histogram = Histogram::new_with_bounds(1, MINUTE_NS, 2).expect("the bounds are valid");
        Self { floor_reply: histogram.clone(), forwarding: histogram }
    }
}
