use std::net::SocketAddr;

use proptest::prelude::*;

use super::*;

const HEAD: &str = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n";
const AUDIO: &str = "m=audio 4000 RTP/AVP 99\r\na=rtpmap:99 AMR-WB/16000/1\r\n";
const FLOOR: &str = "m=application 4002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing;mc_priority=5\r\n";

fn agree(text: &str, media: &mut Option<Media>) -> Result<Terms, String> {
    Session::parse(text).and_then(|session| session.agree(media, None)).map_err(|error| error.to_string())
}

fn terms(sections: &str) -> Terms {
    agree(&format!("{HEAD}{sections}"), &mut None).unwrap()
}

fn addresses(terms: &Terms) -> [String; 3] {
    terms.addresses().map(|address| address.as_ref().map_or("-".into(), SocketAddr::to_string))
}

fn answer(terms: &Terms, media: &Media) -> String {
    let audio = Audio {
        port: if terms.has_audio_port() { 20000 } else { 0 },
        profile: terms.profile,
        direction: terms.direction.reversed(),
        rtcp_mux: terms.rtcp_mux,
        codec: &media.codec,
        format: terms.format,
        limits: terms.limits(),
        g711: None,
    };
    let floor = Some(Floor { port: 20002, parameters: terms.floor });
    let address = [198, 51, 100, 1].into();
    Description { session_id: 7, version: 1, origin: address, address, layout: terms.layout(), audio, floor }
        .to_string()
}

#[test]
fn a_tidy_offer_gives_its_addresses_format_and_parameters() {
    let terms = terms(&format!("{AUDIO}{FLOOR}"));
    assert_eq!(addresses(&terms), ["192.0.2.1:4000", "192.0.2.1:4001", "192.0.2.1:4002"]);
    assert_eq!(terms.format, Format { payload_type: 99, ..Format::default() });
    assert_eq!(terms.floor, FloorParameters { queueing: true, priority: Some(5), ..Default::default() });
}

#[test]
fn untidy_forms_of_it_give_the_same_terms() {
    let tidy = format!("{HEAD}{AUDIO}{FLOOR}");
    let connection = "c=IN IP4 192.0.2.1\r\n";
    let without_connection = tidy.replace(connection, "");
    for untidy in [
        tidy.replace("\r\n", "\n").trim_end().to_owned(),
        tidy.replace("\r\n", "\r"),
        tidy.replace("\r\n", " \r\r\n\r\n  "),
        format!("\u{feff}{tidy}\0"),
        tidy.replace("udp", "UDP").replace("AMR-WB/16000/1", "amr-wb/16000"),
        tidy.replace(";mc_priority=5", " ; mc_queing: MC_PRIORITY = 5;x=y;"),
        tidy.replace("v=0\r\n", "").replace("t=0 0", "t=0 0\r\nv=0"),
        tidy.replace("IP4 192.0.2.1\r\nt", "IP6 ::ffff:192.0.2.1\r\nt"),
        tidy.replace("m=app", "a=candidate:1 1 UDP 1 10.0.0.1 9 typ host\r\nm=app"),
        without_connection.replace("a=rtpmap", &format!("{connection}a=rtpmap")),
        without_connection + connection,
        format!(
            "{HEAD}a=fmtp:MCPTT mc_priority=5\na=fmtp:MCPTT mc_queueing\n{AUDIO}m=application 4002 udp MCPTT"
        ),
    ] {
        assert_eq!(agree(&untidy, &mut None), agree(&tidy, &mut None), "{untidy}");
    }
}

#[test]
fn a_refusal_names_the_line() {
    let tidy = format!("{HEAD}{AUDIO}{FLOOR}");
    for (from, to, start) in [
        ("4000", "65536", "line 6 (m=audio 65536 RTP/AVP 99): the port"),
        ("AVP 99", "AVP 128", "line 6 (m=audio 4000 RTP/AVP 128): a payload type"),
        ("RTP/AVP", "UDP/TLS/RTP/SAVPF", "line 6 (m=audio 4000 UDP/TLS/RTP/SAVPF 99): the protocol"),
        ("c=IN IP4 192.0.2.1", "c=IN IP4 example.org", "line 4 (c=IN IP4 example.org): this is not an IP"),
        ("c=IN IP4 192.0.2.1", "b=AS:30", "line 6 (m=audio 4000 RTP/AVP 99): no c= line"),
        ("=5", "=256", "line 9 (a=fmtp:MCPTT mc_queueing;mc_priority=256): mc_priority"),
        ("s=-", "\x1b[2J", "line 3 (\u{fffd}[2J): an SDP line is"),
        ("v=0", "v=1", "line 1 (v=1): the SDP version"),
        ("m=audio", "m=video", "it has no m=audio line"),
        (FLOOR, &FLOOR.repeat(16), "line 38 (m=application 4002 udp MCPTT): the limit is 16"),
    ] {
        let error = agree(&tidy.replace(from, to), &mut None).unwrap_err();
        assert!(error.starts_with(start), "{error}");
    }
    assert!(agree(&tidy.replace("\r\n", "\\r\\n"), &mut None).unwrap_err().ends_with("escaped twice"));
}

#[test]
fn rtcp_goes_where_the_offer_says_and_never_to_the_floor_port() {
    let rtcp = |more: &str| addresses(&terms(&format!("{AUDIO}{more}")))[1].clone();
    assert_eq!(rtcp("a=rtcp:5000"), "192.0.2.1:5000");
    assert_eq!(rtcp("a=rtcp:5000 IN IP4 192.0.2.2"), "192.0.2.2:5000");
    assert_eq!(rtcp("a=rtcp:9 IN IP4 0.0.0.0"), "-");
    assert_eq!(rtcp("a=rtcp:5000\na=rtcp-mux"), "-");
    assert_eq!(rtcp("m=application 4001 udp MCPTT"), "-");
    assert_eq!(addresses(&terms("m=audio 65535 RTP/AVP 0"))[1], "-");
}

