//! What the tests of wire formats share.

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
