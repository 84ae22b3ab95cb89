//! Connect and Disconnect: what signalling and the timers do to a session (TS 24.380 9.3.2).
//!
//! Whatever is replaced is swapped into the arguments, so that the caller frees it.

use super::state::{CLIENT, Session, SessionCall, SessionSettings};
use crate::call::leg::{Leg, Peer};
use crate::call::rewrite::copy_of;
use crate::call::srtcp::Srtcp;
use crate::call::{Channel, DropReason, LegSettings, MAX_DATAGRAM, News, Output, Recipient};
use crate::floor::pre_established::{Outcome, Send, State};
use crate::floor::{MemberId, Time};
use crate::wire::session::{Kind, Message, ReasonCause, ReasonCode};

impl Leg {
    /// Sends whole RTCP packets from its floor port, each time under a new SRTCP index.
    pub(super) fn send_control(&mut self, side: MemberId, clear: &[u8], out: &mut impl Output) {
        let Some(route) = self.path(Channel::Floor).way_out() else { return };
        self.counters.floor_sent = self.counters.floor_sent.wrapping_add(1);
        self.symptoms.count_floor_sent();
        match Srtcp::protected(self.protection.as_deref_mut(), clear, &mut [0; MAX_DATAGRAM]) {
            Some(datagram) => out.send_protected(datagram, clear, Recipient { member: side, route }),
            None => out.count_drops(DropReason::Unsendable, 1),
        }
    }
}

impl Session {
    pub fn configure(&mut self, settings: SessionSettings) {
        self.settings = settings;
    }

    /// After an offer and answer, once the leg has been [wired](Self::wiring).
    pub fn update(&mut self, side: MemberId, settings: &LegSettings, out: &mut impl Output) {
        let Some(leg) = self.leg_mut(side) else { return };
        leg.take_settings(settings);
        leg.peer = if side == CLIENT { Peer::Client } else { Peer::Server };
        self.unsaved |= !self.is_restoring;
        self.greet(out);
    }

    /// Lends the session to a call or, if it has that one already, changes what its Connect says.
    pub fn lend(&mut self, call: &mut Option<Box<SessionCall>>, now: Time) {
        match (&mut self.call, call) {
            (Some(present), Some(same)) if present.number == same.number => {
                std::mem::swap(&mut present.connect, &mut same.connect);
            }
            (present, call) => {
                std::mem::swap(present, call);
                present.iter_mut().for_each(|call| call.lent_at = now);
                Channel::ALL.into_iter().for_each(|channel| self.client.loosen_latch(channel, now));
                self.machine.leave();
                self.machine.reserve();
            }
        }
    }

    /// Both legs are ready, so the client is told of the call.
    pub fn connect(&mut self, now: Time, out: &mut impl Output) {
        // A repeated request must not bring back a call that has just ended here.
        if self.state() == State::InUse {
            let message = self.machine.connect(self.settings.timers, now);
            self.send(message, out);
        }
    }

    /// The call has ended above. Its leg's routes are the caller's to close.
    pub fn release(&mut self, cause: Option<ReasonCause>, now: Time, out: &mut impl Output) {
        let message = self.machine.release(cause, self.settings.timers, now);
        self.send(message, out);
    }

    /// Forgets the call without a word to anyone.
    pub fn free(&mut self) -> Option<Box<SessionCall>> {
        self.machine.leave();
        self.call.take()
    }

    /// When [`handle_timers`](Self::handle_timers) is next due. An idle session never is.
    #[inline]
    pub fn deadline(&self) -> Time {
        let Some(call) = &self.call else { return Time::NEVER };
        if self.news(call) == call.told {
            self.machine.deadline()
        } else {
            self.machine.deadline().min(call.may_tell_at)
        }
    }

    pub fn handle_timers(&mut self, now: Time, out: &mut impl Output) {
        let message = self.machine.handle_timers(self.settings.timers, now);
        self.send(message, out);
        let news = self.call.as_deref().map(|call| self.news(call));
        let Some((call, news)) = self.call.as_mut().zip(news).filter(|(call, news)| call.told != *news)
        else {
            return;
        };
        if !self.is_restoring && out.report_news(news) {
            call.told = news;
        } else {
            call.may_tell_at = now.plus_ms(News::RETRY_MS);
        }
    }

    fn news(&self, call: &SessionCall) -> News {
        News::Session {
            call: call.number,
            outcome: self.machine.outcome(),
            is_over: self.state() == State::NotInUse,
        }
    }

    pub(super) fn handle_acknowledge(&mut self, code: ReasonCode, now: Time, out: &mut impl Output) {
        let message = self.machine.handle_acknowledge(code, self.settings.timers, now);
        self.send(message, out);
        let Some((call, outcome)) = self.call.as_mut().zip(self.machine.outcome()) else { return };
        // A client that is not yet in the call drops floor messages.
        let is_accepted = outcome == Outcome::Answered(ReasonCode::ACCEPTED);
        if is_accepted && self.machine.state() == State::InUse && !call.kept.is_empty() {
            self.client.send_control(CLIENT, &call.kept, out);
        }
        call.kept.clear();
    }

    /// Repeats what awaits an Acknowledge, if the client's floor port is new and so cannot have had it.
    pub(super) fn greet(&mut self, out: &mut impl Output) {
        if std::mem::take(&mut self.client.owed_greeting) {
            self.send(self.machine.pending(), out);
        }
    }

    pub(super) fn send(&mut self, message: Option<Send>, out: &mut impl Output) {
        let Some((message, call)) = message.zip(self.call.as_mut()) else { return };
        call.has_sent |= self.client.path(Channel::Floor).way_out().is_some();
        let mut buffer = [0; MAX_DATAGRAM];
        let clear = match message {
            Send::Connect => copy_of(&call.connect, &mut buffer),
            Send::Disconnect(cause) => {
                let identity = Message::parse(&call.connect).ok().and_then(|connect| connect.identity);
                let disconnect =
                    Message { ack_required: true, identity, cause, ..Message::new(Kind::Disconnect) };
                disconnect.emit(&mut buffer).ok().and_then(|len| buffer.get_mut(..len))
            }
        };
        let Some(clear) = clear else { return out.count_drops(DropReason::Unsendable, 1) };
        set_ssrc(clear, self.client.floor_ssrc.unwrap_or(self.settings.ssrc.to_be_bytes()));
        self.client.send_control(CLIENT, clear, out);
    }
}

/// In the header of an RTCP packet.
pub(super) fn set_ssrc(packet: &mut [u8], ssrc: [u8; 4]) {
    packet.get_mut(4..8).into_iter().for_each(|field| field.copy_from_slice(&ssrc));
}
