//! Joining, implicit floor requests, and leaving (6.3.3, 6.3.4.2.2, 6.3.5.2.2, 6.3.5.8.2).

use crate::harness::play;

#[test]
fn first_member_starts_an_idle_floor() {
    play(
        "
        call t7=1000
        floor is FloorIdle
        join ann
            ann <- Idle seq=1
            event none
        ann is not_permitted_floor_idle
        after 1000
            ann <- Idle seq=2
        ",
    );
}

#[test]
fn late_joiner_is_told_who_has_the_floor() {
    play(
        "
        call ann
        join bob
            bob <- Idle
        given ann -> Request
        join cy
            cy <- Taken ann
        cy is not_permitted_floor_taken
        ",
    );
}

#[test]
fn first_members_implicit_request_is_held_until_a_second_joins() {
    play(
        "
        call
        join ann implicit_request=1
        ann is not_permitted_floor_idle
        // T101 repeats it. That is not denied, and shows the client's SSRC.
        ann -> Request
        greet ann
        join bob
            ann <- Granted priority=89
            bob <- Taken ann
        ann is heard
        ",
    );
}

#[test]
fn held_request_ends_with_a_release_or_a_departure() {
    play(
        "
        call
        given join ann implicit_request=1 ssrc=ann
        ann -> Release
            ann <- Idle
        join bob
            bob <- Idle
        given leave bob; upgrade ann; remove ann; join ann
        join cy
            cy <- Idle
        ",
    );
}

#[test]
fn held_request_outlives_its_members_update() {
    play(
        "
        call
        given join ann implicit_request=1 ssrc=ann; update ann max_priority=7
        join bob
            ann <- Granted priority=7
            bob <- Taken ann
        ",
    );
}

#[test]
fn second_member_who_also_asks_is_queued() {
    play(
        "
        call
        given join ann implicit_request=1 ssrc=ann
        join bob implicit_request=1 ssrc=bob
            ann <- Granted priority=89
            bob <- Taken ann
            bob <- QueuePositionInfo 1 priority=89
            bob <- Taken ann
        ",
    );
}

#[test]
fn implicit_request_on_an_idle_floor_is_granted() {
    play(
        "
        call ann
        join bob implicit_request=1 ssrc=bob max_priority=20
            bob <- Granted priority=20
            ann <- Taken bob
        ",
    );
}

#[test]
fn implicit_request_on_a_taken_floor_queues_and_never_pre_empts() {
    play(
        "
        call ann bob
        given ann -> Request
        join cy implicit_request=1
            cy <- QueuePositionInfo 1 priority=89
            cy <- Taken ann
        join dee implicit_request=1 queueing=0
            dee <- Taken ann
        queue cy
        ",
    );
}

#[test]
fn upgrade_to_an_emergency_takes_an_idle_floor() {
    play(
        "
        call ann bob
        set urgency=emergency
        update bob emergency=1 ssrc=bob
        upgrade bob
            bob <- Granted priority=89 bits=D
            ann <- Taken bob bits=D
        upgrade bob
            bob <- Granted priority=89 bits=D
        ",
    );
}

#[test]
fn upgrade_to_an_emergency_pre_empts_the_talker() {
    play(
        "
        call ann
        given join bob queueing=0; ann -> Request priority=100; set urgency=emergency; update bob emergency=1 ssrc=bob
        upgrade bob
            ann <- Revoke #4 bits=D
        ann -> Release
            bob <- Granted priority=89 bits=D
            ann <- Taken bob bits=D
        ",
    );
}

#[test]
fn member_whose_address_becomes_known_is_told_again() {
    play(
        "
        call ann bob
        greet bob
            bob <- Idle
        given ann -> Request
        greet bob
            bob <- Taken ann
        greet ann
            ann <- Granted
        given revoke ann
        greet ann
            ann <- Revoke #255
        given leave bob
        greet bob
        ",
    );
}

#[test]
fn talker_who_leaves_frees_the_floor() {
    play(
        "
        call ann bob cy
        given ann -> Request
        leave ann
            bob cy <- Idle
        ann is releasing
        ann is not heard
        ann -x Request
        upgrade ann
        leave ann
        remove ann
        ann is start_stop
        update ann privacy=1
        given bob -> Request
        talkers bob
        ",
    );
}

#[test]
fn talker_who_leaves_while_revoked_makes_way_for_the_queue() {
    play(
        "
        call ann bob cy
        given ann -> Request; bob -> Request priority=90
        remove ann
            bob <- Granted priority=90
            cy <- Taken bob
        ",
    );
}

#[test]
fn queued_member_who_leaves_loses_its_place() {
    play(
        "
        call ann bob cy
        given ann -> Request; bob -> Request; cy -> Request
        leave bob
        queue cy
        ",
    );
}

#[test]
fn talker_left_alone_is_revoked() {
    play(
        "
        call ann bob
        given ann -> Request
        leave bob
            ann <- Revoke #1
        ann -> Release
            ann <- Idle
        ",
    );
}

#[test]
fn queued_member_left_alone_is_denied() {
    play(
        "
        call ann bob
        given ann -> Request; bob -> Request
        leave ann
            bob <- Deny #3
            bob <- Idle
        ",
    );
}

#[test]
fn call_release_stops_messages_media_and_timers() {
    play(
        "
        call ann bob cy dee mode=dual
        given ann -> Request; bob -> Request priority=90; cy -> Request; dee is not heard
        end
        floor is Releasing
        ann is releasing
        ann is not heard
        bob is not heard
        cy -x Request
        talkers none
        queue none
        no timer runs
        join eve
        eve is releasing
        regroup
        floor is Releasing
        remove ann
        ann is start_stop
        ",
    );
}

#[test]
fn regrouped_group_loses_its_state_and_denies_each_request() {
    play(
        "
        call ann bob cy
        given join link role=link; ann -> Request; bob -> Request
        regroup
            bob <- Deny #8 phrase=Group_regrouped
        floor is Regrouped
        talkers none
        queue none
        no timer runs
        ann is not heard
        ann -x Release +ack
        ann -> Request
            ann <- Deny #8 phrase=Group_regrouped
            event denied ann #8
        ann -> Request
            ann <- Deny #8 phrase=Group_regrouped
        link -> Request for=x
            link <- Deny #8 phrase=Group_regrouped track=x
        join dee implicit_request=1
        dee is not_permitted_floor_idle
        dee -> Request
            dee <- Deny #8 phrase=Group_regrouped
        upgrade dee
        greet dee
        floor is Regrouped
        ",
    );
}

#[test]
fn member_who_becomes_receive_only_loses_its_claim() {
    play(
        "
        call ann bob cy
        given ann -> Request; bob -> Request; cy -> Request
        update bob receive_only=1
            bob <- Deny #5
        queue cy
        update ann receive_only=1
            ann <- Revoke #3
        ",
    );
}

#[test]
fn request_after_the_held_ones_repeats_is_a_new_one() {
    play(
        "
        call
        given join ann implicit_request=1
        ann -> Request
        ann -> Request
            ann <- QueuePositionInfo 1
        ann -> Request
            ann <- Deny #3
        join bob
            bob <- Idle
        ",
    );
}

#[test]
fn release_of_the_call_leaves_nobody_to_tell() {
    play(
        "
        call ann bob
        given ann -> Request; end
        set mode=dual
        revoke ann
        merge
        floor is Releasing
        bob is releasing
        ",
    );
}
