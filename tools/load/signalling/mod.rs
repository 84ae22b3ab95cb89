//! What a SIP application server would do: find the gateways, and set calls up through their API.

mod churn;
mod gateway;
pub mod own_gateway;
mod participant;
mod placement;
mod regroup;
mod sockets;

pub use self::churn::serve_orders;
pub use self::gateway::{Gateway, open_gateways};
pub use self::placement::Placement;
pub use self::regroup::merge_and_split;
pub use self::sockets::{LocalAddresses, Seating, clients_per_socket};
