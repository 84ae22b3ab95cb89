//! A phone with connected sockets hears only what comes from the address in the gateway's SDP.

use std::net::IpAddr;

use crate::harness::*;

fn phones_hear_each_other(wildcard: &str, advertised: &str, phones_at: IpAddr) {
    let gateway = Gateway::setup().args(["--media-address", wildcard, "--advertise", advertised]).start();
    let call = gateway.call("fire", json!({}));
    let phones = ["alice", "bob"].map(|name| Phone::at(name, phones_at).join(&call, json!({})));
    assert_eq!(phones[0].floor.peer_addr().unwrap().ip().to_string(), advertised);
    everyone_takes_a_turn(&phones);
}

#[test]
fn packets_leave_from_an_advertised_loopback_address() {
    phones_hear_each_other("0.0.0.0", "127.0.0.5", [127, 0, 0, 1].into());
}

#[test]
#[ignore = "needs root and iproute2"]
fn packets_leave_from_an_advertised_second_address_of_either_family() {
    let host = Namespace::new();
    host.sh("for address in 192.0.2.1/24 192.0.2.5/24 '2001:db8::1/64 nodad' '2001:db8::5/64 nodad'; do
                 ip address add $address dev lo
             done");
    host.enter(|| {
        phones_hear_each_other("0.0.0.0", "192.0.2.5", [192, 0, 2, 1].into());
        phones_hear_each_other("::", "2001:db8::5", "2001:db8::1".parse().unwrap());
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_nats_address_is_not_bound_even_where_any_address_can_be() {
    let host = Namespace::new();
    host.sh("echo 1 > /proc/sys/net/ipv4/ip_nonlocal_bind");
    host.enter(|| {
        let gateway =
            Gateway::setup().args(["--media-address", "0.0.0.0", "--advertise", "192.0.2.5"]).start();
        let call = gateway.call("fire", json!({}));
        let phones = ["alice", "bob"].map(|name| {
            let phone = Phone::at(name, [127, 0, 0, 1]);
            let reply = call.put(name, json!({"user": phone.user(), "offer": phone.sdp()})).ok();
            // What the NAT would do.
            phone.connect(&reply["answer"].as_str().unwrap().replace("192.0.2.5", "127.0.0.1"));
            phone
        });
        everyone_takes_a_turn(&phones);
    });
}
