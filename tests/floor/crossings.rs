//! Flows in which two things cross: voice and the end of its grant, or an answer and a change of state.
//! The simulation found them.

use floorgate::floor::client::{Client, Config, Event, Sink, Time};
use floorgate::wire::floor::{Kind, Message};

use crate::harness::play;

#[test]
fn talker_with_its_own_ssrc_outlasts_a_silent_one_on_its_link() {
    play(
        "
        call west: ann bob
        call temp: cy mode=multi
        given link west to temp; ann -> Request; bob -> Request; bob is heard as own; ann -> Release
        given bob is heard as own
        given ann is not heard
        ",
    );
}

#[test]
fn voice_restarts_the_t1_of_the_talker_who_sent_it() {
    play(
        "
        call west: ann bob
        call temp: cy mode=multi
        given link west to temp; ann -> Request; bob -> Request
        given after 2000; bob is heard as own; after 2000
        in west
        talkers bob
        given bob is heard as own
        ",
    );
}

#[test]
fn change_of_ssrc_in_mid_burst_lets_no_revoked_talker_through() {
    play(
        "
        call west: ann bob cy
        call temp: dee mode=multi max_talkers=3 t3=0
        given link west to temp; ann -> Request priority=5; ann is heard
        given bob -> Request; ann is heard as own; cy -> Request priority=5
        // bob is pre-empted, and west is not told.
        given cut; dee -> Request priority=90
        given bob is heard only here
        given cy is heard; ann is heard as own
        ",
    );
}

#[test]
fn revoked_talkers_ssrc_is_not_granted_to_another_on_its_link() {
    play(
        "
        call west: ann bob
        call temp: cy mode=multi t3=0
        given link west to temp; ann -> Request; bob -> Request priority=5
        // ann is pre-empted before her first packet, and west is not told.
        given cut; cy -> Request priority=90
        given ann is heard only here as own
        given mend
        bob -> Request priority=5
            bob <- Granted priority=5 bits=AI
            // The list that came with the grant has shown west what it missed.
            ann <- Taken bob talkers=anon,bob ssrcs=cy,bob bits=AI
        bob is heard
        given ann is not heard
        ",
    );
}

#[test]
fn restart_does_not_give_a_revoked_talker_its_successors_grant() {
    play(
        "
        call west: ann bob
        call temp: cy t3=0
        given link west to temp; ann -> Request; ann is heard; bob -> Request
        given cut; revoke west; restart
        given ann is heard only here
        given mend; bob -> Request
        given bob is heard; ann is not heard
        ",
    );
}

#[test]
fn voice_that_its_release_overtook_is_not_another_talkers() {
    play(
        "
        call west: ann bob
        call mid: cy
        call temp: dee mode=multi
        given link mid to temp; link west to mid; ann -> Request; bob -> Request
        // temp has dropped its link, so bob's Release passes mid and is not answered.
        given leave mid; bob -> Release
        // If mid took this packet for ann's first, it would tell cy of her new SSRC.
        bob is not heard as own
        ",
    );
}

#[test]
fn burst_that_is_over_cannot_end_its_clients_next_request() {
    play(
        "
        call ann bob
        given merged profile=iwf; up -> Taken x talkers=x bits=AI; up -> Granted track=ann bits=AI
        given ann -> Release; up -> ReleaseMultiTalker ann bits=AI
        given ann -> Request; up -> QueuePositionInfo 1 track=ann bits=AI
        // A Floor Release from the operator's revoke, or from T1, would withdraw the request above.
        revoke ann
        after 7000
        queue ann
        ",
    );
}

#[test]
fn interworking_function_does_not_list_a_talker_who_has_stopped() {
    play(
        "
        call ann
        given merged profile=iwf; up -> Taken x talkers=x bits=AI; up -> Granted track=ann bits=AI
        given ann -> Release; up -> ReleaseMultiTalker ann bits=AI
        join bob
            bob <- Taken x talkers=x bits=AI
        ",
    );
}

