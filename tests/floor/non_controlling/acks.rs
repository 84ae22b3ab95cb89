//! Floor Acks across a link (6.5.4.5, 6.5.4.8, 6.5.4.9, 6.5.5.5.2).

use crate::harness::play;

#[test]
fn at_once_answers_itself_and_clears_the_bit() {
    play(
        "
        call ann bob
        given merged
        up -> Taken x +ack
            up <- Ack Taken source=3
            ann bob <- Taken x
        up -> Idle +ack
            up <- Ack Idle source=3
            ann bob <- Idle
        ann -> Ack Idle source=0
        ",
    );
}

#[test]
fn first_answers_after_one_clients_ack() {
    play(
        "
        call ann bob cy
        given merged acks=first
        up -> Idle +ack
            ann bob cy <- Idle +ack
        leave cy
        bob -> Ack Idle source=0
            up <- Ack Idle source=3
        ann -> Ack Idle source=0
        up -> Idle
            ann bob <- Idle
        ",
    );
}

#[test]
fn all_answers_after_every_clients_ack() {
    play(
        "
        call ann bob cy
        given merged acks=all; up -> Idle +ack
        up -> Taken x +ack
            ann bob cy <- Taken x +ack
        ann -> Ack Taken source=0
        ann -> Ack Taken source=0
        bob -> Ack Idle source=0
        cy -> Ack Taken source=0
        bob -> Ack Taken source=0
            up <- Ack Taken source=3
        ann -> Ack Idle source=0
        // One who has left is not waited for.
        leave cy
            up <- Ack Idle source=3
        ",
    );
}

#[test]
fn call_with_nobody_to_wait_for_answers_at_once() {
    play(
        "
        call
        given merged acks=all
        up -> Idle +ack
            up <- Ack Idle source=3
        ",
    );
}

#[test]
fn expected_ack_goes_up_once_with_track_info() {
    play(
        "
        call ann
        given merged
        given up -> Deny #1 track=ann +ack; up -> QueuePositionInfo 1 track=ann +ack
        given up -> Idle track=ann +ack; up -> Taken x track=ann +ack
        up -> Granted track=ann +ack
            ann <- Granted +ack
        ann -> Ack Granted source=0
            up <- Ack Granted source=0 track=ann
        ann -> Ack Granted source=0
        ann -> Ack Deny source=0
            up <- Ack Deny source=0 track=ann
        ann -> Ack QueuePositionInfo source=0
            up <- Ack QueuePositionInfo source=0 track=ann
        ann -> Ack Idle source=0
            up <- Ack Idle source=0 track=ann
        ann -> Ack Taken source=0
            up <- Ack Taken source=0 track=ann
        ",
    );
}

#[test]
fn links_ack_goes_up_only_if_it_is_a_clients() {
    play(
        "
        call
        given join link role=link; merged
        link -> Ack Granted source=0 track=x
            up <- Ack Granted source=0 track=x,link
        link -> Ack Idle source=3
        ",
    );
}

#[test]
fn revoke_that_asks_for_an_ack_is_passed_on_and_so_is_its_ack() {
    play(
        "
        call ann
        given merged profile=iwf; up -> Granted track=ann
        up -> Revoke #4 track=ann +ack
            ann <- Revoke #4 +ack
        ann -> Ack Revoke source=0
            up <- Ack Revoke source=0 track=ann
        ",
    );
}

#[test]
fn answer_that_no_client_gets_is_acknowledged_here() {
    play(
        "
        call ann bob
        given ann -> Request; merged
        up -> QueuePositionInfo 1 track=ann +ack
            up <- Ack QueuePositionInfo source=3 track=ann
        given leave bob
        up -x Granted track=bob +ack
            up <- Release track=bob
            up <- Ack Granted source=3 track=bob
        ",
    );
}
