//! Whoever has the floor is heard, whatever SSRC and numbering it uses, and nobody else is.

use super::client::Client;
use super::tree::{Shape, Tree, speaks_out_of_turn};
use crate::harness::*;

in_shapes!([one_call, two_levels, two_levels_plain, three_levels]:
    of_two_talkers_in_one_group_the_revoked_one_falls_silent_and_the_other_is_heard,
    a_talker_who_leaves_and_joins_again_is_heard,
    a_talker_who_changes_its_ssrc_in_mid_burst_is_heard_throughout,
    a_talker_keeps_the_floor_when_another_with_its_ssrc_releases,
    talkers_who_share_only_their_rtp_ssrc_are_heard_apart,
    a_talker_who_restarts_its_numbering_is_heard,
    a_listener_who_follows_ssrcs_is_told_the_one_that_a_talker_above_really_uses,
);

fn two_talkers() -> Value {
    json!({"floor": {"mode": "multi", "max_talkers": 2}, "timers_ms": {"t3": 200}})
}

fn of_two_talkers_in_one_group_the_revoked_one_falls_silent_and_the_other_is_heard(shape: Shape) {
    let tree = shape.build(two_talkers());
    let alice = tree.join("alice", &tree.north(), "mc_priority=1").with_own_rtp_ssrc();
    let bob = tree.join("bob", &tree.north(), "mc_priority=9").with_own_rtp_ssrc();
    let carol = tree.join("carol", &tree.temp(), "mc_priority=250");
    alice.takes_floor();
    bob.takes_floor();
    // They first speak in the opposite order to that of their grants.
    tree.everyone_hears(&[&bob, &alice]);

    carol.takes_floor();
    alice.is_revoked(RevokeCause::PRE_EMPTED);
    tree.everyone_is_told_of(&carol);
    speaks_out_of_turn(&alice, &tree.north());
    tree.everyone_hears(&[&bob, &carol]);
    bob.was_never_revoked();
}

fn a_talker_who_leaves_and_joins_again_is_heard(shape: Shape) {
    let tree = shape.build(json!({}));
    let north = tree.north();
    let alice = tree.join("alice", &north, "").with_own_rtp_ssrc();
    alice.takes_floor();
    tree.everyone_hears(&[&alice]);
    tree.falls_idle_after(&alice);

    north.gateway.delete(&north.path_of("alice")).ok();
    alice.invite(&north, json!({}));
    alice.takes_floor();
    tree.everyone_hears(&[&alice]);
}

fn a_talker_who_changes_its_ssrc_in_mid_burst_is_heard_throughout(shape: Shape) {
    let tree = shape.build(json!({}));
    for (name, call) in [("alice", tree.north()), ("carol", tree.temp())] {
        let talker = tree.join(name, &call, "");
        talker.takes_floor();
        tree.everyone_hears(&[&talker]);
        talker.change_rtp_ssrc();
        tree.everyone_hears(&[&talker]);
        tree.falls_idle_after(&talker);
    }
}

fn a_talker_keeps_the_floor_when_another_with_its_ssrc_releases(shape: Shape) {
    let tree = shape.build(two_talkers());
    let (alice, mut bob) = (tree.join("alice", &tree.north(), ""), tree.join("bob", &tree.south(), ""));
    bob.phone.ssrc = alice.ssrc;
    bob.rtp_ssrc.set(alice.ssrc);
    both_talk_and_the_second_goes_on(&tree, &alice, &bob);
}

fn talkers_who_share_only_their_rtp_ssrc_are_heard_apart(shape: Shape) {
    let tree = shape.build(two_talkers());
    let alice = tree.join("alice", &tree.north(), "").with_own_rtp_ssrc();
    let bob = tree.join("bob", &tree.south(), "");
    bob.rtp_ssrc.set(alice.rtp_ssrc.get());
    both_talk_and_the_second_goes_on(&tree, &alice, &bob);
}

fn both_talk_and_the_second_goes_on(tree: &Tree, first: &Client, second: &Client) {
    first.takes_floor();
    second.takes_floor();
    tree.everyone_hears(&[first, second]);

    first.release();
    for listener in &tree.listeners {
        listener.gets(ReleaseMultiTalker);
    }
    speaks_out_of_turn(first, &tree.north());
    tree.everyone_hears(&[second]);
    second.was_never_revoked();
}

fn a_talker_who_restarts_its_numbering_is_heard(shape: Shape) {
    let tree = shape.build(json!({}));
    for (name, call) in [("alice", tree.temp()), ("bob", tree.north())] {
        let talker = tree.join(name, &call, "");
        // Each burst has the very same packets, as a recorded announcement would.
        for _ in 0..3 {
            talker.sequence.set(0);
            talker.takes_floor();
            tree.everyone_hears(&[&talker]);
            tree.falls_idle_after(&talker);
        }
    }
}

fn a_listener_who_follows_ssrcs_is_told_the_one_that_a_talker_above_really_uses(shape: Shape) {
    let mut tree = shape.build(json!({}));
    let bob = tree.join("bob", &tree.north(), "mc_floor_ssrc=77");
    tree.listeners.push(bob);
    let alice = tree.join("alice", &tree.temp(), "").with_own_rtp_ssrc();
    alice.takes_floor();
    tree.everyone_hears(&[&alice]);
}
