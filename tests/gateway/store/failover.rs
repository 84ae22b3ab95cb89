//! An active gateway and its standby, with a real Redis.

use std::net::IpAddr;

use super::assert_same;
use super::scene::{Crew, Scene};
use super::site::{CLIENTS, MEDIA, Site};
use crate::harness::*;

const PHONES: IpAddr = IpAddr::V4(CLIENTS);
/// Slower than the example's, so that a busy test machine is not taken for a dead one.
const ADVERT_INT: &str = "0.5";

/// Runs a test on the clients' host, with a gateway standing by on each machine.
fn with_pair(test: impl FnOnce(&mut Site, [Gateway; 2]) + Send) {
    with_pair_and(&[], test);
}

/// With more flags for both gateways.
fn with_pair_and(flags: &[&str], test: impl FnOnce(&mut Site, [Gateway; 2]) + Send) {
    with_pair_of(|_, setup| setup.args(flags), test);
}

/// With whatever `adjust` makes of each machine's setup.
fn with_pair_of(adjust: impl Fn(usize, Setup) -> Setup, test: impl FnOnce(&mut Site, [Gateway; 2]) + Send) {
    let mut site = Site::build();
    let setup = Gateway::setup().token("token").args(Site::gateway_arguments());
    let gateways = [0, 1].map(|machine| {
        let workers = (1 + machine).to_string();
        let mut gateway = adjust(machine, setup.clone())
            .flag("--workers", workers)
            .under(site.machines[machine].exec())
            .start();
        gateway.control.set_ip(Site::address_of(machine).into());
        gateway
    });
    let clients = std::mem::ManuallyDrop::new(Namespace { name: site.clients.name.clone() });
    clients.enter(|| test(&mut site, gateways));
}

fn becomes(gateway: &Gateway, status: &str) {
    wait_until(&format!("the gateway to be {status}"), || gateway.get("/livez").json["status"] == status);
}

/// Starts keepalived on both machines, so that the first is active.
fn elect(site: &Site, active: &Gateway) -> [Process; 2] {
    let first = site.keepalived(0, ADVERT_INT);
    becomes(active, "serving");
    let second = site.keepalived(1, ADVERT_INT);
    second.log_line("Entering BACKUP STATE");
    [first, second]
}

/// Adds or removes the media address by hand, as keepalived would.
fn set_address(site: &Site, machine: usize, is_held: bool) {
    site.machines[machine]
        .sh(&format!("ip address {} {MEDIA}/24 dev eth0", if is_held { "add" } else { "del" }));
    site.clients.sh(&format!("ip neighbour flush to {MEDIA}"));
}

/// Waits until a standby has read Redis since now.
fn catches_up(site: &Site) {
    let reads = || {
        site.clients.sh("redis-cli info commandstats | sed -n 's/cmdstat_exists:calls=\\([0-9]*\\).*/\\1/p'")
    };
    let reads = || reads().trim().parse::<u64>().unwrap_or(0);
    let before = reads();
    wait_until("the standby to read Redis", || reads() >= before + 3);
}

#[test]
#[ignore = "needs root, iproute2, curl, redis-server and keepalived"]
fn the_standby_carries_on_when_the_active_gateway_is_killed() {
    with_pair(|site, [mut active, standby]| {
        let _keepalived = elect(site, &active);
        let mut scene = Scene::set(&active, PHONES);
        assert_eq!(standby.get("/healthz").status, 503);
        assert!(standby.put("/v1/calls/new", json!({})).refused(503).contains("standing by"));
        assert!(standby.delete("/v1/calls/fire").refused(503).contains("standing by"));

        active.kill();
        becomes(&standby, "serving");
        scene.is_whole_on(&standby);
        scene.carry_on(&standby);
    });
}

#[test]
#[ignore = "needs root, iproute2 and redis-server"]
fn sessions_and_bearers_go_on_at_the_standby() {
    with_pair_and(&["--pool-size", "8"], |site, [mut active, standby]| {
        set_address(site, 0, true);
        becomes(&active, "serving");
        let crew = crate::participating::Crew::gather(&active, PHONES);
        active.kill();
        set_address(site, 0, false);
        set_address(site, 1, true);
        becomes(&standby, "serving");
        crew.carry_on_after_a_crash(&standby);
    });
}

