//! A phone whose public ports change: at a re-INVITE, in mid-call, or with only keep-alives to show it.

use floorgate::call::srtcp::MasterKey;

use crate::harness::*;

const CARRIER: [u8; 4] = [127, 0, 0, 7];
const PRIVATE: &str = "127.0.0.8";
const STUN: &str = "0011 0000 2112a442 000102030405060708090a0b";

on_each_backend!(stun_or_an_empty_datagram_teaches_each_stream_its_first_port);

/// Its SDP, with an address that nobody outside can use.
fn private_sdp(phone: &Phone) -> String {
    phone.sdp().replace(&phone.address().to_string(), PRIVATE)
}

fn on_hold(sdp: &str) -> String {
    sdp.replace("m=application", "a=inactive\r\nm=application")
}

fn behind_nat(phone: Phone, call: &Call, settings: Value) -> Phone {
    let nat = json!({"offer": private_sdp(&phone), "latch_from": phone.address()});
    phone.join(call, merged(nat, settings))
}

fn protection() -> Value {
    json!({"floor_protection": {"key": "01".repeat(16), "salt": "02".repeat(12)}})
}

/// Alice holds the floor, and Bob, behind NAT, has been heard on his audio port.
fn alice_and_bob(call: &Call) -> (Phone, Phone) {
    let ([alice], bob) = (call.group(["alice"]), behind_nat(Phone::at("bob", CARRIER), call, json!({})));
    keep_alive(call, &bob.audio, &bob.packet(&[]));
    alice.take_floor([]);
    bob.hears(&alice.talk(1));
    (alice, bob)
}

#[track_caller]
fn keep_alive(call: &Call, socket: &Socket, datagram: &[u8]) {
    call.gateway.discards(1, "keep_alive", || socket.write(datagram));
}

#[track_caller]
fn is_refused(call: &Call, socket: &Socket, datagram: &[u8]) {
    call.gateway.discards(1, "unknown_source", || socket.write(datagram));
}

/// Other ports and another SSRC at the same address: the phone's new ones, or a neighbour's.
fn beside(phone: &Phone) -> Phone {
    let other = Phone::at("other", phone.address());
    other.connect(&phone.answer);
    other
}

/// An unasked Floor Ack, which is how clients keep the floor port open.
fn ack(phone: &Phone) -> Vec<u8> {
    octets(&format!("8acc0004 {:08x} 4d435054 0a020000 0c020500", phone.ssrc))
}

fn report(kind: &str, phone: &Phone) -> Vec<u8> {
    octets(&format!("80{kind}0006 {:08x} {}", phone.ssrc, "00".repeat(20)))
}

/// Sends a receiver report, and waits until the gateway has read it.
fn open_rtcp(gateway: &Gateway, phone: &Phone) {
    let received = || gateway.stats()["packets"]["rtcp_received"].take();
    let before = received();
    phone.rtcp.write(&report("c9", phone));
    wait_until("the report to be read", || received() != before);
}

#[test]
fn after_a_hold_every_stream_follows_a_new_port_with_a_new_ssrc() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let (alice, bob) = alice_and_bob(&call);
    open_rtcp(&gateway, &bob);
    bob.floor.write(&ack(&bob));
    bob.expect_taken_by(&alice);
    for offer in [on_hold(&private_sdp(&bob)), private_sdp(&bob)] {
        bob.invite(&call, json!({"offer": offer}));
    }

    let moved = beside(&bob);
    open_rtcp(&gateway, &moved);
    moved.floor.write(&ack(&moved));
    moved.expect_taken_by(&alice);
    keep_alive(&call, &moved.audio, &moved.packet(&[]));
    moved.hears(&alice.talk(2));
    alice.rtcp.write(&report("c8", &alice));
    assert_eq!(moved.rtcp.read(), report("c8", &alice));

    is_refused(&call, &bob.audio, &bob.packet(&[]));
    bob.heard_nothing_else();
}

