//! Any datagram of the media plane as one line. The simulation uses this too.

use floorgate::wire::app::{Name, packets};
use floorgate::wire::{bearer, floor, mb2u, rtcp, rtp, session};

pub fn describe(datagram: &[u8]) -> String {
    if let Some(inner) = mb2u::unwrap(datagram) {
        return format!("for {}: {}", inner.destination, describe(inner.payload));
    }
    if let Some(header) =
        rtp::Packet::parse(datagram).ok().filter(|_| !rtcp::is_rtcp(datagram)).map(|it| it.header())
    {
        return format!("voice {} ssrc={:08x}", header.sequence, header.ssrc);
    }
    let texts = packets(datagram).map(|packet| {
        let text = packet.and_then(|packet| match packet.name {
            Name::Session => session::Message::parse(packet.octets).map(|message| message.to_string()),
            Name::Bearer => bearer::Message::parse(packet.octets).map(|message| message.to_string()),
            _ => floor::Message::parse(packet.octets).map(|message| message.to_string()),
        });
        text.unwrap_or_else(|_| "rubbish".into())
    });
    texts.collect::<Vec<_>>().join(" + ")
}
