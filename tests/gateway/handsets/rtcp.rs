//! Phones take a stream for dead when no RTCP comes: on hold, and while they talk.

use std::time::Instant;

use crate::harness::*;

pub fn sender_report(phone: &Phone) -> Vec<u8> {
    octets(&format!("80c80006 {:08x} e0000000 00000000 00000140 00000001 00000021", phone.ssrc))
}

fn block(ssrc: u32) -> String {
    format!("{ssrc:08x} 40000007 00000010 000000a0 00001234 00000056")
}

pub fn receiver_report(phone: &Phone, about: u32) -> Vec<u8> {
    let cname = format!("81ca0003 {:08x} 0104 {} 0000", phone.ssrc, hex::encode("name"));
    octets(&format!("81c90007 {:08x} {} {cname}", phone.ssrc, block(about)))
}

/// The next RTCP must be a receiver report that has the listener's block, and not its name.
#[track_caller]
fn gets_its_block(talker: &Phone) {
    let report = talker.rtcp.read();
    assert_eq!((&report[..4], &report[8..32]), (&[0x81, 201, 0, 7][..], &octets(&block(talker.ssrc))[..]));
    assert!(report[33] == 202 && !report.windows(4).any(|text| text == b"name"));
}

#[test]
fn a_phone_on_hold_gets_the_talkers_reports_and_no_voice() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    let held = ["inactive", "sendonly"].map(|how| Phone::new(how).with_attribute(how).join(&call, json!({})));
    let muxed =
        Phone::new("muxed").with_attribute("inactive").with_attribute("rtcp-mux").join(&call, json!({}));
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(3));

    alice.rtcp.write(&sender_report(&alice));
    for port in [&held[0].rtcp, &held[1].rtcp, &muxed.audio] {
        assert_eq!(port.read(), sender_report(&alice));
    }
    held.iter().for_each(Phone::heard_nothing_else);
}

#[test]
fn a_talker_gets_a_block_for_its_ssrc_at_a_rate_that_a_large_group_does_not_raise() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice] = call.group(["alice"]);
    let listeners: Vec<_> =
        (0..60).map(|it| Phone::new(&format!("unit-{it}")).join(&call, json!({}))).collect();
    alice.take_floor([]);
    listeners[0].hears(&alice.talk(1));

    let started = Instant::now();
    // One about a former talker must not use up the turn.
    listeners[0].rtcp.write(&receiver_report(&listeners[0], 7));
    listeners.iter().for_each(|listener| listener.rtcp.write(&receiver_report(listener, alice.ssrc)));
    gets_its_block(&alice);
    wait_until("every report to be read", || gateway.stats()["packets"]["rtcp_received"] == 61);
    assert!(alice.rtcp.drain().len() as u64 <= 1 + started.elapsed().as_secs() / 2);
    assert_eq!(listeners[1].rtcp.drain().len(), 0);

    wait_until("another report in the next period", || {
        listeners[1].rtcp.write(&receiver_report(&listeners[1], alice.ssrc));
        !alice.rtcp.drain().is_empty()
    });
}

#[test]
fn each_of_two_talkers_with_one_ssrc_gets_the_block_for_its_own_voice() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({"floor": {"mode": "multi"}}));
    let [alice, mut bob, carol] = call.group(["alice", "bob", "carol"]);
    bob.ssrc = alice.ssrc;
    for talker in [&alice, &bob] {
        talker.request();
        talker.skip_to(Granted);
        talker.talk(1);
        let heard = u32::from_be_bytes(carol.audio.read()[8..12].try_into().unwrap());
        carol.rtcp.write(&receiver_report(&carol, heard));
        gets_its_block(talker);
    }
}

#[test]
fn a_block_finds_the_talker_down_one_link_and_up_another() {
    let gateway = Gateway::start();
    let [top, north, south] = ["top", "north", "south"].map(|id| gateway.call(id, json!({})));
    let ([alice], [bob]) = (north.group(["alice"]), south.group(["bob"]));
    for call in [&north, &south] {
        call.merge_into(&top, json!({}));
    }
    alice.request();
    alice.skip_to(Granted);
    bob.skip_to(Taken);
    bob.hears(&alice.talk(1));
    bob.rtcp.write(&receiver_report(&bob, alice.ssrc));
    gets_its_block(&alice);
}

#[test]
fn a_block_reaches_the_other_party_of_a_call_without_floor_control() {
    let gateway = Gateway::start();
    let call = gateway.call("private", json!({"type": "private", "floor_control": false}));
    let [alice, bob] = call.group(["alice", "bob"]);
    bob.rtcp.write(&receiver_report(&bob, alice.ssrc));
    gets_its_block(&alice);
}

#[test]
fn under_srtp_a_listeners_report_reaches_the_talker_untouched_unless_it_is_private() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob, private] = ["alice", "bob", "private"].map(|name| {
        let phone = Phone::new(name);
        let offer = phone.sdp().replace("RTP/AVP", "RTP/SAVP");
        phone.join(&call, json!({"offer": offer, "privacy": name == "private"}))
    });
    alice.take_floor([&bob]);
    let protected = |phone: &Phone| [receiver_report(phone, 0x5a5a_5a5a), vec![0xa5; 24]].concat();
    private.rtcp.write(&protected(&private));
    bob.rtcp.write(&protected(&bob));
    assert_eq!(alice.rtcp.read(), protected(&bob));
}
