//! One conversation on a multicast bearer: where its packets go, and under which keys (TS 24.380 10.2).

use std::net::{IpAddr, SocketAddr};

use super::listening::MAX_SUBCHANNELS;
use super::output::News;
use super::srtcp::Srtcp;
use super::{AudioFormat, Channel, DropReason, MAX_DATAGRAM, Output, Recipient, Route};
use crate::floor::conversation::{Conversation, Send, State, Timers};
use crate::floor::{MemberId, Time};
use crate::wire::bearer::{self, Kind, Message, Tmgi};
use crate::wire::carried::{Carried, Carrier, IfPresent};
use crate::wire::mb2u;

/// What stays as it is for as long as a conversation lasts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mapping {
    pub group: Box<[u8]>,
    pub tmgi: Tmgi,
    pub subchannel: bearer::Subchannel,
    /// The general purpose subchannel.
    pub control: SocketAddr,
    /// With MB2-U, the source of the packets inside the tunnel.
    pub inner_source: Option<IpAddr>,
    /// As the bearer was announced.
    pub format: AudioFormat,
}

impl Mapping {
    /// The multicast address of each of a subchannel's streams. It has no RTCP, so in that place is the
    /// general purpose subchannel.
    pub fn destination(&self, stream: Channel) -> SocketAddr {
        match stream {
            Channel::Audio => self.subchannel.media_address(),
            Channel::Rtcp => self.control,
            Channel::Floor => self.subchannel.floor_address(),
        }
    }
}

pub struct Subchannel {
    /// Its place in its call.
    pub place: u8,
    /// It tells this conversation from an earlier one in the same place.
    pub number: u32,
    pub mapping: Mapping,
    pub timers: Timers,
    /// The MSCCK, for Map and Unmap. Every sender under a bearer's keys has a random SSRC of its own.
    pub control_protection: Option<Srtcp>,
    /// The MuSiK, for floor messages.
    pub floor_protection: Option<Srtcp>,
    /// By [`Channel`], as for [`Mapping::destination`].
    pub routes: [Option<Route>; 3],
    pub(super) conversation: Conversation,
    /// What the management thread knows of that.
    told: State,
}

impl Carried for Subchannel {
    fn carry(&mut self, carrier: &mut Carrier) {
        #[rustfmt::skip]
        let Self {
            conversation, control_protection, floor_protection,
            // These follow from the records.
            place: _, number: _, mapping: _, timers: _, routes: _, told: _,
        } = self;
        carrier.fields(&mut [
            conversation,
            &mut IfPresent(control_protection),
            &mut IfPresent(floor_protection),
        ]);
    }
}

impl Subchannel {
    /// No member has this id or a higher one. Those name the subchannels, in flows and traces.
    pub const FIRST_MEMBER_ID: MemberId = MemberId(u16::MAX - MAX_SUBCHANNELS as u16);

    /// One with no keys and no routes yet. `is_unmapping` is for one that is restored in that state.
    pub fn new(place: u8, number: u32, mapping: Mapping, timers: Timers, is_unmapping: bool) -> Self {
        let told = if is_unmapping { State::Unmapping } else { State::Active };
        Self {
            place,
            number,
            mapping,
            timers,
            control_protection: None,
            floor_protection: None,
            routes: [None; 3],
            conversation: Conversation::start(Time::ZERO),
            told,
        }
    }

    pub const fn member_id_at(place: u8) -> MemberId {
        MemberId(Self::FIRST_MEMBER_ID.0 + place as u16)
    }

    pub(super) fn start(&mut self, now: Time) {
        self.conversation = if self.told == State::Active {
            Conversation::start(now)
        } else {
            Conversation::resume_unmapping(now)
        };
    }

    pub(super) fn is_active(&self) -> bool {
        self.conversation.state() == State::Active
    }

    /// Takes over the timers and keys of `next`, which is otherwise the same.
    pub(super) fn update(&mut self, next: &mut Self) {
        self.timers = next.timers;
        Srtcp::change(&mut self.control_protection, &mut next.control_protection);
        Srtcp::change(&mut self.floor_protection, &mut next.floor_protection);
    }

    pub(super) fn recipient(&self, stream: Channel) -> Option<Recipient> {
        Some(Recipient { member: Self::member_id_at(self.place), route: self.routes[stream as usize]? })
    }

    /// Runs its timers, and reports what came of that. Returns when it is next due.
    pub(super) fn poll(&mut self, has_listeners: bool, ssrc: u32, now: Time, out: &mut impl Output) -> Time {
        match self.conversation.handle_timers(has_listeners, self.timers, now) {
            Some(Send::Map) => self.send_control(Kind::Map, ssrc, out),
            Some(Send::Unmap) => self.send_control(Kind::Unmap, ssrc, out),
            None => {}
        }
        let (state, deadline) = (self.conversation.state(), self.conversation.deadline(self.timers));
        if state != self.told && !out.report_news(News::Conversation { number: self.number, state }) {
            return deadline.min(now.plus_ms(News::RETRY_MS));
        }
        self.told = state;
        deadline
    }

