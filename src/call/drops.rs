//! Why a packet was dropped. Every drop is counted under one of these.

macro_rules! reasons {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum DropReason {
            $($(#[$doc])* $variant,)*
        }

        impl DropReason {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The label in `/v1/stats` and `/metrics`.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

reasons! {
    /// From an address that belongs to no leg, or from a new port without the leg's SSRC.
    UnknownSource = "unknown_source",
    /// Not what its port carries, or cut short.
    Malformed = "malformed",
    /// Voice from someone without the floor, or its copy for a plain link above that has yet to grant it.
    NotPermitted = "not_permitted",
    /// A floor message that the current state has no procedure for.
    NoProcedure = "no_procedure",
    /// Sent to keep a NAT open: STUN, an empty datagram, or RTP with no payload or of a type that was not agreed.
    KeepAlive = "keep_alive",
    /// From a leg or in a call that is being released or was regrouped.
    Released = "released",
    /// One participant sent more than its share.
    RateLimited = "rate_limited",
    /// On a protected leg: in the clear, or under the wrong key.
    Unauthenticated = "unauthenticated",
    /// On a protected leg: seen before.
    Replayed = "replayed",
    /// It had already passed through this call: links form a cycle.
    Looped = "looped",
    /// It could not be put in the listener's format, or would not fit a datagram.
    Unsendable = "unsendable",
    /// Shed because the worker has more to send than it can.
    Overload = "overload",
    /// Voice or a tone that the converter had no time for, or no library.
    Unconverted = "unconverted",
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DropCounts([u64; DropReason::ALL.len()]);

impl DropCounts {
    pub fn add(&mut self, reason: DropReason, packets: usize) {
        self.0[reason as usize] += packets as u64;
    }

    pub fn get(&self, reason: DropReason) -> u64 {
        self.0[reason as usize]
    }

    pub fn each(&self) -> impl Iterator<Item = (&'static str, u64)> {
        DropReason::ALL.iter().map(|&reason| (reason.name(), self.get(reason)))
    }
}

/// One leg's dropped packets. Each of its four places has a reason in the top four bits, and a count below them.
#[derive(Clone, Copy, Debug, Default)]
pub struct LegDrops([u32; 4]);

const _: () = assert!(DropReason::ALL.len() as u32 <= LegDrops::OTHER);

impl LegDrops {
    const COUNT: u32 = u32::MAX >> 4;
    /// In place of a reason: those for which there was no room.
    const OTHER: u32 = 15;

    /// The rarest reasons make room for a new one.
    pub(super) fn add(&mut self, reason: DropReason) {
        while !self.try_add(reason as u32, 1) {
            let named = self.0.iter_mut().filter(|place| **place >> 28 != Self::OTHER);
            let rarest = named.min_by_key(|place| **place & Self::COUNT).map_or(0, std::mem::take);
            self.try_add(Self::OTHER, rarest & Self::COUNT);
        }
    }

    fn try_add(&mut self, reason: u32, packets: u32) -> bool {
        let own = self.0.iter().position(|&place| place != 0 && place >> 28 == reason);
        let Some(index) = own.or(self.0.iter().position(|&place| place == 0)) else { return false };
        self.0[index] = reason << 28 | ((self.0[index] & Self::COUNT) + packets).min(Self::COUNT);
        true
    }

    pub fn each(self) -> impl Iterator<Item = (&'static str, u64)> {
        self.0.into_iter().filter(|&place| place != 0).map(|place| {
            let name = DropReason::ALL.get(place as usize >> 28).map_or("other", |reason| reason.name());
            (name, u64::from(place & Self::COUNT))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::DropReason::*;
    use super::*;

    #[test]
    fn a_leg_keeps_its_commonest_reasons_its_latest_and_their_total() {
        let mut drops = LegDrops::default();
        for (reason, count) in
            [(UnknownSource, 9), (Malformed, 1), (KeepAlive, 8), (Replayed, 2), (Overload, 1)]
        {
            (0..count).for_each(|_| drops.add(reason));
        }
        let expected = [("unknown_source", 9), ("other", 3), ("keep_alive", 8), ("overload", 1)];
        assert_eq!(Vec::from_iter(drops.each()), expected);
    }
}
