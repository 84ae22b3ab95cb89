//! Dual floor: the D machine (6.3.6).

use crate::harness::play;

/// 6.3.5.5.9: Floor Taken with bit G leaves the talker permitted.
#[test]
fn pre_emptor_overrides_and_both_are_heard() {
    play(
        "
        call ann bob cy mode=dual t12=20000
        given ann -> Request
        bob -> Request priority=90
            bob <- Granted priority=90 duration=20 bits=AG
            ann cy <- Taken bob bits=AG
        ann is permitted overridden
        bob is permitted overriding
        ann is heard
        bob talks for 1000
        bob -> Request
            bob <- Granted priority=90 duration=19 bits=AG
        join dee
            dee <- Taken ann
            dee <- Taken bob bits=AG
        ",
    );
}

#[test]
fn ordinary_request_and_a_second_override_wait() {
    play(
        "
        call ann bob cy mode=dual
        given ann -> Request
        cy -> Request
            cy <- QueuePositionInfo 1
        given bob -> Request priority=90
        cy -> Request priority=100
            cy <- QueuePositionInfo 1 priority=100
        // No Idle for one who is queued: it would forget its request.
        bob -> Release bits=AG
            ann <- Idle bits=AG
            bob cy <- Taken ann
            cy <- Granted priority=100 bits=AG
            ann bob <- Taken cy bits=AG
        ",
    );
}

#[test]
fn overriding_talker_releases_and_the_other_goes_on() {
    play(
        "
        call ann bob cy mode=dual
        given ann -> Request; bob -> Request priority=90
        bob -> Release bits=AG +ack
            bob <- Ack Release source=2
            ann cy <- Idle bits=AG
            bob cy <- Taken ann
        ann is permitted
        bob is not_permitted_floor_taken
        cy is not_permitted_floor_taken
        ann is heard
        bob is not heard
        ",
    );
}

#[test]
fn t11_ends_a_silent_override() {
    play(
        "
        call ann bob cy mode=dual t11=2000
        given ann -> Request; bob -> Request priority=90
        ann talks for 1000
        bob is heard
        ann talks for 2000
            ann cy <- Idle bits=AG
            bob cy <- Taken ann
        talkers ann
        ",
    );
}

#[test]
fn t12_ends_an_override_with_no_grace() {
    play(
        "
        call ann bob cy mode=dual t12=1000
        given ann -> Request; bob -> Request priority=90
        bob talks for 1000
            bob <- Revoke #2 bits=AG
            ann cy <- Idle bits=AG
            bob cy <- Taken ann
        bob is not heard
        bob -> Release bits=AG
            bob <- Taken ann
        ",
    );
}

#[test]
fn overriding_talker_leaves() {
    play(
        "
        call ann bob cy mode=dual
        given ann -> Request; bob -> Request priority=90
        leave bob
            ann cy <- Idle bits=AG
            cy <- Taken ann
        ann is permitted
        ",
    );
}

#[test]
fn overridden_talker_hands_over_and_t2_takes_what_is_left_of_t12() {
    play(
        "
        call ann bob cy dee mode=dual t12=3000
        given ann -> Request; bob -> Request priority=90; dee -> Request
        bob talks for 1000
        ann -> Release bits=AG
            bob cy <- Idle bits=AG
            ann cy dee <- Taken bob
        ann is not_permitted_floor_taken
        bob is permitted
        queue dee
        bob talks for 2000
            bob <- Revoke #2
        bob is heard
        ",
    );
}

#[test]
fn overridden_talker_is_revoked_with_grace() {
    play(
        "
        call ann bob mode=dual t2=1000
        given ann -> Request; bob -> Request priority=90
        ann talks for 1000
            ann <- Revoke #2
        ann is pending_revoke overridden
        ann is heard
        ann -> Release bits=AG
            bob <- Idle bits=AG
            ann <- Taken bob
        ",
    );
}

#[test]
fn emergency_has_the_lower_of_two_talkers_revoked() {
    play(
        "
        call ann bob mode=dual
        given join cy emergency=1; ann -> Request; bob -> Request priority=90
        cy -> Request
            ann <- Revoke #4
            cy <- QueuePositionInfo 1
        given ann -> Release
        bob is permitted overridden
        cy is permitted overriding
        ",
    );
}

#[test]
fn change_to_one_talker_revokes_the_lower() {
    play(
        "
        call ann bob cy mode=dual
        given ann -> Request; bob -> Request priority=90
        set mode=single
            ann <- Revoke #6
            bob cy <- Idle bits=AG
            ann cy <- Taken bob
            ann cy <- Taken bob
        bob is permitted
        ann is not heard
        ",
    );
}
