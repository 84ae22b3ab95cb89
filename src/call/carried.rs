//! What an upgrade carries of a call to the new process, which has already made the call from its records.
//!
//! Add a field at the end of its list; see [`crate::wire::carried`].

use super::leg::{Leg, Legs};
use super::subchannel::CarriedSubchannels;
use super::{Call, Channel, Output};
use crate::floor::{MemberId, Time};
use crate::wire::carried::{self, Carried, Carrier, IfPresent, carried};

carried!(struct Call { floor, legs, streams, silent_at, is_restoring } except { listeners, reclaim_after_s, voice_sent });
carried!(blank Leg = Self::default());

impl Carried for Legs {
    fn carry(&mut self, carrier: &mut Carrier) {
        let Self { legs, ssrc, unsaved, owes_taken, idles, wake_at, desks, bursts, subchannels, now: _ } =
            self;
        let subchannels = &mut CarriedSubchannels(subchannels);
        carrier.fields(&mut [legs, ssrc, unsaved, owes_taken, idles, wake_at, desks, bursts, subchannels]);
    }
}

impl Carried for Leg {
    fn carry(&mut self, carrier: &mut Carrier) {
        #[rustfmt::skip]
        let Self {
            latches, added_packets, owed_greeting, unsaved, fed_back_in, protection, voice_bucket, floor_bucket,
            // These follow from the records, or are counted by each process for itself.
            paths: _, format: _, sends: _, is_listed: _, peer: _, srtp: _, listening: _, hearing: _,
            receives_audio: _, rtcp_mux: _, profile: _, floor_ssrc: _, counters: _, reception: _,
            drops: _, symptoms: _,
        } = self;
        carrier.fields(&mut [
            latches,
            added_packets,
            owed_greeting,
            unsaved,
            fed_back_in,
            &mut IfPresent(protection),
            voice_bucket,
            floor_bucket,
        ]);
    }
}

impl Call {
    /// No call's state is longer than this, with `legs` places.
    pub const fn max_state_len(legs: usize) -> usize {
        (512 << 10) + 512 * legs
    }

    /// Appends all that the call has learned on its worker.
    pub fn export(&mut self, to: &mut Vec<u8>) {
        carried::write(self, to);
    }

    /// Takes up an exported state without a word to anyone, once every member has joined with
    /// `Joining::Restored`. It may allocate. Returns false if the state cannot be read.
    pub fn import(&mut self, state: &[u8], out: &mut impl Output) -> bool {
        if !carried::read(self, state) {
            return false;
        }
        if self.legs.bursts.retell() || self.legs.subchannels.is_some() {
            self.legs.wake_at = Time::ZERO;
        }
        let legs = self.legs.legs.iter_mut().zip(self.floor.members());
        for ((leg, machine), member) in legs.zip((0..).map(MemberId)) {
            Channel::ALL.into_iter().for_each(|channel| leg.follow_latch(channel, out));
            if leg.is_listed != leg.voice_route(machine).is_some() {
                self.listeners.update(member, leg, machine);
            }
        }
        self.follow_conversations();
        true
    }
}
