//! Each fault of a phone has a name, which goes when the fault does and is never another phone's.

use std::net::Ipv4Addr;

use floorgate::call::srtcp::{MasterKey, Srtcp};

use crate::harness::*;

on_each_backend!(a_closed_port_is_unreachable_until_voice_arrives_again);

fn shown(call: &Call, phone: &Phone) -> Value {
    call.gateway.get(&call.path_of(&phone.name)).ok()
}

/// Waits until the phone has these findings and no others, and returns their text.
#[track_caller]
fn has(call: &Call, phone: &Phone, codes: &[&str]) -> String {
    wait_for(&format!("{} to have {codes:?}", phone.name), || {
        let findings = shown(call, phone)["findings"].as_array().unwrap().clone();
        let all = |field| Vec::from_iter(findings.iter().map(|finding| finding[field].as_str().unwrap()));
        (all("code") == codes).then(|| all("text").join(" "))
    })
}

#[track_caller]
fn are_well<'a>(call: &Call, phones: impl IntoIterator<Item = &'a Phone>) {
    let participants = &call.show()["participants"];
    phones
        .into_iter()
        .for_each(|phone| assert_eq!(participants[&phone.name]["findings"], json!([]), "{}", phone.name));
}

/// One port set, so that every phone of a test shares the gateway's ports with the others.
fn crowded() -> Gateway {
    Gateway::setup().flag("--pool-size", "1").start()
}

fn a_closed_port_is_unreachable_until_voice_arrives_again(setup: Setup) {
    let gateway = setup.start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob, carol] = call.group(["alice", "bob", "carol"]);
    bob.audio.close();
    bob.floor.close();
    alice.take_floor([&carol]);
    carol.hears(&alice.talk(2));
    wait_until("both ports to be named", || {
        let text = has(&call, &bob, &["unreachable"]);
        [&bob.audio, &bob.floor]
            .iter()
            .all(|it| text.contains(&format!("{}, the port is closed", it.local_addr().unwrap())))
    });
    are_well(&call, [&alice, &carol]);

    bob.connect(&bob.answer);
    gateway.discards(1, "keep_alive", || bob.floor.write(&[]));
    assert!(!has(&call, &bob, &["unreachable"]).contains("floor messages"));
    // A phone that only listens shows by no packet that it is back.
    wait_until("the finding to clear", || {
        alice.talk(10);
        std::thread::sleep(VOICE_INTERVAL);
        shown(&call, &bob)["findings"] == json!([])
    });
    assert!(shown(&call, &bob)["packets"]["voice_sent"].as_u64() >= Some(200));
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_host_that_answers_no_arp_is_unreachable_until_the_phone_moves() {
    let (near, far) = (Namespace::new(), Namespace::new());
    near.link(("wire", "192.0.2.1/24"), &far, ("wire", "192.0.2.2/24"));
    near.sh("ip ntable change name arp_cache dev wire retrans 100");
    near.enter(|| {
        let gateway = Gateway::setup().flag("--media-address", "192.0.2.1").start();
        let call = gateway.call("fire", json!({}));
        let bob = far.enter(|| Phone::at("bob", [192, 0, 2, 2]));
        call.put("bob", json!({"offer": bob.sdp().replace("192.0.2.2", "192.0.2.3")})).ok();
        assert!(has(&call, &bob, &["unreachable"]).contains("the host is unreachable"));
        bob.invite(&call, json!({}));
        are_well(&call, [&bob]);
    });
}

#[test]
fn a_phone_alone_at_its_address_is_named_for_its_wrong_port() {
    let gateway = crowded();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = [("alice", 2), ("bob", 3)]
        .map(|(name, host)| Phone::at(name, [127, 0, 0, host]).join(&call, json!({})));
    let wrong = bob.floor.twin_at(bob.address());
    wrong.write(&bob.encode(Message::new(Request)));
    let text = has(&call, &bob, &["wrong_source"]);
    assert!(
        text.contains(&format!(
            "from 127.0.0.3:{}, where its SDP says port {}",
            wrong.port(),
            bob.floor.port()
        )),
        "{text}"
    );
    are_well(&call, [&alice]);
    assert_eq!(shown(&call, &bob)["last_heard"], Value::Null);

    bob.take_floor([&alice]);
    alice.hears(&bob.talk(1));
    are_well(&call, [&bob]);

    bob.audio.twin_at(bob.address()).write(&bob.voice());
    assert!(has(&call, &bob, &["wrong_source"]).contains("voice from"));
    bob.invite(&call, json!({"latch_from": bob.address()}));
    alice.hears(&bob.talk(1));
    are_well(&call, [&bob]);
}

