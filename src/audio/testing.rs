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

/// With an amplitude of 10,000.
pub fn sine(rate: u32, hertz: f32, len: usize) -> Vec<i16> {
    (0..len).map(|index| (10_000.0 * phase(index, rate, hertz).sin()).round() as i16).collect()
}

/// Exact if the samples hold a whole number of its cycles.
pub fn amplitude_at(samples: &[i16], rate: u32, hertz: f32) -> f32 {
    let sum = |wave: fn(f32) -> f32| -> f32 {
        samples.iter().enumerate().map(|(index, &it)| f32::from(it) * wave(phase(index, rate, hertz))).sum()
    };
    2.0 * sum(f32::sin).hypot(sum(f32::cos)) / samples.len() as f32
}

fn phase(index: usize, rate: u32, hertz: f32) -> f32 {
    TAU * (index as f64 * f64::from(hertz) / f64::from(rate)).fract() as f32
}
