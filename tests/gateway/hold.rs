//! Re-INVITE, hold and resume keep the gateway's ports and the floor.

use crate::harness::*;

/// Each way in which a phone can say that it wants no voice.
fn holds(phone: &Phone) -> [String; 4] {
    let (sdp, floor_line) = (phone.sdp(), "m=application");
    [
        sdp.replace(floor_line, &format!("a=inactive\r\n{floor_line}")),
        sdp.replace(floor_line, &format!("a=sendonly\r\n{floor_line}")),
        sdp.replace("c=IN IP4 127.0.0.1", "c=IN IP4 0.0.0.0"),
        sdp.replace(&format!("m=audio {}", phone.audio.port()), "m=audio 0"),
    ]
}

#[test]
fn a_listener_on_hold_hears_nothing_and_resumes_on_the_same_ports() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob, carol] = call.group(["alice", "bob", "carol"]);
    alice.take_floor([&bob, &carol]);

    for hold in holds(&bob) {
        call.put("bob", json!({"offer": hold})).ok();
        carol.hears(&alice.talk(2));

        assert_eq!(Endpoints::of(&bob.invite(&call, json!({}))), Endpoints::of(&bob.answer), "{hold}");
        let speech = alice.talk(2);
        bob.hears(&speech);
        carol.hears(&speech);
    }
}

#[test]
fn a_talker_keeps_the_floor_across_a_hold() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);

    for hold in holds(&alice) {
        call.put("alice", json!({"offer": hold})).ok();
        assert_eq!(call.show()["talkers"], json!(["alice"]), "{hold}");
        alice.invite(&call, json!({}));
        bob.hears(&alice.talk(2));
    }
}

#[test]
fn after_a_move_only_the_new_address_talks_and_listens() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [former, bob] = call.group(["alice", "bob"]);
    former.take_floor([&bob]);

    let alice = Phone::at("alice", [127, 0, 0, 5]).join(&call, json!({}));
    assert_eq!(Endpoints::of(&alice.answer), Endpoints::of(&former.answer));
    gateway.discards(3, "unknown_source", || (former.talk(2), former.release()));
    bob.hears(&alice.talk(2));

    alice.release();
    alice.skip_to(Idle);
    bob.expect(Idle);
    bob.take_floor([&alice]);
    alice.hears(&bob.talk(2));
    former.heard_nothing_else();
    assert_eq!(former.floor.drain().len(), 0);
}
