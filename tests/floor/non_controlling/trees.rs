//! Whole calls linked to each other, so that both ends of each link are the server's own.

use crate::harness::play;

#[test]
fn talker_goes_on_through_a_merge_and_a_split() {
    play(
        "
        call temp: cy temporary=1
        call west: ann bob
        given ann -> Request; ann is heard; bob -> Request
        link west to temp
            ann <- Granted bits=AH
            bob cy <- Taken ann bits=AH
            bob <- QueuePositionInfo 1 bits=AH
        ann talks for 2000
        split
            bob <- Taken ann
            cy <- Idle bits=AH
        ann talks for 2000
        queue bob
        ",
    );
}

#[test]
fn higher_of_two_talkers_wins_an_initialising_floor() {
    play(
        "
        call temp: initialising=1
        call west: ann bob
        given ann -> Request priority=5
        call east: cy dee
        given cy -> Request priority=9
        link west to temp
        link east to temp
        in temp
        set initialising=0
            cy <- Granted priority=9
            dee <- Taken cy
            ann <- Revoke #4
            ann bob <- Taken cy
            // The answer to the Floor Release that gave her claim back.
            ann <- Taken cy
        cy is heard
        ann is not heard
        ",
    );
}

#[test]
fn dispatcher_pre_empts_through_two_hops_and_nobody_else_can() {
    play(
        "
        call top: ann
        call mid: bob
        call low:
        given join disp; join cy max_priority=50; link mid to top; link low to mid; ann -> Request
        cy -> Request priority=255 bits=D
            cy <- QueuePositionInfo 1 priority=50
        disp -> Request priority=90
            ann <- Revoke #4
            disp <- QueuePositionInfo 1 priority=90
        ann -> Release
            disp <- Granted priority=90
            ann bob cy <- Taken disp
        disp is heard
        disp -> Release
            cy <- Granted priority=50
            ann bob disp <- Taken cy
        cy is heard
        disp is not heard
        ",
    );
}

#[test]
fn controlling_side_recovers_by_t1_when_a_link_falls_silent() {
    play(
        "
        call ann
        given join link role=link; link -> Request for=x; link is heard as x
        after 4000
            ann link <- Idle
        ",
    );
}
