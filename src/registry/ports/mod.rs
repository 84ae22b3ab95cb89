//! The gateway's UDP ports, and which remote addresses each of them serves.

mod inherit;
mod pairings;
mod peers;
mod pools;
mod rebind;
mod set;
mod sorted_keys;
mod towards_calls;

pub use pairings::{Claim, Pairings};
pub use peers::PeerPolicy;
pub use pools::{MAX_LINKS, Ports};
pub use set::{PortSet, REST};
