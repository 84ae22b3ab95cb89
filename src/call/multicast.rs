//! A call's subchannels, and who listens to them.
//!
//! A subchannel stands in the list of listeners in place of those who listen to it. Both change in one
//! step, so each voice packet takes one way or the other to a client that moves.

use super::leg::{Delivery, Leg, Variant};
use super::listeners::Listener;
use super::listening::MAX_SUBCHANNELS;
use super::{AudioFormat, Call, Channel, Hearing, Listening, Output, PacketLimits, Subchannel, Subchannels};
use crate::floor::{MemberId, Time};
use crate::wire::floor::Kind;

impl Leg {
    fn listens_to(&self, place: u8) -> bool {
        self.listening.is_some_and(|listening| listening.place() == place)
    }
}

impl Call {
    /// The subchannel in this place, if it has one.
    pub fn subchannel(&self, place: u8) -> Option<&Subchannel> {
        self.legs.subchannels.as_ref()?.get(place)
    }

    /// Begins a conversation or, if that place has one, changes its timers and keys. It takes the subchannel
    /// and the empty table where it needs them, and sends nothing until its timers run.
    pub fn map(
        &mut self,
        new: &mut Option<Box<Subchannel>>,
        table: &mut Option<Box<Subchannels>>,
        now: Time,
    ) {
        if self.legs.subchannels.is_none() {
            self.legs.subchannels = table.take();
        }
        let Some((subchannels, next)) = self.legs.subchannels.as_mut().zip(new.as_mut()) else { return };
        match subchannels.places.get_mut(usize::from(next.place)) {
            Some(Some(present)) => present.update(next),
            Some(vacant) => {
                next.start(now);
                *vacant = new.take();
            }
            None => {}
        }
        self.legs.wake_at = now;
    }

    /// Ends a conversation at once, and hands its subchannel back. The routes are the caller's to close.
    pub fn unmap(&mut self, place: u8, call_goes_on: bool, out: &mut impl Output) -> Option<Box<Subchannel>> {
        let pages = call_goes_on && self.has_listeners_on(place);
        self.return_to_unicast(place);
        let mut subchannel = self.legs.subchannels.as_mut()?.places.get_mut(usize::from(place))?.take()?;
        subchannel.end(pages, self.legs.ssrc, out);
        Some(subchannel)
    }

    /// Moves a member to a subchannel or, with `None` or one that is not active, to unicast.
    pub fn listen(&mut self, member: MemberId, listening: Option<Listening>) {
        let is_active = |it: &Listening| self.subchannel(it.place()).is_some_and(Subchannel::is_active);
        let listening = listening.filter(is_active).filter(|_| self.floor.member_state(member).is_active());
        let Some(leg) = self.legs.get_mut(member) else { return };
        let listening = listening.filter(|_| leg.hearing == Hearing::EachTalker && !leg.is_server());
        let before = std::mem::replace(&mut leg.listening, listening);
        // The list has room for a subchannel only while one of its listeners is out of it.
        self.listeners.unlist(member, leg);
        for place in before.into_iter().chain(listening).map(Listening::place) {
            self.relist_subchannel(place);
        }
        self.relist(member);
    }

    fn has_listeners_on(&self, place: u8) -> bool {
        self.legs.legs.iter().any(|leg| leg.listens_to(place))
    }

    /// It is sent voice while someone listens, within the limits of them all.
    fn relist_subchannel(&mut self, place: u8) {
        let hearers = self.legs.legs.iter().filter(|leg| leg.listens_to(place) && leg.receives_audio);
        let limits = hearers.map(|leg| leg.format.limits).reduce(PacketLimits::and);
        let listener = self.subchannel(place).zip(limits).and_then(|(subchannel, limits)| {
            let format = AudioFormat { limits, ..subchannel.mapping.format };
            let variant = Variant { delivery: Delivery::Multicast(place), format };
            Some(Listener { to: subchannel.recipient(Channel::Audio)?, variant, voice_sent: 0 })
        });
        self.listeners.set_subchannel(place, listener);
    }

    fn return_to_unicast(&mut self, place: u8) {
        self.listeners.set_subchannel(place, None);
        for member in (0..self.legs.legs.len() as u16).map(MemberId) {
            if self.legs.legs[member.index()].listening.take_if(|it| it.place() == place).is_some() {
                self.relist(member);
            }
        }
    }

    /// Follows the conversations' states, after their timers or an import have changed them.
    pub(super) fn follow_conversations(&mut self) {
        for place in 0..MAX_SUBCHANNELS as u8 {
            if self.subchannel(place).is_some_and(|subchannel| !subchannel.is_active()) {
                self.return_to_unicast(place);
            }
        }
    }

    pub(super) fn poll_subchannels(&mut self, now: Time, out: &mut impl Output) {
        let Some(subchannels) = self.legs.subchannels.as_deref_mut() else { return };
        if self.legs.bursts.is_any_open() {
            // Voice restarts T15 here, and so costs nothing for each packet.
            subchannels.note_activity(now);
        }
        for subchannel in subchannels.places.iter_mut().flatten() {
            let has_listeners = self.legs.legs.iter().any(|leg| leg.listens_to(subchannel.place));
            self.legs.wake_at =
                self.legs.wake_at.min(subchannel.poll(has_listeners, self.legs.ssrc, now, out));
        }
        let owed = std::mem::take(&mut subchannels.owes_acks);
        for (kind, _) in [Kind::Idle, Kind::Taken].into_iter().zip(owed).filter(|&(_, is_owed)| is_owed) {
            self.acknowledge_for_listeners(kind, now, out);
        }
        self.follow_conversations();
    }

    fn acknowledge_for_listeners(&mut self, kind: Kind, now: Time, out: &mut impl Output) {
        for member in (0..self.legs.legs.len() as u16).map(MemberId) {
            if self.legs.get(member).and_then(|leg| self.legs.floor_subchannel_of(leg)).is_some() {
                self.floor.acknowledge_for(member, kind, now, &mut self.legs.sink(out));
            }
        }
    }
}
