//! A phone that expects one RTP stream for as long as its call lasts.

use std::cell::Cell;
use std::time::{Instant, SystemTime};

use floorgate::wire::rtp::{Header, Packet};

use super::rtcp::{receiver_report, sender_report};
use super::sdp::line;
use crate::harness::*;

/// Checks of everything that it hears that it is one stream.
struct Listener {
    phone: Phone,
    last: Cell<Option<Header>>,
}

impl Listener {
    fn join(phone: Phone, call: &Call) -> Self {
        Self { phone: phone.join(call, json!({"continuous_stream": true})), last: Cell::new(None) }
    }

    fn desk(call: &Call) -> Self {
        Self::join(Phone::new("desk").without_floor_channel(), call)
    }

    /// The very next packets must have these payloads, and only the first a marker. Returns their headers.
    #[track_caller]
    fn hears_burst(&self, speech: &[Vec<u8>]) -> Vec<Header> {
        let headers = self.hears(speech);
        assert!(headers.iter().enumerate().all(|(index, it)| it.marker == (index == 0)), "{headers:?}");
        headers
    }

    #[track_caller]
    fn hears(&self, speech: &[Vec<u8>]) -> Vec<Header> {
        let next = |spoken: &Vec<u8>| {
            let datagram = self.phone.audio.read();
            let header = Packet::parse(&datagram).unwrap().header();
            assert_eq!((&datagram[12..], header.payload_type), (&spoken[12..], self.phone.payload_type));
            if let Some(last) = self.last.replace(Some(header)) {
                assert_eq!((header.ssrc, header.sequence), (last.ssrc, last.sequence.wrapping_add(1)));
                assert!(ticks_between(last, header) >= 320, "{last:?} {header:?}");
            }
            header
        };
        speech.iter().map(next).collect()
    }
}

fn ticks_between(earlier: Header, later: Header) -> i64 {
    later.timestamp.wrapping_sub(earlier.timestamp).cast_signed().into()
}

fn ticks_since(moment: Instant) -> i64 {
    16 * moment.elapsed().as_millis() as i64
}

/// Packets that no other phone's could be taken for.
fn talk(phone: &Phone, packets: usize) -> Vec<Vec<u8>> {
    let signed = |_| {
        let mut packet = phone.voice();
        packet[20..24].copy_from_slice(&phone.ssrc.to_be_bytes());
        phone.audio.write(&packet);
        packet
    };
    (0..packets).map(signed).collect()
}

fn ranked(name: &str, call: &Call) -> Phone {
    Phone::new(name).offering("mc_priority=99").join(call, json!({"max_priority": 99}))
}

fn is_granted(phone: &Phone, priority: u8) {
    phone.request_at(priority);
    phone.skip_to(Granted);
}

#[test]
fn talkers_in_a_row_make_one_stream_whose_timestamps_follow_the_clock() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob, plain] = call.group(["alice", "bob", "plain"]);
    let desk = Listener::join(Phone::new("desk").with_payload_type(104), &call);
    let mut former = None;
    for talker in [&alice, &bob, &bob] {
        is_granted(talker, 0);
        let named = desk.phone.expect_taken_by(talker).audio_ssrc;
        let (asked, at_least) = (Instant::now(), former.map(|(_, _, heard)| ticks_since(heard)));
        let speech = talk(talker, 3);
        let headers = desk.hears_burst(&speech);
        assert_eq!((named, ticks_between(headers[0], headers[2])), (Some(headers[0].ssrc), 640));
        if let Some(((last, before, _), at_least)) = former.zip(at_least) {
            assert!((at_least - 320..ticks_since(before) + 320).contains(&ticks_between(last, headers[0])));
        }
        former = Some((headers[2], asked, Instant::now()));
        plain.hears(&speech);
        talker.give_up_floor([&desk.phone]);
        std::thread::sleep(10 * VOICE_INTERVAL);
    }
}

#[test]
fn loss_a_hold_and_its_own_turn_leave_no_gap() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let ([alice, bob], desk) = (call.group(["alice", "bob"]), Listener::join(Phone::new("desk"), &call));
    is_granted(&alice, 0);
    desk.hears_burst(&talk(&alice, 2));
    let late = alice.voice();
    let overtaking = talk(&alice, 1);
    alice.audio.write(&late);
    desk.hears(&[overtaking, talk(&alice, 1)].concat());

    let held = desk.phone.sdp().replace("m=application", "a=inactive\r\nm=application");
    desk.phone.invite(&call, json!({"offer": held}));
    let missed = talk(&alice, 2);
    while bob.audio.read() != missed[1] {}
    desk.phone.invite(&call, json!({}));
    desk.hears(&talk(&alice, 2));

    alice.release();
    alice.skip_to(Idle);
    is_granted(&desk.phone, 0);
    alice.hears(&desk.phone.talk(2));
    desk.phone.release();
    alice.skip_to(Idle);
    is_granted(&alice, 0);
    desk.hears_burst(&talk(&alice, 2));
}

