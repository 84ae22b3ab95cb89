//! The tones that tell a phone with no display what has become of its request.

use std::f32::consts::TAU;

use super::encoder::frame_len;
use crate::call::conversion::Tone;

/// 15 dB below full scale.
const AMPLITUDE: f32 = 6_000.0;

/// Each note's pitch in hertz, with 0 for a rest, and its length in frames.
fn notes(tone: Tone) -> &'static [(f32, usize)] {
    match tone {
        Tone::Granted => &[(1_000.0, 6)],
        Tone::Denied => &[(400.0, 5), (0.0, 3), (400.0, 5)],
        Tone::Revoked => &[(1_400.0, 4), (900.0, 4), (600.0, 6)],
    }
}

/// A whole number of frames. Each note rises and falls within 5 ms, or it would click.
pub fn samples(tone: Tone, rate: u32) -> Vec<i16> {
    let note = |&(hertz, frames): &(f32, usize)| {
        let (len, ramp) = (frames * frame_len(rate), rate as f32 / 200.0);
        (0..len).map(move |index| {
            let level = (index.min(len - 1 - index) as f32 / ramp).min(1.0);
            (AMPLITUDE * level * (TAU * hertz * index as f32 / rate as f32).sin()) as i16
        })
    };
    notes(tone).iter().flat_map(note).collect()
}
