//! `--cpus` with a CPU that the gateway was not started on, as one that `isolcpus` keeps free.

use std::fs;
use std::process::Command;

use super::{fails, floorgate, row};
use crate::harness::*;

/// Two CPUs that this machine has.
fn two_cpus() -> [String; 2] {
    let cpus = core_affinity::get_core_ids().unwrap();
    cpus.first_chunk().expect("this test needs two CPUs").map(|cpu| cpu.id.to_string())
}

#[test]
#[ignore = "needs two CPUs and util-linux"]
fn a_worker_takes_a_cpu_outside_the_inherited_mask_and_has_it_to_itself() {
    let [shared, isolated] = two_cpus();
    let gateway = Gateway::setup().under(["taskset", "-c", &shared]).flag("--cpus", &isolated).start();
    everyone_takes_a_turn(&gateway.call("fire", json!({})).group(["alice", "bob"]));

    let threads = fs::read_dir(format!("/proc/{}/task", gateway.pid())).unwrap();
    let statuses = threads.filter_map(|thread| fs::read_to_string(thread.ok()?.path().join("status")).ok());
    let allowed = format!("Cpus_allowed_list: {isolated}");
    let on_it = statuses.filter(|status| row(status, "Cpus_allowed_list:") == allowed);
    assert_eq!(on_it.map(|status| row(&status, "Name:")).collect::<Vec<_>>(), ["Name: worker-0"]);
}

#[test]
#[ignore = "needs two CPUs and util-linux"]
fn doctor_counts_the_cpus_that_the_workers_take() {
    let [first, second] = two_cpus();
    let mut doctor = Command::new("taskset");
    doctor.args(["-c", &first, env!("CARGO_BIN_EXE_floorgate"), "doctor", "--pool-size", "8"]);
    let output = doctor.args(["--cpus", &format!("{first},{second}")]).output().unwrap();
    let report = String::from_utf8(output.stdout).unwrap();
    // A quota of less than two CPUs is a true finding.
    let is_enough = std::thread::available_parallelism().unwrap().get() >= 2;
    assert!(report.contains("CPUs") && report.contains("take turns") != is_enough, "{report}");
}

#[test]
fn a_cpu_that_the_kernel_refuses_is_named() {
    for cpu in ["1023", "1024", "65535"] {
        let complaint = fails(2, &mut floorgate(&["serve", "--check", "--cpus", cpu]));
        assert!(complaint.contains(&format!("CPU {cpu}: it does not exist, is offline, or")), "{complaint}");
    }
}
