//! The P machine: who is heard (TS 24.380 6.5.5, TS 29.380 6.5.5).

use crate::harness::play;

#[test]
fn voice_passes_from_above_and_from_a_permitted_client() {
    play(
        "
        call ann bob
        given merged
        up is heard as x
        given up -> Granted track=ann
        ann is heard
        ann -x QueuePositionRequest
        ",
    );
}

#[test]
fn release_goes_up_and_the_permission_lasts_until_the_answer() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann
        ann -> Release +ack
            up <- Release track=ann +ack
        ann is has_permission
        ann is heard only above
        up -> Ack Release source=2 track=ann
            ann <- Ack Release source=2
        ann is has_permission
        up -> Idle
            ann bob <- Idle
        ann is has_no_permission
        ann is not heard
        ",
    );
}

#[test]
fn taken_ends_the_permission() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann
        up -> Taken x
            ann bob <- Taken x
        ann is has_no_permission
        ann is not heard
        ",
    );
}

#[test]
fn answer_to_the_talker_alone_ends_its_burst_for_all() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann; ann -> Release
        up -> Idle track=ann
            ann <- Idle
            ann bob <- Idle
        given up -> Granted track=ann; ann -> Release
        up -> Taken x track=ann
            ann <- Taken x
            ann bob <- Taken x
        ",
    );
}

#[test]
fn revoke_is_forwarded_and_the_permission_stays() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann
        up -> Revoke #4 track=ann
            ann <- Revoke #4
            event revoked ann #4
        up -> Revoke #4 track=ann
            ann <- Revoke #4
            event none
        ann is has_permission
        ann is heard
        ",
    );
}

#[test]
fn repeated_request_and_granted_are_relayed() {
    play(
        "
        call ann bob
        given merged; ann -> Request; up -> Granted track=ann
        ann -> Request
            up <- Request for=ann
        queue none
        up -> Granted track=ann
            ann <- Granted
            event none
        ",
    );
}

#[test]
fn grant_to_a_second_client_ends_the_firsts_permission() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann
        up -> Granted track=bob
            bob <- Granted
            ann <- Taken bob
        ann is not heard
        bob is heard
        ",
    );
}

#[test]
fn stray_voice_draws_one_revoke_for_each_t8_and_its_release_stays_here() {
    play(
        "
        call ann bob
        given merged; up -> Taken x
        ann is not heard
            ann <- Revoke #3
            event revoked ann #3
        after 999
        ann is not heard
        after 1
        ann is not heard
            ann <- Revoke #3
            event none
        ann is has_no_permission
        ann -> Release +ack
            ann <- Ack Release source=3
            ann <- Taken x
        // The expectation is gone.
        ann -> Release
            up <- Release track=ann
        ",
    );
}

#[test]
fn release_after_stray_voice_still_withdraws_a_queued_request() {
    play(
        "
        call ann bob
        given merged; ann -> Request; ann is not heard
        ann -> Release
            up <- Release track=ann
        ",
    );
}

#[test]
fn talker_goes_on_through_a_dual_floor() {
    play(
        "
        call ann bob cy
        given merged; up -> Granted track=ann; cy -> Request; up -> QueuePositionInfo 1 track=cy
        up -> Taken x bits=AG
            ann bob cy <- Taken x bits=AG
        ann is heard
        up is heard as x
        join dee
            dee <- Taken ann
            dee <- Taken x bits=AG
        up -> Idle bits=AG
            ann bob dee <- Idle bits=AG
        ann is heard
        queue cy
        ",
    );
}

#[test]
fn overriding_client_is_announced_with_bit_g() {
    play(
        "
        call ann bob
        given merged; up -> Taken x
        up -> Granted track=ann bits=AG
            ann <- Granted bits=AG
            bob <- Taken ann bits=AG
        ann is heard
        ",
    );
}

#[test]
fn multi_talker_lists_cover_both_sides_of_the_link() {
    play(
        "
        call ann bob
        given merged; up -> Taken x talkers=x bits=AI
        up -> Granted track=ann bits=AI
            ann <- Granted bits=AI
            bob <- Taken ann talkers=x,ann bits=AI
        up -> Taken y talkers=x,ann,y bits=AI
            ann bob <- Taken y talkers=x,ann,y bits=AI
        up -> ReleaseMultiTalker x bits=AI
            ann bob <- ReleaseMultiTalker x bits=AI
        ann is heard
        join cy
            cy <- Taken ann talkers=y,ann bits=AI
        up -> ReleaseMultiTalker anon ssrc=ann bits=AI
            ann <- ReleaseMultiTalker ann bits=AI
            bob cy <- ReleaseMultiTalker anon ssrc=ann bits=AI
        ann is has_no_permission
        ",
    );
}

#[test]
fn list_without_the_talker_ends_its_permission() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann bits=AI
        given up -> Taken x talkers=x bits=AI
        ann is has_no_permission
        ",
    );
}

