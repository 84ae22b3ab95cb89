//! Links that form a cycle must make nothing circle.

use floorgate::floor::{MemberId, Time};
use floorgate::wire::floor::Message;

use crate::harness::play;

#[test]
fn message_that_comes_down_again_is_discarded_here_and_nowhere_else() {
    let merged = "given join link role=link; merged";
    let mut scenario = play(&format!("call\n{merged}\ncall\n{merged}"));
    let taken = scenario.sent_by("up -> Taken x").remove(0);
    assert!(Message::parse(&taken).unwrap().via.is_some());
    assert!(scenario.receive(0, "up", &taken));
    assert!(!scenario.receive(1, "up", &taken));
}

#[test]
fn packet_from_a_plain_link_passes_once_in_a_lap() {
    let mut scenario = play("call ann\ngiven merged; join link role=link");
    let (floor, ann, up) = (&mut scenario.calls[0].floor, MemberId(0), MemberId(1));
    let at = |millis| Time::ZERO.plus_ms(millis);
    let is_new = |packet: u32| !floor.is_repeat(up, &packet.to_be_bytes(), at(500));
    assert!((100..5000).all(is_new), "new packets all pass");

    assert!(!floor.is_repeat(ann, b"1", at(1000)));
    assert!(!floor.is_repeat(ann, b"1", at(1000)), "a client's copy has not come round a cycle");
    assert!(!floor.is_repeat(up, b"2", at(1000)));
    assert!(floor.is_repeat(up, b"1", at(2999)));
    assert!(!floor.is_repeat(up, b"2", at(3000)), "no lap takes so long");
}

#[test]
fn new_burst_may_repeat_the_last_one_unless_something_has_just_come_round() {
    let mut scenario = play("call ann\ngiven merged; join link role=link");
    let mut is_repeat_after = |step: &str| {
        scenario.play(&format!("given {step}"));
        scenario.calls[0].floor.is_repeat(MemberId(1), b"1", Time::ZERO)
    };
    assert!(!is_repeat_after("up -> Taken x"));
    assert!(!is_repeat_after("up -> Taken y"));
    assert!(is_repeat_after("up -> Taken y ssrc=new"), "a correction starts no burst");
    assert!(is_repeat_after("up -> Taken x"));
}

#[test]
fn call_that_cannot_be_in_a_cycle_of_plain_links_remembers_no_packets() {
    for flow in ["given merged", "given join link role=link; merge; join up role=upstream tagged=1"] {
        let mut scenario = play(&format!("call ann\n{flow}"));
        let floor = &mut scenario.calls[0].floor;
        assert!((0..2).all(|_| !floor.is_repeat(floor.upstream().unwrap(), b"1", Time::ZERO)));
    }
}

#[test]
fn request_that_comes_up_again_shows_a_cycle_too() {
    let mut scenario = play("call ann\ngiven merged; join link role=link");

    assert!(!scenario.calls[0].floor.is_repeat(MemberId(1), b"1", Time::ZERO));
    scenario.play("link -x Request track=ann\ngiven up -> Taken x");
    assert!(scenario.calls[0].floor.is_repeat(MemberId(1), b"1", Time::ZERO));
}
