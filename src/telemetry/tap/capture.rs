//! Packets as a pcapng file. The worker sees only payloads, so the IP and UDP headers are rebuilt.

use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bytes::BufMut;
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;

use crate::archive::Packet;
use crate::worker::TappedPacket;

const UDP: u8 = 17;
const HOP_LIMIT: u8 = 64;
const WRITES: &str = "a well-formed block can be written to memory";

pub struct Capture(PcapNgWriter<Vec<u8>>);

impl Capture {
    /// Writes the file's head.
    pub fn start(out: &mut Vec<u8>) -> Self {
        let mut writer = PcapNgWriter::new(Vec::new()).expect(WRITES);
        writer.write_pcapng_block(InterfaceDescriptionBlock::new(DataLink::RAW, 0)).expect(WRITES);
        out.append(writer.get_mut());
        Self(writer)
    }

    /// `missed` packets were skipped before this one.
    pub fn write(&mut self, out: &mut Vec<u8>, packet: &TappedPacket, missed: u64) {
        let (from, to) =
            if packet.outgoing { (packet.local, packet.remote) } else { (packet.remote, packet.local) };
        self.write_ip(out, packet.unix_us, ip_packet(from, to, &packet.datagram), missed);
    }

    fn write_ip(&mut self, out: &mut Vec<u8>, unix_us: u64, data: Vec<u8>, missed: u64) {
        let block = EnhancedPacketBlock {
            interface_id: 0,
            timestamp: Duration::from_micros(unix_us),
            original_len: data.len() as u32,
            data: data.into(),
            options: (missed > 0).then_some(EnhancedPacketOption::DropCount(missed)).into_iter().collect(),
        };
        self.0.write_pcapng_block(block).expect(WRITES);
        out.append(self.0.get_mut());
    }
}

/// The archive keeps no addresses, so these are for documentation (RFC 5737), with RTP's own port.
pub fn write_recording(packets: &[Packet], out: &mut impl Write) -> io::Result<()> {
    let [from, to] = [1, 2].map(|host| SocketAddr::from(([192, 0, 2, host], 5004)));
    let mut block = Vec::new();
    let mut capture = Capture::start(&mut block);
    for packet in packets {
        out.write_all(&std::mem::take(&mut block))?;
        capture.write_ip(&mut block, packet.unix_us, ip_packet(from, to, &packet.datagram), 0);
    }
    out.write_all(&block)
}

fn ip_packet(from: SocketAddr, to: SocketAddr, payload: &[u8]) -> Vec<u8> {
    let octets = |address: SocketAddr| match address.ip() {
        IpAddr::V4(ip) => ip.octets().to_vec(),
        IpAddr::V6(ip) => ip.octets().to_vec(),
    };
    let (addresses, udp_len) = ([octets(from), octets(to)].concat(), 8 + payload.len() as u16);

    let mut packet = Vec::with_capacity(48 + payload.len());
    if from.is_ipv4() {
        packet.put_slice(&[0x45, 0]);
        packet.put_u16(20 + udp_len);
        packet.put_slice(&[0, 0, 0x40, 0, HOP_LIMIT, UDP]);
        packet.put_u16(checksum(&[&packet, &addresses]));
    } else {
        packet.put_slice(&[0x60, 0, 0, 0]);
        packet.put_u16(udp_len);
        packet.put_slice(&[UDP, HOP_LIMIT]);
    }
    packet.put_slice(&addresses);

    let udp = [from.port(), to.port(), udp_len].map(u16::to_be_bytes);
    let sum = checksum(&[&addresses, &[0, UDP], &udp_len.to_be_bytes(), udp.as_flattened(), payload]);
    packet.put_slice(udp.as_flattened());
    packet.put_u16(if sum == 0 { u16::MAX } else { sum });
    packet.put_slice(payload);
    packet
}

/// RFC 1071. Only the last part may have an odd length.
fn checksum(parts: &[&[u8]]) -> u16 {
    let words = parts.iter().flat_map(|part| part.chunks(2));
    let sum: u32 =
        words.map(|word| u32::from(word[0]) << 8 | word.get(1).map_or(0, |&low| u32::from(low))).sum();
    let folded = (sum & 0xffff) + (sum >> 16);
    !((folded + (folded >> 16)) as u16)
}
