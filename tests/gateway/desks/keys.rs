//! `floor_by: dtmf`: the floor by key, and the tones that answer.

use super::*;
use crate::harness::sound::{sine, to_g711};

fn hum() -> Vec<u8> {
    to_g711(&sine(500.0, 8_000, 1), PCMU)
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn it_is_heard_only_between_its_keys_and_its_open_microphone_is_no_offence() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let (alice, desk) = (radio("alice", &call), Desk::new("desk", PCMU).join(&call, json!({})));
    let events = gateway.events();
    alice.take_floor([]);
    gateway.discards(1, "not_permitted", || desk.say(&hum(), 20));
    alice.give_up_floor([]);

    desk.press('5');
    takes_floor(&desk);
    alice.expect_taken_by(&desk);
    desk.say(&hum(), 20);
    assert_eq!(alice.audio.read()[1] & 0x7f, 96);
    desk.press('#');
    alice.expect(Idle);
    gateway.discards(1, "not_permitted", || desk.say(&hum(), 20));
    alice.heard_nothing_else();
    desk.heard_nothing_else();

    let events = [(); 6].map(|()| events.next().1);
    let kinds: Vec<_> = events.iter().map(|event| &event["type"]).collect();
    assert_eq!(kinds, ["floor_granted", "floor_idle", "burst_ended"].repeat(2));
    let burst = ["participant", "codec", "packets", "ended_by"].map(|name| &events[5][name]);
    assert_eq!(json!(burst), json!(["desk", "PCMU/8000", 1, "release"]));
    assert_eq!(call.show()["participants"]["desk"]["packets"]["floor_received"], 2);
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn it_queues_by_its_priority_and_may_leave_the_queue_or_be_denied() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({"floor": {"queue_limit": 2}}));
    let alice = radio("alice", &call);
    let [first, chief, last] = [("first", None), ("chief", Some(10)), ("last", None)]
        .map(|(name, priority)| Desk::new(name, PCMA).join(&call, json!({"max_priority": priority})));
    alice.take_floor([]);
    first.press('*');
    call.shows("/queue", json!(["first"]));
    chief.press('*');
    call.shows("/queue", json!(["chief", "first"]));
    last.press('*');
    hears_tone(&last, DENIED);

    first.press('#');
    call.shows("/queue", json!(["chief"]));
    alice.release();
    hears_tone(&chief, GRANTED);
    first.heard_nothing_else();
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn it_pre_empts_and_is_pre_empted_and_then_lets_go_at_once() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let alice = radio_with("alice", "", &call, json!({"max_priority": 100}));
    let desk = Desk::new("desk", PCMU).join(&call, json!({}));
    takes_floor(&desk);
    alice.request_at(100);
    hears_tone(&desk, REVOKED);
    alice.skip_to(Granted);
    alice.give_up_floor([]);

    alice.take_floor([]);
    call.put("desk", json!({"max_priority": 95})).ok();
    desk.press('*');
    alice.expect_cause(Revoke, 4);
    alice.release();
    hears_tone(&desk, GRANTED);
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn it_is_told_when_either_timer_ends_its_burst() {
    let gateway = Gateway::start();
    for timer in ["t1", "t2"] {
        let call = gateway.call(timer, json!({}));
        let (alice, desk) = (radio("alice", &call), Desk::new("desk", PCMU).join(&call, json!({})));
        takes_floor(&desk);
        call.update(json!({"timers_ms": {timer: 100}}));
        desk.say(&hum(), 20);
        hears_tone(&desk, REVOKED);
        alice.expect_taken_by(&desk);
        alice.expect(Idle);
    }
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn it_talks_and_listens_across_a_link() {
    let (near, far) = (Gateway::start(), Gateway::start());
    let (north, top) = (near.call("north", json!({})), far.call("top", json!({"temporary": true})));
    let (alice, desk) = (radio("alice", &top), Desk::new("desk", PCMU).join(&north, json!({})));
    north.merge_into(&top, json!({}));

    takes_floor(&desk);
    alice.expect_taken_by(&desk);
    desk.say(&hum().repeat(5), 20);
    assert_eq!(hear_frames(&alice, 5).len(), 5);
    far.post(&(top.path() + "/revoke"), json!({"participant": "north"})).ok();
    hears_tone(&desk, REVOKED);

    alice.expect(Idle);
    alice.take_floor([]);
    say(&alice, &sine(700.0, 16_000, 20));
    hears_tone(&desk, &[(700.0, 20)]);
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn its_codec_its_keys_and_its_burst_outlast_a_crash() {
    let folder = tempfile::tempdir().unwrap();
    let gateway = Gateway::setup().flag("--state", folder.path().join("state")).start();
    let call = gateway.call("fire", json!({}));
    let (desk, alice) = (Desk::new("desk", PCMA).join(&call, json!({})), radio("alice", &call));
    let called = Desk::new("called", PCMU);
    let offer = call.put("called", json!({"transcode": true})).ok()["offer"].take();
    takes_floor(&desk);
    called.connect(offer.as_str().unwrap());
    let answered = call.put("called", json!({"answer": called.sdp()})).ok();
    alice.expect_taken_by(&desk);

    let gateway = gateway.restart();
    let call = gateway.existing_call("fire");
    assert_eq!(call.put("desk", json!({})).ok()["answer"], desk.answer);
    assert_eq!(call.put("called", json!({})).ok(), answered);
    desk.say(&to_g711(&sine(700.0, 8_000, 5), PCMA), 20);
    assert_eq!(hear_frames(&alice, 5).len(), 5);
    hears_tone(&called, &[(700.0, 5)]);
    desk.press('#');
    call.shows("/talkers", json!([]));
    desk.audio.drain();
    takes_floor(&desk);
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn an_upgrade_keeps_its_place_in_the_queue_and_knows_a_key_that_was_held() {
    let folder = tempfile::tempdir().unwrap();
    let gateway = Gateway::setup().flag("--state", folder.path().join("state")).start();
    let call = gateway.call("fire", json!({}));
    let [talker, waiting] = ["talker", "waiting"].map(|name| Desk::new(name, PCMU).join(&call, json!({})));
    let mut star = talker.packet(&[10, 10, 0, 160]);
    star[1] = 101;
    talker.audio.write(&star);
    hears_tone(&talker, GRANTED);
    waiting.press('*');
    call.shows("/queue", json!(["waiting"]));

    gateway.upgrade();
    talker.audio.write(&star);
    talker.say(&hum(), 20);
    hears_tone(&waiting, &[(500.0, 1)]);
    talker.press('#');
    hears_tone(&waiting, GRANTED);
    talker.heard_nothing_else();
}
