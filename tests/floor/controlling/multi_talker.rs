//! Several talkers at once (6.3.4.4.7a).

use crate::harness::play;

#[test]
fn talkers_are_granted_up_to_the_limit_and_listed() {
    play(
        "
        call ann bob cy mode=multi
        ann -> Request
            ann <- Granted bits=AI
            bob cy <- Taken ann talkers=ann bits=AI
        bob -> Request
            bob <- Granted bits=AI
            ann cy <- Taken bob talkers=ann,bob bits=AI
        ann is heard
        bob is heard
        cy -> Request
            cy <- QueuePositionInfo 1 bits=AI
        join dee
            dee <- Taken bob talkers=ann,bob bits=AI
        ",
    );
}

#[test]
fn each_release_is_announced_and_the_last_makes_the_floor_idle() {
    play(
        "
        call ann bob cy mode=multi
        given ann -> Request; bob -> Request
        ann -> Release
            ann bob cy <- ReleaseMultiTalker ann bits=AI
        ann is not_permitted_floor_taken
        ann is not heard
        bob is heard
        bob -> Release
            ann bob cy <- ReleaseMultiTalker bob bits=AI
            ann bob cy <- Idle bits=AI
        ",
    );
}

#[test]
fn each_talker_has_its_own_t1_and_t2() {
    play(
        "
        call ann bob cy mode=multi t2=5000
        given ann -> Request; bob -> Request
        bob talks for 4000
            bob cy <- ReleaseMultiTalker ann bits=AI
        bob talks for 1000
            bob <- Revoke #2 bits=AI
        ",
    );
}

#[test]
fn free_place_goes_to_the_queue() {
    play(
        "
        call ann bob cy mode=multi
        given ann -> Request; bob -> Request; cy -> Request
        ann -> Release
            ann bob cy <- ReleaseMultiTalker ann bits=AI
            cy <- Granted bits=AI
            ann bob <- Taken cy talkers=bob,cy bits=AI
        after 1000
            cy <- Granted bits=AI
        ",
    );
}

#[test]
fn pre_emptor_has_the_lowest_talker_revoked() {
    play(
        "
        call ann bob cy mode=multi t8=0
        given ann -> Request priority=9; bob -> Request priority=3
        cy -> Request priority=90
            bob <- Revoke #4 bits=AI
            cy <- QueuePositionInfo 1 priority=90 bits=AI
        ann talks for 3000
            ann bob cy <- ReleaseMultiTalker bob bits=AI
            cy <- Granted priority=90 bits=AI
            ann bob <- Taken cy talkers=ann,cy bits=AI
        ",
    );
}

#[test]
fn each_pre_emptor_has_one_talker_revoked() {
    play(
        "
        call ann bob cy dee mode=multi queue_limit=0
        given ann -> Request; bob -> Request; cy -> Request priority=90
        bob is permitted
        dee -> Request priority=90
            bob <- Revoke #4 bits=AI
            dee <- QueuePositionInfo 2 priority=90 bits=AI
        ",
    );
}

#[test]
fn revoke_stays_pending_when_another_talker_stops() {
    play(
        "
        call ann bob cy mode=multi
        given ann -> Request; bob -> Request; revoke ann; bob -> Release
        floor is PendingFloorRevoke
        given cy -> Request
        ann is pending_revoke
        ",
    );
}

#[test]
fn private_talker_is_anonymous_to_all_but_itself() {
    play(
        "
        call bob mode=multi
        given join ann privacy=1
        ann -> Request
            ann <- Granted bits=AI
            bob <- Taken ssrc=ann talkers=anon ssrcs=ann bits=AI
        given bob -> Request
        ann -> Release
            ann <- ReleaseMultiTalker ann bits=AI
            bob <- ReleaseMultiTalker anon ssrc=ann bits=AI
        ",
    );
}

#[test]
fn changed_limit_grants_the_queue_or_revokes_the_latest_of_the_lowest() {
    play(
        "
        call ann bob cy mode=multi
        given ann -> Request; bob -> Request; cy -> Request priority=1
        set max_talkers=3
            cy <- Granted priority=1 bits=AI
            ann bob <- Taken cy talkers=ann,bob,cy bits=AI
        set max_talkers=2
            bob <- Revoke #6 bits=AI
            ann bob cy <- ReleaseMultiTalker bob bits=AI
        talkers ann cy
        ",
    );
}

#[test]
fn two_talkers_become_a_dual_floor() {
    play(
        "
        call ann bob cy mode=multi
        given ann -> Request; bob -> Request
        set mode=dual
            cy <- Taken ann
            cy <- Taken bob bits=AG
        ann is permitted overridden
        bob is permitted overriding
        ",
    );
}

#[test]
fn second_talker_with_the_firsts_ssrc_is_given_another() {
    let scenario = play("call mode=multi\ngiven join ann bob ssrc=same; ann -> Request; bob -> Request");
    let [ann, bob] = scenario.floor().talkers() else { panic!("both should talk") };
    assert_ne!(ann.ssrc, bob.ssrc);
}

#[test]
fn revoked_talker_and_offender_learn_that_another_talker_has_stopped() {
    play(
        "
        call ann bob cy mode=multi
        given ann -> Request; bob -> Request; cy is not heard; revoke ann
        bob -> Release
            ann bob cy <- ReleaseMultiTalker bob bits=AI
        ann is pending_revoke
        cy is not_permitted_sends_media
        ",
    );
}

#[test]
fn initialising_multi_talker_floor_has_no_talker_to_announce() {
    play(
        "
        call ann bob mode=multi initialising=1
        given ann -> Request; bob -> Request
        talkers none
        ann -> Release
        queue bob
        bob is not_permitted_initiating
        ",
    );
}
