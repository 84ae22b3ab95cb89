//! What the signalling plane does to a call. Whatever is replaced is swapped into the arguments, so
//! that the caller frees it.

use super::leg::{Leg, LegMemory};
use super::path::Path;
use super::{Call, CallSettings, Channel, Hearing, LegSettings, Listening, Opening, Output, Route, Wiring};
use crate::floor::{Joining, MemberId, MemberState, NonControlling, Time, UpstreamSettings, place_within};

impl Call {
    pub fn configure(&mut self, settings: CallSettings, now: Time, out: &mut impl Output) {
        (self.reclaim_after_s, self.legs.bursts.are_recorded) = (settings.reclaim_after_s, settings.record);
        self.floor.configure(settings.floor, now, &mut self.legs.sink(out));
        self.legs.unsaved = true;
    }

    /// Whether someone has this place.
    pub fn has_member(&self, member: MemberId) -> bool {
        self.floor.member_state(member) != MemberState::StartStop
    }

    /// Makes an empty leg, for its paths and protection to be set before it joins. Returns false if the
    /// place is taken or there is no room for it.
    pub fn prepare_leg(&mut self, member: MemberId) -> bool {
        !self.has_member(member) && place_within(&mut self.legs.legs, member.index()).is_some()
    }

    /// For a leg that is prepared or has joined.
    pub fn wiring(&mut self, member: MemberId) -> Option<Wiring<'_>> {
        Some(Wiring { now: self.legs.now, leg: self.legs.get_mut(member)? })
    }

    /// Opens one of a leg's paths or, with `None`, closes it.
    pub fn set_path(&mut self, member: MemberId, channel: Channel, path: Option<(Route, Opening)>) {
        self.wiring(member).iter_mut().for_each(|wiring| wiring.set_path(channel, path));
    }

    pub fn route(&self, member: MemberId, channel: Channel) -> Option<Route> {
        self.legs.get(member)?.path(channel).route()
    }

    /// The routes of every leg and subchannel.
    pub fn routes(&self) -> impl Iterator<Item = Route> {
        let subchannels = self.legs.subchannels.iter().flat_map(|subchannels| subchannels.iter());
        let multicast = subchannels.flat_map(|subchannel| subchannel.routes).flatten();
        self.legs.legs.iter().flat_map(|leg| &leg.paths).filter_map(Path::route).chain(multicast)
    }

    /// A prepared leg takes part from now on. Returns whether it has the floor, by an implicit request.
    pub fn join(
        &mut self,
        member: MemberId,
        settings: &mut LegSettings,
        joining: Joining,
        now: Time,
        out: &mut impl Output,
    ) -> bool {
        let Some(leg) = self.legs.get_mut(member) else { return false };
        self.listeners.unlist(member, leg);
        (self.listeners.packing, self.listeners.encoding) = (settings.packing, settings.encoding);
        leg.take_settings(settings);
        leg.owed_greeting = false;
        self.set_stream(member, settings, now);
        self.is_restoring |= joining == Joining::Restored;
        self.floor.join(member, &mut settings.member, joining, now, &mut self.legs.sink(out));
        self.follow_change(member, settings.listening);
        self.floor.settings().floor_control && self.floor.member_state(member).may_send()
    }

    /// A re-INVITE, after its paths and protection have been set.
    pub fn update(
        &mut self,
        member: MemberId,
        settings: &mut LegSettings,
        implicit_request: bool,
        now: Time,
        out: &mut impl Output,
    ) {
        if self.is_another_talker(member, settings) {
            self.legs.bursts.cut(member, now, out);
        }
        let Some(leg) = self.legs.get_mut(member) else { return };
        self.listeners.unlist(member, leg);
        (self.listeners.packing, self.listeners.encoding) = (settings.packing, settings.encoding);
        leg.take_settings(settings);
        let has_moved = std::mem::take(&mut leg.owed_greeting);
        self.set_stream(member, settings, now);
        let sink = &mut self.legs.sink(out);
        self.floor.update(member, &mut settings.member, now, sink);
        if implicit_request {
            self.floor.request_implicitly(member, now, sink);
        } else if has_moved {
            self.floor.resend_state(member, now, sink);
        }
        self.follow_change(member, settings.listening);
    }

    /// Whether these settings give a member another user or another codec.
    fn is_another_talker(&self, member: MemberId, settings: &LegSettings) -> bool {
        let own_codec =
            |hearing| if let Hearing::Converted(encoding) = hearing { Some(encoding) } else { None };
        let user = self.floor.members().get(member.index()).map_or(&[][..], |machine| &machine.settings.user);
        !user.is_empty() && *user != *settings.member.user
            || self.legs.get(member).is_some_and(|leg| own_codec(leg.hearing) != own_codec(settings.hearing))
    }

    fn set_stream(&mut self, member: MemberId, settings: &LegSettings, now: Time) {
        let (Some(streams), Some(leg)) = (&mut self.streams, self.legs.get_mut(member)) else { return };
        let has_stream =
            settings.hearing != Hearing::EachTalker && streams.open(member, settings.clock_rate, now);
        leg.hearing = if has_stream { settings.hearing } else { Hearing::EachTalker };
        self.legs.desks.iter_mut().for_each(|desks| desks.set_keypad(member, settings.member.has_keypad));
        self.legs.wake_at = self.legs.wake_at.min(streams.report_at);
    }

    pub fn release_member(&mut self, member: MemberId, now: Time, out: &mut impl Output) {
        self.floor.release_member(member, now, &mut self.legs.sink(out));
        self.follow_change(member, None);
    }

    /// Release step 2, with step 1 if it is needed. The leg's routes are the caller's to close.
    pub fn remove_member(
        &mut self,
        member: MemberId,
        memory: &mut LegMemory,
        now: Time,
        out: &mut impl Output,
    ) {
        memory.settings = self.floor.remove_member(member, now, &mut self.legs.sink(out));
        self.follow_change(member, None);
        self.streams.iter_mut().for_each(|streams| streams.close(member));
        self.legs.desks.iter_mut().for_each(|desks| desks.set_keypad(member, false));
        if let Some(Leg { protection, latches, .. }) = self.legs.get_mut(member).map(std::mem::take) {
            (memory.protection, memory.latches) = (protection, latches);
        }
    }

    fn follow_change(&mut self, member: MemberId, listening: Option<Listening>) {
        self.listen(member, listening);
        self.legs.mark_unsaved(member);
    }

    pub fn release(&mut self, now: Time, out: &mut impl Output) {
        self.floor.release(now, &mut self.legs.sink(out));
    }

    pub fn regroup(&mut self, now: Time, out: &mut impl Output) {
        self.floor.regroup(now, &mut self.legs.sink(out));
    }

    /// An operator takes the floor from a member. Returns whether it had it.
    pub fn revoke(&mut self, member: MemberId, now: Time, out: &mut impl Output) -> bool {
        self.floor.revoke(member, now, &mut self.legs.sink(out))
    }

    pub fn merge(
        &mut self,
        settings: UpstreamSettings,
        role: &mut Option<Box<NonControlling>>,
        now: Time,
        out: &mut impl Output,
    ) {
        self.floor.merge(settings, role, now, &mut self.legs.sink(out));
        self.legs.unsaved = true;
    }

    pub fn split(&mut self, now: Time, out: &mut impl Output) -> Option<Box<NonControlling>> {
        let upstream = self.floor.upstream();
        let role = self.floor.split(now, &mut self.legs.sink(out));
        upstream.into_iter().for_each(|upstream| self.relist(upstream));
        self.legs.unsaved = true;
        role
    }
}
