//! Frames on bonds and VLANs, as a carrier's server has them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::scene::*;
use crate::guest::*;
use crate::harness::*;
use crate::switch::VLAN;

/// `bond0` of `nic1` and `nic2`, with the gateway's addresses on its VLAN `media`.
fn guest_with_bond(options: &str) -> Guest {
    let guest = Guest::boot(Machine { cards: &[Card::Igb; 2], ..Machine::DEFAULT });
    address_phones(&guest, "tagged");
    guest.sh(&format!(
        "ip link set bond0 type bond miimon 100 {options}
         ip link set nic1 master bond0
         ip link set nic2 master bond0
         ip link set bond0 up
         ip link add media link bond0 type vlan id {VLAN} egress-qos-map 4:5"
    ));
    guest.configure("media");
    guest
}

/// The switch's ports by which each IPv4 listener's voice comes, while all of it leaves as frames.
fn ports_by_listener(guest: &Guest, talk: &Talk) -> BTreeMap<u8, usize> {
    talk.await_frames();
    wait_until("a burst that leaves as frames", || {
        guest.switch.take_frames();
        talk.say(10)
    });
    let mut ports = BTreeMap::new();
    let frames = guest.switch.take_frames();
    for frame in frames.iter().filter(|frame| frame.bytes[16..18] == [8, 0] && frame.bytes[27] == 17) {
        // Voice is marked EF, which the kernel takes for priority 4, and the VLAN maps to 5.
        assert_eq!(frame.bytes[12..16], [0x81, 0, 5 << 5, VLAN as u8]);
        assert_eq!(
            *ports.entry(frame.bytes[37]).or_insert(frame.port),
            frame.port,
            "a listener changed members"
        );
    }
    assert!(check_checksums(frames) >= 10 * ports.len());
    ports
}

fn used(ports: &BTreeMap<u8, usize>) -> Vec<usize> {
    ports.values().copied().collect::<BTreeSet<_>>().into_iter().collect()
}

fn sixteen_addresses() -> impl Iterator<Item = IpAddr> {
    (2..18).map(|host| [192, 0, 2, host].into())
}

/// Waits until the last word in the log is that these members send.
fn await_members(gateway: &Gateway, members: &str) {
    wait_until(members, || {
        let log = gateway.log();
        let last = log.lines().rfind(|line| line.contains("interface=\"media\""));
        last.is_some_and(|line| line.contains(&format!("devices=\"{members}\"")))
    });
}

#[test]
#[ignore = "needs the lab"]
fn frames_follow_the_active_member_of_an_active_backup_bond() {
    let guest = guest_with_bond("mode active-backup primary nic1");
    guest.outside.enter(|| {
        for mode in ["copy", "zerocopy"] {
            // Both have the same devices below them, and share their queues.
            let setup = guest.gateway().args(["--xdp", "bond0", "--xdp", "media", "--xdp-mode", mode]);
            guest.await_link("nic1");
            let gateway = setup.start_within(SLOW);
            await_members(&gateway, "nic1");
            let talk = Talk::start(&gateway, "fire", sixteen_addresses().take(4));
            assert_eq!(used(&ports_by_listener(&guest, &talk)), [1]);

            guest.plug(1, false);
            await_members(&gateway, "nic2");
            assert_eq!(used(&ports_by_listener(&guest, &talk)), [2]);
            Talk::start(&gateway, "ipv6", [Cable::FAR[1]; 3]).await_frames();

            guest.plug(1, true);
            await_members(&gateway, "nic1");
            await_new_rings(&gateway);
            assert_eq!(used(&ports_by_listener(&guest, &talk)), [1]);
            drop(talk);
            guest.kill(gateway);
        }
    });
}

#[test]
#[ignore = "needs the lab"]
fn listeners_are_shared_among_the_members_of_an_802_3ad_bond() {
    let guest = guest_with_bond("mode 802.3ad");
    let report = guest.sh(&format!("{} doctor --xdp media --workers 1", env!("CARGO_BIN_EXE_floorgate")));
    assert!(report.contains("media (nic1, nic2) has copy and zerocopy"), "{report}");
    guest.outside.enter(|| {
        let gateway = guest.gateway().args(["--xdp", "media", "--xdp-mode", "zerocopy"]).start_within(SLOW);
        await_members(&gateway, "nic1,nic2");
        let talk = Talk::start(&gateway, "fire", sixteen_addresses());
        let shared = ports_by_listener(&guest, &talk);
        assert_eq!((shared.len(), used(&shared)), (15, vec![1, 2]));

        guest.plug(2, false);
        await_members(&gateway, "nic1");
        assert_eq!(used(&ports_by_listener(&guest, &talk)), [1]);

        guest.plug(2, true);
        await_members(&gateway, "nic1,nic2");
        await_new_rings(&gateway);
        assert_eq!(ports_by_listener(&guest, &talk), shared);

        let programs = || ["nic1", "nic2"].map(|card| program_on(&guest, card));
        let [stays, goes] = programs();
        assert!(stays.is_some() && goes.is_some());
        guest.sh("ip link set nic2 nomaster");
        wait_until("the member that left to lose the program", || programs() == [stays, None]);
    });
}
