//! The run's counters. A packet that nine listeners hear is sent once, and expected and delivered nine times.

use std::ops::Add;

use serde::Serialize;

use crate::clock::Nanos;

macro_rules! counts {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
        pub struct Counts {
            $($(#[$doc])* pub $name: u64,)*
        }

        impl Add for Counts {
            type Output = Self;

            fn add(self, other: Self) -> Self {
                Self { $($name: self.$name + other.$name,)* }
            }
        }
    };
}

counts! {
    /// Voice packets from talkers who had the floor.
    sent,
    /// Of those, sent while another talker of the call had the floor too.
    sent_together,
    sent_out_of_turn,
    expected,
    delivered,
    lost,
    duplicated,
    reordered,
    /// Heard from someone without the floor, from a talker too many, from another call or from oneself.
    leaked,
    /// Not as any client sent it.
    corrupted,
    /// Came after it had been counted as lost.
    late,
    /// From an address that no SDP answer named.
    strays,
    /// Delivered from one group of a merged call to the other.
    across_link,
    /// Floor messages that a client could not read.
    malformed,
    /// Presses of the button.
    requests,
    granted,
    queued,
    denied,
    revoked,
    /// Times that a client gave up after repeating its Floor Request.
    unanswered,
}

/// A time in which a listener heard nothing of a burst. Ordered by length.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Gap {
    pub length: Nanos,
    pub from: Nanos,
    /// It reaches the start or the end of the burst.
    pub open_ended: bool,
}
