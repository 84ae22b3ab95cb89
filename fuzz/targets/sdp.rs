//! Any offer is refused in one clean line, or gets an answer that says what was agreed.

#![no_main]

use floorgate_fuzz::wire::sdp::{Audio, Codec, Description, Floor, Media, Session, Terms};

fn answer(terms: &Terms, codec: &Codec) -> String {
    let audio = Audio {
        port: if terms.has_audio_port() { 20000 } else { 0 },
        profile: terms.profile,
        direction: terms.direction.reversed(),
        rtcp_mux: terms.rtcp_mux,
        codec,
        format: terms.format,
        parameters: terms.parameters(),
        either_framing: false,
    };
    let (address, floor) = ([127, 0, 0, 1].into(), Some(Floor { port: 20002, parameters: terms.floor }));
    Description { session_id: 1, version: 1, address, layout: terms.layout(), audio, floor }.to_string()
}

libfuzzer_sys::fuzz_target!(|offer: &str| {
    // As a call's first leg, and as a later one.
    for mut media in [None, Some(Media::usual(Codec::AMR_WB, false))] {
        let terms = match Session::parse(offer).and_then(|session| session.agree(&mut media, None)) {
            Ok(terms) => terms,
            Err(error) => {
                assert!(!error.to_string().contains(char::is_control), "{error:?}");
                continue;
            }
        };
        let text = answer(&terms, media.as_ref().map_or(&Codec::AMR_WB, |media| &media.codec));
        assert!(!text.replace("\r\n", "").contains(['\r', '\n', '\0']), "{text:?}");

        let echoed = Session::parse(&text).and_then(|session| session.agree(&mut media, None)).expect(&text);
        assert_eq!(echoed.layout().len(), terms.layout().len(), "{text}");
        assert!(!terms.has_audio_port() || echoed.format == terms.format, "{text}");
        assert!(terms.has_floor_port().is_none() || echoed.floor == terms.floor, "{text}");
    }
});
