//! Each end sends with the other's payload types, and a number keeps its meaning (RFC 3264 5.1, 6.1, 8.3.2).

use super::sdp::*;
use crate::harness::*;

const EVENTS: &str = "101 telephone-event/16000";
/// The digit 5, for 0.2 s at 16 kHz and at 8 kHz.
const DIGIT: &str = "050a 0c80";
const NARROW_DIGIT: &str = "050a 0640";

/// Alice answers the gateway's offer with this audio, and has the floor. Bob listens.
fn answered_with(call: &Call, audio: &[&str]) -> [Phone; 2] {
    let alice = Phone::new("alice");
    assert_eq!(numbers(&alice.is_invited(call)), [96, 97, 101]);
    alice.answers(call, audio).ok();
    let bob = Phone::offers("bob", call, &["120 AMR-WB/16000", "121 telephone-event/16000"]);
    alice.take_floor([&bob]);
    [alice, bob]
}

#[test]
fn an_answerer_is_heard_under_our_number_and_its_own_and_hears_under_its_own() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = answered_with(&call, &["104 AMR-WB/16000"]);
    for number in [96, 104] {
        alice.says(number, EFFICIENT);
        bob.gets(120, EFFICIENT);
    }
    alice.give_up_floor([&bob]);

    bob.take_floor([&alice]);
    bob.says(120, EFFICIENT);
    alice.gets(104, EFFICIENT);
}

#[test]
fn every_format_that_both_ends_listed_is_heard_in_its_own_framing() {
    let gateway = Gateway::start();
    let aligned = "97 AMR-WB/16000 octet-align=1";
    for (id, audio, first) in
        [("a", [aligned, AMR_WB], (97, ALIGNED)), ("b", [AMR_WB, aligned], (96, EFFICIENT))]
    {
        let call = gateway.call(id, json!({}));
        let [alice, bob] = answered_with(&call, &audio);
        for (number, payload) in [(96, EFFICIENT), (97, ALIGNED)] {
            alice.says(number, payload);
            bob.gets(120, EFFICIENT);
        }
        alice.give_up_floor([&bob]);

        bob.take_floor([&alice]);
        bob.says(120, EFFICIENT);
        alice.gets(first.0, first.1);
    }
}

#[test]
fn our_number_wins_where_an_answer_swaps_the_two_framings() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = answered_with(&call, &["97 AMR-WB/16000", "96 AMR-WB/16000 octet-align=1"]);
    for (number, payload) in [(96, EFFICIENT), (97, ALIGNED)] {
        alice.says(number, payload);
        bob.gets(120, EFFICIENT);
    }
}

#[test]
fn a_phone_that_answers_our_number_with_the_other_framing_is_heard_in_that() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = answered_with(&call, &["96 AMR-WB/16000 octet-align=1"]);
    for number in [96, 97] {
        alice.says(number, ALIGNED);
        bob.gets(120, EFFICIENT);
    }
}

#[test]
fn a_format_that_either_end_left_out_is_not_forwarded() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = answered_with(&call, &[AMR_WB, "0 PCMU/8000"]);
    for (number, payload) in [(97, ALIGNED), (101, DIGIT), (0, "ffffffff"), (120, EFFICIENT), (96, "f7c0")] {
        alice.says(number, payload);
    }
    bob.gets(120, "f7c0");
}

#[test]
fn a_talker_is_heard_throughout_a_change_of_its_format() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);

    // It has yet to get the answer to its offer.
    alice.invite(&call, json!({"offer": alice.sdp_with(&["104 AMR-WB/16000"])}));
    alice.says(96, EFFICIENT);
    bob.gets(96, EFFICIENT);

    // The gateway has yet to get its answer.
    let offered = numbers(&alice.is_invited(&call));
    alice.says(offered[1], ALIGNED);
    bob.gets(96, EFFICIENT);
}

#[test]
fn a_digit_under_our_number_arrives_under_the_listeners() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = answered_with(&call, &[AMR_WB, "110 telephone-event/16000"]);
    for number in [101, 110] {
        alice.says(number, DIGIT);
        bob.gets(121, DIGIT);
    }
}

#[test]
fn a_digit_lasts_as_long_at_either_rate() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let alice = Phone::offers("alice", &call, &[AMR_WB, EVENTS]);
    let bob = Phone::offers("bob", &call, &[AMR_WB, "100 telephone-event/48000", "101 telephone-event/8000"]);
    assert_eq!(numbers(&bob.answer), [96, 101]);

    alice.take_floor([&bob]);
    alice.says(101, DIGIT);
    bob.gets(101, NARROW_DIGIT);
    alice.give_up_floor([&bob]);

    bob.take_floor([&alice]);
    for (sent, heard) in [(NARROW_DIGIT, DIGIT), ("058a 9000", "058a ffff")] {
        bob.says(101, sent);
        alice.gets(101, heard);
    }
}

#[test]
fn under_srtp_a_digit_reaches_only_those_who_have_its_number() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob, carol] = [("alice", EVENTS), ("bob", EVENTS), ("carol", "110 telephone-event/16000")]
        .map(|(name, events)| Phone::offers(name, &call, &["RTP/SAVP", AMR_WB, events]));
    assert_eq!(numbers(&carol.answer), [96]);
    alice.take_floor([&bob, &carol]);

    let ciphertext = "ee".repeat(60);
    alice.says(101, &ciphertext);
    alice.says(96, &ciphertext);
    bob.gets(101, &ciphertext);
    carol.gets(96, &ciphertext);
}

#[test]
fn our_offer_leaves_alone_the_numbers_that_a_phone_has_used_for_other_codecs() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let alice = Phone::offers("alice", &call, &[AMR_WB, "97 AMR/8000", "101 opus/48000/2"]);
    // It no longer lists them, but they are still taken.
    alice.invite(&call, json!({}));
    assert_eq!(numbers(&alice.is_invited(&call)), [96, 99, 98]);
}

#[test]
fn our_answer_does_not_give_a_number_of_ours_a_second_meaning() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = answered_with(&call, &["97 AMR-WB/16000"]);
    let answer = alice.invite(&call, json!({"offer": alice.sdp_with(&["97 AMR-WB/16000"])}));
    assert_eq!((numbers(&answer), parameters(&answer)), (vec![96], ""));
    for number in [96, 97] {
        alice.says(number, EFFICIENT);
        bob.gets(120, EFFICIENT);
    }
}

#[test]
fn a_phone_that_gives_its_own_number_a_second_meaning_is_followed() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    let answer = alice.invite(&call, json!({"offer": alice.sdp_with(&["96 AMR-WB/16000 octet-align=1"])}));
    assert_eq!((numbers(&answer), parameters(&answer)), (vec![96], "octet-align=1"));
    alice.take_floor([&bob]);
    alice.says(96, ALIGNED);
    bob.gets(96, EFFICIENT);
}

#[test]
fn signalling_can_ask_for_an_offer_of_one_format() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let offer = call.put("alice", json!({"single_format": true})).ok()["offer"].clone();
    assert_eq!(numbers(offer.as_str().unwrap()), [96]);

    // For a leg that is running, it is the one that the phone chose.
    let bob = Phone::new("bob");
    bob.is_invited(&call);
    bob.answers(&call, &["104 AMR-WB/16000 octet-align=1"]).ok();
    call.put("bob", json!({"single_format": true})).ok();
    let offer = bob.is_invited(&call);
    assert_eq!((numbers(&offer), parameters(&offer)), (vec![97], "octet-align=1"));
}
