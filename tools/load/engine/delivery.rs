//! Checks one call's voice: what was sent, who must hear it, and who did.
//!
//! All the clients of a call run on one thread, so a listener's packet is judged by what its talker knew
//! when sending it. The order in which floor messages and voice reach the listener plays no part.

use std::collections::VecDeque;
use std::sync::Arc;

use super::measurements::Measurements;
use super::merge_times::MergeTimes;
use super::voice::{FRAME, OUT_OF_TURN, Stamp};
use crate::clock::{NEVER, Nanos, SECOND};
use crate::results::Gap;
use crate::scenario::{Scenario, side_of};

/// How long after a burst its packets may still arrive.
const MAX_LATENESS: Nanos = 10 * SECOND;
/// Voice sent this long before a split may still be on the link.
const LINK_MARGIN: Nanos = SECOND;

pub struct DeliveryCheck {
    call: u32,
    members: usize,
    talker_limit: usize,
    /// When the two sides of a regrouped call were merged. Other calls have one side.
    merge_times: Option<Arc<MergeTimes>>,
    /// Those whose losses are not yet counted, oldest first.
    bursts: VecDeque<Burst>,
    first_id: u32,
}

struct Burst {
    talker: usize,
    asked_at: Nanos,
    first_due: Nanos,
    frames: u32,
    ended_at: Nanos,
    /// The gateway had the right to cut it short.
    cut: bool,
    /// One more than the highest frame that anyone has heard.
    heard_frames: u32,
    /// The talker surely had the floor from `first_due` until this, when it sent a frame that was heard.
    held_until: Nanos,
    /// It is being heard although the mode's talkers were all talking already.
    one_too_many: bool,
    /// By listener.
    progress: Vec<ListenerProgress>,
    /// A bit for each frame and listener.
    heard: Vec<u64>,
}

/// One listener's progress through a burst.
#[derive(Clone, Copy)]
struct ListenerProgress {
    next_frame: u32,
    last_at: Nanos,
    longest_gap: Gap,
}

/// A packet as a listener got it.
pub struct Reception {
    pub stamp: Stamp,
    pub listener: usize,
    pub at: Nanos,
    /// The talker has asked for the floor since. The gateway takes floor messages first, so it may
    /// have passed this packet under that later grant.
    pub asked_since: bool,
}

impl Burst {
    fn due(&self, frame: u32) -> Nanos {
        self.first_due + u64::from(frame) * FRAME
    }

    /// The word and the mask in `heard`.
    fn bit(&self, frame: u32, listener: usize) -> (usize, u64) {
        let index = frame as usize * self.progress.len() + listener;
        (index / 64, 1 << (index % 64))
    }

    fn has_heard(&self, frame: u32, listener: usize) -> bool {
        let (word, mask) = self.bit(frame, listener);
        self.heard[word] & mask != 0
    }

    fn listeners(&self) -> impl Iterator<Item = usize> {
        (0..self.progress.len()).filter(|&listener| listener != self.talker)
    }
}

impl DeliveryCheck {
    pub fn new(call: u32, members: usize, scenario: Scenario, merge_times: Option<Arc<MergeTimes>>) -> Self {
        let talker_limit = scenario.talker_limit();
        Self { call, members, talker_limit, merge_times, bursts: VecDeque::new(), first_id: 0 }
    }

    /// Opens the burst of a talker who has been granted the floor, and returns its id.
    pub fn begin_burst(&mut self, talker: usize, asked_at: Nanos, first_due: Nanos) -> u32 {
        self.bursts.push_back(Burst {
            talker,
            asked_at,
            first_due,
            frames: 0,
            ended_at: NEVER,
            cut: false,
            heard_frames: 0,
            held_until: 0,
            one_too_many: false,
            progress: vec![
                ListenerProgress { next_frame: 0, last_at: first_due, longest_gap: Gap::default() };
                self.members
            ],
            heard: Vec::new(),
        });
        self.first_id + self.bursts.len() as u32 - 1
    }

    /// Notes that the burst's next frame is being sent.
    pub fn note_sent(&mut self, id: u32) {
        if let Some(burst) = self.burst(id) {
            burst.frames += 1;
            burst.heard.resize(burst.bit(burst.frames, 0).0 + 1, 0);
        }
    }

    pub fn end_burst(&mut self, id: u32, now: Nanos) {
        if let Some(burst) = self.burst(id) {
            burst.ended_at = now;
        }
    }

    /// Excuses the frames after the last one that anybody hears.
    pub fn allow_cut(&mut self, id: u32) {
        if let Some(burst) = self.burst(id) {
            burst.cut = true;
        }
    }

    fn burst(&mut self, id: u32) -> Option<&mut Burst> {
        self.bursts.get_mut(id.checked_sub(self.first_id)? as usize)
    }

