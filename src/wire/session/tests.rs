use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::wire::testing::{app_packet, likely_fields, octets, seeded};

const SERVER: u32 = 0x0a0b_0c0d;

fn about(kind: Kind, session_type: SessionType) -> Message<'static> {
    Message { ssrc: SERVER, identity: Some(Identity { session_type, uri: b"sip:s@x" }), ..Message::new(kind) }
}

/// Written into a dirty buffer, so that an unwritten octet shows.
fn emitted(message: &Message) -> Vec<u8> {
    let mut buffer = [0xAA; 4096];
    let len = message.emit(&mut buffer).unwrap();
    buffer[..len].to_vec()
}

fn parsed(first: u8, fields: &str) -> Result<Message<'static>, WireError> {
    Message::parse(app_packet(first, b"MCPC", fields))
}

#[test]
fn session_messages_have_their_published_layout() {
    let cases = [
        (
            Message {
                ack_required: true,
                group: Some(b"sip:g@x"),
                streams: Some(MediaStreams { audio_line: 1, floor_line: 2 }),
                inviting_user: Some(b"sip:a@x"),
                ..about(Kind::Connect, SessionType::PREARRANGED)
            },
            "90cc000c 0a0b0c0d 4d435043 01080373 69703a73 40780000 03077369 703a6740 78000000 00020102
             05077369 703a6140 78000000",
        ),
        (
            Message {
                ack_required: true,
                answer_state: Some(AnswerState::UNCONFIRMED),
                invited_user: Some(b"sip:b@x"),
                ..about(Kind::Connect, SessionType::PRIVATE)
            },
            "90cc0009 0a0b0c0d 4d435043 01080173 69703a73 40780000 04020000 08077369 703a6240 78000000",
        ),
        (
            Message {
                ack_required: true,
                inviting_user: Some(b"sip:a@x"),
                pck_message: Some(&[1, 2, 3, 4]),
                ..about(Kind::Connect, SessionType::PRIVATE)
            },
            "90cc000a 0a0b0c0d 4d435043 01080173 69703a73 40780000 05077369 703a6140 78000000 c0000401 02030400",
        ),
        (
            Message {
                ack_required: true,
                cause: ReasonCode::BUSY.cause(),
                ..about(Kind::Disconnect, SessionType::PREARRANGED)
            },
            "91cc0006 0a0b0c0d 4d435043 01080373 69703a73 40780000 07020000",
        ),
        (
            Message { ssrc: 0x1122_3344, ..Message::acknowledge(ReasonCode::ACCEPTED) },
            "82cc0003 11223344 4d435043 06020000",
        ),
    ];
    for (message, text) in cases {
        assert_eq!(emitted(&message), octets(text), "{message}");
        assert_eq!(Message::parse(&octets(text)), Ok(message));
    }
}

#[test]
fn a_relays_own_floor_ack_has_its_published_layout() {
    use crate::wire::floor;
    let mut ack = floor::Message::ack(floor::Source::PARTICIPATING, floor::Kind::Taken);
    ack.ssrc = SERVER;
    let expected = octets("8acc0004 0a0b0c0d 4d435054 0a020001 0c020200");
    assert_eq!(floor::Message::parse(&expected), Ok(ack));
    assert_eq!(Message::parse(&expected), Err(WireError::OtherProtocol));
}

#[test]
fn an_unknown_or_malformed_field_is_skipped() {
    // An unknown id, a short Answer State, a field of another message, and a second identity.
    let fields = "63020102 04010100 06020001 01080373 69703a73 40780000 01020178";
    assert_eq!(parsed(0x80, fields), Ok(about(Kind::Connect, SessionType::PREARRANGED)));
    assert_eq!(parsed(0x82, "06021234").unwrap().reason, Some(ReasonCode(0x1234)));
}

#[test]
fn a_session_message_that_cannot_be_acted_on_is_an_error() {
    assert_eq!(parsed(0x83, "06020000"), Err(WireError::UnknownSubtype));
    assert_eq!(parsed(0x92, "06020000"), Err(WireError::UnknownSubtype));
    assert_eq!(parsed(0x80, "03016700"), Err(WireError::MissingField));
    assert_eq!(parsed(0x81, "07020000"), Err(WireError::MissingField));
    assert_eq!(parsed(0x82, "06010000"), Err(WireError::MissingField));
    assert_eq!(parsed(0x80, "01080373"), Err(WireError::Truncated));
    assert_eq!(Message::parse(b"\0\x01\0\0STUN"), Err(WireError::OtherProtocol));
}

#[test]
fn a_uri_that_does_not_fit_is_refused() {
    let uri = [b'x'; Identity::MAX_URI_LEN + 1];
    let emit = |uri| {
        let identity = Some(Identity { session_type: SessionType::CHAT, uri });
        Message { identity, ..Message::new(Kind::Connect) }.emit(&mut [0; 999])
    };
    assert_eq!((emit(&uri[1..]), emit(&uri)), (Ok(272), Err(WireError::ValueTooLong)));
}

#[test]
fn text_from_the_wire_is_shown_escaped_and_keys_not_at_all() {
    let connect = Message {
        ack_required: true,
        warning: Some(b"\x1b[2J\n"),
        pck_message: Some(b"secret"),
        ..about(Kind::Connect, SessionType(9))
    };
    assert_eq!(
        connect.to_string(),
        r"Connect (ack required) session=sip:s@x type=9 (unknown) pck_octets=6 warning=\x1b[2J\n"
    );
    assert_eq!(Message::acknowledge(ReasonCode::BUSY).to_string(), "Acknowledge reason=1 (busy)");
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_message_reads_back_as_it_was_written(
        (ssrc, number, set, ack_required) in any::<(u32, u16, [bool; 8], bool)>(),
        texts in proptest::array::uniform5(vec(any::<u8>(), 1..255)),
        key in vec(any::<u8>(), 1..700),
    ) {
        let [high, low] = number.to_be_bytes();
        let text = |index: usize| set[index].then_some(&texts[index][..]);
        let identity = Some(Identity { session_type: SessionType(low), uri: &texts[4] });
        let connect = Message {
            ack_required,
            identity,
            group: text(0),
            warning: text(1),
            inviting_user: text(2),
            invited_user: text(3),
            streams: set[4].then_some(MediaStreams { audio_line: high, floor_line: low }),
            answer_state: set[5].then_some(AnswerState(number)),
            pck_message: set[6].then_some(&key),
            ..Message::new(Kind::Connect)
        };
        let cause = set[7].then_some(ReasonCause(number));
        let disconnect = Message { ack_required, identity, cause, ..Message::new(Kind::Disconnect) };
        for message in [connect, disconnect, Message::acknowledge(ReasonCode(number))] {
            let message = Message { ssrc, ..message };
            let octets = emitted(&message);
            prop_assert_eq!(Message::parse(&octets), Ok(message));
        }
    }

    #[test]
    fn no_datagram_panics_and_what_is_read_can_be_written(subtype in 0_u8..4, flags in 0_u8..4, fields in likely_fields()) {
        if let Ok(message) = parsed(0x80 | flags << 4 | subtype, &fields) {
            let octets = emitted(&message);
            prop_assert_eq!(Message::parse(&octets), Ok(message));
        }
    }
}
