//! Flags, configuration and the subcommands of `floorgate`.
