//! What the client does with the server's messages and with voice.

use super::State::*;
use super::{Client, Event, Sink, Time, Timer};
use crate::floor::ANONYMOUS;
use crate::wire::floor::{
    DenyCause, Indicator, Kind, Message, Purpose, QueueInfo, Reject, RevokeCause, Source, messages,
};

/// The reason given where a message built by hand has none.
const OTHER_REASON: Reject = Reject::new(255);

impl Client {
    /// Takes a datagram from the floor control port. Whatever is malformed is dropped.
    pub fn handle_datagram(&mut self, datagram: &[u8], now: Time, out: &mut impl Sink) {
        for message in messages(datagram).flatten() {
            self.handle_message(&message, now, out);
        }
    }

    /// Takes one message. If the state has no procedure for it, it is dropped (6.2.4.1).
    pub fn handle_message(&mut self, message: &Message, now: Time, out: &mut impl Sink) {
        if !self.has_procedure(message) {
            if message.kind == Kind::Granted {
                // Nobody here asked for it, but it does show that the floor is not idle.
                self.talkers.clear_idle();
            }
            return;
        }
        if message.ack_required {
            self.send(Message::ack(Source::PARTICIPANT, message.kind), out);
        }
        match message.kind {
            Kind::Granted | Kind::QueuePositionInfo if self.is_abandoned => {
                self.is_abandoned = false;
                self.send_release(out);
            }
            Kind::Granted => self.handle_granted(message, now, out),
            Kind::Taken if self.talkers.is_news(message) => self.handle_taken(message, true, now, out),
            Kind::Idle if self.talkers.is_news(message) => self.handle_idle(message, out),
            Kind::Deny => self.handle_deny(message.reject.unwrap_or(OTHER_REASON), out),
            Kind::Revoke => self.handle_revoke(message, now, out),
            Kind::QueuePositionInfo => self.handle_position(message.queue_info, out),
            Kind::QueuedRequests => self.handle_queued_requests(message, out),
            Kind::ReleaseMultiTalker => self.handle_multi_talker_release(message, out),
            _ => {}
        }
    }

    /// 10.3.3: takes a message that went to everyone on a bearer, this client included if it is the talker.
    pub(super) fn handle_broadcast(&mut self, message: &Message, now: Time, out: &mut impl Sink) {
        self.hears_bearer = true;
        match message.kind {
            _ if self.state == Releasing => {}
            Kind::Idle | Kind::Taken if !self.talkers.is_news(message) => {}
            Kind::Idle => self.handle_idle(message, out),
            Kind::Taken if self.is_own(message) => self.talkers.clear_idle(),
            Kind::Taken => self.handle_taken(message, self.names_another(message), now, out),
            Kind::ReleaseMultiTalker => self.handle_multi_talker_release(message, out),
            // Any other is meant for one client, and does not say which.
            _ => {}
        }
    }

    /// Notes an RTP packet with this SSRC, and says whether to play it (6.2.4.3.4 and its like).
    pub fn handle_rtp(&mut self, ssrc: u32, now: Time) -> bool {
        if self.state != Releasing && !self.may_send() {
            self.talkers.heard(ssrc);
            self.start(Timer::T103EndOfMedia, now);
        }
        self.state != Releasing
    }

    fn has_procedure(&self, message: &Message) -> bool {
        let waiting = matches!(self.state, PendingRequest | Queued);
        match message.kind {
            _ if self.state == Releasing => false,
            Kind::Idle | Kind::Taken | Kind::ReleaseMultiTalker => true,
            Kind::Granted | Kind::QueuePositionInfo if self.is_abandoned => true,
            Kind::Granted => self.state != HasNoPermission,
            Kind::Deny | Kind::QueuePositionInfo => waiting,
            Kind::Revoke => self.may_send() || self.grant_waits || self.state == PendingRelease,
            Kind::QueuedRequests => match message.purpose {
                Some(Purpose::CANCEL_RESULT) => true,
                Some(Purpose::CANCEL_NOTIFICATION) => self.state == Queued,
                _ => false,
            },
            _ => false,
        }
    }

