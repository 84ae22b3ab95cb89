//! Voice from a client without permission (6.3.5.3.8, 6.3.5.4.6, 6.3.5.7).

use crate::harness::play;

#[test]
fn voice_on_a_taken_floor_is_revoked_until_the_release() {
    play(
        "
        call ann bob
        given ann -> Request
        bob is not heard
            bob <- Revoke #3
            event revoked bob #3
        bob is not_permitted_sends_media
        bob is not heard
        after 1000
            bob <- Revoke #3
        bob -> Release
            bob <- Taken ann
        bob is not_permitted_floor_taken
        bob is not heard
        after 2000
        ",
    );
}

#[test]
fn voice_on_an_idle_floor_is_revoked_only_from_the_last_talker() {
    play(
        "
        call ann bob
        given bob -> Request; bob -> Release; ann -> Request; ann -> Release
        after 200
        bob is not heard
        ann is not heard
            ann <- Revoke #3
        ann -> Release
            ann <- Idle
        ann is not_permitted_floor_idle
        ",
    );
}

#[test]
fn voice_in_flight_after_a_release_is_dropped_without_a_revoke() {
    play(
        "
        call ann bob
        given ann -> Request; ann is heard; ann -> Release
        after 199
        ann is not heard
        after 1
        ann is not heard
            ann <- Revoke #3
        ",
    );
}

#[test]
fn each_offender_has_its_own_t8_and_is_reported_after_five_revokes() {
    play(
        "
        call ann bob cy t1=6000
        given ann -> Request; bob is not heard
        after 400
        given cy is not heard
        after 600
            bob <- Revoke #3
        after 400
            cy <- Revoke #3
        given cy -> Release
        after 600
            bob <- Revoke #3
        after 1000
            bob <- Revoke #3
        after 1000
            bob <- Revoke #3
        after 1000
            event unresponsive bob
        bob is not_permitted_floor_taken
        ",
    );
}

#[test]
fn offender_still_learns_the_state_and_may_ask() {
    play(
        "
        call ann bob
        given ann -> Request; bob is not heard
        ann -> Release
            ann bob <- Idle
        bob is not_permitted_sends_media
        bob -> Request
            bob <- Granted
            ann <- Taken bob
        bob talks for 2000
        ",
    );
}

#[test]
fn queued_offender_is_granted_and_t8_stops() {
    play(
        "
        call ann bob
        given ann -> Request; bob -> Request; bob is not heard
        ann -> Release
            bob <- Granted
            ann <- Taken bob
        bob is permitted
        bob talks for 2000
        ",
    );
}

#[test]
fn member_without_a_floor_channel_only_listens() {
    play(
        "
        call ann
        given join bob floor_channel=0
        bob is not heard
        given upgrade bob
        talkers none
        given ann -> Request
        bob is not heard
            event none
        ",
    );
}

#[test]
fn offender_learns_of_a_new_talker_and_is_still_revoked() {
    play(
        "
        call ann bob cy
        given ann -> Request; cy -> Request; bob is not heard
        ann -> Release
            cy <- Granted
            ann bob <- Taken cy
        bob is not_permitted_sends_media
        cy is heard
        after 1000
            bob <- Revoke #3
        ",
    );
}
