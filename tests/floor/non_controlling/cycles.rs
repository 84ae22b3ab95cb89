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
fn packet_from_a_server_passes_once_in_a_lap() {
    let mut scenario = play("call ann\nmerged");
    let (floor, ann, up) = (&mut scenario.calls[0].floor, MemberId(0), MemberId(1));
    let at = |millis| Time::ZERO.plus_ms(millis);
    assert!((100..5000).all(|packet| !floor.is_looped(up, packet, at(500))), "new packets all pass");

    assert!(!floor.is_looped(ann, 1, at(1000)));
    assert!(!floor.is_looped(ann, 1, at(1000)), "a client's copy has not come round a cycle");
    assert!(!floor.is_looped(up, 2, at(1000)));
    assert!(floor.is_looped(up, 1, at(2999)));
    assert!(!floor.is_looped(up, 2, at(3000)), "a later burst may number its packets alike");
}