    fn handle_granted(&mut self, granted: &Message, now: Time, out: &mut impl Sink) {
        let duration_s = granted.duration_s;
        let event = match self.state {
            // 6.2.4.4.2
            PendingRequest => {
                self.set_state(HasPermission);
                Event::Granted { duration_s }
            }
            // 6.2.4.9.4
            Queued if !self.grant_waits => {
                self.timers.stop(Timer::T104QueuePosition);
                self.start(Timer::T132QueuedGranted, now);
                self.grant_waits = true;
                Event::GrantedFromQueue { duration_s }
            }
            // 6.2.4.5.5, 6.2.4.6.8: a repeat gets only its Ack, though it does show that the floor is not idle.
            _ => return self.talkers.clear_idle(),
        };
        self.timers.stop(Timer::T103EndOfMedia);
        self.audio_ssrc = granted.audio_ssrc.unwrap_or(self.audio_ssrc);
        self.dual_floor = granted.indicates(Indicator::DUAL_FLOOR);
        self.talkers.granted(granted);
        self.talkers.stopped(granted.audio_ssrc);
        out.notify(event);
    }

    /// Unless `is_anothers`, it may be this client's own, which has overtaken the Floor Granted.
    fn handle_taken(&mut self, taken: &Message, is_anothers: bool, now: Time, out: &mut impl Sink) {
        let dual = taken.indicates(Indicator::DUAL_FLOOR);
        self.talkers.taken(taken, self.audio_ssrc);
        out.notify(Event::Taken(taken));
        match self.state {
            PendingRequest if !is_anothers => {}
            // 6.2.4.4.11
            PendingRequest if !self.means_to_interrupt() && !taken.indicates(Indicator::MULTI_TALKER) => {
                self.end_request(out);
            }
            // 6.2.4.5.8. Only Release or Revoke ends a permission, so a plain Taken does not.
            HasPermission => self.dual_floor |= dual,
            PendingRevoke if dual => self.dual_floor = true,
            // 6.2.4.6.5. While the server lists us as a talker, it has not had our Release.
            PendingRevoke | PendingRelease if !self.is_listed(taken) => self.set_state(HasNoPermission),
            _ => {}
        }
        if !self.may_send() {
            self.start(Timer::T103EndOfMedia, now);
        }
    }

    fn means_to_interrupt(&self) -> bool {
        self.request.pre_emptive || self.request.indicator.intersects(Indicator::EMERGENCY)
    }

    fn handle_idle(&mut self, idle: &Message, out: &mut impl Sink) {
        if idle.indicates(Indicator::DUAL_FLOOR) {
            // One of two has stopped (6.2.4.5.7). If we only listen, a Taken will name the other.
            self.talkers.forget();
            self.dual_floor = false;
            if self.state == PendingRelease {
                self.set_state(HasNoPermission);
            }
            return out.notify(Event::TalkerStopped { ssrc: None });
        }
        // 6.2.4.3.2
        self.talkers.set_idle();
        self.timers.stop(Timer::T103EndOfMedia);
        self.dual_floor = false;
        out.notify(Event::Idle);
        match self.state {
            // 6.2.4.6.4
            PendingRelease if self.config.indicator.intersects(Indicator::BROADCAST) => self.end_call(),
            PendingRelease => {
                self.timers.stop(Timer::RetryAfter);
                self.set_state(HasNoPermission);
            }
            PendingRevoke => self.set_state(HasNoPermission),
            // 6.2.4.9.8
            Queued => self.end_request(out),
            _ => {}
        }
    }

    /// 6.2.4.4.4, 6.2.4.9.5
    fn handle_deny(&mut self, reject: Reject, out: &mut impl Sink) {
        self.set_state(HasNoPermission);

        out.notify(Event::Denied { cause: DenyCause(reject.cause), phrase: reject.phrase });
    }

