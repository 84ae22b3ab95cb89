//! Tests of a real `floorgate serve` process over real sockets: a file for each behaviour.
//!
//! Those that need root or a Debian package are ignored by `cargo test`; `tools/check` runs them.

#[macro_use]
mod harness;

mod archive;
mod call_types;
mod client_habits;
mod control;
mod desks;
mod egress;
mod ffmpeg;
mod findings;
mod floods;
mod formats;
mod gate;
mod handsets;
mod hold;
mod latching;
mod links;
mod load;
mod lost_packets;
mod modes;
mod named_networks;
mod networks;
mod operating;
mod overload;
mod participating;
mod promises;
mod protection;
mod regrouping;
mod reports;
mod soak;
mod start_up;
mod store;
mod strangers;
mod tshark;
mod xdp;
