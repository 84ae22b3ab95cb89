//! Sending finished Ethernet frames through AF_XDP, past the kernel's UDP and IP layers.

mod advice;
pub mod driver;
mod frame;
mod mode;
pub mod program;
mod ring;
mod shared;
mod socket;
mod umem;

pub use self::advice::{check_kernel, explain};
pub use self::frame::{Headers, Hop, Mac, Payload, VlanTag};
pub use self::mode::{XdpChoice, XdpMode};
pub use self::shared::{OpenXdp, SharedXdp, XdpBinding};
pub use self::socket::XdpSocket;
pub use self::umem::Layout;
