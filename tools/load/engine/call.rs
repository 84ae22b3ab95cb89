//! One call's conversation. Each role in it goes round: pause, ask for the floor, talk.

use floorgate::floor::client::{Request, State, Time};
use floorgate::net::Network;
use floorgate::wire::floor::{Kind, messages};

use super::delivery::{DeliveryCheck, Reception};
use super::measurements::Measurements;
use super::phone::{Phone, PhoneEvent};
use super::speech::Script;
use super::voice::{FRAME, OUT_OF_TURN, Stamp};
use crate::clock::{Clock, MS, NEVER, Nanos, from_time, next_tick, to_time};
use crate::scenario::{PRE_EMPTIVE_PRIORITY, Role, Scenario, side_of};

/// A late talker sends this many frames at once and the rest this far apart, which is within the
/// gateway's rate limit.
const CATCH_UP_FRAMES: u64 = 10;
const CATCH_UP_SPACING: Nanos = 8 * MS;
/// After a stall this long in the generator, a timer of the gateway's may have ended the burst.
const STALL: Nanos = 500 * MS;
const REVOKE_WAIT: Nanos = 300 * MS;
const RETRY: Nanos = 50 * MS;

/// What a call needs to act.
pub struct Context {
    pub net: Network,
    pub measurements: Measurements,
    pub clock: Clock,
    pub now: Nanos,
    pub run_id: u32,
}

pub struct Call {
    index: u32,
    scenario: Scenario,
    phones: Vec<Phone>,
    /// The phones whose client has a timer running.
    timed: Vec<usize>,
    activities: Vec<Activity>,
    pub delivery: DeliveryCheck,
    /// The run is over: nothing new begins.
    ending: bool,
}

/// One role, and how far its present user has got.
struct Activity {
    script: Script,
    stage: Stage,
    /// When the stage next acts.
    wake_at: Nanos,
}

#[derive(Clone, Copy)]
enum Stage {
    Pausing,
    Asking(Asking),
    Talking(Talking),
}

#[derive(Clone, Copy)]
struct Asking {
    who: usize,
    /// When the button was due to be pressed, however often it has been since.
    due: Nanos,
    queued: bool,
}

#[derive(Clone, Copy)]
struct Talking {
    who: usize,
    /// Its id in the delivery check, or [`OUT_OF_TURN`].
    burst: u32,
    frame: u32,
    frames: u32,
    due: Nanos,
    /// When the frames so far would have left, had they kept [`CATCH_UP_SPACING`].
    paced_until: Nanos,
}

impl Talking {
    fn new(who: usize, burst: u32, frames: u32, due: Nanos) -> Self {
        Self { who, burst, frame: 0, frames, due, paced_until: 0 }
    }
}

impl Call {
    pub fn new(index: u32, scenario: Scenario, phones: Vec<Phone>, delivery: DeliveryCheck) -> Self {
        Self { index, scenario, phones, timed: Vec::new(), activities: Vec::new(), delivery, ending: false }
    }

    pub fn add_role(&mut self, script: Script, start: Nanos) {
        self.activities.push(Activity { script, stage: Stage::Pausing, wake_at: start });
    }

    pub fn next_due(&self) -> Nanos {
        let timers =
            self.timed.iter().map(|&who| next_tick(from_time(self.phones[who].client.next_timeout())));
        self.activities.iter().map(|activity| activity.wake_at).chain(timers).min().unwrap_or(NEVER)
    }

    /// Does what is due.
    pub fn handle_due(&mut self, cx: &mut Context) {
        for index in 0..self.activities.len() {
            match self.activities[index].stage {
                _ if self.activities[index].wake_at > cx.now => {}
                Stage::Pausing => self.begin(index, cx),
                Stage::Talking(talking) => self.talk(index, talking, cx),
                Stage::Asking(_) => {}
            }
        }
        for index in 0..self.timed.len() {
            let who = self.timed[index];
            for event in self.phones[who].handle_timeout(cx.now, &mut cx.net) {
                self.handle_event(who, event, cx.now, cx);
            }
        }
        self.timed.retain(|&who| self.phones[who].client.next_timeout() != Time::NEVER);
        self.delivery.count_losses(cx.now, &mut cx.measurements);
    }

    pub fn handle_floor(&mut self, who: usize, datagram: &[u8], at: Nanos, cx: &mut Context) {
        for message in messages(datagram) {
            let Ok(message) = message else {
                cx.measurements.counts.malformed += 1;
                continue;
            };
            if let Some(burst) = self.phones[who].burst
                && message.kind == Kind::Revoke
                && self.scenario.revokes_without_grace()
            {
                self.delivery.allow_cut(burst);
            }
            for event in self.phones[who].handle_message(&message, cx.now, &mut cx.net) {
                self.handle_event(who, event, at, cx);
            }
        }
    }

