//! The first audio line that fits is taken, and none that the phone could not then use.

use super::sdp::*;
use crate::harness::*;

const KEY: &str = "c2l4dGVlbiBvY3RldCBrZXlhbmQgaXRzIHNhbHQh";

fn crypto() -> String {
    format!("a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{KEY}")
}

/// An offer with `first` on an audio line of its own before the phone's usual one.
fn preceded_by(phone: &Phone, first: &str) -> Value {
    json!({"offer": phone.sdp().replace("m=audio", &format!("{first}\r\nm=audio"))})
}

fn audio_lines(sdp: &str) -> Vec<&str> {
    sdp.lines().filter(|line| line.starts_with("m=audio")).collect()
}

#[test]
fn a_line_that_does_not_fit_is_declined_and_the_next_one_taken() {
    let gateway = Gateway::start();
    let secure = "m=audio 9 RTP/SAVP 96\r\na=rtpmap:96 AMR-WB/16000";
    for (id, first, declined) in [
        ("sdes", format!("{secure}\r\n{}", crypto()), "m=audio 0 RTP/SAVP 96"),
        ("srtp", secure.into(), "m=audio 0 RTP/SAVP 96"),
        ("codec", "m=audio 9 RTP/AVP 8".into(), "m=audio 0 RTP/AVP 8"),
        ("name", "m=audio 9 RTP/AVP 96\r\nc=IN IP4 phone.invalid".into(), "m=audio 0 RTP/AVP 96"),
    ] {
        let call = gateway.call(id, json!({}));
        let ([alice], bob) = (call.group(["alice"]), Phone::new("bob"));
        let offer = preceded_by(&bob, &first);
        let phones = [alice, bob.join(&call, offer)];
        assert_eq!(audio_lines(&phones[1].answer)[0], declined);
        everyone_takes_a_turn(&phones);
    }
}

#[test]
fn the_first_phone_of_a_call_gets_its_clear_line_if_the_other_wants_a_key() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let alice = Phone::new("alice");
    let offer = preceded_by(&alice, &format!("m=audio 9 RTP/SAVP 0\r\n{}", crypto()));
    let alice = alice.join(&call, offer.clone());

    // The stream keeps its place through a hold.
    let held = offer["offer"].as_str().unwrap().replace("audio 9 ", "audio 0 ");
    call.put("alice", json!({"offer": held.replace(&format!("audio {} ", alice.audio.port()), "audio 0 ")}))
        .ok();
    for sdp in [&alice.answer, &alice.is_invited(&call)] {
        let lines = audio_lines(sdp);
        assert!(lines[0] == "m=audio 0 RTP/SAVP 0" && lines[1].contains(" RTP/AVP 96"), "{sdp}");
    }
}

#[test]
fn srtp_that_wants_a_key_from_the_gateway_is_refused_without_quoting_its_own() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let alice = Phone::new("alice");
    let offer = alice.sdp_with(&["RTP/SAVP", AMR_WB, &crypto()]);
    let detail = call.put("alice", json!({"offer": offer})).refused(422);
    assert!(detail.contains("a=crypto") && !detail.contains(KEY), "{detail}");
    assert!(refusal(&call, &["RTP/SAVPF", AMR_WB, "a=fingerprint:sha-256 00:11"]).contains("a=fingerprint"));

    call.put("alice", json!({"srtp": true})).ok();
    assert!(alice.answers(&call, &["RTP/SAVP", AMR_WB, &crypto()]).refused(422).contains("a=crypto"));
    assert!(!gateway.log().contains(KEY));
}

#[test]
fn srtp_without_a_key_and_a_key_without_srtp_are_accepted() {
    let gateway = Gateway::start();
    for (id, audio) in
        [("mcptt", ["RTP/SAVP", AMR_WB, "a=key-mgmt:mikey AQAF"]), ("clear", ["RTP/AVP", AMR_WB, &crypto()])]
    {
        let call = gateway.call(id, json!({}));
        let phones = ["alice", "bob"].map(|name| Phone::offers(name, &call, &audio));
        assert!(phones[0].answer.contains(audio[0]) && !phones[0].answer.contains("a=crypto"));
        everyone_takes_a_turn(&phones);
    }
}
