//! A [`Phone`] that reaches its calls through a session of the participating function.

use std::ops::Deref;

use floorgate::wire::app::{Name, packets};
use floorgate::wire::session::{Kind, Message, ReasonCode};
use serde_json::{Value, json};

use super::api::{Call, merged};
use super::gateway::Gateway;
use super::phone::Phone;

/// It holds no gateway, so that it can outlive one.
pub struct Session(pub Phone);

impl Deref for Session {
    type Target = Phone;

    fn deref(&self) -> &Phone {
        &self.0
    }
}

/// Signalling.
impl Session {
    /// Neither Connect nor Disconnect is repeated for four seconds, unless `settings` names the timer.
    #[track_caller]
    pub fn open(gateway: &Gateway, phone: Phone, settings: Value) -> Self {
        let mut session = Self(phone);
        let usual =
            json!({"user": session.user(), "offer": session.sdp(), "timers_ms": {"t55": 4000, "t56": 4000}});
        let reply = gateway.put(&session.path(), merged(usual, settings)).ok();
        session.0.answer = reply["answer"].as_str().expect("an SDP answer").into();
        session.connect(&session.answer);
        session
    }

    pub fn path(&self) -> String {
        format!("/v1/sessions/{}", self.name)
    }

    pub fn call_path(&self) -> String {
        self.path() + "/call"
    }

    pub fn identity_of(call: &Call) -> String {
        format!("sip:{}@example.org", call.id)
    }

    /// The three steps that put it in a call. `hop` is given to both ends of the leg between them.
    #[track_caller]
    pub fn lend(&self, gateway: &Gateway, call: &Call, hop: Value) {
        let fields = json!({"identity": Self::identity_of(call), "type": "prearranged"});
        let lent = gateway.put(&self.call_path(), merged(fields, hop.clone())).ok();
        let joined =
            call.put(&self.name, merged(hop, json!({"user": self.user(), "offer": lent["offer"]}))).ok();
        gateway.put(&self.call_path(), json!({"answer": joined["answer"]})).ok();
    }

    /// Likewise, and the client accepts. Returns the floor's state, which it is told before and after that.
    #[track_caller]
    pub fn join(
        &self,
        gateway: &Gateway,
        call: &Call,
        hop: Value,
    ) -> floorgate::wire::floor::Message<'static> {
        self.lend(gateway, call, hop);
        assert_eq!(
            self.expect_control(Kind::Connect).identity.unwrap().uri,
            Self::identity_of(call).as_bytes()
        );
        let state = self.next_message();
        self.acknowledge(ReasonCode::ACCEPTED);
        assert_eq!(self.next_message(), state);
        state
    }

    /// The call lets it go, and it acknowledges the Disconnect.
    #[track_caller]
    pub fn leave(&self, gateway: &Gateway, call: &Call) {
        gateway.delete(&self.call_path()).ok();
        call.gateway.delete(&call.path_of(&self.name)).ok();
        self.expect_control(Kind::Disconnect);
        self.acknowledge(ReasonCode::ACCEPTED);
        self.becomes(gateway, "not_in_use");
    }

    #[track_caller]
    pub fn becomes(&self, gateway: &Gateway, state: &str) {
        super::wait_until(&format!("the session to be {state}"), || {
            gateway.get(&self.path()).ok()["state"] == state
        });
    }
}

/// The floor port.
impl Session {
    /// The very next datagram, in the clear.
    #[track_caller]
    pub fn read_clear(&self) -> Vec<u8> {
        let mut datagram = self.floor.read();
        self.transcript.borrow_mut().push(datagram.clone());
        if let Some(srtcp) = self.srtcp.borrow_mut().as_mut() {
            let len = srtcp.unprotect(&mut datagram).expect("a protected message");
            datagram.truncate(len);
        }
        datagram
    }

    pub fn write_clear(&self, clear: &[u8]) {
        let mut buffer = [0; 2048];
        let mut srtcp = self.srtcp.borrow_mut();
        self.floor
            .write(floorgate::call::srtcp::Srtcp::protected(srtcp.as_mut(), clear, &mut buffer).unwrap());
    }

    /// The very next message, which must be of this kind.
    #[track_caller]
    pub fn expect_control(&self, kind: Kind) -> Message<'static> {
        let datagram = self.read_clear().leak();
        let message =
            Message::parse(datagram).unwrap_or_else(|error| panic!("{error}: {}", hex::encode(&datagram)));
        assert!(
            message.kind == kind && message.ack_required,
            "{} expected {kind:?} and got {message}",
            self.name
        );
        message
    }

    /// The next Connect or Disconnect, passing over floor messages.
    #[track_caller]
    pub fn skip_to_control(&self) -> Message<'static> {
        let is_control =
            |datagram: &Vec<u8>| packets(datagram).flatten().any(|packet| packet.name == Name::Session);
        let datagram = std::iter::repeat_with(|| self.read_clear()).take(100).find(is_control);
        Message::parse(datagram.expect("a session control message").leak()).unwrap()
    }

    pub fn acknowledge(&self, code: ReasonCode) {
        let (mut message, mut buffer) = (Message::acknowledge(code), [0; 64]);
        message.ssrc = self.ssrc;
        let len = message.emit(&mut buffer).unwrap();
        self.write_clear(&buffer[..len]);
    }
}
