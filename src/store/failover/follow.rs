//! Reading Redis, which both the standby and the active gateway do.

use std::time::Duration;

use crate::registry::Settings;
use crate::store::error::Fault;
use crate::store::placement::{check_address, check_network};
use crate::store::redis::{Mirror, Redis, SharedMirror};
use crate::store::rounds::Blocking;

/// How long a takeover, or a request, waits for Redis.
pub const REDIS_TIMEOUT: Duration = Duration::from_millis(250);

/// Brings a mirror up to date, and checks that the store is this gateway's.
pub async fn follow(
    settings: &Settings,
    redis: &Blocking<Redis>,
    mirror: &SharedMirror,
) -> Result<(), Fault> {
    let shared = mirror.clone();
    if !redis.run(move |redis| redis.follow(&shared)).await? {
        return Err(Fault::Unavailable("Redis is empty, or behind the copy that this gateway keeps".into()));
    }
    check_owner(&mirror.lock(), settings)
}

/// A gateway that uses another's name by mistake must not shut that one out.
pub fn check_owner(mirror: &Mirror, settings: &Settings) -> Result<(), Fault> {
    let header = mirror.header().filter(|_| mirror.has_calls() || mirror.has_writer).unwrap_or_default();
    // Beside named networks, a default one that was left on loopback says nothing of whose store it is.
    let default =
        header.advertised.iter().filter(|address| !address.is_loopback() || header.networks.is_empty());
    let named = header.networks.iter().map(|network| check_network(network, settings));
    let checks = default.map(|&address| check_address(address, settings)).chain(named);
    checks.reduce(Result::or).unwrap_or(Ok(())).map_err(Fault::Refused)
}
