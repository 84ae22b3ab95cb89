//! What offer and answer give a phone with `transcode`, and what they leave to the others.

use super::*;

/// The payload types on the audio line.
fn payload_types(sdp: &str) -> &str {
    sdp.lines().find_map(|line| line.split_once(" RTP/AVP ")).unwrap().1
}

fn codec_of(call: &Call, id: &str) -> Value {
    call.show()["participants"][id]["codec"].take()
}

#[test]
#[ignore = "needs the AMR-WB libraries"]
fn a_desk_phone_that_comes_first_leaves_the_codec_to_the_radios() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let desk = Desk::new("desk", PCMA).join(&call, json!({}));
    assert_eq!(payload_types(&desk.answer), "8 101");
    assert_eq!(call.show()["codec"], Value::Null);

    // Nobody may settle it on what the desk phone could not be given.
    let other = Desk::new("other", PCMU).sdp();
    let srtp = Phone::new("secret").sdp().replace("RTP/AVP", "RTP/SAVP");
    for offer in [other.replace("9 0 101", "9 101"), srtp] {
        assert!(
            call.put("other", json!({"offer": offer})).refused(422).contains("clear AMR-WB, PCMU or PCMA")
        );
    }

    radio_with("alice", ";mode-set=0,1", &call, json!({}));
    let shown = call.show();
    assert_eq!(shown["codec"], "AMR-WB/16000");
    let fields = ["codec", "transcode", "floor_by", "continuous_stream", "needs_offer"];
    let of = |id: &str| json!(fields.map(|field| &shown["participants"][id][field]));
    assert_eq!(of("desk"), json!(["PCMA/8000", true, "dtmf", true, false]));
    assert_eq!(of("alice"), json!(["AMR-WB/16000", false, "mcptt", false, false]));
    assert_eq!(desk.invite(&call, json!({"offer": desk.sdp()})), desk.answer);
    assert!(call.put("other", json!({"offer": other})).refused(422).contains("no common codec"));
}

#[test]
#[ignore = "needs the AMR-WB libraries"]
fn a_phone_gets_the_calls_own_codec_if_it_can_have_it() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    radio_with("alice", ";mode-set=0,1", &call, json!({}));
    for (id, parameters, codec) in [("fits", "0,1", "AMR-WB/16000"), ("clashes", "8", "PCMU/8000")] {
        let amr_wb = format!("a=rtpmap:97 AMR-WB/16000\r\na=fmtp:97 mode-set={parameters}\r\n");
        let offer = Desk::new(id, PCMU).sdp().replace("9 0 101", "0 97 101") + &amr_wb;
        call.put(id, json!({"offer": offer, "transcode": true})).ok();
        assert_eq!(codec_of(&call, id), codec);
    }
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn the_gateways_offer_has_all_three_codecs_and_the_phone_may_change_its_mind() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let offered =
        call.put("desk", json!({"user": "sip:desk@example.org", "transcode": true, "floor_by": "dtmf"})).ok();
    let offer = offered["offer"].as_str().unwrap();
    assert_eq!(payload_types(offer), "96 97 0 8 101 98");
    assert!(offer.contains("a=rtpmap:98 telephone-event/8000") && !offer.contains("MCPTT"), "{offer}");
    assert!(sdp_types::Session::parse(offer.as_bytes()).is_ok());

    let desk = Desk::new("desk", PCMA);
    desk.connect(offer);
    assert_eq!(call.put("desk", json!({"answer": desk.sdp()})).ok(), offered);
    assert_eq!((codec_of(&call, "desk"), &call.show()["codec"]), (json!("PCMA/8000"), &Value::Null));
    let alice = radio("alice", &call);
    takes_floor(&desk);
    alice.expect_taken_by(&desk);

    // On hold and back, in the other law.
    let held = desk.sdp().replace(&format!("m=audio {}", desk.audio.port()), "m=audio 0");
    call.put("desk", json!({"offer": held})).ok();
    assert_eq!(codec_of(&call, "desk"), "PCMA/8000");
    takes_floor(&Desk::new("desk", PCMU).join(&call, json!({})));

    let g711_call = gateway.call("old", json!({"codec": "PCMA/8000"}));
    let offer = g711_call.put("radio", json!({"transcode": true})).ok()["offer"].take();
    assert_eq!(payload_types(offer.as_str().unwrap()), "8 96 97 0 101 98");
    g711_call.put("radio", json!({"answer": Phone::new("radio").sdp()})).ok();
    assert_eq!(codec_of(&g711_call, "radio"), "AMR-WB/16000");
}

#[test]
#[ignore = "needs the AMR-WB libraries"]
fn what_cannot_work_is_refused_by_the_name_of_its_field() {
    let gateway = Gateway::start();
    let (call, secret) = (gateway.call("fire", json!({})), gateway.call("secret", json!({})));
    let (desk, client) = (Desk::new("desk", PCMU), Phone::new("client").sdp());
    secret.put("alice", json!({"offer": client.replace("RTP/AVP", "RTP/SAVP")})).ok();
    for (call, settings, expected) in [
        (&call, json!({"transcode": true, "role": "non_controlling"}), "transcode: it is not for a link"),
        (
            &call,
            json!({"floor_by": "dtmf", "offer": client}),
            "floor_by: dtmf is for a phone with no floor channel",
        ),
        (&call, json!({"floor_by": "voice"}), "floor_by"),
        (&call, json!({"transcode": true, "srtp": true}), "transcode: it needs clear RTP"),
        (
            &call,
            json!({"transcode": true, "offer": desk.sdp().replace("RTP/AVP", "RTP/SAVP")}),
            "transcode: it needs clear",
        ),
        (&call, json!({"transcode": true, "offer": desk.sdp().replace("9 0 101", "9")}), "no common codec"),
        (&secret, json!({"transcode": true, "offer": desk.sdp()}), "transcode: the call carries SRTP"),
    ] {
        let detail = call.put("desk", settings).refused(422);
        assert!(detail.contains(expected), "{detail}");
    }
    assert_eq!(call.show()["codec"], Value::Null);

    let _desk = desk.join(&call, json!({}));
    assert!(call.put("desk", json!({"transcode": false})).refused(409).contains("give an offer"));
    call.put("desk", json!({"transcode": false, "floor_by": null, "offer": client})).ok();
    assert_eq!(codec_of(&call, "desk"), "AMR-WB/16000");
}
