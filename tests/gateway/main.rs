//! Tests of a real `floorgate serve` process over real sockets: a file for each behaviour.
//!
//! Those that need root or a Debian package are ignored by `cargo test`; `tools/check` runs them.

#[macro_use]
mod harness;

mod egress;
mod gate;
mod load;
mod operating;
mod overload;
mod store;
mod xdp;
