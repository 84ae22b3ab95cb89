//! One call: its members, their timers, and what they receive.

mod activity;
mod conversation;
mod hearing;
mod signalling;

use floorgate::floor::client::{Path, Time};
use floorgate::wire::app::{Name, packets};
use floorgate::wire::floor::{Kind, Message};

use self::activity::{Activity, Stage};
use super::context::{Arrival, Context};
use super::delivery::DeliveryCheck;
use super::impairment::{Impairment, Stream};
use super::orders::Task;
use super::phone::Phone;
use super::plan::PlacedCall;
use super::speech::Script;
use crate::clock::{NEVER, Nanos, SECOND, from_time, next_tick};
use crate::scenario::Scenario;

/// How long a dropped message may leave a client and the gateway at odds: T1 and T3, with time to spare.
const AT_ODDS: Nanos = 10 * SECOND;
/// RFC 6263 7.
const KEEP_ALIVE_EVERY: Nanos = 15 * SECOND;

pub struct Call {
    pub index: u32,
    scenario: Scenario,
    /// The member who is in an emergency, and plays no other role.
    emergency: Option<usize>,
    /// A request may rightly find the floor taken. If not, one that is queued waits only for the gateway.
    has_contention: bool,
    /// When the next keep-alives are due, and whose they are.
    keep_alive: (Nanos, usize),
    phones: Vec<Phone>,
    /// The phones whose client has a timer running.
    timed: Vec<usize>,
    activities: Vec<Activity>,
    pub delivery: DeliveryCheck,
    /// Whether its members have been sent Connect, where they need one.
    start: Start,
    /// Its orders that have had no reply.
    awaited: usize,
    /// The run is over: nothing new begins.
    ending: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Start {
    ConnectAt(Nanos),
    Ordered,
    /// People may talk.
    Done,
}

impl Call {
    pub fn new(placed: &PlacedCall, delivery: DeliveryCheck, impairment: Impairment) -> Self {
        Self {
            index: placed.index,
            scenario: placed.scenario,
            emergency: placed.emergency.then(|| placed.legs.len() - 1),
            // A Release that is dropped or held leaves the floor taken.
            has_contention: placed.scenario.has_contention() || placed.emergency || impairment.is_some(),
            keep_alive: (NEVER, 0),
            phones: Vec::with_capacity(placed.legs.len()),
            timed: Vec::new(),
            activities: Vec::new(),
            delivery,
            start: Start::Done,
            awaited: 0,
            ending: false,
        }
    }

    pub fn members(&self) -> usize {
        self.phones.len()
    }

    pub fn add_member(&mut self, phone: Phone) {
        self.phones.push(phone);
        self.delivery.add_member();
    }

    /// For a member who comes in during the run.
    pub fn enter(&mut self, who: usize, owed_from: Nanos, is_behind_nat: bool, cx: &mut Context) {
        self.delivery.owe_from(who, owed_from);
        if is_behind_nat {
            self.send_keep_alives(who, cx);
        }
    }

    pub fn time_late_entry(&mut self, who: usize, since: Nanos) {
        self.phones[who].joining_since = Some(since);
    }

    pub fn send_keep_alives(&mut self, who: usize, cx: &mut Context) {
        self.phones[who].send_keep_alives(cx);
    }

    pub fn has_heard(&self, who: usize) -> bool {
        self.phones[who].has_heard()
    }

    /// From now on its members take turns to send keep-alives.
    pub fn keep_nat_open(&mut self, seed: u64) {
        let mut rng = fastrand::Rng::with_seed(seed ^ u64::from(self.index));
        self.keep_alive = (next_tick(rng.u64(..self.keep_alive_spacing())), 0);
    }

    fn keep_alive_spacing(&self) -> Nanos {
        next_tick(KEEP_ALIVE_EVERY / self.phones.len() as u64)
    }

    /// Counts its losses, and closes its flows.
    pub fn close(mut self, cx: &mut Context) {
        self.delivery.count_losses(NEVER, &mut cx.measurements);
        for _ in 0..self.awaited {
            cx.measurements.record_refusal("the gateway had not answered by the end of the call".into());
        }
        let unconnected =
            self.phones.iter().filter(|phone| self.start == Start::Done && phone.lacks_connect());
        cx.measurements.counts.unconnected += unconnected.count() as u64;
        self.phones.into_iter().for_each(|phone| phone.close(cx));
    }

    pub fn add_role(&mut self, script: Script, start: Nanos) {
        self.activities.push(Activity { script, stage: Stage::Pausing, wake_at: start });
    }

    pub fn next_due(&self) -> Nanos {
        let timers =
            self.timed.iter().map(|&who| next_tick(from_time(self.phones[who].client.next_timeout())));
        let next_act = match self.start {
            Start::ConnectAt(at) if !self.ending => at,
            Start::Done => self.next_role_due(),
            _ => NEVER,
        };
        timers.fold(self.keep_alive.0.min(next_act), Nanos::min)
    }

