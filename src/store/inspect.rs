//! What a gateway would find in its store, learned without changing anything.

use super::disk;
use super::error::Fault;
use super::failover::check_owner;
use super::format::Contents;
use super::placement::assign;
use super::redis::{Address, Redis, SharedMirror};
use super::settings::StateLocation;
use crate::registry;

/// Returns how many calls and sessions a gateway with these settings would restore, or what would stop it
/// from reading or writing them. It blocks.
pub fn inspect(
    state: &StateLocation,
    name: &str,
    settings: &registry::Settings,
) -> Result<(usize, usize), Fault> {
    let contents = match state {
        StateLocation::Directory(folder) => disk::inspect(folder)?,
        StateLocation::Redis(url) => inspect_redis(url, name, settings)?,
    };
    let counts = (contents.calls.len(), contents.sessions.len());
    assign(contents, settings, settings.worker_cpus().len()).map_err(Fault::Refused)?;
    Ok(counts)
}

fn inspect_redis(url: &str, name: &str, settings: &registry::Settings) -> Result<Contents, Fault> {
    let mut redis = Redis::new(Address::parse(url).map_err(Fault::Refused)?, name);
    let shared = SharedMirror::default();
    redis.follow(&shared)?;
    let mirror = std::mem::take(&mut *shared.lock());
    check_owner(&mirror, settings)?;
    redis.probe()?;
    mirror.into_contents()
}
