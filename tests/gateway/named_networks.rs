//! `--network`: each leg uses the media address that signalling names.

use crate::harness::*;

const NETWORKS: [&str; 4] = ["--network", "access=127.0.14.1", "--network", "core=127.0.14.2"];

on_each_backend!(one_call_spans_networks);

/// A phone's sockets are connected, so it hears only what comes from the address in its answer.
fn phones_on_each_network(call: &Call) -> [Phone; 3] {
    [
        ("alice", None, "127.0.0.1"),
        ("bob", Some("access"), "127.0.14.1"),
        ("carol", Some("core"), "127.0.14.2"),
    ]
    .map(|(name, network, address)| {
        let phone = Phone::new(name).join(call, json!({"network": network}));
        assert!(phone.answer.contains(&format!("c=IN IP4 {address}\r\n")), "{}", phone.answer);
        phone
    })
}

/// A merge has told the phones the state of the floor.
fn is_heard_across_the_link(talker: &Phone, listener: &Phone) {
    talker.request();
    talker.skip_to(Granted);
    listener.skip_to(Taken);
    listener.hears(&talker.talk(3));
}

fn one_call_spans_networks(setup: Setup) {
    let gateway = setup.args(NETWORKS).start();
    let call = gateway.call("fire", json!({}));
    everyone_takes_a_turn(&phones_on_each_network(&call));
    // A later request that does not name it leaves it as it is.
    call.put("bob", json!({"max_priority": 3})).ok();
    assert!(call.put("bob", json!({"network": "core"})).refused(409).contains("network"));
    for (name, network) in [("alice", "default"), ("bob", "access"), ("carol", "core")] {
        assert_eq!(gateway.get(&call.path_of(name)).ok()["network"], network);
    }
}

#[test]
fn the_same_remote_address_is_another_phone_on_another_network() {
    let gateway = Gateway::setup().args(NETWORKS).flag("--pool-size", "1").start();
    let (call, phone) = (gateway.call("fire", json!({})), Phone::new("twin"));
    for network in ["access", "core"] {
        call.put(network, json!({"user": phone.user(), "offer": phone.sdp(), "network": network})).ok();
    }
    call.put("third", json!({"user": phone.user(), "offer": phone.sdp(), "network": "core"})).refused(503);
}

#[test]
fn a_link_runs_over_the_core_while_phones_stay_on_access() {
    let gateways = [(); 2].map(|()| Gateway::setup().args(NETWORKS).start());
    let [north, south] = [gateways[0].call("north", json!({})), gateways[1].call("south", json!({}))];
    let [alice, bob] = [("alice", &north), ("bob", &south)]
        .map(|(name, call)| Phone::new(name).join(call, json!({"network": "access"})));

    let upstream = format!("{}/upstream", north.path());
    let offer = gateways[0].put(&upstream, json!({"network": "core"})).ok()["offer"].take();
    let answer = south
        .put("north", json!({"role": "non_controlling", "offer": offer, "network": "core"}))
        .ok()["answer"]
        .take();
    assert!([&offer, &answer].iter().all(|sdp| sdp.as_str().unwrap().contains("c=IN IP4 127.0.14.2\r\n")));
    gateways[0].put(&upstream, json!({"answer": answer})).ok();

    is_heard_across_the_link(&alice, &bob);
}

#[test]
fn ctl_merges_over_a_network() {
    let gateway = Gateway::setup().args(NETWORKS).start();
    let calls = ["north", "south"].map(|name| gateway.call(name, json!({})));
    let ([alice], [bob]) = (calls[0].group(["alice"]), calls[1].group(["bob"]));
    let mut ctl = std::process::Command::new(env!("CARGO_BIN_EXE_floorgate"));
    ctl.env_clear().env("FLOORGATE_CONTROL", gateway.url());
    run(ctl.args(["ctl", "merge", "north", "--into", "south", "--network", "core"]));
    assert_eq!(calls[0].show()["upstream"]["network"], "core");
    is_heard_across_the_link(&alice, &bob);
}

#[test]
fn what_a_network_cannot_serve_is_refused() {
    let gateway = Gateway::setup().args(NETWORKS).flag("--network", "nat=127.0.14.3@192.0.2.7").start();
    let (call, phone) = (gateway.call("fire", json!({})), Phone::new("alice"));
    let why = call
        .put("alice", json!({"user": phone.user(), "offer": phone.sdp(), "network": "edge"}))
        .refused(422);
    assert!(why.contains("network") && why.contains("access, core, default, nat"), "{why}");
    let why = call.put("alice", json!({"user": phone.user(), "network": "core", "ipv6": true})).refused(422);
    assert!(why.contains("core") && why.contains("IPv6"), "{why}");

    let offer = call.put("alice", json!({"user": phone.user(), "network": "nat"})).ok()["offer"].take();
    assert!(offer.as_str().unwrap().contains("c=IN IP4 192.0.2.7\r\n"), "{offer}");
}

#[test]
fn legs_keep_their_networks_across_a_restart_whatever_the_order_of_the_flags() {
    let folder = tempfile::tempdir().unwrap();
    let setup = Gateway::setup().flag("--state", folder.path().join("state"));
    let mut gateway = setup.clone().args(NETWORKS).start();
    let phones = phones_on_each_network(&gateway.call("fire", json!({})));
    gateway.kill();

    for other in ["core=127.0.14.9", "renamed=127.0.14.2"] {
        let mut refused = setup.clone().args(&NETWORKS[..2]).flag("--network", other).spawn();
        assert!(!refused.exit_status().success());
        refused.log_line("core at 127.0.14.2");
    }
    let gateway = setup.flag("--network", "new=127.0.14.3").args(&NETWORKS[2..]).args(&NETWORKS[..2]).start();
    everyone_takes_a_turn_after_a_restore(&phones);
    assert_eq!(gateway.get("/v1/calls/fire/participants/carol").ok()["network"], "core");
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_leg_on_an_outside_network_cannot_be_aimed_at_loopback() {
    let host = Namespace::new();
    host.sh("ip address add 192.0.2.1/32 dev lo");
    host.enter(|| {
        let gateway = Gateway::setup().flag("--network", "access=192.0.2.1").start();
        let (call, phone) = (gateway.call("fire", json!({})), Phone::new("alice"));
        let join = json!({"user": phone.user(), "offer": phone.sdp(), "network": "access"});
        assert!(call.put("alice", join).refused(422).contains("loopback"));
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn frames_leave_from_each_legs_own_address() {
    let bed = XdpBed::new();
    bed.near.sh("ip address add 192.0.2.3/24 dev cable");
    bed.far.enter(|| {
        let gateway = bed.setup().flag("--network", "core=192.0.2.3").start();
        let call = gateway.call("fire", json!({}));
        let phones = [("alice", "default"), ("bob", "core")]
            .map(|(name, network)| Phone::at(name, Cable::FAR[0]).join(&call, json!({"network": network})));
        assert!(phones[1].answer.contains("c=IN IP4 192.0.2.3\r\n"));
        everyone_takes_a_turn(&phones);
    });
    assert_eq!(bed.sent_by_socket(), 0);
}
