//! Sounds for this folder's tests.

use std::f32::consts::TAU;

/// A steady voiced sound at 125 Hz.
pub fn vowel(rate: u32, len: usize) -> Vec<i16> {
    let at = |seconds: f32| {
        (2..12).map(|n| 8_000.0 / n as f32 * (TAU * 125.0 * n as f32 * seconds).sin()).sum::<f32>()
    };
    (0..len).map(|index| at(index as f32 / rate as f32) as i16).collect()
}

/// The root of the mean square.
pub fn level(samples: &[i16]) -> f32 {
    (samples.iter().map(|&sample| f32::from(sample).powi(2)).sum::<f32>() / samples.len() as f32).sqrt()
}
