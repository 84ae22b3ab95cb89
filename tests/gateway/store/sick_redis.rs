//! A Redis that is down, hung, empty or talking rubbish stops no call and no join.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;

use super::scene::Crew;
use super::servers::Redis;
use super::{HERE, assert_same, reserved_address};
use crate::harness::*;

/// Shows that a degraded gateway takes a new call and serves it, and says how it is.
fn serves_degraded(gateway: &Gateway, call: &str) {
    wait_until("the gateway to be degraded", || gateway.is_degraded());
    let [alice, bob] = gateway.call(call, json!({})).group(["alice", "bob"]);
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(3));
    assert_eq!(gateway.get("/healthz").status, 200);
    assert!(gateway.get("/metrics").text.contains("\nfloorgate_store_degraded 1\n"));
}

/// Shows that Redis has come to hold all that the gateway has.
fn is_written_back(gateway: Gateway) -> Gateway {
    gateway.settle();
    let calls = gateway.all_calls();
    let gateway = gateway.restart();
    assert_same(&gateway.all_calls(), &calls, "");
    gateway
}

#[test]
#[ignore = "needs redis-server"]
fn everything_is_written_back_to_a_redis_that_returns_empty() {
    let mut redis = Redis::start();
    let gateway = redis.setup().start();
    let mut crew = Crew::gather(&gateway, HERE);
    redis.process.kill();
    serves_degraded(&gateway, "meanwhile");
    // Enough for the writing back to take several rounds.
    for number in 0..3 {
        let legs: Value = (0..2100).map(|leg| (leg.to_string(), json!({}))).collect();
        gateway.call(&format!("large-{number}"), json!({"participants": legs}));
    }
    assert!(gateway.post("/v1/restart", json!({})).refused(409).contains("degraded"));
    crew.all_hear_the_talker();

    redis.restart();
    let gateway = is_written_back(gateway);
    crew.are_told_again();
    crew.carry_on(&gateway);
}

#[test]
#[ignore = "needs redis-server"]
fn a_hung_redis_delays_no_packet_and_stops_no_join() {
    let redis = Redis::start();
    let gateway = redis.setup().start();
    let crew = Crew::gather(&gateway, HERE);
    gateway.call("doomed", json!({}));
    redis.process.while_frozen(|| {
        gateway.delete("/v1/calls/doomed").ok();
        serves_degraded(&gateway, "meanwhile");
        crew.carry_on(&gateway);
        gateway.log_line("no reply within");
        serves_degraded(&gateway, "later");
    });
    is_written_back(gateway);
}

#[test]
#[ignore = "needs redis-server"]
fn an_idle_gateway_mends_keys_that_were_flushed_or_spoilt() {
    let redis = Redis::start();
    let gateway = redis.setup().start();
    Crew::gather(&gateway, HERE);
    gateway.settle();
    let key = |name| format!("floorgate:{{floorgate}}:{name}");
    let count = || {
        redis.ask::<u64>(("EVAL", "return tonumber(redis.pcall('HLEN', KEYS[1])) or 0", 1, key("entries")))
    };
    let whole = count();
    for harm in ["FLUSHALL".into(), format!("DEL {}", key("entries")), format!("SET {} x", key("entries"))] {
        redis.ask::<()>(harm.split(' ').collect::<Vec<_>>());
        wait_until("every entry to be back", || count() == whole);
    }
    for name in ["head", "log", "draft"] {
        redis.ask::<()>(("SET", key(name), "rubbish"));
        gateway.call(name, json!({}));
        gateway.settle();
    }
    is_written_back(gateway);
}

#[test]
#[ignore = "needs redis-server"]
fn a_gateway_that_started_without_redis_takes_up_its_calls_unless_it_has_newer_ones() {
    let redis = Redis::start();
    let mut gateway = redis.setup().start();
    let mut crew = Crew::gather(&gateway, HERE);
    gateway.settle();
    gateway = redis.process.while_frozen(|| gateway.restart());
    crew.are_told_again();
    wait_until("the gateway to serve", || gateway.get("/healthz").status == 200);
    crew.carry_on(&gateway);

    let gateway = redis.process.while_frozen(|| {
        let gateway = gateway.restart();
        serves_degraded(&gateway, "newer");
        gateway
    });
    is_written_back(gateway).get("/v1/calls/newer").ok();
}

