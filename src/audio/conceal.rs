//! Hides a gap in 8 kHz speech, since G.711 has no way of its own. The last pitch period is repeated and
//! fades away, as in ITU-T G.711 appendix I, but with no delay added.

use std::ops::RangeInclusive;

/// The periods of voices, from 200 Hz down to 66 Hz. A higher one matches at a multiple of its period.
const PERIODS: RangeInclusive<usize> = 40..=120;
/// How many samples are compared, to find the period.
const COMPARED: usize = 160;
const HISTORY: usize = COMPARED + *PERIODS.end();
/// The repetition keeps its level for 10 ms, and is silent after 60.
const FADE: RangeInclusive<usize> = 80..=480;
/// Real speech takes over again within 4 ms.
const BLEND: usize = 32;

pub struct Concealer {
    /// The latest samples that were real.
    history: [i16; HISTORY],
    gap: Option<Gap>,
}

struct Gap {
    period: usize,
    /// How many samples have been made up.
    len: usize,
}

impl Gap {
    fn next(&mut self, history: &[i16; HISTORY]) -> f32 {
        let level = FADE.end().saturating_sub(self.len) as f32 / (FADE.end() - FADE.start()) as f32;
        let sample = history[HISTORY - self.period + self.len % self.period];
        self.len += 1;
        f32::from(sample) * level.min(1.0)
    }
}

impl Concealer {
    pub fn new() -> Self {
        Self { history: [0; HISTORY], gap: None }
    }

    /// Takes real speech, and smooths its start if it ends a gap.
    pub fn hear(&mut self, samples: &mut [i16]) {
        if let Some(mut gap) = self.gap.take() {
            for (at, sample) in samples.iter_mut().take(BLEND).enumerate() {
                let real = (at + 1) as f32 / BLEND as f32;
                *sample = (f32::from(*sample) * real + gap.next(&self.history) * (1.0 - real)) as i16;
            }
        }
        let kept = &samples[samples.len().saturating_sub(HISTORY)..];
        self.history.copy_within(kept.len().., 0);
        self.history[HISTORY - kept.len()..].copy_from_slice(kept);
    }

    pub fn fill(&mut self, samples: usize, out: &mut Vec<i16>) {
        let gap = self.gap.get_or_insert_with(|| Gap { period: period(&self.history), len: 0 });
        out.extend((0..samples).map(|_| gap.next(&self.history) as i16));
    }
}

/// The distance back at which the latest samples are most like themselves.
fn period(history: &[i16; HISTORY]) -> usize {
    let latest = &history[HISTORY - COMPARED..];
    let difference = |period: &usize| -> u32 {
        let earlier = &history[HISTORY - COMPARED - period..];
        latest.iter().zip(earlier).map(|(now, then)| u32::from(now.abs_diff(*then))).sum()
    };
    PERIODS.min_by_key(difference).unwrap_or(*PERIODS.end())
}
