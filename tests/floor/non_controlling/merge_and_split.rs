//! Changing role in mid-call (6.3.5.8.3, 6.5.2.3, 6.5.5.3.11, 6.5.5.4.8).

use crate::harness::play;

#[test]
fn merge_turns_each_u_machine_into_a_p_machine() {
    play(
        "
        call ann bob cy
        given ann -> Request; cy is not heard
        merge
        ann is has_permission
        bob is has_no_permission
        cy is has_no_permission
        talkers ann
        // T8 and T2 went with G.
        ann talks for 31000
        ",
    );
}

#[test]
fn merge_ends_a_burst_that_was_being_revoked() {
    play(
        "
        call ann bob
        given ann -> Request; revoke ann
        merge
            ann bob <- Idle
        ann is has_no_permission
        ann is not heard
        ",
    );
}

#[test]
fn talker_and_queue_are_resubmitted_until_they_are_answered() {
    play(
        "
        call ann bob cy
        given ann -> Request priority=5; bob -> Request priority=3 location=5,7; merge
        // This one comes between the two steps.
        cy -> Request
        join up role=upstream
            up <- Request for=ann priority=5
            up <- Request for=bob priority=3 location=5,7
            up <- Request for=cy priority=0
        // The new call's first Floor Idle crosses them, and stops nobody.
        up -> Idle
        ann is heard only here
        up -> Granted track=ann priority=5
            ann <- Granted priority=5
            bob cy <- Taken ann
        given up -> QueuePositionInfo 1 priority=3 track=bob
        ann talks for 1000
            up <- Request for=cy priority=0
        given up -> QueuePositionInfo 2 track=cy
        ann talks for 5000
        ",
    );
}

#[test]
fn talker_who_loses_the_merge_is_revoked() {
    play(
        "
        call ann bob
        given ann -> Request; merged
        up -> Taken x
        up is not heard as x
        ann is heard only here
        up -> Deny #1 track=ann
            ann <- Revoke #4
            up <- Release track=ann
            ann bob <- Taken x
        ann is not heard
        up is heard as x
        ann -> Release
            ann <- Taken x
        ",
    );
}

#[test]
fn claims_that_are_never_answered_are_given_up() {
    play(
        "
        call ann bob t1=6000
        given ann -> Request; bob -> Request; merged
        given ann talks for 1000; ann talks for 1000; ann talks for 1000; ann talks for 1000; ann talks for 1000
        ann talks for 1000
            up <- Release track=bob
            bob <- Deny #6
            up <- Release track=ann
            ann <- Revoke #6
            ann bob <- Idle
        queue none
        no timer runs
        ",
    );
}

#[test]
fn burst_can_end_between_the_two_steps() {
    play(
        "
        call ann bob
        given ann -> Request; merge
        ann -> Release +ack
            ann <- Ack Release source=3
            ann bob <- Idle
        join up role=upstream
        ",
    );
}

#[test]
fn held_request_goes_to_the_controlling_function() {
    play(
        "
        call
        given join ann implicit_request=1 ssrc=ann; merge
        join up role=upstream
            up <- Request for=ann priority=89
        ",
    );
}

#[test]
fn split_keeps_the_local_talker_and_the_passive_queue() {
    play(
        "
        call ann bob cy
        given merged; up -> Granted track=ann; bob -> Request
        split
            up <- Release track=bob
            up <- Release track=ann
            bob <- QueuePositionInfo 1
            bob cy <- Taken ann
        ann is permitted
        cy is not_permitted_floor_taken
        up is not heard as x
        ann is heard
        ann -> Release
            bob <- Granted
            ann cy <- Taken bob
        ",
    );
}

#[test]
fn split_without_a_local_talker_makes_the_floor_idle() {
    play(
        "
        call ann bob
        given merged; up -> Taken x
        split
            ann bob <- Idle
        ann is not_permitted_floor_idle
        after 30000
            event inactive
        ",
    );
}

#[test]
fn split_grants_the_head_of_the_passive_queue() {
    play(
        "
        call ann bob
        given merged; up -> Taken x; bob -> Request
        split
            up <- Release track=bob
            bob <- Granted
            ann <- Taken bob
        after 1000
            bob <- Granted
        ",
    );
}

