//! Lending a subchannel to a call, and taking it back (TS 24.380 8.4, 10.2).

use std::iter::repeat_with;

use floorgate::call::srtcp::Srtcp;
use floorgate::wire::bearer;

use super::*;

#[test]
fn the_messages_match_their_vectors() {
    let gateway = Gateway::start();
    let bm_sc = BmSc::with_bearer(&gateway, "b", json!({"floor_port": "next"}));
    let (call, events) = (call_on(&gateway, "b", json!({})), gateway.events());
    let [ann, _bob] = call.group(["ann", "bob"]);
    ann.take_floor([]);
    assert_eq!(
        as_vector(bm_sc.read(CONTROL)),
        "80cc000b 0a0b0c0d 4d434d43 02077369 703a6740 78000000 01060000 0199f907 000e1200 00009c43 00009c42 ef0a0002"
    );
    let mapped = events.expect("bearer_mapped");
    assert_eq!([&mapped["bearer"], &mapped["call"], &mapped["subchannel"]], ["b", "fire", SUBCHANNELS[0]]);
    assert_eq!(gateway.get(&bm_sc.path()).ok()["in_use"], json!({SUBCHANNELS[0]: "fire"}));
    gateway.delete(&call.path()).ok();
    assert_eq!(
        as_vector(bm_sc.read("239.10.0.2:40003")),
        "81cc0005 0a0b0c0d 4d434d43 02077369 703a6740 78000000"
    );
    assert_eq!(events.expect("bearer_unmapped")["bearer"], "b");

    let ipv6 = json!({"tmgi": "000001", "control": "[ff15::9]:40000", "subchannels": ["[ff15::1]:40002"], "floor_port": null});
    assert_eq!(gateway.put(&bm_sc.path(), ipv6).ok()["source"], "64:ff9b::7f00:1");
    call_on(&gateway, "b", json!({})).group(["bob", "cat"])[0].take_floor([]);
    assert_eq!(
        as_vector(bm_sc.read("[ff15::9]:40000")),
        "80cc000d 0a0b0c0d 4d434d43 02077369 703a6740 78000000 01030000 01000000 00161010 00009c42 \
         ff150000 00000000 00000000 00000001"
    );
}

#[test]
fn after_t15_the_listeners_are_back_on_unicast_and_the_next_burst_takes_the_other_subchannel() {
    let gateway = Gateway::start();
    let bm_sc = BmSc::with_bearer(&gateway, "b", json!({"timers_ms": {"t15": 50, "t16": 10}}));
    let (call, events) = (call_on(&gateway, "b", json!({})), gateway.events());
    let [ann, bob] = call.group(["ann", "bob"]);
    ann.take_floor([&bob]);
    listen(&call, &bob, Some("b"));
    // T15 does not run out while someone has the floor.
    assert_eq!(Vec::from_iter(repeat_with(|| bm_sc.expect_map()).take(12)), [SUBCHANNELS[0]; 12]);
    ann.give_up_floor([]);
    bm_sc.expect(SUBCHANNELS[0], Idle);
    (0..4).for_each(|_| _ = bm_sc.expect_control(SUBCHANNELS[0], Unmap));
    events.expect("bearer_unmapped");
    // His phone's report comes late, and is of the subchannel that has gone.
    listen(&call, &bob, Some("b"));
    let shown = call.show();
    assert_eq!(
        [&shown["participants"]["bob"]["listening"], &shown["subchannels"]],
        [&json!(null), &json!({})]
    );

    bm_sc.drain(CONTROL);
    ann.take_floor([&bob]);
    bob.hears(&ann.talk(2));
    assert_eq!(bm_sc.expect_map(), SUBCHANNELS[1]);
    // With nobody listening, it ends without a word.
    ann.give_up_floor([&bob]);
    events.expect("bearer_unmapped");
    assert!(SUBCHANNELS.iter().all(|subchannel| bm_sc.drain(subchannel).is_empty()));
}

