//! A real gateway on AF_XDP. Its frames go to a TAP device, and real sockets get only fresh copies.

use std::process::Command;

use floorgate::net::{Routing, XdpChoice};

use crate::harness::*;

/// Every test of who hears what, in the files whose tests use one gateway and one phone address.
const GATING_TESTS: [&str; 4] = ["gate::", "modes::", "call_types::", "formats::"];

/// Also has tshark check every frame that those tests make the gateway send.
fn rerun_gating_tests(filters: &[&str], family: usize, checksums: &str) {
    let bed = XdpBed::new();
    let passed = bed.rerun(filters, Cable::FAR[family]);
    assert!(passed >= 4 * filters.len(), "only {passed} tests ran");
    assert_eq!(bed.sent_by_socket(), 0, "datagrams that did not go through AF_XDP");

    let statuses = dissect(&bed.cable.take_frames(), "ip.checksum.status udp.checksum.status");
    assert!(statuses.len() > 500, "only {} frames", statuses.len());
    // A status of 1 means good.
    assert_eq!(statuses.iter().find(|status| *status != checksums), None);
}

#[test]
#[ignore = "needs root, iproute2 and tshark"]
fn the_gating_tests_pass_on_ipv4_with_correct_checksums() {
    rerun_gating_tests(&GATING_TESTS, 0, "1 1");
}

#[test]
#[ignore = "needs root, iproute2 and tshark"]
fn the_gate_holds_on_ipv6_with_correct_checksums() {
    rerun_gating_tests(&GATING_TESTS[..1], 1, "1");
}

fn phones<const N: usize>(call: &Call, names: [&str; N]) -> [Phone; N] {
    names.map(|name| Phone::at(name, Cable::FAR[0]).join(call, json!({})))
}

fn network_count(gateway: &Gateway, name: &str) -> u64 {
    gateway.stats()["network"][name].as_u64().unwrap()
}

