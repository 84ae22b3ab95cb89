//! The ports from which sessions reach their calls.
//!
//! A session has a set to itself while there are enough. Beyond that they share, and are told apart by the
//! address of the controlling function. These sets are kept apart from those that face phones, so that a
//! participant may be given one as its peer without making a loop.

use std::time::{Duration, Instant};

use super::pools::{MAX_LINKS, Ports, TowardsCalls};
use super::set::PortSet;
use crate::registry::error::Error;
use crate::registry::networks::AddressId;

/// While there are ports, a set waits this long for its next call, as a controlling function may give up slowly.
const REST: Duration = Duration::from_secs(60);

impl Ports {
    /// The sets that a session on this worker may use, the best first.
    pub fn sets_towards_calls(&mut self, worker: usize, address: AddressId) -> Result<Vec<PortSet>, Error> {
        let pool = &self.pools[worker].towards_calls;
        let mut sets = Vec::from_iter(pool.iter().filter(|it| it.set.address() == address));
        sets.sort_unstable_by_key(|it| (it.users, it.last_left));
        let is_fresh =
            |it: &&TowardsCalls| it.users == 0 && it.last_left.is_none_or(|left| left.elapsed() > REST);
        // The other half stay free for links and subchannels.
        let may_grow = pool.len() < MAX_LINKS / 2 && sets.len() < self.possible_links(worker, address) / 2;
        let should_grow = sets.first().is_none_or(|best| may_grow && !is_fresh(best));

        let mut sets = Vec::from_iter(sets.into_iter().map(|it| it.set));
        match should_grow.then(|| self.take_for_link(worker, address)) {
            Some(Ok(set)) => {
                self.pools[worker].towards_calls.push(TowardsCalls { set, users: 0, last_left: None });
                sets.insert(0, set);
            }
            Some(Err(error)) if sets.is_empty() => return Err(error),
            _ => {}
        }
        Ok(sets)
    }

    pub fn is_towards_calls(&self, set: PortSet) -> bool {
        self.pools.iter().flat_map(|pool| &pool.towards_calls).any(|it| it.set == set)
    }

    /// A session has this set now. A restored one's is bound already.
    pub fn use_towards_call(&mut self, worker: usize, set: PortSet) {
        let pool = &mut self.pools[worker].towards_calls;
        match pool.iter_mut().find(|it| it.set == set) {
            Some(known) => known.users += 1,
            None => pool.push(TowardsCalls { set, users: 1, last_left: None }),
        }
    }

    pub fn leave_towards_call(&mut self, worker: usize, set: PortSet) {
        if let Some(known) = self.pools[worker].towards_calls.iter_mut().find(|it| it.set == set) {
            (known.users, known.last_left) = (known.users.saturating_sub(1), Some(Instant::now()));
        }
    }
}
