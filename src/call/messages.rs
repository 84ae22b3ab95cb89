//! Floor messages on their way from a leg to the floor machines: protection, latching and rate limits.

use super::latch::Evidence;
use super::limit::Rate;
use super::{Call, Channel, DropReason, Output, Source, Trigger};
use crate::floor::{MemberId, Role, Time};
use crate::wire::floor::{Kind, Message, messages};
use crate::wire::keep_alive;

impl Call {
    /// The first half of receiving on a leg's floor port: checks that the datagram is the leg's own, and
    /// decrypts it in place. What comes back is for [`Call::handle_floor`].
    pub fn admit_floor<'a>(
        &mut self,
        from: Source,
        datagram: &'a mut [u8],
        now: Time,
        out: &mut impl Output,
    ) -> Option<&'a [u8]> {
        self.try_admit_floor(from, datagram, now, out)
            .map_err(|reason| self.count_drop(from.member, reason, out))
            .ok()
    }

    fn try_admit_floor<'a>(
        &mut self,
        from: Source,
        datagram: &'a mut [u8],
        now: Time,
        out: &mut impl Output,
    ) -> Result<&'a [u8], DropReason> {
        let leg = self.legs.get_mut(from.member).ok_or(DropReason::UnknownSource)?;
        if keep_alive::is_bare(datagram) {
            // Anyone can send one, so it teaches a protected leg nothing.
            if leg.protection.is_none() {
                self.hear(from, Channel::Floor, Evidence::default(), now, out)?;
                self.greet(from, now, out);
            }
            return Err(DropReason::KeepAlive);
        }
        let is_authenticated = leg.protection.is_some();
        let (clear, sequence) = leg.unprotect(from.port, datagram)?;
        if is_authenticated {
            self.legs.mark_unsaved(from.member);
        }
        let first = messages(clear).find_map(Result::ok).ok_or(DropReason::Malformed)?;
        self.hear(
            from,
            Channel::Floor,
            Evidence { ssrc: Some(first.ssrc), sequence, is_authenticated },
            now,
            out,
        )?;
        Ok(clear)
    }

    /// Whether this datagram may end a burst whose last voice is still waiting on another socket.
    pub fn follows_voice(&self, from: MemberId, clear: &[u8]) -> bool {
        let Some(member) = self.floor.members().get(from.index()) else { return false };
        let mut kinds = messages(clear).flatten().map(|message| message.kind);
        if member.settings.role == Role::Upstream {
            // While a talker is unconfirmed nothing from above is heard, and its own voice must not
            // overtake the Floor Granted that lets it go up.
            !self.floor.has_unconfirmed_talker()
                && kinds.any(|kind| {
                    matches!(kind, Kind::Idle | Kind::Taken | Kind::Granted | Kind::ReleaseMultiTalker)
                })
        } else {
            member.state.may_send() && kinds.any(|kind| kind == Kind::Release)
        }
    }

    /// The second half: runs the floor machines on each message of an admitted datagram.
    pub fn handle_floor(&mut self, from: Source, clear: &[u8], now: Time, out: &mut impl Output) {
        let Some(sent_before) = self.legs.get(from.member).map(|leg| leg.counters.floor_sent) else { return };
        self.legs.now = now;
        for message in messages(clear) {
            let outcome = message.map_err(|_| DropReason::Malformed);
            if let Err(reason) = outcome.and_then(|message| self.handle_message(from, &message, now, out)) {
                self.count_drop(from.member, reason, out);
            }
        }
        if let Some(leg) = self.legs.get_mut(from.member) {
            // An answer tells it as much.
            leg.owed_greeting &= leg.counters.floor_sent == sent_before;
        }
        self.greet(from, now, out);
    }

    /// Tells a leg the state of the floor, if its port has only just been learned.
    fn greet(&mut self, from: Source, now: Time, out: &mut impl Output) {
        if let Some(leg) = self.legs.get_mut(from.member)
            && std::mem::take(&mut leg.owed_greeting)
            && leg.floor_bucket.admits(Rate::floor(leg.is_server()), from.arrived)
        {
            self.floor.resend_state(from.member, now, &mut self.legs.sink(out));
        }
    }

    pub(super) fn handle_message(
        &mut self,
        from: Source,
        message: &Message,
        now: Time,
        out: &mut impl Output,
    ) -> Result<(), DropReason> {
        let leg = self.legs.get_mut(from.member).ok_or(DropReason::UnknownSource)?;
        leg.counters.floor_received = leg.counters.floor_received.wrapping_add(1);
        // A client owes us its Acks, and a talker can always stop. Neither can be repeated to any effect.
        let is_due = match message.kind {
            Kind::Ack => true,
            Kind::Release => self
                .floor
                .talkers()
                .iter()
                .any(|talker| talker.claim.party.member == from.member && !talker.released),
            _ => false,
        };
        let is_admitted =
            is_due && !leg.is_server() || leg.floor_bucket.admits(Rate::floor(leg.is_server()), from.arrived);
        if !is_admitted {
            return Err(DropReason::RateLimited);
        }
        if message.kind == Kind::Release {
            self.excuse_voice(from);
        }
        let mut sink = self.legs.sink(out);
        sink.requester = (message.kind == Kind::Request).then_some(from.member);
        let is_handled = self.floor.handle_message(from.member, message, now, &mut sink);
        self.follow_bursts(Trigger::MessageFrom(from.member), now, out);
        if !is_handled {
            return Err(if self.floor.has_ended() { DropReason::Released } else { DropReason::NoProcedure });
        }
        if message.kind == Kind::MediaFlowControl {
            self.relist(from.member);
        }
        if message.kind != Kind::Ack {
            self.legs.mark_unsaved(from.member);
        }
        Ok(())
    }
}
