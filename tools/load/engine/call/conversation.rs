//! A call's conversation. Each role in it goes round: pause, ask for the floor, talk.

use floorgate::floor::client::{Request, State};
use floorgate::wire::floor::Indicator;

use super::Call;
use super::activity::{Activity, Asking, Stage, Talking};
use crate::clock::{MS, NEVER, Nanos, SECOND, next_tick};
use crate::engine::context::{Arrival, Context, STALL};
use crate::engine::measurements::{Press, PressEnd};
use crate::engine::phone::PhoneEvent;
use crate::engine::voice::{FRAME, OUT_OF_TURN, Stamp};
use crate::scenario::{PRE_EMPTIVE_PRIORITY, Role, Scenario, side_of};

/// A late talker sends this many frames at once and the rest this far apart, which is within the
/// gateway's rate limit.
const CATCH_UP_FRAMES: u64 = 10;
const CATCH_UP_SPACING: Nanos = 8 * MS;
const REVOKE_WAIT: Nanos = 300 * MS;
const RETRY: Nanos = 50 * MS;
/// T100, after which a dropped Floor Release is repeated.
const RELEASE_REPEAT: Nanos = SECOND;

impl Call {
    pub(super) fn play_roles(&mut self, cx: &mut Context) {
        for index in 0..self.activities.len() {
            match self.activities[index].stage {
                _ if self.activities[index].wake_at > cx.now => {}
                Stage::Pausing => self.begin(index, cx),
                Stage::Talking(talking) => self.talk(index, talking, cx),
                Stage::Asking(_) => {}
            }
        }
    }

