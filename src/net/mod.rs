//! Datagrams in and out. The only `unsafe` code; knows nothing of MCPTT.
//!
//! A thread makes one [`Network`], attaches sockets to it, and opens a flow for each remote address.
//! Its loop is then [`poll`](Network::poll), [`recv`](Network::recv) and [`send`](Network::send).

mod address;
mod backend;
mod batch;
mod counters;
mod cpu;
mod datagram;
mod epoll;
mod flow;
mod gather;
mod icmp;
mod memory;
mod mmsg;
mod multicast;
mod network;
pub mod process;
mod routing;
mod socket;
mod sys;
mod tap;
#[cfg(test)]
mod tests;
mod uring;
mod waker;
mod xdp;

pub use address::is_unicast;
pub use backend::{Backend, IoChoice, choose_backend, start_on_backend};
pub use counters::Counters;
pub use cpu::{check_cpus, parallelism_of, pin_to};
pub use datagram::{Arrival, Class, MAX_DATAGRAM, SOCKET_EFFORT, SocketId};
pub use flow::{FlowId, MAX_FLOWS, Owner};
pub use icmp::Unreachable;
pub use multicast::prepare_for_multicast;
pub use network::{Bounce, Network, NetworkConfig};
pub use routing::{
    Egress, HeldAddresses, InterfaceCounts, InterfaceName, InterfaceStats, Routing, XdpModes, check_xdp,
};
pub use socket::{RECEIVE_BUFFER_BYTES, SEND_BUFFER_BYTES, SocketOptions, bind, set_options};
pub use sys::{monotonic_time, raise_descriptor_limit, unix_time_ns};
pub use tap::Tap;
pub use waker::Waker;
pub use xdp::{OpenXdp, SharedXdp, XdpBinding, XdpChoice, XdpMode};
