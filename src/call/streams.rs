//! A call's continuous streams: which talker each listener hears, their reports, and saving them.
//!
//! They all have the call's own SSRC. A call that has none has none of this.

use std::time::Duration;

use arrayvec::ArrayVec;
use serde::{Deserialize, Serialize};

use super::leg::Legs;
use super::listeners::Listener;
use super::rewrite::copy_of;
use super::stream::{Origin, SavedStream, Stream};
use super::{Channel, MAX_DATAGRAM, Output, Recipient};
use crate::floor::{Floor, HeardVoice, MAX_TALKERS, MemberId, Time, move_into_larger, refill};
use crate::wire::carried::carried;
use crate::wire::{rtcp, rtp};

/// RFC 3550 6.2. A talker's own report brings ours forward, as far as the shorter interval.
const REPORT_MS: u32 = 5000;
const SHORTEST_REPORT_MS: u32 = 1000;
/// While voice flows, the streams are saved after this many packets. A save skips enough sequence numbers for
/// those, and for a store that is seconds behind.
const PACKETS_PER_SAVE: u16 = 100;
const SEQUENCE_SKIP: u16 = 400;

pub struct Streams {
    /// In order of member. A stream stays until its member leaves, so it can be turned off and on again.
    streams: Vec<Stream>,
    random: fastrand::Rng,
    /// The wall clock at `Time::ZERO`.
    origin_unix_us: u64,
    reported_at: Time,
    pub(super) report_at: Time,
    packets_until_save: u16,
    /// The worker has stopped, so a save can be exact even in the middle of a burst.
    is_paused: bool,
}

carried!(struct Streams {
    streams, origin_unix_us, reported_at, report_at, packets_until_save, is_paused,
} except { random });
carried!(blank Streams = Self::with_capacity(0));

/// What version 2 of the stored format adds to a call's floor.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SavedStreams {
    unix_us: u64,
    streams: Vec<SavedStream>,
}

impl SavedStreams {
    pub(super) fn with_capacity(streams: usize) -> Self {
        Self { unix_us: 0, streams: Vec::with_capacity(streams) }
    }
}

impl Streams {
    pub(super) fn with_capacity(streams: usize) -> Self {
        Self {
            streams: Vec::with_capacity(streams),
            random: fastrand::Rng::new(),
            origin_unix_us: 0,
            reported_at: Time::ZERO,
            report_at: Time::NEVER,
            packets_until_save: PACKETS_PER_SAVE,
            is_paused: false,
        }
    }

    pub(super) fn grow(&mut self, larger: &mut Self) {
        move_into_larger(&mut self.streams, &mut larger.streams);
    }

    pub(super) fn set_clock(&mut self, now: Time, unix_us: u64) {
        self.origin_unix_us = unix_us.saturating_sub(now.as_micros());
    }

    pub(super) fn pause(&mut self) {
        self.is_paused = true;
    }

    fn place(&self, member: MemberId) -> Result<usize, usize> {
        self.streams.binary_search_by_key(&member, |stream| stream.member)
    }

    pub(super) fn get(&self, member: MemberId) -> Option<&Stream> {
        self.place(member).ok().map(|place| &self.streams[place])
    }

    pub(super) fn get_mut(&mut self, member: MemberId) -> Option<&mut Stream> {
        self.place(member).ok().map(|place| &mut self.streams[place])
    }

    /// Gives a member a stream, unless it has one. Returns false if no room was reserved.
    pub(super) fn open(&mut self, member: MemberId, clock_rate: u32, now: Time) -> bool {
        match self.place(member) {
            // One that joined with its audio switched off may have come before the call had a codec.
            Ok(place) => self.streams[place].clock_rate = clock_rate,
            Err(_) if self.streams.len() == self.streams.capacity() => return false,
            Err(place) => self.streams.insert(place, Stream::new(member, clock_rate, &mut self.random, now)),
        }
        self.report_at = self.report_at.min(now.plus_ms(REPORT_MS));
        true
    }

    pub(super) fn close(&mut self, member: MemberId) {
        if let Ok(place) = self.place(member) {
            self.streams.remove(place);
        }
    }

