//! Following the kernel's routes and neighbours on the management thread, for the workers.
//!
//! Each change makes a new immutable snapshot, which workers pick up from a lock-free mailbox. They use it
//! to address AF_XDP frames, and to keep datagrams for silent neighbours from filling a socket.

mod budget;
mod check;
mod delayed;
mod dump;
mod egress;
mod held_addresses;
mod interface_stats;
mod interfaces;
mod link;
mod mailbox;
mod netlink;
mod queues;
mod report;
mod snapshot;
#[cfg(test)]
mod tests;
mod watcher;

pub use self::check::{XdpModes, check_xdp};
pub(super) use self::egress::Decision;
pub use self::egress::Egress;
pub use self::held_addresses::HeldAddresses;
pub use self::interface_stats::{InterfaceCounts, InterfaceStats};
pub use self::link::InterfaceName;
pub use self::watcher::Routing;
