//! A Redis at its `maxmemory` still takes whatever adds nothing, and gets the rest once it has room.

use super::scene::Crew;
use super::servers::Redis;
use super::{HERE, assert_same};
use crate::harness::*;

/// A call that takes about 12 kB of Redis.
fn add_call(gateway: &Gateway, id: &str) {
    let legs: Value = (0..50).map(|leg| (leg.to_string(), json!({"user": "u".repeat(100)}))).collect();
    gateway.call(id, json!({"participants": legs}));
}

fn says_full(gateway: &Gateway) -> bool {
    gateway.stats()["store"]["detail"].as_str().is_some_and(|detail| detail.starts_with("Redis is full"))
}

/// A slow machine may make a write late, and a client is then told to repeat its request.
fn delete(gateway: &Gateway, path: &str) {
    wait_until("a deletion to be acknowledged", || gateway.delete(path).status == 204);
}

/// Waits until a write has followed all that has happened so far, though the store may stay degraded.
fn has_written(gateway: &Gateway) {
    let writes = || gateway.stats()["store"]["writes"].as_u64().unwrap();
    for _ in 0..2 {
        let before = writes();
        gateway.put("/v1/calls/fire", json!({"reclaim_after_s": 86_400})).ok();
        wait_until("a write", || writes() > before);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_redis_that_the_calls_have_filled_recovers_when_they_are_deleted() {
    let redis = Redis::start();
    let gateway = redis.setup().start();
    redis.leave_room(1 << 20);
    let mut calls = 0;
    // Well past the point at which dropping the log would help.
    while calls < 200 || !says_full(&gateway) {
        add_call(&gateway, &calls.to_string());
        calls += 1;
        assert!(calls < 1000, "Redis never fills");
    }
    let [used, limit] = ["used_memory", "maxmemory"].map(|name| redis.memory(name));
    assert!(used < limit + (400 << 10), "Redis has {used} octets, and may have {limit}");

    (0..calls).for_each(|call| delete(&gateway, &format!("/v1/calls/{call}")));
    wait_until("the store to recover", || !gateway.is_degraded());
    assert_eq!(gateway.restart().all_calls(), json!({}));
}

#[test]
#[ignore = "needs redis-server"]
fn what_is_deleted_from_a_redis_that_another_has_filled_never_returns() {
    let redis = Redis::start();
    let setup = redis.setup();
    let gateway = setup.start();
    let mut crew = Crew::gather(&gateway, HERE);
    gateway.call("doomed", json!({}));
    let thinned = gateway.call("thinned", json!({"participants": {"gone": {}, "released": {}, "stays": {}}}));
    gateway.settle();
    redis.fill();

    add_call(&gateway, "unstored");
    thinned.put("unstored", json!({})).ok();
    wait_until("Redis to be full", || says_full(&gateway));
    assert!(gateway.post("/v1/restart", json!({})).refused(409).contains("full"));
    assert!(setup.doctor().1.contains("OOM"));
    delete(&gateway, "/v1/calls/doomed");
    delete(&gateway, &thinned.path_of("gone"));
    let release = thinned.path_of("released") + "/release";
    wait_until("the release to be acknowledged", || gateway.post(&release, json!({})).status == 200);
    has_written(&gateway);

    let gateway = gateway.restart();
    let calls = gateway.all_calls();
    let ids = |map: &Value| map.as_object().unwrap().keys().cloned().collect::<Vec<_>>();
    assert_eq!(ids(&calls), ["fire", "thinned"]);
    assert_eq!(ids(&calls["thinned"]["participants"]), ["released", "stays"]);
    assert_eq!(calls["thinned"]["participants"]["released"]["state"], "releasing");
    crew.are_told_again();

    // More than one write's worth waits for room.
    (0..50).for_each(|call| add_call(&gateway, &call.to_string()));
    wait_until("Redis to be full", || says_full(&gateway));
    redis.empty_again();
    wait_until("the store to recover", || !gateway.is_degraded());
    let calls = gateway.all_calls();
    let gateway = gateway.restart();
    assert_same(&gateway.all_calls(), &calls, "");
    crew.are_told_again();
    crew.carry_on(&gateway);
}

#[test]
#[ignore = "needs redis-server"]
fn recovery_from_an_outage_needs_no_room_for_a_second_copy() {
    let redis = Redis::start();
    let gateway = redis.setup().start();
    (0..200).for_each(|call| add_call(&gateway, &call.to_string()));
    gateway.settle();
    redis.ask::<()>(("DEL", "floorgate:{floorgate}:log"));
    redis.leave_room(600 << 10);
    redis.process.while_frozen(|| {
        gateway.log_line("no reply within");
        gateway.delete("/v1/calls/7").ok();
        gateway.delete("/v1/calls/8/participants/9").ok();
        add_call(&gateway, "meanwhile");
    });
    gateway.log_line("for a second copy");
    wait_until("the store to recover", || !gateway.is_degraded());
    let calls = gateway.all_calls();
    assert_same(&gateway.restart().all_calls(), &calls, "");
}

#[test]
#[ignore = "needs redis-server"]
fn a_gateway_starts_on_a_full_redis_that_has_none_of_its_keys() {
    let redis = Redis::start();
    redis.fill();
    let gateway = redis.setup().start();
    add_call(&gateway, "kept");
    add_call(&gateway, "doomed");
    wait_until("Redis to be full", || says_full(&gateway));
    delete(&gateway, "/v1/calls/doomed");
    redis.empty_again();
    wait_until("the store to recover", || !gateway.is_degraded());
    let calls = gateway.all_calls();
    assert_same(&gateway.restart().all_calls(), &calls, "");
}

#[test]
#[ignore = "needs redis-server"]
fn however_often_it_fills_redis_has_nothing_that_the_gateway_lacks() {
    let seed = 15;
    println!("seed {seed}");
    let (redis, mut random) = (Redis::start(), fastrand::Rng::with_seed(seed));
    let mut gateway = redis.setup().start();
    gateway.call("fire", json!({}));
    gateway.settle();
    for step in 1..=600 {
        let call = gateway.existing_call(&random.u8(..6).to_string());
        let (leg, user) = (random.u8(..6).to_string(), json!({"user": format!("sip:{step}@example.org")}));
        match random.u8(..20) {
            0 => redis.fill(),
            1 => redis.empty_again(),
            2 => delete(&gateway, &call.path()),
            3..8 => delete(&gateway, &call.path_of(&leg)),
            _ => drop(call.update(json!({"participants": {leg: user}}))),
        }
        if step % 100 == 0 {
            has_written(&gateway);
            let before = gateway.all_calls();
            gateway = gateway.restart();
            for (id, call) in gateway.all_calls().as_object().unwrap() {
                assert!(before[id].is_object(), "call {id} has come back at step {step}");
                for (name, leg) in call["participants"].as_object().unwrap() {
                    assert_same(leg, &before[id]["participants"][name], &format!("step {step}: {id}/{name}"));
                }
            }
        }
    }
}
