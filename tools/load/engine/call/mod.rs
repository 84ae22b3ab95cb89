//! One call: its members, their timers, and what they receive.

mod activity;
mod conversation;

use floorgate::floor::client::Time;
use floorgate::wire::floor::{Kind, messages};

use self::activity::{Activity, Stage};
use super::context::{Arrival, Context};
use super::delivery::{DeliveryCheck, Reception};
use super::impairment::{Impairment, Stream};
use super::phone::Phone;
use super::plan::PlacedCall;
use super::speech::Script;
use super::voice::Stamp;
use crate::clock::{NEVER, Nanos, SECOND, from_time, next_tick, to_time};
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
    /// The run is over: nothing new begins.
    ending: bool,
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
        self.phones.into_iter().for_each(|phone| phone.close(cx));
    }

    pub fn add_role(&mut self, script: Script, start: Nanos) {
        self.activities.push(Activity { script, stage: Stage::Pausing, wake_at: start });
    }

    pub fn next_due(&self) -> Nanos {
        let timers =
            self.timed.iter().map(|&who| next_tick(from_time(self.phones[who].client.next_timeout())));
        self.activities
            .iter()
            .map(|activity| activity.wake_at)
            .chain(timers)
            .fold(self.keep_alive.0, Nanos::min)
    }

    /// Does what is due.
    pub fn handle_due(&mut self, cx: &mut Context) {
        self.play_roles(cx);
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
        Some((clear?, Arrival { at, fate: self.phones[who].fate(Stream::FloorDown, at, cx) }))
    }

    pub fn handle_messages(&mut self, who: usize, datagram: &[u8], arrival: Arrival, cx: &mut Context) {
        for message in messages(datagram) {
            let Ok(message) = message else {
                cx.measurements.counts.malformed += 1;
                continue;
            };
            cx.measurements.counts.floor_discarded += u64::from(arrival.fate.dropped);
            let events = self.phones[who].handle_message(&message, arrival.fate.dropped, cx);
            if let Some(burst) = self.phones[who].burst
                && self.may_cut_short(who, message.kind, cx)
            {
                self.delivery.allow_cut(burst);
            }
            events.into_iter().for_each(|event| self.handle_event(who, event, arrival, cx));
        }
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

    pub fn handle_voice(&mut self, listener: usize, datagram: &mut [u8], at: Nanos, cx: &mut Context) {
        let clear = match &cx.voice_cipher {
            Some(cipher) => cipher.unprotect(datagram),
            None => Some(&*datagram),
        };
        let Some((stamp, ssrc)) = clear.and_then(|clear| Stamp::parse(clear, cx.run_id)) else {
            return cx.measurements.counts.corrupted += 1;
        };
        let phone = &mut self.phones[listener];
        // Nothing waits for a listener's voice, so its jitter is added to the time and holds nothing up.
        let fate = phone.fate(Stream::VoiceDown, at, cx);
        if !fate.dropped {
            phone.client.handle_rtp(ssrc, to_time(cx.now));
            if let Some(since) = phone.joining_since.take() {
                cx.measurements.late_entry.saturating_record((at + fate.delay).saturating_sub(since));
            }
        }
        let talker = self.phones.get(usize::from(stamp.talker));
        let asked_since = talker.is_some_and(|talker| talker.requests() != stamp.requests);
        self.delivery.note_heard(&Reception { stamp, listener, at, fate, asked_since }, &mut cx.measurements);
    }

    /// Every exchange has ended, and every listener has the last of its voice.
    pub fn is_quiet(&self, now: Nanos) -> bool {
        self.activities.is_empty()
            || self.phones.iter().all(|phone| phone.is_idle(now)) && self.delivery.is_complete()
    }
}
