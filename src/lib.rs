//! A floor control server and media gateway for mission-critical push-to-talk (3GPP MCPTT).
//!
//! Two parts are a stable library:
//!
//! - [`wire`] reads and writes RTP headers, and the messages of TS 24.380 clause 8 for floor control,
//!   pre-established sessions and multicast bearers.
//! - [`floor::client`] is the floor participant's state machine (TS 24.380 6.2.4), with the client's part
//!   in a pre-established session (9.2.2) and in multicast (10.3).
//!
//! Items hidden from this documentation serve the `floorgate` and `floorgate-load` programs, the
//! benchmarks and the fuzz targets. They are unstable and may change in any release.

pub mod floor;
pub mod wire;

mod api;
mod archive;
mod daemon;
mod folder;
mod registry;
mod store;
mod sync;
mod telemetry;
mod tls;
mod url;

#[doc(hidden)]
pub mod audio;
#[doc(hidden)]
pub mod call;
#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod file;
#[doc(hidden)]
#[allow(unsafe_code)]
pub mod net;
#[doc(hidden)]
pub mod text;
#[doc(hidden)]
pub mod worker;

#[doc(hidden)]
pub use telemetry::Latency;