#[test]
#[ignore = "needs root, iproute2 and redis-server"]
fn both_of_a_pair_are_upgraded_with_no_packet_lost_and_can_still_fail_over() {
    with_pair(|site, [mut active, standby]| {
        set_address(site, 0, true);
        becomes(&active, "serving");
        let mut crew = Crew::gather(&active, PHONES);
        let mut conversations = Conversations::start(&active, PHONES, &[3]);
        meanwhile(|| [&standby, &active].map(Gateway::upgrade), || conversations.take_a_turn());
        assert_eq!(
            [&active, &standby].map(|it| it.get("/livez").ok()["status"].clone()),
            ["serving", "standby"]
        );

        active.call("later", json!({}));
        active.kill();
        set_address(site, 0, false);
        set_address(site, 1, true);
        becomes(&standby, "serving");
        standby.get("/v1/calls/later").ok();
        crew.are_told_again();
        crew.carry_on(&standby);
    });
}

#[test]
#[ignore = "needs root, iproute2, curl, redis-server and keepalived"]
fn the_standby_carries_on_when_the_link_is_cut_and_hands_back_later() {
    with_pair(|site, [first, mut second]| {
        let _keepalived = elect(site, &first);
        let mut crew = Crew::gather(&first, PHONES);
        first.settle();

        site.set_link(0, false);
        becomes(&second, "serving");
        crew.are_told_again();
        crew.all_hear_the_talker();
        first.log_line("the media address has gone");
        second.call("meanwhile", json!({}));

        site.set_link(0, true);
        second.settle();
        let calls = second.all_calls();
        wait_until("the link to carry", || std::net::TcpStream::connect(first.control).is_ok());
        becomes(&first, "standby");
        assert_eq!(first.stats()["calls"], 0);
        crew.all_hear_the_talker();

        second.kill();
        site.report_ended(1, true);
        becomes(&first, "serving");
        assert_same(&first.all_calls(), &calls, "");
        crew.are_told_again();
        crew.carry_on(&first);
    });
}

#[test]
#[ignore = "needs root, iproute2 and redis-server"]
fn a_former_holder_cannot_overwrite_newer_state() {
    with_pair(|site, [first, second]| {
        set_address(site, 0, true);
        becomes(&first, "serving");
        let mut crew = Crew::gather(&first, PHONES);
        first.call("kept", json!({}));
        first.settle();

        // A partition: both hold the address, and the first is cut off from Redis.
        site.machines[0].sh(&format!("ip rule add to {CLIENTS} ipproto tcp dport 6379 prohibit"));
        first.delete("/v1/calls/kept").ok();
        set_address(site, 1, true);
        becomes(&second, "serving");
        crew.are_told_again();
        second.call("newer", json!({}));
        second.settle();
        let calls = second.all_calls();
        assert!(calls["kept"].is_object());

        site.machines[0].sh("ip rule del prohibit");
        first.log_line("another gateway has taken it over");
        assert!(first.put("/v1/calls/older", json!({})).refused(503).contains("taken it over"));
        assert_eq!(first.get("/healthz").status, 503);

        // keepalived may well settle on the first. It then serves what the second left.
        set_address(site, 1, false);
        wait_until("the first to take up the newer state", || first.get("/v1/calls/newer").status == 200);
        becomes(&first, "serving");
        assert_same(&first.all_calls(), &calls, "");
        crew.are_told_again();
        crew.carry_on(&first);
    });
}

#[test]
#[ignore = "needs root, iproute2 and redis-server"]
fn an_empty_or_dead_redis_wipes_neither_gateway() {
    with_pair(|site, [mut first, second]| {
        set_address(site, 0, true);
        becomes(&first, "serving");
        let mut crew = Crew::gather(&first, PHONES);
        first.settle();
        catches_up(site);

        first.kill();
        site.restart_redis();
        second.log_line("Redis is empty");
        site.redis.kill();
        set_address(site, 0, false);
        set_address(site, 1, true);
        becomes(&second, "serving");
        crew.are_told_again();

        // With no Redis, all that is left of the call is what the gateway keeps as it stands down.
        second.call("meanwhile", json!({}));
        set_address(site, 1, false);
        becomes(&second, "standby");
        set_address(site, 1, true);
        becomes(&second, "serving");
        crew.are_told_again();

        site.restart_redis();
        second.settle();
        let control = second.control;
        let mut second = second.restart();
        second.control = control;
        second.get("/v1/calls/meanwhile").ok();
        crew.are_told_again();
        crew.carry_on(&second);
    });
}