#[test]
fn a_phone_that_stays_on_its_port_keeps_hearing_after_any_kind_of_hold() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let (alice, bob) = alice_and_bob(&call);
    let sdp = private_sdp(&bob);
    let port_zero = sdp.replace(&format!("m=audio {}", bob.audio.port()), "m=audio 0");
    for held in [on_hold(&sdp), sdp.replace(PRIVATE, "0.0.0.0"), port_zero] {
        call.put("bob", json!({"offer": held})).ok();
        call.put("bob", json!({"offer": sdp})).ok();
        bob.hears(&alice.talk(2));
    }
}

#[test]
fn a_stream_latches_anew_after_the_answer_to_our_offer_but_not_after_other_changes() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let (alice, bob) = alice_and_bob(&call);
    let moved = beside(&bob);
    for change in [json!({"privacy": true}), json!({"offer": null})] {
        call.put("bob", change).ok();
        is_refused(&call, &moved.audio, &moved.packet(&[]));
    }
    call.put("bob", json!({"answer": private_sdp(&bob)})).ok();
    keep_alive(&call, &moved.audio, &moved.packet(&[]));
    moved.hears(&alice.talk(2));
}

#[test]
fn after_a_re_invite_strangers_get_nothing_and_nor_do_neighbours_once_the_phone_is_heard() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let (alice, bob) = alice_and_bob(&call);
    bob.invite(&call, json!({"offer": private_sdp(&bob)}));
    let (stranger, neighbour) = (bob.audio.twin_at([127, 0, 0, 9].into()), beside(&bob));
    is_refused(&call, &stranger, &bob.packet(&[]));
    is_refused(&call, &stranger, &octets(STUN));

    keep_alive(&call, &bob.audio, &bob.packet(&[]));
    is_refused(&call, &neighbour.audio, &neighbour.packet(&[]));
    bob.hears(&alice.talk(2));
    assert_eq!(stranger.drain().len() + neighbour.audio.drain().len(), 0);
}

#[test]
fn a_late_packet_is_heard_but_does_not_move_the_latch_back() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let ([alice], bob) = (call.group(["alice"]), behind_nat(Phone::at("bob", CARRIER), &call, json!({})));
    bob.take_floor([&alice]);
    alice.hears(&bob.talk(1));
    let [second, third] = [(); 2].map(|()| bob.audio.twin_at(bob.address()));
    let says = |socket: &Socket, packet: Vec<u8>, then_at: &Socket| {
        socket.write(&packet);
        alice.hears(&[packet]);
        let remote = call.show()["participants"]["bob"]["remote"]["audio"].take();
        assert_eq!(remote, json!(then_at.local_addr().unwrap()));
    };

    let late = bob.voice();
    says(&second, bob.voice(), &second);
    says(&bob.audio, late, &second);
    says(&third, bob.voice(), &third);
    // A phone can really go back.
    says(&second, bob.voice(), &second);
}

#[test]
fn a_late_floor_message_is_answered_at_the_new_port() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let key = MasterKey::new([1; 16], [2; 12], &[]).unwrap();
    let [_alice] = call.group(["alice"]);
    let plain = behind_nat(Phone::at("bob", CARRIER), &call, json!({}));
    let protected = behind_nat(Phone::at("carol", CARRIER).with_key(&key), &call, protection());

    for mut phone in [plain, protected] {
        phone.take_floor([]);
        let late = phone.encode(Message::new(Release));
        let moved = phone.floor.twin_at(phone.address());
        let former = std::mem::replace(&mut phone.floor, moved);
        phone.request();
        former.write(&late);
        phone.expect(Granted);
        phone.expect(Idle);
    }
}

#[test]
fn a_late_packet_does_not_shut_out_the_port_of_a_re_invite() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let (alice, bob) = alice_and_bob(&call);
    let moved = beside(&bob);
    bob.invite(&call, json!({"offer": private_sdp(&moved)}));
    gateway.discards(2, "keep_alive", || [&bob, &moved].map(|it| it.audio.write(&it.packet(&[]))));
    moved.hears(&alice.talk(2));
    is_refused(&call, &bob.audio, &bob.packet(&[]));
    bob.heard_nothing_else();
}

