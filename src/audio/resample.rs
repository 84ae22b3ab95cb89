//! Between 8 and 16 kHz. One low-pass filter serves both ways: flat to 3.4 kHz, and 60 dB down from 4.4 kHz.
//!
//! The ratio is fixed, so it can be far shorter than a general resampler's. It delays sound by 2 ms.

use std::f32::consts::PI;
use std::sync::LazyLock;

const TAPS: usize = 64;
/// As a part of 16 kHz.
const CUTOFF: f32 = 3_880.0 / 16_000.0;
const KAISER_BETA: f32 = 5.9;

/// A windowed sinc whose sum is 1. It is symmetrical.
static FILTER: LazyLock<[f32; TAPS]> = LazyLock::new(|| {
    let bessel = |x: f32| (1..20u8).rfold(1.0, |sum, k| 1.0 + sum * (x / 2.0 / f32::from(k)).powi(2));
    let middle = (TAPS - 1) as f32 / 2.0;
    let taps: [f32; TAPS] = std::array::from_fn(|index| {
        let at = index as f32 - middle;
        (2.0 * PI * CUTOFF * at).sin() / at * bessel(KAISER_BETA * (1.0 - (at / middle).powi(2)).sqrt())
    });
    let sum: f32 = taps.iter().sum();
    taps.map(|tap| tap / sum)
});

/// Doubling puts a zero between each two samples, so each new sample meets only every other tap.
static PHASES: LazyLock<[[f32; TAPS / 2]; 2]> =
    LazyLock::new(|| [1, 0].map(|first| std::array::from_fn(|index| 2.0 * FILTER[first + 2 * index])));

/// Turns one stream at either rate into the other.
pub struct Resampler {
    doubles: bool,
    /// The samples that the filter has yet to move past.
    window: Vec<f32>,
}

impl Resampler {
    pub fn from_rate(rate: u32) -> Self {
        let doubles = rate == 8_000;
        Self { doubles, window: vec![0.0; if doubles { TAPS / 2 - 1 } else { TAPS - 2 }] }
    }

    pub fn resample(&mut self, samples: &[i16]) -> Vec<i16> {
        self.window.extend(samples.iter().copied().map(f32::from));
        let out: Vec<i16> = if self.doubles {
            let both = |window| PHASES.each_ref().map(|phase| filter(window, phase));
            self.window.windows(TAPS / 2).flat_map(both).collect()
        } else {
            self.window.windows(TAPS).step_by(2).map(|window| filter(window, &*FILTER)).collect()
        };
        self.window.drain(..if self.doubles { out.len() / 2 } else { out.len() * 2 });
        out
    }
}

/// Eight sums side by side, which the compiler turns into vector instructions.
fn filter(samples: &[f32], taps: &[f32]) -> i16 {
    let mut sums = [0.0; 8];
    for (samples, taps) in samples.as_chunks::<8>().0.iter().zip(taps.as_chunks::<8>().0) {
        for lane in 0..8 {
            sums[lane] += samples[lane] * taps[lane];
        }
    }
    sums.iter().sum::<f32>().round() as i16
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::audio::testing::{amplitude_at, sine, vowel};

    /// How strong a sine comes out at `heard_at`, in dB.
    fn gain(from_rate: u32, hertz: f32, heard_at: f32) -> f32 {
        let out = Resampler::from_rate(from_rate).resample(&sine(from_rate, hertz, from_rate as usize / 5));
        20.0 * (amplitude_at(&out[out.len() / 2..], 24_000 - from_rate, heard_at) / 10_000.0).log10()
    }

    #[test]
    fn the_telephone_band_passes_and_neither_aliases_nor_images_do() {
        for hertz in [100.0, 300.0, 1_000.0, 2_500.0, 3_400.0] {
            for rate in [8_000, 16_000] {
                assert!(gain(rate, hertz, hertz).abs() < 0.1, "{hertz} Hz from {rate}");
            }
            assert!(gain(8_000, hertz, 8_000.0 - hertz) < -60.0, "the image of {hertz} Hz");
        }
        for hertz in [4_400.0, 4_600.0, 5_000.0, 7_000.0] {
            assert!(gain(16_000, hertz, 8_000.0 - hertz) < -60.0, "the alias of {hertz} Hz");
        }
    }

    #[test]
    fn it_makes_no_difference_how_a_stream_is_cut() {
        for (rate, len) in [(8_000, 2_000), (16_000, 500)] {
            let (sound, mut resampler) = (vowel(rate, 1_000), Resampler::from_rate(rate));
            let in_parts: Vec<_> = sound.chunks(37).flat_map(|part| resampler.resample(part)).collect();
            assert_eq!((in_parts.len(), in_parts), (len, Resampler::from_rate(rate).resample(&sound)));
        }
    }
}