    pub fn note_heard(&mut self, reception: &Reception, measurements: &mut Measurements) {
        let &Reception { stamp, listener, at, asked_since } = reception;
        let counts = &mut measurements.counts;
        let across = self.is_across(stamp.talker.into(), listener);
        let apart = across
            && self.merge_times.as_ref().is_some_and(|merge_times| merge_times.apart_since(stamp.sent_at));
        if stamp.call != self.call || usize::from(stamp.talker) == listener || apart {
            return counts.leaked += 1;
        }
        if stamp.burst == OUT_OF_TURN {
            return counts.leaked += u64::from(!asked_since);
        }
        if !asked_since {
            self.check_talker_limit(&stamp);
        }
        let Some(burst) = self.burst(stamp.burst) else { return counts.late += 1 };
        if burst.has_heard(stamp.frame, listener) {
            return counts.duplicated += 1;
        }
        let (word, mask) = burst.bit(stamp.frame, listener);
        burst.heard[word] |= mask;
        burst.heard_frames = burst.heard_frames.max(stamp.frame + 1);
        let progress = burst.progress[listener];
        let open_ended = progress.next_frame == 0 && stamp.frame > 0;
        let gap = Gap { length: at.saturating_sub(progress.last_at), from: progress.last_at, open_ended };
        burst.progress[listener] = ListenerProgress {
            next_frame: progress.next_frame.max(stamp.frame + 1),
            last_at: at,
            longest_gap: progress.longest_gap.max(gap),
        };

        counts.delivered += 1;
        counts.across_link += u64::from(across);
        counts.leaked += u64::from(burst.one_too_many);
        counts.reordered += u64::from(stamp.frame < progress.next_frame);
        measurements.media.saturating_record(at.saturating_sub(burst.due(stamp.frame)));
    }

    fn is_across(&self, talker: usize, listener: usize) -> bool {
        self.merge_times.is_some() && side_of(talker) != side_of(listener)
    }

    /// Looks for a moment at which more talkers than the mode allows all surely had the floor. Arrival
    /// times cannot show that, since one burst's end may be delayed into the next.
    fn check_talker_limit(&mut self, stamp: &Stamp) {
        let index = stamp.burst.wrapping_sub(self.first_id) as usize;
        let Some(burst) = self.bursts.get(index).filter(|burst| stamp.sent_at > burst.held_until) else {
            return;
        };
        // The others have had a frame's time to be heard beyond this moment.
        let moment = burst.held_until;
        let is_talking_too = |other: &&Burst| {
            (other.first_due..other.held_until).contains(&moment)
                && (!self.is_across(other.talker, burst.talker)
                    || self.merged_until(other.asked_at.min(burst.asked_at)) > moment + LINK_MARGIN)
        };
        let one_too_many = self.bursts.range(..index).filter(is_talking_too).count() >= self.talker_limit;
        let burst = &mut self.bursts[index];
        (burst.one_too_many, burst.held_until) = (one_too_many, stamp.sent_at);
    }

    /// The end of the merge that was complete at `at`; 0 if none was.
    fn merged_until(&self, at: Nanos) -> Nanos {
        self.merge_times.as_ref().map_or(0, |merge_times| merge_times.merged_until(at))
    }

    /// How many frames from the start of the burst this listener must hear. It may hear more.
    fn expected_frames(&self, burst: &Burst, listener: usize) -> u32 {
        let forwarded = if burst.cut { burst.heard_frames } else { burst.frames };
        if !self.is_across(burst.talker, listener) {
            return forwarded;
        }
        let linked_for = self.merged_until(burst.asked_at).saturating_sub(burst.first_due + LINK_MARGIN);
        if burst.cut { 0 } else { (linked_for / FRAME).min(forwarded.into()) as u32 }
    }

    /// Whether the last frame that each listener must hear has come.
    pub fn is_complete(&self) -> bool {
        let has_all = |burst: &Burst, listener: usize| {
            burst.progress[listener].next_frame >= self.expected_frames(burst, listener)
        };
        self.bursts.iter().all(|burst| burst.listeners().all(|listener| has_all(burst, listener)))
    }

    /// Counts what was expected and lost in the bursts that ended long before `now`; with [`NEVER`], in all.
    pub fn count_losses(&mut self, now: Nanos, measurements: &mut Measurements) {
        while let Some(burst) =
            self.bursts.pop_front_if(|burst| burst.ended_at.saturating_add(MAX_LATENESS) <= now)
        {
            self.first_id += 1;
            for listener in burst.listeners() {
                self.count_losses_of(&burst, listener, measurements);
            }
        }
    }

    fn count_losses_of(&self, burst: &Burst, listener: usize, measurements: &mut Measurements) {
        let (expected, progress) = (self.expected_frames(burst, listener), burst.progress[listener]);
        let beyond =
            (expected..progress.next_frame).filter(|&frame| burst.has_heard(frame, listener)).count();
        measurements.counts.expected += u64::from(expected) + beyond as u64;
        for frame in (0..expected).filter(|&frame| !burst.has_heard(frame, listener)) {
            measurements.record_loss(burst.due(frame));
        }
        let length = if progress.next_frame < expected {
            burst.due(expected).saturating_sub(progress.last_at)
        } else {
            0
        };
        // The other group rightly hears nothing between a split and the next merge.
        if expected > 0 && !self.is_across(burst.talker, listener) {
            measurements.record_gap(progress.longest_gap.max(Gap {
                length,
                from: progress.last_at,
                open_ended: true,
            }));
        }
    }
}

#[cfg(test)]
#[path = "delivery_tests.rs"]
mod tests;
