//! The participating function: sessions (6.4, 9.3) and bearers (10.2), in real bytes on a virtual clock.
//!
//! After each step, `expect` lists every datagram that it caused and all that signalling was told, in order.
//! So an empty list proves silence.

mod bearers;
mod describe;
mod relay;
mod sessions;
mod transcript;
mod tshark;
