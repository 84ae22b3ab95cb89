//! `floorgate doctor` on a machine with something wrong.

use std::process::Command;

use super::row;
use crate::harness::{Cable, Gateway, Namespace, XdpBed};

/// The exit status and the report, under the limits that the shell's `setup` makes.
fn doctor(setup: &str, flags: &str) -> (Option<i32>, String) {
    let mut shell = Command::new("/bin/sh");
    shell.env_clear().args(["-c", &format!("{setup}; exec \"$0\" doctor --workers 1 {flags}")]);
    let output = shell.arg(env!("CARGO_BIN_EXE_floorgate")).output().unwrap();
    (output.status.code(), String::from_utf8(output.stdout).unwrap())
}

#[test]
fn the_advice_mends_a_low_limit() {
    let flags = "--pool-size 100 --max-connections 10";
    let (status, report) = doctor("ulimit -n 200", flags);
    assert_eq!(status, Some(1), "{report}");
    assert_eq!(row(&report, "FAIL"), "FAIL open files 200, but the pools take 300");
    let advice = row(&report, "fix: ulimit -n");

    let (status, report) = doctor(advice["fix: ".len()..].split(',').next().unwrap(), flags);
    assert_eq!(status, Some(0), "{report}");
    row(&report, "ok open files");
}

#[test]
fn a_warning_has_its_fix_and_is_no_failure() {
    let (status, report) = doctor("ulimit -l 64", "--pool-size 8");
    assert_eq!(status, Some(0), "{report}");
    row(&report, "WARN locked memory 64 KiB,");
    row(&report, "fix: ulimit -l 512,");
}

#[test]
fn an_interface_that_af_xdp_cannot_use_is_a_failure() {
    let (status, report) = doctor("true", "--pool-size 8 --xdp no-such-link");
    assert_eq!(status, Some(1), "{report}");
    assert!(row(&report, "FAIL AF_XDP").contains("no-such-link"));
}

#[test]
#[ignore = "needs root and iproute2"]
fn beside_a_running_gateway_it_still_says_which_modes_there_are() {
    let bed = XdpBed::new();
    let _gateway = bed.far.enter(|| bed.setup().start());
    let flags = format!("--pool-size 8 --media-address {} --xdp cable --xdp-mode zerocopy", Cable::NEAR[0]);
    let (_, report) = bed.near.enter(|| doctor("true", &flags));
    assert!(row(&report, "WARN AF_XDP").contains("perhaps a running gateway"));
    assert!(report.contains("cable has no zerocopy") || report.contains("cannot say"), "{report}");
}

/// `doctor` sends no frame, so these interfaces are safe here.
#[test]
#[ignore = "needs root and iproute2"]
fn copy_mode_is_warned_of_where_frames_can_come_back() {
    let host = Namespace::new();
    host.sh("ip address add 192.0.2.1/32 dev lo
             ip link add veth0 up type veth peer name veth1; ip link add bridge0 up type bridge");
    for interface in ["veth0", "bridge0"] {
        let flags = format!("--pool-size 8 --media-address 192.0.2.1 --xdp {interface}");
        let (_, report) = host.enter(|| doctor("true", &flags));
        assert!(row(&report, "WARN AF_XDP").contains("can come back into this kernel"));
    }
}

#[test]
fn settings_that_leave_af_xdp_unused_are_warned_of_here_and_at_the_start() {
    let (status, report) = doctor("true", "--pool-size 8 --xdp-mode zerocopy");
    assert_eq!(status, Some(0), "{report}");
    assert_eq!(row(&report, "WARN AF_XDP"), "WARN AF_XDP xdp_mode zerocopy has no effect without xdp");
    Gateway::setup().flag("--xdp-mode", "zerocopy").start().log_line("has no effect without xdp");
}
