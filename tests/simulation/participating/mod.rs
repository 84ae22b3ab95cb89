//! Sessions and bearers: phones go from call to call in pre-established sessions, and on and off a bearer
//! whose few subchannels the groups compete for.

mod groups;
mod phases;
mod phones;
mod sessions;
mod world;

pub use phases::play;

/// What the default seeds must each bring about at least once.
pub const EXPECTED: &[&str] = &[
    "Connects given up on",
    "Connects refused",
    "agreements",
    "bursts with no subchannel free",
    "calls left by SIP",
    "late Connects dropped",
    "moves in a roll call",
    "outgoing calls refused",
    "own packets dropped",
    "packets played from a bearer",
    "packets played from unicast",
    "second copies dropped",
    "subchannels given back after Unmaps",
    "subchannels left in mid-call",
    "subchannels that served another group before",
];
