//! No leg gets more voice in a packet than its `maxptime`.

use floorgate::wire::rtp::{Header, Packet};

use super::sdp::*;
use crate::harness::*;

const ALIGNED_AMR_WB: &str = "96 AMR-WB/16000 octet-align=1";

/// The marker, sequence number, timestamp and payload of the next packet.
fn next(phone: &Phone) -> (bool, u16, u32, Vec<u8>) {
    let datagram = phone.audio.read();
    let packet = Packet::parse(&datagram).unwrap();
    let Header { marker, sequence, timestamp, .. } = packet.header();
    (marker, sequence, timestamp, packet.payload().into())
}

fn send(phone: &Phone, payload_type: u8, (sequence, timestamp): (u16, u32), payload: &[u8]) {
    let header = Header { marker: sequence == 0, payload_type, sequence, timestamp, ssrc: phone.ssrc };
    phone.audio.write(&[&header.emit(), payload].concat());
}

/// An octet-aligned payload with a frame of comfort noise for each of these octets.
fn noise(frames: &[u8]) -> Vec<u8> {
    let entries = (1..=frames.len()).map(|count| if count < frames.len() { 0xcc } else { 0x4c });
    [0xf0].into_iter().chain(entries).chain(frames.iter().flat_map(|&frame| [frame; 5])).collect()
}

#[test]
fn every_phone_is_told_the_calls_limit() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice] = call.group(["alice"]);
    assert_eq!(line(&alice.answer, "a=maxptime:"), Some("240"));
    Phone::offers("bob", &call, &[AMR_WB, "a=maxptime:30"]);
    let carol = Phone::offers("carol", &call, &[AMR_WB, "a=maxptime:240"]);
    for sdp in [&carol.answer, &alice.is_invited(&call)] {
        assert_eq!(line(sdp, "a=maxptime:"), Some("20"));
    }
}

#[test]
fn a_longer_packet_is_split_and_the_stream_has_no_gap() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let alice = Phone::offers("alice", &call, &[ALIGNED_AMR_WB]);
    let bob = Phone::offers("bob", &call, &[ALIGNED_AMR_WB, "a=maxptime:40"]);
    let [carol] = call.group(["carol"]);
    alice.take_floor([&bob, &carol]);

    send(&alice, 96, (0, 1000), &noise(&[0, 2, 3, 4, 5]));
    send(&alice, 96, (1, 2600), &noise(&[6]));
    assert_eq!(next(&bob), (true, 0, 1000, noise(&[0, 2])));
    assert_eq!(next(&bob), (false, 1, 1640, noise(&[3, 4])));
    assert_eq!(next(&bob), (false, 2, 2280, noise(&[5])));
    assert_eq!(next(&bob), (false, 3, 2600, noise(&[6])));
    assert_eq!(next(&carol), (true, 0, 1000, octets("fcd3 0000000000 0202020202")));

    // The numbering goes on once nobody needs the splitting.
    for name in ["bob", "carol"] {
        gateway.delete(&call.path_of(name)).ok();
    }
    let dave = Phone::offers("dave", &call, &[ALIGNED_AMR_WB]);
    send(&alice, 96, (2, 2920), &noise(&[7, 8, 9]));
    assert_eq!(next(&dave), (false, 4, 2920, noise(&[7, 8, 9])));
}

#[test]
fn codecs_with_frames_of_one_size_are_split_too() {
    let gateway = Gateway::start();
    for (format, max_ptime, octets, ticks) in [
        ("8 PCMA/8000", 20, 160, 160),
        ("9 G722/8000", 30, 240, 240),
        ("18 G729/8000", 20, 20, 160),
        ("97 iLBC/8000", 30, 50, 240),
        ("97 iLBC/8000 mode=20", 20, 38, 160),
        ("97 G7221/16000 bitrate=32000", 20, 80, 320),
    ] {
        let call = gateway.call(&format!("{octets}"), json!({}));
        let alice = Phone::offers("alice", &call, &[format]);
        let bob = Phone::offers("bob", &call, &[format, &format!("a=maxptime:{max_ptime}")]);
        alice.take_floor([&bob]);
        send(&alice, numbers(&alice.answer)[0], (0, 0), &[vec![1; octets], vec![2; octets]].concat());
        assert_eq!(next(&bob), (true, 0, 0, vec![1; octets]), "{format}");
        assert_eq!(next(&bob), (false, 1, ticks, vec![2; octets]), "{format}");
    }
}

#[test]
fn splitting_does_not_take_a_talker_past_its_rate_limit() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let alice = Phone::offers("alice", &call, &[ALIGNED_AMR_WB]);
    let bob = Phone::offers("bob", &call, &[ALIGNED_AMR_WB, "a=maxptime:20"]);
    alice.take_floor([&bob]);
    let thousand_empty_frames = format!("f0 {} 7c", "fc".repeat(999));
    gateway.discards(1, "rate_limited", || alice.says(96, &thousand_empty_frames));
    assert_eq!(call.show()["voice_sent"], 250);
}

#[test]
fn what_cannot_be_split_is_told_to_a_newcomer_and_refused_from_one() {
    let gateway = Gateway::start();
    for (id, [profile, format]) in [("srtp", ["RTP/SAVP", AMR_WB]), ("opus", ["RTP/AVP", "96 opus/48000/2"])]
    {
        let call = gateway.call(id, json!({}));
        Phone::offers("alice", &call, &[profile, format, "a=maxptime:60"]);
        assert_eq!(line(&Phone::offers("bob", &call, &[profile, format]).answer, "a=maxptime:"), Some("60"));
        let why = refusal(&call, &[profile, format, "a=maxptime:20"]);
        assert!(why.starts_with("the call has maxptime:60 and this has maxptime:20"), "{why}");
    }
}

#[test]
fn the_numbering_of_split_packets_goes_on_across_a_restart() {
    let (folder, range) = (tempfile::tempdir().unwrap(), PortRange::claim());
    let control = format!("127.0.0.1:{}", range.ports.start());
    let gateway =
        Gateway::setup().flag("--state", folder.path().join("state")).flag("--control", control).start();
    let call = gateway.call("fire", json!({}));
    let alice = Phone::offers("alice", &call, &[ALIGNED_AMR_WB]);
    let bob = Phone::offers("bob", &call, &[ALIGNED_AMR_WB, "a=maxptime:20"]);
    alice.take_floor([&bob]);
    let says_two_frames = |sequence: u16| {
        send(&alice, 96, (sequence, 640 * u32::from(sequence)), &noise(&[1, 2]));
        assert_eq!([next(&bob).1, next(&bob).1], [2 * sequence, 2 * sequence + 1]);
    };
    says_two_frames(0);
    // The store has all that came before a change that it has answered.
    gateway.call("fire", json!({}));
    says_two_frames(1);

    gateway.upgrade();
    says_two_frames(2);
}
