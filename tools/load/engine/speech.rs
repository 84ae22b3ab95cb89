//! The seeded model of speech: when people start, how long they talk and how long they pause.

use fastrand::Rng;

use super::voice::FRAME;
use crate::clock::{MS, Nanos, next_tick};
use crate::scenario::Role;

/// Mean lengths.
#[derive(Clone, Copy, Debug)]
pub struct Speech {
    pub burst: Nanos,
    pub pause: Nanos,
}

impl Speech {
    /// No ordinary burst is longer.
    pub fn longest_burst(self) -> Nanos {
        5 * self.burst
    }
}

/// The choices of one role in one call. They depend on the seed alone, not on the gateway's timing.
pub struct Script {
    pub role: Role,
    speech: Speech,
    rng: Rng,
}

impl Script {
    pub fn new(role: Role, speech: Speech, seed: u64, call: u32, index: usize) -> Self {
        let seed = Rng::with_seed(seed).u64(..) ^ Rng::with_seed(u64::from(call) << 8 | index as u64).u64(..);
        Self { role, speech, rng: Rng::with_seed(seed) }
    }

    /// Within the first second, or the first half of a shorter run. An interruption comes after the
    /// talker has begun.
    pub fn start(&mut self, duration: Nanos) -> Nanos {
        let window = (duration / 2).min(900 * MS);
        let after = if matches!(self.role, Role::PreEmptive | Role::Emergency) { window } else { 0 };
        next_tick(after + self.rng.u64(0..=window))
    }

    /// The member to try first.
    pub fn member(&mut self, members: usize) -> usize {
        self.rng.usize(..members)
    }

    pub fn frames(&mut self) -> u32 {
        let length = match self.role {
            Role::Ordinary => self.around(self.speech.burst),
            Role::PreEmptive | Role::Emergency => self.around(self.speech.burst / 2),
            Role::Endless => return u32::MAX,
            Role::OutOfTurn => return self.rng.u32(3..=8),
        };
        (length / FRAME).clamp(1, u32::MAX.into()) as u32
    }

    pub fn pause(&mut self) -> Nanos {
        // The floor of 100 ms keeps a client that is always denied under the gateway's rate limit.
        let pause = match self.role {
            Role::Ordinary | Role::Endless => self.around(self.speech.pause).max(100 * MS),
            Role::PreEmptive | Role::Emergency => {
                self.around(self.speech.burst + self.speech.pause).max(100 * MS)
            }
            Role::OutOfTurn => self.around(4000 * MS),
        };
        next_tick(pause)
    }

    /// A quarter of `mean` and an exponential tail: many short, a few long.
    fn around(&mut self, mean: Nanos) -> Nanos {
        let exponential = -(1.0 - self.rng.f64()).ln();
        (mean as f64 * (0.25 + 0.75 * exponential).min(5.0)) as Nanos
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clock::SECOND;

    const SPEECH: Speech = Speech { burst: 2 * SECOND, pause: SECOND };

    fn bursts(seed: u64, call: u32) -> Vec<u32> {
        let mut script = Script::new(Role::Ordinary, SPEECH, seed, call, 0);
        (0..5000).map(|_| script.frames()).collect()
    }

    #[test]
    fn seed_and_call_decide_the_bursts() {
        assert_eq!(bursts(1, 0), bursts(1, 0));
        assert_ne!(bursts(1, 0), bursts(2, 0));
        assert_ne!(bursts(1, 0), bursts(1, 1));
    }

    #[test]
    fn bursts_have_the_mean_that_was_asked_for() {
        let frames = bursts(1, 0);
        assert!((95..=105).contains(&(frames.iter().sum::<u32>() / 5000)));
        assert!(frames.iter().all(|&frames| u64::from(frames) * FRAME <= SPEECH.longest_burst()));
    }

    #[test]
    fn every_call_starts_within_its_first_second() {
        for call in 0..1000 {
            assert!(Script::new(Role::Ordinary, SPEECH, 1, call, 0).start(60 * SECOND) < SECOND);
        }
    }
}
