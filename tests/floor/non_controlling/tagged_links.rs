//! Links between floorgates, on which each packet says who sent it and each message lists who talks.

use crate::harness::play;

#[test]
fn first_of_two_behind_one_link_stops_being_heard() {
    play(
        "
        call west: ann bob
        call temp: cy t3=0
        given link west to temp; ann -> Request; bob -> Request; cut; revoke west
        given ann is heard only here as bob
        given mend; bob -> Request; ann is not heard
        bob is heard
        ",
    );
}

#[test]
fn queued_clients_voice_is_not_taken_for_the_links_talker() {
    play(
        "
        call west: ann bob
        call temp: cy
        given link west to temp; ann -> Request; bob -> Request; bob is not heard as ann
        ann is heard
        ",
    );
}

#[test]
fn link_that_missed_the_end_of_one_of_its_two_bursts_is_told_by_its_voice() {
    play(
        "
        call west: ann bob
        call temp: cy mode=dual
        given link west to temp; ann -> Request; bob -> Request priority=90
        given cut; update cy emergency=1; in temp; set mode=single; mend; after 200
        given ann is heard only here
        in west
        talkers bob
        ",
    );
}

#[test]
fn talkers_who_speak_in_another_order_than_they_were_granted_are_not_swapped() {
    play(
        "
        call west: ann bob
        call temp: cy mode=multi t3=200
        given link west to temp; ann -> Request priority=1; bob -> Request priority=9
        given bob is heard as b2; ann is heard as a2; cy -> Request priority=100; after 200
        bob is heard as b2
        ann is not heard as a2
        ",
    );
}

#[test]
fn talker_from_before_a_merge_is_heard_above_as_soon_as_it_is_granted_there() {
    play(
        "
        call west: ann bob
        given ann -> Request; merge; join temp role=upstream tagged=1
        // The voice goes up unasked, and the gate above decides.
        ann is heard
        ",
    );
}

#[test]
fn tags_outlast_a_restart_at_either_end() {
    play(
        "
        call west: ann bob
        call temp: cy mode=multi
        given link west to temp; ann -> Request; cy -> Request; in temp; restart
        ann is heard
        given in west; restart
        ann is heard
        cy is heard
        ",
    );
}

#[test]
fn talker_whose_priority_is_lowered_below_can_be_pre_empted_above() {
    play(
        "
        call west: bob
        call temp: dee
        given link west to temp; bob -> Request priority=100; update bob max_priority=5; dee -> Request priority=95
        floor is PendingFloorRevoke
        ",
    );
}

#[test]
fn correction_waits_while_a_change_of_mode_has_left_too_many_talkers() {
    play(
        "
        call west: ann bob cy
        call temp: dee mode=multi
        given link west to temp; ann -> Request; bob -> Request priority=9
        given in temp; cut; set mode=single; first lost arrives
        in west
        bob is heard as new
            dee <- Taken bob ssrc=new
        given first lost arrives
        after 250
            ann cy <- Taken bob ssrc=new
        ",
    );
}
