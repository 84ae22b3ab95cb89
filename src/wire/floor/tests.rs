use proptest::collection::vec;
use proptest::prelude::*;

use super::field::{Field, fields_of};
use super::*;
use crate::wire::testing::{app_packet, likely_fields, octets, seeded};

const CLIENT: u32 = 0x1122_3344;
const SERVER: u32 = 0x0a0b_0c0d;

fn from(ssrc: u32, kind: Kind) -> Message<'static> {
    Message { ssrc, ..Message::new(kind) }
}

/// Written into a dirty buffer, so that an unwritten octet shows.
fn emitted(message: &Message) -> Vec<u8> {
    let mut buffer = [0xAA; 4096];
    let len = message.emit(&mut buffer).unwrap();
    buffer[..len].to_vec()
}

/// A packet from the server with this first octet and these fields.
fn packet(first: u8, fields: &str) -> &'static [u8] {
    app_packet(first, b"MCPT", fields)
}

fn parsed(first: u8, fields: &str) -> Message<'static> {
    Message::parse(packet(first, fields)).unwrap()
}

fn uris(uris: &[&[u8]]) -> UriListBuf {
    let mut list = UriListBuf::default();
    uris.iter().for_each(|uri| list.push(uri).unwrap());
    list
}

#[test]
fn messages_have_their_published_layout() {
    let track = TrackInfo { queueing: true, participant_type: b"unknown", references: &[[1, 2, 3, 4]] };
    let talkers = uris(&[b"sip:a@b", b"sip:cc@d"]);
    let cases = [
        (
            Message { priority: Some(5), indicator: Some(Indicator::NORMAL), ..from(CLIENT, Kind::Request) },
            "80cc0004 11223344 4d435054 00020500 0d028000",
        ),
        (
            Message {
                ack_required: true,
                duration_s: Some(30),
                audio_ssrc: Some(CLIENT),
                priority: Some(5),
                ..from(SERVER, Kind::Granted)
            },
            "91cc0006 0a0b0c0d 4d435054 0102001e 0e061122 33440000 00020500",
        ),
        (
            Message {
                granted_party: Some(b"sip:a@b.c"),
                may_request: Some(true),
                sequence: Some(7),
                audio_ssrc: Some(CLIENT),
                ..from(SERVER, Kind::Taken)
            },
            "82cc0009 0a0b0c0d 4d435054 04097369 703a6140 622e6300 05020001 08020007 0e061122 33440000",
        ),
        (
            Message { reject: Some(Reject { cause: 1, phrase: b"busy!" }), ..from(SERVER, Kind::Deny) },
            "83cc0005 0a0b0c0d 4d435054 02070001 62757379 21000000",
        ),
        (Message { ack_required: true, ..from(CLIENT, Kind::Release) }, "94cc0002 11223344 4d435054"),
        (
            Message { ssrc: SERVER, ..Message::ack(Source::CONTROLLING, Kind::Release) },
            "8acc0004 0a0b0c0d 4d435054 0a020002 0c020400",
        ),
        (
            Message { reject: Some(Reject::new(4)), ..from(SERVER, Kind::Revoke) },
            "86cc0003 0a0b0c0d 4d435054 02020004",
        ),
        (
            Message {
                queue_info: Some(QueueInfo { position: 1, priority: 5 }),
                ..from(SERVER, Kind::QueuePositionInfo)
            },
            "89cc0003 0a0b0c0d 4d435054 03020105",
        ),
        (
            Message { track_info: Some(track), ..from(CLIENT, Kind::Request) },
            "80cc0006 11223344 4d435054 0b0e0107 756e6b6e 6f776e00 01020304",
        ),
        (
            Message {
                sequence: Some(9),
                indicator: Some(Indicator::NORMAL | Indicator::MULTI_TALKER),
                granted_users: Some(talkers.as_list()),
                ssrcs: Some(&[[0, 0, 0, 1], [0, 0, 0, 2]]),
                ..from(SERVER, Kind::Taken)
            },
            "82cc000c 0a0b0c0d 4d435054 08020009 0d028080 0f120207 7369703a 61406208 7369703a 63634064
             100a0200 00000001 00000002",
        ),
        (
            Message { media_flows: Some(true), ..from(CLIENT, Kind::MediaFlowControl) },
            "8bcc0003 11223344 4d435054 18028000",
        ),
    ];
    for (message, layout) in cases {
        assert_eq!(emitted(&message), octets(layout), "{message}");
        assert_eq!(Message::parse(&octets(layout)), Ok(message));
    }
}

