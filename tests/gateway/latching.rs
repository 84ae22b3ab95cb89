//! Phones behind NAT, whose SDP names an address that nobody outside can use.

use std::net::IpAddr;

use crate::harness::*;

const CARRIER: [u8; 4] = [127, 0, 0, 7];

/// A phone that is seen at the carrier's address, and whose SDP names another.
fn behind_nat(name: &str, call: &Call) -> Phone {
    let phone = Phone::at(name, CARRIER);
    let offer = phone.sdp().replace(&phone.address().to_string(), "127.0.0.8");
    let latch_from = phone.address();
    phone.join(call, json!({"offer": offer, "latch_from": latch_from}))
}

fn open_audio(gateway: &Gateway, phone: &Phone) {
    gateway.discards(1, "keep_alive", || phone.audio.write(&phone.packet(&[])));
}

/// An unasked Floor Ack, which is how clients keep the floor port open.
fn open_floor(call: &Call, phone: &Phone) {
    phone.floor.write(&octets(&format!("8acc0004 {:08x} 4d435054 0a020000 0c020500", phone.ssrc)));
    call.shows(
        &format!("/participants/{}/remote/floor", phone.name),
        json!(phone.floor.local_addr().unwrap()),
    );
}

#[test]
fn floor_and_audio_each_latch_on_their_own_first_valid_packet() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let ([alice, bob], carol) = (call.group(["alice", "bob"]), behind_nat("carol", &call));
    gateway.discards(2, "malformed", || {
        carol.audio.twin_at(CARRIER.into()).write(b"not RTP");
        carol.floor.twin_at(CARRIER.into()).write(b"not floor control");
    });

    open_floor(&call, &carol);
    alice.take_floor([&bob, &carol]);
    bob.hears(&alice.talk(2));

    open_audio(&gateway, &carol);
    carol.hears(&alice.talk(2));
}

#[test]
fn a_new_port_is_followed_only_on_the_known_ssrc() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let ([alice], mut bob) = (call.group(["alice"]), behind_nat("bob", &call));
    bob.take_floor([&alice]);
    alice.hears(&bob.talk(2));

    // Another customer of the carrier, and someone elsewhere who has learned the SSRC.
    let strangers = [Phone::at("neighbour", CARRIER), Phone::at("bob", [127, 0, 0, 9])];
    for stranger in &strangers {
        stranger.connect(&bob.answer);
        gateway.discards(2, "unknown_source", || (stranger.talk(1), stranger.release()));
    }

    let (audio, floor) = (bob.audio.twin_at(CARRIER.into()), bob.floor.twin_at(CARRIER.into()));
    let former = [std::mem::replace(&mut bob.audio, audio), std::mem::replace(&mut bob.floor, floor)];
    alice.hears(&bob.talk(2));
    bob.give_up_floor([&alice]);
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(2));

    let others = former.iter().chain(strangers.iter().flat_map(|phone| [&phone.audio, &phone.floor]));
    assert_eq!(others.flat_map(Socket::drain).count(), 0);
}

#[test]
fn another_address_cannot_win_the_race_for_the_first_packet() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let ([alice], bob) = (call.group(["alice"]), behind_nat("bob", &call));
    let stranger = Phone::at("bob", [127, 0, 0, 9]);
    stranger.connect(&bob.answer);
    gateway.discards(2, "unknown_source", || (stranger.request(), stranger.talk(1)));

    bob.take_floor([&alice]);
    alice.hears(&bob.talk(2));
}

#[test]
fn a_re_invite_keeps_what_was_latched() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let ([alice], bob) = (call.group(["alice"]), behind_nat("bob", &call));
    open_floor(&call, &bob);
    open_audio(&gateway, &bob);

    bob.invite(&call, json!({"offer": bob.sdp().replace(&bob.address().to_string(), "127.0.0.8")}));
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(2));
}

#[test]
fn phones_behind_one_address_are_told_apart_until_the_pool_is_full() {
    let gateway = Gateway::setup().flag("--pool-size", "8").start();
    let call = gateway.call("fire", json!({}));
    let phones: Vec<_> = (0..8).map(|number| behind_nat(&format!("unit-{number}"), &call)).collect();
    for phone in &phones {
        open_floor(&call, phone);
        open_audio(&gateway, phone);
    }
    everyone_takes_a_turn(&phones);

    let ninth = json!({"offer": Phone::new("ninth").sdp(), "latch_from": IpAddr::from(CARRIER)});
    let detail = call.put("ninth", ninth).refused(503);
    assert!(detail.contains("latch_from") && detail.contains("pool_size"), "{detail}");
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn phones_talk_through_a_real_nat_that_forgets_its_mappings() {
    let [core, nat, street] = [Namespace::new(), Namespace::new(), Namespace::new()];
    nat.link(("outside", "192.0.2.2/24"), &core, ("eth0", "192.0.2.1/24"));
    nat.link(("inside", "198.51.100.1/24"), &street, ("eth0", "198.51.100.2/24"));
    street.sh("ip route add default via 198.51.100.1");
    nat.sh("echo 1 > /proc/sys/net/ipv4/ip_forward");
    // Each zone has connections of its own, so a change of zone is a NAT that has lost its memory.
    let translate = |zone: u16, ports: &str| {
        nat.sh(&format!(
            "nft -f - <<END
             flush ruleset
             table ip nat {{
                 chain zone_in {{ type filter hook prerouting priority raw; ct zone set {zone}; }}
                 chain out {{ type nat hook postrouting priority srcnat; meta l4proto udp masquerade to :{ports} random; }}
             }}\nEND"
        ))
    };

    core.enter(|| {
        let gateway = Gateway::setup().flag("--media-address", "192.0.2.1").start();
        let call = gateway.call("fire", json!({}));
        let phones = ["alice", "bob", "carol"].map(|name| {
            street
                .enter(|| Phone::at(name, [198, 51, 100, 2]))
                .join(&call, json!({"latch_from": "192.0.2.2"}))
        });

        for (zone, ports, seen_as) in [(1, "40000-40999", "192.0.2.2:40"), (2, "50000-50999", "192.0.2.2:50")]
        {
            translate(zone, ports);
            for phone in &phones {
                open_audio(&gateway, phone);
                phone.release();
                phone.expect(Idle);
                let remote = call.show()["participants"][&phone.name]["remote"].to_string();
                assert_eq!(remote.matches(seen_as).count(), 2, "{remote}");
            }
            everyone_takes_a_turn(&phones);
        }
    });
}
