//! Flows that the simulation found: messages that cross, and changes that come at an awkward moment.

use crate::harness::play;

#[test]
fn held_request_of_a_listener_does_not_cross_a_merge() {
    play(
        "
        call
        given join ann implicit_request=1 receive_only=1; merge
        join up role=upstream
        queue none
        ",
    );
}

#[test]
fn answer_for_a_client_who_has_left_is_given_back() {
    play(
        "
        call ann bob
        given merged; update bob queueing=0; bob -> Request; leave bob
        up -x Granted track=bob
            up <- Release track=bob
        up -x QueuePositionInfo 1 track=bob
            up <- Release track=bob
        ",
    );
}

#[test]
fn position_that_crosses_a_release_leaves_no_entry() {
    play(
        "
        call ann bob
        given merged; up -> Taken x; bob -> Request; bob -> Release; up -> QueuePositionInfo 1 track=bob
        up -> Taken x track=bob
            bob <- Taken x
        queue none
        ",
    );
}

#[test]
fn position_that_crosses_a_release_is_no_claim_after_a_split() {
    play(
        "
        call ann bob
        given merged; up -> Taken x; bob -> Request; bob -> Release; up -> QueuePositionInfo 1 track=bob; split
        talkers none
        ",
    );
}

#[test]
fn position_request_is_answered_here_while_there_is_no_link() {
    play(
        "
        call ann bob
        given ann -> Request; bob -> Request; merge
        bob -> QueuePositionRequest
            bob <- QueuePositionInfo 1
        ",
    );
}

#[test]
fn grant_after_a_release_that_got_no_answer_starts_a_new_burst() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann; ann -> Release; ann -> Request
        up -> Granted track=ann
            ann <- Granted
            bob <- Taken ann
            event granted ann 0
        ",
    );
}

#[test]
fn taken_for_a_queued_client_leaves_it_queued() {
    play(
        "
        call ann bob
        given merged; bob -> Request; up -> QueuePositionInfo 1 track=bob; up -> Taken x track=bob
        given up -> Idle track=ann bits=AG
        queue bob
        ",
    );
}

#[test]
fn revoke_shows_that_a_multi_talker_floor_above_has_ended() {
    play(
        "
        call ann bob mode=multi
        given merged; up -> Granted track=ann bits=AG; up -> Taken x talkers=ann,x bits=AI
        up -> Revoke #2 track=ann bits=A
            bob <- Taken ann
            ann <- Revoke #2 bits=A
        ",
    );
}

#[test]
fn release_multi_talker_with_anothers_ssrc_stops_the_talker_that_it_names() {
    play(
        "
        call ann bob mode=multi
        given merged; up -> Granted track=ann bits=AI; up -> Granted track=bob bits=AI; bob is heard as own
        given ann -> Release; up -> ReleaseMultiTalker ann ssrc=own bits=AI
        talkers bob
        bob is heard as own
        ",
    );
}

#[test]
fn grant_that_crosses_a_release_is_no_new_burst_and_does_not_outlast_a_split() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann; ann -> Release
        up -> Granted track=ann
            ann <- Granted
        given split
        talkers none
        ",
    );
}

#[test]
fn lost_ack_does_not_hide_a_later_one_from_the_count() {
    play(
        "
        call ann
        given merged acks=all; up -> Taken x track=ann +ack; up -> Taken y +ack
        ann -> Ack Taken source=0
            up <- Ack Taken source=3
        ",
    );
}

#[test]
fn request_that_a_restored_passive_queue_cannot_keep_is_denied() {
    play(
        "
        call ann bob cy
        given merged; up -> Taken x; ann -> Request; bob -> Request; cy -> Request; set queue_limit=0
        restart
            ann bob cy <- Taken x
            up <- Request for=ann priority=0
            up <- Request for=bob priority=0
            up <- Release track=cy
            cy <- Deny #7
        ",
    );
}

