//! An emergency gets through in every state, and no request is left without an answer.

use floorgate::wire::floor::QueueInfo;

use super::client::Client;
use super::foreign::Above;
use super::tree::{Link, Shape, speaks_out_of_turn};
use crate::harness::*;

in_shapes!([one_call, two_levels, two_levels_plain, three_levels]:
    a_talker_who_is_upgraded_to_an_emergency_is_not_pre_empted,
    a_queued_client_who_becomes_an_emergency_pre_empts_the_talker,
    a_talker_who_is_upgraded_while_being_revoked_gets_the_floor,
    an_emergency_that_cannot_queue_is_answered_before_the_talkers_grace_ends,
    an_emergency_goes_first_in_the_full_queue_of_an_initialising_call,
);

in_shapes!([one_call, two_levels]:
    an_emergency_between_the_steps_of_a_merge_is_answered_and_then_has_the_floor,
    a_queued_client_is_not_dropped_untold_when_the_server_above_answers_nothing,
);

fn upgrade(client: &Client, call: &Call) {
    client.catch_up();
    call.put(&client.name, json!({"emergency": true, "implicit_request": true})).ok();
}

/// Its later requests are emergencies, and so is one that it has in the queue.
fn mark_as_emergency(client: &Client, call: &Call) {
    call.put(&client.name, json!({"emergency": true})).ok();
}

/// The client asks, and gets the floor or a place in the queue. Returns which.
#[track_caller]
fn is_granted_or_queued(client: &Client) -> Kind {
    let answer = client.ask_until_answered();
    assert!(answer.kind == Granted || is_a_place_in_the_queue(&answer), "{answer}");
    answer.kind
}

fn is_a_place_in_the_queue(message: &Message) -> bool {
    message.kind == QueuePositionInfo
        && message.queue_info.is_some_and(|info| info.position != QueueInfo::NOT_QUEUED)
}

/// Whether a client that was queued still believes that it is (6.2.4.9).
fn is_waiting(client: &Client) -> bool {
    client.last(&[QueuePositionInfo, Granted, Deny, Idle]).is_some_and(|last| is_a_place_in_the_queue(&last))
}

fn a_talker_who_is_upgraded_to_an_emergency_is_not_pre_empted(shape: Shape) {
    let tree = shape.build(json!({}));
    let alice = tree.join("alice", &tree.north(), "mc_priority=5");
    let carol = tree.join("carol", &tree.temp(), "mc_queueing;mc_priority=250");
    alice.takes_floor();
    upgrade(&alice, &tree.north());
    tree.flush_links();

    carol.queues();
    tree.flush_links();
    alice.was_never_revoked();
    assert_eq!(tree.temp().show()["state"], "floor_taken");
    tree.everyone_hears(&[&alice]);
}

fn a_queued_client_who_becomes_an_emergency_pre_empts_the_talker(shape: Shape) {
    let tree = shape.build(json!({"timers_ms": {"t3": 200}}));
    let (alice, carol) =
        (tree.join("alice", &tree.north(), "mc_queueing"), tree.join("carol", &tree.temp(), ""));
    carol.takes_floor();
    alice.queues();

    mark_as_emergency(&alice, &tree.north());
    alice.gets(Granted);
    carol.is_revoked(RevokeCause::PRE_EMPTED);
    tree.everyone_is_told_of(&alice);
    speaks_out_of_turn(&carol, &tree.temp());
    tree.everyone_comes_to_hear(&alice);
}

fn a_talker_who_is_upgraded_while_being_revoked_gets_the_floor(shape: Shape) {
    let tree = shape.build(json!({"timers_ms": {"t3": 600}}));
    let alice = tree.join("alice", &tree.north(), "mc_queueing");
    let bob = tree.join("bob", &tree.temp(), "mc_queueing;mc_priority=250");
    alice.takes_floor();
    bob.ask();
    alice.is_revoked(RevokeCause::PRE_EMPTED);

    // On a slow machine T3 may end first, and the outcome must be the same.
    upgrade(&alice, &tree.north());
    alice.gets(Granted);
    tree.temp().shows("/state", json!("floor_taken"));
    tree.everyone_comes_to_hear(&alice);
}

