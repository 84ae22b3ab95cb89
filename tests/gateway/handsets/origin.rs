//! In our `o=` line only the version ever changes, and by one (RFC 3264 8).

use std::net::Ipv6Addr;

use super::sdp::*;
use crate::harness::*;

/// The `o=` line without its version, and the version.
pub fn origin(sdp: &str) -> (String, u32) {
    let mut words: Vec<_> = line(sdp, "o=").unwrap().split(' ').collect();
    let version = words.remove(2).parse().unwrap();
    (words.join(" "), version)
}

#[test]
fn a_move_to_ipv6_and_back_changes_only_the_version() {
    let gateway = Gateway::setup().args(["--media-address", "127.0.0.1", "--media-address", "::1"]).start();
    let call = gateway.call("fire", json!({}));
    let [alice] = call.group(["alice"]);
    let (first, version) = origin(&alice.answer);

    let moved = Phone::at("alice", Ipv6Addr::LOCALHOST).invite(&call, json!({}));
    assert_eq!((origin(&moved), line(&moved, "c=")), ((first.clone(), version + 1), Some("IN IP6 ::1")));
    assert_eq!(origin(&Phone::new("alice").invite(&call, json!({}))), (first, version + 2));
}

#[test]
fn limits_that_another_phone_brings_change_our_offer_only_when_a_new_one_is_asked_for() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let alice = Phone::new("alice");
    let first = alice.is_invited(&call);
    alice.answers(&call, &[AMR_WB]).ok();
    Phone::offers("bob", &call, &["96 AMR-WB/16000 mode-set=0,1,2"]);
    assert_eq!(call.put("alice", json!({"max_priority": 50})).ok()["offer"], first);

    let (rest, version) = origin(&first);
    for _ in 0..2 {
        assert_eq!(origin(&alice.is_invited(&call)), (rest.clone(), version + 1));
    }
}
