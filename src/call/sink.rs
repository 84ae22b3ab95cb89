//! Floor messages on their way from the floor machines to the legs: profiles, header SSRCs, protection and multicast.

use arrayvec::ArrayVec;

use super::leg::{Leg, Legs};
use super::profile::{ClientProfile, in_release_13};
use super::{Call, Channel, DropReason, MAX_DATAGRAM, MAX_SUBCHANNELS, Output, Recipient, Subchannels};
use crate::floor::{Event, MemberId, Sink, Time};
use crate::wire::floor::{Indicator, Kind, Message};

/// Where the SSRC lies in an RTCP header.
const SSRC: std::ops::Range<usize> = 4..8;

impl Legs {
    #[inline]
    pub fn sink<'a, O: Output>(&'a mut self, out: &'a mut O) -> LegSink<'a, O> {
        LegSink { legs: self, out, requester: None }
    }
}

/// Puts what the floor machines say on the legs' floor paths.
pub(super) struct LegSink<'a, O> {
    legs: &'a mut Legs,
    out: &'a mut O,
    /// Whose Floor Request is being answered.
    pub requester: Option<MemberId>,
}

/// A message as some legs get it.
struct Edition {
    bytes: [u8; MAX_DATAGRAM],
    /// `None` if they get nothing.
    len: Option<usize>,
    /// Those who get these very bytes, and have yet to.
    sharers: ArrayVec<Recipient, 32>,
}

impl Edition {
    const COUNT: usize = 4;

    fn empty() -> Self {
        Self { bytes: [0; MAX_DATAGRAM], len: None, sharers: ArrayVec::new() }
    }

    /// Legs with the same number get the same edition.
    fn number(leg: &Leg) -> usize {
        2 * leg.profile as usize + usize::from(leg.is_continuous())
    }

    /// Returns false if the message does not fit a datagram.
    fn write_for(&mut self, mut message: Message, leg: &Leg) -> bool {
        if leg.is_continuous() && message.kind == Kind::Taken {
            // Some clients play only the SSRC that is named.
            (message.audio_ssrc, message.ssrcs) = (Some(message.ssrc), None);
        }
        self.write(message, leg.profile)
    }

    fn write(&mut self, message: Message, profile: ClientProfile) -> bool {
        let message = match profile {
            ClientProfile::Current => Some(message),
            ClientProfile::Rel13 => in_release_13(&message),
        };
        let outcome = message.map(|message| message.emit(&mut self.bytes)).transpose();
        self.len = outcome.unwrap_or_default();
        outcome.is_ok()
    }

    /// Only a leg with its own header SSRC or its own key costs a copy of its own.
    fn send(
        &mut self,
        leg: &mut Leg,
        to: Recipient,
        own: &mut Option<[u8; MAX_DATAGRAM]>,
        out: &mut impl Output,
    ) {
        let Some(len) = self.len else { return };
        leg.counters.floor_sent = leg.counters.floor_sent.wrapping_add(1);
        leg.symptoms.count_floor_sent();
        let Some(ssrc) =
            leg.protection.as_ref().map(|protection| protection.ssrc().to_be_bytes()).or(leg.floor_ssrc)
        else {
            self.sharers.push(to);
            if self.sharers.is_full() {
                self.flush(out);
            }
            return;
        };
        let (shared, own) = (&self.bytes[..len], own.get_or_insert_with(|| [0; MAX_DATAGRAM]));
        own[..len].copy_from_slice(shared);
        own[SSRC].copy_from_slice(&ssrc);
        match leg.protection.as_mut().map(|protection| protection.protect(own, len)) {
            None => out.send(Channel::Floor, &own[..len], std::iter::once(to)),
            Some(Ok(protected_len)) => out.send_protected(&own[..protected_len], shared, to),
            Some(Err(_)) => out.count_drops(DropReason::Unsendable, 1),
        }
    }

    fn flush(&mut self, out: &mut impl Output) {
        if let Some(len) = self.len {
            out.send(Channel::Floor, &self.bytes[..len], self.sharers.drain(..));
        }
    }
}

