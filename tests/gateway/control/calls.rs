//! Creating, changing, listing and ending calls.

use super::*;

#[test]
fn a_new_call_has_the_documented_defaults() {
    let gateway = Gateway::start();
    let created = gateway.request("PUT", "/v1/calls/fire", &[], b"");
    assert_eq!((created.status, created.text.lines().count()), (201, 1));
    let expected = json!({
        "id": "fire", "type": "prearranged", "group": null, "urgency": "normal", "temporary": false,
        "initialising": false, "floor_control": true, "reclaim_after_s": 86400, "record": false, "codec": null,
        "floor": {"mode": "single", "max_talkers": 2, "queue_limit": 32, "preempt_priority": 90, "acks": false},
        "timers_ms": {
            "t1": 4000, "t2": 30000, "t3": 3000, "t4": 30000, "t7": 1000, "t8": 1000, "t9": 0,
            "t11": 4000, "t12": 30000, "t20": 1000,
        },
        "role": "controlling", "state": "floor_idle", "talkers": [], "queue": [], "worker": 0,
        "participant_count": 0, "voice_sent": 0, "participants": {}, "bearers": [], "subchannels": {},
    });
    assert_eq!(created.json, expected);
    assert_eq!(
        gateway.get("/v1/calls/fire").ok(),
        merged(expected, json!({"upstream": null, "unicast_because": {}}))
    );
    assert_eq!(gateway.put("/v1/calls/fire", json!({})).status, 200);
}

#[test]
fn a_repeated_put_is_a_merge_patch() {
    let gateway = Gateway::start();
    let call = gateway.existing_call("fire");
    let defaults = call.update(json!({}));
    call.update(json!({"group": "g", "floor": {"mode": "multi", "max_talkers": 5}, "timers_ms": {"t2": 7}}));

    let changed = call.update(json!({"floor": {"max_talkers": null, "acks": true}, "timers_ms": {"t3": 0}}));
    let expected =
        json!({"group": "g", "floor": {"mode": "multi", "acks": true}, "timers_ms": {"t2": 7, "t3": 0}});
    assert_eq!(changed, merged(defaults.clone(), expected));
    assert_eq!(call.update(json!({"group": null, "floor": null, "timers_ms": null})), defaults);
}

#[test]
fn a_refusal_names_the_field_and_changes_nothing() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(1));
    let (before, tables) = (call.show(), gateway.stats()["tables"].clone());

    let carol = Phone::new("carol");
    let joins = json!({"alice": null, "carol": {"offer": carol.sdp()}, "dave": {"offer": "v=0"}});
    for (status, field, mistake) in [
        (422, "flor", json!({"flor": {}})),
        (422, "type", json!({"type": "party"})),
        (422, "floor", json!({"floor": []})),
        (422, "floor.max_talkers", json!({"floor": {"max_talkers": 0}})),
        (422, "floor.queue_limit", json!({"floor": {"queue_limit": 254}})),
        (422, "timers_ms.t1", json!({"timers_ms": {"t1": 0}})),
        (422, "timers_ms.t2", json!({"timers_ms": {"t2": -1}})),
        (422, "timers_ms.t5", json!({"timers_ms": {"t5": 1}})),
        (422, "floor_control", json!({"floor_control": false})),
        (422, "codec", json!({"codec": "AMR-WB"})),
        (409, "codec", json!({"codec": "PCMU/8000"})),
        (422, "participants.dave.offer", json!({"participants": joins})),
        (422, "participants.bob.max_priority", json!({"participants": {"bob": {"max_priority": 256}}})),
    ] {
        let request = merged(json!({"urgency": "emergency", "group": "g"}), mistake);
        let detail = gateway.put(&call.path(), request.clone()).refused(status);
        assert!(detail.starts_with(&format!("{field}: ")), "{detail}");
        if status == 422 {
            gateway.put("/v1/calls/new", request).refused(422);
        }
    }
    assert_eq!(call.show(), before);
    assert_fields(&gateway.stats(), json!({"calls": 1, "participants": 2, "tables": tables}));
    bob.hears(&alice.talk(1));
}

