//! Each type of call, once over real sockets.

use crate::harness::*;

#[test]
fn messages_name_the_kind_of_call() {
    let gateway = Gateway::start();
    for (id, settings, indicator) in [
        ("prearranged", json!({}), None),
        ("chat", json!({"type": "chat"}), None),
        ("private", json!({"type": "private"}), None),
        ("system", json!({"type": "system"}), Some(Indicator::SYSTEM)),
        ("emergency", json!({"urgency": "emergency"}), Some(Indicator::EMERGENCY)),
        ("peril", json!({"urgency": "imminent_peril"}), Some(Indicator::IMMINENT_PERIL)),
        ("temporary", json!({"temporary": true}), Some(Indicator::NORMAL | Indicator::TEMPORARY_GROUP)),
    ] {
        let [alice, bob] = gateway.call(id, settings).group(["alice", "bob"]);
        assert_eq!(alice.take_floor([]).indicator, indicator, "{id}");
        assert_eq!(bob.expect_taken_by(&alice).indicator, indicator, "{id}");
        bob.hears(&alice.talk(2));
    }
}

#[test]
fn an_upgrade_to_an_emergency_takes_the_floor_for_its_caller() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);

    call.update(json!({"urgency": "emergency"}));
    bob.invite(&call, json!({"emergency": true, "implicit_request": true}));
    alice.skip_to(Revoke);
    alice.release();
    assert!(bob.skip_to(Granted).indicates(Indicator::EMERGENCY));
    alice.hears(&bob.talk(2));
}

#[test]
fn only_its_initiator_talks_in_a_broadcast() {
    let gateway = Gateway::start();
    let call = gateway.call("news", json!({"type": "broadcast"}));
    let (alice, [bob]) = (Phone::new("alice").join(&call, json!({"initiator": true})), call.group(["bob"]));
    bob.request();
    bob.expect_cause(Deny, DenyCause::RECEIVE_ONLY.0);

    assert!(alice.take_floor([]).indicates(Indicator::BROADCAST));
    assert_eq!(bob.expect_taken_by(&alice).may_request, Some(false));
    bob.hears(&alice.talk(2));
}

#[test]
fn voice_flows_both_ways_in_a_private_call_without_floor_control() {
    let gateway = Gateway::start();
    let call = gateway.call("chat", json!({"type": "private", "floor_control": false}));
    let [alice, bob] =
        ["alice", "bob"].map(|name| Phone::new(name).without_floor_channel().join(&call, json!({})));
    let (to_bob, to_alice) = (alice.talk(3), bob.talk(3));
    bob.hears(&to_bob);
    alice.hears(&to_alice);
}

#[test]
fn leaving_out_the_floor_channel_lets_nobody_talk_in_a_group() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    let recorder =
        Phone::new("recorder").without_floor_channel().join(&call, json!({"implicit_request": true}));
    gateway.discards(2, "not_permitted", || recorder.talk(2));

    alice.take_floor([&bob]);
    let speech = alice.talk(2);
    bob.hears(&speech);
    recorder.hears(&speech);
}

#[test]
fn in_ambient_listening_the_called_party_is_heard_without_asking() {
    let gateway = Gateway::start();
    let call = gateway.call("ambient", json!({"type": "ambient_listening"}));
    let (listener, [radio]) =
        (Phone::new("listener").join(&call, json!({"initiator": true})), call.group(["radio"]));
    radio.expect(Granted);
    assert_eq!(listener.expect_taken_by(&radio).may_request, Some(false));
    listener.hears(&radio.talk(2));

    listener.request();
    listener.expect_cause(Deny, DenyCause::RECEIVE_ONLY.0);
}

#[test]
fn an_implicit_request_is_held_until_someone_can_listen() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let alice = Phone::new("alice").offering("mc_implicit_request").join(&call, json!({"initiator": true}));
    assert_eq!(call.show()["talkers"], json!([]));

    let [bob] = call.group(["bob"]);
    alice.expect(Granted);
    bob.expect_taken_by(&alice);
    bob.hears(&alice.talk(2));
}

#[test]
fn a_talker_who_asked_for_privacy_is_not_named() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let (alice, [bob]) = (Phone::new("alice").join(&call, json!({"privacy": true})), call.group(["bob"]));
    alice.take_floor([]);
    assert_eq!(bob.expect(Taken).granted_party, None);
}
