//! Relaying floor messages (TS 24.380 6.4.2). They pass as octets, so unknown fields and subtypes do too.

use arrayvec::ArrayVec;

use super::control::set_ssrc;
use super::state::{CLIENT, Session, other};
use crate::call::latch::Evidence;
use crate::call::limit::Rate;
use crate::call::{Channel, DropReason, MAX_DATAGRAM, Output, Source};
use crate::floor::pre_established::Send;
use crate::floor::{MemberId, Time};
use crate::wire::app::{Name, Packet, packets};
use crate::wire::floor::Kind;
use crate::wire::{keep_alive, session};

impl Session {
    /// The first half of receiving on a floor port, as in [`Call::admit_floor`](crate::call::Call::admit_floor).
    pub fn admit_floor<'a>(
        &mut self,
        from: Source,
        datagram: &'a mut [u8],
        _: Time,
        out: &mut impl Output,
    ) -> Option<&'a [u8]> {
        self.try_admit_floor(from, datagram, out)
            .map_err(|reason| self.count_drop(from.member, reason, out))
            .ok()
    }

    fn try_admit_floor<'a>(
        &mut self,
        from: Source,
        datagram: &'a mut [u8],
        out: &mut impl Output,
    ) -> Result<&'a [u8], DropReason> {
        let leg = self.leg_mut(from.member).ok_or(DropReason::UnknownSource)?;
        let is_authenticated = leg.protection.is_some();
        if keep_alive::is_bare(datagram) {
            // Anyone can send one, so it teaches a protected leg nothing.
            let reason = if is_authenticated {
                DropReason::KeepAlive
            } else {
                self.hear_bare(from, Channel::Floor, datagram, out)
            };
            self.greet(out);
            return Err(reason);
        }
        let (clear, sequence) = leg.unprotect(from.port, datagram)?;
        self.unsaved |= is_authenticated;
        let first =
            packets(clear).flatten().find(|packet| matches!(packet.name, Name::Floor | Name::Session));
        let (ssrc, _) = first.and_then(|packet| packet.contents().ok()).ok_or(DropReason::Malformed)?;
        self.hear(from, Channel::Floor, Evidence { ssrc: Some(ssrc), sequence, is_authenticated }, out)?;
        Ok(clear)
    }

    /// Whether this datagram may end a burst whose last voice is still waiting on another socket.
    pub fn follows_voice(&self, from: MemberId, clear: &[u8]) -> bool {
        packets(clear).flatten().filter_map(floor_kind).any(|kind| match kind {
            Kind::Release => from == CLIENT,
            Kind::Idle | Kind::Taken | Kind::Granted | Kind::ReleaseMultiTalker => from != CLIENT,
            _ => false,
        })
    }

    /// The second half: takes an Acknowledge, and passes floor messages on in one datagram.
    pub fn handle_floor(&mut self, from: Source, clear: &[u8], now: Time, out: &mut impl Output) {
        let Some(leg) = self.leg_mut(from.member) else { return };
        leg.counters.floor_received = leg.counters.floor_received.wrapping_add(1);
        // The controlling function has the tighter limit, since it knows which messages are due.
        if !leg.floor_bucket.admits(Rate::voice(leg.is_server()), from.arrived) {
            return self.count_drop(from.member, DropReason::RateLimited, out);
        }
        let mut relayed = ArrayVec::<u8, MAX_DATAGRAM>::new();
        for packet in packets(clear) {
            let outcome = match packet {
                Ok(packet) if packet.name == Name::Floor => self.relay(from.member, packet, &mut relayed),
                Ok(packet) if packet.name == Name::Session && from.member == CLIENT => {
                    self.take(packet, now, out)
                }
                Ok(packet) if packet.name != Name::Other => Err(DropReason::NoProcedure),
                _ => Err(DropReason::Malformed),
            };
            outcome.unwrap_or_else(|reason| self.count_drop(from.member, reason, out));
        }
        self.greet(out);
        if let Some(to) = self.leg_mut(other(from.member)).filter(|_| !relayed.is_empty()) {
            to.send_control(other(from.member), &relayed, out);
        }
    }

    fn take(&mut self, packet: Packet, now: Time, out: &mut impl Output) -> Result<(), DropReason> {
        let message = session::Message::parse(packet.octets).map_err(|_| DropReason::Malformed)?;
        // One that comes before anything could be sent is a keep-alive.
        let is_due = self.machine.pending().is_some() && self.call.as_ref().is_some_and(|call| call.has_sent);
        let code = message.reason.filter(|_| is_due).ok_or(DropReason::NoProcedure)?;
        self.client.owed_greeting = false;
        self.handle_acknowledge(code, now, out);
        Ok(())
    }

    /// Appends a floor message as the other leg is to get it.
    fn relay(
        &mut self,
        from: MemberId,
        packet: Packet,
        relayed: &mut ArrayVec<u8, MAX_DATAGRAM>,
    ) -> Result<(), DropReason> {
        let awaits_acceptance = self.machine.pending() == Some(Send::Connect);
        let (_, to) = self.legs_from(from).ok_or(DropReason::NoProcedure)?;
        let is_open = to.path(Channel::Floor).route().is_some();
        let start = relayed.len();
        is_open.then_some(()).ok_or(DropReason::NoProcedure)?;
        relayed.try_extend_from_slice(packet.octets).map_err(|_| DropReason::Unsendable)?;
        let copy = relayed.get_mut(start..).unwrap_or_default();
        to.floor_ssrc.into_iter().for_each(|ssrc| set_ssrc(copy, ssrc));

        let Some(call) = self.call.as_mut().filter(|_| awaits_acceptance) else { return Ok(()) };
        match floor_kind(packet) {
            Some(Kind::Idle | Kind::Taken | Kind::Granted) if from != CLIENT => {
                call.kept = ArrayVec::try_from(&*copy).unwrap_or_default();
            }
            Some(Kind::ReleaseMultiTalker) if from != CLIENT && !call.kept.is_empty() => {
                call.kept.try_extend_from_slice(copy).unwrap_or_else(|_| call.kept.clear());
            }
            // A client that asks for the floor or gives it up is in the call. Anything else may be a keep-alive.
            Some(Kind::Request | Kind::Release) if from == CLIENT => call.kept.clear(),
            Some(Kind::Revoke) if from != CLIENT => call.kept.clear(),
            _ => {}
        }
        Ok(())
    }
}

fn floor_kind(packet: Packet) -> Option<Kind> {
    Kind::from_subtype(packet.subtype() & !crate::wire::app::ACK_BIT).filter(|_| packet.name == Name::Floor)
}
