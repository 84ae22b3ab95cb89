//! Each way of sharing the floor, once over real sockets. `tests/floor` covers their every corner.

use floorgate::wire::floor::QueueInfo;

use crate::harness::*;

/// A phone whose requests at priority 100 pre-empt.
fn chief_in(call: &Call) -> Phone {
    Phone::new("chief").offering("mc_priority=100").join(call, json!({"max_priority": 100}))
}

#[test]
fn the_queue_is_served_by_priority_and_then_arrival() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob, carol, dave] = ["alice", "bob", "carol", "dave"]
        .map(|name| Phone::new(name).offering("mc_queueing;mc_priority=9").join(&call, json!({})));
    alice.take_floor([&bob, &carol, &dave]);

    for (phone, priority, position) in [(&bob, 1, 1), (&carol, 1, 2), (&dave, 5, 1)] {
        phone.request_at(priority);
        assert_eq!(phone.expect(QueuePositionInfo).queue_info, Some(QueueInfo { position, priority }));
    }
    assert_eq!(call.show()["queue"], json!(["dave", "bob", "carol"]));

    for (last, next) in [(&alice, &dave), (&dave, &bob), (&bob, &carol)] {
        last.release();
        next.skip_to(Granted);
        alice.expect_taken_by(next);
        alice.hears(&next.talk(2));
    }
}

/// A call has room in its queue only once it can need it.
#[test]
fn all_can_wait_once_the_call_has_phones_that_queue_or_while_it_initialises() {
    let gateway = Gateway::start();
    let names = ["carol", "dave", "erin", "frank"];
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);
    let _waiting = names.map(|name| {
        let phone = Phone::new(name).offering("mc_queueing").join(&call, json!({}));
        phone.request();
        phone.skip_to(QueuePositionInfo);
        phone
    });
    assert_eq!(call.show()["queue"], json!(names));

    let call = gateway.call("police", json!({"initialising": true}));
    let phones = call.group(names);
    for phone in &phones {
        phone.request();
        phone.skip_to(Deny);
    }
    assert_eq!(call.show()["queue"], json!(names));
}

#[test]
fn a_pre_empted_talker_is_heard_until_it_releases() {
    let gateway = Gateway::start();
    let (events, call) = (gateway.events(), gateway.call("fire", json!({})));
    let ([alice, bob], chief) = (call.group(["alice", "bob"]), chief_in(&call));
    alice.take_floor([&bob, &chief]);

    chief.request_at(100);
    alice.expect_cause(Revoke, RevokeCause::PRE_EMPTED.0);
    bob.hears(&alice.talk(2));
    let revoked = events.expect("floor_revoked");
    assert_eq!((&revoked["participant"], &revoked["cause"]), (&json!("alice"), &json!(4)));

    alice.release();
    assert_eq!(chief.expect(Granted).priority, Some(100));
    bob.expect_taken_by(&chief);
    gateway.discards(2, "not_permitted", || alice.talk(2));
    bob.hears(&chief.talk(2));
}

#[test]
fn in_dual_floor_both_talkers_are_heard() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({"floor": {"mode": "dual"}}));
    let ([alice, bob], chief) = (call.group(["alice", "bob"]), chief_in(&call));
    alice.take_floor([&bob, &chief]);

    chief.request_at(100);
    assert!(chief.expect(Granted).indicates(Indicator::DUAL_FLOOR));
    for phone in [&alice, &bob] {
        assert!(phone.expect_taken_by(&chief).indicates(Indicator::DUAL_FLOOR));
    }
    for (talker, other) in [(&alice, &chief), (&chief, &alice)] {
        let speech = talker.talk(2);
        bob.hears(&speech);
        other.hears(&speech);
    }

    chief.release();
    assert!(bob.expect(Idle).indicates(Indicator::DUAL_FLOOR));
    gateway.discards(2, "not_permitted", || chief.talk(2));
    bob.hears(&alice.talk(2));
}

#[test]
fn in_multi_talker_mode_as_many_talk_as_the_limit_allows() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({"floor": {"mode": "multi", "max_talkers": 2}}));
    let [alice, bob, carol] = call.group(["alice", "bob", "carol"]);
    alice.take_floor([&bob, &carol]);
    assert!(bob.take_floor([]).indicates(Indicator::MULTI_TALKER));
    let talkers: Vec<_> = carol.expect(Taken).granted_users.unwrap().iter().collect();
    assert_eq!(talkers, [alice.user().as_bytes(), bob.user().as_bytes()]);

    carol.request();
    carol.expect_cause(Deny, DenyCause::ANOTHER_HAS_PERMISSION.0);
    carol.hears(&alice.talk(2));
    carol.hears(&bob.talk(2));

    alice.release();
    assert_eq!(carol.expect(ReleaseMultiTalker).audio_ssrc, Some(alice.ssrc));
    gateway.discards(2, "not_permitted", || alice.talk(2));
    carol.hears(&bob.talk(2));
}

#[test]
fn with_audio_cut_in_every_request_wins_at_once() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({"floor": {"mode": "cut_in"}}));
    let [alice, bob, carol] = call.group(["alice", "bob", "carol"]);
    alice.take_floor([&bob, &carol]);

    bob.take_floor([&carol]);
    alice.expect_cause(Revoke, RevokeCause::PRE_EMPTED.0);
    gateway.discards(2, "not_permitted", || alice.talk(2));
    carol.hears(&bob.talk(2));
}

#[test]
fn a_talker_who_falls_silent_loses_the_floor_and_the_call_goes_inactive() {
    let gateway = Gateway::start();
    let (events, call) = (gateway.events(), gateway.call("fire", json!({"timers_ms": {"t1": 50}})));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);
    call.update(json!({"timers_ms": {"t4": 50}}));
    alice.expect(Idle);
    bob.expect(Idle);

    alice.take_floor([&bob]);
    bob.expect(Idle);
    assert_eq!(events.expect("inactive")["call"], "fire");
}

#[test]
fn a_talker_who_outlasts_t2_is_revoked_and_then_cut_off() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({"timers_ms": {"t2": 50, "t3": 50}}));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(1));

    alice.expect_cause(Revoke, RevokeCause::BURST_TOO_LONG.0);
    bob.expect(Idle);
    gateway.discards(2, "not_permitted", || alice.talk(2));
    bob.heard_nothing_else();
}

#[test]
fn an_operator_revokes_a_talker_who_then_ignores_it() {
    let gateway = Gateway::start();
    let (events, call) = (gateway.events(), gateway.call("fire", json!({"timers_ms": {"t8": 20}})));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);

    gateway.post(&(call.path() + "/revoke"), json!({"participant": "alice"})).ok();
    assert_eq!(alice.expect(Revoke).reject, alice.expect(Revoke).reject);
    assert_eq!(events.expect("unresponsive")["participant"], "alice");
}

#[test]
fn a_listener_stops_and_resumes_its_own_media() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob, carol] = call.group(["alice", "bob", "carol"]);
    alice.take_floor([&bob, &carol]);
    let let_media_flow = |flows| {
        let mut control = Message::new(MediaFlowControl);
        (control.media_flows, control.ack_required) = (Some(flows), true);
        bob.send(control);
        bob.expect(Ack);
    };

    let_media_flow(false);
    carol.hears(&alice.talk(2));
    let_media_flow(true);
    bob.hears(&alice.talk(2));
}
