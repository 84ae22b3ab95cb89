//! What a SIP application server would do: find the gateways, and set calls up through their API.

mod bearer;
mod gateway;
mod orders;
pub mod own_gateway;
mod participant;
mod placement;
mod regroup;
mod sessions;
mod sockets;

pub use self::gateway::{Gateway, open_gateways};
pub use self::orders::serve_orders;
pub use self::placement::Placement;
pub use self::regroup::merge_and_split;
pub use self::sockets::{LocalAddresses, Seating, clients_per_socket};