#[test]
fn among_phones_of_one_address_only_its_ssrc_or_its_turn_to_talk_names_one() {
    let gateway = crowded();
    let call = gateway.call("fire", json!({}));
    let [alice, bob, carol] = call.group(["alice", "bob", "carol"]);
    gateway.discards(1, "unknown_source", || {
        bob.floor.twin_at(bob.address()).write(&bob.encode(Message::new(Request)))
    });
    are_well(&call, [&alice, &bob, &carol]);

    alice.take_floor([&bob, &carol]);
    let mut voice = alice.voice();
    voice[8..12].fill(7);
    alice.audio.twin_at(alice.address()).write(&voice);
    has(&call, &alice, &["wrong_source", "silent_talker"]);
    bob.hears(&alice.talk(1));
    are_well(&call, [&alice, &bob, &carol]);

    alice.floor.twin_at(alice.address()).write(&alice.encode(Message::new(Release)));
    has(&call, &alice, &["wrong_source"]);
    are_well(&call, [&bob, &carol]);
}

#[test]
fn strangers_invent_no_findings_and_take_no_memory() {
    let gateway = crowded();
    let call = gateway.call("fire", json!({}));
    let [alice] = call.group(["alice"]);
    let bob = Phone::at("bob", [127, 0, 0, 2]).join(&call, json!({}));
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(1));
    // Even with the phones' own SSRCs.
    let flood = |hosts: std::ops::Range<u32>| {
        for hosts in Vec::from_iter(hosts).chunks(100) {
            gateway.discards(200, "unknown_source", || {
                for &host in hosts {
                    let stranger = Ipv4Addr::from_bits(0x7f01_0000 + host).into();
                    alice.audio.twin_at(stranger).write(&alice.voice());
                    bob.floor.twin_at(stranger).write(&bob.encode(Message::new(Request)));
                }
            });
        }
    };
    flood(0..3000);
    let before = gateway.resident_kib();
    flood(3000..23_000);
    assert!(
        gateway.resident_kib() < before + 1024,
        "it grew from {before} KiB to {}",
        gateway.resident_kib()
    );
    gateway
        .discards(1, "unknown_source", || bob.audio.twin_at(bob.address()).write(b"noise from its address"));
    are_well(&call, [&alice, &bob]);
    assert_eq!(shown(&call, &bob)["drops"], json!({}));
}

#[test]
fn a_phone_behind_nat_is_not_latched_until_both_of_its_ports_have_sent() {
    let gateway = Gateway::start();
    let (call, bob) = (gateway.call("fire", json!({})), Phone::at("bob", [127, 0, 0, 7]));
    let offer = bob.sdp().replace("127.0.0.7", "127.0.0.8");
    let bob = bob.join(&call, json!({"offer": offer, "latch_from": "127.0.0.7"}));
    assert!(has(&call, &bob, &["not_latched"]).starts_with("No packet has come from 127.0.0.7"));
    gateway.discards(1, "keep_alive", || bob.floor.write(&[]));
    assert!(has(&call, &bob, &["not_latched"]).contains("so it is sent no voice."));
    gateway.discards(1, "keep_alive", || bob.audio.write(&[]));
    are_well(&call, [&bob]);
}

#[test]
fn an_unanswered_offer_and_a_hold_are_named() {
    let gateway = Gateway::start();
    let (call, bob) = (gateway.call("fire", json!({})), Phone::new("bob"));
    call.put("bob", json!({})).ok();
    has(&call, &bob, &["awaiting_answer"]);
    call.put("bob", json!({"answer": bob.sdp()})).ok();
    are_well(&call, [&bob]);
    call.put("bob", json!({"offer": bob.sdp().replace("m=application", "a=inactive\r\nm=application")})).ok();
    has(&call, &bob, &["on_hold"]);
    bob.invite(&call, json!({}));
    are_well(&call, [&bob]);
}

#[test]
fn voice_of_another_payload_type_is_named_and_a_keep_alive_is_not() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [mut alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(1));
    alice.payload_type = 0;
    gateway.discards(1, "keep_alive", || alice.audio.write(&alice.packet(&[0])));
    are_well(&call, [&alice]);
    alice.talk(1);
    assert!(has(&call, &alice, &["unknown_payload_type"]).contains("payload type 0,"));
    alice.payload_type = 96;
    bob.hears(&alice.talk(1));
    are_well(&call, [&alice]);
}