#[test]
fn every_form_of_hold_is_read() {
    assert_eq!(terms(&format!("a=inactive\n{AUDIO}")).direction, Direction::Inactive);
    assert_eq!(terms(&format!("a=inactive\n{AUDIO}a=sendonly")).direction, Direction::SendOnly);
    assert_eq!(terms(&format!("{AUDIO}{FLOOR}a=inactive")).direction, Direction::SendRecv);
    for held in [format!("{AUDIO}c=IN IP4 0.0.0.0\n{FLOOR}"), format!("m=audio 0 RTP/AVP 99\n{FLOOR}")] {
        assert_eq!(addresses(&terms(&held)), ["-", "-", "192.0.2.1:4002"]);
    }
}

#[test]
fn among_many_codecs_amr_wb_is_answered_and_other_lines_are_declined() {
    let offer = format!(
        "{HEAD}m=video 5000 RTP/AVP 31 34\n{FLOOR}m=audio 4000 RTP/AVP 0 110 111 112 101\na=sendonly\n\
         a=rtpmap:110 opus/48000/2\na=rtpmap:111 AMR-WB/16000\na=fmtp:111 crc=1\n\
         a=rtpmap:112 AMR-WB/16000\na=fmtp:112 mode-set=0,1,2; octet-align=1; max-red=0\n\
         a=rtpmap:101 telephone-event/8000\nm=audio 6000 RTP/AVP 8\n"
    );
    let mut media = None;
    let terms = agree(&offer, &mut media).unwrap();
    let expected = "v=0\no=floorgate 7 1 IN IP4 198.51.100.1\ns=-\nc=IN IP4 198.51.100.1\nt=0 0\n\
        m=video 0 RTP/AVP 31\nm=application 20002 udp MCPTT\na=fmtp:MCPTT mc_queueing;mc_priority=5\n\
        m=audio 20000 RTP/AVP 112 101\ni=speech\na=rtpmap:112 AMR-WB/16000/1\n\
        a=fmtp:112 octet-align=1;mode-set=0,1,2\na=rtpmap:101 telephone-event/8000\na=fmtp:101 0-15\n\
        a=ptime:20\na=maxptime:240\na=recvonly\nm=audio 0 RTP/AVP 8\n";
    assert_eq!(answer(&terms, &media.unwrap()), expected.replace('\n', "\r\n"));
}

#[test]
fn no_common_codec_names_both_sides() {
    let mut media = Some(Media::usual(Codec::AMR_WB, false));
    let error = agree(&format!("{HEAD}m=audio 4000 RTP/AVP 0 8"), &mut media).unwrap_err();
    assert!(error.ends_with("the call needs AMR-WB/16000, and this has PCMU/8000, PCMA/8000"), "{error}");
}

#[test]
fn an_srtp_call_takes_only_legs_that_need_no_rewriting() {
    let secure = format!("{HEAD}{AUDIO}").replace("AVP", "SAVP");
    let mut media = None;
    agree(&secure, &mut media).unwrap();

    let mut refusal = |offer: &str| agree(offer, &mut media).unwrap_err();
    assert!(refusal(&secure.replace("99", "100")).contains("payload type 99 and this has"));
    assert!(refusal(&format!("{secure}a=fmtp:99 octet-align=1")).contains("this has octet-aligned AMR-WB"));
    assert!(refusal(&format!("{HEAD}{AUDIO}")).contains("the call is RTP/SAVP and this is RTP/AVP"));

    let both = secure.replace("SAVP 99", "SAVP 98 99") + "a=rtpmap:98 AMR-WB/16000";
    assert_eq!(agree(&both, &mut media).unwrap().format.payload_type, 99);
}

#[test]
fn an_m_line_that_an_answer_could_not_repeat_is_refused() {
    for line in ["m=\0 4004 RTP/AVP 97", "m=video 4004 \u{e9} 97", "m=video 4004 RTP/AVP \x1b"] {
        let error = agree(&format!("{HEAD}{AUDIO}{line}\r\n"), &mut None).unwrap_err();
        assert!(error.starts_with("line 8 (m=") && error.ends_with("only printable ASCII"), "{error}");
    }
}

#[test]
fn a_leg_keeps_little() {
    assert!(size_of::<Option<Terms>>() <= 80, "{}", size_of::<Option<Terms>>());
}

proptest! {
    #![proptest_config(crate::wire::testing::seeded())]

    #[test]
    fn whatever_is_accepted_gets_an_answer_that_another_parser_reads(
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..4usize, "[ -~\r\n\té]{0,3}"), 0..4),
    ) {
        let offer = format!("{HEAD}{AUDIO}a=fmtp:99 mode-set=1\r\na=rtcp:5000\r\n{FLOOR}m=text 9 RTP/AVP 98\r\n");
        let mut offer: Vec<char> = offer.chars().collect();
        for (at, len, text) in edits {
            let at = at.index(offer.len());
            offer.splice(at..offer.len().min(at + len), text.chars());
        }
        let mut media = None;
        if let Ok(terms) = agree(&String::from_iter(offer), &mut media) {
            let answer = answer(&terms, &media.unwrap_or(Media::usual(Codec::AMR_WB, false)));
            let parsed = sdp_types::Session::parse(answer.as_bytes());
            prop_assert_eq!(parsed.map(|session| session.medias.len()), Ok(terms.layout().len()), "{}", answer);
        }
    }
}
