//! The floor participant of TS 24.380 6.2.4: the client's side of floor control.
//!
//! A [`Client`] owns no socket and no clock, and never allocates. Give it what the user does, the
//! datagrams that arrive and the time. It writes messages and [`Event`]s to your [`Sink`].
//!
//! ```
//! use floorgate::floor::client::{Client, Config, Event, Request, Sink, State, Time};
//! use floorgate::wire::floor::{Kind, Message};
//!
//! struct Radio(Vec<Kind>);
//!
//! impl Sink for Radio {
//!     fn send(&mut self, message: &Message) {
//!         self.0.push(message.kind); // A real one calls `message.emit` and sends the bytes.
//!     }
//!     fn notify(&mut self, event: Event) {
//!         println!("{event:?}");
//!     }
//! }
//!
//! let mut radio = Radio(Vec::new());
//! let mut client = Client::new(Config::new(0x1122_3344));
//! client.request(Request::default(), Time::ZERO, &mut radio)?;
//!
//! // Nothing comes back, so T101 repeats the request.
//! let now = client.next_timeout();
//! client.handle_timeout(now, &mut radio);
//! assert_eq!(radio.0, [Kind::Request, Kind::Request]);
//!
//! let mut granted = Message::new(Kind::Granted);
//! (granted.duration_s, granted.priority) = (Some(30), Some(0));
//! client.handle_message(&granted, now, &mut radio);
//! assert_eq!(client.state(), State::HasPermission);
//! # Ok::<(), floorgate::floor::client::Refused>(())
//! ```
//!
//! `examples/push_to_talk.rs` runs one over real sockets. A [`Session`] makes a client for each call of a
//! pre-established session (9.2.2), and a [`Multicast`] feeds one from a bearer (10.3).
//!
//! # Additions to the published machine
//!
//! - Two parts of an early draft that need no wire field are kept: [`State::PendingRevoke`] and
//!   [`Config::retry_after_ms`]. The draft also puts the last RTP sequence number in Floor Release.
//!   That field has no published encoding, so it is not sent.
//! - A Floor Idle or Taken that is a copy of the newest one, or a little older, changes nothing.
//! - Floor Idle with the dual floor bit ends one burst of two, so a queued request outlives it.
//! - Floor Taken with the multi-talker bit does not end a pending request, which may yet be granted.
//! - Queue position 254 ("not queued") ends a queued request.
//! - Messages that cross, or T101, may end a request that the server still queues or grants. That answer
//!   gets a Floor Release, so that the floor is not held for a user who has been told no.
//! - A request with the emergency bit counts as pre-emptive.
//! - Floor Revoke withdraws a grant from the queue that the user has yet to accept.

#![warn(missing_docs)]

mod config;
mod copies;
mod event;
mod expiry;
mod multicast;
mod receive;
mod session;
mod setup;
mod talkers;
#[cfg(test)]
mod tests;
mod timers;

pub use super::time::Time;
pub use config::{Config, Request};
pub use event::{Event, Refused, Sink, State};
pub use multicast::{Multicast, Path};
pub use session::{Session, SessionSink};
pub use setup::{Answer, Setup};

use crate::wire::floor::{Indicator, Kind, Message, Purpose, UriList};
use talkers::Talkers;
use timers::{Timer, Timers};

/// One floor participant in one call. Dropping it is release step 2 (6.2.4.8.2).
#[derive(Clone, Debug)]
pub struct Client {
    config: Config,
    state: State,
    timers: Timers,
    /// C100, C101 or C104. No two of their timers run at once.
    transmissions: u8,
    /// The request that is pending, queued or granted.
    request: Request,
    audio_ssrc: u32,
    /// Overriding or overridden: Floor Release carries bit G.
    dual_floor: bool,
    /// Granted while queued, and not yet accepted.
    grant_waits: bool,
    /// The request has ended here, and the server may yet serve it.
    is_abandoned: bool,
    talkers: Talkers,
    /// A floor message has come by multicast, so any may now come twice.
    hears_bearer: bool,
}

impl Client {
    /// A client that has joined a call with no implicit request (6.2.4.2). See [`Setup`] for the others.
    pub fn new(config: Config) -> Self {
        Self {
            audio_ssrc: config.ssrc,
            config,
            state: State::HasNoPermission,
            timers: Timers::default(),
            transmissions: 0,
            request: Request::default(),
            dual_floor: false,
            grant_waits: false,
            is_abandoned: false,
            talkers: Talkers::default(),
            hears_bearer: false,
        }
    }

    /// The machine's state.
    pub fn state(&self) -> State {
        self.state
    }

    /// The settings, to change in mid-call. A running timer keeps its deadline.
    pub fn config_mut(&mut self) -> &mut Config {
        &mut self.config
    }

    /// Whether RTP may be sent (6.2.4.5.2). In [`State::PendingRevoke`], send only what is buffered.
    pub fn may_send(&self) -> bool {
        matches!(self.state, State::HasPermission | State::PendingRevoke)
    }

    /// The SSRC to talk with: the last one granted, or else [`Config::ssrc`].
    pub fn audio_ssrc(&self) -> u32 {
        self.audio_ssrc
    }

    /// The audio SSRCs of the others who are talking. [`Event::Taken`] has their names.
    ///
    /// This is what the server last said. Where it has not said, the first RTP packet tells.
    pub fn talkers(&self) -> &[u32] {
        self.talkers.ssrcs()
    }

    /// Whether the server's last word was that nobody has the floor.
    pub fn floor_is_idle(&self) -> bool {
        self.talkers.is_idle()
    }

