//! No leg gets an AMR or AMR-WB mode outside its set (RFC 4867 8.1, 8.3.1).

use super::sdp::*;
use crate::harness::*;

const LOW_MODES: &str = "96 AMR-WB/16000 mode-set=0,1,2";
/// A bandwidth-efficient payload with no frame, which asks for mode 2.
const REQUEST_FOR_MODE_2: &str = "27c0";

/// One frame of 12.65 and of 23.85 kbit/s, bandwidth-efficient.
fn modes_2_and_8() -> [String; 2] {
    [format!("f140 {}", "00".repeat(31)), format!("f440 {}", "00".repeat(59))]
}

#[test]
fn a_phone_that_joins_later_is_told_the_calls_modes() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] =
        [("alice", LOW_MODES), ("bob", AMR_WB)].map(|(name, it)| Phone::offers(name, &call, &[it]));
    assert_eq!(parameters(&bob.answer), "mode-set=0,1,2");
    let offer = Phone::new("carol").is_invited(&call);
    assert_eq!(line(&offer, "a=fmtp:96 "), Some("mode-set=0,1,2"));
    assert_eq!(line(&offer, "a=fmtp:97 "), Some("octet-align=1;mode-set=0,1,2"));

    // Even if it takes no notice.
    let [mode_2, mode_8] = modes_2_and_8();
    bob.take_floor([&alice]);
    gateway.discards(1, "unsendable", || bob.says(96, &mode_8));
    bob.says(96, &mode_2);
    alice.gets(96, &mode_2);
}

#[test]
fn a_talker_who_joined_earlier_is_asked_for_a_mode_and_learns_the_set_from_our_next_offer() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    let carol = Phone::offers("carol", &call, &[LOW_MODES]);
    let needs_offer = |name: &str| call.show()["participants"][name]["needs_offer"].clone();
    assert_eq!(["alice", "carol"].map(needs_offer), [true, false]);

    let [mode_2, mode_8] = modes_2_and_8();
    alice.take_floor([&bob, &carol]);
    alice.says(96, &mode_8);
    bob.gets(96, &mode_8);
    alice.gets(96, REQUEST_FOR_MODE_2);
    alice.says(96, &mode_2);
    carol.gets(96, &mode_2);
    alice.heard_nothing_else();

    assert_eq!(parameters(&alice.is_invited(&call)), "mode-set=0,1,2");
    alice.answers(&call, &[LOW_MODES]).ok();
    assert_eq!(["alice", "bob"].map(needs_offer), [false, true]);
}

#[test]
fn narrowband_amr_is_held_to_its_modes_too() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let alice = Phone::offers("alice", &call, &["96 AMR/8000 octet-align=1"]);
    let bob = Phone::offers("bob", &call, &["97 AMR/8000 octet-align=1;mode-set=0,2"]);
    let [mode_0, mode_7] = [format!("f004 {}", "00".repeat(12)), format!("f03c {}", "00".repeat(31))];
    alice.take_floor([&bob]);
    alice.says(96, &mode_7);
    alice.gets(96, "207c");
    alice.says(96, &mode_0);
    bob.gets(97, &mode_0);
}

#[test]
fn without_floor_control_the_request_goes_in_the_other_phones_voice() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({"type": "private", "floor_control": false}));
    let [alice, bob] =
        [("alice", AMR_WB), ("bob", LOW_MODES)].map(|(name, it)| Phone::offers(name, &call, &[it]));
    let [mode_2, mode_8] = modes_2_and_8();
    gateway.discards(1, "unsendable", || alice.says(96, &mode_8));
    bob.says(96, &mode_2);
    alice.gets(96, &mode_2.replacen('f', "2", 1));
}

#[test]
fn a_set_that_we_could_not_return_unchanged_is_refused_but_a_running_leg_may_repeat_its_own() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let wide = "96 AMR-WB/16000 mode-set=0,1,2,8";
    let [alice, _bob] =
        [("alice", wide), ("bob", LOW_MODES)].map(|(name, it)| Phone::offers(name, &call, &[it]));
    assert_eq!(refusal(&call, &[wide]), "the call has mode-set=0,1,2 and this has mode-set=0,1,2,8");
    assert!(refusal(&call, &["96 AMR-WB/16000 mode-set=8"]).contains("mode-set=8"));
    assert_eq!(alice.invite(&call, json!({"offer": alice.sdp_with(&[wide])})), alice.answer);

    // The limit leaves with the phone that brought it.
    gateway.delete(&call.path_of("bob")).ok();
    Phone::offers("carol", &call, &[wide]);
}

