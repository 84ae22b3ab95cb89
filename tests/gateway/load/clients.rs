//! Clients that are secure, behind NAT, impaired, and coming and going. The checks stay exact.

use super::faults::run_against;
use super::stand_in::Fault;
use super::{BRISK, Run, load};
use crate::harness::*;

const POOR_RADIO: &str = "--loss 10% --jitter 30ms";
const TALKERS: &str = "--scenario continuous --calls 3 --duration 1s";
const EVERYTHING: &str = "--secure --nat --loss 5% --jitter 30ms --churn 10/s --emergency 50% --duration 3s";

#[test]
fn loss_of_the_generators_own_is_counted_apart() {
    let (run, account) = run_against(Fault::None, &format!("{TALKERS} {POOR_RADIO}"));
    run.assert_clean();
    assert!(run.count("withheld") > 0 && run.count("discarded") > 0);
    assert_eq!((3 * run.count("sent"), run.count("expected")), (account.forwarded, account.forwarded));
    run.assert_says("nothing lost besides --loss");
}

#[test]
fn gateways_loss_is_counted_exactly_beside_the_generators() {
    let (run, account) = run_against(Fault::Loses, &format!("{TALKERS} {POOR_RADIO} --secure --nat"));
    assert_eq!((run.status, run.faults()), (Some(1), [account.spoiled, 0, 0, 0]));
    assert!(account.spoiled > 0 && run.count("withheld") > 0 && run.count("discarded") > 0);
    assert_eq!(run.count("expected"), run.count("delivered") + run.count("discarded") + run.count("lost"));
}

#[test]
fn leak_is_caught_whatever_the_listeners_then_drop() {
    let words = "--scenario continuous --calls 12 --duration 1s --loss 30% --jitter 30ms --secure --nat";
    let (run, account) = run_against(Fault::OpenGate, words);
    assert!(account.spoiled > 0);
    assert_eq!((run.status, run.faults()), (Some(1), [0, 0, 0, account.spoiled]));
    run.assert_says("FAIL The gateway passed voice that it must not");
}

#[test]
fn talker_too_many_is_caught_under_loss_and_jitter() {
    let words = format!("--scenario contention --calls 6 --duration 1s {POOR_RADIO}");
    let (run, _) = run_against(Fault::GrantsEveryone, &words);
    assert_eq!((run.status, run.count("leaked") > 0), (Some(1), true));
}

#[test]
fn jitter_shows_in_the_latency_and_reorders_nothing() {
    let (run, account) = run_against(Fault::Reorders, &format!("{TALKERS} --jitter 100ms"));
    assert_eq!(run.faults()[1..], [0, account.spoiled, 0]);
    for (all, unimpaired) in [("media_latency", "unimpaired_latency"), ("access_time", "unimpaired_access")] {
        let added = run.figure(&format!("/{all}_us/mean")) - run.figure(&format!("/{unimpaired}_us/mean"));
        assert!((30_000.0..205_000.0).contains(&added), "{all}: {added}");
    }
}

#[test]
fn changed_secure_packet_is_lost() {
    let (run, account) = run_against(Fault::Corrupts, &format!("{TALKERS} --secure"));
    assert!(account.spoiled > 0);
    assert_eq!((run.count("corrupted"), run.faults()), (account.spoiled, [account.spoiled, 0, 0, 0]));
}

#[test]
fn gateway_that_forgets_late_joiners_loses_their_voice() {
    let (run, account) = run_against(Fault::ForgetsLateJoiners, "--calls 1 --duration 3s --churn 5/s");
    assert_eq!((run.status, run.figure("/late_entry_us/count")), (Some(1), 0.0));
    assert!((1..=account.spoiled).contains(&run.count("lost")));
}

#[test]
fn refused_join_fails_the_run_and_leaves_no_call_behind() {
    let (run, _) = run_against(Fault::RefusesLateJoiners, "--calls 1 --duration 3s --churn 5/s");
    assert_eq!((run.status, run.faults()), (Some(1), [0; 4]));
    run.assert_says("of short calls failed, first: the gateway answered 503");
}

#[test]
fn budget_judges_ordinary_and_emergency_requests_apart() {
    // The stand-in pre-empts nobody, so it denies an emergency while another talks.
    let (run, _) =
        run_against(Fault::None, "--scenario continuous --calls 3 --duration 2s --emergency 100 --budget 1m");
    assert_eq!(run.status, Some(1));
    run.assert_says("✓ 100 % of 3 requests granted within 60 s (95 % needed)");
    run.assert_says("emergency requests granted within 60 s (99 % needed)");
    let emergency = |field| run.figure(&format!("/budget/emergency/{field}"));
    assert_eq!(emergency("requests") - emergency("within"), run.figure("/denied"));

    let (run, _) = run_against(Fault::None, "--scenario continuous --calls 2 --duration 300ms --budget 1us");
    assert_eq!(run.status, Some(1));
    run.assert_says("✗ 0 % of 2 requests granted within 1 µs");
}

fn assert_carries_everything(setup: Setup) -> Run {
    let gateway = setup.start();
    let words = format!("--gateway {} --scenario mixed --calls 12 --participants 5", gateway.url());
    let run = Run::of(load(&format!("{words} {BRISK} {EVERYTHING}")));
    run.assert_clean();
    assert_eq!(["strays", "malformed", "corrupted"].map(|field| run.count(field)), [0; 3]);
    for times in ["set_up_time", "join_time", "late_entry", "emergency_access"] {
        assert!(run.figure(&format!("/{times}_us/count")) > 0.0, "no {times}");
    }
    assert_eq!(run.figure("/churn/torn_down"), run.figure("/set_up_time_us/count"));
    assert_eq!(gateway.stats()["calls"], 0);
    assert!(!run.text.contains("other traffic"));
    run
}

#[test]
fn gateway_carries_everything_at_once() {
    let run = assert_carries_everything(Gateway::setup());
    assert!(run.figure("/gateway/access_us/count") > 0.0);
}

#[test]
#[ignore = "needs the released floorgate, from tools/build-released"]
fn released_gateway_does_too_and_its_reply_time_is_not_called_access_time() {
    let run = assert_carries_everything(Gateway::setup().program(released_program()));
    assert_eq!(run.json["gateway"]["access_us"], Value::Null);
    run.assert_says("This gateway does not time grants alone");
}

#[test]
fn gateway_sees_clients_that_are_protected_and_latched() {
    let gateway = Gateway::start();
    let words =
        format!("--gateway {} --calls 1 --participants 2 --duration 5m --secure --nat", gateway.url());
    let mut generator = Process::spawn(&mut load(&words));
    wait_until("voice", || gateway.stats()["packets"]["voice_sent"] != 0);
    let call = gateway.client().get("/v1/calls").unwrap()["calls"][0]["id"].take();
    let call = gateway.client().get(&format!("/v1/calls/{}", call.as_str().unwrap())).unwrap();
    let client = &call["participants"]["0"];
    let (public, audio) =
        (client["latch_from"].as_str().unwrap(), client["remote"]["audio"].as_str().unwrap());
    assert!(
        client["protected"] == true && audio.starts_with(public) && !audio.ends_with(":4000"),
        "{client}"
    );
    generator.signal(Signal::SIGINT);
    assert_eq!(generator.exit_status().code(), Some(0));
}

#[test]
fn more_clients_behind_nat_than_one_address_holds() {
    let words = "--nat --calls 2 --idle-calls 30 --duration 300ms --workers 1";
    Run::of(load(words)).assert_clean();
    assert!(
        super::usage::refusal(&format!("{words} --local-address 127.0.0.1"))
            .contains("repeating --local-address")
    );
}
