//! The dense list of those who hear a call's voice, which is all that a fan-out reads.

use super::leg::{Leg, Variant};
use super::{Channel, Recipient};
use crate::floor::{Member, MemberId, move_into_larger};

#[derive(Clone, Copy, Debug)]
pub(super) struct Listener {
    pub to: Recipient,
    pub variant: Variant,
    /// Counted here, so that a fan-out never touches the legs.
    pub voice_sent: u64,
}

/// Sorted by variant and then by member, so that a packet is rewritten once for each variant.
#[derive(Default)]
pub(super) struct Listeners(Vec<Listener>);

impl Listeners {
    pub fn grow(&mut self, larger: &mut Vec<Listener>) {
        move_into_larger(&mut self.0, larger);
    }

    pub fn iter(&self) -> impl Iterator<Item = &Listener> {
        self.0.iter()
    }

    /// Each run of listeners that share a variant.
    #[inline]
    pub fn by_variant(&mut self) -> impl Iterator<Item = &mut [Listener]> {
        let mut rest = self.0.as_mut_slice();
        std::iter::from_fn(move || {
            let variant = rest.first()?.variant;
            let is_all_one = rest.last()?.variant == variant;
            let len = if is_all_one {
                rest.len()
            } else {
                rest.partition_point(|listener| listener.variant == variant)
            };
            rest.split_off_mut(..len)
        })
    }

    pub fn get(&self, variant: Variant, member: MemberId) -> Option<&Listener> {
        self.place(variant, member).ok().map(|place| &self.0[place])
    }

    /// Puts a member in the list or takes it out, after anything that may have changed that.
    pub fn update(&mut self, member: MemberId, leg: &mut Leg, machine: &Member) {
        if let Some(Ok(place)) = leg.listed_as.take().map(|variant| self.place(variant, member)) {
            leg.counters.voice_sent += self.0.remove(place).voice_sent;
        }
        let variant = Variant { is_tagged: leg.is_tagged, format: leg.format };
        let wants_voice = machine.state.is_active() && leg.receives_audio && !machine.media_stopped;
        if let Some(route) = leg.path(Channel::Audio).way_out().filter(|_| wants_voice)
            && let Err(place) = self.place(variant, member)
        {
            // There is room, since the list is as long as the table of legs.
            self.0.insert(place, Listener { to: Recipient { member, route }, variant, voice_sent: 0 });
            leg.listed_as = Some(variant);
        }
    }

    fn place(&self, variant: Variant, member: MemberId) -> Result<usize, usize> {
        self.0.binary_search_by_key(&(variant, member), |listener| (listener.variant, listener.to.member))
    }
}