/// Alice talks, and then the chief as well. `homes` has the index of her call, of his and of the listener's;
/// the first call controls the others.
fn hears_the_higher_of_two(mode: &str, homes: [usize; 3]) {
    let gateway = Gateway::start();
    let calls = ["top", "north", "south"].map(|id| gateway.call(id, json!({"floor": {"mode": mode}})));
    let (alice, chief) = (ranked("alice", &calls[homes[0]]), ranked("chief", &calls[homes[1]]));
    let (desk, [plain]) = (Listener::desk(&calls[homes[2]]), calls[homes[2]].group(["plain"]));
    calls[1..].iter().for_each(|call| call.merge_into(&calls[0], json!({})));
    let is_announced =
        |talker: &Phone| while plain.skip_to(Taken).granted_party != Some(talker.user().as_bytes()) {};
    let says = |talker| {
        let speech = talk(talker, 2);
        plain.hears(&speech);
        speech
    };

    is_granted(&alice, 5);
    is_announced(&alice);
    desk.hears_burst(&says(&alice));
    is_granted(&chief, 95);
    is_announced(&chief);
    says(&alice);
    desk.hears_burst(&says(&chief));
    says(&alice);
    desk.hears(&says(&chief));

    chief.release();
    if mode == "dual" {
        is_announced(&alice)
    } else {
        _ = plain.skip_to(ReleaseMultiTalker)
    }
    desk.hears_burst(&says(&alice));
}

#[test]
fn of_two_talkers_the_higher_is_heard() {
    for mode in ["dual", "multi"] {
        hears_the_higher_of_two(mode, [0, 0, 0]);
    }
}

#[test]
fn of_two_talkers_the_higher_is_heard_wherever_links_put_them() {
    for homes in [[1, 1, 0], [0, 0, 1], [1, 0, 1], [0, 1, 1], [2, 2, 1]] {
        for mode in ["dual", "multi"] {
            hears_the_higher_of_two(mode, homes);
        }
    }
}

#[test]
fn a_later_talker_of_equal_rank_waits_and_the_highest_hears_the_next() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({"floor": {"mode": "multi", "max_talkers": 3}}));
    let [alice, bob] = ["alice", "bob"].map(|name| ranked(name, &call));
    let chief = Listener::join(Phone::new("chief").offering("mc_priority=50"), &call);
    is_granted(&chief.phone, 50);
    is_granted(&alice, 5);
    chief.hears_burst(&talk(&alice, 2));
    is_granted(&bob, 5);
    alice.hears(&talk(&bob, 2));
    chief.hears(&talk(&alice, 2));
}

#[test]
fn its_reports_describe_its_own_stream_and_what_it_says_reaches_the_talker() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let ([alice], desk) = (call.group(["alice"]), Listener::desk(&call));
    let held = Listener::join(Phone::new("held").with_attribute("inactive"), &call);
    is_granted(&alice, 0);
    let started = Instant::now();
    let last = desk.hears_burst(&talk(&alice, 3))[2];
    alice.rtcp.write(&sender_report(&alice));

    let words = |report: Vec<u8>| -> Vec<_> {
        report.as_chunks().0.iter().copied().map(u32::from_be_bytes).collect()
    };
    let report = wait_for("a report on all three", || {
        Some(words(desk.phone.rtcp.read())).filter(|it| it[0] == 0x80c8_0006 && it[5] == 3)
    });
    assert_eq!([report[1], report[6], report[7], report[8]], [last.ssrc, 3 * 33, 0x81ca_0004, last.ssrc]);
    assert!(i64::from(report[4].wrapping_sub(last.timestamp)) <= ticks_since(started) + 320);
    let ntp_s = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() + 2_208_988_800;
    assert!(
        u64::from((ntp_s as u32).wrapping_sub(report[2]).wrapping_add(1)) <= 2 + started.elapsed().as_secs()
    );
    assert_eq!(words(held.phone.rtcp.read())[..2], [0x80c9_0001, last.ssrc]);

    desk.phone.rtcp.write(&receiver_report(&desk.phone, last.ssrc));
    assert_eq!(
        words(alice.rtcp.read())[2..],
        [alice.ssrc, 0x4000_0007, 2, 0xa0, 0, 0, 0x81ca_0004, last.ssrc, report[9], report[10], report[11]]
    );
}

