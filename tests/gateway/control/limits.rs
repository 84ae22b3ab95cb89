//! Requests that are too large, too deep or too many.

use super::*;

#[test]
fn an_identity_too_long_for_its_wire_field_is_refused() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    // Limits count octets, and this letter has two.
    let text = |octets: usize| "x".repeat(octets - 2) + "å";
    for (field, limit) in [("user", 255), ("participant_type", 64)] {
        let detail = call.put("a", json!({field: text(limit + 1)})).refused(422);
        assert_eq!(detail, format!("{field}: it has {} octets, and the limit is {limit}", limit + 1));
        call.put("a", json!({field: text(limit)})).ok();
    }
    call.put(&text(256), json!({})).refused(422);
    gateway.put(&gateway.existing_call(&text(256)).path(), json!({})).refused(422);
    gateway.put(&call.path(), json!({"group": text(256)})).refused(422);

    let [bob] = call.group(["bob"]);
    let alice = Phone::new("alice").join(&call, json!({"user": text(255)}));
    alice.request();
    assert_eq!(bob.expect(Taken).granted_party, Some(text(255).as_bytes()));
}

#[test]
fn an_sdp_may_have_64_kib() {
    let gateway = Gateway::start();
    let (call, alice) = (gateway.call("fire", json!({})), Phone::new("alice"));
    let offer = |len: usize| json!({"offer": format!("{}a={}", alice.sdp(), "x".repeat(len - alice.sdp().len() - 2))});
    assert_has(&call.put("alice", offer(65_537)).refused(413), "offer: ");
    call.put("alice", offer(65_536)).ok();
}

#[test]
fn a_call_may_have_ten_thousand_participants() {
    let gateway = Gateway::start();
    let too_many = gateway.put("/v1/calls/big", json!({"participants": invited(10_001)}));
    assert_has(&too_many.refused(422), "the limit is 10000");
    let call = gateway.call("big", json!({"participants": invited(10_000)}));
    assert_has(&call.put("late", json!({})).refused(503), "the limit is 10000");
    call.update(json!({"participants": {"p0": null, "late": {}}}));
}

#[test]
fn a_full_gateway_says_which_limit_it_has_reached() {
    let gateway = Gateway::setup().flag("--max-calls", "2").flag("--max-participants", "3").start();
    let [first, second] = ["a", "b"].map(|id| gateway.call(id, json!({"participants": invited(1)})));
    assert_has(&gateway.put("/v1/calls/c", json!({})).refused(503), "max_calls");
    assert_has(&gateway.get("/healthz").refused(503), "max_calls");
    gateway.get("/livez").ok();

    first.put("x", json!({})).ok();
    assert_has(&second.put("x", json!({})).refused(503), "max_participants");
    gateway.delete(&first.path()).ok();
    gateway.get("/healthz").ok();
    gateway.call("c", json!({"participants": invited(2)}));
}

#[test]
fn an_oversized_body_is_refused_before_it_is_sent() {
    let gateway = Gateway::start();
    let mut stream = connect(&gateway, "PUT /v1/calls/a HTTP/1.1\r\ncontent-length: 16777217\r\n\r\n");
    let reply = read_until(&mut stream, "}");
    assert!(reply.starts_with("HTTP/1.1 413") && reply.contains("16 MiB"), "{reply}");
    // A client that reads only once it has sent everything hears why, too.
    gateway.request("PUT", "/v1/calls/a", &[], &vec![b' '; 17 << 20]).refused(413);

    let mut stream =
        connect(&gateway, &format!("GET /v1/calls HTTP/1.1\r\nx: {}\r\n\r\n", "x".repeat(200_000)));
    assert_has(&read_until(&mut stream, "\r\n"), " 431 ");
}

#[test]
fn deep_nesting_is_refused_where_it_starts() {
    let gateway = Gateway::start();
    for (start, nesting) in
        [("", "["), ("", r#"{"floor":"#), (r#"{"x":"#, "["), (r#"{"participants":{"a":"#, "[")]
    {
        let body = format!("{start}{}", nesting.repeat(1_000_000));
        assert!(gateway.request("PUT", "/v1/calls/a", &[], body.as_bytes()).refused(422).len() < 500);
    }
    let long = gateway.put("/v1/calls/a", json!({"x".repeat(1 << 20): 1}));
    assert!(long.refused(422).len() < 3000);
}

#[test]
fn many_endless_bodies_at_once_stay_under_a_memory_cap() {
    let gateway = Gateway::start();
    let (before, chunk) = (gateway.resident_kib(), format!("100000\r\n{}\r\n", "[".repeat(1 << 20)));
    std::thread::scope(|scope| {
        for _ in 0..32 {
            scope.spawn(|| {
                let mut stream =
                    connect(&gateway, "PUT /v1/calls/a HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n");
                (0..17).for_each(|_| stream.write_all(chunk.as_bytes()).unwrap());
                assert_has(&read_until(&mut stream, "\r\n"), " 413 ");
            });
        }
    });
    let status = std::fs::read_to_string(format!("/proc/{}/status", gateway.pid())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    let grown_mib = (peak.trim().trim_end_matches(" kB").parse::<u64>().unwrap() - before) / 1024;
    assert!(grown_mib < 160, "544 MiB of bodies took {grown_mib} MiB");
}