#[test]
fn link_whose_talker_is_confirmed_learns_of_the_talkers_above() {
    play(
        "
        call ann mode=multi
        given join link role=link; link -> Request for=y; merged; up -> Taken x talkers=x bits=AI
        up -> Granted track=y,link bits=AI
            link <- Granted track=y bits=AI
            ann <- Taken y talkers=x,y bits=AI
            link <- Taken y talkers=x,y bits=AI via=?
        ",
    );
}

#[test]
fn listeners_forget_a_talker_who_loses_a_merge_to_an_overriding_one() {
    play(
        "
        call ann bob
        given ann -> Request; merged; up -> Taken x bits=AG
        up -> Deny #1 track=ann
            up <- Release track=ann
            ann <- Revoke #4
            ann bob <- Idle bits=AG
            ann bob <- Taken x bits=AG
        ",
    );
}

#[test]
fn request_that_the_passive_queue_cannot_keep_is_denied() {
    play(
        "
        call ann bob cy queue_limit=0
        given merged; up -> Taken x; ann -> Request; bob -> Request; cy -> Request
        up -> QueuePositionInfo 3 track=cy
            up <- Release track=cy
            cy <- Deny #7
        queue ann bob
        ",
    );
}

#[test]
fn repeated_grant_of_an_overridden_talker_spares_the_overriding_one() {
    play(
        "
        call ann bob cy
        given merged; up -> Granted track=ann; up -> Granted track=bob bits=AG
        up -> Granted track=ann
            ann <- Granted
        ann is heard
        bob is heard
        ",
    );
}

#[test]
fn queued_client_learns_who_goes_on_after_a_dual_floor() {
    play(
        "
        call ann bob cy
        given merged; up -> Granted track=ann; up -> Granted track=bob bits=AG; cy -> Request; revoke ann
        given up -> QueuePositionInfo 1 track=cy
        up -> Idle bits=AG
            ann bob <- Idle bits=AG
        up -> Granted track=bob
            bob <- Granted
            ann cy <- Taken bob
        ",
    );
}

#[test]
fn talker_queued_behind_one_of_its_own_group_loses_the_merge() {
    play(
        "
        call ann bob cy mode=multi
        given ann -> Request; bob -> Request; merged; up -> Granted track=ann bits=AI
        given up -> QueuePositionInfo 1 track=bob
        talkers ann
        bob is not heard
        ",
    );
}

#[test]
fn talker_that_waited_out_initialising_asks_again_once_another_has_the_floor() {
    play(
        "
        call ann bob
        given ann -> Request; merged; up -> QueuePositionInfo 2 track=ann
        up -> Taken x
            up <- Request for=ann priority=0 queueing=0
        ",
    );
}

#[test]
fn split_ends_a_dual_floor_for_the_calls_below() {
    play(
        "
        call cy
        given join link role=link; merged; link -> Request for=y; up -> Granted track=y,link
        given up -> Taken x bits=AG
        split
            up <- Release track=y,link
            cy <- Idle bits=AG
            link <- Idle bits=AG via=?
            cy <- Taken y
            link <- Granted track=y
        ",
    );
}

#[test]
fn restart_gives_back_a_burst_that_was_being_revoked() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann; up -> Revoke #4 track=ann; save
        restart
            up <- Release track=ann
            ann bob <- Idle
        ",
    );
}

#[test]
fn restart_of_an_empty_merged_call_keeps_who_talks_above() {
    play(
        "
        call
        given merged; up -> Taken x; save; restart
        join ann
            ann <- Taken x
        ",
    );
}

#[test]
fn interworking_function_tells_a_link_below_that_its_talker_has_stopped() {
    play(
        "
        call ann
        given join link role=link; merged profile=iwf; link -> Request for=y; up -> Granted track=y,link bits=AI
        up -> ReleaseMultiTalker y bits=AI
            link <- ReleaseMultiTalker y bits=AI via=?
        talkers none
        ",
    );
}

#[test]
fn split_ends_a_dual_floor_whose_other_talker_was_never_named() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann bits=AG
        split
            up <- Release track=ann
            ann bob <- Idle bits=AG
            bob <- Taken ann
        ",
    );
}