fn an_emergency_that_cannot_queue_is_answered_before_the_talkers_grace_ends(shape: Shape) {
    // The harness's T3 outlasts the test.
    let tree = shape.build(json!({}));
    let (alice, bob) = (tree.join("alice", &tree.north(), ""), tree.join("bob", &tree.temp(), ""));
    mark_as_emergency(&alice, &tree.north());
    bob.takes_floor();

    let answer = is_granted_or_queued(&alice);
    bob.is_revoked(RevokeCause::PRE_EMPTED);
    if answer != Granted {
        bob.release();
        alice.gets(Granted);
    }
    tree.everyone_comes_to_hear(&alice);
}

fn an_emergency_goes_first_in_the_full_queue_of_an_initialising_call(shape: Shape) {
    let tree = shape.build(json!({"initialising": true, "floor": {"queue_limit": 1}}));
    let (north, temp) = (tree.north(), tree.temp());
    let others = ["bob", "carol", "dave", "erin"].map(|name| tree.join(name, &north, "mc_queueing"));
    let answers = others.each_ref().map(|other| other.ask_until_answered().kind);
    assert_eq!((answers[0], answers[3]), (QueuePositionInfo, Deny), "the queue must be full");

    let alice = tree.join("alice", &north, "mc_queueing");
    mark_as_emergency(&alice, &north);
    let answer = alice.ask_until_answered();
    assert_eq!(answer.queue_info.map(|info| info.position), Some(1), "{answer}");

    temp.update(json!({"initialising": false}));
    alice.gets(Granted);
    tree.everyone_comes_to_hear(&alice);
    wait_until("all who left the queue to be told", || {
        let waiting = others.iter().filter(|other| is_waiting(other)).count();
        temp.show()["queue"].as_array().map(Vec::len) == Some(waiting)
    });
}

fn an_emergency_between_the_steps_of_a_merge_is_answered_and_then_has_the_floor(shape: Shape) {
    let (mut tree, far) = (shape.build(json!({})), Gateway::start());
    let top = far.call("top", json!({}));
    let top_listener = tree.join("top-listener", &top, "");
    tree.listeners.push(top_listener);
    let (alice, temp) = (tree.join("alice", &tree.north(), ""), tree.temp());
    mark_as_emergency(&alice, &tree.north());

    temp.gateway.put(&(temp.path() + "/upstream"), json!({})).ok();
    let answer = is_granted_or_queued(&alice);
    assert_eq!(temp.show()["role"], "non_controlling", "the answer came only when the merge was given up");

    Link::Negotiated.merge(&temp, &top, json!({}));
    if answer != Granted {
        alice.gets(Granted);
    }
    tree.everyone_comes_to_hear(&alice);
    assert_eq!(top.show()["talkers"], json!(["temp"]));
}

fn a_queued_client_is_not_dropped_untold_when_the_server_above_answers_nothing(shape: Shape) {
    /// More than a function that gives a request up would send.
    const MANY_REQUESTS: usize = 12;
    let tree = shape.build(json!({}));
    let north = tree.north();
    let (alice, bob) = (tree.join("alice", &north, "mc_queueing"), tree.join("bob", &north, ""));
    bob.takes_floor();
    alice.queues();

    let above = Above::of(&tree.temp(), json!({}));
    bob.release();
    wait_until("alice to be told, or her request to be kept up", || {
        let is_hers = |it: &&Message| it.kind == Request && it.user_id == Some(alice.user().as_bytes());
        !is_waiting(&alice) || above.received().iter().filter(is_hers).count() >= MANY_REQUESTS
    });
    wait_until("the queue to be as alice believes", || {
        north.show()["queue"] == if is_waiting(&alice) { json!(["alice"]) } else { json!([]) }
    });
}
