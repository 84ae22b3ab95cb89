//! `/v1/stats` and `/metrics`.

use std::collections::HashMap;

use super::*;

#[test]
fn stats_and_metrics_count_the_same_traffic() {
    let gateway = Gateway::setup().flag("--workers", "2").start();
    let calls = ["secret-north", "secret-south"].map(|id| gateway.call(id, json!({})));
    let _phones = calls.map(|call| {
        let [alice, bob, carol] = call.group(["alice", "bob", "carol"]);
        alice.take_floor([&bob, &carol]);
        let speech = alice.talk(5);
        bob.hears(&speech);
        carol.hears(&speech);
        gateway.discards(1, "malformed", || bob.floor.write(b"noise"));
        [alice, bob, carol]
    });

    let stats = gateway.stats();
    let expected = json!({
        "status": "serving", "calls": 2, "participants": 6,
        "packets": {"voice_received": 10, "voice_sent": 20, "floor_received": 4},
        "drops": {"malformed": 2, "overload": 0}, "events": {"floor_granted": 2},
        "floor_reply_us": {"count": 2}, "forwarding_us": {"count": 10},
    });
    assert_fields(&stats, expected);
    assert_fields(&stats["workers"][1], json!({"alive": true, "calls": 1, "forwarding_us": {"count": 5}}));
    let buckets: Vec<(u64, u64)> =
        serde_json::from_value(stats["forwarding_us"]["buckets_ns"].clone()).unwrap();
    assert_eq!(buckets.iter().map(|bucket| bucket.1).sum::<u64>(), 10);
    assert_eq!(stats["forwarding_us"]["max"], buckets.last().unwrap().0 as f64 / 1000.0);
    assert!(stats["process"]["resident_bytes"].as_u64() > Some(1 << 20));

    let page = gateway.get("/metrics").text;
    assert!(!page.contains("secret"), "a call has a label of its own");
    let samples =
        page.lines().filter(|line| !line.starts_with('#')).map(|line| line.rsplit_once(' ').unwrap());
    let samples: HashMap<_, f64> = samples.map(|(series, value)| (series, value.parse().unwrap())).collect();
    for (series, value) in [
        (r#"floorgate_participants{worker="1"}"#, 3.0),
        (r#"floorgate_packets_sent_total{worker="0",kind="voice"}"#, 10.0),
        (r#"floorgate_packets_dropped_total{worker="1",reason="malformed"}"#, 1.0),
        (r#"floorgate_forwarding_seconds_bucket{worker="0",le="+Inf"}"#, 5.0),
        (r#"floorgate_floor_reply_seconds_count{worker="0"}"#, 1.0),
        (r#"floorgate_access_seconds_count{worker="0"}"#, 1.0),
        (r#"floorgate_api_requests_total{code="201"}"#, 8.0),
        (r#"floorgate_status{status="serving"}"#, 1.0),
    ] {
        assert_eq!(samples.get(series), Some(&value), "{series}");
    }
    let sum_us = 1e6 * samples[r#"floorgate_forwarding_seconds_sum{worker="0"}"#];
    assert!((sum_us / 5.0 - stats["workers"][0]["forwarding_us"]["mean"].as_f64().unwrap()).abs() < 0.01);
}

#[test]
fn access_times_only_the_requests_that_are_granted_at_once() {
    let gateway = Gateway::start();
    let call = gateway.call("north", json!({}));
    let [alice, carol] = call.group(["alice", "carol"]);
    let bob = Phone::new("bob").offering("mc_queueing").join(&call, json!({}));
    alice.take_floor([&bob, &carol]);
    carol.request();
    carol.expect(Kind::Deny);
    bob.request();
    bob.expect(Kind::QueuePositionInfo);
    alice.release();
    bob.expect(Kind::Granted);

    let stats = gateway.stats();
    assert_fields(&stats, json!({"floor_reply_us": {"count": 4}, "access_us": {"count": 1}}));
    assert_fields(&stats["workers"][0], json!({"access_us": {"count": 1}}));
    assert_eq!(stats["access_us"]["buckets_ns"][0][1], 1);
}

#[test]
fn the_manual_lists_every_metric_and_route() {
    let (gateway, manual) = (
        Gateway::start(),
        [include_str!("../../../docs/api.md"), include_str!("../../../docs/sessions-and-bearers.md")]
            .concat(),
    );
    for line in gateway.get("/metrics").text.lines() {
        if let Some((name, _)) = line.strip_prefix("# TYPE ").and_then(|rest| rest.split_once(' ')) {
            assert!(manual.contains(&format!("`{name}`")), "docs/api.md lacks {name}");
        }
    }
    for path in gateway.get("/openapi.json").ok()["paths"].as_object().unwrap().keys() {
        let end = &path[path.rfind('/').unwrap()..];
        assert!(manual.contains(&format!("{end}`")), "docs/api.md lacks {path}");
    }
}

#[test]
fn the_log_level_changes_without_a_restart() {
    let gateway = Gateway::start();
    gateway.call("before", json!({}));
    assert_eq!(gateway.put("/v1/log", json!({"level": "debug"})).ok(), json!({"level": "debug"}));
    assert!(gateway.put("/v1/log", json!({"level": "loud"})).refused(422).starts_with("level: "));
    assert_eq!(gateway.put("/v1/log", json!({})).ok(), gateway.get("/v1/log").ok());
    gateway.call("during", json!({})).group(["alice", "bob"])[0].take_floor([]);
    assert!(gateway.log_line("floor_granted").contains("alice"));

    assert_eq!(gateway.post("/v1/log", json!({"level": null})).ok(), json!({"level": "info"}));
    gateway.call("after", json!({}));
    gateway.put("/v1/log", json!({"level": "off"})).ok();
    gateway.log_line("to=off");
    let log = gateway.log();
    assert_eq!(
        ["before", "during", "after"].map(|call| log.contains(&format!("\"{call}\""))),
        [false, true, false]
    );
}
