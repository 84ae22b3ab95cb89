//! Voice packets. Each has the size and headers of AMR-WB at 23.85 kbit/s, and its speech bits say who
//! sent it and when.

use bytes::{Buf, BufMut};
use floorgate::wire::rtp::{Header, Packet};

use crate::clock::{MS, Nanos};

pub const FRAME: Nanos = 20 * MS;
pub const PAYLOAD_TYPE: u8 = 96;
/// The RTP header and 61 octets of payload.
pub const PACKET_LEN: usize = 73;
pub const RTP_HEADER_LEN: usize = 12;
/// RFC 4867 4.3: no mode request, then one good frame of type 8.
const AMR_HEADER: [u8; 2] = [0xf4, 0x40];
const CHECKSUM_AT: usize = 64;
/// The `burst` of a packet that was sent without the floor.
pub const OUT_OF_TURN: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    pub call: u32,
    pub talker: u16,
    /// How many Floor Requests the talker had sent.
    pub requests: u16,
    pub burst: u32,
    pub frame: u32,
    pub sent_at: Nanos,
    /// How long the generator's jitter held it after that.
    pub held_for: Nanos,
}

impl Stamp {
    pub fn emit(&self, header: Header, run_id: u32) -> [u8; PACKET_LEN] {
        let mut packet = [0; PACKET_LEN];
        let mut rest = &mut packet[..];
        rest.put_slice(&header.emit());
        rest.put_slice(&AMR_HEADER);
        rest.put_u32(self.call);
        rest.put_u16(self.talker);
        rest.put_u16(self.requests);
        rest.put_u32(self.burst);
        rest.put_u32(self.frame);
        rest.put_u64(self.sent_at);
        rest.put_u64(self.held_for);
        let checksum = checksum(&packet, run_id);
        packet[CHECKSUM_AT..].copy_from_slice(&checksum);
        packet
    }

    /// The stamp and the header; `None` unless this run sent the packet exactly so.
    pub fn parse(datagram: &[u8], run_id: u32) -> Option<(Self, Header)> {
        let packet: &[u8; PACKET_LEN] = datagram.try_into().ok()?;
        if packet[CHECKSUM_AT..] != checksum(packet, run_id) {
            return None;
        }
        let mut rest = &packet[RTP_HEADER_LEN + AMR_HEADER.len()..];
        let stamp = Self {
            call: rest.get_u32(),
            talker: rest.get_u16(),
            requests: rest.get_u16(),
            burst: rest.get_u32(),
            frame: rest.get_u32(),
            sent_at: rest.get_u64(),
            held_for: rest.get_u64(),
        };
        Some((stamp, Packet::parse(packet).ok()?.header()))
    }
}

/// The end of the packet. Its last octet holds AMR-WB's padding bit, and stays zero.
fn checksum(packet: &[u8; PACKET_LEN], run_id: u32) -> [u8; PACKET_LEN - CHECKSUM_AT] {
    let mut sum = u64::from(run_id);
    for &word in packet[..CHECKSUM_AT].as_chunks().0 {
        sum = (sum ^ u64::from_le_bytes(word)).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29);
    }
    let mut end = [0; _];
    end[..8].copy_from_slice(&sum.to_le_bytes());
    end
}

#[cfg(test)]
mod tests {
    use floorgate::wire::amr::{Framing, repack};

    use super::*;

    const STAMP: Stamp =
        Stamp { call: 1, talker: 2, requests: 3, burst: 4, frame: 5, sent_at: 6, held_for: 7 };
    const HEADER: Header = Header { marker: true, payload_type: 96, sequence: 7, timestamp: 8, ssrc: 9 };

    #[test]
    fn any_changed_bit_or_another_run_is_noticed() {
        let packet = STAMP.emit(HEADER, 42);
        assert_eq!(Stamp::parse(&packet, 42), Some((STAMP, HEADER)));
        assert_eq!(Stamp::parse(&packet, 43), None);
        assert_eq!(Stamp::parse(&packet[..72], 42), None);
        for bit in 0..8 * PACKET_LEN {
            let mut changed = packet;
            changed[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(Stamp::parse(&changed, 42), None, "bit {bit}");
        }
    }

    #[test]
    fn payload_is_well_formed_amr_wb() {
        let payload = &STAMP.emit(HEADER, 42)[RTP_HEADER_LEN..];
        let repacked = repack(payload, Framing::BandwidthEfficient, Framing::OctetAligned, &mut [0; 128]);
        assert_eq!(repacked, Ok(62));
    }
}
