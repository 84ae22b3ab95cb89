//! Where a test's gateway and phones go when `XdpBed::rerun` runs it again with AF_XDP.

use std::env;
use std::net::{IpAddr, Ipv4Addr};

/// These variables are set only for such a run.
pub const GATEWAY_HOST: &str = "TEST_XDP_GATEWAY_HOST";
pub const PHONE_ADDRESS: &str = "TEST_XDP_PHONE_ADDRESS";

/// The network namespace for the gateway, if this is such a run.
pub fn gateway_host() -> Option<String> {
    env::var(GATEWAY_HOST).ok()
}

/// Where a phone is unless its test says otherwise: on loopback, or on the test bed's far host.
pub fn home_address() -> IpAddr {
    env::var(PHONE_ADDRESS).map_or(Ipv4Addr::LOCALHOST.into(), |address| address.parse().unwrap())
}
