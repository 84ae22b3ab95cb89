//! The generator finds each fault of a stand-in gateway, counts it exactly, and finds none where none is.

use std::process::Command;
use std::time::Duration;

use super::stand_in::{Account, Fault, StandIn};
use super::{BRISK, Run, load};
use crate::harness::*;

/// One long burst, which an outage cannot outlast.
const ONE_TALKER: &str = "--scenario continuous --calls 1 --duration 2s";

fn load_on(stand_in: &StandIn, words: &str) -> Command {
    load(&format!("--gateway {} --participants 4 {BRISK} {words}", stand_in.url()))
}

pub fn run_against(fault: Fault, words: &str) -> (Run, Account) {
    let stand_in = StandIn::start(fault);
    let run = Run::of(load_on(&stand_in, words));
    assert_eq!(stand_in.calls(), 0, "it deletes its calls");
    (run, stand_in.account())
}

#[test]
fn sound_gateway_passes() {
    let (run, account) = run_against(Fault::None, "--calls 3 --duration 1s");
    run.assert_clean();
    assert_eq!((run.count("delivered"), 3 * run.count("sent")), (account.forwarded, account.forwarded));
    assert_eq!(run.figure("/media_latency_us/count"), account.forwarded as f64);
    assert_eq!(run.figure("/access_time_us/count"), run.figure("/granted"));
    for times in ["access_time_us", "media_latency_us"] {
        let percentiles = ["p50", "p99", "p99_9", "max"].map(|at| run.figure(&format!("/{times}/{at}")));
        assert!(percentiles[0] > 0.0 && percentiles.is_sorted(), "{percentiles:?}");
    }
    run.assert_says("PASS");
}

#[test]
fn broken_gate_is_a_leak() {
    let (run, account) = run_against(Fault::OpenGate, "--calls 3 --duration 1s --max-loss 100");
    assert_eq!((run.status, run.count("delivered")), (Some(1), account.forwarded));
    assert!(account.forwarded > 0);
    assert!((1..=account.spoiled).contains(&run.count("leaked")));
    run.assert_says("packets leaked");
    run.assert_says("FAIL");
}

#[test]
fn talker_too_many_is_a_leak_in_each_mode() {
    for scenario in ["contention", "preemption", "cut-in", "multi"] {
        let stand_in = StandIn::start(Fault::GrantsEveryone);
        let words = format!("--gateway {} --scenario {scenario} --calls 4 --duration 1s", stand_in.url());
        let run = Run::of(load(&words));
        assert_eq!((run.status, run.count("leaked") > 0), (Some(1), true), "{scenario}");
    }
}

#[test]
fn second_talker_is_no_leak_on_a_dual_floor() {
    let (run, _) = run_against(Fault::GrantsEveryone, "--scenario dual --calls 3 --duration 1s");
    run.assert_clean();
}

#[test]
fn loss_fails_the_run_unless_it_is_within_the_limit() {
    for (limit, status) in [("", 1), ("--max-loss 11%", 0)] {
        let (run, account) = run_against(Fault::Loses, &format!("--calls 3 --duration 1s {limit}"));
        assert_eq!((run.status, run.faults()), (Some(status), [account.spoiled, 0, 0, 0]));
        assert_eq!(run.count("expected"), run.count("delivered") + run.count("lost"));
        run.assert_says(&format!("{} of {} packets lost", account.spoiled, account.forwarded));
    }
}

#[test]
fn copies_are_counted() {
    let (run, account) = run_against(Fault::Duplicates, "--scenario continuous --calls 2 --duration 1s");
    assert_eq!(run.faults(), [0, account.spoiled, 0, 0]);
    run.assert_says("heard twice");
}

#[test]
fn overtaking_is_counted() {
    let (run, account) = run_against(Fault::Reorders, "--scenario continuous --calls 2 --duration 1s");
    assert_eq!(run.faults()[1..], [0, account.spoiled, 0]);
    run.assert_says("out of order");
}

