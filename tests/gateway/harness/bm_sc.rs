//! The far end of MB2-U. It sorts what it is sent by its inner address, and so needs no real multicast.

use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};
use std::net::{IpAddr, SocketAddr};

use floorgate::wire::{bearer, floor, mb2u};
use serde_json::{Value, json};

use super::api::merged;
use super::gateway::Gateway;
use super::phone::Socket;
use super::xdp_rerun::home_address;

pub const CONTROL: &str = "239.10.0.1:40000";
pub const SUBCHANNELS: [&str; 2] = ["239.10.0.2:40002", "239.10.0.3:40002"];

pub struct BmSc {
    pub id: String,
    pub socket: Socket,
    unread: RefCell<HashMap<SocketAddr, VecDeque<Vec<u8>>>>,
}

impl BmSc {
    /// Creates a bearer that leads here. Its Map is not repeated, unless `settings` names T16.
    #[track_caller]
    pub fn with_bearer(gateway: &Gateway, id: &str, settings: Value) -> Self {
        Self::at(home_address(), gateway, id, settings)
    }

    #[track_caller]
    pub fn at(ip: IpAddr, gateway: &Gateway, id: &str, settings: Value) -> Self {
        let bm_sc = Self::on(Socket::bind(ip), id);
        let usual = json!({
            "tmgi": "00000199f907", "control": CONTROL, "subchannels": SUBCHANNELS,
            "mb2u": bm_sc.socket.local_addr().unwrap(), "timers_ms": {"t15": 600_000, "t16": 600_000, "t17": 10},
        });
        gateway.put(&bm_sc.path(), merged(usual, settings)).ok();
        bm_sc
    }

    /// For a bearer that exists already.
    pub fn on(socket: Socket, id: &str) -> Self {
        Self { id: id.into(), socket, unread: RefCell::default() }
    }

    pub fn path(&self) -> String {
        format!("/v1/bearers/{}", self.id)
    }

    fn keep(&self, datagram: &[u8]) {
        let inner = mb2u::unwrap(datagram).expect("a whole IP packet");
        self.unread.borrow_mut().entry(inner.destination).or_default().push_back(inner.payload.into());
    }

    /// The very next packet for this multicast address.
    #[track_caller]
    pub fn read(&self, address: &str) -> Vec<u8> {
        let address: SocketAddr = address.parse().unwrap();
        loop {
            if let Some(payload) = self.unread.borrow_mut().get_mut(&address).and_then(VecDeque::pop_front) {
                return payload;
            }
            self.keep(&self.socket.read());
        }
    }

    /// All that has arrived for it by now.
    pub fn drain(&self, address: &str) -> Vec<Vec<u8>> {
        self.socket.drain().iter().for_each(|datagram| self.keep(datagram));
        self.unread.borrow_mut().remove(&address.parse().unwrap()).unwrap_or_default().into()
    }

    #[track_caller]
    pub fn expect_control(&self, address: &str, kind: bearer::Kind) -> bearer::Message<'static> {
        let datagram = self.read(address).leak();
        let message = bearer::Message::parse(datagram)
            .unwrap_or_else(|error| panic!("{error}: {}", hex::encode(&datagram)));
        assert_eq!(message.kind, kind, "{message}");
        message
    }

    /// Returns the subchannel that the next Map names.
    #[track_caller]
    pub fn expect_map(&self) -> String {
        self.expect_control(CONTROL, bearer::Kind::Map).subchannel.unwrap().media_address().to_string()
    }

    #[track_caller]
    pub fn expect(&self, address: &str, kind: floor::Kind) -> floor::Message<'static> {
        let datagram = self.read(address).leak();
        let message = floor::Message::parse(datagram)
            .unwrap_or_else(|error| panic!("{error}: {}", hex::encode(&datagram)));
        assert_eq!(message.kind, kind, "{message}");
        message
    }

    /// The very next packets on a subchannel must be these.
    #[track_caller]
    pub fn hears(&self, address: &str, speech: &[Vec<u8>]) {
        speech.iter().for_each(|packet| assert_eq!(hex::encode(self.read(address)), hex::encode(packet)));
    }
}
