//! Which of a leg's symptoms stand now. The management thread puts them into words.

use super::leg::Leg;
use super::{Call, Channel, LegDrops, Route, Source, Unreachable};
use crate::floor::{MemberId, Time};

/// Well-formed packets that came to one of the gateway's ports from one address that no leg has.
#[derive(Clone, Copy, Debug)]
pub struct Stray {
    pub port: u16,
    pub ssrc: u32,
    /// Of RTP.
    pub payload_type: u8,
    pub first: Time,
    pub last: Time,
}

/// Whether a datagram starts as a floor message does, even under SRTCP.
pub fn has_floor_header(datagram: &[u8]) -> bool {
    const RTCP_APP: u8 = 204;
    matches!(datagram.first_chunk::<12>(), Some([0x80..0xc0, RTCP_APP, ..]))
}

/// Another port of a leg's IP address, from which packets come that may be the leg's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongSource {
    pub port: u16,
    /// Their SSRC is the leg's, or they are the voice that it owes. If not, only the address speaks for it.
    pub is_certain: bool,
}

/// A leg's symptoms as they stand. The arrays are by [`Channel`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Health {
    pub last_heard: Option<Time>,
    pub drops: LegDrops,
    pub unreachable: [Option<Unreachable>; 3],
    /// For the caller to fill in, from [`Call::wrong_source`].
    pub wrong_source: [Option<WrongSource>; 3],
    pub unknown_payload_type: Option<u8>,
    pub has_bad_protection: bool,
    pub is_silent_talker: bool,
}

impl Call {
    /// ICMP has said that a packet for a leg did not arrive.
    pub fn note_unreachable(&mut self, member: MemberId, route: Route, unreachable: Unreachable) {
        let Some(voice_sent) = self.legs.get(member).map(|leg| self.voice_sent_to(member, leg)) else {
            return;
        };
        self.legs
            .get_mut(member)
            .into_iter()
            .for_each(|leg| leg.note_unreachable(route, unreachable, voice_sent));
    }

    pub(super) fn voice_sent_to(&self, member: MemberId, leg: &Leg) -> u64 {
        let listener = self.listeners.get(leg.variant(), member);
        leg.counters.voice_sent + listener.map_or(0, |listener| listener.voice_sent)
    }

    /// A Floor Release has come. A mere tap on the button is no fault.
    pub(super) fn excuse_voice(&mut self, from: Source) {
        self.legs.excuse_voice(from.member, from.arrived);
    }

    /// Which of the strays from a leg's IP address, to its own port of the gateway, may be that leg's.
    pub fn wrong_source<'a>(
        &self,
        member: MemberId,
        channel: Channel,
        strays: impl Iterator<Item = &'a Stray>,
        now: Time,
    ) -> Option<WrongSource> {
        let (leg, machine) = (self.legs.get(member)?, self.floor.members().get(member.index())?);
        let judged = strays.filter_map(|stray| {
            let has_its_ssrc = stray.ssrc != 0 && machine.has_used_ssrc(stray.ssrc);
            let fits = has_its_ssrc || channel == Channel::Floor || leg.form_of(stray.payload_type).is_some();
            // Unless the SSRC says so, a leg that has been heard at its right port meanwhile is not also at this one.
            let is_over = leg.symptoms.is_heard_since(
                channel,
                if has_its_ssrc { stray.last } else { stray.first },
                now,
            );
            let is_owed = channel == Channel::Audio && leg.symptoms.silent_grants() > 0;
            let found = WrongSource { port: stray.port, is_certain: has_its_ssrc || is_owed };
            (fits && !is_over).then_some(((has_its_ssrc, stray.last), found))
        });
        judged.max_by_key(|(rank, _)| *rank).map(|(_, found)| found)
    }

    pub(super) fn health(&self, member: MemberId, leg: &Leg, voice_sent: u64, now: Time) -> Health {
        let silent_grants = leg.symptoms.silent_grants();
        let is_silent_talker = silent_grants > u8::from(self.legs.is_just_granted(member, now));
        Health { is_silent_talker, ..leg.health(voice_sent, now) }
    }
}

impl Leg {
    pub(super) fn note_unreachable(&mut self, route: Route, unreachable: Unreachable, voice_sent: u64) {
        if let Some(channel) = Channel::ALL.into_iter().find(|&it| self.path(it).route() == Some(route)) {
            self.symptoms.bounce(channel, unreachable, voice_sent);
        }
    }

    /// What can be told without its floor.
    pub(super) fn health(&self, voice_sent: u64, now: Time) -> Health {
        let symptoms = self.symptoms;
        Health {
            last_heard: symptoms.last_heard(now),
            drops: self.drops,
            unreachable: Channel::ALL.map(|channel| symptoms.unreachable(channel, voice_sent)),
            wrong_source: [None; 3],
            // A new SDP may have agreed to it since.
            unknown_payload_type: symptoms.unknown_payload_type().filter(|&it| self.form_of(it).is_none()),
            has_bad_protection: self.protection.as_ref().is_some_and(|it| it.is_failing),
            is_silent_talker: false,
        }
    }
}