    pub fn handle_voice(&mut self, listener: usize, datagram: &[u8], at: Nanos, cx: &mut Context) {
        let Some((stamp, ssrc)) = Stamp::parse(datagram, cx.run_id) else {
            return cx.measurements.counts.corrupted += 1;
        };
        self.phones[listener].client.handle_rtp(ssrc, to_time(cx.now));
        let talker = self.phones.get(usize::from(stamp.talker));
        let asked_since = talker.is_some_and(|talker| talker.requests() != stamp.requests);
        self.delivery.note_heard(&Reception { stamp, listener, at, asked_since }, &mut cx.measurements);
    }

    /// Talkers and those in the queue let go. A pending request goes on to its answer, so that it counts.
    pub fn end(&mut self, cx: &mut Context) {
        self.ending = true;
        for index in 0..self.activities.len() {
            match self.activities[index].stage {
                Stage::Pausing => self.activities[index].wake_at = NEVER,
                Stage::Talking(talking) => self.stop_talking(index, talking, cx),
                Stage::Asking(asking) if asking.queued => self.give_up(index, asking.who, cx),
                Stage::Asking(_) => {}
            }
        }
    }

    /// Every exchange has ended, and every listener has the last of its voice.
    pub fn is_quiet(&self, now: Nanos) -> bool {
        self.activities.is_empty()
            || self.phones.iter().all(|phone| phone.is_idle(now)) && self.delivery.is_complete()
    }

    fn begin(&mut self, index: usize, cx: &mut Context) {
        let Some(who) = self.choose_member(index, cx.now) else {
            return self.activities[index].wake_at = next_tick(cx.now + RETRY);
        };
        (self.phones[who].busy, self.phones[who].burst) = (true, None);
        let activity = &mut self.activities[index];
        let due = activity.wake_at;
        if activity.script.role == Role::OutOfTurn {
            let frames = activity.script.frames();
            activity.stage = Stage::Talking(Talking::new(who, OUT_OF_TURN, frames, due));
        } else {
            (activity.stage, activity.wake_at) = (Stage::Asking(Asking { who, due, queued: false }), NEVER);
            cx.measurements.counts.requests += 1;
            cx.measurements.lag.saturating_record(cx.now - due);
            self.press(index, who, cx);
        }
    }

    fn choose_member(&mut self, index: usize, now: Nanos) -> Option<usize> {
        let (script, members) = (&mut self.activities[index].script, self.phones.len());
        let first = script.member(members);
        (first..members).chain(0..first).find(|&who| {
            let suits = match script.role {
                Role::OutOfTurn => self.phones[who].is_surely_gated(now),
                _ => self.scenario != Scenario::Regroup || side_of(who) == index,
            };
            suits && self.phones[who].is_idle(now)
        })
    }

    fn press(&mut self, index: usize, who: usize, cx: &mut Context) {
        let request = match self.activities[index].script.role {
            Role::PreEmptive => Request::pre_empting(PRE_EMPTIVE_PRIORITY),
            _ => Request::default(),
        };
        self.phones[who].press(request, cx.now, &mut cx.net);
        self.watch_timers(who);
    }

    /// `at` is when the event reached the phone.
    fn handle_event(&mut self, who: usize, event: PhoneEvent, at: Nanos, cx: &mut Context) {
        let is_its = |activity: &Activity| match activity.stage {
            Stage::Asking(Asking { who: member, .. }) | Stage::Talking(Talking { who: member, .. }) => {
                member == who
            }
            Stage::Pausing => false,
        };
        let Some(index) = self.activities.iter().position(is_its) else { return };
        let counts = &mut cx.measurements.counts;
        match (self.activities[index].stage, event) {
            (Stage::Asking(asking), PhoneEvent::Granted) => self.start_talking(index, asking, at, cx),
            (Stage::Asking(asking), PhoneEvent::Queued) => {
                counts.queued += u64::from(!asking.queued);
                self.activities[index].stage = Stage::Asking(Asking { queued: true, ..asking });
                if self.ending {
                    self.give_up(index, who, cx);
                }
            }
            (Stage::Asking(_), PhoneEvent::Denied) => {
                counts.denied += 1;
                self.pause(index, who, cx.now);
            }
            (Stage::Asking(_), PhoneEvent::Withdrawn) => {
                self.watch_timers(who);
                self.pause(index, who, cx.now);
            }
            // The user presses again. A request that the gateway still has queued keeps its place.
            (Stage::Asking(_), PhoneEvent::RequestEnded | PhoneEvent::Unanswered) => {
                counts.unanswered += u64::from(event == PhoneEvent::Unanswered);
                if self.ending { self.give_up(index, who, cx) } else { self.press(index, who, cx) }
            }
            (Stage::Talking(talking), PhoneEvent::Revoked) => {
                counts.revoked += 1;
                self.stop_talking(index, Talking { due: cx.now, ..talking }, cx);
            }
            _ => {}
        }
    }