    fn next_role_due(&self) -> Nanos {
        self.activities.iter().map(|activity| activity.wake_at).fold(NEVER, Nanos::min)
    }

    /// Does what is due.
    pub fn handle_due(&mut self, cx: &mut Context) {
        match self.start {
            Start::ConnectAt(at) if at <= cx.now && !self.ending => {
                self.start = Start::Ordered;
                // Nothing has confirmed that those before the run arrived.
                if self.keep_alive.0 != NEVER {
                    (0..self.phones.len()).for_each(|who| self.send_keep_alives(who, cx));
                }
                self.order(Task::Connect, cx);
            }
            Start::Done => self.play_roles(cx),
            _ => {}
        }
        for index in 0..self.timed.len() {
            let who = self.timed[index];
            for event in self.phones[who].handle_timeout(cx) {
                self.handle_event(who, event, Arrival { at: cx.now, fate: Default::default() }, cx);
            }
        }
        self.timed.retain(|&who| self.phones[who].client.next_timeout() != Time::NEVER);
        if let (due, who) = self.keep_alive
            && due <= cx.now
        {
            self.keep_alive = (due + self.keep_alive_spacing(), (who + 1) % self.phones.len());
            self.send_keep_alives(who, cx);
        }
        self.delivery.count_losses(cx.now, &mut cx.measurements);
    }

    /// Decrypts a floor datagram, and draws its fate. [`Call::handle_messages`] takes it when it is due.
    pub fn admit_floor<'a>(
        &mut self,
        who: usize,
        datagram: &'a mut [u8],
        at: Nanos,
        cx: &mut Context,
    ) -> Option<(&'a [u8], Arrival)> {
        let clear = self.phones[who].unprotect(datagram);
        cx.measurements.counts.malformed += u64::from(clear.is_none());
        Some((clear?, self.draw_arrival(who, at, cx)))
    }

    pub fn draw_arrival(&mut self, who: usize, at: Nanos, cx: &Context) -> Arrival {
        Arrival { at, fate: self.phones[who].fate(Stream::FloorDown, at, cx) }
    }

    pub fn handle_messages(
        &mut self,
        who: usize,
        path: Path,
        datagram: &[u8],
        arrival: Arrival,
        cx: &mut Context,
    ) {
        for packet in packets(datagram) {
            let is_read = packet.ok().and_then(|packet| match (packet.name, path) {
                (Name::Session, Path::Unicast) => {
                    self.phones[who].handle_session_message(packet.octets, arrival, cx)
                }
                (Name::Bearer, Path::Bearer) => self.handle_bearer_message(who, packet.octets, arrival, cx),
                _ => self.handle_floor_message(who, path, packet.octets, arrival, cx),
            });
            cx.measurements.counts.malformed += u64::from(is_read.is_none());
        }
    }

    /// `None` if it cannot be read.
    fn handle_floor_message(
        &mut self,
        who: usize,
        path: Path,
        packet: &[u8],
        arrival: Arrival,
        cx: &mut Context,
    ) -> Option<()> {
        let (message, phone) = (Message::parse(packet).ok()?, &mut self.phones[who]);
        cx.measurements.counts.floor_discarded += u64::from(arrival.fate.dropped);
        let dropped = arrival.fate.dropped || !phone.is_in_call();
        let events = match path {
            Path::Unicast => phone.handle_message(&message, dropped, cx),
            _ => phone.handle_broadcast(packet, dropped, cx),
        };
        if let Some(burst) = phone.burst
            && self.may_cut_short(who, message.kind, cx)
        {
            self.delivery.allow_cut(burst);
        }
        events.into_iter().for_each(|event| self.handle_event(who, event, arrival, cx));
        Some(())
    }

    /// Whether this message to a talker shows that the gateway has ended its burst, with a right to.
    fn may_cut_short(&self, who: usize, kind: Kind, cx: &Context) -> bool {
        let (phone, lately) = (&self.phones[who], cx.now.saturating_sub(AT_ODDS));
        // A timer of the gateway's may have run while the client knew nothing of it.
        let is_at_odds =
            || (phone.was_struck_since(lately) || cx.stalled_at >= Some(lately)) && phone.may_have_floor();
        match kind {
            Kind::Revoke => self.scenario.revokes_without_grace() || is_at_odds(),
            Kind::Idle | Kind::Taken | Kind::ReleaseMultiTalker => is_at_odds(),
            _ => false,
        }
    }

    /// Every exchange has ended, and every listener has the last of its voice.
    pub fn is_quiet(&self, now: Nanos) -> bool {
        let has_talked_out =
            || self.phones.iter().all(|phone| phone.is_idle(now)) && self.delivery.is_complete();
        self.awaited == 0 && (self.activities.is_empty() || has_talked_out())
    }
}
