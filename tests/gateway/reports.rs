//! Audio RTCP: a talker's reports reach the listeners, and a listener's show in the API.

use crate::harness::*;

fn sender_report(phone: &Phone) -> Vec<u8> {
    octets(&format!("80c80006 {:08x} e0000000 00000000 00000140 00000001 00000021", phone.ssrc))
}

/// A quarter lost lately, 7 in all, and 10 ms of jitter.
fn receiver_report(phone: &Phone, about: &Phone) -> Vec<u8> {
    let block = format!("{:08x} 40000007 00000010 000000a0 00000000 00000000", about.ssrc);
    octets(&format!("81c90007 {:08x} {block}", phone.ssrc))
}

#[test]
fn a_talkers_report_reaches_each_listener_where_its_sdp_asked() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, next_port] = call.group(["alice", "next-port"]);
    let muxed = Phone::new("muxed").with_attribute("rtcp-mux").join(&call, json!({}));
    let mut named = Phone::new("named");
    named.rtcp = Socket::bind(named.address());
    let attribute = format!("rtcp:{}", named.rtcp.port());
    let named = named.with_attribute(&attribute).join(&call, json!({}));

    alice.take_floor([&next_port, &muxed, &named]);
    alice.rtcp.write(&sender_report(&alice));
    for port in [&next_port.rtcp, &muxed.audio, &named.rtcp] {
        assert_eq!(port.read(), sender_report(&alice));
    }
    alice.give_up_floor([&next_port, &muxed, &named]);

    muxed.take_floor([&next_port]);
    muxed.audio.write(&sender_report(&muxed));
    assert_eq!(alice.rtcp.read(), sender_report(&muxed));
    alice.hears(&muxed.talk(1));
}

#[test]
fn a_listeners_report_shows_in_the_api_and_never_fans_out() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob, carol] = call.group(["alice", "bob", "carol"]);
    let muxed = Phone::new("muxed").with_attribute("rtcp-mux").join(&call, json!({}));
    alice.take_floor([&bob, &carol, &muxed]);
    carol.hears(&alice.talk(1));

    for (listener, port) in [(&bob, &bob.rtcp), (&muxed, &muxed.audio)] {
        port.write(&sender_report(listener));
        port.write(&receiver_report(listener, &alice));
        let reception = json!({"fraction_lost": 0.25, "cumulative_lost": 7, "jitter_ms": 10.0});
        call.shows(&format!("/participants/{}/reception", listener.name), reception);
    }

    alice.rtcp.write(&sender_report(&alice));
    assert_eq!(carol.rtcp.read(), sender_report(&alice));
    carol.hears(&alice.talk(1));
    // No Floor Revoke comes first: a report on the audio port was not taken for voice.
    alice.give_up_floor([&bob, &carol, &muxed]);
}

#[test]
fn a_floor_request_on_an_audio_or_rtcp_port_is_not_floor_control() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let alice = Phone::new("alice").with_attribute("rtcp-mux").join(&call, json!({}));
    let [bob] = call.group(["bob"]);
    alice.audio.write(&alice.encode(Message::new(Request)));
    bob.rtcp.write(&bob.encode(Message::new(Request)));
    bob.floor.write(&sender_report(&bob));

    wait_until("all three to be read", || {
        let packets = gateway.stats()["packets"].take();
        ["voice_received", "rtcp_received", "floor_received"].iter().all(|kind| packets[kind] == 1)
    });
    assert_eq!(call.show()["state"], "floor_idle");
}

#[test]
fn a_private_talkers_name_is_cut_from_its_reports() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let (alice, [bob]) = (Phone::new("alice").join(&call, json!({"privacy": true})), call.group(["bob"]));
    alice.take_floor([]);

    let cname = octets(&format!("81ca0003 {:08x} 0105 {} 00", alice.ssrc, hex::encode("alice")));
    alice.rtcp.write(&[sender_report(&alice), cname].concat());
    assert_eq!(bob.rtcp.read(), sender_report(&alice));
}
