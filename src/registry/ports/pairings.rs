//! Which remote addresses each shared port set is paired with, so that no two legs are confused.

use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::time::Instant;

use arrayvec::ArrayVec;

use super::set::{PortSet, REST};
use super::sorted_keys::SortedKeys;

/// A hash of the port set and the remote IP address, then the channel and the remote port.
///
/// Whole keys would cost a hundred bytes more for each participant. Two that hash alike only make a
/// leg take another port set.
type Key = u64;

const CHANNEL_AND_PORT: Key = (1 << 18) - 1;
/// In place of a channel and port: every one of them.
const LATCHING: Key = CHANNEL_AND_PORT;

/// What one leg occupies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Claim {
    pub set: PortSet,
    pub latch_from: Option<IpAddr>,
    /// By channel.
    pub peers: [Option<SocketAddr>; 3],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PairingConflict {
    Taken,
    RestsUntil(Instant),
}

impl PairingConflict {
    pub fn ends(self) -> Option<Instant> {
        if let Self::RestsUntil(end) = self { Some(end) } else { None }
    }
}

/// Changes are tentative until [`commit`](Self::commit) or [`roll_back`](Self::roll_back).
#[derive(Default)]
pub struct Pairings {
    hasher: RandomState,
    held: SortedKeys,
    /// Until when, and from which call.
    resting: BTreeMap<Key, (Instant, u64)>,
    rest_order: VecDeque<(Instant, Key)>,
    /// Keys that were taken (true) or given up.
    tentative: Vec<(Key, bool)>,
}

impl Pairings {
    pub fn give_up(&mut self, claim: &Claim) {
        for key in self.keys(claim) {
            self.held.remove(key);
            self.tentative.push((key, false));
        }
    }

    /// A call need not wait for what it freed itself, as when a leg resumes from hold.
    pub fn take(&mut self, claim: &Claim, call: u64, now: Instant) -> Result<(), PairingConflict> {
        let keys = self.check(claim, call, now)?;
        keys.iter().for_each(|&key| self.held.insert(key));
        self.tentative.extend(keys.iter().map(|&key| (key, true)));
        Ok(())
    }

    /// Whether [`take`](Self::take) would succeed.
    pub fn check(
        &mut self,
        claim: &Claim,
        call: u64,
        now: Instant,
    ) -> Result<ArrayVec<Key, 3>, PairingConflict> {
        let keys = self.keys(claim);
        let conflicting = || keys.iter().flat_map(|&key| conflicting(key));
        if conflicting().any(|range| self.held.has_any(range)) {
            return Err(PairingConflict::Taken);
        }
        let rests = conflicting().flat_map(|range| self.resting.range(range)).map(|(_, &rest)| rest);
        if let Some((until, _)) = rests.filter(|&(until, from)| until > now && from != call).max() {
            return Err(PairingConflict::RestsUntil(until));
        }
        Ok(keys)
    }

    /// For a leg that had this claim before a restart. It needs no commit.
    pub fn hold(&mut self, claim: &Claim) {
        self.keys(claim).into_iter().for_each(|key| self.held.add_unsorted(key));
    }

    pub fn commit(&mut self, call: u64, now: Instant) {
        for (key, taken) in self.tentative.drain(..) {
            if !taken && !self.held.has_any(key..=key) {
                self.resting.insert(key, (now + REST, call));
                self.rest_order.push_back((now + REST, key));
            }
        }
    }

    pub fn roll_back(&mut self) {
        for (key, taken) in self.tentative.drain(..).rev() {
            if taken {
                self.held.remove(key);
            } else {
                self.held.insert(key);
            }
        }
    }

    pub fn forget_rested(&mut self, now: Instant) {
        while let Some((until, key)) = self.rest_order.pop_front_if(|(until, _)| *until <= now) {
            if self.resting.get(&key).is_some_and(|rest| rest.0 == until) {
                self.resting.remove(&key);
            }
        }
        self.rest_order.shrink_to(1024.max(4 * self.rest_order.len()));
    }

