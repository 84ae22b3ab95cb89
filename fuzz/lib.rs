//! The modules of floorgate that read untrusted bytes. They do no I/O, so building them here, from
//! the same files, spares the fuzzer from instrumenting an HTTP server, TLS and two databases.

#[path = "../src/call/mod.rs"]
pub mod call;
#[path = "../src/floor/mod.rs"]
pub mod floor;
#[path = "../src/wire/mod.rs"]
pub mod wire;
