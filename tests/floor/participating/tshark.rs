//! Wireshark, which we did not write, reads what it can of the messages of sessions and bearers.
//!
//! Version 4.0 knows bearer control only by its old name, `MCCP`, and of `MCPC` only the framing.

use std::fs::File;
use std::net::SocketAddr;
use std::process::Command;
use std::time::Duration;

use floorgate::wire::bearer::{self, Subchannel, Tmgi};
use floorgate::wire::mb2u;
use floorgate::wire::session::{self, AnswerState, Identity, MediaStreams, ReasonCode, SessionType};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

use super::transcript::written;

const BM_SC: &str = "192.0.2.9:50000";

fn in_ip(destination: &str, payload: &[u8]) -> Vec<u8> {
    let destination: SocketAddr = destination.parse().unwrap();
    let source = if destination.is_ipv4() { "192.0.2.1:40002" } else { "[2001:db8::1]:40002" };
    mb2u::wrap(source.parse().unwrap(), destination, payload, &mut [0; 2048]).unwrap().to_vec()
}

/// The given fields of each IP packet. Those of two layers are joined by a comma.
fn dissect(packets: &[Vec<u8>], fields: &str) -> Vec<String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let header = PcapHeader { datalink: DataLink::RAW, ..PcapHeader::default() };
    let mut capture = PcapWriter::with_header(File::create(file.path()).unwrap(), header).unwrap();
    for packet in packets {
        capture
            .write_packet(&PcapPacket::new(Duration::ZERO, packet.len() as u32, packet.clone()).unwrap())
            .unwrap();
    }
    let mut tshark = Command::new("tshark");
    tshark.args("-n -o ip.check_checksum:TRUE -o udp.check_checksum:TRUE -T fields".split(' '));
    tshark.args("-d udp.port==50000,ip -d udp.port==40000,rtcp -r".split(' ')).arg(file.path());
    let output = tshark.args(fields.split(' ').flat_map(|field| ["-e", field])).output().expect("tshark");
    assert!(output.status.success(), "{}", output.stderr.escape_ascii());
    let lines = str::from_utf8(&output.stdout).unwrap().lines();
    lines.map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_each_form_of_a_map_through_mb2u() {
    let map = |tmgi: &[u8], media: &str, floor_port, control| {
        let mut map = bearer::Message::new(bearer::Kind::Map);
        map.group = Some(b"sip:g@x");
        map.tmgi = Tmgi::new(tmgi);
        map.subchannel = Some(Subchannel::new(media.parse().unwrap(), floor_port));
        let mut octets = written(|buffer| map.emit(buffer));
        octets[8..12].copy_from_slice(b"MCCP");
        in_ip(BM_SC, &in_ip(control, &octets))
    };
    let (long, short) = (&[0, 0, 1, 0x99, 0xf9, 0x07], &[0xab, 0xcd, 0xef]);
    let packets = [
        map(long, "239.10.0.2:40002", Some(40003), "239.10.0.1:40000"),
        map(short, "239.10.0.2:40002", None, "239.10.0.1:40000"),
        map(long, "[ff15::2]:65535", Some(1), "[ff15::1]:40000"),
        map(short, "[ff15::2]:40002", None, "[ff15::1]:40000"),
    ];
    let layers = "ip.dst ipv6.dst ip.checksum.status udp.checksum.status rtcp.length_check";
    let subchannel = "tmgi audio_m_line_no floor_m_line_no ip_version floor_port_no media_port_no ipv4 ipv6";
    let subchannel: String =
        subchannel.split(' ').map(|name| format!(" rtcp.app_data.mccp.{name}")).collect();
    assert_eq!(
        dissect(&packets, &format!("{layers}{subchannel}")),
        [
            "192.0.2.9,239.10.0.1 1,1 1,1 1 00000199f907 1 2 0 40003 40002 239.10.0.2",
            "192.0.2.9,239.10.0.1 1,1 1,1 1 abcdef 1 0 0 40002 239.10.0.2",
            "192.0.2.9 ff15::1 1 1,1 1 00000199f907 1 2 1 1 65535 ff15::2",
            "192.0.2.9 ff15::1 1 1,1 1 abcdef 1 0 1 40002 ff15::2",
        ]
    );
}

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_the_checksums_of_mb2u_right_at_every_length() {
    let payloads = (0..9).map(|len| vec![0xfe; len]);
    let packets: Vec<_> =
        payloads.flat_map(|payload| ["239.10.0.2:9", "[ff15::2]:9"].map(|to| in_ip(to, &payload))).collect();
    let fields = "ip.flags.df ip.ttl ip.checksum.status ipv6.hlim udp.checksum.status";
    assert_eq!(dissect(&packets, fields), ["1 64 1 1", "64 1"].repeat(9));
}

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_the_length_of_each_session_message_right() {
    let mut connect = session::Message::new(session::Kind::Connect);
    connect.ack_required = true;
    connect.identity = Some(Identity { session_type: SessionType::PRIVATE, uri: b"sip:s@x" });
    connect.group = Some(b"sip:g@x");
    connect.warning = Some(b"w");
    connect.pck_message = Some(&[7; 300]);
    connect.inviting_user = Some(b"sip:a@xy");
    connect.invited_user = Some(b"sip:b@xyz");
    connect.streams = Some(MediaStreams { audio_line: 1, floor_line: 2 });
    connect.answer_state = Some(AnswerState::UNCONFIRMED);
    let mut disconnect = connect;
    (disconnect.kind, disconnect.cause) = (session::Kind::Disconnect, ReasonCode::BUSY.cause());

    let messages = [connect, disconnect, session::Message::acknowledge(ReasonCode::BUSY)];
    let packets = messages.map(|message| in_ip("192.0.2.2:40000", &written(|buffer| message.emit(buffer))));
    assert_eq!(
        dissect(&packets, "rtcp.app.name rtcp.app.subtype rtcp.length rtcp.length_check _ws.expert"),
        ["MCPC 16 93 1", "MCPC 17 6 1", "MCPC 2 3 1"]
    );
}
