//! What a session holds, and what its floor messages and its voice have in common.

use arrayvec::ArrayVec;

use crate::call::latch::{Evidence, FORGOTTEN_S, Learned, Renewal};
use crate::call::leg::Leg;
use crate::call::path::Path;
use crate::call::{Channel, DropReason, News, Output, Route, Source, Unreachable, Wiring};
use crate::floor::pre_established::{Machine, Outcome, State, Timers};
use crate::floor::{MemberId, Time};

/// The two legs, in flows and traces.
pub const CLIENT: MemberId = MemberId(0);
pub const CALL: MemberId = MemberId(1);

/// A Floor Taken with the longest identity, an alias and a location fits.
pub(super) const MAX_KEPT_LEN: usize = 640;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SessionSettings {
    pub timers: Timers,
    /// Ours, in the header of Connect and Disconnect, unless the client has chosen one.
    pub ssrc: u32,
}

pub struct Session {
    pub(super) settings: SessionSettings,
    pub(super) machine: Machine,
    pub(super) client: Leg,
    pub(super) call: Option<Box<SessionCall>>,
    pub(super) unsaved: bool,
    /// Its legs have been restored but what they had learned has not, so no packet can be judged yet.
    pub(super) is_restoring: bool,
}

/// What a session has only while it is lent to a call.
pub struct SessionCall {
    pub(super) number: u16,
    /// Encoded. A Disconnect repeats its identity.
    pub(super) connect: Box<[u8]>,
    pub(super) leg: Leg,
    /// What came from the controlling function's address before this is of an earlier call.
    pub(super) lent_at: Time,
    /// The latest Floor Idle, Taken or Granted and each Release Multi Talker since, for as long as the client
    /// may not have had the Connect.
    pub(super) kept: ArrayVec<u8, MAX_KEPT_LEN>,
    /// The client's floor port was known when a Connect or Disconnect was due.
    pub(super) has_sent: bool,
    /// What the management thread knows.
    pub(super) told: News,
    pub(super) may_tell_at: Time,
}

impl SessionCall {
    /// `number` tells it from the session's call before. `outcome` is for one that is restored.
    pub fn new(number: u16, connect: Box<[u8]>, outcome: Option<Outcome>) -> Self {
        Self {
            number,
            connect,
            leg: Leg::default(),
            lent_at: Time::ZERO,
            kept: ArrayVec::new(),
            has_sent: false,
            told: News::Session { call: number, outcome, is_over: false },
            may_tell_at: Time::ZERO,
        }
    }
}

impl Session {
    /// One with no paths yet. With `is_restoring` it waits for [`restore`](Self::restore) or an import.
    pub fn new(settings: SessionSettings, is_restoring: bool) -> Self {
        let (machine, client) = Default::default();
        Self { settings, machine, client, call: None, unsaved: false, is_restoring }
    }

    pub fn state(&self) -> State {
        self.machine.state()
    }

    /// When it was lent to its present call.
    pub fn lent_at(&self) -> Time {
        self.call.as_ref().map_or(Time::NEVER, |call| call.lent_at)
    }

    pub(super) fn leg_mut(&mut self, side: MemberId) -> Option<&mut Leg> {
        if side == CLIENT { Some(&mut self.client) } else { Some(&mut self.call.as_mut()?.leg) }
    }

    /// The sender's leg and then the other, while the session is in use.
    pub(super) fn legs_from(&mut self, side: MemberId) -> Option<(&mut Leg, &mut Leg)> {
        let call = self.call.as_mut().filter(|_| self.machine.state() == State::InUse)?;
        Some(if side == CLIENT {
            (&mut self.client, &mut call.leg)
        } else {
            (&mut call.leg, &mut self.client)
        })
    }

    pub fn wiring(&mut self, side: MemberId, now: Time) -> Option<Wiring<'_>> {
        Some(Wiring { leg: self.leg_mut(side)?, now })
    }

    pub fn routes(&self) -> impl Iterator<Item = Route> {
        let legs = [&self.client].into_iter().chain(self.call.as_ref().map(|call| &call.leg));
        legs.flat_map(|leg| &leg.paths).filter_map(Path::route)
    }

    /// Checks that a valid packet is the leg's own, and latches on to its port.
    pub(super) fn hear(
        &mut self,
        from: Source,
        channel: Channel,
        evidence: Evidence,
        out: &mut impl Output,
    ) -> Result<(), DropReason> {
        let (is_restoring, is_in_use) = (self.is_restoring, self.state() == State::InUse);
        let leg = self.leg_mut(from.member).filter(|_| !is_restoring).ok_or(DropReason::UnknownSource)?;
        if leg.path(channel).is_fixed() {
            leg.symptoms.hear(channel, from.arrived);
        } else {
            if !is_in_use && leg.has_left_its_port(channel, from) {
                leg.loosen_latch(channel, from.arrived);
            }
            self.unsaved |= leg.latch(from, channel, evidence, is_in_use, out)? != Learned::Nothing;
        }
        Ok(())
    }

    /// For a keep-alive with no content. STUN is the client's ICE, whose checks need not come from the port
    /// that it will use, so only an empty datagram teaches one.
    pub(super) fn hear_bare(
        &mut self,
        from: Source,
        channel: Channel,
        datagram: &[u8],
        out: &mut impl Output,
    ) -> DropReason {
        let heard =
            if datagram.is_empty() { self.hear(from, channel, Evidence::default(), out) } else { Ok(()) };
        heard.err().unwrap_or(DropReason::KeepAlive)
    }

    pub fn count_drop(&mut self, side: MemberId, reason: DropReason, out: &mut impl Output) {
        self.leg_mut(side).into_iter().for_each(|leg| leg.drops.add(reason));
        out.count_drops(reason, 1);
    }

    /// ICMP has said that a packet for a leg did not arrive.
    pub fn note_unreachable(&mut self, side: MemberId, route: Route, unreachable: Unreachable) {
        self.leg_mut(side)
            .into_iter()
            .for_each(|leg| leg.note_unreachable(route, unreachable, leg.counters.voice_sent));
    }
}

impl Leg {
    /// Whether a stream that comes from another port has long been silent at the one that it had.
    fn has_left_its_port(&self, channel: Channel, from: Source) -> bool {
        let since =
            Time::from_micros(from.arrived.as_micros().saturating_sub(u64::from(FORGOTTEN_S) * 1_000_000));
        self.latched_port(channel).is_some_and(|port| port != from.port)
            && !self.symptoms.is_heard_since(channel, since, from.arrived)
    }

    /// Does what an offer and answer would, since a session has none from call to call.
    pub(super) fn loosen_latch(&mut self, channel: Channel, now: Time) {
        self.latches.iter_mut().for_each(|latches| latches.0[channel as usize].renew(Renewal::Changed, now));
    }
}

/// The leg that a packet from this one leaves by.
pub(super) fn other(side: MemberId) -> MemberId {
    if side == CLIENT { CALL } else { CLIENT }
}
