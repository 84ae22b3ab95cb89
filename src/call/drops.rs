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
