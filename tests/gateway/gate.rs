//! Only a permitted talker is heard: whole, in order, and by everyone else.

use crate::harness::*;

on_each_backend! {
    the_talker_is_heard_by_everyone_but_itself,
    voice_without_the_floor_is_dropped_and_revoked,
    the_last_word_is_never_clipped,
    voice_in_flight_after_a_release_draws_no_revoke,
    calls_that_share_ports_stay_apart,
    a_late_joiner_hears_the_rest_of_the_burst,
    the_floor_is_free_when_the_talker_leaves,
    a_released_call_is_silent,
}

fn the_talker_is_heard_by_everyone_but_itself(setup: Setup) {
    let gateway = setup.start();
    let [alice, bob, carol] = gateway.call("fire", json!({})).group(["alice", "bob", "carol"]);

    for (talker, listeners) in [(&alice, [&bob, &carol]), (&bob, [&alice, &carol])] {
        talker.take_floor(listeners);
        let speech = talker.talk(50);
        listeners.iter().for_each(|listener| listener.hears(&speech));
        talker.give_up_floor(listeners);
        talker.heard_nothing_else();
    }
}

fn voice_without_the_floor_is_dropped_and_revoked(setup: Setup) {
    let gateway = setup.start();
    let [alice, bob, carol] = gateway.call("fire", json!({})).group(["alice", "bob", "carol"]);
    gateway.discards(3, "not_permitted", || carol.talk(3));
    alice.take_floor([&bob]);

    bob.request();
    bob.expect_cause(Deny, DenyCause::ANOTHER_HAS_PERMISSION.0);
    gateway.discards(3, "not_permitted", || bob.talk(3));
    bob.expect_cause(Revoke, RevokeCause::NO_PERMISSION.0);

    let speech = alice.talk(1);
    bob.hears(&speech);
    carol.hears(&speech);
    alice.heard_nothing_else();
}

fn the_last_word_is_never_clipped(setup: Setup) {
    let gateway = setup.start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    alice.take_floor([&bob]);

    // The gateway wakes to find both waiting, and it serves floor ports first.
    let speech = gateway.while_frozen(|| {
        let speech = alice.talk(100);
        alice.release();
        speech
    });
    bob.hears(&speech);
    bob.expect(Idle);
    assert_eq!(gateway.drops("not_permitted"), 0);
}

fn voice_in_flight_after_a_release_draws_no_revoke(setup: Setup) {
    let gateway = setup.start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);

    // The allowance is a fraction of a second, which a busy machine can overrun; then try again.
    wait_until("late voice that draws no Floor Revoke", || {
        alice.take_floor([&bob]);
        gateway.discards(1, "not_permitted", || {
            alice.give_up_floor([&bob]);
            alice.talk(1);
        });
        alice.release();
        let revoked = alice.next_message().kind == Revoke;
        if revoked {
            alice.expect(Idle);
        }
        !revoked
    });
    bob.heard_nothing_else();
}

fn calls_that_share_ports_stay_apart(setup: Setup) {
    let gateway = setup.flag("--pool-size", "1").start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    let [carol, dave] = gateway.call("police", json!({})).group(["carol", "dave"]);
    assert_eq!(Endpoints::of(&alice.answer), Endpoints::of(&dave.answer));
    alice.take_floor([&bob]);
    carol.take_floor([&dave]);

    for _ in 0..5 {
        let (fire, police) = (alice.talk(2), carol.talk(2));
        bob.hears(&fire);
        dave.hears(&police);
    }
}

fn a_late_joiner_hears_the_rest_of_the_burst(setup: Setup) {
    let gateway = setup.start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(3));

    let [carol] = call.group(["carol"]);
    assert_eq!(carol.expect_taken_by(&alice).audio_ssrc, Some(alice.ssrc));
    carol.hears(&alice.talk(3));
}

fn the_floor_is_free_when_the_talker_leaves(setup: Setup) {
    let gateway = setup.start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob, carol] = call.group(["alice", "bob", "carol"]);
    alice.take_floor([&bob, &carol]);

    gateway.post(&(call.path_of("alice") + "/release"), json!({})).ok();
    bob.expect(Idle);
    carol.expect(Idle);
    gateway.discards(2, "released", || alice.talk(2));

    bob.take_floor([&carol]);
    carol.hears(&bob.talk(2));
    alice.heard_nothing_else();
    assert_eq!(alice.floor.drain().len(), 0);
}

fn a_released_call_is_silent(setup: Setup) {
    let gateway = setup.start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);

    gateway.post(&(call.path() + "/release"), json!({})).ok();
    gateway.discards(3, "released", || (alice.talk(2), bob.request()));
    bob.heard_nothing_else();
    assert_eq!(bob.floor.drain().len(), 0);
}
