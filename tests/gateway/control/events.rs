//! `GET /v1/events`.

use super::*;

fn end_a_call(gateway: &Gateway, id: &str) {
    gateway.delete(&gateway.call(id, json!({})).path()).ok();
}

#[test]
fn floor_events_say_who_and_why() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    let carol = Phone::new("carol").offering("mc_queueing;mc_priority=9").join(&call, json!({}));
    let events = gateway.events();
    let next_is = |expected| {
        let event = events.next().1;
        assert_fields(&event, merged(json!({"call": "fire"}), expected));
        humantime::parse_rfc3339(event["time"].as_str().unwrap()).unwrap();
    };

    alice.request();
    next_is(json!({"type": "floor_granted", "participant": "alice", "priority": 0}));
    bob.request();
    let reason = "Another MCPTT client has permission";
    next_is(json!({"type": "floor_denied", "participant": "bob", "cause": 1, "reason": reason}));
    carol.request_at(9);
    next_is(json!({"type": "floor_queued", "participant": "carol", "position": 1}));
    assert_eq!(call.show()["queue"], json!(["carol"]));
    gateway.post("/v1/calls/fire/revoke", json!({"participant": "alice"})).ok();
    next_is(json!({"type": "floor_revoked", "participant": "alice"}));
    alice.release();
    next_is(json!({"type": "floor_granted", "participant": "carol", "priority": 9}));
    next_is(json!({"type": "burst_ended", "participant": "alice", "ended_by": "revoked"}));
    call.update(json!({"timers_ms": {"t4": 1}}));
    carol.release();
    next_is(json!({"type": "floor_idle"}));
    next_is(json!({"type": "burst_ended", "participant": "carol", "ended_by": "release"}));
    next_is(json!({"type": "inactive"}));
}

#[test]
fn a_reader_resumes_from_last_event_id_and_hears_of_a_restart() {
    let gateway = Gateway::start();
    end_a_call(&gateway, "before");
    let events = gateway.events();
    ["a", "b", "c"].into_iter().for_each(|id| end_a_call(&gateway, id));
    let [a, b, c] = [(); 3].map(|()| events.next());
    assert_eq!(a.1["call"], "a");

    let resumed = gateway.events_after(Some(&a.0));
    assert_eq!([resumed.next(), resumed.next()], [b, c]);
    assert_has(
        &gateway.request("GET", "/v1/events", &[("last-event-id", "x")], b"").refused(400),
        "Last-Event-ID",
    );

    let gateway = gateway.restart();
    end_a_call(&gateway, "after");
    let resumed = gateway.events_after(Some(&a.0));
    assert_fields(&resumed.next().1, json!({"type": "gap", "call": null}));
    assert_eq!(resumed.next().1["call"], "after");
}

#[test]
fn a_reader_may_follow_one_call() {
    let gateway = Gateway::start();
    let mut stream = connect(&gateway, "GET /v1/events?call=b HTTP/1.1\r\n\r\n");
    assert_has(&read_until(&mut stream, "\r\n\r\n"), "text/event-stream");
    ["a", "b"].into_iter().for_each(|id| end_a_call(&gateway, id));
    assert_has(&read_until(&mut stream, "}\n\n"), r#""call":"b""#);
}
