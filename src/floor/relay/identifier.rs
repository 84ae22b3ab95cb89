//! Temporary identifiers (6.5.2.2).
//!
//! An identifier is the member's place and a random salt, enciphered under the call's random key. So
//! it looks random, is unique in the call, and leads back to its member without a search.

use crate::floor::{Floor, MemberId, Party};

const ROUNDS: u64 = 4;

impl Floor {
    pub fn temporary_identifier(&self, id: MemberId) -> u32 {
        let (mut left, mut right) = (id.0, self.member(id).salt);
        for round in 0..ROUNDS {
            (left, right) = (right, left ^ self.scramble(round, right));
        }
        u32::from(left) << 16 | u32::from(right)
    }

    /// The temporary identifiers that lead to a party behind a link, the farthest first.
    pub fn references_of(&self, party: Party) -> &[[u8; 4]] {
        party.origin.map_or(&[], |origin| &self.origins[origin].references)
    }

    /// The member that has this temporary identifier, if one has.
    pub(super) fn identified_by(&self, identifier: u32) -> Option<MemberId> {
        let (mut left, mut right) = ((identifier >> 16) as u16, identifier as u16);
        for round in (0..ROUNDS).rev() {
            (left, right) = (right ^ self.scramble(round, left), left);
        }
        let member = self.members.get(usize::from(left))?;
        (member.is_served() && member.salt == right).then_some(MemberId(left))
    }

    /// What this call adds to the Via field of a message that it passes down.
    pub(in crate::floor) fn via_mark(&self) -> u32 {
        fastrand::Rng::with_seed(self.key).u32(..)
    }

    /// The round function of a Feistel network.
    fn scramble(&self, round: u64, half: u16) -> u16 {
        fastrand::Rng::with_seed(self.key ^ (round + 1) << 16 ^ u64::from(half)).u16(..)
    }
}