#[test]
fn a_datagram_is_read_packet_by_packet() {
    let receiver_report = octets("80c90001 00000001");
    let unassigned = packet(0x8c, "");
    let datagram =
        [packet(0x84, ""), &receiver_report, unassigned, packet(0x85, "08020008"), &[0; 3]].concat();
    let kinds: Vec<_> = messages(&datagram).map(|message| message.map(|message| message.kind)).collect();
    let errors = [WireError::NotFloorControl, WireError::UnknownSubtype].map(Err);
    assert_eq!(kinds, [Ok(Kind::Release), errors[0], errors[1], Ok(Kind::Idle)]);
}

#[test]
fn malformed_messages_are_refused() {
    let other_name = octets("80cc0002 00000001 4d435043");
    let too_long = octets("80cc0003 00000001 4d435054");
    for (datagram, error) in [
        (packet(0x97, "19026162"), WireError::UnknownSubtype),
        (packet(0x9a, "0a020000 0c020500"), WireError::UnknownSubtype),
        (packet(0x40, ""), WireError::NotFloorControl),
        (&other_name, WireError::NotFloorControl),
        (&too_long, WireError::Truncated),
        (packet(0x80, "06094142"), WireError::Truncated),
        (packet(0xa0, "00000009"), WireError::Truncated),
        (packet(0x85, ""), WireError::MissingField),
        (packet(0x83, "02010100"), WireError::MissingField),
    ] {
        assert_eq!(Message::parse(datagram), Err(error), "{datagram:02x?}");
    }
}

#[test]
fn untidy_fields_are_understood() {
    let plain = parsed(0x80, "00020500 0d028000");
    for (habit, first, fields) in [
        ("another order", 0x80, "0d028000 00020500"),
        ("ids of V13.0", 0x80, "66020500 74028000"),
        ("zero words", 0x80, "00000000 00020500 00000000 0d028000 00000000"),
        ("RTCP padding", 0xa0, "00020500 0d028000 ffffff04"),
        ("a repeat", 0x80, "00020500 00020900 0d028000"),
        ("a malformed optional field", 0x80, "00010900 00020500 0d028000"),
        ("another message's field", 0x80, "00020500 08020001 0d028000"),
    ] {
        assert_eq!(parsed(first, fields), plain, "{habit}");
    }
    for (first, fields) in [(0x95, "08020001"), (0x91, "0102001e 0e060a0b 0c0d0000 00020000")] {
        let [early, late] = [format!("0d028000 {fields}"), format!("{fields} 0d028000")];
        assert_eq!(parsed(first, &early), parsed(first, &late), "a server's Floor Indicator comes first");
    }
    assert_eq!(parsed(0x85, "6f020008").sequence, Some(8));
    assert_eq!(parsed(0x8a, "0a020000 0c021500").acknowledges, Some(Kind::Idle));
}

#[test]
fn unknown_fields_are_skipped_and_survive_a_relay() {
    let idle = parsed(0x85, "c8000361 62630000 08020008 40017800");
    assert_eq!(idle.sequence, Some(8));
    assert_eq!(emitted(&idle), packet(0x85, "08020008 c8000361 62630000 40017800"));
}

#[test]
fn track_info_is_read_with_either_length() {
    let references = [[1, 2, 3, 4], [5, 6, 7, 8]];
    for length in ["12", "09"] {
        let request = parsed(0x80, &format!("0b{length}0107 756e6b6e 6f776e00 01020304 05060708 00020500"));
        let track = TrackInfo { queueing: true, participant_type: b"unknown", references: &references };
        assert_eq!((request.track_info, request.priority), (Some(track), Some(5)));
        let (last, rest) = track.pop().unwrap();
        assert_eq!((last, rest.unwrap().pop()), (0x0506_0708, Some((0x0102_0304, None))));
    }
}

#[test]
fn each_layout_of_the_ssrc_list_is_read() {
    for list in
        ["100a0200 00000001 00000002", "10020000 00000001 00000002", "100b0200 00000000 01000000 02000000"]
    {
        let taken = parsed(0x82, &format!("{list} 08020009"));
        assert_eq!(
            (taken.ssrcs, taken.sequence),
            (Some(&[[0, 0, 0, 1], [0, 0, 0, 2]][..]), Some(9)),
            "{list}"
        );
    }
}

#[test]
fn what_does_not_fit_is_an_error() {
    let request = |user_id| Message { user_id: Some(user_id), ..Message::new(Kind::Request) };
    assert_eq!(request(&[b'x'; 255]).emit(&mut [0; 272]), Ok(272));
    assert_eq!(request(&[b'x'; 255]).emit(&mut [0; 271]), Err(WireError::BufferTooSmall));
    assert_eq!(request(&[b'x'; 256]).emit(&mut [0; 999]), Err(WireError::ValueTooLong));

    let mut list = uris(&[&[b'x'; 200]]);
    assert_eq!(list.push(&[b'y'; 53]), Err(WireError::ValueTooLong));
    assert_eq!(list.push(&[b'y'; 52]), Ok(()));
    assert_eq!(list.as_list().iter().map(<[u8]>::len).collect::<Vec<_>>(), [200, 52]);
}

