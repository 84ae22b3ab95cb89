//! IPv6, advertised addresses and DSCP.

use std::io::IoSliceMut;
use std::net::{IpAddr, Ipv6Addr};
use std::os::fd::AsRawFd;

use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};

use crate::harness::*;

const BOTH_FAMILIES: [&str; 4] = ["--media-address", "127.0.0.1", "--media-address", "::1"];

on_each_backend!(voice_and_floor_control_carry_their_own_dscp);

/// Joins a phone that can tell how its datagrams were marked.
fn marking_phone(name: &str, address: impl Into<IpAddr>, call: &Call) -> Phone {
    let phone = Phone::at(name, address);
    for socket in [&*phone.audio, &*phone.floor] {
        match phone.address() {
            IpAddr::V4(_) => setsockopt(socket, sockopt::IpRecvTos, &true).unwrap(),
            IpAddr::V6(_) => setsockopt(socket, sockopt::Ipv6RecvTClass, &true).unwrap(),
        }
    }
    phone.join(call, json!({}))
}

fn dscp_of_next_datagram(socket: &Socket) -> u8 {
    let (mut datagram, mut control) = ([0; 256], nix::cmsg_space!(i32));
    let mut buffers = [IoSliceMut::new(&mut datagram)];
    let received = recvmsg::<()>(socket.as_raw_fd(), &mut buffers, Some(&mut control), MsgFlags::MSG_PEEK);
    match received.unwrap().cmsgs().unwrap().next() {
        Some(ControlMessageOwned::Ipv4Tos(tos)) => tos >> 2,
        Some(ControlMessageOwned::Ipv6TClass(class)) => class as u8 >> 2,
        other => panic!("no traffic class in {other:?}"),
    }
}

fn voice_and_floor_control_carry_their_own_dscp(setup: Setup) {
    let gateway = setup.flag("--dscp-floor", "26").start();
    let call = gateway.call("fire", json!({}));
    let ([alice], bob) = (call.group(["alice"]), marking_phone("bob", [127, 0, 0, 1], &call));
    alice.take_floor([]);
    alice.talk(1);
    assert_eq!((dscp_of_next_datagram(&bob.audio), dscp_of_next_datagram(&bob.floor)), (46, 26));
}

#[test]
#[ignore = "needs root and iproute2, for a host that is sure to have IPv6"]
fn ipv4_and_ipv6_phones_share_a_call() {
    Namespace::new().enter(|| {
        for backend in [Backend::Uring, Backend::Mmsg] {
            let gateway = Gateway::setup().backend(backend).args(BOTH_FAMILIES).start();
            let call = gateway.call("fire", json!({}));
            let ([alice], bob) = (call.group(["alice"]), marking_phone("bob", Ipv6Addr::LOCALHOST, &call));
            assert!(bob.answer.contains("c=IN IP6 ::1\r\n"), "{}", bob.answer);
            let carol = Phone::at("carol", Ipv6Addr::LOCALHOST).join(&call, json!({"latch_from": "::1"}));

            let phones = [carol, alice, bob];
            everyone_takes_a_turn(&phones);
            let [_, alice, bob] = phones;
            alice.take_floor([]);
            alice.talk(1);
            assert_eq!((dscp_of_next_datagram(&bob.audio), dscp_of_next_datagram(&bob.floor)), (46, 40));
        }
    });
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn phones_reach_the_advertised_address_through_a_one_to_one_nat() {
    let [cloud, street] = [Namespace::new(), Namespace::new()];
    cloud.link(("eth0", "192.0.2.1/24"), &street, ("eth0", "192.0.2.2/24"));
    cloud.sh("ip address add 198.51.100.1/32 dev lo
              nft add table ip nat
              nft 'add chain ip nat in { type nat hook prerouting priority dstnat; }'
              nft 'add chain ip nat out { type nat hook postrouting priority srcnat; }'
              nft add rule ip nat in ip daddr 192.0.2.1 dnat to 198.51.100.1
              nft add rule ip nat out ip saddr 198.51.100.1 snat to 192.0.2.1");

    cloud.enter(|| {
        let gateway =
            Gateway::setup().args(["--media-address", "198.51.100.1", "--advertise", "192.0.2.1"]).start();
        let call = gateway.call("fire", json!({}));
        let phones = ["alice", "bob"]
            .map(|name| street.enter(|| Phone::at(name, [192, 0, 2, 2])).join(&call, json!({})));
        assert!(!phones[0].answer.contains("198.51.100.1"), "{}", phones[0].answer);
        everyone_takes_a_turn(&phones);
    });
}

#[test]
fn a_listener_whose_ports_are_closed_costs_the_others_nothing() {
    for backend in [Backend::Uring, Backend::Mmsg] {
        let gateway = Gateway::setup().backend(backend).flag("--pool-size", "1").start();
        let [alice, gone, bob] = gateway.call("fire", json!({})).group(["alice", "gone", "bob"]);
        drop(gone);
        alice.take_floor([&bob]);
        bob.hears(&alice.talk(50));
    }
}
