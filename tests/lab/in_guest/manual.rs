//! The way from `doctor` to zero-copy on a bond, with the very commands of docs/af-xdp.md.

use super::scene::*;
use crate::guest::*;
use crate::harness::*;
use crate::switch::VLAN;

const PAGE: &str = include_str!("../../../docs/af-xdp.md");

/// What the page has from these words to the end of the line, or of the code in a sentence.
fn from_page(start: &str) -> &'static str {
    let rest = &PAGE[PAGE.find(start).unwrap_or_else(|| panic!("the page has no {start:?}"))..];
    rest.split(['\n', '`']).next().unwrap().trim_end_matches(" &")
}

/// Its cards have too few queues at first.
fn server() -> Guest {
    let guest = Guest::boot(Machine { cards: &[Card::Igb; 2], cpus: 4, ..Machine::DEFAULT });
    address_phones(&guest, "tagged");
    guest.sh(&format!(
        "ip link set bond0 type bond miimon 100 mode 802.3ad
         for n in 0 1; do
             ip link set nic$((n + 1)) name eth$n
             ethtool -L eth$n combined 2
             ip link set eth$n master bond0
         done
         ip link set bond0 up
         ip link add bond0.100 link bond0 type vlan id {VLAN}"
    ));
    guest.configure("bond0.100");
    guest
}

#[test]
#[ignore = "needs the lab"]
fn an_operator_gets_from_doctor_to_zero_copy_on_a_bond() {
    let guest = server();
    let doctor = from_page("floorgate doctor").replacen("floorgate", env!("CARGO_BIN_EXE_floorgate"), 1);
    let report = guest.sh(&format!("! {doctor}"));
    assert!(report.contains("ethtool -L"), "{report}");
    for member in ["eth0", "eth1"] {
        guest.sh(&from_page("ethtool -L eth0").replace("eth0", member));
    }
    ["eth0", "eth1", "bond0.100"].into_iter().for_each(|interface| guest.await_link(interface));
    let report = guest.sh(&doctor);
    assert!(report.contains(from_page("bond0.100 (eth0, eth1) has")), "{report}");

    guest.outside.enter(|| {
        // No more than the manual grants the service.
        let setup = Gateway::setup()
            .under(["setpriv", "--bounding-set=-all,+net_raw,+bpf,+net_admin"])
            .under(["prlimit", "--memlock=1073741824"])
            .args(from_page("floorgate serve").split(' ').skip(2));
        let gateway = guest.run_gateway(setup).start_within(SLOW);
        // Until both have agreed with the switch, the bond may still drop what it carries.
        gateway.log_line_within(SLOW, "devices=\"eth0,eth1\"");
        let talk = Talk::start(&gateway, "fire", (2..10).map(|host| [192, 0, 2, host].into()));
        talk.await_frames();

        let api = format!("-H 'Authorization: Bearer {}' {}", Guest::TOKEN, Guest::MANAGEMENT_ADDRESS);
        let shown: Value = guest.outside.sh(&from_page("curl").replace("localhost", &api)).parse().unwrap();
        assert_eq!(shown["xdp_mode"], "zerocopy");
        assert!((5 * 7..=shown["sent"].as_u64().unwrap()).contains(&shown["sent_by_xdp"].as_u64().unwrap()));
    });
}