    /// 10.2.3.11. If the call goes on, `pages` first has idle radios connect for unicast (10.2.3.12).
    pub(super) fn end(&mut self, pages: bool, ssrc: u32, out: &mut impl Output) {
        if self.conversation.release().is_some() {
            if pages {
                self.send_control(Kind::Paging, ssrc, out);
            }
            self.send_control(Kind::Unmap, ssrc, out);
        }
    }

    fn send_control(&mut self, kind: Kind, ssrc: u32, out: &mut impl Output) {
        let Mapping { ref group, tmgi, subchannel, .. } = self.mapping;
        let (group, tmgi, subchannel) = (Some(&**group), Some(tmgi), Some(subchannel));
        let mut clear = [0; MAX_DATAGRAM];
        let Ok(len) = (Message { ssrc, group, tmgi, subchannel, ..Message::new(kind) }).emit(&mut clear)
        else {
            return out.count_drops(DropReason::Unsendable, 1);
        };
        let stream = if kind == Kind::Map { Channel::Rtcp } else { Channel::Floor };
        let mut buffer = [0; MAX_DATAGRAM];
        let datagram = Srtcp::protected(self.control_protection.as_mut(), &clear[..len], &mut buffer);
        self.send_message(stream, datagram, &clear[..len], out);
    }

    pub(super) fn send_floor(&mut self, clear: &[u8], out: &mut impl Output) {
        let mut buffer = [0; MAX_DATAGRAM];
        let datagram = Srtcp::protected(self.floor_protection.as_mut(), clear, &mut buffer);
        self.send_message(Channel::Floor, datagram, clear, out);
    }

    fn send_message(&self, stream: Channel, datagram: Option<&[u8]>, clear: &[u8], out: &mut impl Output) {
        let mut buffer = [0; MAX_DATAGRAM];
        match datagram
            .and_then(|datagram| self.wrapped(stream, datagram, &mut buffer))
            .zip(self.recipient(stream))
        {
            Some((datagram, to)) => out.send_protected(datagram, clear, to),
            None => out.count_drops(DropReason::Unsendable, 1),
        }
    }

    /// Returns whether it could be sent.
    pub(super) fn send_voice(&self, packet: &[u8], to: Recipient, out: &mut impl Output) -> bool {
        let mut buffer = [0; MAX_DATAGRAM];
        let datagram = self.wrapped(Channel::Audio, packet, &mut buffer);
        match datagram {
            Some(datagram) => out.send(Channel::Audio, datagram, std::iter::once(to)),
            None => out.count_drops(DropReason::Unsendable, 1),
        }
        datagram.is_some()
    }

    /// With MB2-U, a whole IP packet. Otherwise the payload as it is.
    fn wrapped<'a>(&self, stream: Channel, payload: &'a [u8], buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let Some(source) = self.mapping.inner_source else { return Some(payload) };
        let destination = self.mapping.destination(stream);
        mb2u::wrap(SocketAddr::new(source, destination.port()), destination, payload, buffer)
    }
}

/// A call's subchannels. A call that has never had one has only an empty pointer for this.
#[derive(Default)]
pub struct Subchannels {
    pub(super) places: [Option<Box<Subchannel>>; MAX_SUBCHANNELS],
    /// A Floor Idle, and a Floor Taken, went on a subchannel without the ack bit that it had.
    pub(super) owes_acks: [bool; 2],
}

impl Subchannels {
    #[inline]
    pub(super) fn get(&self, place: u8) -> Option<&Subchannel> {
        self.places.get(usize::from(place))?.as_deref()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Subchannel> {
        self.places.iter().filter_map(Option::as_deref)
    }

    /// Restarts each one's T15.
    pub(super) fn note_activity(&mut self, now: Time) {
        self.places.iter_mut().flatten().for_each(|subchannel| subchannel.conversation.note_activity(now));
    }
}

/// The reader may have no table where the writer's is empty, so only the subchannels themselves must match.
pub(super) struct CarriedSubchannels<'a>(pub &'a mut Option<Box<Subchannels>>);

impl Carried for CarriedSubchannels<'_> {
    fn carry(&mut self, carrier: &mut Carrier) {
        let count = self.0.as_ref().map_or(0, |subchannels| subchannels.iter().count());
        if carrier.number(count) != count {
            return carrier.fail();
        }
        if let Some(Subchannels { places, owes_acks }) = self.0.as_deref_mut().filter(|_| count > 0) {
            places.iter_mut().flatten().for_each(|subchannel| subchannel.carry(carrier));
            owes_acks.carry(carrier);
        }
    }
}
