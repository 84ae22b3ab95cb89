//! `floorgate doctor` on a machine with something wrong.

use std::process::Command;

use super::row;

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
