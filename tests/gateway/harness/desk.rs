//! An ordinary SIP phone: G.711, keys, and no floor channel.

use std::cell::Cell;
use std::ops::Deref;

use floorgate::wire::rtp::{Header, Packet};
use serde_json::{Value, json};

use super::api::{Call, merged};
use super::phone::Phone;

pub const PCMU: u8 = 0;
pub const PCMA: u8 = 8;
const EVENTS: u8 = 101;

pub struct Desk {
    phone: Phone,
    sequence: Cell<u16>,
    timestamp: Cell<u32>,
}

impl Desk {
    pub fn new(name: &str, law: u8) -> Self {
        let phone = Phone::new(name).with_payload_type(law).without_floor_channel();
        Self { phone, sequence: Cell::new(65_500), timestamp: Cell::new(1_000_000) }
    }

    /// Like many real ones, it would rather have a codec that the gateway cannot convert.
    pub fn sdp(&self) -> String {
        let (sdp, law) = (self.phone.sdp(), self.payload_type);
        let (head, _) = sdp.split_once("RTP/AVP").unwrap();
        format!("{head}RTP/AVP 9 {law} {EVENTS}\r\na=rtpmap:{EVENTS} telephone-event/8000\r\n")
    }

    /// With `transcode` and `floor_by: dtmf`, unless `settings` says otherwise.
    #[track_caller]
    pub fn join(self, call: &Call, settings: Value) -> Self {
        let usual = json!({"offer": self.sdp(), "transcode": true, "floor_by": "dtmf"});
        Self { phone: self.phone.join(call, merged(usual, settings)), ..self }
    }

    fn next_packet(&self, payload_type: u8, payload: &[u8]) -> Vec<u8> {
        let sequence = self.sequence.replace(self.sequence.get().wrapping_add(1));
        let header = Header {
            marker: false,
            payload_type,
            sequence,
            timestamp: self.timestamp.get(),
            ssrc: self.ssrc,
        };
        [&header.emit()[..], payload].concat()
    }

    /// Its next packet of voice, not yet sent.
    pub fn packet(&self, g711: &[u8]) -> Vec<u8> {
        let packet = self.next_packet(self.payload_type, g711);
        self.timestamp.set(self.timestamp.get() + g711.len() as u32);
        packet
    }

    /// Sends all of it at once, so many ms to a packet.
    pub fn say(&self, g711: &[u8], packet_ms: usize) {
        g711.chunks(8 * packet_ms).for_each(|payload| self.audio.write(&self.packet(payload)));
    }

    /// A start, and the end three times (RFC 4733 2.5.1.4).
    pub fn press(&self, key: char) {
        let code = "0123456789*#".find(key).unwrap() as u8;
        for end in [0, 0x80, 0x80, 0x80] {
            self.audio.write(&self.next_packet(EVENTS, &[code, end | 10, 0, 160]));
        }
        self.timestamp.set(self.timestamp.get() + 160);
    }

    /// The payloads of its next packets, which must be 20 ms each of one unbroken stream in its own law.
    #[track_caller]
    pub fn hear(&self, packets: usize) -> Vec<u8> {
        let datagrams: Vec<_> = (0..packets).map(|_| self.audio.read()).collect();
        let packets: Vec<_> = datagrams.iter().map(|datagram| Packet::parse(datagram).unwrap()).collect();
        let first = packets[0].header();
        for (packet, index) in packets.iter().zip(0..) {
            let Header { payload_type, sequence, ssrc, .. } = packet.header();
            let expected = (self.payload_type, first.sequence.wrapping_add(index), first.ssrc, 160);
            assert_eq!((payload_type, sequence, ssrc, packet.payload().len()), expected);
        }
        packets.iter().flat_map(|packet| packet.payload()).copied().collect()
    }
}

impl Deref for Desk {
    type Target = Phone;

    fn deref(&self) -> &Phone {
        &self.phone
    }
}