#[test]
fn post_stands_in_for_put_and_delete() {
    let gateway = Gateway::start();
    for (path, status) in [("", 201), ("/participants/a", 201), ("/upstream", 200)] {
        assert_eq!(gateway.post(&format!("/v1/calls/fire{path}"), json!({})).status, status);
    }
    for path in ["/upstream", "/participants/a"] {
        assert_eq!(gateway.post(&format!("/v1/calls/fire{path}?method=delete"), json!({})).status, 204);
    }
    gateway.post("/v1/calls/fire?method=delet", json!({})).refused(400);
    gateway.put("/v1/calls/fire?method=delete", json!({})).refused(400);
    assert_fields(
        &gateway.get("/v1/calls/fire?method=delete").ok(),
        json!({"upstream": null, "participant_count": 0}),
    );

    assert_eq!(gateway.post("/v1/calls/fire?method=DELETE", json!({})).status, 204);
    gateway.get("/v1/calls/fire").refused(404);
}

#[test]
fn every_error_is_a_problem_document() {
    let gateway = Gateway::start();
    for (method, path, body, status) in [
        ("GET", "/v2/calls", "", 404),
        ("GET", "/v1/calls/none", "", 404),
        ("GET", "/v1/calls/%ff", "", 400),
        ("GET", "/v1/calls?limit=many", "", 400),
        ("GET", "/v1/calls?limit=0", "", 422),
        ("PUT", "/v1/stats", "", 405),
        ("PUT", "/v1/calls/fire", "{", 400),
        ("PUT", "/v1/calls/fire", "[]", 422),
        ("PUT", "/v1/calls/none/participants/a", "", 404),
        ("POST", "/v1/calls/none/release", "", 404),
        ("POST", "/v1/calls/none/release", r#"{"participant": "a"}"#, 422),
    ] {
        let reply = gateway.request(method, path, &[], body.as_bytes());
        assert_eq!(reply.headers["content-type"], "application/problem+json", "{method} {path}");
        assert_fields(&reply.json, json!({"type": "about:blank", "status": status}));
        reply.refused(status);
    }
}

#[test]
fn an_id_is_any_text() {
    let gateway = Gateway::start();
    let id = "sip:Åsa/../🚒 ?#%\n\"<b>";
    let call = gateway.call(id, json!({}));
    call.put(id, json!({})).ok();
    assert_eq!([&call.show()["id"], &gateway.get(&call.path_of(id)).ok()["id"]], [id, id]);
}

#[test]
fn calls_are_listed_in_pages() {
    let gateway = Gateway::start();
    for (id, group) in [("e", "x"), ("a", "x"), ("d", "y"), ("b", "xx"), ("c", "x")] {
        gateway.call(id, json!({"group": group}));
    }
    let [alice, bob] = gateway.existing_call("d").group(["alice", "bob"]);
    alice.take_floor([&bob]);
    let page = |query: &str| {
        let page = gateway.get(&format!("/v1/calls?{query}")).ok();
        let ids: String =
            page["calls"].as_array().unwrap().iter().map(|call| call["id"].as_str().unwrap()).collect();
        json!([ids, page["next"], page["total"]])
    };
    assert_eq!(page("limit=3"), json!(["abc", "c", 5]));
    assert_eq!(page("limit=2&after=c"), json!(["de", null, 5]));
    assert_eq!(page("group=x&after=a"), json!(["ce", null, 5]));
    wait_until("the talker to be listed", || page("talking=true")[0] == "d");
    alice.give_up_floor([&bob]);
    wait_until("the talker to be gone", || page("talking=true")[0] == "");
}

#[test]
fn the_two_release_steps_are_safe_to_repeat_and_free_everything() {
    let gateway = Gateway::start();
    let (tables, events) = (gateway.stats()["tables"].clone(), gateway.events());
    let call = gateway.call("fire", json!({}));
    let _phones = call.group(["alice", "bob"]);
    for _ in 0..2 {
        assert_eq!(gateway.post("/v1/calls/fire/release", json!({})).ok()["state"], "releasing");
    }
    assert_eq!(call.show()["state"], "releasing");
    assert_has(&call.put("carol", json!({})).refused(409), "released");
    for path in [call.path(), call.path(), call.path_of("alice"), call.path() + "/upstream"] {
        assert_eq!(gateway.delete(&path).status, 204);
    }
    wait_until("the ports to have rested", || gateway.stats()["tables"] == tables);
    assert_fields(&events.expect("released"), json!({"call": "fire"}));
    assert_fields(&gateway.stats(), json!({"calls": 0, "participants": 0, "events": {"released": 1}}));
}

#[test]
fn an_operator_revokes_the_floor() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);
    let revoke = |id| gateway.post("/v1/calls/fire/revoke", json!({"participant": id}));

    revoke("carol").refused(404);
    assert_eq!(revoke("bob").ok(), json!({"revoked": false}));
    assert_eq!(revoke("alice").ok(), json!({"revoked": true}));
    alice.expect(Revoke);
    assert_fields(&call.show(), json!({"state": "pending_revoke", "talkers": ["alice"]}));
}