#[test]
fn split_takes_over_the_timers_of_a_talker_and_of_its_revoke() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann; split
        after 4000
            ann bob <- Idle
        given remove up; merged; up -> Granted track=ann; up -> Revoke #4 track=ann; split
        ann is pending_revoke
        after 1000
            ann <- Revoke #4
        ",
    );
}

#[test]
fn ordinary_talker_that_is_queued_loses_and_a_pre_emptive_one_waits() {
    play(
        "
        call ann bob
        given ann -> Request priority=89; merged; up -> Taken x; up -> QueuePositionInfo 1 track=ann
        talkers none
        call cy dee
        given cy -> Request priority=90; merged; up -> Taken x
        up -> QueuePositionInfo 1 track=cy
        cy is heard only here
        ",
    );
}

#[test]
fn talker_waits_out_an_initialising_floor_for_as_long_as_it_lasts() {
    play(
        "
        call ann bob
        given ann -> Request; merged
        given ann talks for 1000; ann talks for 1000; ann talks for 1000; ann talks for 1000; ann talks for 1000
        up -> QueuePositionInfo 1 track=ann
        ann talks for 1000
            up <- Request for=ann priority=0
        ",
    );
}

#[test]
fn merge_keeps_the_ssrc_in_use_and_the_talkers_t1() {
    play(
        "
        call ann bob
        given ann -> Request; ann is heard as own; merge
        floor is FloorTaken
        after 3500
        join up role=upstream
            up <- Request track=ann user=ann ssrc=own priority=0
        after 500
            up <- Release track=ann
            ann bob <- Idle
            event idle
        ",
    );
}

#[test]
fn merge_keeps_a_dual_floor_until_it_is_answered() {
    play(
        "
        call ann bob mode=dual
        given ann -> Request; bob -> Request priority=90; merge
        join cy
            cy <- Taken ann
            cy <- Taken bob bits=AG
        ",
    );
}

#[test]
fn second_merge_changes_only_the_settings() {
    play(
        "
        call ann initialising=1
        given merged
        floor is FloorIdle
        given up -> Taken x; merge acks=first
        up -> Idle +ack
            ann <- Idle +ack
        ",
    );
}

#[test]
fn claims_from_a_link_below_are_resubmitted_with_their_references() {
    play(
        "
        call ann
        given join link role=link; link -> Request for=x; merge
        join bob implicit_request=1 queueing=0 ssrc=bob
        join up role=upstream
            up <- Request track=x,link user=x ssrc=x priority=0
            up <- Request for=bob queueing=0 priority=89
        ",
    );
}

#[test]
fn call_that_loses_its_link_keeps_its_queue_for_the_next() {
    play(
        "
        call ann bob
        given merged; up -> Taken x; bob -> Request; up -> QueuePositionInfo 1 track=bob
        leave up
            ann <- Idle
            event idle
        remove up
        join next role=upstream
            next <- Request for=bob priority=0
        ",
    );
}

#[test]
fn voice_from_above_stands_for_a_lost_taken() {
    play(
        "
        call ann bob
        given ann -> Request; merged
        up is not heard as x
        given up -> Deny #1 track=ann
        greet bob
            bob <- Taken ssrc=x
        ",
    );
}

#[test]
fn talker_who_overrides_after_a_merge_is_announced_with_the_one_above() {
    play(
        "
        call ann bob
        given ann -> Request priority=90; merged; up -> Taken x
        up -> Granted track=ann priority=90 bits=AG
            ann <- Granted priority=90 bits=AG
            bob <- Taken x
            bob <- Taken ann bits=AG
        ",
    );
}

#[test]
fn split_from_a_dual_floor_that_is_all_above_is_a_plain_idle() {
    play(
        "
        call ann
        given merged; up -> Taken x; up -> Taken y bits=AG
        split
            ann <- Idle
        ",
    );
}

#[test]
fn link_with_a_queued_client_learns_that_a_merge_has_ended_its_revoked_talker() {
    play(
        "
        call ann
        given join link role=link; link -> Request for=x; link -> Request for=y; revoke link; merged
        up -> Granted track=y,link bits=AI
            link <- Granted track=y bits=AI
            ann <- Taken y talkers=y bits=AI
            link <- Taken y talkers=y bits=AI via=?
        ",
    );
}