#[test]
fn the_public_port_goes_on_working_when_only_the_sdps_port_changes() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let (alice, bob) = alice_and_bob(&call);
    // The second and third name the public address, as a phone does that has asked a STUN server.
    let others = [(); 3].map(|()| beside(&bob));
    for offer in [private_sdp(&others[0]), others[1].sdp(), others[2].sdp()] {
        bob.invite(&call, json!({"offer": offer}));
        bob.hears(&alice.talk(2));
    }
}

#[test]
fn a_listener_that_has_no_nat_is_served_at_its_new_port_despite_a_late_packet() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice] = call.group(["alice"]);
    let bob = Phone::at("bob", CARRIER).join(&call, json!({"latch_from": "127.0.0.7"}));
    keep_alive(&call, &bob.audio, &bob.packet(&[]));
    alice.take_floor([]);

    let moved = beside(&bob);
    gateway.discards(1, "keep_alive", || {
        bob.invite(&call, json!({"offer": moved.sdp()}));
        bob.audio.write(&bob.packet(&[]));
    });
    moved.hears(&alice.talk(2));
}

fn stun_or_an_empty_datagram_teaches_each_stream_its_first_port(setup: Setup) {
    let gateway = setup.start();
    for (name, datagram) in [("stun", octets(STUN)), ("empty", Vec::new())] {
        let call = gateway.call(name, json!({}));
        let ([alice], bob) = (call.group(["alice"]), behind_nat(Phone::at("bob", CARRIER), &call, json!({})));
        let neighbour = beside(&bob);
        alice.take_floor([]);
        for (own, other) in
            [(&bob.audio, &neighbour.audio), (&bob.rtcp, &neighbour.rtcp), (&bob.floor, &neighbour.floor)]
        {
            keep_alive(&call, own, &datagram);
            is_refused(&call, other, &datagram);
        }
        is_refused(&call, &neighbour.audio, &neighbour.voice());
        is_refused(&call, &neighbour.floor, &ack(&neighbour));

        bob.expect_taken_by(&alice);
        bob.hears(&alice.talk(2));
        alice.rtcp.write(&report("c8", &alice));
        assert_eq!(bob.rtcp.read(), report("c8", &alice));
        // Nor do they take a stream that has been heard with its SSRC.
        keep_alive(&call, &bob.audio, &bob.packet(&[]));
        is_refused(&call, &neighbour.audio, &datagram);
    }
}

#[test]
fn a_talker_is_heard_from_another_port_than_its_stun_came_from() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let ([alice], bob) = (call.group(["alice"]), behind_nat(Phone::at("bob", CARRIER), &call, json!({})));
    keep_alive(&call, &bob.audio.twin_at(bob.address()), &octets(STUN));
    bob.take_floor([&alice]);
    alice.hears(&bob.talk(2));
}

#[test]
fn stun_teaches_a_protected_floor_port_nothing() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let ([alice], bob) = (call.group(["alice"]), behind_nat(Phone::at("bob", CARRIER), &call, protection()));
    for datagram in [octets(STUN), Vec::new()] {
        keep_alive(&call, &bob.floor, &datagram);
        keep_alive(&call, &bob.audio, &datagram);
    }
    alice.take_floor([]);
    bob.hears(&alice.talk(1));
    assert_eq!(bob.floor.drain().len(), 0);
}

#[test]
fn what_stun_taught_and_a_re_invite_allowed_outlast_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let gateway = Gateway::setup().flag("--state", folder.path().join("state")).start();
    let call = gateway.call("fire", json!({}));
    let (alice, bob) = alice_and_bob(&call);
    let carol = behind_nat(Phone::at("carol", CARRIER), &call, json!({}));
    keep_alive(&call, &carol.audio, &octets(STUN));
    bob.invite(&call, json!({"offer": private_sdp(&bob)}));

    let gateway = gateway.restart();
    let (call, moved, neighbour) = (gateway.existing_call("fire"), beside(&bob), beside(&carol));
    keep_alive(&call, &moved.audio, &moved.packet(&[]));
    is_refused(&call, &neighbour.audio, &octets(STUN));
    let speech = alice.talk(2);
    moved.hears(&speech);
    carol.hears(&speech);
}
