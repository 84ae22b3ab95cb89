//! The queue of floor requests, and what a dispatcher may do to it (6.3.5.4.4, 6.3.4.4.13).

use crate::harness::play;

#[test]
fn queue_is_ordered_by_priority_and_then_by_arrival() {
    play(
        "
        call ann bob cy dee
        given ann -> Request
        bob -> Request priority=5
            bob <- QueuePositionInfo 1 priority=5
            event queued bob 1
        cy -> Request priority=5
            cy <- QueuePositionInfo 2 priority=5
        dee -> Request priority=89
            dee <- QueuePositionInfo 1 priority=89
        queue dee bob cy
        ",
    );
}

#[test]
fn head_of_the_queue_is_granted_with_no_idle_between() {
    play(
        "
        call ann bob cy
        given ann -> Request; bob -> Request; cy -> Request
        ann -> Release
            bob <- Granted
            ann cy <- Taken bob
            event granted bob 0
        queue cy
        ",
    );
}

/// 6.3.5.5.9 as corrected. Before, both clients were left in 'U: permitted'.
#[test]
fn taken_without_bit_g_ends_the_former_talkers_permission() {
    play(
        "
        call ann bob
        given ann -> Request; ann is heard; bob -> Request
        ann -> Release
            bob <- Granted
            ann <- Taken bob
        ann is not_permitted_floor_taken
        ann is not heard
        bob talks for 200
        ann is not heard
            ann <- Revoke #3
        ",
    );
}

#[test]
fn repeated_request_keeps_its_place_and_another_priority_moves_it() {
    play(
        "
        call ann bob cy
        given ann -> Request; bob -> Request; cy -> Request
        bob -> Request
            bob <- QueuePositionInfo 1
            event none
        cy -> Request priority=1
            cy <- QueuePositionInfo 1 priority=1
            event queued cy 1
        queue cy bob
        ",
    );
}

#[test]
fn priority_is_capped_by_what_was_negotiated() {
    play(
        "
        call ann
        given join bob max_priority=50; join cy max_priority=0; ann -> Request
        bob -> Request priority=255
            bob <- QueuePositionInfo 1 priority=50
        cy -> Request priority=255
            cy <- QueuePositionInfo 2
        ",
    );
}

#[test]
fn changed_rights_reorder_the_queue() {
    play(
        "
        call ann bob cy
        given ann -> Request; bob -> Request priority=9; cy -> Request priority=5
        update bob max_priority=1
        queue cy bob
        update bob emergency=1
            ann <- Revoke #4
        queue bob cy
        update bob emergency=0
        queue cy bob
        ",
    );
}

#[test]
fn position_request_is_answered() {
    play(
        "
        call ann bob cy
        given ann -> Request; bob -> Request priority=3
        bob -> QueuePositionRequest
            bob <- QueuePositionInfo 1 priority=3
        cy -> QueuePositionRequest
            cy <- QueuePositionInfo 254
        ",
    );
}

#[test]
fn release_withdraws_a_queued_request() {
    play(
        "
        call ann bob
        given ann -> Request; bob -> Request
        bob -> Release
            bob <- Taken ann
        queue none
        ",
    );
}

#[test]
fn full_queue_denies_newcomers_and_keeps_those_who_wait() {
    play(
        "
        call ann bob cy dee queue_limit=1
        given ann -> Request; bob -> Request
        cy -> Request priority=50
            cy <- Deny #7
        bob -> Request priority=1
            bob <- QueuePositionInfo 1 priority=1
        // A pre-emptor needs no place, and takes nobody's.
        dee -> Request priority=90
            ann <- Revoke #4
            dee <- QueuePositionInfo 1 priority=90
        queue dee bob
        ",
    );
}

#[test]
fn lowered_queue_limit_denies_the_last() {
    play(
        "
        call ann bob cy dee
        given ann -> Request; bob -> Request; cy -> Request; dee -> Request
        set queue_limit=1
            cy dee <- Deny #7
        queue bob
        ",
    );
}

#[test]
fn t20_repeats_a_grant_from_the_queue_up_to_c20() {
    play(
        "
        call ann bob
        given ann -> Request; bob -> Request; ann -> Release
        after 1000
            bob <- Granted
        after 1000
            bob <- Granted
        after 2000
            ann bob <- Idle
        ",
    );
}

#[test]
fn voice_stops_t20() {
    play(
        "
        call ann bob
        given ann -> Request; bob -> Request; ann -> Release
        bob is heard
        after 3999
        ",
    );
}

#[test]
fn dispatcher_cancels_the_named_requests() {
    play(
        "
        call ann bob cy dee
        given join disp dispatcher=1; ann -> Request; bob -> Request; cy -> Request; dee -> Request
        disp -> QueuedRequests purpose=0 queued=bob +ack
            disp <- Ack QueuedRequests source=2
            disp <- QueuedRequests purpose=1 result=0
            bob <- QueuedRequests purpose=2 user=disp
        disp -> QueuedRequests purpose=0 queued=bob
            disp <- QueuedRequests purpose=1 result=3 queued=bob
        disp -> QueuedRequests purpose=0 queued=bob,dee
            disp <- QueuedRequests purpose=1 result=5 queued=bob
            dee <- QueuedRequests purpose=2 user=disp
        queue cy
        ",
    );
}

#[test]
fn dispatcher_empties_the_queue() {
    play(
        "
        call ann bob cy
        given join disp dispatcher=1 privacy=1; ann -> Request; bob -> Request; cy -> Request
        disp -> QueuedRequests purpose=0
            disp <- QueuedRequests purpose=1 result=0
            bob cy <- QueuedRequests purpose=2
        disp -> QueuedRequests purpose=0
            disp <- QueuedRequests purpose=1 result=2
        disp -x QueuedRequests purpose=2
        ",
    );
}

#[test]
fn others_may_neither_cancel_nor_revoke() {
    play(
        "
        call ann bob cy
        given ann -> Request; bob -> Request
        cy -> QueuedRequests purpose=0
            cy <- QueuedRequests purpose=1 result=1
        cy -x RevokeRequest ann
        queue bob
        ",
    );
}

#[test]
fn dispatcher_revokes_a_talker_by_name_or_by_ssrc() {
    play(
        "
        call ann bob mode=multi max_talkers=3
        given join disp dispatcher=1; ann -> Request; bob -> Request; disp -> Request
        disp -x RevokeRequest cy
        disp -x RevokeRequest disp
        disp -> RevokeRequest bob
            bob <- Revoke #7 bits=AI
            event revoked bob #7
        disp -> RevokeRequest anon ssrc=ann
            ann <- Revoke #7 bits=AI
        ",
    );
}

#[test]
fn queued_request_is_cancelled_during_a_revoke() {
    play(
        "
        call ann bob
        given join disp dispatcher=1; ann -> Request; bob -> Request; revoke ann
        disp -> QueuedRequests purpose=0
            disp <- QueuedRequests purpose=1 result=0
            bob <- QueuedRequests purpose=2 user=disp
        queue none
        floor is PendingFloorRevoke
        ",
    );
}

#[test]
fn talker_cancels_queued_requests_if_it_is_a_dispatcher() {
    play(
        "
        call ann bob
        given ann -> Request; bob -> Request
        ann -> QueuedRequests purpose=0
            ann <- QueuedRequests purpose=1 result=1
        queue bob
        given update ann dispatcher=1
        ann -> QueuedRequests purpose=0
            ann <- QueuedRequests purpose=1 result=0
            bob <- QueuedRequests purpose=2 user=ann
        queue none
        ann is permitted
        ",
    );
}