#[test]
fn a_subchannel_serves_one_group_whatever_its_worker_and_the_others_stay_on_unicast() {
    let gateway = Gateway::setup().flag("--workers", "2").start();
    let bm_sc = BmSc::with_bearer(&gateway, "b", json!({}));
    let groups = [("a", "sip:a"), ("same", "sip:a"), ("b", "sip:b"), ("c", "sip:c")].map(|(id, group)| {
        let call = gateway.call(id, json!({"group": group, "bearers": ["b"]}));
        let [talker, listener] = call.group(["talker", "listener"]);
        talker.take_floor([&listener]);
        listen(&call, &listener, Some("b"));
        (call, talker, listener)
    });
    assert_eq!(gateway.get(&bm_sc.path()).ok()["in_use"], json!({SUBCHANNELS[0]: "a", SUBCHANNELS[1]: "b"}));
    for (index, subchannel) in [(0, SUBCHANNELS[0]), (2, SUBCHANNELS[1])] {
        bm_sc.hears(subchannel, &groups[index].1.talk(2));
    }
    for (index, why) in [(1, r#"the call "a" of the same group"#), (3, "all of the bearer's subchannels")] {
        let (call, talker, listener) = &groups[index];
        listener.hears(&talker.talk(2));
        assert!(call.show()["unicast_because"]["b"].as_str().unwrap().starts_with(why));
    }

    // A bearer that grows serves a burst that is under way.
    let more = json!({"subchannels": [SUBCHANNELS[0], SUBCHANNELS[1], "239.10.0.4:40002"]});
    gateway.put(&bm_sc.path(), more).ok();
    bm_sc.hears("239.10.0.4:40002", &groups[3].1.talk(2));
    bm_sc.hears(SUBCHANNELS[0], &groups[0].1.talk(2));
}

#[test]
fn a_call_that_loses_its_bearer_pages_its_listeners_and_goes_on_by_unicast() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({"group": GROUP}));
    let [ann, bob] = call.group(["ann", "bob"]);
    ann.take_floor([&bob]);
    let losses: [&dyn Fn(); 4] = [
        &|| _ = call.update(json!({"bearers": null})),
        &|| _ = call.update(json!({"group": "sip:other"})),
        &|| _ = gateway.put("/v1/bearers/b", json!({"codec": "EVS/16000"})).ok(),
        &|| _ = gateway.delete("/v1/bearers/b").ok(),
    ];
    for lose in losses {
        let bm_sc = BmSc::with_bearer(&gateway, "b", json!({"codec": null}));
        call.update(json!({"bearers": ["b"]}));
        let subchannel = bm_sc.expect_map();
        listen(&call, &bob, Some("b"));
        bm_sc.hears(&subchannel, &ann.talk(2));
        lose();
        [Paging, Unmap].into_iter().for_each(|kind| _ = bm_sc.expect_control(&subchannel, kind));
        bob.hears(&ann.talk(2));
        assert_eq!(call.show()["participants"]["bob"]["listening"], json!(null));
    }
    let stats = gateway.stats();
    assert_eq!(call.show()["bearers"], json!([]));
    assert_eq!([&stats["bearers"], &stats["subchannels_in_use"], &stats["tables"]["flows"]], [0, 0, 6]);
}

