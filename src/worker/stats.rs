//! A worker's counters and histograms.

use hdrhistogram::Histogram;

use crate::call::{Channel, DropCounts};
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

impl Traffic {
    #[inline]
    pub(super) fn count_received(&mut self, channel: Channel) {
        *match channel {
            Channel::Audio => &mut self.voice_received,
            Channel::Rtcp => &mut self.rtcp_received,
            Channel::Floor => &mut self.floor_received,
        } += 1;
    }

    #[inline]
    pub(super) fn count_sent(&mut self, channel: Channel, datagrams: usize) {
        *match channel {
            Channel::Audio => &mut self.voice_sent,
            Channel::Rtcp => &mut self.rtcp_sent,
            Channel::Floor => &mut self.floor_sent,
        } += datagrams as u64;
    }
}

/// One of the histograms of [`Latency`].
#[derive(Clone, Copy)]
pub(super) enum Timing {
    FloorReply,
    Access,
    Forwarding,
}

/// A received datagram whose answer or last copy is about to be sent.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub timing: Timing,
    pub received_unix_ns: u64,
}

/// Nanoseconds from the kernel's receive timestamp.
#[derive(Clone)]
pub struct Latency {
    /// Until the first answer to a floor message has been handed to the kernel.
    pub floor_reply: Histogram<u64>,
    /// Until the Floor Granted that answers a Floor Request at once has been.
    pub access: Histogram<u64>,
    /// Until a voice packet's last copy has been.
    pub forwarding: Histogram<u64>,
}

impl Default for Latency {
    fn default() -> Self {
        const MINUTE_NS: u64 = 60_000_000_000;
        let histogram = Histogram::new_with_bounds(1, MINUTE_NS, 2).expect("the bounds are valid");
        Self { floor_reply: histogram.clone(), access: histogram.clone(), forwarding: histogram }
    }
}

impl Latency {
    pub fn add(&mut self, other: &Self) {
        self.floor_reply += &other.floor_reply;
        self.access += &other.access;
        self.forwarding += &other.forwarding;
    }

    pub(super) fn record(&mut self, sample: Sample, sent_unix_ns: u64) {
        let histogram = match sample.timing {
            Timing::FloorReply => &mut self.floor_reply,
            Timing::Access => &mut self.access,
            Timing::Forwarding => &mut self.forwarding,
        };
        // Saturating, since growing the histogram would allocate.
        histogram.saturating_record(sent_unix_ns.saturating_sub(sample.received_unix_ns));
    }
}
