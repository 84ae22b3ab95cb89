//! Floor messages as lines of JSON.

use std::net::SocketAddr;

use serde::Serialize;

use crate::telemetry::event_json::rfc3339;
use crate::wire::floor::{self, Message, WireError};
use crate::worker::TappedPacket;

#[derive(Serialize)]
struct Line<'a> {
    time: String,
    direction: &'static str,
    participant: Option<&'a str>,
    local: SocketAddr,
    remote: SocketAddr,
    kind: Option<&'static str>,
    text: String,
    hex: String,
}

/// A line for each message in the datagram.
pub fn write(out: &mut Vec<u8>, packet: &TappedPacket, participant: Option<&str>) {
    let mut messages = floor::messages(&packet.datagram);
    while let Some(octets) = messages.next_packet() {
        let message: Result<Message, WireError> = octets.and_then(Message::parse);
        let line = Line {
            time: rfc3339(packet.unix_us),
            direction: if packet.outgoing { "out" } else { "in" },
            participant,
            local: packet.local,
            remote: packet.remote,
            kind: message.as_ref().ok().map(|message| message.kind.name()),
            text: message.map_or_else(|error| format!("unreadable: {error}"), |message| message.to_string()),
            hex: hex::encode(octets.unwrap_or(&packet.datagram)),
        };
        write_line(out, &line);
    }
}

pub fn write_missed(out: &mut Vec<u8>, missed: u64) {
    write_line(out, &serde_json::json!({"missed": missed}));
}

fn write_line(out: &mut Vec<u8>, line: &impl Serialize) {
    serde_json::to_writer(&mut *out, line).expect("plain fields can be written to memory");
    out.push(b'\n');
}