    /// Sends a talker's packet to those of `listeners` who are to hear this talker. Returns how many they were.
    #[inline(never)]
    pub(super) fn send<'a>(
        &mut self,
        (talker, datagram, now): (MemberId, &[u8], Time),
        listeners: impl Iterator<Item = &'a mut Listener>,
        (floor, legs): (&Floor, &mut Legs),
        out: &mut impl Output,
    ) -> u64 {
        let voices: ArrayVec<_, { 2 * MAX_TALKERS as usize }> =
            floor.voices().take(2 * MAX_TALKERS as usize).collect();
        // One who hears a tone gets this talker mixed into that.
        let hears_tone = |member| legs.desks.as_ref().is_some_and(|desks| desks.hears_tone(member, now));
        let is_wanted = |it: &Stream, origin| is_to_hear(it, origin, &voices, now) && !hears_tone(it.member);
        let sent =
            self.send_where((talker, legs.idles), (datagram, now), listeners, is_wanted, legs.ssrc, out);
        legs.unsaved |= self.count_towards_save();
        sent
    }

    /// Sends a packet of a mix under the call's `ssrc`. Returns how many the listeners were.
    pub(super) fn send_mix<'a>(
        &mut self,
        packet: (&[u8], Time),
        listeners: impl Iterator<Item = &'a mut Listener>,
        ssrc: u32,
        out: &mut impl Output,
    ) -> u64 {
        const NOBODY: MemberId = MemberId(u16::MAX);
        self.send_where((NOBODY, 0), packet, listeners, |_, _| true, ssrc, out)
    }

    fn send_where<'a>(
        &mut self,
        (member, idles): (MemberId, u16),
        (datagram, now): (&[u8], Time),
        listeners: impl Iterator<Item = &'a mut Listener>,
        is_wanted: impl Fn(&Stream, Origin) -> bool,
        ssrc: u32,
        out: &mut impl Output,
    ) -> u64 {
        let mut buffer = [0; MAX_DATAGRAM];
        let (Ok(packet), Some(copy)) = (rtp::Packet::parse(datagram), copy_of(datagram, &mut buffer)) else {
            return 0;
        };
        let header = packet.header();
        let origin = Origin { member, ssrc: header.ssrc, idles };
        let mut sent = 0;
        for listener in listeners {
            let stream = self.get_mut(listener.to.member).filter(|it| is_wanted(it, origin));
            if let Some(header) =
                stream.and_then(|it| it.renumber(origin, header, packet.payload().len(), now))
            {
                // The first octet says what else the header has.
                copy[1..rtp::HEADER_LEN].copy_from_slice(&rtp::Header { ssrc, ..header }.emit()[1..]);
                out.send(Channel::Audio, copy, std::iter::once(listener.to));
                (listener.voice_sent, sent) = (listener.voice_sent + 1, sent + 1);
            }
        }
        sent
    }

    /// After each packet. Returns whether the streams are due to be saved.
    pub(super) fn count_towards_save(&mut self) -> bool {
        self.packets_until_save = self.packets_until_save.saturating_sub(1);
        std::mem::take(&mut self.is_paused) || self.packets_until_save == 0
    }

    pub(super) fn hasten_reports(&mut self) {
        self.report_at = self.report_at.min(self.reported_at.plus_ms(SHORTEST_REPORT_MS));
    }

    /// The talkers' own reports are about streams that these listeners never see, so they get ours.
    pub(super) fn send_reports(&mut self, floor: &Floor, legs: &Legs, now: Time, out: &mut impl Output) {
        if now < self.report_at {
            return;
        }
        for stream in &mut self.streams {
            let (member, info) = (stream.member, stream.report(now, self.origin_unix_us + now.as_micros()));
            let leg =
                legs.get(member).filter(|leg| leg.is_continuous() && floor.member_state(member).is_active());
            if let Some(route) = leg.and_then(|leg| leg.rtcp_route()) {
                let report = rtcp::compound(legs.ssrc, info, std::iter::empty());
                out.send(Channel::Rtcp, &report, std::iter::once(Recipient { member, route }));
            }
        }
        self.reported_at = now;
        self.report_at = if self.streams.is_empty() { Time::NEVER } else { now.plus_ms(REPORT_MS) };
    }

    /// A phone discards sequence numbers that it has seen, so unless nothing more can be sent before the next
    /// save, those that may be are skipped.
    pub(super) fn save(&mut self, saved: &mut SavedStreams, (floor, legs): (&Floor, &Legs), now: Time) {
        // Tones and comfort noise need no talker.
        let is_silent =
            floor.settings().floor_control && floor.voices().next().is_none() && legs.desks.is_none();
        let is_still = self.is_paused || is_silent;
        let skip = if is_still { 0 } else { SEQUENCE_SKIP };
        refill(&mut saved.streams, self.streams.iter().map(|stream| stream.save(skip, now)));
        saved.unix_us = self.origin_unix_us + now.as_micros();
        self.packets_until_save = PACKETS_PER_SAVE;
    }

    pub(super) fn restore(&mut self, saved: &SavedStreams, now: Time) {
        let age =
            Duration::from_micros((self.origin_unix_us + now.as_micros()).saturating_sub(saved.unix_us));
        for saved in &saved.streams {
            if let Some(stream) = self.get_mut(MemberId(saved.member)) {
                stream.restore(saved, age, now);
            }
        }
    }
}

/// A listener hears the talker of highest rank but for itself, and of equals the one that it hears already.
fn is_to_hear(stream: &Stream, origin: Origin, voices: &[HeardVoice], now: Time) -> bool {
    let is = |voice: &HeardVoice, origin: Origin| (voice.member, voice.ssrc) == (origin.member, origin.ssrc);
    let another = stream
        .burst
        .map(|burst| burst.origin)
        .filter(|it| (it.member, it.ssrc) != (origin.member, origin.ssrc));
    // A packet may overtake the Floor Taken that names its talker. It waits only for one who may still be talking,
    // and nobody is after a Floor Idle, or in a call without floor control whose other party changes its SSRC.
    let Some(own) = voices.iter().find(|voice| is(voice, origin)) else {
        let may_go_on =
            |it: Origin| it.idles == origin.idles && (it.member != origin.member || !voices.is_empty());
        return !another.is_some_and(may_go_on) || !stream.is_busy(now);
    };
    let is_heard = |voice| another.is_some_and(|it| it.idles == origin.idles && is(voice, it));
    !voices.iter().filter(|voice| voice.member != stream.member).any(|voice| {
        voice.precedence > own.precedence || voice.precedence == own.precedence && is_heard(voice)
    })
}
