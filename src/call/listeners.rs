//! The dense list of those who hear a call's voice, which is all that a fan-out reads.

use super::{AudioFormat, Call, Channel, Recipient};
use crate::floor::{MemberId, move_into_larger};

#[derive(Clone, Copy, Debug)]
pub(super) struct Listener {
    pub to: Recipient,
    pub format: AudioFormat,
    /// Counted here, so that a fan-out never touches the legs.
    pub voice_sent: u64,
}

/// Sorted by format and then by member, so that a packet is rewritten once for each format.
#[derive(Default)]
pub(super) struct Listeners(Vec<Listener>);

impl Listeners {
    pub fn grow(&mut self, room: &mut Vec<Listener>) {
        move_into_larger(&mut self.0, room);
    }

    pub fn iter(&self) -> impl Iterator<Item = &Listener> {
        self.0.iter()
    }

    /// Each run of listeners that share a format.
    #[inline]
    pub fn by_format(&mut self) -> impl Iterator<Item = &mut [Listener]> {
        let mut rest = self.0.as_mut_slice();
        std::iter::from_fn(move || {
            let format = rest.first()?.format;
            let is_all_one = rest.last()?.format == format;
            let len = if is_all_one {
                rest.len()
            } else {
                rest.partition_point(|listener| listener.format == format)
            };
            rest.split_off_mut(..len)
        })
    }

    pub fn get(&self, format: AudioFormat, member: MemberId) -> Option<&Listener> {
        self.place(format, member).ok().map(|place| &self.0[place])
    }

    fn place(&self, format: AudioFormat, member: MemberId) -> Result<usize, usize> {
        self.0.binary_search_by_key(&(format, member), |listener| (listener.format, listener.to.member))
    }
}

impl Call {
    /// Puts a member in the listener list or takes it out, after anything that may have changed that.
    pub(super) fn relist(&mut self, member: MemberId) {
        let (Some(leg), Some(machine)) =
            (self.legs.get_mut(member), self.floor.members().get(member.index()))
        else {
            return;
        };
        if let Some(Ok(place)) = leg.listed_as.take().map(|format| self.listeners.place(format, member)) {
            leg.counters.voice_sent += self.listeners.0.remove(place).voice_sent;
        }
        let wants_voice = machine.state.is_active() && leg.receives_audio && !machine.media_stopped;
        if let Some(route) = leg.path(Channel::Audio).way_out().filter(|_| wants_voice)
            && let Err(place) = self.listeners.place(leg.format, member)
        {
            // There is room, since the list is as long as the table of legs.
            self.listeners.0.insert(
                place,
                Listener { to: Recipient { member, route }, format: leg.format, voice_sent: 0 },
            );
            leg.listed_as = Some(leg.format);
        }
    }
}
