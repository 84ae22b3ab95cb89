//! A phone in a pre-established session.

use floorgate::floor::client::{Config, Event, Session, SessionSink, Sink};
use floorgate::net::Class;
use floorgate::wire::floor;
use floorgate::wire::session::{Kind, Message};

use super::{Phone, SessionPart};
use crate::clock::{Nanos, to_time};
use crate::engine::context::{Arrival, Context};
use crate::engine::impairment::Stream;

/// What the session's machine made of one message.
#[derive(Default)]
struct Outcome {
    acknowledge: Option<Message<'static>>,
    connected: bool,
    disconnected: bool,
}

impl Sink for Outcome {
    fn send(&mut self, _: &floor::Message) {
        unreachable!("the session's own floor participant is given nothing to do");
    }

    fn notify(&mut self, event: Event) {
        self.connected |= matches!(event, Event::Connected(_));
        self.disconnected |= matches!(event, Event::Disconnected { .. });
    }
}

impl SessionSink for Outcome {
    fn acknowledge(&mut self, message: &Message) {
        let acknowledge = self.acknowledge.insert(Message::new(Kind::Acknowledge));
        (acknowledge.ssrc, acknowledge.reason) = (message.ssrc, message.reason);
    }
}

impl Phone {
    pub fn open_session(&mut self) {
        let machine = Session::new(Config::new(self.client.config_mut().ssrc));
        self.session = Some(Box::new(SessionPart { machine, connects: 0, connected_at: None }));
    }

    /// False in a session until its Connect has come, and after its Disconnect.
    #[inline]
    pub fn is_in_call(&self) -> bool {
        self.session.as_ref().is_none_or(|session| session.machine.is_in_use())
    }

    /// It needs a Connect, and the gateway has sent none.
    pub fn lacks_connect(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.connects == 0)
    }

    /// When its Connect came, the first time that this is asked.
    #[inline]
    pub fn take_connected_at(&mut self) -> Option<Nanos> {
        self.session.as_mut()?.connected_at.take()
    }

    /// `None` if it cannot be read. The generator drops only a call's first Connect, or the Acknowledge of that:
    /// a gateway that gave up on a client would be right to send it no voice.
    pub fn handle_session_message(
        &mut self,
        packet: &[u8],
        arrival: Arrival,
        cx: &mut Context,
    ) -> Option<()> {
        let (message, session) = (Message::parse(packet).ok()?, self.session.as_mut()?);
        session.connects += u32::from(message.kind == Kind::Connect);
        let may_drop = message.kind == Kind::Connect && session.connects == 1;
        if may_drop && arrival.fate.dropped {
            cx.measurements.counts.floor_discarded += 1;
            return Some(());
        }
        let mut outcome = Outcome::default();
        session.machine.handle_message(&message, to_time(cx.now), &mut outcome);
        if outcome.connected {
            session.connected_at = Some(arrival.at_client());
        }
        cx.measurements.counts.connected += u64::from(outcome.connected);
        cx.measurements.counts.disconnected += u64::from(outcome.disconnected);

        if let Some(acknowledge) = outcome.acknowledge {
            let fate = self.fate(Stream::FloorUp, cx.now, cx);
            if may_drop && fate.dropped {
                cx.measurements.counts.floor_withheld += 1;
            } else {
                cx.measurements.counts.floor_sent += 1;
                let datagram = self.floor.encode(|buffer| acknowledge.emit(buffer));
                cx.send(self.floor.flow, Class::Urgent, datagram, fate.delay);
            }
        }
        Some(())
    }
}
