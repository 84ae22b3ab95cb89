use std::net::IpAddr;

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::wire::testing::{app_packet, likely_fields, octets, seeded};

const SERVER: u32 = 0x0a0b_0c0d;
const GROUP: &str = "02077369 703a6740 78000000";
const TMGI: &str = "01060000 0199f907";

fn about_group(kind: Kind) -> Message<'static> {
    Message { ssrc: SERVER, group: Some(b"sip:g@x"), ..Message::new(kind) }
}

fn map(tmgi: &str, media: &str, floor_port: Option<u16>) -> Message<'static> {
    let subchannel = Some(Subchannel::new(media.parse().unwrap(), floor_port));
    Message { tmgi: Tmgi::new(&octets(tmgi)), subchannel, ..about_group(Kind::Map) }
}

/// Written into a dirty buffer, so that an unwritten octet shows.
fn emitted(message: &Message) -> Vec<u8> {
    let mut buffer = [0xAA; 1024];
    let len = message.emit(&mut buffer).unwrap();
    buffer[..len].to_vec()
}

fn parsed(first: u8, fields: &str) -> Result<Message<'static>, WireError> {
    Message::parse(app_packet(first, b"MCMC", fields))
}

#[test]
fn bearer_messages_have_their_published_layout() {
    let cases = [
        (
            Message { ssrc: 0x1122_3344, ..map("00000199f907", "239.10.0.2:40002", Some(40003)) },
            "80cc000b 11223344 4d434d43 02077369 703a6740 78000000 01060000 0199f907 000e1200 00009c43
             00009c42 ef0a0002",
        ),
        (
            map("000001", "[ff15::1]:40002", None),
            "80cc000d 0a0b0c0d 4d434d43 02077369 703a6740 78000000 01030000 01000000 00161010 00009c42
             ff150000 00000000 00000000 00000001",
        ),
        (about_group(Kind::Unmap), "81cc0005 0a0b0c0d 4d434d43 02077369 703a6740 78000000"),
        (about_group(Kind::Paging), "82cc0005 0a0b0c0d 4d434d43 02077369 703a6740 78000000"),
        (
            Message {
                tmgi: Tmgi::new(&octets("00000199f907")),
                monitoring: Some(MonitoringState::ACTIVE),
                ..Message::new(Kind::Announcement)
            },
            "83cc0004 4d434d43 01060000 0199f907 03010100",
        ),
    ];
    for (message, text) in cases {
        assert_eq!(emitted(&message), octets(text), "{message}");
        assert_eq!(Message::parse(&octets(text)), Ok(message));
    }
}

#[test]
fn the_older_name_and_group_id_are_read() {
    let fields = format!("03077369 703a6740 78000000 {TMGI} 000a1000 00009c42 ef0a0002");
    for name in [b"MCCP", b"MCMC"] {
        let read = Message::parse(app_packet(0x80, name, &fields));
        assert_eq!(read, Ok(map("00000199f907", "239.10.0.2:40002", None)));
    }
}

#[test]
fn an_announcement_is_read_with_an_ssrc_too() {
    let announcement = parsed(0x83, &format!("{TMGI} 01020000 01030000 02000000 03010000")).unwrap();
    assert_eq!(announcement.ssrc, SERVER);
    assert_eq!(
        announcement.to_string(),
        "Bearer Announcement tmgi=00000199f907 alternatives=[000002] monitoring=0 (inactive)"
    );
}

#[test]
fn a_map_with_a_malformed_subchannel_is_refused() {
    for (subchannel, fault) in [
        ("000a1000 00019c42 ef0a0002", "a port above 65535"),
        ("000e1200 00019c43 00009c42 ef0a0002", "a floor port above 65535"),
        ("000a1020 00009c42 ef0a0002", "a reserved IP version"),
        ("000a1010 00009c42 ef0a0002", "IPv6 with four octets"),
        ("000a1200 00009c42 ef0a0002", "a floor line with no floor port"),
    ] {
        assert_eq!(
            parsed(0x80, &format!("{GROUP} {TMGI} {subchannel}")),
            Err(WireError::MissingField),
            "{fault}"
        );
    }
}

#[test]
fn what_cannot_be_acted_on_is_an_error() {
    assert_eq!(parsed(0x84, GROUP), Err(WireError::UnknownSubtype));
    assert_eq!(parsed(0x91, GROUP), Err(WireError::UnknownSubtype));
    assert_eq!(parsed(0x81, TMGI), Err(WireError::MissingField));
    assert_eq!(parsed(0x83, "03010100"), Err(WireError::MissingField));
    assert_eq!(Message::parse(app_packet(0x81, b"MCSC", GROUP)), Err(WireError::OtherProtocol));
    assert_eq!(
        Message::parse(&octets(&format!("81cc0004 4d434d43 {GROUP}"))),
        Err(WireError::UnknownSubtype)
    );
}

#[test]
fn a_line_number_that_does_not_fit_is_refused() {
    for (audio_line, floor_line) in [(16, 2), (1, 16), (1, 0)] {
        let mut map = map("000001", "239.10.0.2:40002", None);
        let subchannel = map.subchannel.as_mut().unwrap();
        subchannel.audio.line = audio_line;
        subchannel.floor = Some(Stream { line: floor_line, port: 1 });
        assert_eq!(map.emit(&mut [0; 99]), Err(WireError::OutOfRange));
    }
}

#[test]
fn text_from_the_wire_is_shown_escaped() {
    let map = Message { group: Some(b"sip:\x1b[2J@x"), ..map("000001", "[ff15::1]:40002", Some(40003)) };
    assert_eq!(
        map.to_string(),
        r"Map Group To Bearer group=sip:\x1b[2J@x tmgi=000001 subchannel=[ff15::1]:40002 floor_port=40003"
    );
}

fn tmgi() -> impl Strategy<Value = Tmgi> {
    (any::<[u8; 6]>(), 1_usize..=2).prop_map(|(octets, halves)| Tmgi::new(&octets[..3 * halves]).unwrap())
}

fn stream() -> impl Strategy<Value = Stream> {
    (1_u8..16, any::<u16>()).prop_map(|(line, port)| Stream { line, port })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_message_reads_back_as_it_was_written(
        (ssrc, address, monitoring) in any::<(u32, IpAddr, Option<u8>)>(),
        group in vec(any::<u8>(), 1..=255),
        tmgis in vec(tmgi(), 1..5),
        audio in stream(),
        floor in proptest::option::of(stream()),
    ) {
        let about_group = |kind| Message { ssrc, group: Some(&group), ..Message::new(kind) };
        let (tmgi, subchannel) = (Some(tmgis[0]), Some(Subchannel { address, audio, floor }));
        let announcement = Message {
            tmgi,
            alternative_tmgis: TmgiList::new(&tmgis[1..]),
            monitoring: monitoring.map(MonitoringState),
            ..Message::new(Kind::Announcement)
        };
        let map = Message { tmgi, subchannel, ..about_group(Kind::Map) };
        for message in [map, about_group(Kind::Unmap), about_group(Kind::Paging), announcement] {
            let octets = emitted(&message);
            prop_assert_eq!(Message::parse(&octets), Ok(message));
        }
    }

    #[test]
    fn no_datagram_panics_and_what_is_read_can_be_written(subtype in 0_u8..5, padded: bool, fields in likely_fields()) {
        if let Ok(message) = parsed(0x80 | u8::from(padded) << 5 | subtype, &fields) {
            let octets = emitted(&message);
            prop_assert_eq!(Message::parse(&octets).map(|again| Message { ssrc: SERVER, ..again }), Ok(message));
        }
    }
}
