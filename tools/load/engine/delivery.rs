//! Checks one call's voice: what was sent, who must hear it, and who did.
//!
//! All the clients of a call run on one thread, so a listener's packet is judged by what its talker knew
//! when sending it. The order in which floor messages and voice reach the listener plays no part.
//!
//! The check sits between the gateway and the generator's own loss and jitter. It is told of a frame that a
//! talker withholds, and sees a packet that a listener discards, so neither is a loss nor hides a leak.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::impairment::Fate;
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
    /// By member, from when it is owed voice. One who hears some sooner is owed all that follows.
    owed_from: Vec<Nanos>,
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
    /// Those that the generator dropped before the gateway, in order.
    withheld: Vec<u32>,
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
    /// A bit for each frame and listener. A frame has room for one who joins in mid-burst.
    heard: Vec<u64>,
    bits_per_frame: usize,
}

/// One listener's progress through a burst.
#[derive(Clone, Copy)]
struct ListenerProgress {
    /// The lowest that it has heard.
    first_frame: u32,
    next_frame: u32,
    last_at: Nanos,
    longest_gap: Gap,
}

impl ListenerProgress {
    fn new(first_due: Nanos) -> Self {
        Self { first_frame: u32::MAX, next_frame: 0, last_at: first_due, longest_gap: Gap::default() }
    }
}

/// A packet as a listener got it.
pub struct Reception {
    pub stamp: Stamp,
    pub listener: usize,
    /// When it reached the socket.
    pub at: Nanos,
    pub fate: Fate,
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
        let index = frame as usize * self.bits_per_frame + listener;
        (index / 64, 1 << (index % 64))
    }

    fn has_heard(&self, frame: u32, listener: usize) -> bool {
        let (word, mask) = self.bit(frame, listener);
        self.heard[word] & mask != 0
    }

    fn withheld_among(&self, frames: Range<u32>) -> u32 {
        let below = |frame| self.withheld.partition_point(|&withheld| withheld < frame) as u32;
        below(frames.end).saturating_sub(below(frames.start))
    }

    /// How many of these frames the gateway was given.
    fn sent_among(&self, frames: Range<u32>) -> u32 {
        frames.len() as u32 - self.withheld_among(frames)
    }

    /// How long a listener has waited for `frame` by `at`, less the time of the frames that were withheld.
    fn gap(&self, progress: ListenerProgress, frame: u32, at: Nanos) -> Nanos {
        at.saturating_sub(
            progress.last_at + u64::from(self.withheld_among(progress.next_frame..frame)) * FRAME,
        )
    }

    fn listeners(&self) -> impl Iterator<Item = usize> {
        (0..self.progress.len()).filter(|&listener| listener != self.talker)
    }
}

impl DeliveryCheck {
    pub fn new(call: u32, scenario: Scenario, merge_times: Option<Arc<MergeTimes>>) -> Self {
        let talker_limit = scenario.talker_limit();
        Self { call, owed_from: Vec::new(), talker_limit, merge_times, bursts: VecDeque::new(), first_id: 0 }
    }

    /// At most one may be added in mid-burst.
    pub fn add_member(&mut self) {
        self.owed_from.push(0);
        self.bursts.iter_mut().for_each(|burst| burst.progress.push(ListenerProgress::new(burst.first_due)));
    }

    pub fn owe_from(&mut self, member: usize, at: Nanos) {
        self.owed_from[member] = at;
    }

    /// When the oldest open burst began.
    pub fn first_due(&self) -> Nanos {
        self.bursts.front().map_or(NEVER, |burst| burst.first_due)
    }

    /// Whether every listener has had some of the latest burst.
    pub fn has_reached_all(&self) -> bool {
        self.bursts
            .back()
            .is_some_and(|it| it.listeners().all(|listener| it.progress[listener].next_frame > 0))
    }

