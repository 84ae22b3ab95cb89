//! Bursts and floods: honest ones pass, others are cut down, and nobody else suffers.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::time::Instant;

use crate::harness::*;

on_each_backend! {
    after_a_burst_that_empties_the_receive_buffers_every_port_answers,
    a_worker_sleeps_after_a_burst_on_one_port,
    other_calls_lose_nothing_while_a_stranger_and_a_member_flood,
}

fn after_a_burst_that_empties_the_receive_buffers_every_port_answers(setup: Setup) {
    let gateway = setup.flag("--pool-size", "16").start();
    let call = gateway.call("fire", json!({}));
    // Phones behind one address each need ports of their own, so these take the whole pool.
    let join = |number| Phone::new(&format!("unit-{number}")).join(&call, json!({"latch_from": "127.0.0.1"}));
    let phones: Vec<_> = (0..16).map(join).collect();

    let stranger = Socket::bind([127, 0, 0, 9].into());
    gateway.while_frozen(|| {
        for port in phones.iter().flat_map(|phone| [&phone.audio, &phone.rtcp, &phone.floor]) {
            let target = port.peer_addr().unwrap();
            (0..400).for_each(|_| _ = stranger.send_to(b"noise", target).unwrap());
        }
    });
    wait_until("the gateway to read it all and sleep", || gateway.is_asleep());
    assert!(gateway.drops("unknown_source") > 10_000, "{}", gateway.stats()["drops"]);

    everyone_takes_a_turn(&phones);
    gateway.discards(16, "malformed", || phones.iter().for_each(|phone| phone.rtcp.write(b"noise")));
    wait_until("the gateway to sleep again", || gateway.is_asleep());
    assert!(gateway.log().lines().count() < 20, "{}", gateway.log());
}

fn a_worker_sleeps_after_a_burst_on_one_port(setup: Setup) {
    let gateway = setup.start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    alice.take_floor([&bob]);
    // io_uring gives a socket turns of 33 datagrams.
    for burst in [20, 33, 40] {
        bob.hears(&gateway.while_frozen(|| alice.talk(burst)));
        wait_until("the worker to sleep", || gateway.is_asleep());
    }
    alice.give_up_floor([&bob]);
}

fn other_calls_lose_nothing_while_a_stranger_and_a_member_flood(setup: Setup) {
    // With one set of ports, the floods land on the very sockets that the quiet call uses.
    let gateway = setup.flag("--pool-size", "1").start();
    let [alice, bob] = gateway.call("quiet", json!({})).group(["alice", "bob"]);
    let [member, _listener] = gateway.call("noisy", json!({})).group(["member", "listener"]);
    let stranger = Phone::at("stranger", [127, 0, 0, 9]);
    stranger.connect(&alice.answer);
    member.take_floor([]);

    for _ in 0..5 {
        alice.take_floor([&bob]);
        for _ in 0..10 {
            for flooder in [&member, &stranger] {
                flooder.talk(10);
                (0..10).for_each(|_| flooder.request());
            }
            bob.hears(&alice.talk(1));
        }
        alice.give_up_floor([&bob]);
    }
    assert_eq!(gateway.drops("unknown_source"), 1000);
}

#[test]
fn bursts_of_100_voice_packets_and_20_floor_messages_pass() {
    let gateway = Gateway::start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    gateway.while_frozen(|| (0..20).for_each(|_| alice.request()));
    (0..20).for_each(|_| _ = alice.expect(Granted));
    bob.hears(&gateway.while_frozen(|| alice.talk(100)));
}

#[test]
fn calls_go_on_while_a_webhook_and_an_event_reader_are_stalled() {
    let deaf = TcpListener::bind("127.0.0.1:0").unwrap();
    let gateway =
        Gateway::setup().flag("--webhook", format!("http://{}/", deaf.local_addr().unwrap())).start();
    let mut reader = TcpStream::connect(gateway.control).unwrap();
    reader.write_all(b"GET /v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();

    for number in 0..10 {
        let phones = gateway.call(&format!("call-{number}"), json!({})).group(["alice", "bob"]);
        (0..10).for_each(|_| everyone_takes_a_turn(&phones));
    }
    wait_until("every grant to be counted", || gateway.stats()["events"]["floor_granted"] == 200);
    assert_eq!(gateway.stats()["webhooks"]["delivered"], 0);
}

/// Repeats `flood` until the limit has bitten a thousand times. Returns how long that took, in seconds.
fn flood_until_limited(gateway: &Gateway, flood: impl Fn()) -> f64 {
    let started = Instant::now();
    while gateway.drops("rate_limited") < 1000 {
        assert!(started.elapsed() < PATIENCE, "the flood was never limited");
        flood();
    }
    started.elapsed().as_secs_f64()
}

fn sent_to(call: &Call, participant: &str, kind: &str) -> f64 {
    call.show()["participants"][participant]["packets"][kind].as_f64().unwrap()
}

#[test]
fn a_talkers_flood_of_voice_is_not_multiplied_to_the_group() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);

    let seconds = flood_until_limited(&gateway, || _ = alice.talk(200));
    assert!(sent_to(&call, "bob", "voice_sent") <= VOICE_BURST + VOICE_RATE * (seconds + 1.0));
    alice.give_up_floor([&bob]);
}

#[test]
fn a_flood_of_requests_and_releases_is_not_multiplied_to_the_group() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, _bob] = call.group(["alice", "bob"]);

    // Many messages in one datagram count as many.
    let toggles = [Request, Release].map(|kind| alice.encode(Message::new(kind))).concat().repeat(10);
    let seconds = flood_until_limited(&gateway, || (0..100).for_each(|_| alice.floor.write(&toggles)));
    // Each request that passes makes a Floor Taken, and its release, which always passes, a Floor Idle.
    assert!(sent_to(&call, "bob", "floor_sent") <= 2.0 * (FLOOR_BURST + FLOOR_RATE * (seconds + 1.0)));
}

// The limits that docs/security.md states, in packets and packets a second.
const VOICE_BURST: f64 = 250.0;
const VOICE_RATE: f64 = 150.0;
const FLOOR_BURST: f64 = 60.0;
const FLOOR_RATE: f64 = 30.0;
