//! A protected client that insists on `mc_floor_ssrc` gets it, and no SSRC and index come twice under its key.

use floorgate::call::srtcp::MasterKey;

use super::sdp::line;
use crate::harness::*;

fn protection(key: u8) -> Value {
    json!({"floor_protection": {"key": hex::encode([key; 16]), "salt": "bb".repeat(12)}, "protected_floor_ssrc": true})
}

fn phone(name: &str, ssrc: u32) -> Phone {
    let key = MasterKey::new([1; 16], [0xbb; 12], &[]).unwrap();
    Phone::new(name).offering(&format!("mc_floor_ssrc={ssrc}")).with_key(&key)
}

fn offer(phone: &Phone, key: u8) -> Value {
    merged(protection(key), json!({"offer": phone.sdp()}))
}

/// The SSRC and SRTCP index of each floor message that it has read.
fn pairs(phone: &Phone) -> Vec<(u32, u32)> {
    let word = |octets: &[u8]| u32::from_be_bytes(octets[..4].try_into().unwrap());
    phone.transcript.borrow().iter().map(|it| (word(&it[4..]), word(&it[it.len() - 4..]) << 1 >> 1)).collect()
}

fn takes_a_turn(phone: &Phone) {
    phone.request();
    phone.skip_to(Granted);
    phone.release();
    phone.skip_to(Idle);
}

#[test]
fn it_is_negotiated_only_if_signalling_asks() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    call.group(["listener"]);
    let alice = phone("alice", 77).join(&call, protection(1));
    let bob = phone("bob", 78).join(&call, merged(protection(1), json!({"protected_floor_ssrc": false})));
    assert!(alice.answer.contains("mc_floor_ssrc=") && !bob.answer.contains("mc_floor_ssrc"));
    alice.take_floor([&bob]);
    assert!(pairs(&alice).iter().all(|pair| pair.0 == 77) && pairs(&bob).iter().all(|pair| pair.0 != 78));
    alice.give_up_floor([&bob]);

    let carol = phone("carol", 79);
    let offer = call.put("carol", protection(1)).ok()["offer"].as_str().unwrap().to_owned();
    assert!(offer.contains("mc_floor_ssrc="), "{offer}");
    carol.connect(&offer);
    call.put("carol", json!({"answer": carol.sdp()})).ok();
    takes_a_turn(&carol);
    assert!(pairs(&carol).iter().all(|pair| pair.0 == 79));
}

#[test]
fn the_index_only_rises_through_a_re_invite_a_change_of_key_and_restarts() {
    let folder = tempfile::tempdir().unwrap();
    let mut gateway = Gateway::setup().flag("--state", folder.path().join("state")).start();
    let call = gateway.call("fire", json!({}));
    call.group(["listener"]);
    let alice = phone("alice", 77).join(&call, protection(1));
    takes_a_turn(&alice);
    for key in [2, 1] {
        call.put("alice", offer(&alice, key)).ok();
    }
    // What came under the other key is not for this phone to read.
    alice.floor.drain();
    takes_a_turn(&alice);
    for _ in 0..2 {
        gateway.existing_call("fire").update(json!({}));
        gateway = gateway.restart();
        takes_a_turn(&alice);
    }

    let pairs = pairs(&alice);
    assert!(pairs.iter().all(|pair| pair.0 == 77) && pairs.is_sorted_by(|a, b| a.1 < b.1), "{pairs:?}");
    gateway.existing_call("fire").put("twin", offer(&phone("twin", 77), 1)).refused(409);
}

#[test]
fn a_key_and_an_ssrc_serve_only_one_leg() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let alice = phone("alice", 77).join(&call, protection(1));
    let is_refused = |reply: Reply| assert!(reply.refused(409).contains("mc_floor_ssrc"));

    // Both directions have the one key.
    let ours = line(&alice.answer, "a=fmtp:MCPTT mc_floor_ssrc=").unwrap();
    is_refused(call.put("alice", json!({"offer": alice.sdp().replace("=77", &format!("={ours}"))})));
    is_refused(gateway.call("other", json!({})).put("alice", offer(&phone("alice", 77), 1)));
    let twins = json!({"a": offer(&phone("a", 88), 1), "b": offer(&phone("b", 88), 1)});
    is_refused(gateway.put(&call.path(), json!({"participants": twins})));

    // Its count would start again.
    call.put("alice", json!({"floor_protection": null})).ok();
    is_refused(call.put("alice", protection(1)));
    gateway.delete(&call.path_of("alice")).ok();
    is_refused(call.put("alice", offer(&alice, 1)));

    call.put("alice", offer(&alice, 2)).ok();
    call.put("bob", offer(&phone("bob", 88), 1)).ok();
}
