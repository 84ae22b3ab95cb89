//! A gateway whose store is a real Redis.

use super::scene::{Crew, Scene};
use super::servers::{Certificates, Redis};
use super::{HERE, refusal_of};
use crate::harness::*;

/// Kills a gateway in the middle of a call, and shows that the next one carries on.
fn survives_a_kill(setup: &Setup) -> Gateway {
    let gateway = setup.start();
    let mut crew = Crew::gather(&gateway, HERE);
    gateway.settle();
    let gateway = gateway.restart();
    crew.are_told_again();
    crew.carry_on(&gateway);
    gateway
}

#[test]
#[ignore = "needs redis-server"]
fn all_of_a_calls_state_comes_back() {
    let redis = Redis::start();
    let mut gateway = redis.setup().start();
    let mut scene = Scene::set(&gateway, HERE);
    for _ in 0..2 {
        gateway = gateway.restart();
        scene.is_whole_on(&gateway);
    }
    scene.carry_on(&gateway);

    for id in gateway.all_calls().as_object().unwrap().keys() {
        gateway.delete(&gateway.existing_call(id).path()).ok();
    }
    gateway.settle();
    assert_eq!(redis.ask::<u64>(("HLEN", "floorgate:{floorgate}:entries")), 1, "only the header is left");
}

#[test]
#[ignore = "needs redis-server and openssl"]
fn a_password_and_tls_are_checked_and_never_shown() {
    let (ours, others) = (Certificates::make(), Certificates::make());
    let [ca, cert, key] = ["ca", "cert", "key"].map(|name| ours.path(name).display().to_string());
    let redis = Redis::with(&format!(
        "port 0\ntls-port PORT\ntls-cert-file {cert}\ntls-key-file {key}\ntls-ca-cert-file {ca}\n\
         user default off\nuser gateway on >se/cret ~floorgate:* +eval +select +@read +@write -@dangerous"
    ));
    let setup = |password: &str, ca: &str| {
        let url = format!("rediss://gateway:{password}@{}/2?ca={ca}&cert={cert}&key={key}", redis.address);
        Gateway::setup().flag("--state", url)
    };
    let said = refusal_of(&setup("not-se%2Fcret", &ca));
    assert!(said.contains("WRONGPASS") && !said.contains("cret"), "{said}");
    let said = refusal_of(&setup("se%2Fcret", others.path("ca").to_str().unwrap()));
    assert!(said.contains("certificate") && !said.contains("cret"), "{said}");

    let gateway = survives_a_kill(&setup("se%2Fcret", &ca));
    assert!(!(gateway.log() + &gateway.get("/v1/stats").text).contains("cret"));
}

#[test]
#[ignore = "needs redis-server"]
fn sentinel_leads_to_the_new_master() {
    let mut master = Redis::with("requirepass one");
    let follow = format!("replicaof 127.0.0.1 {}\nmasterauth one\nrequirepass one", master.address.port());
    let replica = Redis::with(&follow);
    replica.process.log_line("Finished with success");
    let sentinel = Redis::with(&format!(
        "sentinel monitor calls 127.0.0.1 {} 1\nsentinel auth-pass calls one\nrequirepass two\n\
         sentinel down-after-milliseconds calls 1000\nsentinel failover-timeout calls 3000",
        master.address.port()
    ));
    sentinel.process.log_line("+slave");
    let dead = PortRange::claim();
    let sentinels = format!("{},{}", super::reserved_address(&dead), sentinel.address);
    let url = |master| format!("redis+sentinel://:one@{sentinels}/{master}?sentinel_password=two");
    assert!(refusal_of(&Gateway::setup().flag("--state", url("cals"))).contains("no master named"));

    let gateway = Gateway::setup().flag("--state", url("calls")).start();
    let mut crew = Crew::gather(&gateway, HERE);
    master.process.kill();
    gateway.call("meanwhile", json!({}));
    gateway.settle();

    let gateway = gateway.restart();
    gateway.get("/v1/calls/meanwhile").ok();
    crew.are_told_again();
    crew.carry_on(&gateway);
}

#[test]
#[ignore = "needs redis-server"]
fn gateways_share_a_redis_under_their_own_names() {
    let redis = Redis::start();
    let north = redis.setup().flag("--state-name", "north").start();
    north.call("north's", json!({}));
    north.settle();
    let south = survives_a_kill(&redis.setup().flag("--state-name", "south"));

    let said = refusal_of(&redis.setup().flag("--state-name", "north").flag("--media-address", "127.0.0.2"));
    assert!(said.contains("state_name of its own"), "{said}");
    north.settle();
    let ids =
        |gateway: &Gateway| gateway.all_calls().as_object().unwrap().keys().cloned().collect::<Vec<_>>();
    assert_eq!([ids(&north.restart()), ids(&south)], [["north's"], ["fire"]]);
}

#[test]
#[ignore = "needs redis-server"]
fn a_newer_or_damaged_store_is_refused_and_left_alone() {
    let redis = Redis::start();
    let (setup, head, entries) =
        (redis.setup(), "floorgate:{floorgate}:head", "floorgate:{floorgate}:entries");
    let gateway = setup.start();
    Crew::gather(&gateway, HERE);
    gateway.settle();
    drop(gateway);
    let assert_refused = |reason| {
        let dump = || [head, entries].map(|key| redis.ask::<Vec<u8>>(("DUMP", key)));
        let (before, said) = (dump(), refusal_of(&setup));
        assert!(said.contains(reason) && dump() == before, "{said}");
    };

    let format = redis.ask::<u32>(("HGET", head, "format"));
    redis.ask::<()>(("HSET", head, "format", 99));
    assert_refused("it is in format 99");
    redis.ask::<()>(("HSET", head, "format", format));
    let key = redis.ask::<Vec<Vec<u8>>>(("HKEYS", entries)).into_iter().max().unwrap();
    redis.ask::<()>(("HSET", entries, &key, "rubbish"));
    assert_refused("fails its checksum");
    redis.ask::<()>(("HDEL", entries, &key));
    assert_refused("entries are missing");
}
