//! What a network has sent, received and dropped.

/// Counts since the [`Network`](super::Network) was made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    /// Datagrams that the kernel took, by socket or by AF_XDP.
    pub sent: u64,
    /// The part of `sent` that went by AF_XDP.
    pub sent_by_xdp: u64,
    pub received: u64,
    /// Polls that were allowed to sleep.
    pub waits: u64,
    /// Times that a socket's receive ended for want of a buffer. Its datagrams wait in the socket.
    pub buffer_shortages: u64,
    /// Times that an AF_XDP ring stalled or lost its device, and was given up for a new one.
    pub xdp_resets: u64,
    /// ICMP errors about datagrams that were sent. A host reports only some of those that it refuses.
    pub icmp_errors: u64,

    /// The kernel dropped it from a socket: nearly always a full receive buffer.
    pub socket_overflow: u64,
    /// Longer than [`MAX_DATAGRAM`](super::MAX_DATAGRAM), on the way in or out.
    pub too_long: u64,
    pub receive_failed: u64,
    /// Its flow was closed while it waited to be sent.
    pub flow_closed: u64,
    pub send_buffer_full: u64,
    /// The interface's queueing discipline, or its driver, refused it.
    pub interface_queue_full: u64,
    pub no_route: u64,
    pub send_failed: u64,
    /// Its next hop does not answer ARP or neighbour discovery, and it would have crowded out others.
    pub neighbour_silent: u64,
    pub xdp_ring_full: u64,
    /// The device refused the frame, or it was on a ring that was given up.
    pub xdp_not_sent: u64,
}

impl Counters {
    /// The counts other than `sent` and the drops.
    pub fn each(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        [
            ("received", self.received),
            ("sent_by_xdp", self.sent_by_xdp),
            ("waits", self.waits),
            ("buffer_shortages", self.buffer_shortages),
            ("xdp_resets", self.xdp_resets),
            ("icmp_errors", self.icmp_errors),
        ]
        .into_iter()
    }

    /// Dropped datagrams, by reason.
    pub fn drops(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        [
            ("socket_overflow", self.socket_overflow),
            ("too_long", self.too_long),
            ("receive_failed", self.receive_failed),
            ("flow_closed", self.flow_closed),
            ("send_buffer_full", self.send_buffer_full),
            ("interface_queue_full", self.interface_queue_full),
            ("no_route", self.no_route),
            ("send_failed", self.send_failed),
            ("neighbour_silent", self.neighbour_silent),
            ("xdp_ring_full", self.xdp_ring_full),
            ("xdp_not_sent", self.xdp_not_sent),
        ]
        .into_iter()
    }

    pub(super) fn count_send_error(&mut self, errno: i32) {
        *match errno {
            libc::EAGAIN | libc::ENOMEM => &mut self.send_buffer_full,
            libc::ENOBUFS => &mut self.interface_queue_full,
            libc::ENETUNREACH | libc::EHOSTUNREACH | libc::ENETDOWN => &mut self.no_route,
            _ => &mut self.send_failed,
        } += 1;
    }
}