#[test]
fn of_several_formats_one_is_taken_that_leaves_the_others_as_they_are() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    call.group(["alice"]);
    let bob = Phone::offers("bob", &call, &[LOW_MODES, "97 AMR-WB/16000"]);
    assert_eq!((numbers(&bob.answer), parameters(&bob.answer)), (vec![97], ""));
}

#[test]
fn under_srtp_a_newcomer_is_told_the_modes_but_cannot_narrow_them() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    Phone::offers("alice", &call, &["RTP/SAVP", LOW_MODES]);
    assert_eq!(parameters(&Phone::offers("bob", &call, &["RTP/SAVP", AMR_WB]).answer), "mode-set=0,1,2");
    assert!(refusal(&call, &["RTP/SAVP", "96 AMR-WB/16000 mode-set=0"]).contains("mode-set=0,"));

    let carol = Phone::new("carol");
    carol.is_invited(&call);
    assert!(carol.answers(&call, &["RTP/SAVP", AMR_WB]).refused(422).ends_with("this has no mode-set"));
}

#[test]
fn a_merged_call_takes_on_the_modes_of_the_call_above() {
    let gateway = Gateway::start();
    let (north, temp) = (gateway.call("north", json!({})), gateway.call("temp", json!({})));
    let ([alice], bob) = (north.group(["alice"]), Phone::offers("bob", &temp, &[LOW_MODES]));
    north.merge_into(&temp, json!({}));
    assert_eq!(parameters(&Phone::offers("carol", &north, &[AMR_WB]).answer), "mode-set=0,1,2");

    let [mode_2, mode_8] = modes_2_and_8();
    alice.request();
    alice.skip_to(Granted);
    alice.says(96, &mode_8);
    alice.gets(96, REQUEST_FOR_MODE_2);
    alice.says(96, &mode_2);
    bob.gets(96, &mode_2);
}

#[test]
fn a_limit_that_comes_after_a_merge_crosses_the_link_in_a_new_offer() {
    let gateway = Gateway::start();
    let (north, temp) = (gateway.call("north", json!({})), gateway.call("temp", json!({})));
    let [alice] = north.group(["alice"]);
    north.merge_into(&temp, json!({}));
    Phone::offers("bob", &temp, &[LOW_MODES]);
    temp.shows("/participants/north/needs_offer", json!(true));

    let offer = temp.put("north", json!({"offer": null})).ok()["offer"].clone();
    let answer = gateway.put("/v1/calls/north/upstream", json!({"offer": offer})).ok()["answer"].clone();
    temp.put("north", json!({"answer": answer})).ok();
    temp.shows("/participants/north/needs_offer", json!(false));
    assert_eq!(parameters(&alice.is_invited(&north)), "mode-set=0,1,2");
}

#[test]
fn a_change_period_is_answered_and_asked_of_every_other_phone() {
    let gateway = Gateway::start();
    let (capable, period) =
        ("96 AMR-WB/16000 mode-change-capability=2", "mode-change-period=2;mode-change-capability=2");
    let call = gateway.call("fire", json!({}));
    for (name, audio) in [("alice", &*format!("{AMR_WB} {period}")), ("bob", capable)] {
        assert_eq!(parameters(&Phone::offers(name, &call, &[audio]).answer), period);
    }
    assert!(refusal(&call, &[AMR_WB]).ends_with("no mode-change-period, nor mode-change-capability=2"));
    let carol = Phone::new("carol");
    assert_eq!(parameters(&carol.is_invited(&call)), period);
    assert!(carol.answers(&call, &[AMR_WB]).refused(422).contains("mode-change-period"));
    carol.answers(&call, &[capable]).ok();

    let call = gateway.call("free", json!({}));
    call.group(["alice"]);
    assert!(refusal(&call, &[&format!("{AMR_WB} {period}")]).contains("mode-change-period=2"));
}

#[test]
fn a_payload_that_cannot_be_read_reaches_those_whose_limits_the_talker_has_agreed_to() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = ["alice", "bob"].map(|name| Phone::offers(name, &call, &[LOW_MODES, "a=maxptime:40"]));
    let carol = Phone::offers("carol", &call, &["96 AMR-WB/16000 mode-set=0"]);
    alice.take_floor([&bob, &carol]);
    let padded = format!("{} 000000", modes_2_and_8()[0]);
    gateway.discards(1, "unsendable", || alice.says(96, &padded));
    bob.gets(96, &padded);
    carol.heard_nothing_else();
}
