//! Pre-emption with revoke, and audio cut-in (6.3.4.4.7, 6.3.2.2).

use crate::harness::play;

#[test]
fn pre_emptor_waits_at_the_front_while_the_talker_is_revoked() {
    play(
        "
        call ann bob cy
        given ann -> Request priority=89; cy -> Request priority=89
        bob -> Request priority=90
            ann <- Revoke #4
            bob <- QueuePositionInfo 1 priority=90
            event revoked ann #4
            event queued bob 1
        ann is heard
        ann -> Release
            bob <- Granted priority=90
            ann cy <- Taken bob
        ann is not_permitted_floor_taken
        queue cy
        ",
    );
}

#[test]
fn pre_emptor_without_queueing_shortens_the_grace_and_its_repeat_does_not_restart_it() {
    play(
        "
        call ann t8=0
        given join bob cy queueing=0; ann -> Request
        bob -> Request priority=90
            ann <- Revoke #4
        after 1000
        bob -> Request priority=90
        cy -> Request priority=90
            cy <- Deny #1
        after 500
            bob <- Granted priority=90
            ann cy <- Taken bob
        after 1000
            bob <- Granted priority=90
        ",
    );
}

#[test]
fn pre_emption_stops_t1_t2_and_t20() {
    play(
        "
        call ann bob cy t1=2000 t2=1500 t8=0
        given cy -> Request; ann -> Request; cy -> Release; bob -> Request priority=90
        after 3000
            bob <- Granted priority=90 duration=2
            ann cy <- Taken bob
        bob talks for 1000
        given update cy emergency=1; cy -> Request
        bob talks for 2999
        ",
    );
}

#[test]
fn pre_emptive_talker_is_not_pre_empted_by_a_higher_number() {
    play(
        "
        call ann bob
        given ann -> Request priority=90
        bob -> Request priority=100
            bob <- QueuePositionInfo 1 priority=100
        ",
    );
}

#[test]
fn lowered_threshold_lets_a_queued_request_pre_empt() {
    play(
        "
        call ann bob
        given ann -> Request; bob -> Request priority=50
        set preempt_priority=50
            ann <- Revoke #4
        ",
    );
}

#[test]
fn emergency_participant_outranks_every_priority() {
    play(
        "
        call ann bob
        given join cy dee emergency=1 max_priority=0; ann -> Request priority=100; bob -> Request priority=100
        cy -> Request
            ann <- Revoke #4
            cy <- QueuePositionInfo 1
        given ann -> Release
        dee -> Request
            dee <- QueuePositionInfo 1
        talkers cy
        queue dee bob
        ",
    );
}

#[test]
fn clients_own_emergency_bit_raises_nothing() {
    play(
        "
        call ann bob
        given ann -> Request
        bob -> Request bits=D
            bob <- QueuePositionInfo 1
        ann -> Release
            bob <- Granted
            ann <- Taken bob
        ",
    );
}

#[test]
fn talker_whose_emergency_is_over_can_be_pre_empted() {
    play(
        "
        call bob
        given join ann emergency=1; ann -> Request; bob -> Request priority=90
        update ann emergency=0
            ann <- Revoke #4
        ",
    );
}

#[test]
fn cut_in_takes_the_floor_at_once_whatever_the_priority() {
    play(
        "
        call ann bob cy mode=cut_in
        given ann -> Request priority=100
        bob -> Request
            ann <- Revoke #4
            bob <- Granted
            ann cy <- Taken bob
        ann is not heard
        bob is heard
        ann -> Release
            ann <- Taken bob
        queue none
        ",
    );
}

#[test]
fn cut_in_spares_an_emergency_talker_and_queues_nobody() {
    play(
        "
        call bob mode=cut_in
        given join ann cy emergency=1; ann -> Request
        bob -> Request priority=100
            bob <- Deny #1
        given cy -> Request
        talkers cy
        ",
    );
}

#[test]
fn change_to_cut_in_denies_those_who_wait() {
    play(
        "
        call ann bob
        given ann -> Request; bob -> Request
        set mode=cut_in
            bob <- Taken ann
            bob <- Deny #1
        talkers ann
        ",
    );
}
