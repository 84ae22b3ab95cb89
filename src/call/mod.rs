//! One call: its legs, media gate, listener list and protection. No I/O, no clock.

pub mod srtcp;
