//! The run's counters. A packet that nine listeners hear is sent once, and expected and delivered nine times.

use std::ops::Add;

use serde::{Deserialize, Serialize};

use crate::clock::Nanos;

macro_rules! counts {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(default)]
        pub struct Counts {
            $($(#[$doc])* pub $name: u64,)*
        }

        impl Add for Counts {
            type Output = Self;

            fn add(self, other: Self) -> Self {
                Self { $($name: self.$name.saturating_add(other.$name),)* }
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
    /// Floor messages that the clients sent, keep-alives aside.
    floor_sent,
    keep_alives,
    /// Voice that the generator dropped at its talker. It is neither sent nor expected.
    withheld,
    /// Voice that it dropped at a listener. It is expected, and neither delivered nor lost.
    discarded,
    /// The same for floor messages.
    floor_withheld,
    floor_discarded,
    /// Presses that depended on such a message, and that no limit judges.
    hindered,
    /// Clients that a Connect put in a call, and that a Disconnect took out of one.
    connected,
    disconnected,
    /// Clients whose call the API had connected, and that were never sent a Connect.
    unconnected,
    /// Of `delivered`, what came on a bearer.
    by_bearer,
    /// Came both ways while its listener moved to a bearer, and was played once.
    second_copies,
    /// Clients that reported listening to a bearer.
    listening,
    /// Such reports, and requests to connect a call, that the API refused or never answered.
    refused,
}

/// How many requests were granted within the user's budget for access time.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Budget {
    pub limit_ms: f64,
    pub ordinary: Tally,
    pub emergency: Tally,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    pub requests: u64,
    pub within: u64,
}

impl Add for Budget {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let add = |a: Tally, b: Tally| Tally {
            requests: a.requests.saturating_add(b.requests),
            within: a.within.saturating_add(b.within),
        };
        Self {
            ordinary: add(self.ordinary, other.ordinary),
            emergency: add(self.emergency, other.emergency),
            ..self
        }
    }
}

/// What became of the short calls.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Churn {
    pub torn_down: u64,
    /// Never set up, because too many others were unfinished.
    pub skipped: u64,
    /// Requests to the API, and why the first did.
    pub failed: u64,
    pub error: Option<String>,
}

impl Churn {
    pub fn fail(&mut self, error: String) {
        self.failed += 1;
        self.error.get_or_insert(error);
    }
}

impl Add for Churn {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            torn_down: self.torn_down.saturating_add(other.torn_down),
            skipped: self.skipped.saturating_add(other.skipped),
            failed: self.failed.saturating_add(other.failed),
            error: self.error.or(other.error),
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Regrouping {
    pub merges: u64,
    pub splits: u64,
    /// Why it stopped early.
    pub error: Option<String>,
}

impl Add for Regrouping {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            merges: self.merges.saturating_add(other.merges),
            splits: self.splits.saturating_add(other.splits),
            error: self.error.or(other.error),
        }
    }
}

/// A time in which a listener heard nothing of a burst. Ordered by length.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Gap {
    pub length: Nanos,
    pub from: Nanos,
    /// It reaches the start or the end of the burst.
    pub open_ended: bool,
}
