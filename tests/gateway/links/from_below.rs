//! A foreign non-controlling function, which sends all its clients' voice under one SSRC.

use super::foreign::Below;
use super::tree::Shape;
use crate::harness::*;

in_shapes!([one_call, two_levels]:
    each_of_its_talkers_is_heard_in_turn,
    one_of_its_two_talkers_is_still_heard_when_the_other_releases,
    it_is_not_heard_without_a_grant_and_gets_plain_rtp,
    its_talker_who_asks_again_as_an_emergency_is_not_pre_empted,
);

fn each_of_its_talkers_is_heard_in_turn(shape: Shape) {
    let tree = shape.build(json!({}));
    let mut below = Below::of(&tree.north());
    for reference in [11, 22, 11] {
        below.takes_floor_for(reference);
        tree.everyone_hears(&[&below]);
        below.relay(reference, Release, None);
        below.gets(Idle);
    }
}

fn one_of_its_two_talkers_is_still_heard_when_the_other_releases(shape: Shape) {
    let tree = shape.build(json!({"floor": {"mode": "multi", "max_talkers": 2}}));
    let mut below = Below::of(&tree.north());
    for reference in [11, 22] {
        below.takes_floor_for(reference);
        tree.hears(&below.say(10));
    }

    below.relay(11, Release, None);
    for listener in &tree.listeners {
        listener.gets(ReleaseMultiTalker);
    }
    tree.hears(&below.say(10));
}

fn it_is_not_heard_without_a_grant_and_gets_plain_rtp(shape: Shape) {
    let tree = shape.build(json!({}));
    let (below, carol) = (Below::of(&tree.north()), tree.join("carol", &tree.temp(), ""));
    carol.takes_floor();

    tree.north().gateway.discards(10, "not_permitted", || below.say(10));
    let words = carol.say(10);
    tree.hears(&words);
    below.hears_words(&words);
}

fn its_talker_who_asks_again_as_an_emergency_is_not_pre_empted(shape: Shape) {
    let tree = shape.build(json!({}));
    let mut below = Below::of(&tree.north());
    let carol = tree.join("carol", &tree.temp(), "mc_queueing;mc_priority=250");
    below.takes_floor_for(11);
    below.relay(11, Request, Some(Indicator::EMERGENCY));
    below.gets(Granted);
    tree.flush_links();

    carol.queues();
    tree.flush_links();
    below.was_never_revoked();
    assert_eq!(tree.temp().show()["state"], "floor_taken");
    tree.everyone_hears(&[&below]);
}
