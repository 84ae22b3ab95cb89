//! What offer and answer have settled is the same after a restart.

use std::net::Ipv6Addr;

use super::sdp::*;
use crate::harness::*;

#[test]
fn numbers_limits_and_the_origin_are_kept() {
    let folder = tempfile::tempdir().unwrap();
    let setup = Gateway::setup().args(["--media-address", "127.0.0.1", "--media-address", "::1"]);
    let gateway = setup.flag("--state", folder.path().join("state")).start();
    let call = gateway.call("fire", json!({}));
    let alice = Phone::new("alice");
    let first_offer = alice.is_invited(&call);
    alice.answers(&call, &["104 AMR-WB/16000", "105 AMR-WB/16000 octet-align=1"]).ok();
    let limited = ["96 AMR-WB/16000 mode-set=0,1,2", "97 AMR/8000", "101 opus/48000/2", "a=maxptime:20"];
    let bob = Phone::offers("bob", &call, &limited);
    call.group(["carol"]);
    let carol = Phone::at("carol", Ipv6Addr::LOCALHOST);
    let moved = carol.invite(&call, json!({}));
    let unanswered = call.put("dave", json!({"single_format": true})).ok()["offer"].clone();

    let gateway = gateway.restart();
    let call = gateway.existing_call("fire");
    assert_eq!(call.put("alice", json!({})).ok()["offer"], first_offer);
    assert_eq!(carol.invite(&call, json!({})), moved);
    assert_eq!(call.put("dave", json!({"offer": null})).ok()["offer"], unanswered);
    assert_eq!(numbers(&bob.is_invited(&call)), [96, 99, 98]);

    alice.request();
    alice.skip_to(Granted);
    for number in [97, 105] {
        // A frame of 23.85 kbit/s, and then two empty ones.
        alice.says(number, &format!("f044 {}", "00".repeat(60)));
        alice.says(number, "f0 fc 7c");
        bob.gets(96, "f7c0");
        bob.gets(96, "f7c0");
    }
}