#[test]
fn text_from_the_wire_is_shown_escaped() {
    let taken = Message {
        granted_party: Some(b"sip:\x1b[2J@x"),
        sequence: Some(3),
        indicator: Some(Indicator::EMERGENCY | Indicator::DUAL_FLOOR),
        ..Message::new(Kind::Taken)
    };
    assert_eq!(
        taken.to_string(),
        r"Floor Taken talker=sip:\x1b[2J@x seq=3 indicator=[emergency, dual floor]"
    );
}

/// Raw material for a value of every field.
#[derive(Debug)]
struct Values {
    number: u16,
    ssrc: u32,
    text: Vec<u8>,
    words: Vec<[u8; 4]>,
    list: UriListBuf,
}

prop_compose! {
    fn values()(
        (number, ssrc) in any::<(u16, u32)>(),
        text in vec(any::<u8>(), 1..100),
        words in vec(any::<[u8; 4]>(), 1..30),
        list in vec(vec(any::<u8>(), 0..40), 0..6),
    ) -> Values {
        Values { number, ssrc, text, words, list: uris(&list.iter().map(Vec::as_slice).collect::<Vec<_>>()) }
    }
}

fn set<'a>(message: &mut Message<'a>, field: Field, Values { number, ssrc, text, words, list }: &'a Values) {
    let (number, [high, low], odd) = (*number, number.to_be_bytes(), number % 2 == 1);
    match field {
        Field::Priority => message.priority = Some(low),
        Field::Duration => message.duration_s = Some(number),
        Field::RejectCause => message.reject = Some(Reject { cause: number, phrase: &text[1..] }),
        Field::QueueInfo => message.queue_info = Some(QueueInfo { position: high, priority: low }),
        Field::GrantedParty => message.granted_party = Some(text),
        Field::Permission => message.may_request = Some(odd),
        Field::UserId => message.user_id = Some(text),
        Field::QueueSize => message.queue_size = Some(number),
        Field::Sequence => message.sequence = Some(number),
        Field::QueuedUserId => message.queued_user_id = Some(text),
        Field::Source => message.source = Some(Source(number)),
        Field::TrackInfo => {
            message.track_info =
                Some(TrackInfo { queueing: odd, participant_type: &text[1..], references: words });
        }
        Field::MessageType => message.acknowledges = Kind::from_subtype(low % 12),
        Field::Indicator => message.indicator = Some(Indicator(number)),
        Field::Ssrc => message.audio_ssrc = Some(!ssrc),
        Field::GrantedUsers => message.granted_users = Some(list.as_list()),
        Field::Ssrcs => message.ssrcs = Some(words),
        Field::Alias => message.functional_alias = Some(text),
        Field::Aliases => message.functional_aliases = Some(list.as_list()),
        Field::Location => message.location = Some(text),
        Field::Locations => message.locations = Some(text),
        Field::Purpose => message.purpose = Some(Purpose(number)),
        Field::QueuedUsers => message.queued_users = Some(list.as_list()),
        Field::Result => message.result = Some(CancelResult(number)),
        Field::MediaFlow => message.media_flows = Some(odd),
        Field::RevokeUserId => message.revoke_user_id = Some(text),
        Field::Via => message.via = Some(words),
        Field::Talkers => message.talkers = Some(words),
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_message_reads_back_as_it_was_written(values in values(), left_out: u16, ack_required: bool) {
        for kind in (0..16).filter_map(Kind::from_subtype) {
            let bare = Message { ack_required: ack_required && kind.may_ask_for_ack(), ..from(values.ssrc, kind) };
            let (mut full, mut partial) = (bare, bare);
            for (index, &field) in fields_of(kind).iter().enumerate() {
                set(&mut full, field, &values);
                if left_out & 1 << index == 0 {
                    set(&mut partial, field, &values);
                }
            }
            let (full_octets, partial_octets) = (emitted(&full), emitted(&partial));
            prop_assert_eq!(Message::parse(&full_octets), Ok(full));
            let expected = if partial.has_mandatory_fields() { Ok(partial) } else { Err(WireError::MissingField) };
            prop_assert_eq!(Message::parse(&partial_octets), expected);
        }
    }

    #[test]
    fn no_datagram_panics_and_what_is_read_can_be_written(
        subtype in 0_u8..64,
        fields in likely_fields(),
        noise in vec(any::<u8>(), 0..64),
    ) {
        let datagram = [packet(0x80 | subtype, &fields), &noise].concat();
        for message in messages(&datagram).chain(messages(&noise)).flatten() {
            let octets = emitted(&message);
            prop_assert_eq!(Message::parse(&octets), Ok(message));
        }
    }
}
