//! Where a call's events and voice meet its open bursts.

use super::fan_out::Speech;
use super::open_bursts::{BurstTable, Heard, Trigger};
use super::{Call, Output};
use crate::floor::{Gate, Time};

impl Call {
    /// Follows anything that may have changed who talks.
    pub fn follow_bursts(&mut self, trigger: Trigger, now: Time, out: &mut impl Output) {
        self.legs.bursts.follow(&self.floor, trigger, now, out);
        self.legs.wake_at = self.legs.wake_at.min(self.legs.bursts.deadline());
    }

    /// The outgrown table comes back.
    pub fn grow_bursts(&mut self, larger: &mut BurstTable) {
        self.legs.bursts.grow(larger);
    }

    /// Counts a packet that has passed the gate, and records it if the call asks for that.
    #[inline(always)]
    pub(super) fn note_speech(&mut self, speech: &Speech, now: Time, out: &mut impl Output) {
        // Such a packet goes only to the function above, and is part of the burst there.
        let is_heard_here = !matches!(speech.verdict.gate, Gate::OnlyTo(_));
        if is_heard_here && !self.legs.bursts.count_usual((speech.talker, speech.verdict.talker), now) {
            self.note_any_speech(speech, now, out);
        }
    }

    #[inline(never)]
    fn note_any_speech(&mut self, speech: &Speech, now: Time, out: &mut impl Output) {
        let Speech { talker: member, incoming, verdict, form, arrived, .. } = *speech;
        let heard =
            Heard { member, tag: verdict.talker, content: form.content, datagram: incoming.packet, arrived };
        self.legs.bursts.count(heard, now, out);
        self.legs.wake_at = self.legs.wake_at.min(self.legs.bursts.deadline());
    }
}
