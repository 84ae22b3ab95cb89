//! Floor messages on their way from the floor machines to the legs: profiles, header SSRCs and protection.

use arrayvec::ArrayVec;

use super::leg::{Leg, Legs};
use super::profile::{ClientProfile, in_release_13};
use super::{Call, Channel, DropReason, MAX_DATAGRAM, Output, Recipient};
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
    fn write(&mut self, mut message: Message, leg: &Leg) -> bool {
        if leg.is_continuous() && message.kind == Kind::Taken {
            // Some clients play only the SSRC that is named.
            (message.audio_ssrc, message.ssrcs) = (Some(message.ssrc), None);
        }
        let message = match leg.profile {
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
        is_wanted: impl Fn(&Leg) -> bool,
        message: &Message,
    ) {
        let Self { legs, out, .. } = self;
        let (mut editions, mut own) = ([const { None::<Edition> }; Edition::COUNT], None);
        for member in to {
            // Repeats of Floor Idle change only the sequence number, which a restore moves on anyway.
            legs.unsaved |= message.kind != Kind::Idle;
            let Some(leg) = legs.legs.get_mut(member.index()).filter(|leg| is_wanted(leg)) else { continue };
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
                    if !edition.write(Message { ssrc: legs.ssrc, ..*message }, leg) {
                        out.count_drops(DropReason::Unsendable, 1);
                    }
                    edition
                }
            };
            edition.send(leg, Recipient { member, route }, &mut own, *out);
        }
        editions.iter_mut().flatten().for_each(|edition| edition.flush(*out));
    }
}

impl<O: Output> Sink for LegSink<'_, O> {
    fn send(&mut self, to: impl Iterator<Item = MemberId>, message: &Message) {
        if message.kind == Kind::Idle && !message.indicates(Indicator::DUAL_FLOOR) {
            self.legs.idles = self.legs.idles.wrapping_add(1);
        }
        let (requester, mut is_access) = (self.requester.filter(|_| message.kind == Kind::Granted), false);
        self.send_where(to.inspect(|&member| is_access |= Some(member) == requester), |_| true, message);
        if is_access {
            self.requester = None;
            self.out.time_access();
        }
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
        let is_wanted = |leg: &Leg| leg.profile == ClientProfile::Rel13;
        self.legs.sink(out).send_where(listeners, is_wanted, &Message { sequence, ..taken });
    }
}