#[test]
fn a_wrong_key_is_named_but_not_for_a_stranger_behind_the_same_nat() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let key = |octet| MasterKey::new([octet; 16], [2; 12], &[3; 4]).unwrap();
    let protection = json!({"key": "01".repeat(16), "salt": "02".repeat(12), "mki": "03".repeat(4)});
    let alice = Phone::new("alice").with_key(&key(9));
    let settings = json!({"floor_protection": protection, "latch_from": alice.address()});
    let alice = alice.join(&call, settings);
    alice.request();
    has(&call, &alice, &["not_latched", "bad_protection"]);

    alice.srtcp.replace(Some(Srtcp::new(&key(1))));
    alice.send(Message::new(QueuePositionRequest));
    has(&call, &alice, &[]);
    let stranger = Phone::new("stranger").with_key(&key(9));
    gateway.discards(1, "unauthenticated", || {
        alice.floor.twin_at(alice.address()).write(&stranger.encode(Message::new(Request)));
    });
    are_well(&call, [&alice]);
}

#[test]
fn a_talker_with_no_voice_is_named_until_it_is_heard_and_a_tap_on_the_button_is_not() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    // In one datagram, so that no time passes between them.
    bob.floor.write(&[Request, Release].map(|kind| bob.encode(Message::new(kind))).concat());
    bob.skip_to(Granted);
    bob.expect(Idle);
    are_well(&call, [&bob]);

    alice.request();
    alice.skip_to(Granted);
    has(&call, &alice, &["silent_talker"]);
    alice.give_up_floor([]);
    alice.take_floor([]);
    alice.give_up_floor([]);
    assert_eq!(shown(&call, &alice)["findings"][0]["code"], "silent_talker");
    alice.take_floor([]);
    bob.hears(&alice.talk(1));
    are_well(&call, [&alice, &bob]);
}

#[test]
fn a_listener_that_reports_loss_is_named_until_it_reports_none() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [bob] = call.group(["bob"]);
    let report = |lost: u8| {
        bob.rtcp.write(&octets(&format!("81c90007 00000001 00000002 {lost:02x}000007 {}", "0".repeat(32))))
    };
    report(64);
    assert!(has(&call, &bob, &["poor_reception"]).contains("missed 25 %"));
    report(12);
    has(&call, &bob, &[]);
}

#[test]
fn a_participant_shows_why_its_packets_were_dropped_and_when_it_was_last_heard() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    let before = std::time::SystemTime::now();
    gateway.discards(3, "not_permitted", || bob.talk(3));
    gateway.discards(1, "malformed", || bob.floor.write(b"noise"));

    let bob_now = shown(&call, &bob);
    assert_eq!(bob_now["drops"], json!({"not_permitted": 3, "malformed": 1}));
    let heard = humantime::parse_rfc3339(bob_now["last_heard"].as_str().unwrap()).unwrap();
    assert!(heard + std::time::Duration::from_secs(2) > before && heard.elapsed().is_ok(), "{bob_now}");
    assert_eq!(shown(&call, &bob), bob_now);
    let alice = shown(&call, &alice);
    assert_eq!([&alice["drops"], &alice["last_heard"]], [&json!({}), &Value::Null]);
}

#[test]
fn silence_is_judged_by_each_talkers_own_grant_and_forgotten_with_its_stream() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({"floor": {"mode": "multi"}}));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);
    has(&call, &alice, &["silent_talker"]);
    bob.request();
    bob.skip_to(Granted);
    assert_eq!(shown(&call, &alice)["findings"][0]["code"], "silent_talker");
    alice.release();
    alice.skip_to(ReleaseMultiTalker);
    are_well(&call, [&Phone::new("alice").join(&call, json!({}))]);
}

#[test]
fn one_who_is_cut_off_before_it_could_speak_is_no_silent_talker() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({"floor": {"mode": "cut_in"}}));
    let [alice, bob] = call.group(["alice", "bob"]);
    gateway.while_frozen(|| [&alice, &bob].map(Phone::request));
    alice.skip_to(Revoke);
    alice.hears(&bob.talk(1));
    are_well(&call, [&alice, &bob]);
}
