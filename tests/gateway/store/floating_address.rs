//! What decides who has the media address: keepalived's check, and the gateway's reading of netlink.

use std::process::Command;

use super::servers::Certificates;
use super::site::{MEDIA, Site};
use crate::harness::*;

fn start_on(site: &Site, machine: usize, flags: &[&str]) -> Gateway {
    let setup = Gateway::setup().token("token").args(Site::gateway_arguments()).args(flags);
    setup.under(site.machines[machine].exec()).start()
}

fn holds_the_address(site: &Site, machine: usize) -> bool {
    site.machines[machine].sh("ip -4 address").contains(&format!("{MEDIA}/"))
}

#[test]
#[ignore = "needs root, iproute2, curl, openssl, redis-server and keepalived"]
fn keepalived_follows_gateways_with_tls_on_another_port_and_leaves_one_that_hangs() {
    let (site, certificates) = (Site::build(), Certificates::make());
    let [cert, key] = ["cert", "key"].map(|name| certificates.path(name).display().to_string());
    let tls = ["--tls-cert", &cert, "--tls-key", &key];
    let first = start_on(&site, 0, &tls);
    let _second = start_on(&site, 1, &[&tls[..], &["--control", "192.0.2.12:8443"]].concat());

    let _first = site.keepalived(0, "0.5");
    wait_until("the first machine to hold the address", || holds_the_address(&site, 0));
    let second = site.keepalived(1, "0.5");
    second.log_line("VRRP_Script(floorgate_lives) succeeded");
    assert!(!first.log().contains("corrupt message"), "a request without TLS is logged each time");

    first.while_frozen(|| {
        wait_until("the address to move", || holds_the_address(&site, 1) && !holds_the_address(&site, 0));
    });
}

#[test]
#[ignore = "needs root, iproute2 and curl"]
fn the_check_finds_the_api_wherever_it_listens_and_fails_without_one() {
    let host = Namespace::new();
    let passes = |arguments: &[&str]| {
        let mut check = Command::new(Site::CHECK);
        check.args(arguments).env("http_proxy", "http://127.0.0.1:9");
        host.enter(|| check.status().unwrap().success())
    };
    assert!(!passes(&[]));
    for control in ["127.0.0.2:9000", "0.0.0.0:8380", "[::]:9000", "[::1]:9000"] {
        let gateway = Gateway::setup().token("token").flag("--control", control).under(host.exec()).start();
        let log = gateway.log();
        wait_until(&format!("the check to find {control}"), || passes(&[]));
        assert_eq!(gateway.log(), log);
        if gateway.control.port() == 8380 {
            wait_until("the check to pass at a given address", || passes(&["127.0.0.1:8380"]));
        } else {
            assert!(!passes(&["127.0.0.1:8380"]));
        }
    }
}

#[test]
#[ignore = "needs root, iproute2 and redis-server"]
fn a_gateway_keeps_serving_while_other_addresses_come_and_go() {
    let site = Site::build();
    let machine = &site.machines[0];
    machine.sh(&format!("ip address add {MEDIA}/24 dev eth0"));
    let gateway = start_on(&site, 0, &[]);
    // The kernel lists these before the media address, so each deletion shifts that under a dump.
    let churn = |rounds: usize| {
        machine.sh(&format!(
            "for verb in $(yes add delete | head -n {rounds}); do
                 for n in $(seq 1000); do
                     echo address $verb 198.18.$((n / 256)).$((n % 256))/32 dev eth0 scope link
                 done
             done | ip -batch -"
        ))
    };
    churn(10);
    assert!(!gateway.log().contains("standing by"), "it took an interrupted dump for a lost address");

    std::thread::scope(|scope| {
        scope.spawn(|| churn(2));
        machine.sh(&format!("ip address delete {MEDIA}/24 dev eth0"));
        gateway.log_line("the media address has gone");
    });
}
