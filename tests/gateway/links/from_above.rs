//! What a foreign controlling function may send, and a floorgate would not. The whole tree is below it.

use floorgate::wire::floor::{Reject, Source};

use super::foreign::Above;
use super::tree::{Shape, Tree, speaks_out_of_turn};
use crate::harness::*;

in_shapes!([one_call, two_levels]:
    a_revoke_that_asks_for_an_ack_reaches_the_talker_and_is_acknowledged,
    an_overriding_talker_who_was_revoked_falls_silent_when_the_dual_floor_ends,
    an_overriding_talker_who_was_not_revoked_goes_on_when_the_dual_floor_ends,
    a_late_idle_does_not_look_newer_than_the_taken_that_overtook_it,
    listeners_are_told_the_talkers_ssrc_though_its_grant_had_none,
);

const DUAL_FLOOR: Option<Indicator> = Some(Indicator::DUAL_FLOOR);

fn a_revoke_that_asks_for_an_ack_reaches_the_talker_and_is_acknowledged(shape: Shape) {
    for profile in ["mcptt", "iwf"] {
        let tree = shape.clone().build(json!({}));
        let alice = tree.join("alice", &tree.north(), "");
        let above = Above::of(&tree.temp(), json!({"profile": profile}));
        let track_info = above.grants(&alice, None);

        above.tell(Revoke, |revoke| {
            (revoke.track_info, revoke.ack_required) = (track_info, true);
            revoke.reject = Some(Reject::new(RevokeCause::PRE_EMPTED.0));
        });
        if alice.is_revoked(RevokeCause::PRE_EMPTED).ack_required {
            alice.send(Message::ack(Source::PARTICIPANT, Revoke));
        }
        assert_eq!(above.gets(Ack).acknowledges, Some(Revoke), "with the profile {profile}");
    }
}

/// Sends Floor Idle with bit G, and waits until every call has it.
fn end_dual_floor(above: &Above, tree: &Tree) {
    above.tell(Idle, |idle| (idle.sequence, idle.indicator) = (Some(2), DUAL_FLOOR));
    for listener in &tree.listeners {
        wait_for("Floor Idle with bit G", || {
            listener.poll(&[Idle]).filter(|idle| idle.indicates(Indicator::DUAL_FLOOR))
        });
    }
}

fn an_overriding_talker_who_was_revoked_falls_silent_when_the_dual_floor_ends(shape: Shape) {
    let tree = shape.build(json!({}));
    let [alice, bob] = ["alice", "bob"].map(|name| tree.join(name, &tree.north(), ""));
    let above = Above::of(&tree.temp(), json!({}));
    above.tell_taken(1);
    let track_info = above.grants(&alice, DUAL_FLOOR);
    let words = alice.say(10);
    tree.hears(&words);
    above.hears_words(&words);

    above.tell(Revoke, |revoke| {
        (revoke.track_info, revoke.indicator) = (track_info, DUAL_FLOOR);
        revoke.reject = Some(Reject::new(RevokeCause::BURST_TOO_LONG.0));
    });
    alice.is_revoked(RevokeCause::BURST_TOO_LONG);
    end_dual_floor(&above, &tree);
    speaks_out_of_turn(&alice, &tree.north());
    tree.hears(&above.say(10));
    above.grants(&bob, None);
    above.hears_words(&bob.say(10));
}

fn an_overriding_talker_who_was_not_revoked_goes_on_when_the_dual_floor_ends(shape: Shape) {
    let tree = shape.build(json!({}));
    let alice = tree.join("alice", &tree.north(), "");
    let above = Above::of(&tree.temp(), json!({}));
    above.tell_taken(1);
    above.grants(&alice, DUAL_FLOOR);

    end_dual_floor(&above, &tree);
    let words = alice.say(10);
    tree.hears(&words);
    above.hears_words(&words);
    alice.was_never_revoked();
}

fn a_late_idle_does_not_look_newer_than_the_taken_that_overtook_it(shape: Shape) {
    for sequence in [11, 0] {
        let tree = shape.clone().build(json!({}));
        let alice = tree.join("alice", &tree.north(), "");
        let above = Above::of(&tree.temp(), json!({}));
        above.tell_taken(sequence);
        let taken = alice.gets(Taken);
        // 8.2.3.10: the number wraps.
        let is_newer =
            |idle: &Message| idle.sequence.unwrap().wrapping_sub(taken.sequence.unwrap()) as i16 > 0;

        // The Deny follows the Idle all the way down.
        let track_info = above.is_asked_by(&alice);
        above.tell(Idle, |idle| idle.sequence = Some(sequence.wrapping_sub(1)));
        above.tell(Deny, |deny| {
            (deny.track_info, deny.reject) = (track_info, Some(Reject::new(DenyCause::OTHER.0)));
        });
        let next = alice.gets_one_of(&[Idle, Deny]);
        assert!(next.kind == Deny || !is_newer(&next), "{next} came after {taken}");

        above.tell(Idle, |idle| idle.sequence = Some(sequence + 1));
        let idle = alice.gets(Idle);
        assert!(is_newer(&idle), "{idle} came after {taken}");
    }
}

fn listeners_are_told_the_talkers_ssrc_though_its_grant_had_none(shape: Shape) {
    let tree = shape.build(json!({}));
    let alice = tree.join("alice", &tree.north(), "");
    let bob = tree.join("bob", &tree.north(), "").with_own_rtp_ssrc();
    let above = Above::of(&tree.temp(), json!({}));
    for (sequence, talker) in (1..).zip([alice, bob]) {
        above.grants(&talker, None);
        tree.everyone_hears(&[&talker]);
        talker.release();
        above.gets(Release);
        above.tell(Idle, |idle| idle.sequence = Some(sequence));
        talker.gets(Idle);
    }
}