#[test]
#[ignore = "needs root, iproute2 and tshark"]
fn a_capture_holds_what_left_as_frames() {
    let bed = XdpBed::new();
    bed.far.enter(|| {
        let gateway = bed.setup().start();
        let [alice, bob] = phones(&gateway.call("fire", json!({})), ["alice", "bob"]);
        alice.take_floor([&bob]);

        let folder = tempfile::tempdir().unwrap();
        let [token, file] = ["token", "fire.pcapng"].map(|name| folder.path().join(name));
        std::fs::write(&token, gateway.token().unwrap()).unwrap();
        let mut ctl = Command::new(env!("CARGO_BIN_EXE_floorgate"));
        ctl.env_clear().env("FLOORGATE_CONTROL", gateway.url()).env("FLOORGATE_TOKEN_FILE", token);
        let mut ctl = Process::spawn(ctl.args(["ctl", "capture", "--count", "6", "fire"]).arg(&file));
        ctl.log_line("capturing");
        let speech = alice.talk(3);
        bob.hears(&speech);
        assert!(ctl.exit_status().success());
        assert_eq!(network_count(&gateway, "sent_by_xdp"), network_count(&gateway, "sent"));

        let to_bob = format!("udp.dstport == {} && ip.dst == {}", bob.audio.port(), bob.address());
        let mut tshark = Command::new("tshark");
        tshark.args(["-n", "-T", "fields", "-e", "udp.payload", "-Y", &to_bob, "-r"]).arg(file);
        assert_eq!(run(&mut tshark).lines().map(octets).collect::<Vec<_>>(), speech);
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_restart_goes_on_with_the_same_ring_and_loses_no_frame() {
    let (bed, folder) = (XdpBed::new(), tempfile::tempdir().unwrap());
    bed.far.enter(|| {
        let gateway = bed.setup().flag("--state", folder.path()).start();
        let mut conversations = Conversations::start(&gateway, Cable::FAR[0], &[2, 40]);
        meanwhile(|| (0..3).for_each(|_| gateway.upgrade()), || conversations.take_a_turn());
        assert!(network_count(&gateway, "sent_by_xdp") > 0 && !gateway.log().contains("new AF_XDP ring"));
    });
    assert_eq!(bed.sent_by_socket(), 0);
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_call_goes_on_after_its_link_was_down() {
    let bed = XdpBed::new();
    bed.far.enter(|| {
        let gateway = bed.setup().start();
        let [alice, bob] = phones(&gateway.call("fire", json!({})), ["alice", "bob"]);
        alice.take_floor([&bob]);

        bed.near.sh("ip link set cable down");
        gateway.log_line("the link is down");
        bed.near.sh("ip link set cable up");
        let before = network_count(&gateway, "sent_by_xdp");
        wait_until("voice to leave as frames again", || {
            bob.hears(&alice.talk(1));
            network_count(&gateway, "sent_by_xdp") > before
        });
        alice.give_up_floor([&bob]);
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn the_log_says_why_frames_have_stopped() {
    let bed = XdpBed::new();
    bed.far.enter(|| {
        let gateway = bed.setup().start();
        for (change, why) in [
            ("ip rule add fwmark 7 lookup 1000", "an `ip rule` selects by more than addresses"),
            ("ip link add bridge0 type bridge; ip link set cable master bridge0", "is a member of bridge0"),
            (
                "ip link set cable nomaster down; ip link set cable name other",
                "it has been deleted or renamed",
            ),
        ] {
            assert!(!gateway.log().contains(why));
            bed.near.sh(change);
            gateway.log_line(why);
        }
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_queue_that_another_program_has_taken_is_warned_of_and_taken_back() {
    let bed = XdpBed::new();
    bed.far.enter(|| {
        let gateway = bed.setup().start();
        // Under this name the gateway lets go of the queue, and does not try for it.
        let rename =
            |from, to| bed.near.sh(&format!("ip link set {from} down; ip link set {from} name {to} up"));
        rename("cable", "other");
        gateway.log_line("deleted or renamed");
        let take_queue = || bed.near.enter(|| Routing::start(["other"], XdpChoice::Copy, 1)).ok();
        let other_program = wait_for("the queue to come free", take_queue);
        rename("other", "cable");
        gateway.log_line("another program");

        let rings = || gateway.log().matches("new AF_XDP ring").count();
        let before = rings();
        drop(other_program);
        wait_until("a new ring", || rings() > before);
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn listeners_whose_hosts_never_answer_arp_cost_no_other_listener_a_packet() {
    let bed = XdpBed::new();
    // The kernel would hold far more for them than a socket's send buffer, and for the whole test.
    bed.near.sh("ip ntable change name arp_cache dev cable queue 1000 retrans 60000");
    for setup in [bed.setup(), bed.setup_without_xdp()] {
        bed.far.enter(|| {
            let gateway = setup.flag("--pool-size", "1").start();
            let call = gateway.call("fire", json!({}));
            let ghost = Phone::at("ghost", Cable::FAR[0]);
            let silent = (10..250).map(|host| {
                let offer = ghost.sdp().replace("192.0.2.2", &format!("192.0.2.{host}"));
                (format!("silent-{host}"), json!({"user": ghost.user(), "offer": offer}))
            });
            call.update(json!({"participants": Value::Object(silent.collect())}));
            // Having joined last, Bob is served after all of them.
            let [alice, bob] = phones(&call, ["alice", "bob"]);
            alice.take_floor([&bob]);

            for _ in 0..80 {
                bob.hears(&alice.talk(1));
                std::thread::sleep(VOICE_INTERVAL / 2);
            }
            alice.give_up_floor([&bob]);
            assert!(gateway.drops("neighbour_silent") > 0, "the silent hosts must have filled their share");
            assert_eq!(gateway.drops("send_buffer_full"), 0);
        });
    }
}

#[test]
#[ignore = "needs root, iproute2 and util-linux"]
fn without_the_capability_it_stops_and_says_what_to_do() {
    let bed = XdpBed::new();
    let setup = Gateway::setup().flag("--xdp", Cable::INTERFACE);
    let mut gateway = setup.under(["setpriv", "--bounding-set=-net_raw"]).under(bed.near.exec()).spawn();
    assert!(!gateway.exit_status().success());
    gateway.log_line("AmbientCapabilities=CAP_NET_RAW");
}
