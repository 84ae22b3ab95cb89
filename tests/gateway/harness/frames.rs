//! Checking Ethernet frames with tshark.

use std::fs::File;
use std::process::Command;
use std::time::Duration;

use pcap_file::pcap::{PcapPacket, PcapWriter};

use super::process::run;

/// The given fields of each UDP frame, with tshark checking every checksum.
pub fn dissect(frames: &[Vec<u8>], fields: &str) -> Vec<String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut capture = PcapWriter::new(File::create(file.path()).unwrap()).unwrap();
    for frame in frames {
        capture
            .write_packet(&PcapPacket::new(Duration::ZERO, frame.len() as u32, frame.clone()).unwrap())
            .unwrap();
    }
    let mut tshark = Command::new("tshark");
    tshark.args("-n -o ip.check_checksum:TRUE -o udp.check_checksum:TRUE -T fields -r".split(' '));
    tshark.arg(file.path()).args(["-Y", "udp && !icmp && !icmpv6"]);
    tshark.args(fields.split(' ').flat_map(|field| ["-e", field]));
    run(&mut tshark).lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}