#[test]
fn it_goes_on_across_a_restart() {
    let (folder, range) = (tempfile::tempdir().unwrap(), PortRange::claim());
    let control = format!("127.0.0.1:{}", range.ports.start());
    let mut gateway =
        Gateway::setup().flag("--state", folder.path().join("state")).flag("--control", control).start();
    let call = gateway.call("fire", json!({}));
    let ([alice], desk) = (call.group(["alice"]), Listener::desk(&call));
    // The store has all that came before a change that it has answered.
    let settle = |gateway: &Gateway| _ = gateway.call("fire", json!({}));
    is_granted(&alice, 0);
    desk.hears_burst(&talk(&alice, 1));

    // An upgrade in the middle of a burst, whose timestamps go on following the talker's and not the clock.
    gateway.upgrade();
    let started = Instant::now();
    let first = desk.hears(&talk(&alice, 1))[0];
    let heard = Instant::now();

    // A crash between bursts.
    alice.release();
    alice.skip_to(Idle);
    settle(&gateway);
    gateway = gateway.restart();
    is_granted(&alice, 0);
    let at_least = ticks_since(heard);
    let last = desk.hears_burst(&talk(&alice, 1))[0];
    let (expected, ticks) = (at_least - 1600..ticks_since(started) + 1600, ticks_between(first, last));
    assert!(expected.contains(&ticks), "{ticks} ticks, not {expected:?}");

    // After a crash in the middle of a burst, numbers may be skipped, but none comes twice.
    settle(&gateway);
    let last = desk.hears(&talk(&alice, 1))[0];
    let _gateway = gateway.restart();
    desk.last.take();
    let next = desk.hears_burst(&talk(&alice, 1))[0];
    assert!(next.ssrc == last.ssrc && (1..=400).contains(&next.sequence.wrapping_sub(last.sequence)));
    assert!(ticks_between(last, next) > 0);
}

#[test]
fn it_can_be_turned_off_and_on_again_in_a_call_that_grows() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let ([alice], desk) = (call.group(["alice"]), Listener::desk(&call));
    is_granted(&alice, 0);
    desk.hears_burst(&talk(&alice, 1));
    call.put("desk", json!({"continuous_stream": null})).ok();
    desk.phone.hears(&alice.talk(1));

    let others: Vec<_> = (0..40).map(|it| Listener::join(Phone::new(&format!("unit-{it}")), &call)).collect();
    call.put("desk", json!({"continuous_stream": true})).ok();
    assert_eq!(call.show()["participants"]["desk"]["continuous_stream"], true);
    let speech = talk(&alice, 2);
    others.iter().chain([&desk]).for_each(|listener| _ = listener.hears(&speech));
}

#[test]
fn it_is_refused_under_srtp_and_on_a_link() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let offer = Phone::new("alice").sdp().replace("RTP/AVP", "RTP/SAVP");
    let refusal =
        |id, settings| call.put(id, merged(json!({"continuous_stream": true}), settings)).refused(422);
    let mut details =
        vec![refusal("alice", json!({"offer": offer})), refusal("alice", json!({"srtp": true}))];
    call.put("alice", json!({"offer": offer})).ok();
    details.extend([refusal("alice", json!({})), refusal("bob", json!({}))]);
    assert!(details.iter().all(|it| it.contains("continuous_stream") && it.contains("SRTP")), "{details:?}");
    assert!(refusal("north", json!({"role": "non_controlling"})).contains("link"));
}

#[test]
fn nothing_is_lost_when_the_other_party_changes_its_ssrc() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({"type": "private", "floor_control": false}));
    let (mut alice, desk) =
        (Phone::new("alice").without_floor_channel().join(&call, json!({})), Listener::desk(&call));
    let before = talk(&alice, 2);
    alice.ssrc += 1000;
    let after = talk(&alice, 2);
    desk.hears_burst(&before);
    desk.hears_burst(&after);
}

#[test]
fn its_clock_is_that_of_a_codec_that_was_settled_after_it_joined() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let (desk, pcma) = (Phone::new("desk"), ["8 PCMA/8000"]);
    let offer = desk.sdp_with(&pcma);
    let port = line(&offer, "m=audio ").unwrap().split(' ').next().unwrap();
    let switched_off = offer.replace(&format!("m=audio {port}"), "m=audio 0");
    call.put("desk", json!({"offer": switched_off, "continuous_stream": true})).ok();
    let [alice, bob] = ["alice", "bob"].map(|name| Phone::offers(name, &call, &pcma));
    desk.invite(&call, json!({"offer": offer}));

    let started = Instant::now();
    let [first, second] = [alice, bob].map(|talker| {
        std::thread::sleep(25 * VOICE_INTERVAL);
        is_granted(&talker, 0);
        talker.says(8, &"d5".repeat(160));
        let header = Packet::parse(&desk.audio.read()).unwrap().header();
        talker.release();
        (header, started.elapsed())
    });
    let at_most = second.1 - 24 * VOICE_INTERVAL;
    assert!(ticks_between(first.0, second.0) <= 8 * at_most.as_millis() as i64);
}
