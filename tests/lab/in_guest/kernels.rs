//! The tests of `src/net` on each of Debian's kernels, since io_uring and AF_XDP differ between them.

use super::scene::*;
use super::zero_copy;
use crate::guest::*;
use crate::harness::*;

fn the_network_layer_passes_its_tests(guest: &Guest) {
    let program = std::env::var("LAB_UNIT_TESTS").expect("tools/lab/run names the library's tests");
    // That one is slow under emulation, and makes no system call.
    let report = guest.sh(&format!("uname -r; '{program}' net:: --include-ignored --skip net::flow"));
    assert!(report.contains("uring::polls_sleep_after_a_burst_on_one_socket ... ok"), "{report}");
    assert!(!report.contains("NOT TESTED"), "{report}");
    println!("Linux {}: {}", report.lines().next().unwrap(), report.lines().last().unwrap());
}

/// igb has had zero-copy only since Linux 6.14.
fn an_older_kernel_passes_and_falls_back_to_copy_mode(kernel: &str, then: fn(&Gateway, &Talk)) {
    let guest = Guest::boot(Machine { kernel, cards: &[Card::Igb], ..Machine::DEFAULT });
    the_network_layer_passes_its_tests(&guest);

    address_phones(&guest, "untagged");
    guest.configure("nic1");
    guest.outside.enter(|| {
        let setup = guest.gateway().flag("--xdp", "nic1");
        let mut refused = setup.clone().flag("--xdp-mode", "zerocopy").spawn();
        refused.log_line_within(SLOW, "its driver has no zero-copy mode in this kernel");
        assert!(!refused.exit_status().success());

        let gateway = setup.args(["--xdp-mode", "auto", "--state", "/run/state"]).start_within(SLOW);
        assert!(gateway.log_line("not zero-copy").contains("its driver has no zero-copy mode"));
        assert_eq!((gateway.stats()["xdp_mode"].take(), program_on(&guest, "nic1")), (json!("copy"), None));
        let talk = Talk::start(&gateway, "fire", [Cable::FAR[0]; 3]);
        talk.await_frames();
        then(&gateway, &talk);
    });
}

/// Before 6.4, Linux lets no second process map an AF_XDP socket's rings.
fn an_upgrade_keeps_the_call_through_the_store(gateway: &Gateway, talk: &Talk) {
    gateway.post("/v1/restart", json!({})).ok();
    gateway.log_line_within(SLOW, "restarting from the store");
    wait_at_most(SLOW, "the new process", || (gateway.log().matches("listening").count() == 2).then_some(()));
    talk.await_frames();
}

#[test]
#[ignore = "needs the lab"]
fn linux_6_1() {
    an_older_kernel_passes_and_falls_back_to_copy_mode("6.1", an_upgrade_keeps_the_call_through_the_store);
}

#[test]
#[ignore = "needs the lab"]
fn linux_6_12() {
    an_older_kernel_passes_and_falls_back_to_copy_mode("6.12", |_, _| {});
}

#[test]
#[ignore = "needs the lab"]
fn the_newest_linux_and_zero_copy_on_virtio_net() {
    let guest = zero_copy::guest_with(Card::Virtio, 1);
    the_network_layer_passes_its_tests(&guest);
    zero_copy::virtio_net_needs_no_program(&guest);
}

#[test]
#[ignore = "needs the lab"]
fn linux_6_18() {
    let guest = Guest::boot(Machine { kernel: "6.18", ..Machine::DEFAULT });
    the_network_layer_passes_its_tests(&guest);
    guest.outside.enter(|| where_the_rings_do_not_fit_in_locked_memory_it_falls_back_and_says_why(&guest));
}

/// Linux 6.18 counts io_uring's rings as locked memory, which 6.12 and 7.3 do not.
fn where_the_rings_do_not_fit_in_locked_memory_it_falls_back_and_says_why(guest: &Guest) {
    // An ordinary user may have no way into the checkout.
    guest.sh(&format!("install '{}' /run/floorgate", env!("CARGO_BIN_EXE_floorgate")));
    // No room for any ring; and room for the probe's, but not for the workers'.
    for kib in [0, 64] {
        let setup = Gateway::setup()
            .program("/run/floorgate")
            .under(["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"])
            .under(["prlimit", &format!("--memlock={}", kib * 1024)])
            .under(guest.exec())
            .args(["--workers", "4", "--pool-size", "4"]);
        let mut demanded = setup.clone().flag("--io", "uring").spawn();
        demanded.log_line_within(SLOW, "LimitMEMLOCK");
        assert!(!demanded.exit_status().success());

        let gateway = setup.start_within(SLOW);
        let warning = gateway.log_line("io_uring");
        assert!(warning.contains("WARN") && warning.contains("LimitMEMLOCK"), "{warning}");
        assert!(gateway.log_line("listening").contains("io=mmsg"));
        guest.kill(gateway);
    }
}
