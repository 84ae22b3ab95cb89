//! The traffic mixes: how each kind of call is set up, and who wants the floor in it.

use clap::ValueEnum;
use serde_json::{Value, json};

/// Above the gateway's default `preempt_priority`, and within the two digits that SDP allows.
pub const PRE_EMPTIVE_PRIORITY: u8 = 95;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Scenario {
    /// One user after another, with pauses between them
    Turns,
    /// Three users want the floor at once; some are queued and some denied
    Contention,
    /// A user of high priority interrupts the talker, who is revoked
    #[value(alias = "pre-emption")]
    Preemption,
    /// A user of high priority overrides the talker, and both are heard
    #[value(alias = "dual-floor")]
    Dual,
    /// Four users want the floor, and three may have it at once
    #[value(alias = "multi-talker")]
    Multi,
    /// Every request takes the floor from the talker at once
    CutIn,
    /// The six above, a sixth of the calls each
    Mixed,
    /// One user talks for the whole run, to measure the gap that a restart or failover leaves
    Continuous,
    /// Each call is two groups on two gateways, merged and split while people talk
    #[value(alias = "regrouping")]
    Regroup,
}

/// A way of using the floor. For each role in a call, one free user after another is picked to play it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Ordinary,
    PreEmptive,
    /// Is in an emergency, and so interrupts anyone.
    Emergency,
    /// Takes the floor and keeps it.
    Endless,
    /// Talks without the floor, to test the gate.
    OutOfTurn,
}

/// Which group of a regrouped call a member is in.
pub fn side_of(member: usize) -> usize {
    member % 2
}

impl Scenario {
    pub fn name(self) -> String {
        self.to_possible_value().expect("no variant is hidden").get_name().into()
    }

    /// The scenario of the call with this index.
    pub fn of_call(self, index: usize) -> Self {
        use Scenario::*;
        if self == Mixed { [Turns, Contention, Preemption, Dual, Multi, CutIn][index % 6] } else { self }
    }

    pub fn roles(self) -> &'static [Role] {
        use Role::*;
        match self {
            Self::Turns | Self::Mixed => &[Ordinary, OutOfTurn],
            Self::Contention => &[Ordinary, Ordinary, Ordinary, OutOfTurn],
            Self::Preemption | Self::Dual => &[Ordinary, PreEmptive, OutOfTurn],
            Self::Multi => &[Ordinary, Ordinary, Ordinary, Ordinary, OutOfTurn],
            Self::CutIn | Self::Regroup => &[Ordinary, Ordinary, OutOfTurn],
            Self::Continuous => &[Endless, OutOfTurn],
        }
    }

    /// How many may be heard at once.
    pub fn talker_limit(self) -> usize {
        match self {
            Self::Dual => 2,
            Self::Multi => 3,
            _ => 1,
        }
    }

    /// Whether requests compete. If not, a request that is queued waits only for the gateway.
    pub fn has_contention(self) -> bool {
        !matches!(self, Self::Turns | Self::Continuous)
    }

    /// Whether a revoked talker may be cut off before it can know.
    pub fn revokes_without_grace(self) -> bool {
        matches!(self, Self::CutIn | Self::Regroup)
    }

    /// Whether this member offers `mc_queueing`.
    pub fn queues(self, member: usize) -> bool {
        self != Self::Contention || member % 3 != 2
    }

    /// The call's `floor` settings in the API.
    pub fn floor_settings(self) -> Value {
        match self {
            Self::Dual => json!({"mode": "dual"}),
            Self::Multi => json!({"mode": "multi", "max_talkers": self.talker_limit()}),
            Self::CutIn => json!({"mode": "cut_in"}),
            _ => json!({"mode": "single"}),
        }
    }
}