impl<O: Output> LegSink<'_, O> {
    /// Encodes once for each edition that someone needs.
    fn send_where(
        &mut self,
        to: impl Iterator<Item = MemberId>,
        is_wanted: impl Fn(&Legs, &Leg) -> bool,
        message: &Message,
    ) {
        let Self { legs, out, .. } = self;
        legs.subchannels.iter_mut().for_each(|subchannels| subchannels.note_activity(legs.now));
        let (mut editions, mut own) = ([const { None::<Edition> }; Edition::COUNT], None);
        for member in to {
            // Repeats of Floor Idle change only the sequence number, which a restore moves on anyway.
            legs.unsaved |= message.kind != Kind::Idle;
            if !legs.get(member).is_some_and(|leg| is_wanted(legs, leg)) {
                continue;
            }
            let leg = &mut legs.legs[member.index()];
            let Some(route) = leg.path(Channel::Floor).way_out() else {
                legs.tell_keypad(member, message.kind);
                continue;
            };
            let edition = match &mut editions[Edition::number(leg)] {
                Some(edition) => edition,
                vacant => {
                    if (message.kind, leg.profile) == (Kind::ReleaseMultiTalker, ClientProfile::Rel13) {
                        (legs.owes_taken, legs.wake_at) = (true, Time::ZERO);
                    }
                    let edition = vacant.insert(Edition::empty());
                    if !edition.write_for(Message { ssrc: legs.ssrc, ..*message }, leg) {
                        out.count_drops(DropReason::Unsendable, 1);
                    }
                    edition
                }
            };
            edition.send(leg, Recipient { member, route }, &mut own, *out);
        }
        editions.iter_mut().flatten().for_each(|edition| edition.flush(*out));
    }

    fn note(&mut self, message: &Message) {
        if message.kind == Kind::Idle && !message.indicates(Indicator::DUAL_FLOOR) {
            self.legs.idles = self.legs.idles.wrapping_add(1);
        }
    }

    /// Sends a message on each subchannel whose listeners all get it in one form, or are `named` in it
    /// (10.2.3.2, 10.2.3.3). Returns the places of those.
    fn send_on_subchannels(
        &mut self,
        to: impl Iterator<Item = MemberId>,
        named: impl Iterator<Item = MemberId>,
        message: &Message,
    ) -> [bool; MAX_SUBCHANNELS] {
        let Self { legs, out, .. } = self;
        let mut audiences = [Listeners::default(); MAX_SUBCHANNELS];
        let place_of = |member: MemberId| legs.floor_subchannel_of(legs.get(member)?).map(usize::from);
        for (member, leg) in (0..).map(MemberId).zip(&legs.legs) {
            let Some(audience) = place_of(member).and_then(|place| audiences.get_mut(place)) else {
                continue;
            };
            audience.left_out += 1;
            audience.are_mixed |=
                audience.profile.replace(leg.profile).is_some_and(|other| other != leg.profile);
        }
        for (member, is_addressed) in
            to.map(|member| (member, true)).chain(named.map(|member| (member, false)))
        {
            let Some(audience) = place_of(member).and_then(|place| audiences.get_mut(place)) else {
                continue;
            };
            audience.left_out -= 1;
            audience.is_addressed |= is_addressed;
        }

        let mut is_sent = [false; MAX_SUBCHANNELS];
        let Some(Subchannels { places, owes_acks }) = legs.subchannels.as_deref_mut() else { return is_sent };
        for ((subchannel, audience), is_sent) in places.iter_mut().zip(audiences).zip(&mut is_sent) {
            let is_for_all = audience.is_addressed && audience.left_out == 0 && !audience.are_mixed;
            let Some((subchannel, profile)) =
                subchannel.as_mut().zip(audience.profile).filter(|_| is_for_all)
            else {
                continue;
            };
            let mut edition = Edition::empty();
            edition.write(Message { ssrc: legs.ssrc, ack_required: false, ..*message }, profile);
            let Some(len) = edition.len else { continue };
            subchannel.send_floor(&edition.bytes[..len], *out);
            *is_sent = true;
            if message.ack_required && message.kind != Kind::ReleaseMultiTalker {
                (owes_acks[usize::from(message.kind == Kind::Taken)], legs.wake_at) = (true, Time::ZERO);
            }
        }
        is_sent
    }
}

/// Those who read floor messages on one subchannel, as a message finds them.
#[derive(Clone, Copy, Default)]
struct Listeners {
    /// How many must not get it.
    left_out: i32,
    /// It is for at least one of them.
    is_addressed: bool,
    profile: Option<ClientProfile>,
    /// Their profiles differ.
    are_mixed: bool,
}

impl<O: Output> Sink for LegSink<'_, O> {
    fn send(&mut self, to: impl Iterator<Item = MemberId>, message: &Message) {
        self.note(message);
        let (requester, mut is_access) = (self.requester.filter(|_| message.kind == Kind::Granted), false);
        self.send_where(to.inspect(|&member| is_access |= Some(member) == requester), |_, _| true, message);
        if is_access {
            self.requester = None;
            self.out.time_access();
        }
    }

    fn send_to_all(
        &mut self,
        to: impl Iterator<Item = MemberId> + Clone,
        named: impl Iterator<Item = MemberId>,
        message: &Message,
    ) {
        let may_be_multicast = matches!(message.kind, Kind::Idle | Kind::Taken | Kind::ReleaseMultiTalker);
        if self.legs.subchannels.is_none() || !may_be_multicast {
            return self.send(to, message);
        }
        self.note(message);
        let is_sent = self.send_on_subchannels(to.clone(), named, message);
        let has_had_it = |legs: &Legs, leg: &Leg| {
            legs.floor_subchannel_of(leg).is_some_and(|place| is_sent.get(usize::from(place)) == Some(&true))
        };
        self.send_where(to, |legs, leg| !has_had_it(legs, leg), message);
    }

    fn event(&mut self, event: Event) {
        self.legs.unsaved = true;
        if let Event::Revoked { member, cause } = event {
            self.legs.bursts.note_revoke(member, cause.into());
            self.legs.excuse_voice(member, self.legs.now);
            // That may have started the member's T9.
            self.legs.mark_unsaved(member);
        }
        if let Event::Granted { member, .. } = event {
            self.legs.get_mut(member).into_iter().for_each(|leg| leg.symptoms.await_voice());
        }
        self.out.event(event);
    }
}

impl Call {
    /// Release 13 has no Floor Release Multi Talker. A Floor Taken that names a talker who goes on ends a
    /// client's release as well (6.2.4.6.5), and keeps its display true.
    pub(super) fn send_owed_taken(&mut self, out: &mut impl Output) {
        if !std::mem::take(&mut self.legs.owes_taken) || self.floor.voices().next().is_none() {
            return;
        }
        let (sequence, floor) = (self.floor.next_sequence(), &self.floor);
        let Some(taken) = floor.latest_taken() else { return };
        let listeners = (0..floor.members().len() as u16).map(MemberId).filter(|&member| {
            floor.member_state(member).is_active() && floor.voices().all(|voice| voice.member != member)
        });
        let is_wanted = |_: &Legs, leg: &Leg| leg.profile == ClientProfile::Rel13;
        self.legs.sink(out).send_where(listeners, is_wanted, &Message { sequence, ..taken });
    }
}
