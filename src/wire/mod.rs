//! Bytes to values and back.

pub mod bearer;
pub mod floor;
#[doc(hidden)]
pub mod keep_alive;
pub mod rtp;
pub mod session;

#[doc(hidden)]
pub mod amr;
#[doc(hidden)]
pub mod app;
#[doc(hidden)]
pub mod carried;
#[doc(hidden)]
pub mod mb2u;
#[doc(hidden)]
pub mod packing;
#[doc(hidden)]
pub mod rtcp;
#[doc(hidden)]
pub mod sdp;
#[doc(hidden)]
pub mod tag;

#[cfg(test)]
pub(crate) mod testing;
