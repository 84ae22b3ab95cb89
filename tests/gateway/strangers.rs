//! Nobody who does not belong is heard, answered or sent anything.

use crate::harness::*;

#[test]
fn a_stranger_gets_no_reply_no_floor_and_no_voice() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);

    // One at another address and one at another port, each with the talker's own SSRC.
    for address in [[127, 0, 0, 9], [127, 0, 0, 1]] {
        let stranger = Phone::at("alice", address);
        stranger.connect(&alice.answer);
        gateway.discards(4, "unknown_source", || {
            stranger.talk(1);
            stranger.release();
            stranger.request();
            stranger.rtcp.write(&octets("80c90001 01020304"));
        });

        bob.hears(&alice.talk(2));
        assert_eq!(call.show()["talkers"], json!(["alice"]));
        assert!(
            [&stranger.audio, &stranger.rtcp, &stranger.floor].iter().all(|port| port.drain().is_empty())
        );
    }
}

#[test]
fn late_packets_of_an_ended_call_reach_nobody() {
    // With one set of ports, the next call is certain to get the same ones.
    let gateway = Gateway::setup().flag("--pool-size", "1").start();
    let ended = gateway.call("ended", json!({}));
    let [alice, bob] = ended.group(["alice", "bob"]);
    alice.take_floor([&bob]);
    gateway.delete(&ended.path()).ok();

    let [carol, dave] = gateway.call("next", json!({})).group(["carol", "dave"]);
    carol.take_floor([&dave]);
    gateway.discards(3, "unknown_source", || (alice.talk(2), alice.release()));
    dave.hears(&carol.talk(2));
    bob.heard_nothing_else();
}

#[test]
fn a_phone_that_moves_to_another_call_leaves_its_late_packets_behind() {
    let gateway = Gateway::start();
    let ended = gateway.call("ended", json!({}));
    let [alice] = ended.group(["alice"]);
    let former_port = alice.audio.peer_addr().unwrap();
    gateway.delete(&ended.path()).ok();

    let next = gateway.call("next", json!({}));
    let (alice, [bob]) = (alice.join(&next, json!({})), next.group(["bob"]));
    alice.request();
    bob.expect_taken_by(&alice);
    gateway.discards(1, "unknown_source", || alice.audio.send_to(&alice.voice(), former_port).unwrap());
    bob.hears(&alice.talk(2));
}

#[test]
fn sdp_that_points_at_the_gateway_is_refused() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice] = call.group(["alice"]);
    let detail = call.put("mirror", json!({"offer": alice.answer})).refused(422);
    assert!(detail.contains("own"), "{detail}");
}

#[test]
fn garbage_from_a_member_is_counted_and_changes_nothing() {
    let gateway = Gateway::start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    alice.take_floor([&bob]);

    let garbage = ["00", "80", "00010008 2112a442 00000000 00000000 00000000", "8fcc00ff 01020304 4d435054"];
    gateway.discards(12, "malformed", || {
        for port in [&alice.audio, &alice.rtcp, &alice.floor] {
            garbage.iter().for_each(|datagram| port.write(&octets(datagram)));
        }
    });
    alice.audio.write(&alice.packet(&[0; 3000]));
    bob.hears(&alice.talk(2));
}

#[test]
#[ignore = "needs root and iproute2, for a host from which nothing can escape"]
fn sdp_that_names_a_multicast_or_broadcast_address_is_refused_on_any_line() {
    let [core, street] = [Namespace::new(), Namespace::new()];
    core.link(("eth0", "192.0.2.1/24"), &street, ("eth0", "192.0.2.2/24"));
    let alice = street.enter(|| Phone::at("alice", [192, 0, 2, 2]));
    core.enter(|| {
        let gateway = Gateway::setup().flag("--media-address", "192.0.2.1").start();
        let call = gateway.call("fire", json!({}));
        for (address, cause) in [
            ("224.0.0.1", "multicast"),
            ("::ffff:224.0.0.1", "multicast"),
            ("255.255.255.255", "broadcast"),
            ("192.0.2.255", "broadcast"),
            ("127.0.0.1", "loopback"),
        ] {
            let (sdp, connection) = (alice.sdp(), format!("IN IP4 {address}\r\n"));
            for settings in [
                json!({"offer": sdp.replace("IN IP4 192.0.2.2\r\n", &connection)}),
                json!({"offer": sdp.replace("m=application", &format!("a=rtcp:5001 {connection}m=application"))}),
                json!({"offer": format!("{sdp}c={connection}")}),
                json!({"offer": sdp, "latch_from": address}),
            ] {
                let detail = call.put("alice", settings.clone()).refused(422);
                assert!(detail.contains(cause), "{settings}: {detail}");
            }
        }
        alice.join(&call, json!({}));
    });
}

#[test]
fn media_goes_only_to_allowed_peers() {
    let gateway = Gateway::setup().flag("--allowed-peers", "127.0.0.0/30").start();
    let call = gateway.call("fire", json!({}));
    let ([alice, bob], outsider) = (call.group(["alice", "bob"]), Phone::at("outsider", [127, 0, 0, 9]));

    // As a join, as a re-INVITE, through latching, and as the answer to the gateway's offer.
    call.put("invited", json!({})).ok();
    for (id, settings) in [
        ("outsider", json!({"offer": outsider.sdp()})),
        ("bob", json!({"offer": outsider.sdp()})),
        ("outsider", json!({"offer": Phone::new("outsider").sdp(), "latch_from": outsider.address()})),
        ("invited", json!({"answer": outsider.sdp()})),
    ] {
        let detail = call.put(id, settings).refused(422);
        assert!(detail.contains("allowed_peers"), "{detail}");
    }
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(2));
    assert!(outsider.audio.drain().is_empty() && outsider.floor.drain().is_empty());
}
