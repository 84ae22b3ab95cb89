//! Call types, the Floor Indicator, and what messages say of a talker.

use crate::harness::play;

#[test]
fn only_the_initiator_talks_in_a_broadcast_call() {
    play(
        "
        call bob type=broadcast
        bob -> Request
            bob <- Deny #5 bits=B
        given join ann initiator=1
        bob -> Request priority=100
            bob <- Deny #5 bits=B
        bob is not_permitted_floor_idle
        ann -> Request
            ann <- Granted bits=B
            bob <- Taken ann permission=0 bits=B
        bob -> Request priority=100
            bob <- Deny #5 bits=B
        ann -> Release
            ann bob <- Idle bits=B
        ",
    );
}

#[test]
fn dispatcher_makes_its_burst_a_broadcast() {
    play(
        "
        call ann bob
        given join disp dispatcher=1
        disp -> Request bits=B
            disp <- Granted bits=B
            ann bob <- Taken disp permission=0 bits=B
        ann -> Request priority=100
            ann <- Deny #5
        disp -> Release
            ann bob disp <- Idle
        // Nobody else can.
        ann -> Request bits=B
            ann <- Granted
            bob disp <- Taken ann
        ",
    );
}

#[test]
fn broadcast_burst_keeps_the_queue_and_yields_to_an_emergency() {
    play(
        "
        call ann bob
        given join disp dispatcher=1; join cy emergency=1
        given ann -> Request; bob -> Request; disp -> Request priority=90 bits=B; ann -> Release
        bob -> Request
            bob <- QueuePositionInfo 1
        cy -> Request
            disp <- Revoke #4
            cy <- QueuePositionInfo 1
        ",
    );
}

#[test]
fn every_message_of_a_special_call_has_its_indicator() {
    play(
        "
        call ann bob type=system
        given join cy queueing=0
        ann -> Request
            ann <- Granted bits=C
            bob cy <- Taken ann bits=C
        set urgency=imminent_peril
        bob -> Request
            bob <- QueuePositionInfo 1 bits=CE
        set type=chat urgency=emergency
        cy -> Request
            cy <- Deny #1 bits=D
        set urgency=normal temporary=1
        revoke ann
            ann <- Revoke #255 bits=AH
        given bob -> Release
        ann -> Release
            ann bob cy <- Idle bits=AH
        ",
    );
}

#[test]
fn private_call_has_the_same_floor_control() {
    play(
        "
        call ann bob type=private
        ann -> Request
            ann <- Granted
            bob <- Taken ann
        bob is not heard
            bob <- Revoke #3
        // It cannot be turned off under those who have joined.
        set floor_control=0
        bob is not heard
        ",
    );
}

#[test]
fn private_call_without_floor_control_carries_voice_both_ways() {
    play(
        "
        call type=private
        set floor_control=0
        join ann bob floor_channel=0
        ann is permitted
        ann is heard
        bob is heard
        ann -x Request
        no timer runs
        update bob receive_only=1
        bob is not heard
        given join cy; leave cy
        cy is not heard
        end
        ann is not heard
        ",
    );
}

#[test]
fn called_side_of_ambient_listening_is_granted_unasked_and_has_no_t2() {
    play(
        "
        call type=ambient_listening
        given join ann initiator=1
        join bob ssrc=bob
            bob <- Granted priority=89 duration=65535
            ann <- Taken bob permission=0
        ann -> Request priority=100
            ann <- Deny #5
        bob talks for 40000
        ",
    );
}

#[test]
fn caller_who_asks_is_the_one_listened_to() {
    play(
        "
        call type=ambient_listening
        join ann initiator=1 implicit_request=1 ssrc=ann
        join bob
            ann <- Granted priority=89 duration=65535
            bob <- Taken ann permission=0
        given ann -> Release
        bob -> Request
            bob <- Deny #5
        ",
    );
}

#[test]
fn ambient_listening_never_grants_a_receive_only_side() {
    play(
        "
        call type=ambient_listening
        given join ann initiator=1; join bob receive_only=1
        talkers ann
        given remove ann; join cy
        talkers cy
        ",
    );
}

#[test]
fn privacy_hides_the_identity_and_the_location() {
    play(
        "
        call bob
        given join ann privacy=1
        ann -> Request location=5,7
            ann <- Granted
            bob <- Taken ssrc=ann
        ",
    );
}

#[test]
fn location_is_passed_on_and_an_unchecked_alias_is_not() {
    play(
        "
        call ann bob
        ann -> Request location=5,7 alias=sip:chief@example.org user=bob
            ann <- Granted
            bob <- Taken ann location=5,7
        given ann -> Release
        ann -> Request location=0
            ann <- Granted
            bob <- Taken ann
        ",
    );
}

#[test]
fn clients_track_info_is_echoed_in_answers_and_gives_it_no_rights() {
    play(
        "
        call ann bob
        given join cy queueing=0
        ann -> Request track=x ssrc=x
            ann <- Granted track=x ssrc=ann
            bob cy <- Taken ann
        cy -> Request track=y
            cy <- Deny #1 track=y
        revoke ann
            ann <- Revoke #255
        ",
    );
}

#[test]
fn talker_who_ignores_its_ssrc_is_heard_and_announced_again() {
    play(
        "
        call bob
        given join ann ssrc=ours; join cy
        ann -> Request
            ann <- Granted ssrc=ours
            bob cy <- Taken ann ssrc=ours
        ann is heard as own
            bob cy <- Taken ann ssrc=own
        ann is heard as own
        given ann -> Release; update ann privacy=0
        ann -> Request
            ann <- Granted ssrc=own
            bob cy <- Taken ann ssrc=own
        ann is heard as own
        given ann -> Release; update ann ssrc=new
        ann -> Request
            ann <- Granted ssrc=new
            bob cy <- Taken ann ssrc=new
        ",
    );
}

#[test]
fn media_flow_control_stops_voice_and_not_messages() {
    play(
        "
        call ann bob
        bob -> MediaFlowControl flows=0 +ack
            bob <- Ack MediaFlowControl source=2
        ann -> Request
            ann <- Granted
            bob <- Taken ann
        bob is not_permitted_floor_taken media_stopped
        bob -> MediaFlowControl flows=1
        bob is not_permitted_floor_taken
        ",
    );
}
