//! Links to servers that carry no tags. They are trusted to gate their own clients.

use crate::harness::play;

#[test]
fn link_that_sends_everything_under_one_ssrc_is_heard_from_talker_to_talker() {
    play(
        "
        call
        given join ann follows_ssrc=1; join link role=link; link -> Request track=x user=x
        link is heard as one
            ann <- Taken x ssrc=one
        given link -> Release track=x; link -> Request track=y user=y
        link is heard as one
            ann <- Taken y ssrc=one
        ",
    );
}

#[test]
fn one_ssrc_keeps_t1_from_every_talker_of_its_link() {
    play(
        "
        call ann mode=multi
        given join link role=link; link -> Request track=x; link -> Request track=y
        link talks for 9000
        talkers link link
        ",
    );
}

#[test]
fn silent_talker_is_told_apart_where_the_link_uses_the_granted_ssrcs() {
    play(
        "
        call ann mode=multi
        given join link role=link; link -> Request for=x ssrc=link; link -> Request for=y
        link is heard as y
        link talks for 4000
            ann link <- ReleaseMultiTalker y bits=AI
        ",
    );
}

#[test]
fn link_is_told_of_its_own_talkers_by_the_ssrcs_that_they_were_granted() {
    play(
        "
        call ann mode=multi
        given join link role=link; link -> Request for=x; link -> Request for=y
        link is heard as own
            ann <- Taken y talkers=x,y ssrcs=own,y bits=AI
            link <- Taken y talkers=x,y bits=AI
        link -> Release track=x
            ann <- ReleaseMultiTalker x ssrc=own bits=AI
            link <- ReleaseMultiTalker x bits=AI
        ",
    );
}

#[test]
fn end_of_a_talker_above_with_the_same_ssrc_does_not_stop_ours() {
    play(
        "
        call ann bob
        given merged; up -> Taken x talkers=x ssrcs=same ssrc=same bits=AI; up -> Granted track=ann bits=AI
        ann is heard as same under ann
        given up -> ReleaseMultiTalker x ssrc=same bits=AI
        ann is heard as same under ann
        ",
    );
}

#[test]
fn talker_from_before_a_merge_is_kept_from_a_plain_link_until_its_grant() {
    play(
        "
        call ann bob
        given ann -> Request; merged
        ann is heard only here
        given up -> Granted track=ann
        ann is heard
        ",
    );
}

#[test]
fn end_of_dual_floor_stops_the_talker_that_was_revoked_and_no_other() {
    play(
        "
        call ann bob
        given merged; up -> Taken x; up -> Granted track=ann bits=AG; up -> Revoke #2 track=ann bits=AG
        given up -> Idle bits=AG
        ann is not heard
        call cy dee
        given merged; up -> Taken x; up -> Granted track=cy bits=AG; up -> Idle bits=AG
        cy is heard
        ",
    );
}

#[test]
fn idle_that_a_taken_has_overtaken_is_acknowledged_and_goes_no_further() {
    play(
        "
        call ann
        given merged; up -> Taken x seq=0
        up -x Idle seq=65535 +ack
            up <- Ack Idle source=3
        up -x Idle seq=65535 track=ann
        up -> Idle seq=1
            ann <- Idle
        ",
    );
}

#[test]
fn server_that_starts_its_numbering_afresh_is_believed() {
    play(
        "
        call ann
        given merged; up -> Taken x seq=900
        up -> Idle seq=1
            ann <- Idle
        given up -> Taken x seq=10; after 5000
        up -> Idle seq=1
            ann <- Idle
        ",
    );
}

#[test]
fn revoked_talker_stops_when_its_ssrc_is_listed_under_another_name() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann bits=AI; up -> Revoke #4 track=ann bits=AI
        given up -> Taken x talkers=x ssrcs=ann ssrc=ann bits=AI
        ann is not heard
        ",
    );
}

#[test]
fn talker_that_is_known_above_by_name_is_not_stopped_by_its_ssrc_under_another() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann bits=AI; up -> Taken ann talkers=x,ann ssrcs=ann,ann ssrc=ann bits=AI
        given up -> ReleaseMultiTalker x ssrc=ann bits=AI
        talkers ann
        ",
    );
}

#[test]
fn unnamed_end_of_a_talker_who_has_left_stops_no_other() {
    play(
        "
        call ann bob cy
        given merged; up -> Granted track=ann bits=AI; up -> Granted track=bob bits=AI; leave ann
        given bob is heard as ann
        up -> ReleaseMultiTalker anon ssrc=ann bits=AI
        bob is heard as ann
        ",
    );
}

#[test]
fn unnamed_end_is_that_of_the_talker_who_has_released_whatever_its_ssrc() {
    play(
        "
        call ann bob cy
        given merged; up -> Granted track=ann bits=AI; up -> Granted track=bob bits=AI; ann -> Release
        up -> ReleaseMultiTalker anon ssrc=bob bits=AI
            ann <- ReleaseMultiTalker ann bits=AI
            bob cy <- ReleaseMultiTalker anon ssrc=ann bits=AI
        bob is heard
        ",
    );
}

#[test]
fn unnamed_end_finds_a_silent_talker_by_the_ssrc_that_it_used() {
    play(
        "
        call ann bob
        given merged; up -> Granted track=ann bits=AI; ann is heard as own
        after 4000
        up -> ReleaseMultiTalker anon ssrc=own bits=AI
            ann <- ReleaseMultiTalker ann ssrc=own bits=AI
            bob <- ReleaseMultiTalker anon ssrc=own bits=AI
        ann is has_no_permission
        ",
    );
}

#[test]
fn link_is_not_told_of_two_talkers_under_one_ssrc() {
    play(
        "
        call ann
        given join link role=link; merged; link -> Request for=x; up -> Granted track=x,link bits=AI
        given link is heard as own
        up -> Taken y talkers=x,y ssrcs=own,x ssrc=x bits=AI
            ann <- Taken y talkers=x,y ssrcs=own,x ssrc=x bits=AI
            link <- Taken y talkers=x,y ssrcs=own,x ssrc=x bits=AI via=?
        ",
    );
}

#[test]
fn end_of_a_talker_who_has_left_does_not_stop_the_same_user_on_another_phone() {
    play(
        "
        call ann cy
        given join bob user=sip:ann@example.org; merged
        given up -> Granted track=ann bits=AI; up -> Granted track=bob bits=AI; leave ann; bob is heard
        after 800
        given up -> ReleaseMultiTalker ann bits=AI
        bob is heard
        ",
    );
}
