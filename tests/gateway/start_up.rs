//! Starting on hosts that give little: no privileges, low limits, no io_uring.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use crate::harness::*;

fn carries_a_call(gateway: &Gateway) {
    everyone_takes_a_turn(&gateway.call("fire", json!({})).group(["alice", "bob"]));
}

/// As Docker's default profile does, for this process alone.
fn with_io_uring_blocked() -> Setup {
    let fault = "--inject=io_uring_setup:error=EPERM";
    Gateway::setup().under([
        "strace",
        "-D",
        "-f",
        "--seccomp-bpf",
        "-o/dev/null",
        "--trace=io_uring_setup",
        fault,
    ])
}

#[test]
#[ignore = "needs root, to become another user"]
fn it_runs_as_an_ordinary_user_with_1024_descriptors_and_8_mib_locked() {
    // That user may have no way into the checkout.
    let folder = tempfile::Builder::new().permissions(Permissions::from_mode(0o755)).tempdir().unwrap();
    let program = folder.path().join("floorgate");
    // Not `fs::copy`: a child that another test forks meanwhile would hold the file open for writing.
    run(std::process::Command::new("install").arg(env!("CARGO_BIN_EXE_floorgate")).arg(&program));

    // A host of its own leaves room for four whole pools, which take more than 1,024 descriptors.
    Namespace::new().enter(|| {
        for backend in [Backend::Uring, Backend::Mmsg] {
            let gateway = Gateway::setup()
                .backend(backend)
                .program(&program)
                .under(["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"])
                .under(["prlimit", "--nofile=1024:4096", "--memlock=8388608"])
                .args(["--workers", "4", "--ports", "20000-29999"])
                .start();
            let status = fs::read_to_string(format!("/proc/{}/status", gateway.pid())).unwrap();
            assert!(
                status.contains("Uid:\t65534") && status.contains("CapEff:\t0000000000000000"),
                "{status}"
            );
            assert!(gateway.open_descriptors() > 1024);
            carries_a_call(&gateway);
        }
    });
}

#[test]
#[ignore = "needs strace"]
fn where_io_uring_is_blocked_it_falls_back_and_says_why() {
    let gateway = with_io_uring_blocked().start();
    let warning = gateway.log_line("io_uring");
    assert!(warning.contains("WARN") && warning.contains("Docker"), "{warning}");
    assert_eq!(gateway.stats()["io"], "mmsg");
    carries_a_call(&gateway);
}

#[test]
#[ignore = "needs strace"]
fn where_io_uring_is_blocked_and_demanded_it_stops_and_says_why() {
    let mut gateway = with_io_uring_blocked().flag("--io", "uring").spawn();
    assert!(!gateway.exit_status().success());
    assert!(gateway.log().contains("io_uring") && gateway.log().contains("Docker"), "{}", gateway.log());
}

#[test]
#[ignore = "needs root and iproute2, for a host that is sure to lack the address"]
fn an_address_that_cannot_be_bound_is_not_called_a_lack_of_ports() {
    let host = Namespace::new();
    let mut gateway = Gateway::setup().under(host.exec()).flag("--media-address", "192.0.2.1").spawn();
    assert!(!gateway.exit_status().success());
    let log = gateway.log();
    assert!(log.contains("192.0.2.1") && log.contains("Cannot assign requested address"), "{log}");
}