#[test]
fn iwf_discards_release_multi_talker_in_either_state() {
    play(
        "
        call ann bob
        given merged profile=iwf; up -> Granted track=ann bits=AI
        up -> ReleaseMultiTalker x bits=AI
        ann is heard
        up -> ReleaseMultiTalker ann bits=AI
        ann is has_permission
        bob is has_no_permission
        ",
    );
}

#[test]
fn silent_talker_is_released_if_nothing_comes_from_above() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann
        after 3000
        ann is heard
        after 7000
            up <- Release track=ann
            ann bob <- Idle
        no timer runs
        ",
    );
}

#[test]
fn client_that_leaves_while_talking_or_queued_is_released_above() {
    play(
        "
        call ann bob cy
        given merged; up -> Granted track=ann; bob -> Request
        leave bob
            up <- Release track=bob
        queue none
        leave ann
            up <- Release track=ann
        ann is releasing
        ann is not heard
        ann -x Request
        up -> Idle
            cy <- Idle
        remove ann
        ann is start_stop
        ",
    );
}

#[test]
fn call_release_gives_back_every_claim() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann; bob -> Request
        end
            up <- Release track=bob
            up <- Release track=ann
        up is not heard as x
        up -x Idle
        no timer runs
        ",
    );
}

#[test]
fn operator_revokes_a_talker_here() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann
        revoke ann
            up <- Release track=ann
            ann <- Revoke #255
            ann bob <- Idle
        ann is not heard
        ",
    );
}

#[test]
fn grant_keeps_the_rank_and_ssrc_that_a_split_goes_on_with() {
    play(
        "
        call bob
        given join link role=link; merged; link -> Request for=x bits=D queueing=0
        given up -> Granted track=x,link queueing=0 priority=7; split
        link -> Request for=x queueing=0 bits=D
            link <- Granted track=x queueing=0 priority=7
        // An emergency is not pre-empted.
        bob -> Request priority=100
            bob <- QueuePositionInfo 1 priority=100
        ",
    );
}

#[test]
fn answers_for_clients_behind_a_link_are_kept_though_their_requests_were_not() {
    play(
        "
        call ann
        given join link role=link; merged
        given up -> Granted track=x,link; up -> QueuePositionInfo 1 track=y,link; up -> QueuePositionInfo 2 track=z,link
        leave link
            up <- Release track=y,link
            up <- Release track=z,link
            up <- Release track=x,link
        ",
    );
}

#[test]
fn multi_talker_taken_without_a_list_adds_a_talker() {
    play(
        "
        call ann
        given merged; up -> Granted track=ann bits=AI
        given up -> Taken x bits=AI; up -> Taken y bits=AI; up -> Taken y bits=AI
        ann is heard
        join bob
            bob <- Taken ann talkers=x,y,ann bits=AI
        ",
    );
}

#[test]
fn taken_replaces_the_talker_that_it_follows() {
    play(
        "
        call
        given merged; up -> Taken x; up -> Taken y; up -> Taken z bits=AG; up -> Taken w bits=AG
        join ann
            ann <- Taken y
            ann <- Taken w bits=AG
        ",
    );
}

#[test]
fn second_local_talker_is_announced_by_name() {
    play(
        "
        call ann bob cy
        given merged; up -> Taken x talkers=x bits=AI; up -> Granted track=ann bits=AI
        up -> Granted track=bob bits=AI
            bob <- Granted bits=AI
            ann cy <- Taken bob talkers=x,ann,bob bits=AI
        ",
    );
}

#[test]
fn release_multi_talker_for_a_client_behind_a_link_names_nobody_else() {
    play(
        "
        call ann
        given join link role=link; merged; link -> Request for=x; up -> Granted track=x,link bits=AI
        up -> ReleaseMultiTalker anon ssrc=x bits=AI
            ann <- ReleaseMultiTalker anon ssrc=x bits=AI
            link <- ReleaseMultiTalker anon ssrc=x bits=AI via=?
        ",
    );
}

#[test]
fn answer_that_ends_a_burst_is_acknowledged_by_its_client_alone() {
    play(
        "
        call ann
        given join link role=link; merged; link -> Request for=x; up -> Granted track=x,link
        up -> Idle track=x,link +ack
            link <- Idle track=x +ack
            ann <- Idle
            link <- Idle via=?
            event idle
        given up -> Granted track=ann; up -> Taken y track=ann
        join bob
            bob <- Taken y
        ",
    );
}

#[test]
fn own_mode_has_no_say_while_merged() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann bits=AI; up -> Granted track=bob bits=AI
        set mode=cut_in
        talkers ann bob
        ",
    );
}

#[test]
fn listeners_learn_who_goes_on_when_one_of_two_local_talkers_is_answered() {
    play(
        "
        call ann bob cy
        given merged; up -> Granted track=ann; up -> Granted track=bob bits=AG
        up -> Taken ann track=bob
            bob <- Taken ann
            bob cy <- Taken ann
        ",
    );
}

#[test]
fn non_controlling_function_is_released_in_two_steps() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann; end
        floor is Releasing
        up is releasing
        ann is releasing
        ann is not heard
        bob -x Request
        remove up
        remove ann
        up is start_stop
        ann is start_stop
        ",
    );
}
