//! Datagrams in: finding their leg, and keeping floor messages in step with voice.

use super::occupant::either;
use super::pending::{Held, Leg, MAX_HELD};
use super::{CallSlot, ITEMS_PER_TURN, Worker};
use crate::call::{Channel, DropReason, Source};
use crate::floor::{MemberId, Time};
use crate::net::{Arrival, Class, MAX_DATAGRAM};

/// The longest that a floor message or a timer waits for earlier voice to be read.
const MAX_HOLD_MS: u32 = 100;
/// Voice is shed once it is this stale, but only from a queue that has stood for `STANDING_MS`. So a
/// burst or a hiccup loses nothing, and a lasting overload does not become a lasting delay.
/// Shedding may empty the queue, so the overload counts as over only after as long without any.
const STALE_MS: u32 = 50;
const STANDING_MS: u32 = 1000;

impl Worker {
    pub(super) fn read_floor(&mut self, buffer: &mut [u8; MAX_DATAGRAM]) {
        for _ in 0..ITEMS_PER_TURN {
            let Some(arrival) = self.egress.network.recv(Class::Urgent, buffer) else { break };
            self.egress.traffic.count_received(Channel::Floor);
            self.receive_floor(arrival, &mut buffer[..arrival.len]);
        }
    }

    pub(super) fn read_voice(&mut self, buffer: &mut [u8; MAX_DATAGRAM]) {
        self.take_share(|worker| {
            let Some(arrival) = worker.egress.network.recv(Class::Bulk, buffer) else { return false };
            worker.receive_voice(arrival, &buffer[..arrival.len]);
            true
        });
    }

    #[inline]
    fn find_leg(&self, arrival: &Arrival) -> Option<(Leg, Source)> {
        let (flow, (call, member)) = self.egress.network.find_flow(arrival.socket, arrival.from)?;
        let leg = Leg { call: CallSlot(call), member: MemberId(member), flow };
        let arrived = self.egress.clock.time_of(arrival.received_unix_ns);
        Some((leg, Source { member: leg.member, port: arrival.from.port(), arrived }))
    }

    #[inline]
    fn receive_voice(&mut self, arrival: Arrival, datagram: &[u8]) {
        let port = self.ports.get(usize::from(arrival.socket.0));
        let channel = port.and_then(|port| port.channel).unwrap_or(Channel::Audio);
        self.egress.traffic.count_received(channel);
        let Some((leg, source)) = self.find_leg(&arrival) else {
            return self.drop_stray(&arrival, channel, datagram);
        };
        if channel == Channel::Audio && !self.held.is_empty() {
            self.release_held_before(leg, arrival.received_unix_ns);
        }
        let must_shed = self.must_shed(leg.call, source.arrived);
        self.with_occupant(leg.call, Some(arrival.received_unix_ns), |occupant, now, out| {
            out.observe(leg.peer(), channel, false, datagram);
            either!(occupant, it => match channel {
                _ if must_shed => it.shed(source, datagram, now, out),
                Channel::Audio => it.receive_audio(source, datagram, now, out),
                _ => it.receive_rtcp(source, datagram, now, out),
            })
        });
    }

    #[inline]
    fn must_shed(&mut self, call: CallSlot, arrived: Time) -> bool {
        let now = self.egress.clock.now;
        let is_overloaded = |(standing_since, oldest): (Time, Time)| {
            now > oldest.plus_ms(STALE_MS)
                && (now < self.overloaded_until || now > standing_since.plus_ms(STANDING_MS))
        };
        let must_shed = is_overloaded((self.caught_up_at, arrived))
            || self.egress.backlog.waiting_since(call).is_some_and(is_overloaded);
        if must_shed {
            self.overloaded_until = now.plus_ms(STANDING_MS);
        }
        must_shed
    }

    pub(super) fn receive_floor(&mut self, arrival: Arrival, datagram: &mut [u8]) {
        let Some((leg, source)) = self.find_leg(&arrival) else {
            return self.keep_if_early(arrival, datagram);
        };
        if self.held.len() == MAX_HELD {
            self.release_held_at(0);
        }
        // Once one of a call's datagrams is held, those after it must be too, or they would overtake it.
        let is_behind_others = self.slots.get(leg.call.index()).is_some_and(|slot| slot.held > 0);
        let to_hold = self.with_occupant(leg.call, Some(arrival.received_unix_ns), |occupant, now, out| {
            let clear = either!(occupant, it => it.admit_floor(source, datagram, now, out))?;
            out.observe(leg.peer(), Channel::Floor, false, clear);
            if is_behind_others || either!(occupant, it => it.follows_voice(leg.member, clear)) {
                return Some(clear);
            }
            either!(occupant, it => it.handle_floor(source, clear, now, out));
            None
        });
        if let Some(clear) = to_hold.flatten().and_then(|clear| clear.try_into().ok()) {
            let (turn, since) = (self.turn, self.egress.clock.now);
            self.held.push_back(Held {
                leg,
                source,
                received_unix_ns: arrival.received_unix_ns,
                turn,
                since,
                clear,
            });
            self.slots[leg.call.index()].held += 1;
        }
    }

    /// Whether voice is still unread, and what has waited for it `since` then can wait longer.
    pub(super) fn awaits_voice(&self, since: Time) -> bool {
        !self.egress.network.caught_up(Class::Bulk) && self.egress.clock.now < since.plus_ms(MAX_HOLD_MS)
    }

    /// Handles the held datagrams whose voice has been read. Only a poll after a datagram's own turn is
    /// sure to have seen all that came before it.
    pub(super) fn release_held(&mut self) {
        while let Some(held) = self.held.front()
            && held.turn < self.turn
            && (!self.awaits_voice(held.since) || self.is_shedding_unread_voice())
        {
            self.release_held_at(0);
        }
    }

    /// No burst is whole then, so waiting for its last word would only hold up the next talker.
    fn is_shedding_unread_voice(&self) -> bool {
        let now = self.egress.clock.now;
        now < self.overloaded_until && now > self.caught_up_at.plus_ms(STALE_MS)
    }

    /// Voice that a leg sent after its held datagram shows that all of the earlier voice has been read,
    /// and must itself come after that datagram.
    fn release_held_before(&mut self, leg: Leg, received_unix_ns: u64) {
        let is_earlier = |held: &Held| {
            (held.leg.call, held.leg.member) == (leg.call, leg.member)
                && held.received_unix_ns < received_unix_ns
        };
        while self.slots.get(leg.call.index()).is_some_and(|slot| slot.held > 0)
            && let Some(index) = self.held.iter().position(is_earlier)
        {
            self.release_held_at(index);
        }
    }

    fn release_held_at(&mut self, index: usize) {
        let Some(Held { leg, source, received_unix_ns, clear, .. }) = self.held.remove(index) else { return };
        self.slots[leg.call.index()].held -= 1;
        // The leg may have left meanwhile, and another taken its place.
        if self.egress.network.flow_addresses(leg.flow).is_none() {
            return self.egress.traffic.drops.add(DropReason::Released, 1);
        }
        self.with_occupant(
            leg.call,
            Some(received_unix_ns),
            |occupant, now, out| either!(occupant, it => it.handle_floor(source, &clear, now, out)),
        );
    }

    pub(super) fn drop_stray(&mut self, arrival: &Arrival, channel: Channel, datagram: &[u8]) {
        self.strays.note(arrival, channel, datagram, self.egress.clock.time_of(arrival.received_unix_ns));
        self.egress.traffic.drops.add(DropReason::UnknownSource, 1);
    }
}