#[test]
fn a_server_that_talks_rubbish_stops_nothing_and_fills_no_memory() {
    let replies: [(&[u8], &[u8]); 7] = [
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", b""),
        (b"+OK\r\n", b""),
        (b"-ERR \x1b[2J\xff\r\n", b""),
        (b"*3\r\n$4\r\ndone\r\n*1\r\n:-1\r\n*0\r\n", b""),
        (b"$99999999999\r\n", b"endless"),
        (b"*2147483647\r\n", b":1\r\n"),
        (b"", b"*1\r\n"),
    ];
    let range = PortRange::claim();
    let answer = |mut stream: TcpStream, (start, for_ever): (&[u8], &[u8])| {
        let more = for_ever.repeat(16 << 10);
        stream.set_write_timeout(Some(PATIENCE))?;
        let _ = stream.read(&mut [0; 8192])?;
        stream.write_all(start)?;
        (0..10_000).try_for_each(|_| stream.write_all(&more))
    };
    let gateway = Gateway::setup().flag("--state", format!("redis://{}", reserved_address(&range))).start();
    let (crew, resident) = (Crew::gather(&gateway, HERE), gateway.resident_kib());
    let listener = TcpListener::bind(reserved_address(&range)).unwrap();
    let server = thread::spawn(move || {
        for reply in replies.into_iter().cycle().take(2 * replies.len()) {
            let _ = answer(listener.accept().unwrap().0, reply);
        }
    });
    let mut number = 0;
    wait_until("every kind of rubbish to be told", || {
        number += 1;
        serves_degraded(&gateway, &format!("call-{number}"));
        // One kind of rubbish reads as a refusal.
        assert!([204, 507].contains(&gateway.delete(&format!("/v1/calls/call-{number}")).status));
        assert!(gateway.resident_kib() < resident + (100 << 10));
        server.is_finished()
    });
    crew.carry_on(&gateway);
    assert!(!gateway.log().contains('\x1b'));
}

#[test]
#[ignore = "needs redis-server"]
fn a_gateway_that_started_without_redis_leaves_another_gateways_store_alone() {
    let redis = Redis::start();
    let owner = redis.setup().start();
    owner.call("owner's", json!({}));
    owner.settle();
    let stranger = redis.process.while_frozen(|| {
        let stranger = redis.setup().flag("--media-address", "127.0.0.2").start();
        stranger.call("stranger's", json!({}));
        stranger
    });
    stranger.log_line("state_name of its own");
    is_written_back(owner).get("/v1/calls/owner's").ok();
    assert!(stranger.is_degraded());
}

#[test]
#[ignore = "needs redis-server"]
fn a_deletion_is_not_acknowledged_while_the_call_may_yet_be_restored() {
    let redis = Redis::start();
    let gateway = redis.setup().start();
    gateway.call("doomed", json!({}));
    gateway.settle();
    let gateway = redis.process.while_frozen(|| {
        let gateway = gateway.restart();
        gateway.delete("/v1/calls/doomed").refused(507);
        gateway.put("/v1/calls/doomed", json!({"participants": {"bob": null}})).refused(503);
        // A call of its own would replace the stored ones, but only if it is still there when Redis is back.
        gateway.call("brief", json!({}));
        gateway.delete("/v1/calls/doomed").refused(507);
        gateway.delete("/v1/calls/brief").refused(507);
        gateway
    });
    wait_until("the deletion to be acknowledged", || gateway.delete("/v1/calls/doomed").status == 204);
    gateway.settle();
    gateway.get("/v1/calls/doomed").refused(404);
    gateway.restart().get("/v1/calls/doomed").refused(404);
}
