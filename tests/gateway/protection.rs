//! Floor control under SRTCP, for clients and for links.

use std::collections::HashSet;
use std::process::Command;

use floorgate::call::srtcp::{MasterKey, Srtcp};

use crate::harness::*;

/// A key as a phone holds it, and as signalling gives it to the gateway.
fn key(id: u8) -> (MasterKey, Value) {
    let (key, salt, mki) = ([0xa0 + id; 16], [0xb0 + id; 12], [0x20, 0, 0, id]);
    let protection = json!({"key": hex::encode(key), "salt": hex::encode(salt), "mki": hex::encode(mki)});
    (MasterKey::new(key, salt, &mki).unwrap(), json!({"floor_protection": protection}))
}

fn protected(name: &str, call: &Call, (key, settings): (MasterKey, Value)) -> Phone {
    Phone::new(name).with_key(&key).join(call, settings)
}

#[test]
fn protected_and_clear_phones_share_a_call() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let csk =
        json!({"floor_protection": {"key": "11".repeat(16), "key_id": "20000001", "rand": "22".repeat(16)}});
    let phones = [
        protected("alice", &call, key(1)),
        protected("bob", &call, (MasterKey::derive([0x11; 16], 0x2000_0001, &[0x22; 16]), csk)),
        Phone::new("carol").join(&call, json!({})),
    ];
    everyone_takes_a_turn(&phones);

    let said = [call.show().to_string(), gateway.get("/metrics").text, gateway.log()].concat();
    assert!(!said.contains("a1a1a1a1") && !said.contains("b1b1b1b1") && !said.contains("11111111"), "{said}");
}

#[test]
fn clear_damaged_repeated_and_reflected_messages_are_ignored() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let (alice, [bob]) = (protected("alice", &call, key(1)), call.group(["bob"]));
    let request = alice.encode(Message::new(Request));
    alice.floor.write(&request);
    alice.expect(Granted);
    bob.expect_taken_by(&alice);
    alice.give_up_floor([&bob]);

    let mut damaged = alice.encode(Message::new(Request));
    damaged[9] ^= 1;
    let wrong_key = Phone::new("alice").with_key(&key(2).0).encode(Message::new(Request));
    let clear = bob.encode(Message::new(Request));
    gateway.discards(3, "unauthenticated", || [damaged, wrong_key, clear].map(|it| alice.floor.write(&it)));
    let reflected = alice.transcript.borrow()[0].clone();
    gateway.discards(2, "replayed", || [request, reflected].map(|it| alice.floor.write(&it)));

    bob.take_floor([&alice]);
}

#[test]
fn a_protected_floor_port_latches_only_on_an_authentic_new_message() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let (master, settings) = key(1);
    let mut alice = protected("alice", &call, (master, merged(settings, json!({"latch_from": "127.0.0.1"}))));
    let [bob] = call.group(["bob"]);
    let request = alice.encode(Message::new(Request));
    alice.floor.write(&request);
    alice.expect(Granted);
    bob.expect_taken_by(&alice);

    let neighbour = alice.floor.twin_at(alice.address());
    let forged = Phone::new("alice").encode(Message::new(Release));
    gateway.discards(1, "unauthenticated", || neighbour.write(&forged));
    gateway.discards(1, "replayed", || neighbour.write(&request));
    gateway.post(&(call.path() + "/revoke"), json!({"participant": "alice"})).ok();
    alice.expect(Revoke);
    assert_eq!(neighbour.drain().len(), 0);

    alice.floor = alice.floor.twin_at(alice.address());
    alice.give_up_floor([&bob]);
}

#[test]
fn the_key_changes_in_mid_burst() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let (alice, [bob]) = (protected("alice", &call, key(1)), call.group(["bob"]));
    alice.take_floor([&bob]);
    let [in_flight, too_late] = [Release, Release].map(|kind| alice.encode(Message::new(kind)));

    let (next, settings) = key(2);
    call.put("alice", settings).ok();
    *alice.srtcp.borrow_mut() = Some(Srtcp::new(&next));
    bob.hears(&alice.talk(2));
    alice.floor.write(&in_flight);
    alice.expect(Idle);
    bob.expect(Idle);

    alice.take_floor([&bob]);
    gateway.discards(1, "unauthenticated", || alice.floor.write(&too_late));
}

#[test]
fn no_ssrc_and_index_is_used_twice_under_a_key_across_calls_and_restarts() {
    let (mut gateway, mut used) = (Gateway::start(), HashSet::new());
    for _ in 0..2 {
        gateway = gateway.restart();
        for id in ["first", "second"] {
            let call = gateway.call(id, json!({}));
            let phones = ["alice", "bob"].map(|name| {
                Phone::new(name).offering("mc_floor_ssrc=77").with_key(&key(1).0).join(&call, key(1).1)
            });
            assert!(!phones[0].answer.contains("mc_floor_ssrc"), "{}", phones[0].answer);
            phones[0].take_floor([&phones[1]]);
            phones[0].give_up_floor([&phones[1]]);

            for datagram in phones.iter().flat_map(|phone| phone.transcript.take()) {
                let (ssrc, index) = (&datagram[4..8], &datagram[datagram.len() - 8..][..4]);
                assert!(used.insert([ssrc, index].concat()), "{ssrc:02x?} {index:02x?} was used before");
            }
        }
    }
}

#[test]
fn a_link_between_gateways_is_protected_and_changes_its_key() {
    let (near, far) = (Gateway::start(), Gateway::start());
    let (north, temporary) = (near.call("north", json!({})), far.call("temp", json!({})));
    let ([alice], [bob]) = (north.group(["alice"]), temporary.group(["bob"]));
    north.merge_into(&temporary, key(1).1);
    alice.request();
    alice.skip_to(Granted);
    bob.expect_taken_by(&alice);

    temporary.put("north", key(2).1).ok();
    near.put("/v1/calls/north/upstream", key(2).1).ok();
    alice.give_up_floor([&bob]);

    near.put("/v1/calls/north/upstream", key(3).1).ok();
    far.discards(1, "unauthenticated", || alice.request());
}

#[test]
#[ignore = "needs a C compiler and libsrtp2-dev"]
fn libsrtp_and_the_gateway_understand_each_other() {
    let folder = tempfile::tempdir().unwrap();
    let (source, program) =
        (concat!(env!("CARGO_MANIFEST_DIR"), "/tests/gateway/libsrtp.c"), folder.path().join("srtcp"));
    run(Command::new("cc").args(["-Wall", "-Wextra", "-Werror", source, "-lsrtp2", "-o"]).arg(&program));

    let (_, settings) = key(1);
    let part = |name: &str| settings["floor_protection"][name].as_str().unwrap();
    let libsrtp = |action: &str, packet: &[u8]| {
        let key_and_salt = [part("key"), part("salt")].concat();
        octets(&run(Command::new(&program).args([action, &key_and_salt, part("mki"), &hex::encode(packet)])))
    };

    let gateway = Gateway::start();
    for action in ["encrypt", "authenticate"] {
        let call = gateway.call(action, json!({}));
        let (_bob, alice) = (call.group(["bob"]), Phone::new("alice").join(&call, settings.clone()));
        alice.floor.write(&libsrtp(action, &alice.encode(Message::new(Request))));
        for kind in [Idle, Granted] {
            assert_eq!(Message::parse(&libsrtp("open", &alice.floor.read())).unwrap().kind, kind);
        }
    }
}
