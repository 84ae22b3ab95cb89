//! Floor, session and bearer control messages as lines of JSON.

use std::net::SocketAddr;

use serde::Serialize;

use crate::registry::TapPeer;
use crate::telemetry::event_json::rfc3339;
use crate::wire::app::{Name, Packet, WireError, packets};
use crate::wire::{bearer, floor, session};
use crate::worker::TappedPacket;

#[derive(Serialize)]
struct Line<'a> {
    time: String,
    direction: &'static str,
    participant: Option<&'a str>,
    /// For a message that went by multicast.
    #[serde(skip_serializing_if = "Option::is_none")]
    bearer: Option<&'a str>,
    local: SocketAddr,
    remote: SocketAddr,
    kind: Option<&'static str>,
    text: String,
    hex: String,
}

/// A line for each message in the datagram.
pub fn write(out: &mut Vec<u8>, packet: &TappedPacket, peer: TapPeer) {
    for message in packets(&packet.datagram) {
        let (kind, text) = match message.and_then(describe) {
            Ok((kind, text)) => (Some(kind), text),
            Err(error) => (None, format!("unreadable: {error}")),
        };
        let line = Line {
            time: rfc3339(packet.unix_us),
            direction: if packet.outgoing { "out" } else { "in" },
            participant: if let TapPeer::Participant(id) = peer { Some(id) } else { None },
            bearer: if let TapPeer::Bearer(id) = peer { Some(id) } else { None },
            local: packet.local,
            remote: packet.remote,
            kind,
            text,
            hex: hex::encode(message.map_or(&packet.datagram[..], |message| message.octets)),
        };
        write_line(out, &line);
    }
}

/// The name of its kind, and all of it in words.
fn describe(Packet { octets, name, .. }: Packet) -> Result<(&'static str, String), WireError> {
    match name {
        Name::Session => {
            session::Message::parse(octets).map(|message| (message.kind.name(), message.to_string()))
        }
        Name::Bearer => {
            bearer::Message::parse(octets).map(|message| (message.kind.name(), message.to_string()))
        }
        _ => floor::Message::parse(octets).map(|message| (message.kind.name(), message.to_string())),
    }
}

pub fn write_missed(out: &mut Vec<u8>, missed: u64) {
    write_line(out, &serde_json::json!({"missed": missed}));
}

fn write_line(out: &mut Vec<u8>, line: &impl Serialize) {
    serde_json::to_writer(&mut *out, line).expect("plain fields can be written to memory");
    out.push(b'\n');
}
