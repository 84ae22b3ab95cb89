//! A non-controlling function as one participant that stands for many, and 'G: Floor Initialising'.

use crate::harness::play;

#[test]
fn link_alone_is_granted_and_its_track_info_is_echoed() {
    play(
        "
        call
        given join link role=link
        link -> Request for=x type=fire
            link <- Granted track=x type=fire
        link is heard as x
        revoke link
            link <- Revoke #255 track=x type=fire
        link -> Release track=x +ack
            link <- Ack Release source=2 track=x
            link <- Idle
        ",
    );
}

#[test]
fn each_reference_has_its_own_place_in_the_queue() {
    play(
        "
        call ann
        given join link role=link queueing=0; ann -> Request
        link is not_permitted_floor_taken
        link -> Request for=x
            link <- QueuePositionInfo 1 track=x
        link -> Request track=y,far user=y ssrc=y
            link <- QueuePositionInfo 2 track=y,far
        link -> Request track=z,far user=z ssrc=z
            link <- QueuePositionInfo 3 track=z,far
        link -> Request for=w queueing=0
            link <- Deny #1 track=w queueing=0
        link -> Release track=x
            link <- Taken ann track=x
        link -> QueuePositionRequest track=z,far
            link <- QueuePositionInfo 2 track=z,far
        ann -> Release
            link <- Granted track=y,far
            ann <- Taken y
        ",
    );
}

#[test]
fn link_is_trusted_for_priority_emergency_and_identity() {
    play(
        "
        call ann
        given join link role=link; ann -> Request priority=100
        link -> Request track=x ssrc=x bits=D
            ann <- Revoke #4
            link <- QueuePositionInfo 1 track=x
        set acks=0
        ann -> Release
            link <- Granted track=x
            ann <- Taken ssrc=x
        ann -> Request priority=100
            ann <- QueuePositionInfo 1 priority=100
        ",
    );
}

#[test]
fn link_is_trusted_for_its_dispatchers() {
    play(
        "
        call ann bob
        given join link role=link; ann -> Request; bob -> Request
        link -> QueuedRequests purpose=0 track=x user=x
            bob <- QueuedRequests purpose=2 user=x
            link <- QueuedRequests purpose=1 result=0 track=x
        link -> RevokeRequest ann track=x
            ann <- Revoke #7
        link -x MediaFlowControl flows=0
        ",
    );
}

#[test]
fn t9_holds_back_one_client_and_not_its_link() {
    play(
        "
        call ann t2=500 t9=5000
        given join link role=link; link -> Request for=x ssrc=link; link talks for 500; link -> Release track=x
        link -> Request for=x
            link <- Deny #4 track=x
        link -> Request for=y
            link <- Granted track=y duration=1
            ann <- Taken y
        ",
    );
}

#[test]
fn stray_voice_on_a_link_is_answered_with_the_state_and_not_a_revoke() {
    play(
        "
        call ann
        given join link role=link; ann -> Request
        link is not heard as x
            link <- Taken ann
        after 499
        link is not heard as x
        after 1
        link is not heard as x
            link <- Taken ann
        ",
    );
}

#[test]
fn dual_floor_behind_one_link() {
    play(
        "
        call ann mode=dual
        given join link role=link; link -> Request for=x
        link -> Request for=y priority=90
            link <- Granted track=y priority=90 bits=AG
            ann <- Taken y bits=AG
        link is heard as x
        link is heard as y
        link -> Release track=y
            ann link <- Idle bits=AG
            ann <- Taken x
            link <- Taken x track=y
            link <- Granted track=x
        link is heard as x
        ",
    );
}

#[test]
fn link_with_a_queued_client_is_told_that_dual_floor_is_over() {
    play(
        "
        call ann bob mode=dual
        given join link role=link; ann -> Request; bob -> Request priority=90; link -> Request for=x
        bob -> Release
            ann link <- Idle bits=AG
            bob link <- Taken ann
        ",
    );
}

#[test]
fn several_talkers_behind_one_link() {
    play(
        "
        call ann mode=multi
        given join link role=link; link -> Request for=x; link -> Request for=y; link is heard as y; link is heard as x
        link -> Release track=x
            ann link <- ReleaseMultiTalker x bits=AI
        link is heard as y
        ",
    );
}

#[test]
fn link_that_leaves_takes_all_its_claims() {
    play(
        "
        call ann bob
        given join link role=link; link -> Request for=x; link -> Request for=y
        leave link
            ann bob <- Idle
        queue none
        ",
    );
}

#[test]
fn initialising_floor_queues_every_request_and_then_grants_the_highest() {
    play(
        "
        call temporary=1 initialising=1
        floor is FloorInitialising
        join ann
        join west east role=link
        ann is not_permitted_initiating
        west is not_permitted_initiating
        west -> Request for=x priority=5
            west <- QueuePositionInfo 1 priority=5 track=x bits=AH
        east -> Request for=y priority=9
            east <- QueuePositionInfo 1 priority=9 track=y bits=AH
        ann is not heard
        set acks=0
        floor is FloorInitialising
        no timer runs
        set initialising=0
            east <- Granted priority=9 track=y bits=AH
            ann west <- Taken y bits=AH
        east is permitted
        ann is not_permitted_floor_taken
        queue west
        ",
    );
}

#[test]
fn initialising_floor_denies_a_request_that_cannot_queue_yet_keeps_it() {
    play(
        "
        call initialising=1
        given join link role=link
        link -> Request for=x queueing=0
            link <- Deny #1 track=x queueing=0
        queue link
        set initialising=0
            link <- Granted track=x queueing=0
        ",
    );
}

#[test]
fn initialising_floor_becomes_idle_if_every_request_was_withdrawn() {
    play(
        "
        call ann bob initialising=1
        given ann -> Request
        leave bob
        queue ann
        ann -> Release
        set initialising=0
            ann <- Idle
        ann is not_permitted_floor_idle
        set initialising=1
        floor is FloorIdle
        ",
    );
}

#[test]
fn word_to_one_client_leaves_its_links_state() {
    play(
        "
        call ann
        given join link role=link; link -> Request for=x
        link -> Release track=y
            link <- Taken x track=y
        link is permitted
        ",
    );
}

#[test]
fn link_with_a_talker_is_told_of_a_change_to_multi_talker() {
    play(
        "
        call ann
        given join link role=link; link -> Request for=x
        set mode=multi
            ann link <- Taken x talkers=x bits=AI
        ",
    );
}
