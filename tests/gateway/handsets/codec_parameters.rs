//! A call has one iLBC frame length, one G.722.1 rate, and one set of EVS parameters.

use super::sdp::*;
use crate::harness::*;

/// The parameters in the answer to a newcomer's offer of this format.
#[track_caller]
fn answer_to(call: &Call, format: &str) -> String {
    let name = format!("unit-{}", call.show()["participant_count"]);
    parameters(&Phone::offers(&name, call, &[format]).answer).into()
}

#[test]
fn ilbc_has_frames_of_30_ms_unless_everyone_says_20() {
    let gateway = Gateway::start();
    let [short, long, unstated] = ["97 iLBC/8000 mode=20", "97 iLBC/8000 mode=30", "97 iLBC/8000"];
    let call = gateway.call("short", json!({}));
    assert_eq!([short, short].map(|format| answer_to(&call, format)), ["mode=20"; 2]);
    assert_eq!(refusal(&call, &[long]), "the call has mode=20 and this has mode=30");
    assert_eq!(refusal(&call, &[unstated]), "the call has mode=20 and this has no mode");
    let carol = Phone::new("carol");
    assert_eq!(parameters(&carol.is_invited(&call)), "mode=20");
    assert!(carol.answers(&call, &[long]).refused(422).contains("mode=20"));

    let call = gateway.call("long", json!({}));
    assert_eq!([unstated, short, long].map(|format| answer_to(&call, format)), ["mode=30"; 3]);
    assert_eq!(line(&carol.is_invited(&call), "a=ptime:"), Some("30"));
    carol.answers(&call, &[short]).ok();
    assert_eq!(answer_to(&call, short), "mode=30");
}

#[test]
fn g7221_has_one_rate_which_an_answer_cannot_change() {
    let gateway = Gateway::start();
    let [slow, fast] = ["97 G7221/16000 bitrate=24000", "98 G7221/16000 bitrate=32000"];
    let call = gateway.call("fire", json!({}));
    assert_eq!(answer_to(&call, slow), "bitrate=24000");
    assert_eq!(refusal(&call, &[fast]), "the call has bitrate=24000 and this has bitrate=32000");
    assert_eq!(numbers(&Phone::offers("bob", &call, &[fast, slow]).answer), [97]);

    let (call, carol) = (gateway.call("new", json!({"codec": "G7221/16000"})), Phone::new("carol"));
    assert_eq!(parameters(&carol.is_invited(&call)), "bitrate=24000");
    assert!(carol.answers(&call, &[fast]).refused(422).contains("our offer has bitrate=24000"));
}

#[test]
fn evs_with_headers_is_asked_of_every_phone_or_of_none() {
    let gateway = Gateway::start();
    let [headers, either] = ["97 EVS/16000 hf-only=1", "97 EVS/16000"];
    let call = gateway.call("headers", json!({}));
    assert_eq!([headers, either].map(|format| answer_to(&call, format)), ["hf-only=1"; 2]);
    assert!(refusal(&call, &["97 EVS/16000 hf-only=0"]).contains("hf-only=0"));

    let call = gateway.call("either", json!({}));
    assert_eq!(answer_to(&call, either), "");
    assert!(refusal(&call, &[headers]).contains("hf-only=1"));
}

#[test]
fn evs_rates_are_turned_round_and_kept_to_what_both_directions_allow() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    assert_eq!(
        answer_to(&call, "97 EVS/16000 br-send=9.6-13.2;br-recv=9.6-24.4;bw-recv=nb-wb"),
        "br=9.6-13.2;br-recv=9.6-13.2;br-send=9.6-13.2;bw=nb-wb;bw-send=nb-wb"
    );
    assert_eq!(answer_to(&call, "97 EVS/16000 br=5.9-24.4;bw=nb-swb"), "br=9.6-13.2;bw=nb-wb");
    assert_eq!(refusal(&call, &["97 EVS/16000 br=24.4"]), "the call has br=9.6-13.2 and this has br=24.4");
    let apart = refusal(&call, &["97 EVS/16000 br-send=9.6;br-recv=13.2"]);
    assert_eq!(apart, "br-send=9.6 and br-recv=13.2 have nothing in common");
}

#[test]
fn phones_that_all_have_the_same_limits_join_whoever_offers() {
    let gateway = Gateway::start();
    let formats = [
        "96 AMR-WB/16000 mode-set=0,2;mode-change-period=2;mode-change-neighbor=1",
        "96 AMR/8000 mode-set=7",
        "96 EVS/16000 br=13.2;bw=swb;hf-only=1;dtx=0;cmr=-1;mode-set=0,1,2",
        "96 EVS/16000 br-send=9.6-13.2;br-recv=9.6-24.4;dtx-recv=0",
        "96 iLBC/8000 mode=20",
        "96 G7221/16000 bitrate=24000",
        "96 G7221/16000",
        "96 opus/48000/2 useinbandfec=1",
    ];
    for (number, format) in formats.into_iter().enumerate() {
        for profile in ["RTP/AVP", "RTP/SAVP"] {
            let (audio, id) = ([profile, format, "a=maxptime:40"], format!("{number}-{}", &profile[4..]));
            let call = gateway.call(&format!("offers-{id}"), json!({}));
            let [alice, bob] = ["alice", "bob"].map(|name| Phone::offers(name, &call, &audio));
            assert_eq!(parameters(&alice.answer), parameters(&bob.answer), "{format}");

            // Both are invited before either has answered.
            let call = gateway.call(&format!("answers-{id}"), json!({"codec": format.split(' ').nth(1)}));
            let phones = ["alice", "bob"].map(Phone::new);
            for phone in &phones {
                call.put(&phone.name, json!({"srtp": profile == "RTP/SAVP"})).ok();
            }
            for phone in &phones {
                phone.answers(&call, &audio).ok();
            }
        }
    }
}

#[test]
fn a_value_that_cannot_be_read_counts_as_left_out() {
    let gateway = Gateway::start();
    let cases = [
        ("96 AMR-WB/16000", "mode-set=0,1,2", "mode-set=all"),
        ("96 AMR-WB/16000", "", "mode-set=0-8;mode-change-period=0;mode-change-neighbor=true"),
        ("96 iLBC/8000", "mode=30", "mode=0"),
        ("96 EVS/16000", "br=7.2-24.4", "br=any"),
    ];
    for (id, (format, of_the_call, odd)) in cases.into_iter().enumerate() {
        let call = gateway.call(&id.to_string(), json!({}));
        Phone::offers("alice", &call, &[&format!("{format} {of_the_call}")]);
        let bob = Phone::offers("bob", &call, &[&format!("{format} {odd}")]);
        assert_eq!(parameters(&bob.answer), of_the_call);
    }
}
