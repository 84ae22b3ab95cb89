//! A client's picture of who else is talking.

use arrayvec::ArrayVec;

use crate::floor::MAX_TALKERS;
use crate::wire::floor::{Indicator, Message};

/// How far behind the newest a sequence number counts as reordered. Further back, the server has
/// started afresh, or has numbered half a cycle of messages to others.
const REORDER_WINDOW: u16 = 64;

#[derive(Clone, Debug, Default)]
pub(super) struct Talkers {
    ssrcs: ArrayVec<u32, { MAX_TALKERS as usize }>,
    /// The one of them that the latest Floor Taken named, if that was of a dual floor.
    overriding: Option<u32>,
    idle: bool,
    /// Of the newest Floor Idle or Taken.
    sequence: Option<u16>,
}

impl Talkers {
    pub fn ssrcs(&self) -> &[u32] {
        &self.ssrcs
    }

    pub fn is_idle(&self) -> bool {
        self.idle
    }

    /// Notes the sequence number of an Idle or Taken; false if the message is out of date.
    pub fn is_news(&mut self, message: &Message) -> bool {
        let both = self.sequence.zip(message.sequence);
        let stale = both.is_some_and(|(newest, this)| newest.wrapping_sub(this) < REORDER_WINDOW);
        if !stale {
            self.sequence = message.sequence;
        }
        !stale
    }

    pub fn set_idle(&mut self) {
        self.ssrcs.clear();
        self.idle = true;
    }

    pub fn clear_idle(&mut self) {
        self.idle = false;
    }

    /// The floor may be taken, but not by anyone else that we know of.
    pub fn forget(&mut self) {
        self.ssrcs.clear();
        self.idle = false;
    }

    pub fn granted(&mut self, granted: &Message) {
        self.idle = false;
        if !granted.indicates(Indicator::DUAL_FLOOR | Indicator::MULTI_TALKER) {
            self.ssrcs.clear();
        }
    }

    /// `own` is this client's audio SSRC, which a multi-talker list may hold.
    pub fn taken(&mut self, taken: &Message, own: u32) {
        self.idle = false;
        // The overridden talker may not have been named, and then the first is the former overriding one.
        let overriding = taken.audio_ssrc.filter(|_| taken.indicates(Indicator::DUAL_FLOOR));
        let former = std::mem::replace(&mut self.overriding, overriding);
        self.stopped(former);
        let keep = match taken.ssrcs {
            None if taken.indicates(Indicator::MULTI_TALKER) => self.ssrcs.len(),
            None if taken.indicates(Indicator::DUAL_FLOOR) => 1,
            _ => 0,
        };
        self.ssrcs.truncate(keep);
        let listed = taken.ssrcs.into_iter().flatten().map(|&ssrc| u32::from_be_bytes(ssrc));
        for ssrc in listed.chain(taken.audio_ssrc) {
            if ssrc != own && !self.ssrcs.contains(&ssrc) && !self.ssrcs.is_full() {
                self.ssrcs.push(ssrc);
            }
        }
    }

    pub fn stopped(&mut self, ssrc: Option<u32>) {
        self.ssrcs.retain(|talker| Some(*talker) != ssrc);
    }

    /// Voice only fills a blank: it comes on another port, so it may be older than the last message.
    pub fn heard(&mut self, ssrc: u32) {
        if !self.idle && self.ssrcs.is_empty() {
            self.ssrcs.push(ssrc);
        }
    }

    pub fn burst_over(&mut self) {
        self.ssrcs.clear();
    }
}
