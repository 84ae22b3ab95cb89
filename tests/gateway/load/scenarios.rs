//! Every scenario against the real gateway.

use std::process::Command;

use super::{BRISK, Run, load};
use crate::harness::*;

/// A clean run on a gateway that the generator starts.
#[track_caller]
fn clean_run(words: &str) -> Run {
    let run = Run::of(load(&format!("{BRISK} --calls 4 --participants 6 --workers 1 {words}")));
    run.assert_clean();
    run
}

#[track_caller]
fn assert_scenario_has(scenario: &str, some: &[&str], none: &[&str]) {
    let run = clean_run(&format!("--scenario {scenario} --duration 2s"));
    some.iter().for_each(|field| assert!(run.count(field) > 0, "{scenario} had no {field}"));
    none.iter().for_each(|field| assert_eq!(run.count(field), 0, "{field} in {scenario}"));
}

#[test]
fn turns_on_each_back_end() {
    for io in ["auto", "mmsg"] {
        let run = clean_run(&format!("--duration 1s --io {io}"));
        assert_eq!(run.count("delivered"), 5 * run.count("sent"));
        assert_eq!(run.figure("/gateway/drops/not_permitted"), run.figure("/sent_out_of_turn"));
        assert_eq!(run.json["gateway"]["restarted"], false);
        assert!(run.figure("/gateway/forwarding_us/count") > 0.0);
        assert!(
            (1.0..=run.figure("/floor_sent") - run.figure("/granted"))
                .contains(&run.figure("/gateway/access_us/count"))
        );
        assert!(!run.text.contains("other traffic"));
    }
}

#[test]
fn contention_queues_and_denies() {
    assert_scenario_has("contention", &["queued", "denied"], &["revoked"]);
}

#[test]
fn preemption_revokes() {
    assert_scenario_has("preemption", &["revoked"], &[]);
}

#[test]
fn dual_floor_overrides_without_revoking() {
    assert_scenario_has("dual", &["sent_together"], &["revoked"]);
}

#[test]
fn multi_talker_has_several_at_once() {
    assert_scenario_has("multi", &["sent_together"], &["revoked"]);
}

#[test]
fn cut_in_revokes_and_never_queues() {
    assert_scenario_has("cut-in", &["revoked"], &["queued", "denied"]);
}

#[test]
fn regrouping_merges_and_splits_across_two_gateways() {
    let run = clean_run("--scenario regroup --duration 5s");
    assert_eq!(run.figure("/gateway/workers"), 2.0);
    assert!(run.figure("/regrouping/splits") >= 4.0 && run.count("across_link") > 0);
}

#[test]
fn regrouping_works_under_srtp_and_behind_nat() {
    assert!(clean_run("--scenario regroup --duration 2s --secure --nat").count("across_link") > 0);
}

#[test]
fn named_gateway_with_a_token_is_left_as_it_was_found() {
    let gateway = Gateway::setup().token("a-token-for-the-load-test").start();
    let folder = tempfile::tempdir().unwrap();
    let token_file = folder.path().join("token");
    std::fs::write(&token_file, gateway.token().unwrap()).unwrap();
    gateway.call("not-ours", json!({}));

    let words = format!("--gateway {} --scenario mixed --calls 6 --duration 1s {BRISK}", gateway.url());
    assert!(super::usage::refusal(&words).contains("401"));
    let mut command = load(&words);
    command.arg("--token-file").arg(token_file);
    Run::of(command).assert_clean();
    assert_eq!(gateway.stats()["calls"], 1);
}

#[test]
fn other_traffic_in_the_gateways_figures_is_pointed_out() {
    let gateway = Gateway::start();
    let words = format!("--gateway {} --scenario continuous --calls 2 --participants 2", gateway.url());
    let _other = Process::spawn(&mut load(&format!("{words} --duration 5m")));
    wait_until("voice", || gateway.stats()["packets"]["voice_sent"] != 0);
    let run = Run::of(load(&format!("{words} --duration 1s")));
    run.assert_clean();
    run.assert_says("the gateway had other traffic: this run sent");
}

#[test]
fn clients_outnumber_descriptors() {
    let mut command = Command::new("sh");
    command.args(["-c", "ulimit -n 1024 && exec \"$@\"", "sh", env!("CARGO_BIN_EXE_floorgate-load")]);
    command.args("--calls 2 --idle-calls 400 --duration 500ms --workers 1".split(' '));
    Run::of(command).assert_clean();
}
