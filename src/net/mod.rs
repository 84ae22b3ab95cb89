//! Datagrams in and out. The only `unsafe` code; knows nothing of MCPTT.
//!
//! A thread makes one [`Network`], attaches sockets to it, and opens a flow for each remote address.
//! Its loop is then [`poll`](Network::poll), [`recv`](Network::recv) and [`send`](Network::send).

mod backend;
mod batch;
mod counters;
mod epoll;
mod flow;
mod gather;
mod memory;
mod mmsg;
mod network;
mod routing;
mod socket;
mod sys;
mod tap;
#[cfg(test)]
mod tests;
mod uring;
mod waker;
mod xdp;

use std::net::SocketAddr;

pub use backend::{Backend, IoChoice, choose_backend};
pub use counters::Counters;
pub use flow::{FlowId, MAX_FLOWS, Owner};
pub use network::{Network, NetworkConfig};
pub use routing::{Egress, HeldAddresses, Routing, check_xdp};
pub use socket::{RECEIVE_BUFFER_BYTES, SEND_BUFFER_BYTES, SocketOptions, bind};
pub use sys::{raise_descriptor_limit, unix_time_ns};
pub use tap::Tap;
pub use waker::Waker;

/// Longer datagrams are dropped and counted.
pub const MAX_DATAGRAM: usize = 2048;

/// A socket's place in its [`Network`], below `max_sockets`.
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
    /// The kernel's receive timestamp, on the clock of [`unix_time_ns`].
    pub received_unix_ns: u64,
}