#[test]
fn a_regrouped_group_stops_its_own_calls_only() {
    let gateway = Gateway::start();
    let [north, _, south] = [("north", "sip:n@x"), ("north-2", "sip:n@x"), ("south", "sip:n@x.org")]
        .map(|(id, group)| gateway.call(id, json!({"group": group})));
    let [alice, bob] = north.group(["alice", "bob"]);
    alice.take_floor([&bob]);

    for _ in 0..2 {
        let reply = gateway.post("/v1/groups/sip%3An%40x/regrouped", json!({})).ok();
        assert_eq!(reply, json!({"calls": ["north", "north-2"]}));
    }
    assert_eq!([&north.show()["state"], &south.show()["state"]], ["regrouped", "floor_idle"]);
    assert_eq!(gateway.stats()["events"]["regrouped"], 2);
    gateway.discards(1, "released", || alice.talk(1));
    bob.request();
    bob.expect_cause(Deny, 8);
    assert_eq!(gateway.post("/v1/groups/nobody/regrouped", json!({})).ok(), json!({"calls": []}));
}

#[test]
fn a_forgotten_call_is_reclaimed() {
    let gateway = Gateway::start();
    let events = gateway.events();
    let kept = gateway.call("kept", json!({"reclaim_after_s": 0}));
    gateway.call("forgotten", json!({"reclaim_after_s": 1}));
    assert_eq!(events.expect("reclaimed")["call"], "forgotten");
    gateway.get("/v1/calls/forgotten").refused(404);
    kept.show();
}

#[test]
fn workers_stay_even_when_calls_are_made_first_and_filled_later() {
    let gateway = Gateway::setup().flag("--workers", "2").start();
    let calls: Vec<_> = (0..8).map(|index| gateway.call(&format!("c{index}"), json!({}))).collect();
    // Taking turns would put every large call on one worker.
    for (index, call) in calls.iter().enumerate() {
        call.update(json!({"participants": invited(if index % 2 == 0 { 100 } else { 2 })}));
    }
    let workers = gateway.stats()["workers"].clone();
    let [first, second] = [0, 1].map(|worker| workers[worker]["participants"].as_i64().unwrap());
    assert!(first + second == 408 && (first - second).abs() <= 8, "{first} and {second}");

    let [alice, bob] = calls[2].group(["alice", "bob"]);
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(1));
}

#[test]
fn a_whole_number_may_be_written_with_a_point() {
    let gateway = Gateway::start();
    let put = |t2: &str| {
        gateway.request("PUT", "/v1/calls/a", &[], format!(r#"{{"timers_ms":{{"t2":{t2}}}}}"#).as_bytes())
    };
    for (written, value) in [("4000.0", 4000), ("5e3", 5000), ("4294967295", u32::MAX)] {
        assert_eq!(put(written).ok()["timers_ms"]["t2"], value);
    }
    for written in ["0.5", "-1", "4294967296", "\"4000\""] {
        assert_has(&put(written).refused(422), "expected a whole number from 0 to 4294967295");
    }
}

#[test]
fn json_is_read_in_any_unicode_form() {
    let gateway = Gateway::start();
    let text = "\u{feff}{\r\n  \"group\": \"sip:Åsa-🚒@example.org\"\r\n}\r\n";
    let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
    for (id, body) in [("a", text.into()), ("b", utf16(u16::to_le_bytes)), ("c", utf16(u16::to_be_bytes))] {
        let call = gateway.request("PUT", &format!("/v1/calls/{id}"), &[], &body).ok();
        assert_eq!(call["group"], "sip:Åsa-🚒@example.org");
    }
    let latin1 = gateway.request("PUT", "/v1/calls/d", &[], b"{\n\"group\": \"\xc5sa\"}");
    assert_has(&latin1.refused(400), "line 2 has the byte 0xc5");
}
