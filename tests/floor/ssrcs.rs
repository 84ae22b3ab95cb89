//! Floor Taken names the SSRC that the voice carries, and no two talkers share one.

use crate::harness::play;

#[test]
fn change_of_ssrc_in_mid_burst_is_announced_throughout_a_tree() {
    play(
        "
        call west: ann bob
        call east: dee
        call temp: cy
        given link west to temp; link east to temp; ann -> Request; ann is heard
        ann is heard as new
            bob cy dee <- Taken ann ssrc=new
        ",
    );
}

#[test]
fn second_talker_with_the_firsts_ssrc_is_rewritten() {
    play(
        "
        call ann bob cy mode=multi
        given ann -> Request; bob -> Request
        bob is heard as ann under bob
        given ann -> Release
        bob is heard as ann under bob
        ",
    );
}

#[test]
fn talker_gives_way_to_one_above_that_takes_up_its_ssrc() {
    play(
        "
        call west: ann
        call temp: bob cy mode=multi
        given link west to temp; ann -> Request; bob -> Request
        given cut; bob is heard as same; mend
        given ann is heard as same; bob is heard as same
        ann is heard as same under ann
        ",
    );
}

#[test]
fn of_two_srtp_talkers_with_one_ssrc_the_lower_is_revoked() {
    play(
        "
        call cy mode=multi
        given join ann srtp=1; join bob srtp=1 emergency=1; ann -> Request; bob -> Request; ann is heard
        given bob is heard as ann under ann
        talkers bob
        ann is not heard
        ",
    );
}

#[test]
fn phone_that_keeps_changing_its_ssrc_draws_four_takens_a_second() {
    play(
        "
        call ann bob
        given ann -> Request; ann is heard as a; ann is heard as b; ann is heard as c; ann is heard as d
        ann is heard as e
        ann is heard as f
        after 250
            bob <- Taken ann ssrc=f
        ",
    );
}

#[test]
fn grant_from_above_without_an_ssrc_is_announced_with_the_clients() {
    play(
        "
        call bob
        given join ann queueing=0; merged; ann -> Request
        up -> Granted track=ann ssrc=none
            ann <- Granted ssrc=none
            bob <- Taken ann
        ",
    );
}

#[test]
fn talker_above_with_another_ssrc_than_was_named_is_announced_again() {
    play(
        "
        call ann
        given merged; up -> Taken x
        up is heard as own
            ann <- Taken x ssrc=own
        ",
    );
}

#[test]
fn ssrc_that_is_only_a_guess_is_named_to_those_who_need_one() {
    play(
        "
        call bob
        given join ann protected=1; join cy follows_ssrc=1
        ann -> Request
            ann <- Granted
            bob <- Taken ann ssrc=none
            cy <- Taken ann
        ann is heard as own
            cy <- Taken ann ssrc=own
        ",
    );
}

#[test]
fn srtp_talkers_with_one_ssrc_are_parted_though_a_plain_link_has_it_too() {
    play(
        "
        call cy mode=multi max_talkers=3
        given join link role=link srtp=1; join ann srtp=1; join bob srtp=1
        given link -> Request track=x; ann -> Request; bob -> Request
        given link is heard as same; ann is heard as same
        given bob is not heard as same
        talkers link ann
        ",
    );
}
