//! Merge and split between real gateways, while people talk.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::harness::*;

on_each_backend!(two_gateways_merge_and_split_in_mid_burst_and_lose_nothing);

fn two_gateways_merge_and_split_in_mid_burst_and_lose_nothing(setup: Setup) {
    let (near, far) = (setup.start(), Gateway::start());
    let (north, temporary) = (near.call("north", json!({})), far.call("temp", json!({"temporary": true})));
    let ([alice, bob], [carol]) = (north.group(["alice", "bob"]), temporary.group(["carol"]));
    alice.take_floor([&bob]);

    let (alice, bob) = while_talking(alice, bob, || {
        north.merge_into(&temporary, json!({}));
        assert_eq!(carol.expect(Taken).granted_party, Some(&b"sip:alice@example.org"[..]));
        carol.audio.read();
        assert_eq!(north.show()["role"], "non_controlling");

        north.split();
        far.delete(&temporary.path_of("north")).ok();
        carol.expect(Idle);
    });

    let split = north.show();
    assert_eq!((&split["role"], &split["talkers"]), (&json!("controlling"), &json!(["alice"])));
    bob.hears(&alice.talk(2));
    alice.heard_nothing_else();
}

/// Runs `action` while `talker` talks, and `listener` must hear each packet once and in order.
fn while_talking(talker: Phone, listener: Phone, action: impl FnOnce()) -> (Phone, Phone) {
    let done = &AtomicBool::new(false);
    std::thread::scope(|scope| {
        let speech = scope.spawn(move || {
            let started = std::time::Instant::now();
            while !done.load(Ordering::Relaxed) && started.elapsed() < PATIENCE {
                listener.hears(&talker.talk(1));
                std::thread::sleep(VOICE_INTERVAL);
            }
            (talker, listener)
        });
        action();
        done.store(true, Ordering::Relaxed);
        speech.join().unwrap()
    })
}

#[test]
fn everyone_in_a_tree_hears_each_packet_once() {
    let (near, far) = (Gateway::setup().flag("--workers", "2").start(), Gateway::start());
    let top = far.call("top", json!({"temporary": true}));
    let [middle, north, south] = ["middle", "north", "south"].map(|id| near.call(id, json!({})));
    let [alice, bob] = north.group(["alice", "bob"]);
    let ([carol], [dave], [erin]) = (south.group(["carol"]), middle.group(["dave"]), top.group(["erin"]));
    middle.merge_into(&top, json!({}));
    north.merge_into(&middle, json!({}));
    south.merge_into(&top, json!({}));

    let everyone = [&alice, &bob, &carol, &dave, &erin];
    for talker in everyone {
        let listeners = everyone.iter().filter(|phone| phone.name != talker.name);
        talker.request();
        talker.skip_to(Granted);
        let speech = talker.talk(3);
        for listener in listeners {
            assert_eq!(listener.skip_to(Taken).granted_party, Some(talker.user().as_bytes()));
            listener.hears(&speech);
        }
        talker.release();
        everyone.iter().for_each(|phone| _ = phone.skip_to(Idle));
    }
    everyone.iter().for_each(|phone| phone.heard_nothing_else());
}

#[test]
fn a_talker_who_is_outranked_by_the_merge_is_revoked_and_not_heard_above() {
    let (near, far) = (Gateway::start(), Gateway::start());
    let (north, temporary) = (near.call("north", json!({})), far.call("temp", json!({"temporary": true})));
    let ([alice, bob], [carol, dave]) = (north.group(["alice", "bob"]), temporary.group(["carol", "dave"]));
    alice.take_floor([&bob]);
    carol.take_floor([&dave]);

    north.merge_into(&temporary, json!({}));
    alice.skip_to(Revoke);
    alice.release();
    bob.expect_taken_by(&carol);
    near.discards(2, "not_permitted", || alice.talk(2));
    let speech = carol.talk(2);
    bob.hears(&speech);
    dave.hears(&speech);
}

#[test]
fn floor_messages_that_overtake_the_answer_are_kept() {
    let (near, far) = (Gateway::start(), Gateway::start());
    let (north, temporary) = (near.call("north", json!({})), far.call("temp", json!({"temporary": true})));
    let ([alice], [carol, dave]) = (north.group(["alice"]), temporary.group(["carol", "dave"]));
    carol.take_floor([&dave]);

    let offer = near.put("/v1/calls/north/upstream", json!({})).ok()["offer"].take();
    let link = temporary.put("north", json!({"role": "non_controlling", "offer": offer})).ok();
    wait_until("Floor Taken to arrive first", || near.stats()["packets"]["floor_received"] == 1);
    near.put("/v1/calls/north/upstream", json!({"answer": link["answer"]})).ok();
    alice.expect_taken_by(&carol);
}

#[test]
fn links_that_form_a_ring_of_gateways_make_nothing_circle() {
    let gateways = [Gateway::start(), Gateway::start()];
    let [north, south] = [gateways[0].call("north", json!({})), gateways[1].call("south", json!({}))];
    let ([alice, bob], [carol]) = (north.group(["alice", "bob"]), south.group(["carol"]));
    alice.take_floor([&bob]);
    north.merge_into(&south, json!({}));
    carol.expect_taken_by(&alice);
    south.merge_into(&north, json!({}));

    let speech = alice.talk(5);
    bob.request();
    let received = || gateways.each_ref().map(|gateway| gateway.stats()["packets"].take());
    wait_until("the links to fall quiet", || {
        received() == received() && gateways.iter().all(|g| g.is_asleep())
    });
    for phone in [&bob, &carol] {
        let heard = phone.audio.drain();
        assert!(speech.starts_with(&heard), "{} heard {} packets of 5", phone.name, heard.len());
    }
    alice.heard_nothing_else();
}

#[test]
fn a_regrouped_group_falls_silent_and_denies_with_cause_8() {
    let gateway = Gateway::start();
    let [alice, bob] = gateway.call("fire", json!({"group": "north"})).group(["alice", "bob"]);
    alice.take_floor([&bob]);

    assert_eq!(gateway.post("/v1/groups/north/regrouped", json!({})).ok(), json!({"calls": ["fire"]}));
    gateway.discards(2, "released", || alice.talk(2));
    bob.request();
    let deny = bob.expect_cause(Deny, DenyCause::GROUP_REGROUPED.0);
    assert_eq!(deny.reject.unwrap().phrase, b"Group regrouped");
    bob.heard_nothing_else();
}
