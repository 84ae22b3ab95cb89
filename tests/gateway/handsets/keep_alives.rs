//! RTP that only keeps a NAT open is no offence, holds no floor and is not voice.

use crate::harness::*;

/// Tags of 4, 10 and 16 octets, alone and with an MKI and a rollover counter.
const TRAILERS: [usize; 7] = [4, 10, 14, 16, 20, 24, 28];

/// RTP of a type that was not agreed (RFC 6263 4.6).
fn type_20(phone: &Phone) -> Vec<u8> {
    let mut packet = phone.packet(&[0; 4]);
    packet[1] = 20;
    packet
}

/// An SRTP packet with this many octets after its header.
fn sealed(phone: &Phone, len: usize) -> Vec<u8> {
    phone.packet(&vec![0xa5; len])
}

fn under_srtp(call: &Call) -> [Phone; 2] {
    ["alice", "bob"].map(|name| {
        let phone = Phone::new(name);
        let offer = phone.sdp().replace("RTP/AVP", "RTP/SAVP");
        phone.join(call, json!({"offer": offer}))
    })
}

/// The talker sends only these, ten times as often as T1, until it has lost the floor.
#[track_caller]
fn loses_the_floor(call: &Call, talker: &Phone, keep_alive: impl Fn() -> Vec<u8>) {
    call.update(json!({"timers_ms": {"t1": 1000}}));
    talker.request();
    talker.skip_to(Granted);
    wait_until("T1 to end the burst", || {
        talker.audio.write(&keep_alive());
        std::thread::sleep(5 * VOICE_INTERVAL);
        call.show()["state"] == "floor_idle"
    });
}

#[test]
fn a_listeners_packet_of_a_type_that_was_not_agreed_is_no_offence_and_latches() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let ([alice], bob) = (call.group(["alice"]), Phone::at("bob", [127, 0, 0, 7]));
    let nat = json!({"offer": bob.sdp().replace("127.0.0.7", "127.0.0.8"), "latch_from": "127.0.0.7"});
    let bob = bob.join(&call, nat);
    alice.take_floor([]);
    gateway.discards(3, "keep_alive", || (0..3).for_each(|_| bob.audio.write(&type_20(&bob))));
    bob.hears(&alice.talk(2));
    call.shows("/participants/bob/state", json!("not_permitted_floor_taken"));

    bob.talk(1);
    call.shows("/participants/bob/state", json!("not_permitted_sends_media"));
}

#[test]
fn a_talkers_packet_of_a_type_that_was_not_agreed_reaches_nobody() {
    let gateway = Gateway::start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(2));
    alice.audio.write(&type_20(&alice));
    bob.hears(&alice.talk(2));
}

#[test]
fn keep_alives_do_not_hold_the_floor_in_the_clear() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, _bob] = call.group(["alice", "bob"]);
    loses_the_floor(&call, &alice, || type_20(&alice));
}

#[test]
fn keep_alives_do_not_hold_the_floor_under_srtp() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, _bob] = under_srtp(&call);
    for trailer in [20, 28] {
        loses_the_floor(&call, &alice, || sealed(&alice, trailer));
    }
}

#[test]
fn under_srtp_an_empty_packet_is_no_offence_whatever_its_trailer_but_voice_is() {
    let gateway = Gateway::start();
    let [alice, bob] = under_srtp(&gateway.call("fire", json!({})));
    alice.take_floor([&bob]);
    gateway.discards(7, "keep_alive", || TRAILERS.map(|len| bob.audio.write(&sealed(&bob, len))));
    // No Floor Revoke comes first.
    alice.give_up_floor([&bob]);

    alice.take_floor([&bob]);
    bob.audio.write(&sealed(&bob, 18 + 16));
    bob.expect_cause(Revoke, RevokeCause::NO_PERMISSION.0);
}

#[test]
fn under_srtp_speech_that_is_as_short_as_a_trailer_is_revoked_for_its_pace() {
    let gateway = Gateway::start();
    let [alice, bob] = under_srtp(&gateway.call("fire", json!({})));
    alice.take_floor([&bob]);
    // AMR-WB at 6.6 kbit/s under a tag of 10 octets.
    (0..100).for_each(|_| bob.audio.write(&sealed(&bob, 18 + 10)));
    bob.expect_cause(Revoke, RevokeCause::NO_PERMISSION.0);
    alice.heard_nothing_else();
}

#[test]
fn under_srtp_all_of_a_talkers_short_packets_pass_and_those_with_a_payload_count_as_voice() {
    let gateway = Gateway::start();
    // Only voice starts T2.
    let call = gateway.call("fire", json!({"timers_ms": {"t2": 1}}));
    let [alice, bob] = under_srtp(&call);
    let (comfort_noise, thin_speech) = (vec![7 + 20], vec![18 + 10; 100]);
    for lens in [comfort_noise, thin_speech] {
        alice.take_floor([&bob]);
        let packets: Vec<_> = TRAILERS.iter().chain(&lens).map(|&len| sealed(&alice, len)).collect();
        packets.iter().for_each(|packet| alice.audio.write(packet));
        bob.hears(&packets);
        alice.expect_cause(Revoke, RevokeCause::BURST_TOO_LONG.0);
        alice.give_up_floor([&bob]);
    }
}

#[test]
fn under_srtp_the_thinnest_speech_of_any_codec_counts_as_voice() {
    let gateway = Gateway::start();
    for (codec, len) in [("AMR/8000", 14 + 4), ("G729/8000", 10 + 10), ("opus/48000/2", 12 + 4)] {
        // Only voice starts T2.
        let call = gateway.call(&len.to_string(), json!({"timers_ms": {"t2": 1}}));
        let audio = ["RTP/SAVP", &format!("96 {codec}")];
        let [alice, bob] = ["alice", "bob"].map(|name| Phone::offers(name, &call, &audio));
        alice.take_floor([&bob]);
        (0..100).for_each(|_| alice.audio.write(&sealed(&alice, len)));
        alice.expect_cause(Revoke, RevokeCause::BURST_TOO_LONG.0);
    }
}