    /// 6.2.4.5.4, 6.2.4.6.7
    fn handle_revoke(&mut self, revoke: &Message, now: Time, out: &mut impl Sink) {
        let Reject { cause, phrase } = revoke.reject.unwrap_or(OTHER_REASON);
        let cause = RevokeCause(cause);
        let graceful =
            matches!(cause, RevokeCause::BURST_TOO_LONG | RevokeCause::PRE_EMPTED | RevokeCause::OTHER);
        let drain = graceful && self.may_send() && self.config.drain_ms > 0;
        self.start(Timer::RetryAfter, now);
        if self.may_send() {
            self.dual_floor = revoke.indicates(Indicator::DUAL_FLOOR);
        }
        match self.state {
            HasPermission if drain => {
                self.set_state(PendingRevoke);
                self.start(Timer::Drain, now);
            }
            HasPermission | PendingRevoke | Queued if !drain => self.enter_pending_release(now, out),
            _ => {}
        }
        out.notify(Event::Revoked { cause, phrase, drain });
    }

    /// 6.2.4.4.9, 6.2.4.9.7
    fn handle_position(&mut self, info: Option<QueueInfo>, out: &mut impl Sink) {
        // The grant has overtaken this answer.
        let Some(info) = info.filter(|_| !self.grant_waits) else { return };
        if info.position != QueueInfo::NOT_QUEUED {
            self.set_state(Queued);
            out.notify(Event::Queued(info));
        } else if self.state == Queued {
            self.end_request(out);
        }
    }

    /// 6.2.4.7.6, 6.2.4.9.15
    fn handle_queued_requests(&mut self, message: &Message, out: &mut impl Sink) {
        if message.purpose == Some(Purpose::CANCEL_NOTIFICATION) {
            return self.end_request(out);
        }
        self.timers.stop(Timer::T134QueuedRequests);
        out.notify(Event::CancelResult(message.result));
    }

    /// 6.2.4.3.7, 6.2.4.6.9
    fn handle_multi_talker_release(&mut self, message: &Message, out: &mut impl Sink) {
        // It has no sequence number, so a second copy is known by its talker having stopped already.
        let is_copy =
            self.hears_bearer && !message.audio_ssrc.is_some_and(|ssrc| self.talkers().contains(&ssrc));
        self.talkers.stopped(message.audio_ssrc);
        if message.audio_ssrc != Some(self.audio_ssrc) && !message.user_id.is_some_and(|id| self.is_me(id)) {
            if !is_copy {
                out.notify(Event::TalkerStopped { ssrc: message.audio_ssrc });
            }
        } else if matches!(self.state, PendingRelease | PendingRevoke) {
            self.set_state(HasNoPermission);
        }
    }

    fn end_request(&mut self, out: &mut impl Sink) {
        self.set_state(HasNoPermission);
        out.notify(Event::RequestEnded);
    }

    /// A talker who asked for privacy is listed by its SSRC alone.
    fn is_listed(&self, taken: &Message) -> bool {
        taken.granted_users.is_some_and(|users| users.iter().any(|user| self.is_me(user)))
            || taken.ssrcs.is_some_and(|ssrcs| ssrcs.contains(&self.audio_ssrc.to_be_bytes()))
    }

    fn is_own(&self, taken: &Message) -> bool {
        // The user may be talking on another device, which only the SSRC shows. But until the Floor Granted
        // comes, this client does not know its own.
        let may_be_granted = self.state != HasNoPermission || taken.audio_ssrc.is_none();
        taken.audio_ssrc == Some(self.audio_ssrc) && !self.names_another(taken)
            || may_be_granted && taken.granted_party.is_some_and(|talker| self.is_me(talker))
    }

    fn names_another(&self, taken: &Message) -> bool {
        let is_another = |talker: &[u8]| !self.is_me(talker) && talker != ANONYMOUS;
        !self.config.user.is_empty() && taken.granted_party.is_some_and(is_another)
    }

    fn is_me(&self, user: &[u8]) -> bool {
        !user.is_empty() && user == self.config.user.as_bytes()
    }
}
