//! Adding several sounds into one, a frame at a time.
//!
//! A frame leaves as soon as every input has its part. So a single talker is not delayed at all, and of
//! several, each waits for the others' packets.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// An input that is this much later than it should be is left out, until it comes again.
const PATIENCE: Duration = Duration::from_millis(40);
/// Nobody is waited for while another has this many frames, as when one phone's clock runs fast.
const MAX_WAITING_FRAMES: usize = 16;

struct Input {
    id: u32,
    samples: VecDeque<i16>,
    late_at: Instant,
}

pub struct Mix {
    frame_len: usize,
    inputs: Vec<Input>,
}

impl Mix {
    pub fn new(frame_len: usize) -> Self {
        Self { frame_len, inputs: Vec::new() }
    }

    /// Adds to an input, whose next part is expected at `next_at`. Returns whether the mix had fallen silent.
    pub fn push(&mut self, id: u32, samples: &[i16], next_at: Instant, now: Instant) -> bool {
        let late_at = next_at + PATIENCE;
        self.inputs
            .retain(|input| input.id == id || input.samples.len() >= self.frame_len || now < input.late_at);
        let was_silent = self.inputs.is_empty();
        match self.inputs.iter_mut().find(|input| input.id == id) {
            Some(input) => {
                input.samples.extend(samples);
                input.late_at = late_at;
            }
            None => self.inputs.push(Input { id, samples: samples.iter().copied().collect(), late_at }),
        }
        was_silent
    }

    pub fn remove(&mut self, id: u32) {
        self.inputs.retain(|input| input.id != id);
    }

    /// Until when a frame waits for an input, if one does.
    pub fn deadline(&self) -> Option<Instant> {
        let lens = self.inputs.iter().map(|input| input.samples.len());
        lens.max().filter(|len| (self.frame_len..MAX_WAITING_FRAMES * self.frame_len).contains(len))?;
        self.inputs
            .iter()
            .filter(|input| input.samples.len() < self.frame_len)
            .map(|input| input.late_at)
            .max()
    }

    pub fn next_frame(&mut self, now: Instant) -> Option<Vec<i16>> {
        let frame_len = self.frame_len;
        let is_ready = |input: &Input| input.samples.len() >= frame_len;
        if !self.inputs.iter().any(is_ready) || self.deadline().is_some_and(|deadline| now < deadline) {
            return None;
        }
        self.inputs.retain(is_ready);
        let mut sums = vec![0; frame_len];
        for input in &mut self.inputs {
            sums.iter_mut()
                .zip(input.samples.drain(..frame_len))
                .for_each(|(sum, sample)| *sum += i32::from(sample));
        }
        Some(sums.into_iter().map(|sum| sum.clamp(i16::MIN.into(), i16::MAX.into()) as i16).collect())
    }
}
