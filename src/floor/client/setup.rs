//! 'Start-stop' (6.2.4.2): from the INVITE to its 200 (OK).

use arrayvec::ArrayVec;

use super::{Client, Config, Event, Request, Sink, State, Time};
use crate::wire::floor::messages;

/// What the SDP answer says of an implicit floor request (14.3.4, 14.3.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Answer {
    /// There is none, as in every rejoin and every join of a chat call.
    NoRequest,
    /// `mc_implicit_request`: it was accepted.
    Requested(Request),
    /// `mc_granted`: it was granted.
    Granted {
        /// The value of `mc_ssrc`, if any.
        audio_ssrc: Option<u32>,
    },
}

/// A call that is being set up. Floor messages can overtake the SDP answer, so this keeps them for it.
#[derive(Clone, Debug, Default)]
pub struct Setup {
    early: ArrayVec<u8, 1024>,
}

impl Setup {
    /// Keeps the floor messages of a datagram, up to 1 KiB in all.
    pub fn handle_datagram(&mut self, datagram: &[u8]) {
        let mut buffer = [0; 1024];
        for message in messages(datagram).flatten() {
            // What does not fit counts as lost on the way, which the timers allow for.
            if let Ok(len) = message.emit(&mut buffer[..self.early.remaining_capacity()]) {
                self.early.extend(buffer[..len].iter().copied());
            }
        }
    }

    /// The 200 (OK) has come: starts the machine, and gives it the messages that were kept.
    pub fn answered(self, config: Config, answer: Answer, now: Time, out: &mut impl Sink) -> Client {
        let mut client = Client::new(config);
        client.take_answer(answer, now, out);
        client.handle_datagram(&self.early, now, out);
        client
    }
}

impl Client {
    /// 6.2.4.2.2. It does nothing to a client that has asked for the floor already.
    pub(super) fn take_answer(&mut self, answer: Answer, now: Time, out: &mut impl Sink) {
        match answer {
            Answer::Requested(request) => _ = self.implicit_request(request, now),
            Answer::Granted { audio_ssrc } if self.state == State::HasNoPermission => {
                self.audio_ssrc = audio_ssrc.unwrap_or(self.audio_ssrc);
                self.set_state(State::HasPermission);
                out.notify(Event::Granted { duration_s: None });
            }
            _ => {}
        }
    }
}
