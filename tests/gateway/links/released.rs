//! Sites are upgraded one at a time: links to the released floorgate, and links that it stored.

use tempfile::TempDir;

use super::tree::{Shape, speaks_out_of_turn};
use crate::harness::*;

fn released(setup: Setup) -> Setup {
    setup.program(released_program())
}

/// Makes tests of each `fn name(shape: Shape)`, with the released floorgate at each level of a tree.
macro_rules! with_released {
    ($($name:ident),+ $(,)?) => {$(
        mod $name {
            use super::*;

            #[test]
            #[ignore = "needs the released floorgate, from tools/build-released"]
            fn above() {
                $name(Shape::of([released(Gateway::setup()), Gateway::setup()]));
            }

            #[test]
            #[ignore = "needs the released floorgate, from tools/build-released"]
            fn between() {
                $name(Shape::of([Gateway::setup(), released(Gateway::setup()), Gateway::setup()]));
            }

            #[test]
            #[ignore = "needs the released floorgate, from tools/build-released"]
            fn below() {
                $name(Shape::of([Gateway::setup(), released(Gateway::setup())]));
            }
        }
    )+};
}

with_released!(
    a_talker_is_heard_and_the_queued_one_follows,
    a_talker_who_ignores_its_pre_emption_is_cut_off,
    several_talkers_are_heard_and_each_stops_alone,
);

fn a_talker_is_heard_and_the_queued_one_follows(shape: Shape) {
    let tree = shape.build(json!({}));
    for ((near, far), [first, second]) in
        tree.both_ways().into_iter().zip([["alice", "bob"], ["carol", "dave"]])
    {
        let (talker, queued) = (tree.join(first, &near, ""), tree.join(second, &far, "mc_queueing"));
        talker.takes_floor();
        queued.queues();
        tree.everyone_hears(&[&talker]);

        talker.release();
        queued.gets(Granted);
        tree.everyone_hears(&[&queued]);
        tree.falls_idle_after(&queued);
    }
}

fn a_talker_who_ignores_its_pre_emption_is_cut_off(shape: Shape) {
    let tree = shape.build(json!({"timers_ms": {"t3": 200}}));
    for ((near, far), [first, second]) in
        tree.both_ways().into_iter().zip([["alice", "bob"], ["carol", "dave"]])
    {
        let (talker, chief) = (tree.join(first, &near, ""), tree.join(second, &far, "mc_priority=250"));
        talker.takes_floor();
        tree.everyone_hears(&[&talker]);

        chief.takes_floor();
        talker.is_revoked(RevokeCause::PRE_EMPTED);
        tree.everyone_is_told_of(&chief);
        speaks_out_of_turn(&talker, &near);
        tree.everyone_hears(&[&chief]);
        tree.falls_idle_after(&chief);
    }
}

fn several_talkers_are_heard_and_each_stops_alone(shape: Shape) {
    let tree = shape.build(json!({"floor": {"mode": "multi", "max_talkers": 3}}));
    let talkers = [("alice", tree.north()), ("carol", tree.temp()), ("bob", tree.north())]
        .map(|(name, call)| (tree.join(name, &call, ""), call));
    let mut talking: Vec<_> = talkers.iter().map(|(talker, _)| talker).collect();
    talking.iter().for_each(|talker| talker.takes_floor());
    tree.everyone_hears(&talking);

    for (talker, call) in &talkers[..2] {
        talking.remove(0).release();
        for listener in &tree.listeners {
            assert_eq!(listener.gets(ReleaseMultiTalker).user_id, Some(talker.user().as_bytes()));
        }
        speaks_out_of_turn(talker, call);
        tree.everyone_hears(&talking);
    }
    tree.falls_idle_after(talking[0]);
}

#[test]
#[ignore = "needs the released floorgate, from tools/build-released"]
fn a_talker_below_the_released_floorgate_is_heard_above_under_any_ssrc() {
    let tree = Shape::of([Gateway::setup(), released(Gateway::setup())]).build(json!({}));
    let alice = tree.join("alice", &tree.north(), "");
    alice.takes_floor();
    for _ in 0..2 {
        alice.change_rtp_ssrc();
        tree.hears(&alice.say(10));
    }
}

#[test]
#[ignore = "needs the released floorgate, from tools/build-released"]
fn a_stored_link_goes_on_in_mid_burst_when_its_upper_end_is_upgraded() {
    upgrade_in_mid_burst(&[0]);
}

#[test]
#[ignore = "needs the released floorgate, from tools/build-released"]
fn a_stored_link_goes_on_in_mid_burst_when_its_lower_end_is_upgraded() {
    upgrade_in_mid_burst(&[1]);
}

#[test]
#[ignore = "needs the released floorgate, from tools/build-released"]
fn a_stored_link_goes_on_in_mid_burst_when_both_its_ends_are_upgraded() {
    upgrade_in_mid_burst(&[0, 1]);
}

/// Two released gateways store linked calls, and today's program takes over at these levels.
fn upgrade_in_mid_burst(levels: &[usize]) {
    for way in 0..2 {
        let folder = TempDir::new().unwrap();
        let setups =
            ["above", "below"].map(|name| Gateway::setup().flag("--state", folder.path().join(name)));
        let mut tree = Shape::of(setups.clone().map(released)).build(json!({}));
        let (near, far) = &tree.both_ways()[way];
        let (talker, queued) = (tree.join("alice", near, ""), tree.join("bob", far, "mc_queueing"));
        talker.takes_floor();
        queued.queues();
        tree.everyone_hears(&[&talker]);

        for &level in levels {
            tree.gateways[level].settle();
            tree.gateways[level].kill();
        }
        for &level in levels {
            tree.gateways[level] = setups[level].start();
        }
        tree.everyone_comes_to_hear(&talker);
        talker.was_never_revoked();

        talker.release();
        queued.gets(Granted);
        tree.everyone_hears(&[&queued]);
        tree.falls_idle_after(&queued);
        talker.takes_floor();
        tree.everyone_hears(&[&talker]);
    }
}