    /// By channel: whether another leg has, or just had, the same port of the gateway and the same IP address.
    pub fn shares_address(&mut self, claim: &Claim) -> [bool; 3] {
        let mut keys = self.keys(claim).into_iter().filter(|_| claim.latch_from.is_none());
        claim.peers.map(|peer| {
            let Some(key) = peer.and_then(|_| keys.next()) else { return false };
            let others = [key & !0xffff..=key - 1, key + 1..=key | 0xffff];
            others
                .into_iter()
                .filter(|range| !range.is_empty())
                .any(|range| self.resting.range(range.clone()).next().is_some() || self.held.has_any(range))
        })
    }

    /// How many are held, and how many rest.
    pub fn counts(&self) -> (usize, usize) {
        (self.held.len(), self.resting.len())
    }

    fn keys(&self, claim: &Claim) -> ArrayVec<Key, 3> {
        // A leg's streams mostly have one address.
        let mut last = None;
        let mut key = |ip: IpAddr, low: Key| {
            let known = last.filter(|&(hashed, _)| hashed == ip).map(|(_, hash)| hash);
            let hash =
                known.unwrap_or_else(|| self.hasher.hash_one((claim.set.network, claim.set.audio, ip)));
            last = Some((ip, hash));
            hash & !CHANNEL_AND_PORT | low
        };
        if let Some(ip) = claim.latch_from {
            return [key(ip, LATCHING)].into_iter().collect();
        }
        let exact = |(channel, peer): (Key, Option<SocketAddr>)| {
            peer.map(|peer| key(peer.ip(), channel << 16 | Key::from(peer.port())))
        };
        (0..).zip(claim.peers).filter_map(exact).collect()
    }
}

/// The keys that cannot be held beside this one.
fn conflicting(key: Key) -> [RangeInclusive<Key>; 2] {
    let latching = key | LATCHING;
    [if key == latching { key & !CHANNEL_AND_PORT..=key } else { key..=key }, latching..=latching]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::registry::networks::NetworkId;

    const SET: PortSet = PortSet { network: NetworkId::DEFAULT, ipv6: false, audio: 20000, floor: 20002 };

    fn exact(port: u16) -> Claim {
        Claim { set: SET, latch_from: None, peers: [Some(([192, 0, 2, 1], port).into()), None, None] }
    }

    fn latching() -> Claim {
        Claim { latch_from: Some([192, 0, 2, 1].into()), ..exact(9) }
    }

    #[test]
    fn a_latching_leg_shares_its_set_and_address_with_nobody() {
        let (mut pairings, now) = (Pairings::default(), Instant::now());
        assert_eq!(pairings.take(&exact(4000), 1, now), Ok(()));
        assert_eq!(pairings.take(&exact(4002), 1, now), Ok(()));
        assert_eq!(pairings.take(&exact(4000), 2, now), Err(PairingConflict::Taken));
        assert_eq!(pairings.take(&latching(), 2, now), Err(PairingConflict::Taken));

        pairings.roll_back();
        assert_eq!(pairings.take(&latching(), 2, now), Ok(()));
        assert_eq!(pairings.take(&exact(4000), 1, now), Err(PairingConflict::Taken));
        assert_eq!(
            pairings.take(&Claim { set: PortSet { audio: 20004, ..SET }, ..latching() }, 1, now),
            Ok(())
        );
    }

    #[test]
    fn a_freed_pairing_rests_for_every_call_but_its_own() {
        let (mut pairings, now) = (Pairings::default(), Instant::now());
        pairings.take(&exact(4000), 1, now).unwrap();
        pairings.give_up(&exact(4000));
        pairings.commit(1, now);

        assert_eq!(pairings.take(&exact(4000), 2, now), Err(PairingConflict::RestsUntil(now + REST)));
        assert_eq!(pairings.take(&latching(), 2, now), Err(PairingConflict::RestsUntil(now + REST)));
        assert_eq!(pairings.take(&exact(4000), 1, now), Ok(()));
        pairings.roll_back();
        assert_eq!(pairings.take(&exact(4000), 2, now + REST), Ok(()));
        pairings.forget_rested(now + REST);
        assert_eq!(pairings.counts(), (1, 0));
    }
}