    /// Opens the burst of a talker who has been granted the floor, and returns its id.
    pub fn begin_burst(&mut self, talker: usize, asked_at: Nanos, first_due: Nanos) -> u32 {
        self.bursts.push_back(Burst {
            talker,
            asked_at,
            first_due,
            frames: 0,
            withheld: Vec::new(),
            ended_at: NEVER,
            cut: false,
            heard_frames: 0,
            held_until: 0,
            one_too_many: false,
            progress: vec![ListenerProgress::new(first_due); self.owed_from.len()],
            heard: Vec::new(),
            bits_per_frame: self.owed_from.len() + 1,
        });
        self.first_id + self.bursts.len() as u32 - 1
    }

    /// Notes that the burst's next frame is being sent, or withheld.
    pub fn note_frame(&mut self, id: u32, is_sent: bool) {
        if let Some(burst) = self.burst(id) {
            burst.withheld.extend((!is_sent).then_some(burst.frames));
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
        let &Reception { stamp, listener, at, fate, asked_since } = reception;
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
        let owed_from = self.owed_from[listener];
        let Some(burst) = self.burst(stamp.burst) else { return counts.late += 1 };
        if burst.has_heard(stamp.frame, listener) {
            return counts.duplicated += 1;
        }
        let (word, mask) = burst.bit(stamp.frame, listener);
        burst.heard[word] |= mask;
        burst.heard_frames = burst.heard_frames.max(stamp.frame + 1);
        let progress = burst.progress[listener];
        let (is_first, unheld_at) = (progress.next_frame == 0, at.saturating_sub(stamp.held_for));
        let is_entering = is_first && owed_from > burst.first_due;
        let gap = Gap {
            length: if is_entering { 0 } else { burst.gap(progress, stamp.frame, unheld_at) },
            from: progress.last_at,
            open_ended: is_first && burst.sent_among(0..stamp.frame) > 0,
        };
        burst.progress[listener] = ListenerProgress {
            first_frame: progress.first_frame.min(stamp.frame),
            next_frame: progress.next_frame.max(stamp.frame + 1),
            last_at: unheld_at,
            longest_gap: progress.longest_gap.max(gap),
        };

        counts.leaked += u64::from(burst.one_too_many);
        counts.reordered += u64::from(stamp.frame < progress.next_frame);
        if fate.dropped {
            return counts.discarded += 1;
        }
        counts.across_link += u64::from(across);
        let latency = (at + fate.delay).saturating_sub(burst.due(stamp.frame));
        measurements.record_delivery(latency, stamp.held_for + fate.delay);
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

    /// The frames that this listener must hear, unless they were withheld. It may hear later ones too.
    fn expected_frames(&self, burst: &Burst, listener: usize) -> Range<u32> {
        let first_owed = self.owed_from[listener].saturating_sub(burst.first_due).div_ceil(FRAME);
        first_owed.min(burst.progress[listener].first_frame.into()) as u32..self.expected_end(burst, listener)
    }

    fn expected_end(&self, burst: &Burst, listener: usize) -> u32 {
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
            let expected = self.expected_frames(burst, listener);
            burst.sent_among(burst.progress[listener].next_frame.max(expected.start)..expected.end) == 0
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
        let beyond = (expected.end..progress.next_frame).filter(|&frame| burst.has_heard(frame, listener));
        let sent = burst.sent_among(expected.clone());
        measurements.counts.expected += u64::from(sent) + beyond.count() as u64;
        for frame in expected.clone().filter(|&frame| !burst.has_heard(frame, listener)) {
            if burst.withheld.binary_search(&frame).is_err() {
                measurements.record_loss(burst.due(frame));
            }
        }
        let misses_the_end = burst.sent_among(progress.next_frame..expected.end) > 0;
        let length =
            if misses_the_end { burst.gap(progress, expected.end, burst.due(expected.end)) } else { 0 };
        // The other group rightly hears nothing between a split and the next merge.
        if sent > 0 && !self.is_across(burst.talker, listener) {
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
