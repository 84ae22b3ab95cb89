//! What the controlling function `up` sends, on its way to the clients (6.5.4.6 to 6.5.4.11).

use crate::harness::play;

#[test]
fn granted_is_forwarded_and_taken_is_made_for_the_others() {
    play(
        "
        call ann bob cy
        given merged; ann -> Request
        up -> Granted track=ann priority=5 duration=20
            ann <- Granted priority=5 duration=20
            bob cy <- Taken ann seq=4
            event granted ann 5
        ann is has_permission
        bob is has_no_permission
        floor is FloorTaken
        queue none
        ",
    );
}

#[test]
fn taken_made_here_honours_privacy_and_broadcast() {
    play(
        "
        call bob
        given join ann privacy=1; merged; ann -> Request
        up -> Granted track=ann bits=BH
            ann <- Granted bits=BH
            bob <- Taken ssrc=ann permission=0 bits=BH
        ",
    );
}

#[test]
fn deny_is_forwarded_and_leaves_the_passive_queue() {
    play(
        "
        call ann bob
        given merged; ann -> Request; bob -> Request
        up -> Deny #7 phrase=full track=ann
            ann <- Deny #7 phrase=full
            event denied ann #7
        ann is has_no_permission
        queue bob
        ",
    );
}

#[test]
fn last_reference_is_taken_off_for_a_link_below() {
    play(
        "
        call ann
        given join link role=link; merged; link -> Request for=x
        up -> QueuePositionInfo 1 track=x,link
            link <- QueuePositionInfo 1 track=x
        up -> Taken y track=x,link
            link <- Taken y track=x
        up -> Deny #1 track=x,link
            link <- Deny #1 track=x
        up -> Idle track=x,link
            link <- Idle track=x
        given link -> Request for=x
        up -> Granted track=x,link
            link <- Granted track=x
            ann <- Taken x
        link is heard as x
        up -> Revoke #2 track=x,link
            link <- Revoke #2 track=x
        up -> Ack Release source=2 track=x,link
            link <- Ack Release source=2 track=x
        ",
    );
}

#[test]
fn idle_and_taken_go_to_all_under_the_local_sequence_number() {
    play(
        "
        call ann bob
        given merged; ann -> Request
        up -> Taken x seq=900 location=5,7
            ann bob <- Taken x seq=3 location=5,7
        floor is FloorTaken
        up -> Taken y seq=901
            ann bob <- Taken y seq=4
            event none
        queue ann
        up -> Idle seq=7
            ann bob <- Idle seq=5
            event idle
        floor is FloorIdle
        queue none
        ",
    );
}

#[test]
fn idle_and_taken_with_track_info_go_to_one_client() {
    play(
        "
        call ann bob
        given merged; bob -> Request
        up -> Taken x seq=900 track=ann
            ann <- Taken x seq=3
        queue bob
        up -> Idle seq=7 track=ann
            ann <- Idle seq=4
        queue none
        ",
    );
}

#[test]
fn unknown_reference_and_messages_with_no_procedure_are_discarded() {
    play(
        "
        call ann bob
        given merged; leave bob
        up -x Deny #1 track=x
        up -x Deny #1 track=bob
        up -x Granted
        up -x Request track=ann
        ann -x Granted
        ann -x Idle
        ann is has_no_permission
        ",
    );
}

#[test]
fn late_joiner_is_told_the_last_known_state() {
    play(
        "
        call ann
        given merged
        join bob
            bob <- Idle
        bob is has_no_permission
        given up -> Taken x bits=AH
        join cy
            cy <- Taken x bits=AH
        given up -> Granted track=ann
        join dee
            dee <- Taken ann
        greet dee
            dee <- Taken ann
        greet ann
        ",
    );
}

#[test]
fn private_call_is_served_too() {
    play(
        "
        call ann type=private
        given merged
        ann -> Request
            up <- Request for=ann
        up -> Granted track=ann
            ann <- Granted
        ann is heard
        ",
    );
}

#[test]
fn client_whose_request_was_not_kept_is_given_an_ssrc() {
    let scenario = play("call ann bob\ngiven merged; up -> QueuePositionInfo 1 track=ann; split");
    assert_ne!(scenario.floor().talkers()[0].ssrc, 0);
}

#[test]
fn joiner_with_a_request_is_told_at_once_who_shares_the_floor() {
    play(
        "
        call ann
        given merged; up -> Taken x talkers=x bits=AI
        join bob implicit_request=1
            bob <- Taken x talkers=x bits=AI
            up <- Request track=bob user=bob ssrc=? priority=89
        ",
    );
}
