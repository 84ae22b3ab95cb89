//! A controlling function that does not answer. Clients with the usual timers give up after 3 s.

use crate::harness::play;

#[test]
fn request_is_queued_here_after_two_seconds_and_denied_after_six() {
    play(
        "
        call ann bob
        given merged; ann -> Request
        after 1000
            up <- Request for=ann priority=0
        after 1000
            up <- Request for=ann priority=0
            ann <- QueuePositionInfo 1
        ann -> QueuePositionRequest
            ann <- QueuePositionInfo 1
        given after 1000; after 1000; after 1000
        after 1000
            up <- Release track=ann
            ann <- Deny #6
        no timer runs
        ",
    );
}

#[test]
fn request_that_cannot_queue_is_denied_after_two_seconds() {
    play(
        "
        call bob
        given join ann queueing=0; merged; ann -> Request; after 1000; ann -> Request
        after 1000
            up <- Release track=ann queueing=0
            ann <- Deny #6
        ",
    );
}

#[test]
fn request_that_an_idle_crossed_is_still_answered() {
    play(
        "
        call ann bob
        given merged; ann -> Request; up -> Idle
        queue none
        given after 1000
        after 1000
            up <- Request for=ann priority=0
            ann <- QueuePositionInfo 1
        queue ann
        ",
    );
}

#[test]
fn request_between_the_steps_of_a_merge_waits_for_the_link() {
    play(
        "
        call ann bob
        given merge; ann -> Request
        after 2000
            ann <- QueuePositionInfo 1
        after 20000
        join up role=upstream
            up <- Request for=ann priority=0
        ",
    );
}

#[test]
fn queued_client_that_does_not_get_the_idle_is_told_that_the_queue_is_gone() {
    play(
        "
        call ann bob
        given merged; bob -> Request; up -> QueuePositionInfo 1 track=bob
        up -> Idle track=ann
            bob <- Deny #255
            ann <- Idle
        ",
    );
}

#[test]
fn place_in_the_queue_is_given_up_when_a_position_request_gets_no_answer() {
    play(
        "
        call ann
        given merged; up -> Taken zed; ann -> Request; up -> QueuePositionInfo 1 track=ann
        given ann -> QueuePositionRequest; after 1000; after 1000; after 1000; after 1000; after 1000
        queue ann
        given after 1000
        queue
        ",
    );
}

#[test]
fn request_that_finds_no_room_here_is_denied_once_the_function_above_is_silent() {
    play(
        "
        call ann bob cy queue_limit=0
        given merged; up -> Taken zed; ann -> Request; up -> QueuePositionInfo 1 track=ann
        given bob -> Request; up -> QueuePositionInfo 2 track=bob; cy -> Request; after 1000
        cy -> Request
            up <- Request for=cy
            up <- Release track=cy
            cy <- Deny #7
        ",
    );
}