#[test]
fn each_sender_under_a_bearers_keys_has_an_ssrc_of_its_own() {
    let gateway = Gateway::start();
    let ((mscck, control), (csk, own)) = (key(5), key(1));
    let musik = json!({"key": "11".repeat(16), "key_id": "60000001", "rand": "22".repeat(16)});
    let bm_sc =
        BmSc::with_bearer(&gateway, "b", json!({"control_protection": control, "floor_protection": musik}));
    let musik = MasterKey::derive_for_bearer([0x11; 16], 0x6000_0001, &[0x22; 16]);
    let mut ssrcs = std::collections::HashSet::new();
    let mut open = |key: &MasterKey, mut datagram: Vec<u8>| {
        assert!(ssrcs.insert(ssrc_and_index(&datagram).0));
        let len = Srtcp::new(key).unprotect(&mut datagram).unwrap();
        &datagram.leak()[..len]
    };
    for (id, subchannel) in ["a", "b"].into_iter().zip(SUBCHANNELS) {
        let call = gateway.call(id, json!({"group": id, "bearers": ["b"]}));
        let ([ann], settings) = (call.group(["ann"]), json!({"floor_protection": own, "listening": "b"}));
        let bob = Phone::new("bob").with_key(&csk).join(&call, settings.clone());
        let cat = Phone::new("cat").with_key(&csk).join(&call, merged(settings, json!({"has_musik": false})));
        ann.take_floor([&bob, &cat]);
        assert_eq!(bearer::Message::parse(open(&mscck, bm_sc.read(CONTROL))).unwrap().kind, Map);
        bm_sc.hears(subchannel, &ann.talk(1));
        ann.give_up_floor([&cat]);
        assert_eq!(Message::parse(open(&musik, bm_sc.read(subchannel))).unwrap().kind, Idle);
        got_no_message(&bob);
        cat.heard_nothing_else();
    }
    assert!(!gateway.get("/v1/bearers").text.contains("1111"));
}

#[test]
fn ports_that_were_taken_when_the_gateway_started_serve_once_they_are_free() {
    let (setup, range) = (Gateway::setup(), PortRange::claim());
    let (first, last) = (*range.ports.start(), *range.ports.end());
    let taken = Vec::from_iter((first..last - 7).filter_map(|port| Socket::bind_port(home_address(), port)));
    let gateway = setup.flag("--ports", format!("{first}-{last}")).flag("--pool-size", "2").start();
    drop(taken);
    let bm_sc = BmSc::with_bearer(&gateway, "b", json!({}));
    let [ann, bob] = call_on(&gateway, "b", json!({})).group(["ann", "bob"]);
    ann.take_floor([&bob]);
    bm_sc.expect_map();
}

#[test]
fn conversations_leave_ports_for_a_merge() {
    let gateway = Gateway::setup().flag("--pool-size", "8").start();
    let subchannels = Vec::from_iter((1..=32).map(|host| format!("239.10.1.{host}:40002")));
    let _bm_sc = BmSc::with_bearer(&gateway, "b", json!({"subchannels": subchannels}));
    let stays_on_unicast = |number: usize| {
        let call =
            gateway.call(&number.to_string(), json!({"group": format!("sip:{number}"), "bearers": ["b"]}));
        let why = call.show()["unicast_because"]["b"].as_str().map(String::from);
        call.group(["ann", "bob"])[0].take_floor([]);
        wait_until("the conversation", || why.is_some() || call.show()["subchannels"] != json!({}));
        why
    };
    assert!((0..32).find_map(stays_on_unicast).unwrap().contains("no ports to spare"));
    gateway.put("/v1/calls/0/upstream", json!({})).ok();
}

#[test]
fn a_stored_bearer_is_held_to_the_settings_of_the_gateway_that_takes_it_up() {
    let folder = tempfile::tempdir().unwrap();
    let setup = Gateway::setup().flag("--state", folder.path());
    let mut gateway = setup.clone().flag("--network", "cells=127.0.0.3").start();
    let far = BmSc::at([127, 0, 0, 9].into(), &gateway, "far", json!({}));
    let cells = BmSc::with_bearer(&gateway, "cells", json!({"network": "cells"}));
    gateway.kill();

    let gateway = setup.flag("--allowed-peers", "127.0.0.1/32").start();
    let call = gateway.call("fire", json!({"group": GROUP, "bearers": ["far", "cells"]}));
    let [ann, bob] = call.group(["ann", "bob"]);
    ann.take_floor([&bob]);
    bob.hears(&ann.talk(2));
    let expected = json!({
        "far": "the bearer's mb2u: 127.0.0.9 is outside allowed_peers",
        "cells": "the bearer's network: the gateway no longer has it",
    });
    assert_eq!(call.show()["unicast_because"], expected);
    assert!(far.drain(CONTROL).is_empty() && cells.drain(CONTROL).is_empty());
}