#[test]
fn split_that_crosses_an_overriding_talkers_release_ends_its_burst_below() {
    play(
        "
        call west: ann bob
        call mid: cy
        call temp: dee mode=dual
        given link mid to temp; link west to mid; ann -> Request; bob -> Request priority=90
        // temp has dropped its link, so bob's Release passes mid and is not answered.
        given leave mid; bob -> Release; in mid; split
        in west
        talkers ann
        ",
    );
}

#[test]
fn split_that_crosses_an_overriding_talkers_release_ends_the_dual_floor() {
    play(
        "
        call cy
        given join link role=link; merged; link -> Request for=x; up -> Granted track=x,link
        given link -> Request for=y priority=90; up -> Granted track=y,link bits=AG; link -> Release track=y
        split
            up <- Release track=x,link
            up <- Release track=y,link
            cy <- Idle bits=AG
            link <- Idle bits=AG via=?
            cy <- Taken x
            link <- Granted track=x
        ",
    );
}

#[test]
fn emergency_without_queueing_is_granted_before_its_client_gives_up() {
    play(
        "
        call ann bob cy mode=dual
        given update bob queueing=0 emergency=1; ann -> Request; cy -> Request priority=90
        bob -> Request
            ann <- Revoke #4
        given after 1000; after 500
        talkers cy bob
        ",
    );
}

#[test]
fn split_into_a_dual_floor_leaves_a_link_with_the_same_talkers() {
    let scenario = play(
        "
        call west: ann bob
        call mid: cy mode=dual
        call temp: dee mode=multi
        given link mid to temp; link west to mid; ann -> Request priority=5; bob -> Request
        // bob is being revoked, so no Floor Granted can tell west that he now overrides ann.
        given dee -> Request priority=90; in mid; split
        ",
    );
    let [west, mid] = [0, 1].map(|call| scenario.calls[call].floor.talkers().len());
    assert_eq!(west, mid);
}

#[test]
fn revoke_for_a_client_with_no_claim_does_not_make_the_floor_idle() {
    play(
        "
        call ann bob
        given merged; up -> Taken x bits=AG; up -> Idle bits=AG
        up -> Revoke #4 track=ann
            ann <- Revoke #4
        ",
    );
}

#[test]
fn request_from_a_talker_that_never_knew_of_its_grant_is_answered_during_its_revoke() {
    let mut scenario = play(
        "
        call type=ambient_listening
        given join ann; join bob initiator=1; leave bob
        ann is pending_revoke
        ",
    );
    let sent = scenario.sent_by("ann -> Request");
    let kinds: Vec<_> = sent.iter().map(|datagram| Message::parse(datagram).unwrap().kind).collect();
    assert!(kinds.iter().any(|kind| matches!(kind, Kind::Deny | Kind::QueuePositionInfo)), "{kinds:?}");
}

#[test]
fn unasked_grant_shows_a_client_that_the_floor_is_not_idle() {
    struct Unheeded;

    impl Sink for Unheeded {
        fn send(&mut self, _: &Message) {}
        fn notify(&mut self, _: Event) {}
    }

    let mut client = Client::new(Config::new(1));
    client.handle_message(&Message::new(Kind::Idle), Time::ZERO, &mut Unheeded);
    assert!(client.floor_is_idle());
    client.handle_message(&Message::new(Kind::Granted), Time::ZERO, &mut Unheeded);
    assert!(!client.floor_is_idle());
}

#[test]
fn repeat_of_a_held_request_that_could_never_be_granted_is_denied() {
    play(
        "
        call ann
        given update ann receive_only=1 emergency=1; upgrade ann
        // The repeat that T101 sends. No Floor Idle or Taken would end an emergency request.
        ann -> Request bits=D
            ann <- Deny #3
        ",
    );
}

#[test]
fn restart_does_not_ask_again_for_a_grant_that_crossed_its_release() {
    play(
        "
        call ann bob
        given merged; ann -> Request; ann -> Release; up -> Granted track=ann; save
        restart
            up <- Release track=ann
            ann bob <- Idle
        talkers none
        ",
    );
}