#[test]
fn changed_packet_is_lost() {
    let (run, account) = run_against(Fault::Corrupts, "--scenario continuous --calls 2 --duration 1s");
    assert_eq!((run.status, run.faults()), (Some(1), [account.spoiled, 0, 0, 0]));
    assert_eq!(run.count("corrupted"), account.spoiled);
    run.assert_says("arrived changed");
}

#[test]
fn outage_is_measured_as_a_gap() {
    let (run, _) = run_against(Fault::Outage(25), &format!("{ONE_TALKER} --max-loss 100 --max-gap 150ms"));
    assert_eq!((run.status, run.count("lost")), (Some(1), 3 * 25));
    // It is 520 ms, less however much later than the next the packet before it came.
    assert!(run.figure("/longest_gap_ms") + run.figure("/media_latency_us/max") / 1000.0 >= 519.0);
    run.assert_says("✗ longest gap");
}

#[test]
fn stall_shows_in_the_latency_of_every_packet_that_was_due() {
    let stall = Fault::Stalls(Duration::from_millis(600));
    let (run, _) = run_against(stall, &format!("{ONE_TALKER} --max-latency 300ms"));
    assert_eq!((run.status, run.faults()), (Some(1), [0; 4]));
    assert!(run.figure("/media_latency_us/max") >= 600_000.0);
    // A generator that waited for the gateway would have one slow packet in its hundred.
    assert!(run.figure("/media_latency_us/p90") >= 300_000.0);
    run.assert_says("✗ media latency p99");
}

#[test]
fn run_with_no_voice_does_not_pass() {
    let (run, _) = run_against(Fault::Deaf, "--calls 1 --duration 300ms");
    assert_eq!((run.status, run.count("granted")), (Some(1), 0));
    run.assert_says("no voice was delivered");
}

#[test]
fn ctrl_c_deletes_the_calls_and_reports_the_run_so_far() {
    let stand_in = StandIn::start(Fault::None);
    let mut generator = Process::spawn(&mut load_on(&stand_in, "--calls 3 --duration 5m"));
    wait_until("voice", || stand_in.account().forwarded > 0);
    assert_eq!(stand_in.calls(), 3);
    generator.signal(Signal::SIGINT);
    assert_eq!((generator.exit_status().code(), stand_in.calls()), (Some(0), 0));
    assert!(generator.log().contains("the run was interrupted"));
}

#[test]
fn gateway_that_goes_away_for_good_still_gets_a_verdict() {
    let stand_in = StandIn::start(Fault::None);
    let mut generator = Process::spawn(&mut load_on(&stand_in, ONE_TALKER));
    wait_until("voice", || stand_in.account().forwarded > 0);
    drop(stand_in);
    assert_eq!(generator.exit_status().code(), Some(1));
    for words in ["Gap     at least", "packets lost", "may remain"] {
        assert!(generator.log().contains(words), "it did not say {words:?}");
    }
}

#[test]
fn generator_that_is_held_up_says_so() {
    let stand_in = StandIn::start(Fault::None);
    let words = "--scenario continuous --calls 1 --duration 5m";
    let mut generator = Process::spawn(&mut load_on(&stand_in, words));
    wait_until("voice", || stand_in.account().forwarded > 0);
    let before = generator.while_frozen(|| {
        std::thread::sleep(Duration::from_millis(300));
        stand_in.account().forwarded
    });
    wait_until("more voice", || stand_in.account().forwarded > before + 30);
    generator.signal(Signal::SIGTERM);
    assert_eq!(generator.exit_status().code(), Some(0));
    assert!(generator.log().contains("the generator fell behind"));
}

#[test]
fn search_finds_the_capacity_and_blames_the_gateway() {
    let words =
        "--find-capacity --scenario continuous --calls 1 --duration 700ms --max-access 1m --max-latency 1m";
    let (run, _) = run_against(Fault::HoldsOnly(3), words);
    let steps = run.json["capacity"]["steps"].as_array().unwrap();
    assert_eq!(steps.iter().map(|step| step["calls"].as_u64().unwrap()).collect::<Vec<_>>(), [1, 2, 4, 4, 3]);
    assert_eq!((run.status, &run.json["capacity"]["limited_by"]), (Some(0), &json!("gateway")));
    run.assert_says("Capacity: 3 calls of 4");
}