    /// The user presses the button (6.2.4.3.5).
    pub fn request(&mut self, request: Request, now: Time, out: &mut impl Sink) -> Result<(), Refused> {
        // No hold-off may delay a call for help.
        if self.timers.runs_at(Timer::RetryAfter, now) && !request.indicator.intersects(Indicator::EMERGENCY)
        {
            return Err(Refused::RetryAfter);
        }
        self.implicit_request(request, now)?;
        self.send_request(out);
        Ok(())
    }

    /// Signalling has carried a floor request, as in an upgrade to an emergency call (6.2.4.2.2).
    /// Nothing is sent unless T101 expires.
    pub fn implicit_request(&mut self, request: Request, now: Time) -> Result<(), Refused> {
        self.require(self.state == State::HasNoPermission)?;
        self.request = request;
        self.timers.stop(Timer::T103EndOfMedia);
        self.set_state(State::PendingRequest);
        self.start_counted(Timer::T101Request, now);
        Ok(())
    }

    /// The user lets go of the button (6.2.4.4.8, 6.2.4.5.3, 6.2.4.9.6), or the last buffered voice
    /// has gone after a Floor Revoke.
    pub fn release(&mut self, now: Time, out: &mut impl Sink) -> Result<(), Refused> {
        self.require(self.may_send() || matches!(self.state, State::PendingRequest | State::Queued))?;
        self.enter_pending_release(now, out);
        Ok(())
    }

    /// The user takes the floor that [`Event::GrantedFromQueue`] offered (6.2.4.9.12).
    pub fn accept(&mut self) -> Result<(), Refused> {
        self.require(self.grant_waits)?;
        self.set_state(State::HasPermission);
        Ok(())
    }

    /// The user asks for its place in the queue (6.2.4.9.9).
    pub fn request_queue_position(&mut self, now: Time, out: &mut impl Sink) -> Result<(), Refused> {
        self.require(self.state == State::Queued && !self.grant_waits)?;
        self.send(Message::new(Kind::QueuePositionRequest), out);
        self.start_counted(Timer::T104QueuePosition, now);
        Ok(())
    }

    /// The user cancels the queued requests of `users`, or of everyone (6.2.4.7.4).
    pub fn cancel_queued_requests(
        &mut self,
        users: Option<UriList>,
        now: Time,
        out: &mut impl Sink,
    ) -> Result<(), Refused> {
        self.require(self.state != State::Releasing)?;
        let mut message = Message::new(Kind::QueuedRequests);
        message.purpose = Some(Purpose::CANCEL_REQUEST);
        message.queued_users = users;
        self.send(message, out);
        self.start(Timer::T134QueuedRequests, now);
        Ok(())
    }

    /// The user asks the server to stop or resume the voice towards it (6.2.4.3.8, 6.2.4.3.9).
    pub fn set_media_flow(&mut self, flows: bool, out: &mut impl Sink) -> Result<(), Refused> {
        self.require(self.state == State::HasNoPermission)?;
        let mut message = Message::new(Kind::MediaFlowControl);
        message.media_flows = Some(flows);
        self.send(message, out);
        Ok(())
    }

    /// The user asks the server to take the floor from the talker with this MCPTT ID (6.2.4.3.10).
    pub fn request_revoke(&mut self, talker: &[u8], out: &mut impl Sink) -> Result<(), Refused> {
        self.require(self.state == State::HasNoPermission)?;
        let mut message = Message::new(Kind::RevokeRequest);
        message.revoke_user_id = Some(talker);
        self.send(message, out);
        Ok(())
    }

    /// Release step 1 (6.2.4.7.2): no more messages, media or timers.
    pub fn end_call(&mut self) {
        self.set_state(State::Releasing);
        self.timers = Timers::default();
        self.talkers = Talkers::default();
    }

    fn require(&self, allowed: bool) -> Result<(), Refused> {
        if allowed { Ok(()) } else { Err(Refused::WrongState(self.state)) }
    }

    /// Every transition stops the timers that belong to the state it leaves.
    fn set_state(&mut self, state: State) {
        self.timers.stop_those_of_a_state();
        self.grant_waits = false;
        // Requests are not numbered, so whatever ended this one may have been meant for an earlier one.
        self.is_abandoned = state == State::HasNoPermission;
        self.dual_floor &= state != State::HasNoPermission;
        self.state = state;
    }

    fn enter_pending_release(&mut self, now: Time, out: &mut impl Sink) {
        self.send_release(out);
        self.set_state(State::PendingRelease);
        self.start_counted(Timer::T100Release, now);
    }

    fn send_request(&self, out: &mut impl Sink) {
        let mut message = Message::new(Kind::Request);
        message.priority = self.request.priority;
        message.indicator = self.indicator(self.request.indicator);
        message.location = Some(&self.config.location[..]).filter(|location| !location.is_empty());
        self.send(message, out);
    }

    fn send_release(&self, out: &mut impl Sink) {
        let mut message = Message::new(Kind::Release);
        message.ack_required = self.config.release_wants_ack;
        message.indicator = self.indicator(Indicator::EMPTY.with(Indicator::DUAL_FLOOR, self.dual_floor));
        self.send(message, out);
    }

    fn indicator(&self, extra: Indicator) -> Option<Indicator> {
        Some(self.config.indicator | extra).filter(|&bits| bits != Indicator::EMPTY)
    }

    fn send(&self, mut message: Message, out: &mut impl Sink) {
        message.ssrc = self.config.floor_ssrc.unwrap_or(self.config.ssrc);
        out.send(&message);
    }
}
