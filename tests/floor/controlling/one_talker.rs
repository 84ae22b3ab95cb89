//! One talker at a time: request, grant, release and the timers between (6.3.4, 6.3.5).

use crate::harness::play;

#[test]
fn request_is_granted_and_release_makes_the_floor_idle() {
    play(
        "
        call ann bob cy
        ann -> Request priority=5
            ann <- Granted priority=5
            bob cy <- Taken ann seq=4
            event granted ann 5
        floor is FloorTaken
        ann is permitted
        bob is not_permitted_floor_taken
        ann is heard
        ann -> Release
            ann bob cy <- Idle seq=5
            event idle
        floor is FloorIdle
        ann is not_permitted_floor_idle
        bob is not_permitted_floor_idle
        ann is not heard
        ",
    );
}

#[test]
fn only_participant_is_denied() {
    play(
        "
        call ann
        ann -> Request
            ann <- Deny #3
            event denied ann #3
        floor is FloorIdle
        ",
    );
}

#[test]
fn receive_only_member_is_denied_on_an_idle_or_a_taken_floor() {
    play(
        "
        call ann
        given join bob receive_only=1
        bob -> Request
            bob <- Deny #5
        given ann -> Request
        bob -> Request priority=100
            bob <- Deny #5
        ",
    );
}

#[test]
fn member_that_cannot_send_audio_is_denied() {
    play(
        "
        call ann
        given join bob sends_audio=0
        bob -> Request
            bob <- Deny #6
        ",
    );
}

#[test]
fn request_on_a_taken_floor_is_denied_without_queueing() {
    play(
        "
        call ann
        given join bob queueing=0; ann -> Request
        bob -> Request priority=89
            bob <- Deny #1
            event denied bob #1
        queue none
        ",
    );
}

#[test]
fn talkers_repeated_request_is_granted_for_the_time_left() {
    play(
        "
        call ann bob
        given ann -> Request priority=5
        ann talks for 10500
        ann -> Request priority=9
            ann <- Granted priority=5 duration=20
            event none
        ",
    );
}

#[test]
fn t1_ends_a_silent_burst_without_a_revoke() {
    play(
        "
        call ann bob
        given ann -> Request
        after 3000
        ann is heard
        after 4000
            ann bob <- Idle
            event idle
        // A client that still talks finds out at once.
        ann is not heard
            ann <- Revoke #3
        ",
    );
}

#[test]
fn t2_runs_from_the_first_packet_and_revokes() {
    play(
        "
        call ann bob
        given ann -> Request
        after 3000
        ann talks for 30000
            ann <- Revoke #2
            event revoked ann #2
        floor is PendingFloorRevoke
        ann is pending_revoke
        ann is heard
        ann -> Request
            ann <- Deny #4
        ann -> Release
            ann bob <- Idle
        ann is not_permitted_floor_idle
        after 30000
            event inactive
        ",
    );
}

#[test]
fn t2_can_be_turned_off() {
    play(
        "
        call ann bob t2=0
        ann -> Request
            ann <- Granted duration=65535
            bob <- Taken ann
        ann talks for 40000
        ",
    );
}

#[test]
fn t8_repeats_the_revoke_until_t3_takes_the_floor() {
    play(
        "
        call ann bob t2=500
        given ann -> Request; ann talks for 500
        ann talks for 1000
            ann <- Revoke #2
        ann talks for 1000
            ann <- Revoke #2
        ann talks for 1000
            ann bob <- Idle
            event unresponsive ann
            event idle
        ann is not heard
        ",
    );
}

#[test]
fn t3_shorter_than_t8_reports_nobody() {
    play(
        "
        call ann bob t2=500 t3=900
        given ann -> Request; ann talks for 500
        ann talks for 900
            ann bob <- Idle
            event idle
        ",
    );
}

#[test]
fn talker_who_ignores_five_revokes_is_reported_once() {
    play(
        "
        call ann bob t3=6500
        given ann -> Request; revoke ann; after 1000; after 1000; after 1000
        after 1000
            ann <- Revoke #255
            event none
        after 1000
            ann <- Revoke #255
            event unresponsive ann
        given after 1000
        after 500
            ann bob <- Idle
            event idle
        ",
    );
}

#[test]
fn t1_ends_a_pending_revoke() {
    play(
        "
        call ann bob t1=500 t2=400
        given ann -> Request; ann talks for 400
        after 200
        ann is heard
        after 500
            ann bob <- Idle
            event idle
        ",
    );
}

