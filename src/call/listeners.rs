//! The dense list of those who hear a call's voice, which is all that a fan-out reads.

use super::leg::{Delivery, Leg, Variant};
use super::{PacketLimits, Recipient};
use crate::floor::{Member, MemberId, move_into_larger};
use crate::wire::packing::Packing;
use crate::wire::sdp::Encoding;

#[derive(Clone, Copy, Debug)]
pub(super) struct Listener {
    pub to: Recipient,
    pub variant: Variant,
    /// Counted here, so that a fan-out never touches the legs.
    pub voice_sent: u64,
}

const _: () = assert!(size_of::<Listener>() <= 24);

/// Sorted by variant and then by member, so that a packet is rewritten once for each variant.
#[derive(Default)]
pub(super) struct Listeners {
    list: Vec<Listener>,
    /// The tightest of all the listeners'.
    limits: PacketLimits,
    sole_variant: Option<Variant>,
    /// Of the call's codec.
    pub packing: Packing,
    pub encoding: Option<Encoding>,
}

impl Listeners {
    pub fn grow(&mut self, larger: &mut Vec<Listener>) {
        move_into_larger(&mut self.list, larger);
    }

    pub fn iter(&self) -> impl Iterator<Item = &Listener> {
        self.list.iter()
    }

    #[inline]
    pub fn limits(&self) -> PacketLimits {
        self.limits
    }

    /// Each run of listeners that share a variant.
    #[inline]
    pub fn by_variant(&mut self) -> impl Iterator<Item = &mut [Listener]> {
        let mut rest = self.list.as_mut_slice();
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

    /// Every listener, if they all take the same copy.
    #[inline(always)]
    pub fn all_if_alike(&mut self) -> Option<(Variant, &mut [Listener])> {
        Some((self.sole_variant?, &mut self.list))
    }

    fn note_sole_variant(&mut self) {
        let ends = self.list.first().zip(self.list.last());
        self.sole_variant =
            ends.filter(|(first, last)| first.variant == last.variant).map(|(first, _)| first.variant);
    }

    pub fn get(&self, variant: Variant, member: MemberId) -> Option<&Listener> {
        self.place(variant, member).ok().map(|place| &self.list[place])
    }

    /// Puts a member in the list or takes it out, after anything that may have changed that.
    pub fn update(&mut self, member: MemberId, leg: &mut Leg, machine: &Member) {
        self.unlist(member, leg);
        let variant = leg.variant();
        if let Some(route) = leg.voice_route(machine)
            && let Err(place) = self.place(variant, member)
        {
            // There is room, since the list is as long as the table of legs.
            self.list.insert(place, Listener { to: Recipient { member, route }, variant, voice_sent: 0 });
            self.limits = self.limits.and(variant.limits());
            leg.is_listed = true;
            self.note_sole_variant();
        }
    }

    /// Takes a member out of the list, before its variant changes.
    pub fn unlist(&mut self, member: MemberId, leg: &mut Leg) {
        if std::mem::take(&mut leg.is_listed)
            && let Ok(place) = self.place(leg.variant(), member)
        {
            leg.counters.voice_sent += self.list.remove(place).voice_sent;
            self.note_sole_variant();
            if leg.format.limits != PacketLimits::NONE {
                self.gather_limits();
            }
        }
    }

    /// Puts the subchannel that has this place in the list, or takes it out.
    pub fn set_subchannel(&mut self, place: u8, listener: Option<Listener>) {
        let delivery = Delivery::Multicast(place);
        match (self.list.binary_search_by_key(&delivery, |listener| listener.variant.delivery), listener) {
            (Ok(at), Some(listener)) => self.list[at].variant = listener.variant,
            (Ok(at), None) => drop(self.list.remove(at)),
            (Err(at), Some(listener)) => self.list.insert(at, listener),
            (Err(_), None) => return,
        }
        self.note_sole_variant();
        self.gather_limits();
    }

    fn gather_limits(&mut self) {
        let each = self.by_variant().map(|group| group[0].variant.limits());
        self.limits = each.fold(PacketLimits::NONE, PacketLimits::and);
    }

    fn place(&self, variant: Variant, member: MemberId) -> Result<usize, usize> {
        self.list.binary_search_by_key(&(variant, member), |listener| (listener.variant, listener.to.member))
    }
}