/// Linux itself refuses to send from an IPv4 address that it has lost, but not from an IPv6 one.
#[test]
#[ignore = "needs root, iproute2 and redis-server"]
fn a_gateway_falls_silent_when_it_loses_the_address() {
    let (site, media, phones) = (Site::build(), "2001:db8::1", "2001:db8::10");
    site.clients.sh(&format!("ip address add {phones}/64 dev switch nodad"));
    site.machines[0].sh(&format!(
        "ip address add 2001:db8::11/64 dev eth0 nodad; ip address add {media}/64 dev eth0 nodad"
    ));
    let arguments = Site::gateway_arguments()
        .into_iter()
        .map(|word| if word == MEDIA.to_string() { media.into() } else { word });
    let mut gateway = Gateway::setup().token("token").args(arguments).under(site.machines[0].exec()).start();
    gateway.control.set_ip(Site::address_of(0).into());
    site.clients.enter(|| {
        // The talker ignores its Floor Revoke, which is repeated every few milliseconds.
        let call = gateway.call("fire", json!({"timers_ms": {"t8": 5}}));
        let [alice, bob] = ["alice", "bob"]
            .map(|name| Phone::at(name, phones.parse::<IpAddr>().unwrap()).join(&call, json!({})));
        alice.take_floor([&bob]);
        gateway.post("/v1/calls/fire/revoke", json!({"participant": "alice"})).ok();
        alice.expect(Revoke);
        alice.expect(Revoke);

        site.machines[0].sh(&format!("ip address del {media}/64 dev eth0"));
        gateway.log_line("standing by");
        alice.floor.drain();
        catches_up(&site);
        assert_eq!(alice.floor.drain().len(), 0);
        assert!(!site.machines[0].sh("ss --udp --all --numeric").contains(media));

        site.machines[0].sh(&format!("ip address add {media}/64 dev eth0 nodad"));
        alice.skip_to(Revoke);
    });
}

#[test]
#[ignore = "needs root, iproute2 and redis-server"]
fn a_standby_takes_over_once_it_holds_the_address_of_every_network() {
    with_pair_and(&["--network", "core=192.0.2.2"], |site, [mut active, standby]| {
        let set_core = |machine: usize, verb| {
            site.machines[machine].sh(&format!("ip address {verb} 192.0.2.2/32 dev eth0"));
            site.clients.sh("ip neighbour flush to 192.0.2.2");
        };
        set_address(site, 0, true);
        set_core(0, "add");
        becomes(&active, "serving");
        let call = active.call("fire", json!({}));
        let phones = [("alice", "default"), ("bob", "core")]
            .map(|(name, network)| Phone::at(name, PHONES).join(&call, json!({"network": network})));
        catches_up(site);

        active.kill();
        set_address(site, 0, false);
        set_core(0, "del");
        set_address(site, 1, true);
        catches_up(site);
        assert_eq!(standby.get("/livez").json["status"], "standby");
        set_core(1, "add");
        becomes(&standby, "serving");
        everyone_takes_a_turn_after_a_restore(&phones);
    });
}

#[test]
#[ignore = "needs root, iproute2, redis-server, and the released floorgate from tools/build-released"]
fn an_upgraded_standby_follows_the_released_gateway_and_takes_over_from_it() {
    let first_is_released =
        |machine, setup: Setup| if machine == 0 { setup.program(released_program()) } else { setup };
    with_pair_of(first_is_released, |site, [released, standby]| {
        set_address(site, 0, true);
        becomes(&released, "serving");
        let mut crew = Crew::gather(&released, PHONES);
        released.settle();
        catches_up(site);
        assert!(!standby.is_degraded());

        set_address(site, 0, false);
        set_address(site, 1, true);
        becomes(&standby, "serving");
        crew.are_told_again();
        standby.settle();
        released.log_line("run a newer one");
        crew.carry_on(&standby);
    });
}

#[test]
#[ignore = "needs root, iproute2 and redis-server"]
fn a_standby_learns_of_a_deletion_through_a_full_redis_and_takes_over_on_it() {
    with_pair(|site, [mut active, standby]| {
        set_address(site, 0, true);
        becomes(&active, "serving");
        let mut crew = Crew::gather(&active, PHONES);
        active.call("doomed", json!({}));
        active.settle();
        site.clients.sh("redis-cli config set maxmemory 1");
        active.call("unstored", json!({}));
        active.log_line("Redis is full");
        wait_until("the deletion to be acknowledged", || active.delete("/v1/calls/doomed").status == 204);
        catches_up(site);

        active.kill();
        set_address(site, 0, false);
        set_address(site, 1, true);
        becomes(&standby, "serving");
        assert_eq!(standby.all_calls().as_object().unwrap().keys().collect::<Vec<_>>(), ["fire"]);
        wait_until("the store to have all that the standby has", || !standby.is_degraded());
        crew.are_told_again();
        crew.carry_on(&standby);
    });
}
