//! Counts of what happened, which show that the invariants had something to check.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

/// What the default seeds must each bring about at least once.
pub const EXPECTED: &[&str] = &[
    "Floor Ack",
    "Floor Deny",
    "Floor Granted",
    "Floor Idle",
    "Floor Queue Position Info",
    "Floor Release Multi Talker",
    "Floor Revoke",
    "Floor Taken",
    "agreements",
    "cycles",
    "emergencies between the steps of a merge",
    "emergencies while being revoked",
    "emergencies while queued",
    "emergencies while talking",
    "late packets stopped below a tagged link",
    "long waits of a request that cannot queue",
    "merges in mid-burst",
    "overrides",
    "packets heard",
    "packets heard three links away",
    "packets passed on a plain link's word",
    "packets refused",
    "packets rewritten to another SSRC",
    "packets under an announced SSRC",
    "requests answered or kept",
    "restarts from an old save",
    "restarts in mid-burst",
    "roll calls granted",
    "splits in mid-burst",
    "unresponsive clients",
];

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub seeds: u64,
    pub steps: u64,
    counts: BTreeMap<&'static str, u64>,
}

impl Tally {
    pub fn count(&mut self, what: &'static str) {
        *self.counts.entry(what).or_default() += 1;
    }

    pub fn add(&mut self, other: &Self) {
        self.seeds += other.seeds;
        self.steps += other.steps;
        for (what, count) in &other.counts {
            *self.counts.entry(what).or_default() += count;
        }
    }

    pub fn assert_nothing_was_missed(&self, expected: &[&str]) {
        for what in expected {
            assert!(self.counts.contains_key(what), "no seed brought about: {what}");
        }
    }
}

impl Display for Tally {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        writeln!(f, "{} seeds passed, in {} steps", self.seeds, self.steps)?;
        self.counts.iter().try_for_each(|(what, count)| writeln!(f, "{count:>12}  {what}"))
    }
}
