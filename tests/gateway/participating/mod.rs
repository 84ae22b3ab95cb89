//! The participating function: sessions and multicast bearers.

mod bad_input;
mod bearers;
mod connect;
mod lasting;
mod plain_multicast;
mod relay;
mod release;
mod subchannels;

use floorgate::call::srtcp::MasterKey;
use floorgate::wire::bearer::Kind::{Map, Paging, Unmap};
use floorgate::wire::session::Kind::{Connect, Disconnect};
use floorgate::wire::session::ReasonCode;
pub use lasting::Crew;

use crate::harness::*;

const GROUP: &str = "sip:g@x";

/// A key as a phone holds it, and as signalling gives it to the gateway.
fn key(id: u8) -> (MasterKey, Value) {
    let (key, salt, mki) = ([0xa0 + id; 16], [0xb0 + id; 12], [0x20, 0, 0, id]);
    let protection = json!({"key": hex::encode(key), "salt": hex::encode(salt), "mki": hex::encode(mki)});
    (MasterKey::new(key, salt, &mki).unwrap(), protection)
}

/// The SSRC and the index of a datagram under such a key.
fn ssrc_and_index(datagram: &[u8]) -> (u32, u32) {
    let word = |at: usize| u32::from_be_bytes(datagram[at..at + 4].try_into().unwrap());
    (word(4), word(datagram.len() - 8) & !(1 << 31))
}

/// A message in hexadecimal, with the SSRC of the test vectors in its header.
fn as_vector(mut datagram: Vec<u8>) -> String {
    datagram[4..8].copy_from_slice(&[0x0a, 0x0b, 0x0c, 0x0d]);
    Vec::from_iter(datagram.chunks(4).map(hex::encode)).join(" ")
}

fn session(gateway: &Gateway, name: &str) -> Session {
    Session::open(gateway, Phone::new(name), json!({}))
}

fn call_on<'a>(gateway: &'a Gateway, bearer: &str, settings: Value) -> Call<'a> {
    gateway.call("fire", merged(json!({"group": GROUP, "bearers": [bearer]}), settings))
}

#[track_caller]
fn listen(call: &Call, phone: &Phone, bearer: Option<&str>) {
    call.put(&phone.name, json!({"listening": bearer})).ok();
}

/// Nothing waits at its floor port. First see, somewhere, a message that was sent later.
#[track_caller]
fn got_no_message(phone: &Phone) {
    assert_eq!(Vec::from_iter(phone.floor.drain().iter().map(hex::encode)), [""; 0], "{}", phone.name);
}
