//! A phone within reach of a multicast bearer.

use floorgate::floor::client::{Client, Multicast, Path};
use floorgate::wire::bearer::{Kind, Message};
use floorgate::wire::rtp::Header;

use super::{BearerPart, ClientSink, Phone, PhoneEvents};
use crate::clock::{NEVER, Nanos, to_time};
use crate::engine::context::Context;

impl Phone {
    pub fn tune_in(&mut self, user: String, group: String) {
        self.client.config_mut().user = user;
        self.bearer = Some(Box::new(BearerPart { machine: Multicast::new(group), listening_from: NEVER }));
    }

    pub fn is_mapped(&self) -> bool {
        self.bearer.as_ref().is_some_and(|bearer| bearer.machine.mapping().is_some())
    }

    pub fn note_listening(&mut self, at: Nanos) {
        self.bearer.iter_mut().for_each(|bearer| bearer.listening_from = at);
    }

    /// Whether it was on its way to the bearer when a packet was sent, and so may rightly get that both ways.
    pub fn may_get_twice(&self, sent_at: Nanos) -> bool {
        self.is_mapped() && self.bearer.as_ref().is_some_and(|bearer| sent_at < bearer.listening_from)
    }

    /// False for its own voice on a bearer, and for a second copy.
    #[inline]
    pub fn plays(&mut self, header: &Header, path: Path, cx: &Context) -> bool {
        match &mut self.bearer {
            Some(bearer) => bearer.machine.handle_rtp(header, path, &mut self.client, to_time(cx.now)),
            None => self.client.handle_rtp(header.ssrc, to_time(cx.now)),
        }
    }

    /// True if it has joined a subchannel, and so must report that it listens. Only a Map is ever `dropped`: a
    /// phone that missed each Unmap would get voice twice through no fault of the gateway's.
    pub fn handle_bearer_message(&mut self, message: &Message, dropped: bool, cx: &mut Context) -> bool {
        let (was_mapped, dropped) = (self.is_mapped(), dropped && message.kind == Kind::Map);
        cx.measurements.counts.floor_discarded += u64::from(dropped);
        if !dropped && self.is_in_call() {
            self.with_bearer(cx, |machine, _, sink| machine.handle_message(message, sink));
        }
        let has_joined = self.is_mapped() && !was_mapped;
        if has_joined {
            self.note_listening(NEVER);
        }
        has_joined
    }

    /// Takes a floor message from the bearer.
    pub fn handle_broadcast(&mut self, packet: &[u8], dropped: bool, cx: &mut Context) -> PhoneEvents {
        if dropped {
            return PhoneEvents::new();
        }
        self.with_bearer(cx, |machine, client, sink| {
            machine.handle_datagram(packet, client, to_time(sink.cx.now), sink)
        })
    }

    fn with_bearer(
        &mut self,
        cx: &mut Context,
        act: impl FnOnce(&mut Multicast, &mut Client, &mut ClientSink),
    ) -> PhoneEvents {
        let Some(mut bearer) = self.bearer.take() else { return PhoneEvents::new() };
        let events = self.with_client(cx, |client, sink| act(&mut bearer.machine, client, sink));
        self.bearer = Some(bearer);
        events
    }
}
