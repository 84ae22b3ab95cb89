//! Clients in pre-established sessions and on bearers, against the real gateway.

use super::{BRISK, Run, load};
use crate::harness::*;

/// Nothing of the run may stay on the gateway.
fn run_clean(words: &str) -> Run {
    let gateway = Gateway::start();
    let run = Run::of(load(&format!("--gateway {} {BRISK} {words}", gateway.url())));
    run.assert_clean();
    let faults = ["strays", "malformed", "corrupted", "unconnected", "refused"];
    assert_eq!(faults.map(|field| run.count(field)), [0; 5]);
    let stats = gateway.stats();
    assert_eq!(["calls", "sessions", "bearers"].map(|field| stats[field].as_u64()), [Some(0); 3]);
    assert!(!run.text.contains("other traffic") && !run.text.contains("other call"));
    run
}

#[test]
fn time_from_connect_to_voice_is_in_every_output() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).display().to_string();
    let (hlog, report) = (path("a.hlog"), path("a.html"));
    let words =
        "--pre-established --calls 3 --participants 4 --idle-calls 2 --duration 2s --scenario continuous";
    let run = run_clean(&format!("{words} --hlog {hlog} --report {report}"));
    // One for each listener, unless the run ended before its call had been connected.
    let samples = run.figure("/connect_to_voice_us/count");
    assert!(run.count("connected") == 12 && [3.0, 6.0, 9.0].contains(&samples), "{samples}");
    run.assert_says("First voice from a listener's Connect");
    run.assert_says("✓ 12 clients put in a call by Connect");
    assert!(std::fs::read_to_string(report).unwrap().contains("First voice"));

    let mut later = run.json.clone();
    later["started"] = "2030-01-01T00:00:00Z".into();
    let [first, second] = [("a.json", &run.json), ("b.json", &later)].map(|(name, json)| {
        std::fs::write(path(name), json.to_string()).unwrap();
        path(name)
    });
    assert_eq!(
        Run::of(load(&format!("merge {first} {second}"))).figure("/connect_to_voice_us/count"),
        2.0 * samples
    );
    let comparison = crate::harness::run(&mut load(&format!("compare {first} {hlog}")));
    assert!(comparison.contains("First voice"), "{comparison}");
}

#[test]
fn voice_comes_by_bearer_in_every_mode_and_is_heard_once() {
    let run = run_clean("--multicast --scenario mixed --calls 6 --participants 5 --duration 1500ms");
    assert!(run.count("by_bearer") > 0 && run.count("listening") > 0);
    run.assert_says("of the voice came by bearer");
}

#[test]
fn sessions_serve_call_after_call_on_bearers_whatever_the_clients_are_like() {
    let clients = "--pre-established --multicast --secure --nat --loss 5% --jitter 20ms --churn 4/s";
    let run = run_clean(&format!("{clients} --threads 1 --calls 3 --participants 4 --duration 2500ms"));
    assert_eq!(run.figure("/churn/torn_down"), run.figure("/set_up_time_us/count"));
    assert!(run.count("disconnected") > 0 && run.count("by_bearer") > 0 && run.count("discarded") > 0);
}