#[test]
fn t3_of_zero_gives_no_grace() {
    play(
        "
        call ann bob t2=500 t3=0
        given ann -> Request
        ann talks for 500
            ann <- Revoke #2
            ann bob <- Idle
        ann is not heard
        ",
    );
}

#[test]
fn t7_repeats_idle_up_to_c7_and_a_grant_stops_it() {
    play(
        "
        call ann bob t7=1000 t4=0
        given ann -> Request
        given ann -> Release
        after 1000
            ann bob <- Idle seq=5
        given after 1000; after 1000; after 1000; after 1000; after 1000; after 1000; after 1000
        after 1000
            ann bob <- Idle seq=13
        no timer runs
        given ann -> Request; ann -> Release; ann -> Request
        after 3999
        ",
    );
}

#[test]
fn t4_tells_signalling_once_for_each_idle_period() {
    play(
        "
        call ann bob
        after 30000
            event inactive
        no timer runs
        floor is FloorIdle
        given ann -> Request; ann -> Release
        after 29000
        given ann -> Request
        ann talks for 2000
        given ann -> Release
        after 30000
            event inactive
        ",
    );
}

#[test]
fn changed_idle_timers_start_again() {
    play(
        "
        call ann bob t7=1000
        after 500
        set t7=2000 t4=2500
        after 1000
        set acks=0
        after 1000
            ann bob <- Idle
        after 500
            event inactive
        set t7=0
        set t7=1000
        no timer runs
        ",
    );
}

#[test]
fn t9_holds_back_a_talker_who_talked_too_long() {
    play(
        "
        call ann bob t2=500 t9=5000
        given ann -> Request; ann talks for 500; ann -> Release
        after 4999
        ann -> Request
            ann <- Deny #4
        after 1
        given ann -> Request
        talkers ann
        // Other causes start no T9.
        given revoke ann; ann -> Release; ann -> Request
        talkers ann
        ",
    );
}

#[test]
fn t9_never_holds_back_an_emergency() {
    play(
        "
        call ann bob t2=500 t9=5000
        given ann -> Request; ann talks for 500; ann -> Release
        ann -> Request bits=D
            ann <- Deny #4
        given update ann emergency=1; ann -> Request
        talkers ann
        given ann -> Release; update ann emergency=0; set urgency=emergency; ann -> Request
        talkers ann
        ",
    );
}

#[test]
fn release_that_asks_for_an_ack_gets_it_first_in_every_state() {
    play(
        "
        call ann bob
        ann -> Release +ack
            ann <- Ack Release source=2
            ann <- Idle
        given ann -> Request
        bob -> Release +ack
            bob <- Ack Release source=2
            bob <- Taken ann
        ann -> Release +ack
            ann <- Ack Release source=2
            ann bob <- Idle
        ",
    );
}

#[test]
fn acks_are_asked_for_but_never_waited_for() {
    play(
        "
        call ann bob acks=1
        given join cy queueing=0
        ann -> Request
            ann <- Granted +ack
            bob cy <- Taken ann +ack
        bob -> Request
            bob <- QueuePositionInfo 1 +ack
        cy -> Request
            cy <- Deny #1 +ack
        bob -> Ack Taken source=0
        bob -> Ack Idle source=0
        ann is heard
        given bob -> Release
        ann -> Release
            ann bob cy <- Idle +ack
        ",
    );
}

#[test]
fn message_with_no_procedure_changes_nothing() {
    play(
        "
        call ann bob
        ann -x Granted
        ann -x Taken bob
        ann -x QueuePositionRequest
        floor is FloorIdle
        given ann -> Request
        bob -x Idle
        bob -x Revoke #2
        bob -x Deny #1
        ann -x QueuePositionRequest
        talkers ann
        ",
    );
}

#[test]
fn operator_revokes_a_talker() {
    play(
        "
        call ann bob
        given ann -> Request
        revoke bob
        revoke ann
            ann <- Revoke #255
            event revoked ann #255
        revoke ann
        ann is heard
        ",
    );
}

#[test]
fn media_flow_control_works_on_an_idle_floor_and_during_a_revoke() {
    play(
        "
        call ann bob
        bob -> MediaFlowControl flows=0
        bob is not_permitted_floor_idle media_stopped
        bob -> MediaFlowControl flows=1
        bob is not_permitted_floor_idle
        given ann -> Request; revoke ann
        bob -> MediaFlowControl flows=0
        bob is not_permitted_floor_taken media_stopped
        bob -> MediaFlowControl flows=1
        bob is not_permitted_floor_taken
        floor is PendingFloorRevoke
        ",
    );
}
