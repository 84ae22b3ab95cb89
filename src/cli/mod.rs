//! Flags, configuration and the subcommands of `floorgate`.

pub mod client;
