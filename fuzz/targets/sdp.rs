//! Any run of SDPs, from the two legs of a call, is refused in clean lines or leaves legs that can hear
//! each other. A form feed parts one SDP from the next.

#![no_main]

use floorgate_fuzz::wire::sdp::*;

#[derive(Default)]
struct Leg {
    numbers: Numbers,
    terms: Option<Terms>,
}

/// Our SDP must be read back as what it was written from.
fn check_written(terms: &Terms, media: &Media, format: Format, limits: Limits) {
    let audio = Audio {
        port: if terms.has_audio_port() { 20000 } else { 0 },
        profile: Profile::plain(media.srtp),
        direction: terms.direction.reversed(),
        rtcp_mux: terms.rtcp_mux,
        codec: &media.codec,
        format,
        limits: limits.clone(),
        g711: None,
    };
    let (address, floor) = ([127, 0, 0, 1].into(), Some(Floor { port: 20002, parameters: terms.floor }));
    let layout = terms.layout();
    let text =
        Description { session_id: 1, version: 1, origin: address, address, layout, audio, floor }.to_string();
    assert!(!text.replace("\r\n", "").contains(['\r', '\n', '\0']), "{text:?}");

    let echoed = Session::parse(&text).and_then(|it| it.agree(&mut None, Some(&media.codec))).expect(&text);
    assert_eq!(echoed.layout().len(), layout.len(), "{text}");
    assert!(terms.has_floor_port().is_none() || echoed.floor == terms.floor, "{text}");
    if terms.has_audio_port() {
        assert_eq!(echoed.format, Format { other_framing: None, ..format }, "{text}");
        let (codec, read) = (&media.codec, echoed.limits());
        assert!(read.keep_to(&limits, codec) && limits.keep_to(&read, codec), "{text}");
    }
}

fn take(
    text: &str,
    is_answer: bool,
    leg: &mut Leg,
    other: &Leg,
    media: &mut Option<Media>,
) -> Result<(), SdpError> {
    let offer = is_answer.then(|| {
        let media = media.get_or_insert_with(|| Media::usual(Codec::AMR_WB, false));
        let theirs = leg.terms.as_ref().filter(|terms| terms.has_audio_port()).map(|terms| terms.format);
        let ours = theirs.map(|theirs| leg.numbers.answering(theirs));
        let format = leg.numbers.offering(media, ours, theirs, false);
        leg.terms.iter().for_each(|terms| check_written(terms, media, format, media.limits.clone()));
        Offer { format, limits: media.limits.clone() }
    });

    let (mut changed, mut numbers) = (media.clone(), leg.numbers);
    changed.iter_mut().for_each(|media| media.relax_to(other.terms.iter().map(Terms::limits)));
    let running = other.terms.as_ref().filter(|terms| terms.has_audio_port());
    let negotiation = Negotiation {
        media: &mut changed,
        wanted: None,
        has_others: &|| running.is_some(),
        numbers: &mut numbers,
        before: leg.terms.as_ref(),
    };
    let Agreement { terms, .. } = negotiation.read(&Session::parse(text)?, offer.as_ref())?;

    let usual = Media::usual(Codec::AMR_WB, false);
    let call = changed.as_ref().unwrap_or(&usual);
    if !is_answer {
        check_written(&terms, call, numbers.answering(terms.format), terms.limits());
    }
    if let Some(running) = running.filter(|_| terms.has_audio_port() && call.srtp) {
        // Nothing can be adapted, so the two must be alike.
        let form = |terms: &Terms| {
            let (limits, Format { payload_type, octet_aligned, .. }) = (terms.limits(), terms.format);
            (
                payload_type,
                octet_aligned,
                limits.max_ptime,
                limits.barred_modes(&call.codec),
                limits.packing(&call.codec),
            )
        };
        assert_eq!(form(&terms), form(running));
    }
    (*media, *leg) = (changed, Leg { numbers, terms: Some(terms) });
    Ok(())
}

libfuzzer_sys::fuzz_target!(|input: &str| {
    // With the call settled by its first SDP, and by an offer of ours.
    for first_answer in [2, 0] {
        let (mut media, mut legs) = (None, [Leg::default(), Leg::default()]);
        let texts = input.split('\x0c').cycle().take(6);
        for (step, text) in texts.enumerate() {
            let [leg, other] = &mut legs;
            if let Err(error) = take(text, step % 3 == first_answer, leg, other, &mut media) {
                assert!(!error.to_string().contains(char::is_control), "{error:?}");
            }
            legs.reverse();
        }
    }
});
