//! A floor that is saved and restored, as after a crash.

use crate::harness::play;

#[test]
fn idle_floor_is_announced_once_and_t4_goes_on() {
    play(
        "
        call ann bob t7=1000
        restart
            ann bob <- Idle seq=103
        after 30000
            event inactive
        restart
            ann bob <- Idle
        no timer runs
        ",
    );
}

#[test]
fn delayed_floor_idle_is_sent_once() {
    play(
        "
        call ann bob t7=1000 t4=0
        restart delay=500
        after 499
        after 1
            ann bob <- Idle
        no timer runs
        ",
    );
}

#[test]
fn grant_calls_a_delayed_floor_idle_off_and_a_talker_is_never_delayed() {
    play(
        "
        call ann bob
        restart delay=500
        ann -> Request
            ann <- Granted
            bob <- Taken ann
        ann is heard
        after 500
        restart delay=500
            ann <- Granted
            bob <- Taken ann
        ",
    );
}

#[test]
fn sequence_number_wraps() {
    play(
        "
        call ann
        given restart skip=32000; restart skip=32000
        restart skip=1531
            ann <- Idle seq=65535
        greet ann
            ann <- Idle seq=0
        ",
    );
}

#[test]
fn talker_keeps_the_floor_and_the_queue_its_order() {
    play(
        "
        call ann bob cy
        given join link role=link; link -> Request for=x type=fire priority=5; link is heard as own
        given bob -> Request; cy -> Request priority=3 location=5,7
        restart
            ann bob cy <- Taken x ssrc=own
            link <- Granted track=x type=fire priority=5
        link is heard as own
        queue cy bob
        link -> Release track=x type=fire
            cy <- Granted priority=3
            ann bob link <- Taken cy location=5,7
        ",
    );
}

#[test]
fn revoke_and_t9_go_on() {
    play(
        "
        call ann bob t2=500 t9=5000
        given ann -> Request; ann talks for 500
        restart
            ann <- Revoke #2
            bob <- Taken ann
        given ann -> Release
        after 4999
        ann -> Request
            ann <- Deny #4
        ",
    );
}

#[test]
fn held_request_is_still_held() {
    play(
        "
        call
        given join ann implicit_request=1 ssrc=ann; restart
        join bob
            ann <- Granted priority=89
            bob <- Taken ann
        ",
    );
}

#[test]
fn initialising_floor_stays_so() {
    play(
        "
        call ann bob initialising=1
        given ann -> Request
        restart
        floor is FloorInitialising
        queue ann
        ",
    );
}

#[test]
fn claim_of_a_member_who_left_after_the_save_is_dropped() {
    play(
        "
        call ann bob cy
        given ann -> Request; save; remove ann
        restart
            bob cy <- Idle
        ",
    );
}

#[test]
fn talker_whom_the_save_missed_is_revoked() {
    play(
        "
        call ann bob
        given save; ann -> Request; restart
        ann is not heard
            ann <- Revoke #3
        ",
    );
}

#[test]
fn non_controlling_function_puts_its_claims_again_under_the_same_references() {
    play(
        "
        call ann bob
        given merged; up -> Taken x talkers=x bits=AI; bob -> Request
        restart
            ann bob <- Taken x talkers=x bits=AI
            up <- Request for=bob priority=0
        ",
    );
}

#[test]
fn overriding_talker_is_still_the_overriding_one() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann; up -> Granted track=bob bits=AG; restart
        join cy
            cy <- Taken ann
            cy <- Taken bob bits=AG
        ",
    );
}

#[test]
fn released_talker_is_not_put_back() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann; ann -> Release; restart
        talkers none
        ",
    );
}

#[test]
fn newcomer_does_not_inherit_the_claim_of_its_place() {
    play(
        "
        call ann bob
        given ann -> Request; save; remove ann; join ann; restart
        talkers none
        ",
    );
}

#[test]
fn held_request_is_served_if_a_second_joined_after_the_save() {
    play(
        "
        call
        given join ann implicit_request=1 ssrc=ann; save; join bob; restart
        talkers ann
        ",
    );
}

#[test]
fn call_without_floor_control_or_members_stays_silent() {
    play(
        "
        call ann bob type=private floor_control=0
        restart
        ann is permitted
        no timer runs
        call
        restart
        no timer runs
        ",
    );
}

#[test]
fn save_says_whether_anyone_talks_here_or_above() {
    for (step, talks) in [("greet ann", false), ("up -> Granted track=ann", true), ("up -> Taken x", true)] {
        let scenario = play(&format!("call ann\ngiven merged; {step}"));
        assert_eq!(scenario.calls[0].save().has_talker(), talks, "{step}");
    }
}

#[test]
fn claims_that_later_settings_have_no_room_for_are_dropped() {
    play(
        "
        call ann bob cy dee eve mode=multi
        given ann -> Request; bob -> Request; cy -> Request; dee -> Request; eve -> Request; save
        given set mode=single queue_limit=0
        restart
            bob cy dee eve <- Taken ann
            cy dee eve <- Deny #7
            ann <- Granted
        ",
    );
}
