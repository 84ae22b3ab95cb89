//! An emergency gets through in every state, and across any number of links.

use crate::harness::play;

#[test]
fn talker_two_links_down_that_is_upgraded_keeps_the_floor_until_that_ends() {
    play(
        "
        call low: ann bob
        call mid:
        call top: cy
        given link mid to top; link low to mid; ann -> Request priority=5
        update ann emergency=1
            ann <- Granted priority=5
        cy -> Request priority=100
            cy <- QueuePositionInfo 1 priority=100
        update ann emergency=0
            ann <- Granted priority=5
            ann <- Revoke #4
        ",
    );
}

#[test]
fn upgrade_that_is_lost_on_a_link_is_sent_again() {
    play(
        "
        call west: ann bob
        call temp: cy
        given link west to temp; ann -> Request; cut; update ann emergency=1; mend
        after 1000
            ann <- Granted
        cy -> Request priority=100
            cy <- QueuePositionInfo 1 priority=100
        ",
    );
}

#[test]
fn queued_client_behind_a_link_that_is_upgraded_pre_empts() {
    play(
        "
        call west: ann
        call temp: cy
        given link west to temp; cy -> Request; ann -> Request
        update ann emergency=1
            cy <- Revoke #4
            ann <- QueuePositionInfo 1
        ",
    );
}

#[test]
fn talker_that_is_being_revoked_is_granted_afresh_by_its_upgrade() {
    play(
        "
        call ann bob
        given ann -> Request; bob -> Request priority=100; update ann emergency=1
        upgrade ann
            ann <- Granted priority=89
            bob <- Taken ann
        ann is permitted
        queue bob
        ann talks for 5000
        ",
    );
}

#[test]
fn talker_behind_a_link_that_is_being_revoked_is_granted_afresh_by_its_upgrade() {
    play(
        "
        call west: ann
        call temp: bob
        given link west to temp; ann -> Request; bob -> Request priority=100; update ann emergency=1
        upgrade ann
            ann <- Granted priority=89
            bob <- Taken ann
        ann talks for 5000
        ",
    );
}

#[test]
fn last_in_a_full_queue_gives_way_to_an_emergency() {
    play(
        "
        call ann bob cy queue_limit=1
        given update ann emergency=1; update cy emergency=1; ann -> Request; bob -> Request
        cy -> Request
            cy <- QueuePositionInfo 1
            bob <- Deny #7
        ",
    );
}

#[test]
fn emergency_is_queued_first_on_an_initialising_floor_though_it_cannot_queue() {
    play(
        "
        call ann bob cy initialising=1 queue_limit=1
        given join dee emergency=1 queueing=0; ann -> Request; bob -> Request; cy -> Request
        dee -> Request
            cy <- Deny #7
            dee <- QueuePositionInfo 1
        given set initialising=0
        talkers dee
        ",
    );
}

#[test]
fn emergency_between_the_steps_of_a_merge_is_granted_at_once() {
    play(
        "
        call ann bob
        given update ann emergency=1; bob -> Request; merge
        ann -> Request
            bob <- Revoke #4
            ann <- Granted
            bob <- Taken ann
        ann is heard
        join up role=upstream
            up <- Request for=ann priority=0 bits=D
        ",
    );
}

#[test]
fn emergency_that_gets_no_answer_from_above_is_heard_by_every_call_below() {
    play(
        "
        call low: ann
        call mid: bob
        given merged; link low to mid; update ann emergency=1; ann -> Request; after 1000; after 1000
        ann is has_permission
        ann is heard
        given ann talks for 1000; ann talks for 1000; ann talks for 1000; ann talks for 1000; ann talks for 1000
        given ann talks for 1000; ann talks for 1000
        ann is heard
        ",
    );
}

#[test]
fn held_emergency_is_told_to_wait_and_an_ordinary_request_that_cannot_queue_is_denied() {
    play(
        "
        call
        given join ann implicit_request=1 queueing=0 emergency=1; ann -> Request
        ann -> Request
            ann <- QueuePositionInfo 1
        given join bob
        talkers ann
        call
        given join cy implicit_request=1 queueing=0; cy -> Request
        cy -> Request
            cy <- Deny #3
        ",
    );
}

#[test]
fn joiner_whose_pre_emption_an_emergency_overtakes_is_told_who_talks() {
    play(
        "
        call ann
        given join cy emergency=1 queueing=1; ann -> Request; join bob emergency=1 queueing=0 implicit_request=1
        cy -> Request priority=100
            cy <- QueuePositionInfo 1 priority=100
            bob <- Deny #1
            bob <- Taken ann
        ",
    );
}

#[test]
fn upgrade_of_a_talker_that_is_being_revoked_outlasts_its_burst() {
    play(
        "
        call ann bob
        given merged; ann -> Request; up -> Granted track=ann; up -> Revoke #4 track=ann
        given update ann emergency=1; upgrade ann; up -> Taken zed; after 1000; after 1000
        talkers ann
        ",
    );
}

#[test]
fn upgrade_that_a_revoke_has_crossed_outlasts_its_burst() {
    play(
        "
        call ann bob
        given merged; ann -> Request; up -> Granted track=ann; update ann emergency=1; upgrade ann
        given up -> Revoke #4 track=ann; up -> Taken zed; after 1000; after 1000
        talkers ann
        ",
    );
}

#[test]
fn emergency_from_a_revoked_talker_is_granted_here_if_no_answer_comes() {
    play(
        "
        call ann bob
        given merged; ann -> Request; up -> Granted track=ann; up -> Revoke #4 track=ann
        given update ann emergency=1; ann -> Request; after 1000; after 1000; up -> Revoke #4 track=ann
        ann is heard only here
        ",
    );
}

#[test]
fn split_does_not_restart_the_wait_of_an_emergency_that_cannot_queue() {
    play(
        "
        call bob
        given join ann queueing=0 emergency=1; merged; bob -> Request; up -> Granted track=bob
        given ann -> Request; after 1000; after 900; split; after 0
        talkers ann
        ",
    );
}

#[test]
fn merge_does_not_restart_the_wait_of_an_emergency_that_cannot_queue() {
    play(
        "
        call bob
        given join ann queueing=0 emergency=1; bob -> Request; ann -> Request; after 1000; after 400
        given merged; after 0; after 1000
        talkers ann
        ",
    );
}

#[test]
fn queued_emergency_is_granted_here_once_the_function_above_has_gone() {
    play(
        "
        call bob
        given join ann emergency=1; merged; up -> Taken zed; ann -> Request; up -> QueuePositionInfo 1 track=ann
        given after 4000; up -> QueuePositionInfo 1 track=ann; after 4000; after 1000
        talkers
        given after 1000
        talkers ann
        ",
    );
}

#[test]
fn emergency_between_the_steps_of_a_merge_joins_the_talkers_if_there_is_room() {
    play(
        "
        call bob mode=multi
        given join ann emergency=1; bob -> Request; merge; ann -> Request
        talkers bob ann
        ",
    );
}

#[test]
fn deny_of_an_ordinary_request_does_not_end_the_emergency_that_it_has_become() {
    play(
        "
        call ann
        given merged; up -> Taken zed; ann -> Request; update ann emergency=1
        up -> Deny #1 track=ann
        up -> Deny #1 track=ann
            ann <- Deny #1
        ",
    );
}
