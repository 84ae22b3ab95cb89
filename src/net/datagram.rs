//! The words that every part of this folder uses for a datagram and its socket.

use std::net::SocketAddr;

/// Longer datagrams are dropped and counted.
pub const MAX_DATAGRAM: usize = 2048;

/// What a datagram by socket adds to [`Network::effort`](super::Network::effort).
pub const SOCKET_EFFORT: u64 = 16;

/// A socket's place in its [`Network`](super::Network), below `max_sockets`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SocketId(pub u16);

/// Each class has its own queue and buffers, so a flood of one cannot hold up the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Class {
    Urgent,
    Bulk,
}

/// What is known of a received datagram besides its bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arrival {
    pub socket: SocketId,
    pub from: SocketAddr,
    pub len: usize,
    /// The kernel's receive timestamp, on the clock of [`unix_time_ns`](super::unix_time_ns).
    pub received_unix_ns: u64,
}
