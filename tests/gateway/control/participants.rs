//! Joining, changing and removing participants.

use super::*;

const IMPLICIT: &str = "mc_implicit_request;mc_granted";

#[test]
fn a_repeated_join_gets_the_same_answer() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let alice = Phone::new("alice").offering("mc_queueing;mc_priority=200");
    let join = json!({"user": alice.user(), "offer": alice.sdp()});
    let [first, again, bare] = [join.clone(), join, json!({})].map(|body| call.put("alice", body));
    assert_eq!([first.status, again.status, bare.status], [201, 200, 200]);
    assert_eq!([&again.json, &bare.json], [&first.json; 2]);
    assert_has(first.json["answer"].as_str().unwrap(), "mc_queueing;mc_priority=50");

    let show = || gateway.get(&call.path_of("alice")).ok();
    call.put("alice", json!({"max_priority": 100, "privacy": true})).ok();
    assert_fields(&show(), json!({"user": alice.user(), "priority": 100, "privacy": true, "queueing": true}));
    call.put("alice", json!({"max_priority": null})).ok();
    assert_fields(&show(), json!({"priority": 50, "privacy": true}));
    assert_eq!(show(), call.show()["participants"]["alice"]);
    assert_has(&call.put("alice", json!({"role": "non_controlling"})).refused(409), "role");
}

#[test]
fn the_gateway_offers_and_a_second_put_answers() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let ([alice], bob) = (call.group(["alice"]), Phone::new("bob"));
    assert_has(&call.put("alice", json!({"answer": alice.sdp()})).refused(409), "no offer");

    let offer = call.put("bob", json!({})).ok()["offer"].clone();
    assert_eq!(call.show()["participants"]["bob"]["state"], "awaiting_answer");
    bob.connect(offer.as_str().unwrap());
    for _ in 0..2 {
        assert_eq!(call.put("bob", json!({"answer": bob.sdp()})).ok()["offer"], offer);
    }
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(3));
    let expected = json!({"state": "floor_taken", "talkers": ["alice"], "participants": {
        "alice": {"state": "permitted", "packets": {"voice_received": 3, "floor_received": 1}},
        "bob": {"packets": {"voice_sent": 3}, "remote": {"audio": bob.audio.local_addr().unwrap()}},
    }});
    assert_fields(&call.show(), expected);
}

#[test]
fn many_join_and_leave_in_one_request() {
    let gateway = Gateway::start();
    let phones = ["alice", "bob", "carol"].map(Phone::new);
    let joins = phones.iter().map(|phone| (&phone.name, json!({"user": phone.user(), "offer": phone.sdp()})));
    let call = gateway.call("fire", json!({}));
    let reply = call.update(json!({"participants": joins.collect::<Value>()}));
    phones
        .iter()
        .for_each(|phone| phone.connect(reply["participants"][&phone.name]["answer"].as_str().unwrap()));
    let [alice, bob, carol] = &phones;
    alice.take_floor([bob, carol]);

    assert_eq!(call.update(json!({"participants": {"bob": null, "nobody": null}}))["participant_count"], 2);
    carol.hears(&alice.talk(1));
    bob.heard_nothing_else();
    assert_fields(
        &call.update(json!({"participants": null})),
        json!({"participant_count": 0, "talkers": []}),
    );
}

#[test]
fn a_released_participant_is_silent_until_it_is_deleted() {
    let gateway = Gateway::start();
    let (call, events) = (gateway.call("fire", json!({})), gateway.events());
    let [alice, bob, carol] = call.group(["alice", "bob", "carol"]);
    alice.take_floor([&bob, &carol]);

    gateway.post(&(call.path_of("bob") + "/release"), json!({})).ok();
    assert_fields(&events.expect("released"), json!({"call": "fire", "participant": "bob"}));
    carol.hears(&alice.talk(1));
    bob.heard_nothing_else();
    assert_eq!(call.show()["participants"]["bob"]["state"], "releasing");
    call.put("bob", json!({})).refused(409);

    assert_eq!(gateway.delete(&call.path_of("bob")).status, 204);
    gateway.get(&call.path_of("bob")).refused(404);
    bob.invite(&call, json!({}));
    bob.hears(&alice.talk(1));
}

#[test]
fn an_implicit_request_is_granted_in_the_answer() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [bob] = call.group(["bob"]);
    let alice = Phone::new("alice").offering(IMPLICIT).join(&call, json!({}));
    assert_has(&alice.answer, "mc_granted");
    bob.expect_taken_by(&alice);
    bob.hears(&alice.talk(1));
}

#[test]
fn a_reinvite_a_rejoin_and_a_chat_join_are_never_implicit_requests() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, _bob] = call.group(["alice", "bob"]);
    let (alice, asks) = (alice.offering(IMPLICIT), json!({"implicit_request": true}));
    let is_not_granted = |call: &Call, answer: String| {
        assert!(!answer.contains("mc_granted") && !answer.contains("mc_implicit_request"), "{answer}");
        assert_fields(&call.show(), json!({"state": "floor_idle", "talkers": []}));
    };
    is_not_granted(&call, alice.invite(&call, asks.clone()));
    gateway.delete(&call.path_of("alice")).ok();
    is_not_granted(&call, alice.invite(&call, asks.clone()));
    let same_user = merged(asks.clone(), json!({"user": alice.user()}));
    is_not_granted(&call, Phone::new("other").offering(IMPLICIT).invite(&call, same_user));

    let chat = gateway.call("chat", json!({"type": "chat"}));
    let _carol = chat.group(["carol"]);
    is_not_granted(&chat, Phone::new("dave").offering(IMPLICIT).invite(&chat, asks));
}

#[test]
fn an_upgrade_to_an_emergency_is_an_implicit_request() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    let alice = alice.offering("mc_implicit_request");
    alice.invite(&call, json!({"emergency": true}));
    bob.expect_taken_by(&alice);
    alice.expect(Granted);
    alice.give_up_floor([&bob]);

    alice.invite(&call, json!({"emergency": true}));
    assert_eq!(call.show()["state"], "floor_idle");
}

#[test]
fn the_pool_caps_the_phones_behind_one_address() {
    let gateway = Gateway::setup().flag("--pool-size", "2").start();
    let call = gateway.call("fire", json!({}));
    let join = |id| call.put(id, json!({"latch_from": "127.0.0.1"}));
    let [first, second] = ["a", "b"].map(|id| Endpoints::of(join(id).ok()["offer"].as_str().unwrap()));
    assert_ne!(first, second);
    assert_has(&join("c").refused(503), "pool_size");

    // The request waits for the freed ports' rest to end.
    gateway.delete(&call.path_of("a")).ok();
    let other = gateway.call("other", json!({})).put("c", json!({"latch_from": "127.0.0.1"})).ok();
    assert_eq!(Endpoints::of(other["offer"].as_str().unwrap()), first);
}

#[test]
fn an_answer_from_another_legs_address_is_a_conflict() {
    let gateway = Gateway::setup().flag("--pool-size", "1").start();
    let call = gateway.call("fire", json!({}));
    let [alice] = call.group(["alice"]);
    call.put("bob", json!({})).ok();
    assert_has(&call.put("bob", json!({"answer": alice.sdp()})).refused(409), "another leg");
    assert_eq!(call.show()["participants"]["bob"]["state"], "awaiting_answer");
}
