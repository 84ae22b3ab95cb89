//! What the tests of wire formats share.

use proptest::array::uniform4;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// Hexadecimal text as octets. Spaces are for the reader.
pub fn octets(text: &str) -> Vec<u8> {
    hex::decode(text.split_whitespace().collect::<String>()).expect("hexadecimal text")
}

/// The same cases on every run, unless `PROPTEST_RNG_SEED` asks for others.
pub fn seeded() -> Config {
    let mut config = Config { failure_persistence: None, ..Config::default() };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(24_380);
    }
    config
}

/// An APP packet from SSRC `0a0b0c0d` with this first octet and these fields.
pub fn app_packet(first: u8, name: &[u8; 4], fields: &str) -> &'static [u8] {
    let fields = octets(fields);
    let header = [first, 204, 0, 2 + fields.len() as u8 / 4, 0x0a, 0x0b, 0x0c, 0x0d];
    [&header[..], name, &fields].concat().leak()
}

/// Words in hexadecimal. Small octets make likely ids and lengths, which get further than pure noise would.
pub fn likely_fields() -> impl Strategy<Value = String> {
    let octet = prop_oneof![4 => 0_u8..8, 2 => 0_u8..27, 1 => any::<u8>()];
    vec(uniform4(octet), 0..12).prop_map(|words| hex::encode(words.as_flattened()))
}