    fn start_talking(&mut self, index: usize, asking: Asking, granted_at: Nanos, cx: &mut Context) {
        let Asking { who, due: asked_at, queued } = asking;
        let phone = &mut self.phones[who];
        let waited_for_another = phone.client.accept().is_ok() || queued;
        let measurements = &mut cx.measurements;
        let times = if waited_for_another && self.scenario.has_contention() {
            &mut measurements.queue_wait
        } else {
            &mut measurements.access
        };
        times.saturating_record(granted_at.saturating_sub(asked_at));
        measurements.counts.granted += 1;
        if self.ending {
            return self.give_up(index, who, cx);
        }
        let due = next_tick(cx.clock.now());
        let burst = self.delivery.begin_burst(who, asked_at, due);
        if due > granted_at + STALL {
            self.delivery.allow_cut(burst);
        }
        phone.burst = Some(burst);
        let activity = &mut self.activities[index];
        let frames = activity.script.frames();
        (activity.stage, activity.wake_at) = (Stage::Talking(Talking::new(who, burst, frames, due)), due);
    }

    fn talk(&mut self, index: usize, talking: Talking, cx: &mut Context) {
        let Talking { who, burst, frame, frames, due, paced_until } = talking;
        let phone = &mut self.phones[who];
        let (talker, requests) = (who as u16, phone.requests());
        let stamp = Stamp { call: self.index, talker, requests, burst, frame, sent_at: cx.now };
        phone.speak(stamp, due, cx.run_id, &mut cx.net);
        if burst == OUT_OF_TURN {
            cx.measurements.counts.sent_out_of_turn += 1;
        } else {
            self.delivery.note_sent(burst);
            cx.measurements.counts.sent += 1;
            cx.measurements.counts.sent_together += u64::from(self.talkers() > 1);
            cx.measurements.lag.saturating_record(cx.now - due);
            if cx.now > due + STALL {
                self.delivery.allow_cut(burst);
            }
        }
        let paced_until = paced_until.max(cx.now) + CATCH_UP_SPACING;
        let next = Talking { frame: frame + 1, due: due + FRAME, paced_until, ..talking };
        if next.frame == frames {
            // The Release follows the last word at once, as a test that it is not clipped.
            return self.stop_talking(index, next, cx);
        }
        let activity = &mut self.activities[index];
        activity.stage = Stage::Talking(next);
        activity.wake_at =
            next.due.max(next_tick(paced_until.saturating_sub(CATCH_UP_FRAMES * CATCH_UP_SPACING)));
    }

    fn talkers(&self) -> usize {
        let has_floor =
            |stage| matches!(stage, Stage::Talking(Talking { burst, .. }) if burst != OUT_OF_TURN);
        self.activities.iter().filter(|activity| has_floor(activity.stage)).count()
    }

    fn stop_talking(&mut self, index: usize, Talking { who, burst, due, .. }: Talking, cx: &mut Context) {
        if burst == OUT_OF_TURN {
            self.phones[who].idle_from = cx.now + REVOKE_WAIT;
            return self.pause(index, who, due);
        }
        self.delivery.end_burst(burst, cx.now);
        self.phones[who].let_go(cx.now, &mut cx.net);
        self.watch_timers(who);
        self.pause(index, who, due.max(next_tick(cx.now)));
    }

    fn give_up(&mut self, index: usize, who: usize, cx: &mut Context) {
        let phone = &mut self.phones[who];
        match phone.client.state() {
            State::HasNoPermission => phone.force_release(cx.now, &mut cx.net),
            _ => phone.let_go(cx.now, &mut cx.net),
        }
        self.watch_timers(who);
        self.pause(index, who, cx.now);
    }

    fn pause(&mut self, index: usize, who: usize, from: Nanos) {
        self.phones[who].busy = false;
        let activity = &mut self.activities[index];
        activity.stage = Stage::Pausing;
        activity.wake_at = if self.ending { NEVER } else { next_tick(from) + activity.script.pause() };
    }

    fn watch_timers(&mut self, who: usize) {
        if !self.timed.contains(&who) {
            self.timed.push(who);
        }
    }
}
