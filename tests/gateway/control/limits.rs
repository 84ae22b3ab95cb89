//! Requests that are too large, too deep or too many.

use super::*;

fn capped() -> Setup {
    Gateway::setup().under(MEMORY_CAP)
}

#[test]
fn an_identity_too_long_for_its_wire_field_is_refused() {
    let gateway = capped().start();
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
    gateway.call(&text(255), json!({"group": text(255)})).put(&text(255), json!({})).ok();

    let [bob] = call.group(["bob"]);
    let alice = Phone::new("alice").join(&call, json!({"user": text(255)}));
    alice.request();
    assert_eq!(bob.expect(Taken).granted_party, Some(text(255).as_bytes()));
}

#[test]
fn an_sdp_may_have_64_kib() {
    let gateway = capped().start();
    let (call, alice) = (gateway.call("fire", json!({})), Phone::new("alice"));
    let offer = |len: usize| json!({"offer": format!("{}a={}", alice.sdp(), "x".repeat(len - alice.sdp().len() - 2))});
    assert_has(&call.put("alice", offer(65_537)).refused(413), "offer: ");
    call.put("alice", offer(65_536)).ok();
}

#[test]
fn a_call_may_have_ten_thousand_participants() {
    let gateway = capped().start();
    let too_many = gateway.put("/v1/calls/big", json!({"participants": invited(10_001)}));
    assert_has(&too_many.refused(422), "the limit is 10000");
    let call = gateway.call("big", json!({"participants": invited(10_000)}));
    assert_has(&call.put("late", json!({})).refused(503), "the limit is 10000");
    call.update(json!({"participants": {"p0": null, "late": {}}}));
}

#[test]
fn a_full_gateway_says_which_limit_it_has_reached() {
    let gateway = capped().flag("--max-calls", "2").flag("--max-participants", "3").start();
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
    let gateway = capped().start();
    let mut stream = connect(&gateway, "PUT /v1/calls/a HTTP/1.1\r\ncontent-length: 16777217\r\n\r\n");
    let reply = read_until(&mut stream, "}");
    assert!(reply.starts_with("HTTP/1.1 413") && reply.contains("16 MiB"), "{reply}");
    // A client that reads only once it has sent everything hears why, too.
    gateway.request("PUT", "/v1/calls/a", &[], &vec![b' '; 17 << 20]).refused(413);
    gateway.request("PUT", "/v1/calls/a", &[], &[&b"{}"[..], &vec![b' '; (16 << 20) - 2]].concat()).ok();
}

#[test]
fn a_head_may_have_64_kib_and_100_fields() {
    let gateway = capped().start();
    let status = |fields: String| {
        let line =
            read_until(&mut connect(&gateway, &format!("GET /livez HTTP/1.1\r\n{fields}\r\n")), "\r\n");
        line.split(' ').nth(1).unwrap().to_owned()
    };
    let of_length =
        |len: usize| format!("x: {}\r\n", "x".repeat(len - "GET /livez HTTP/1.1\r\nx: \r\n\r\n".len()));
    assert_eq!([65_536, 65_537, 100_000, 200_000].map(of_length).map(status), ["200", "431", "431", "431"]);
    assert_eq!([100, 101].map(|count| "x: y\r\n".repeat(count)).map(status), ["200", "431"]);
}

#[test]
fn a_number_is_taken_up_to_its_limit_and_no_further() {
    let gateway = capped().start();
    for (field, least, most) in [
        ("floor.max_talkers", 1, 16),
        ("floor.queue_limit", 0, 253),
        ("floor.preempt_priority", 0, 255),
        ("participants.a.max_priority", 0, 255),
        ("timers_ms.t1", 1, u32::MAX.into()),
        ("timers_ms.t2", 0, u32::MAX.into()),
        ("reclaim_after_s", 0, u32::MAX.into()),
    ] {
        let put = |number: i64| {
            gateway
                .put("/v1/calls/a", field.rsplit('.').fold(json!(number), |value, name| json!({name: value})))
        };
        for (within, beyond) in [(least, least - 1), (most, most + 1)] {
            put(within).ok();
            assert_has(&put(beyond).refused(422), field);
        }
    }
    let page = |limit: u32| gateway.get(&format!("/v1/calls?limit={limit}")).status;
    assert_eq!([0, 1, 1000, 1001].map(page), [422, 200, 200, 422]);
    let with_mki =
        |octets| json!({"floor_protection": {"key": KEY, "salt": SALT, "mki": "ab".repeat(octets)}});
    assert_eq!(
        [17, 16].map(|octets| gateway.existing_call("a").put("b", with_mki(octets)).status),
        [422, 201]
    );
}

#[test]
fn an_sdp_may_have_16_media_lines() {
    let gateway = capped().start();
    let (call, alice) = (gateway.call("fire", json!({})), Phone::new("alice"));
    let others =
        |lines: usize| "m=video 0 RTP/AVP 96\r\n".repeat(lines - alice.sdp().matches("\nm=").count());
    let offer = |lines| json!({"offer": alice.sdp() + &others(lines)});
    assert_has(&call.put("alice", offer(17)).text, "16");
    assert_eq!(call.put("alice", offer(16)).status, 201);
}

#[test]
fn a_datagram_may_have_2048_octets() {
    let gateway = capped().start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    alice.take_floor([&bob]);
    let of_length = |len| {
        let mut packet = alice.packet(b"");
        packet.resize(len, 0);
        packet
    };
    alice.audio.write(&of_length(2048));
    wait_until("it to be forwarded", || gateway.stats()["packets"]["voice_sent"] == 1);
    gateway.discards(1, "too_long", || alice.audio.write(&of_length(2049)));
}

#[test]
fn deep_nesting_is_refused_where_it_starts() {
    let gateway = capped().start();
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
    let gateway = capped().start();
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
