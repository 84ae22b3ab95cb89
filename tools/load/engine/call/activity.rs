//! Where each role of a call has got to.

use crate::clock::Nanos;
use crate::engine::speech::Script;

/// One role, and how far its present user has got.
pub struct Activity {
    pub script: Script,
    pub stage: Stage,
    /// When the stage next acts.
    pub wake_at: Nanos,
}

#[derive(Clone, Copy)]
pub enum Stage {
    Pausing,
    Asking(Asking),
    Talking(Talking),
}

#[derive(Clone, Copy)]
pub struct Asking {
    pub who: usize,
    /// When the button was due to be pressed, however often it has been since.
    pub due: Nanos,
    pub queued: bool,
    /// How long jitter has held its own messages.
    pub held_for: Nanos,
}

#[derive(Clone, Copy)]
pub struct Talking {
    pub who: usize,
    /// Its id in the delivery check, or `OUT_OF_TURN`.
    pub burst: u32,
    pub frame: u32,
    pub frames: u32,
    pub due: Nanos,
    /// When the frames so far would have left, had they kept the spacing of a talker who catches up.
    pub paced_until: Nanos,
}

impl Talking {
    pub fn new(who: usize, burst: u32, frames: u32, due: Nanos) -> Self {
        Self { who, burst, frame: 0, frames, due, paced_until: 0 }
    }
}
