//! Clients that hold connections, and everything else that the gateway waits for only so long.

use super::*;

const PROBE: &str = "GET /livez HTTP/1.1\r\n\r\n";

fn is_closed(mut stream: TcpStream) -> bool {
    stream.read(&mut [0]).is_ok_and(|len| len == 0)
}

#[test]
fn at_the_limit_the_longest_idle_connection_makes_room() {
    let gateway = Gateway::setup().flag("--max-connections", "3").start();
    let open = |request, end| {
        let mut stream = connect(&gateway, request);
        assert_has(&read_until(&mut stream, end), " 200 ");
        stream
    };
    let follow = || open("GET /v1/events HTTP/1.1\r\n\r\n", ":\n\n");
    let (reader, older, mut newer) = (follow(), open(PROBE, "}"), open(PROBE, "}"));
    let _second_reader = follow();
    assert!(is_closed(older));
    newer.write_all(PROBE.as_bytes()).unwrap();
    read_until(&mut newer, "}");

    let _third_reader = follow();
    let ready = "GET /healthz HTTP/1.1\r\n\r\n";
    let refusal = read_until(&mut connect(&gateway, ready), "}");
    assert!(refusal.starts_with("HTTP/1.1 503") && refusal.contains("max_connections"), "{refusal}");

    // A supervisor is answered, even after more silent connections than there are spare ones.
    let mut silent: Vec<_> = (0..20).map(|_| connect(&gateway, "")).collect();
    assert!(is_closed(open(PROBE, "}")));
    assert!(is_closed(silent.remove(0)));

    drop(reader);
    wait_until("the reader's place to be free", || {
        let mut status = [0; 12];
        connect(&gateway, ready).read_exact(&mut status).is_ok() && status.ends_with(b"200")
    });
}

/// They share one test because each takes half a minute.
#[test]
fn slow_clients_unanswered_merges_and_regrouped_calls_are_given_up() {
    let gateway = Gateway::start();
    let events = gateway.events();
    let [north, south, temp] = ["north", "south", "temp"].map(|id| gateway.call(id, json!({})));
    let [alice, bob] = north.group(["alice", "bob"]);
    south.merge_into(&temp, json!({}));
    gateway.put("/v1/calls/north/upstream", json!({})).ok();
    gateway.call("old", json!({"group": "g"}));
    gateway.post("/v1/groups/g/regrouped", json!({})).ok();
    let mut kept_alive = connect(&gateway, PROBE);
    read_until(&mut kept_alive, "}");

    let slow_heads = ["", "GET /v1/calls HTTP/1.1\r\nx: "].map(|start| connect(&gateway, start));
    let mut slow_body = connect(&gateway, "PUT /v1/calls/a HTTP/1.1\r\ncontent-length: 2\r\n\r\n{");
    assert_eq!(slow_heads.map(is_closed), [true; 2]);
    assert_eq!(
        [&north.show()["role"], &gateway.get("/v1/calls/old").ok()["state"]],
        ["non_controlling", "regrouped"]
    );
    assert_has(&read_until(&mut slow_body, "\r\n"), " 408 ");
    kept_alive.write_all(PROBE.as_bytes()).unwrap();
    read_until(&mut kept_alive, "}");

    assert_eq!(events.expect("merge_expired")["call"], "north");
    assert_eq!(events.expect("reclaimed")["call"], "old");
    assert_eq!([&north.show()["role"], &south.show()["role"]], ["controlling", "non_controlling"]);
    gateway.get("/v1/calls/old").refused(404);
    alice.request();
    alice.skip_to(Granted);
    bob.hears(&alice.talk(1));
}
