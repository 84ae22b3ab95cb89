//! What a SIP application server would do: find the gateways, and set calls up through their API.

mod gateway;
pub mod own_gateway;
mod placement;
mod regroup;
mod sdp;
mod sockets;

pub use self::gateway::{Gateway, open_gateways};
pub use self::placement::Placement;
pub use self::regroup::merge_and_split;
pub use self::sockets::clients_per_socket;
