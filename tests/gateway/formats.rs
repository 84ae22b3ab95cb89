//! Each listener gets its own payload type and AMR-WB framing; SRTP passes untouched.

use crate::harness::*;

/// Payloads as (octet-aligned, bandwidth-efficient).
const PAYLOADS: [(&str, &str); 4] = [
    // One frame of 6.6 kbit/s.
    ("f0 04 ffffffffffffffffffffffffffffffff f0", "f0 7f ffffffffffffffffffffffffffffff fc"),
    // Comfort noise.
    ("f0 4c 8000000001", "f4 e000000000 40"),
    // No data.
    ("f0 7c", "f7 c0"),
    // A mode request, and then a lost frame, no data and comfort noise together.
    ("20 f4 fc 4c ffffffffff", "2f 7f 4f ffffffff fc"),
];

fn with_payload(packet: &[u8], payload_type: u8, payload: &[u8]) -> Vec<u8> {
    [&[packet[0], packet[1] & 0x80 | payload_type], &packet[2..12], payload].concat()
}

fn with_events(name: &str, payload_type: u8, call: &Call) -> Phone {
    let phone = Phone::new(name).with_attribute(&format!("rtpmap:{payload_type} telephone-event/16000"));
    let offer = phone.sdp().replace("RTP/AVP 96", &format!("RTP/AVP 96 {payload_type}"));
    phone.join(call, json!({"offer": offer}))
}

#[test]
fn each_listener_gets_its_own_payload_type_and_framing() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let phones =
        [(96, true), (96, false), (104, true), (127, false), (104, true)].map(|(payload_type, aligned)| {
            let phone = Phone::new(&format!("unit-{}", call.show()["participant_count"]))
                .with_payload_type(payload_type);
            let fmtp = format!("fmtp:{payload_type} octet-align={}", u8::from(aligned));
            let phone = phone.with_attribute(&fmtp).join(&call, json!({}));
            assert_eq!(phone.answer.contains("octet-align=1"), aligned, "{}", phone.answer);
            (phone, aligned)
        });

    for (talker, talks_aligned) in &phones {
        let listeners = || phones.iter().filter(|(phone, _)| phone.name != talker.name);
        talker.take_floor(listeners().map(|(phone, _)| phone));
        for (aligned, efficient) in PAYLOADS {
            let framed = |is_aligned: &bool| octets(if *is_aligned { aligned } else { efficient });
            let packet = talker.packet(&framed(talks_aligned));
            talker.audio.write(&packet);
            for (listener, wants_aligned) in listeners() {
                listener.hears(&[with_payload(&packet, listener.payload_type, &framed(wants_aligned))]);
            }
        }
        talker.give_up_floor(listeners().map(|(phone, _)| phone));
    }
}

#[test]
fn repacking_keeps_the_header_extension_and_drops_the_padding() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice] = call.group(["alice"]);
    let bob = Phone::new("bob").with_attribute("fmtp:96 octet-align=1").join(&call, json!({}));
    alice.take_floor([&bob]);

    let rest_of_header = format!("600001 00000140 {:08x} bede0001 10aa0000", alice.ssrc);
    alice.audio.write(&octets(&format!("b0{rest_of_header} f7c0 0002")));
    bob.hears(&[octets(&format!("90{rest_of_header} f07c"))]);
}

#[test]
fn a_payload_that_cannot_be_repacked_reaches_only_those_who_need_no_repacking() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    let carol = Phone::new("carol").with_attribute("fmtp:96 octet-align=1").join(&call, json!({}));
    alice.take_floor([&bob, &carol]);

    let [broken, sound] = ["f4e0", "f7c0"].map(|payload| alice.packet(&octets(payload)));
    gateway.discards(1, "unsendable", || alice.audio.write(&broken));
    alice.audio.write(&sound);
    carol.hears(&[with_payload(&sound, 96, &octets("f07c"))]);
    bob.hears(&[broken, sound]);
}

#[test]
fn telephone_events_reach_those_who_negotiated_them() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let (alice, bob, [carol]) =
        (with_events("alice", 101, &call), with_events("bob", 110, &call), call.group(["carol"]));
    alice.take_floor([&bob, &carol]);

    let digit = octets("050a00a0");
    let event = with_payload(&alice.voice(), 101, &digit);
    alice.audio.write(&event);
    bob.hears(&[with_payload(&event, 110, &digit)]);
    carol.hears(&alice.talk(1));
}

#[test]
fn srtp_passes_untouched_and_a_member_who_would_need_rewriting_is_refused() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let secure = |phone: &Phone| json!({"offer": phone.sdp().replace("RTP/AVP", "RTP/SAVP")});
    let [alice, bob] = ["alice", "bob"].map(Phone::new).map(|phone| {
        let settings = secure(&phone);
        phone.join(&call, settings)
    });
    alice.take_floor([&bob]);

    // Ciphertext is no AMR-WB, and with the padding bit its last octet is no padding count.
    let mut speech = [alice.packet(&[0xee; 61]), alice.packet(&[0xff; 61])];
    speech[1][0] |= 0x20;
    speech.iter().for_each(|packet| alice.audio.write(packet));
    bob.hears(&speech);

    let report = octets(&format!("80c80006 {:08x} {} 80000001 00000001", alice.ssrc, "ee".repeat(36)));
    alice.rtcp.write(&report);
    assert_eq!(bob.rtcp.read(), report);

    for misfit in [
        secure(&Phone::new("carol").with_payload_type(97)),
        secure(&Phone::new("carol").with_attribute("fmtp:96 octet-align=1")),
        json!({"offer": Phone::new("carol").sdp()}),
    ] {
        call.put("carol", misfit).refused(422);
    }
}

#[test]
fn an_offer_of_many_codecs_gets_the_calls_and_one_with_none_in_common_is_refused() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let alice = Phone::new("alice").with_attribute("rtpmap:111 opus/48000/2");
    let offer = alice.sdp().replace("RTP/AVP 96", "RTP/AVP 111 0 8 96") + "m=video 5000 RTP/AVP 31\r\n";
    let alice = alice.join(&call, json!({"offer": offer}));
    assert!(alice.answer.contains(" RTP/AVP 96\r\n"), "{}", alice.answer);
    assert!(alice.answer.ends_with("m=video 0 RTP/AVP 31\r\n"), "{}", alice.answer);

    let offer = Phone::new("bob").sdp().replace("RTP/AVP 96", "RTP/AVP 8");
    let detail = call.put("bob", json!({"offer": offer})).refused(422);
    assert!(detail.contains("AMR-WB/16000") && detail.contains("PCMA/8000"), "{detail}");
}
