//! What arrives at audio ports: RTCP reports, RTP, and AMR-WB that must survive repacking.

#![no_main]

use floorgate_fuzz::wire::amr::Framing::{BandwidthEfficient, OctetAligned};
use floorgate_fuzz::wire::amr::{AmrError, repack};
use floorgate_fuzz::wire::{rtcp, rtp};

libfuzzer_sys::fuzz_target!(|datagram: &[u8]| {
    if let Some(report) = rtcp::Report::parse(datagram) {
        assert!(rtcp::is_rtcp(datagram) && datagram.starts_with(report.first_packet()));
        assert!(24 * report.blocks().count() < report.first_packet().len());
    }

    let Ok(packet) = rtp::Packet::parse(datagram) else { return };
    let payload = packet.payload();
    assert_eq!(packet.header().emit()[1..], datagram[1..rtp::HEADER_LEN]);
    assert!(datagram[packet.header_len()..].starts_with(payload));

    for (from, to) in [(OctetAligned, BandwidthEfficient), (BandwidthEfficient, OctetAligned)] {
        let [mut there, mut back, mut tidy] = [[0xff; 8192], [0x55; 8192], [0; 8192]];
        let Ok(len) = repack(payload, from, to, &mut there) else { continue };
        assert_eq!(repack(&there[..len], to, from, &mut back), Ok(payload.len()));
        assert_eq!(repack(payload, from, from, &mut tidy), Ok(payload.len()));
        assert_eq!(back[..payload.len()], tidy[..payload.len()]);
        assert_eq!(repack(payload, from, to, &mut there[..len - 1]), Err(AmrError::BufferTooSmall));
    }
});