    /// Talkers and those in the queue let go. A pending request goes on to its answer, so that it counts.
    pub fn end(&mut self, cx: &mut Context) {
        (self.ending, self.keep_alive.0) = (true, NEVER);
        for index in 0..self.activities.len() {
            match self.activities[index].stage {
                Stage::Pausing => self.activities[index].wake_at = NEVER,
                Stage::Talking(talking) => self.stop_talking(index, talking, cx),
                Stage::Asking(asking) if asking.queued => self.give_up(index, asking, cx),
                Stage::Asking(_) => {}
            }
        }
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
            cx.measurements.counts.requests += 1;
            cx.measurements.lag.saturating_record(cx.now - due);
            self.press(index, who, cx);
            let held_for = self.phones[who].last_message_leaves_at().saturating_sub(cx.now);
            let activity = &mut self.activities[index];
            (activity.stage, activity.wake_at) =
                (Stage::Asking(Asking { who, due, queued: false, held_for }), NEVER);
        }
    }

    fn choose_member(&mut self, index: usize, now: Nanos) -> Option<usize> {
        let (script, members) = (&mut self.activities[index].script, self.phones.len());
        let first = script.member(members);
        (first..members).chain(0..first).find(|&who| {
            let suits = match script.role {
                Role::Emergency => self.emergency == Some(who),
                _ if self.emergency == Some(who) => false,
                Role::OutOfTurn => self.phones[who].is_surely_gated(now),
                _ => self.scenario != Scenario::Regroup || side_of(who) == index,
            };
            suits && self.phones[who].is_in_call() && self.phones[who].is_idle(now)
        })
    }

    fn press(&mut self, index: usize, who: usize, cx: &mut Context) {
        let request = match self.activities[index].script.role {
            Role::PreEmptive => Request::pre_empting(PRE_EMPTIVE_PRIORITY),
            Role::Emergency => {
                let mut request = Request::default();
                request.indicator = Indicator::EMERGENCY;
                request
            }
            _ => Request::default(),
        };
        self.phones[who].press(request, cx);
        self.watch_timers(who);
    }

    pub(super) fn handle_event(&mut self, who: usize, event: PhoneEvent, arrival: Arrival, cx: &mut Context) {
        let is_its = |activity: &Activity| match activity.stage {
            Stage::Asking(Asking { who: member, .. }) | Stage::Talking(Talking { who: member, .. }) => {
                member == who
            }
            Stage::Pausing => false,
        };
        let Some(index) = self.activities.iter().position(is_its) else { return };
        let counts = &mut cx.measurements.counts;
        match (self.activities[index].stage, event) {
            (Stage::Asking(asking), PhoneEvent::Granted) => self.start_talking(index, asking, arrival, cx),
            (Stage::Asking(asking), PhoneEvent::Queued) => {
                counts.queued += u64::from(!asking.queued);
                let asking = Asking { queued: true, ..asking };
                self.activities[index].stage = Stage::Asking(asking);
                if self.ending {
                    self.give_up(index, asking, cx);
                }
            }
            (Stage::Asking(asking), PhoneEvent::Denied) => {
                counts.denied += 1;
                self.record(Asking { queued: true, ..asking }, PressEnd::Denied, arrival.at_client(), cx);
                self.pause(index, who, cx.now);
            }
            (Stage::Asking(_), PhoneEvent::Withdrawn) => {
                self.watch_timers(who);
                self.pause(index, who, cx.now);
            }
            // The user presses again. A request that the gateway still has queued keeps its place.
            (Stage::Asking(asking), PhoneEvent::RequestEnded | PhoneEvent::Unanswered) => {
                let is_our_doing = self.phones[who].was_struck_since(asking.due);
                counts.unanswered += u64::from(event == PhoneEvent::Unanswered && !is_our_doing);
                if self.ending { self.give_up(index, asking, cx) } else { self.press(index, who, cx) }
            }
            (Stage::Talking(talking), PhoneEvent::Revoked) => {
                counts.revoked += 1;
                self.stop_talking(index, Talking { due: cx.now, ..talking }, cx);
            }
            _ => {}
        }
    }

    fn record(&self, asking: Asking, end: PressEnd, at: Nanos, cx: &mut Context) {
        let Asking { who, due, queued, held_for } = asking;
        let is_emergency = self.emergency == Some(who);
        let is_kept_waiting = || {
            self.phones.iter().any(|phone| phone.was_kept_talking_since(due.saturating_sub(RELEASE_REPEAT)))
        };
        let hindered = self.phones[who].was_struck_since(due) || is_emergency && queued && is_kept_waiting();
        // It also waited for a Revoke and a Release, which jitter may have held this long.
        let held_for = held_for + if is_emergency && queued { 2 * cx.impairment.jitter } else { 0 };
        let (met_a_talker, took) = (queued && self.has_contention, at.saturating_sub(due));
        cx.measurements.record_press(Press { end, is_emergency, met_a_talker, hindered, took, held_for });
    }

    fn start_talking(&mut self, index: usize, asking: Asking, grant: Arrival, cx: &mut Context) {
        let (Asking { who, due: asked_at, .. }, granted_at) = (asking, grant.at_client());
        let queued = self.phones[who].client.accept().is_ok() || asking.queued;
        let held_for = asking.held_for + grant.fate.delay;
        self.record(Asking { queued, held_for, ..asking }, PressEnd::Granted, granted_at, cx);
        cx.measurements.counts.granted += 1;
        if self.ending {
            return self.let_go(index, who, cx);
        }
        let phone = &mut self.phones[who];
        // A repeated Request that jitter still holds could take the floor anew, so the burst begins after it.
        let due = next_tick(cx.clock.now().max(phone.last_message_leaves_at()));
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
        let stamp = Stamp { call: self.index, talker, requests, burst, frame, sent_at: cx.now, held_for: 0 };
        let is_sent = phone.speak(stamp, due, cx);
        let counts = &mut cx.measurements.counts;
        if burst == OUT_OF_TURN {
            counts.sent_out_of_turn += u64::from(is_sent);
        } else {
            self.delivery.note_frame(burst, is_sent);
            counts.sent += u64::from(is_sent);
            counts.withheld += u64::from(!is_sent);
            counts.sent_together += u64::from(is_sent && self.talkers() > 1);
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
            self.phones[who].idle_from = cx.now + REVOKE_WAIT + 2 * cx.impairment.jitter;
            return self.pause(index, who, due);
        }
        self.delivery.end_burst(burst, cx.now);
        self.phones[who].let_go(cx);
        self.watch_timers(who);
        self.pause(index, who, due.max(next_tick(cx.now)));
    }

    fn give_up(&mut self, index: usize, asking: Asking, cx: &mut Context) {
        // Its answer may be among the packets that jitter holds.
        let held_for = asking.held_for + 3 * cx.impairment.jitter;
        self.record(Asking { held_for, ..asking }, PressEnd::GivenUp, cx.now, cx);
        self.let_go(index, asking.who, cx);
    }

    fn let_go(&mut self, index: usize, who: usize, cx: &mut Context) {
        let phone = &mut self.phones[who];
        match phone.client.state() {
            State::HasNoPermission => phone.force_release(cx),
            _ => phone.let_go(cx),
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
