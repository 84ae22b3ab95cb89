//! The loss and jitter that the generator makes on purpose, in each client's own packets.

use fastrand::Rng;

use crate::clock::{Nanos, next_tick};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Impairment {
    /// The chance that a packet is dropped, from 0 to 1.
    pub loss: f64,
    /// The most that a packet is delayed.
    pub jitter: Nanos,
}

impl Impairment {
    pub fn is_some(self) -> bool {
        self != Self::default()
    }
}

/// Up is towards the gateway.
#[derive(Clone, Copy)]
pub enum Stream {
    VoiceUp,
    FloorUp,
    VoiceDown,
    FloorDown,
}

/// What the generator does to one packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fate {
    pub dropped: bool,
    pub delay: Nanos,
}

/// One client's draws. Each stream has its own, so that a seed repeats them whatever the others do.
pub struct Impairer {
    rngs: [Rng; 4],
    /// When the latest packet came through, up and in each stream down.
    through_at: [Nanos; 3],
}

impl Impairer {
    pub fn new(seed: u64, call: u32, member: usize) -> Self {
        let client = u64::from(call) << 16 | member as u64;
        let mut rng = Rng::with_seed(Rng::with_seed(seed).u64(..) ^ Rng::with_seed(!client).u64(..));
        Self { rngs: std::array::from_fn(|_| rng.fork()), through_at: [0; 3] }
    }

    /// As on a radio bearer, no packet overtakes another. Voice and floor messages go up in one queue, so
    /// a Floor Release still follows the last word, and any reordering is the gateway's or the network's.
    pub fn fate(&mut self, impairment: Impairment, stream: Stream, at: Nanos) -> Fate {
        let rng = &mut self.rngs[stream as usize];
        let dropped = impairment.loss > 0.0 && rng.f64() < impairment.loss;
        if impairment.jitter == 0 {
            return Fate { dropped, delay: 0 };
        }
        let through_at = &mut self.through_at[(stream as usize).saturating_sub(1)];
        *through_at = next_tick(at + rng.u64(..=impairment.jitter)).max(*through_at);
        Fate { dropped, delay: *through_at - at }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clock::MS;

    const POOR: Impairment = Impairment { loss: 0.1, jitter: 50 * MS };

    fn fates(seed: u64, member: usize) -> Vec<Fate> {
        let mut impairer = Impairer::new(seed, 0, member);
        (0..10_000).map(|frame| impairer.fate(POOR, Stream::VoiceUp, frame * 20 * MS)).collect()
    }

    #[test]
    fn seed_and_client_decide_the_fates() {
        assert_eq!(fates(1, 0), fates(1, 0));
        assert_ne!(fates(1, 0), fates(2, 0));
        assert_ne!(fates(1, 0), fates(1, 1));
    }

    #[test]
    fn loss_and_delay_are_what_was_asked_for() {
        let fates = fates(1, 0);
        assert!((900..1100).contains(&fates.iter().filter(|fate| fate.dropped).count()));
        let delays = || fates.iter().map(|fate| fate.delay);
        assert!(delays().min() < Some(2 * MS) && delays().max() == Some(POOR.jitter));
    }

    #[test]
    fn floor_messages_and_voice_leave_in_order() {
        let mut impairer = Impairer::new(1, 0, 0);
        let streams = [Stream::VoiceUp, Stream::FloorUp].into_iter().cycle();
        let leaving = (0..1000).zip(streams).map(|(at, up)| at * MS + impairer.fate(POOR, up, at * MS).delay);
        assert!(leaving.is_sorted());
    }
}
