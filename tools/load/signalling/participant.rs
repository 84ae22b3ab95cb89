//! What the gateway is told of one client, and what the client needs from the reply.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use floorgate::wire::sdp::Session;
use serde_json::{Value, json};

use super::sockets::Seat;
use crate::args::Clients;
use crate::engine::{FloorKey, Leg, PAYLOAD_TYPE};
use crate::error::Result;
use crate::scenario::PRE_EMPTIVE_PRIORITY;

pub struct Participant {
    /// For the API's `PUT`.
    pub body: Value,
    pair: usize,
    key: Option<FloorKey>,
}

impl Participant {
    pub fn new(user: String, seat: Seat, queueing: bool, clients: &Clients) -> Self {
        let offer = offer(seat, queueing, clients);
        let mut body = json!({"user": user, "offer": offer, "max_priority": PRE_EMPTIVE_PRIORITY});
        if clients.nat {
            body["latch_from"] = seat.audio.ip().to_string().into();
        }
        let key = clients.secure.then(new_key);
        if let Some(key) = key {
            body["floor_protection"] = protection(key);
        }
        Self { body, pair: seat.pair, key }
    }

    /// One that reaches its call through a session, which has made this offer. Its leg is the session's.
    pub fn relayed(user: String, offer: Value, leg: Leg, hop_key: Option<FloorKey>) -> Self {
        let mut body = json!({"user": user, "offer": offer, "max_priority": PRE_EMPTIVE_PRIORITY});
        if let Some(key) = hop_key {
            body["floor_protection"] = protection(key);
        }
        Self { body, pair: leg.pair, key: leg.key }
    }

    /// From the gateway's reply about it.
    pub fn leg(&self, reply: &Value) -> Result<Leg> {
        let addresses = || {
            let answer = Session::parse(reply["answer"].as_str()?).ok()?;
            let [audio, _, floor] = answer.agree(&mut None, None).ok()?.addresses();
            audio.zip(floor)
        };
        let (audio, floor) = addresses().ok_or("the gateway's reply has no usable SDP answer")?;
        Ok(Leg { pair: self.pair, floor, audio, key: self.key })
    }
}

/// It hides nothing of worth, so it need not be hard to guess.
pub fn new_key() -> FloorKey {
    fn random<const N: usize>() -> [u8; N] {
        std::array::from_fn(|_| fastrand::u8(..))
    }
    FloorKey { key: random(), salt: random(), mki: random() }
}

/// As the API's `floor_protection`.
pub fn protection(FloorKey { key, salt, mki }: FloorKey) -> Value {
    json!({"key": hex::encode(key), "salt": hex::encode(salt), "mki": hex::encode(mki)})
}

fn offer(seat: Seat, queueing: bool, clients: &Clients) -> String {
    let (ip, audio, floor) = match seat.audio.ip() {
        public if clients.nat => (private_address(public), 4000, 4002),
        ip => (ip, seat.audio.port(), seat.floor.port()),
    };
    let address = format!("IN IP{} {ip}", if ip.is_ipv4() { 4 } else { 6 });
    let profile = if clients.secure { "RTP/SAVP" } else { "RTP/AVP" };
    let queueing = if queueing { "mc_queueing;" } else { "" };
    format!(
        "v=0\r\no=- 1 1 {address}\r\ns=-\r\nc={address}\r\nt=0 0\r\n\
         m=audio {audio} {profile} {PAYLOAD_TYPE}\r\na=rtpmap:{PAYLOAD_TYPE} AMR-WB/16000\r\na=rtcp-mux\r\n\
         m=application {floor} udp MCPTT\r\na=fmtp:MCPTT {queueing}mc_priority={PRE_EMPTIVE_PRIORITY}\r\n"
    )
}

/// What a client behind NAT believes its address to be. It is nobody's, in case a gateway sends there.
fn private_address(public: IpAddr) -> IpAddr {
    match public {
        IpAddr::V4(ip) => {
            let host = if ip.octets()[3] == 200 { 201 } else { 200 };
            if ip.is_loopback() { Ipv4Addr::new(127, 0, 0, host) } else { Ipv4Addr::new(192, 0, 2, host) }
                .into()
        }
        // RFC 6666's prefix for traffic to discard.
        IpAddr::V6(_) => Ipv6Addr::new(0x100, 0, 0, 0, 0, 0, 0, 1).into(),
    }
}
