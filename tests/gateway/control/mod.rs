//! The control API, as signalling, operators and strangers meet it.

mod access;
mod calls;
mod connections;
mod events;
mod lifecycle;
mod limits;
mod links;
mod monitoring;
mod openapi;
mod participants;
mod taps;
mod webhooks;

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::harness::*;

const KEY: &str = "000102030405060708090a0b0c0d0e0f";
const SALT: &str = "a0a1a2a3a4a5a6a7a8a9aaab";

/// A connection on which `text` has been sent, for what an HTTP client would not send.
fn connect(gateway: &Gateway, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(gateway.control).unwrap();
    stream.set_read_timeout(Some(2 * PATIENCE)).unwrap();
    stream.write_all(text.as_bytes()).unwrap();
    stream
}

/// Reads until `end` has come.
#[track_caller]
fn read_until(stream: &mut impl Read, end: &str) -> String {
    let (mut text, mut octet) = (Vec::new(), [0]);
    while !text.ends_with(end.as_bytes()) {
        let read = stream.read_exact(&mut octet);
        assert!(read.is_ok(), "no {end:?} after {:?}: {read:?}", String::from_utf8_lossy(&text));
        text.push(octet[0]);
    }
    String::from_utf8_lossy(&text).into_owned()
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}

/// Every field of `expected` has that value in `actual`.
#[track_caller]
fn assert_fields(actual: &Value, expected: Value) {
    assert_eq!(*actual, merged(actual.clone(), expected));
}

/// Participants that await an answer, so that nothing is sent to them.
fn invited(count: usize) -> Value {
    (0..count).map(|index| (format!("p{index}"), json!({}))).collect()
}
