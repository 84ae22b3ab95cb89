//! Each refusal names its field, and changes nothing.

use super::*;

#[track_caller]
fn each_is_refused<const N: usize>(
    gateway: &Gateway,
    path: &str,
    shown_at: &str,
    cases: [(Value, u16, &str); N],
) {
    let before = gateway.get(shown_at).text;
    for (fields, status, start) in cases {
        let detail = gateway.put(path, fields.clone()).refused(status);
        assert!(detail.starts_with(start), "{fields}: {detail}");
        assert_eq!(gateway.get(shown_at).text, before, "{fields}");
    }
}

#[test]
fn of_a_session() {
    let gateway = Gateway::setup().flag("--max-participants", "4").start();
    let (ann, mute) = (session(&gateway, "ann"), Phone::new("mute").without_floor_channel());
    let cases = [
        (json!({"offer": mute.sdp()}), 422, "offer: a pre-established session needs"),
        (json!({"offer": mute.sdp().replace("127.0.0.1", "239.1.1.1")}), 422, "offer:"),
        (json!({"offer": ann.answer}), 422, "offer:"),
        (json!({"timers_ms": {"t55": 0}}), 422, "timers_ms.t55:"),
        (json!({"timers_ms": {"t56": 4001}}), 422, "timers_ms.t56:"),
        (json!({"network": "core"}), 422, "network:"),
        (json!({"uri": "u".repeat(255)}), 422, "uri:"),
        (json!({"floor_protection": {"key": "00"}}), 422, "floor_protection.key:"),
        (json!({"listening": "b"}), 422, "listening:"),
    ];
    each_is_refused(&gateway, "/v1/sessions/new", "/v1/sessions", cases);
    assert!(gateway.put(&ann.path(), json!({"codec": "PCMU/8000"})).refused(409).starts_with("codec:"));

    let with = |fields| merged(json!({"identity": "sip:s@x"}), fields);
    let cases = [
        (json!({}), 422, "identity:"),
        (json!({"identity": "i".repeat(255)}), 422, "identity:"),
        (with(json!({"group": "g".repeat(256)})), 422, "group:"),
        (with(json!({"inviting_user": ""})), 422, "inviting_user:"),
        (with(json!({"type": "party"})), 422, "type:"),
        (with(json!({"i_message": "abc"})), 422, "i_message:"),
        (with(json!({"i_message": "ab".repeat(2000)})), 422, "i_message:"),
        (with(json!({"media_streams": [0, 1]})), 422, "media_streams:"),
        (with(json!({"media_streams": [1, 3]})), 422, "media_streams: the session has 2"),
        (with(json!({"media_streams": [1, 2, 3]})), 422, "media_streams: it has the wrong type or length"),
        (with(json!({"type": 3})), 422, "type: it has the wrong type or length"),
        (with(json!({"offer": mute.sdp().replace("AMR-WB/16000", "EVS/16000")})), 422, "offer:"),
    ];
    each_is_refused(&gateway, &ann.call_path(), "/v1/sessions", cases);
    gateway.put("/v1/sessions/nobody/call", with(json!({}))).refused(404);
    for query in ["by=server", "cause=65536", "why=1"] {
        assert!(gateway.delete(&format!("{}?{query}", ann.call_path())).refused(400).starts_with("query:"));
    }

    assert!(gateway.delete(&(ann.call_path() + "?by=client&cause=1")).refused(422).starts_with("cause:"));

    // The longest of everything fits, and a warning is cut between characters.
    let longest = json!({
        "identity": "i".repeat(254), "group": "g".repeat(255), "inviting_user": "a".repeat(255),
        "invited_user": "b".repeat(255), "warning": "é".repeat(200), "i_message": "ab".repeat(600), "offer": Phone::new("above").sdp(),
    });
    let towards_call = gateway.put(&ann.call_path(), longest).ok()["answer"].clone();
    assert_eq!(ann.expect_control(Connect).warning, Some("é".repeat(127).as_bytes()));

    // Two sessions may not face each other, nor a link a session.
    let bob = session(&gateway, "bob");
    assert!(
        gateway
            .put(&bob.call_path(), with(json!({"offer": towards_call})))
            .refused(422)
            .contains("own ports")
    );
    let link = json!({"offer": towards_call, "role": "non_controlling"});
    assert!(gateway.call("fire", json!({})).put("link", link).refused(422).contains("own ports"));

    session(&gateway, "cat");
    for path in ["/v1/sessions/dan".into(), bob.call_path(), "/v1/calls/fire/participants/eve".into()] {
        let fields = if path.ends_with("call") { with(json!({})) } else { json!({}) };
        assert!(gateway.put(&path, fields).refused(503).contains("max_participants"));
    }
}

#[test]
fn of_a_bearer_and_its_calls() {
    let gateway = Gateway::setup().flag("--allowed-peers", "127.0.0.0/8").start();
    let bm_sc = BmSc::with_bearer(&gateway, "b", json!({}));
    let too_many = Vec::from_iter((0..257).map(|port| format!("239.1.1.1:{}", 1000 + port)));
    let own_port = Endpoints::of(&session(&gateway, "ann").answer).audio;
    let cases = [
        (json!({"tmgi": "0001"}), 422, "tmgi:"),
        (json!({"tmgi": null}), 422, "tmgi: it is missing"),
        (json!({"control": "127.0.0.1:40000"}), 422, "control: 127.0.0.1 is not a multicast"),
        (json!({"control": "224.0.0.18:40000"}), 422, "control:"),
        (json!({"control": "239.1.1.1"}), 422, "control:"),
        (json!({"subchannels": []}), 422, "subchannels:"),
        (json!({"subchannels": too_many}), 422, "subchannels:"),
        (json!({"subchannels": ["239.1.1.1:0"]}), 422, "subchannels:"),
        (json!({"subchannels": ["[ff15::1]:40002"]}), 422, "subchannels:"),
        (json!({"subchannels": [CONTROL]}), 422, "subchannels:"),
        (json!({"subchannels": ["239.1.1.1:2", "239.1.1.1:3"], "floor_port": "next"}), 422, "subchannels:"),
        (json!({"subchannels": ["239.1.1.1:65535"], "floor_port": "next"}), 422, "floor_port:"),
        (json!({"mb2u": "192.0.2.9:50000"}), 422, "mb2u: 192.0.2.9 is outside allowed_peers"),
        (json!({"mb2u": "239.1.1.1:50000"}), 422, "mb2u:"),
        (json!({"mb2u": own_port}), 422, "mb2u:"),
        (json!({"mb2u": null}), 422, "control: 239.10.0.1 is outside allowed_peers"),
        (json!({"source": "::1"}), 422, "source:"),
        (json!({"ttl": 0}), 422, "ttl:"),
        (json!({"payload_type": 76}), 422, "payload_type:"),
        (json!({"payload_type": 0, "codec": "AMR-WB/16000"}), 422, "payload_type: it is static"),
        (json!({"media_lines": [1, 16]}), 422, "media_lines:"),
        (json!({"network": "core"}), 422, "network:"),
        (json!({"timers_ms": {"t16": 9}}), 422, "timers_ms.t16:"),
        (json!({"control_protection": {"key": 5}}), 422, "control_protection:"),
        (json!({"floor_protection": {"key": "11".repeat(16)}}), 422, "floor_protection.salt:"),
    ];
    each_is_refused(&gateway, &bm_sc.path(), "/v1/bearers", cases);
    let twin = json!({"tmgi": "000002", "control": CONTROL, "subchannels": SUBCHANNELS, "mb2u": bm_sc.socket.local_addr().unwrap()});
    assert!(
        gateway
            .put("/v1/bearers/twin", twin.clone())
            .refused(409)
            .starts_with(r#"subchannels: the bearer "b""#)
    );
    gateway.put("/v1/bearers/twin", merged(twin, json!({"subchannels": too_many[..256]}))).ok();

    let call = call_on(&gateway, "b", json!({}));
    let cases = [
        (json!({"bearers": ["c"]}), 422, r#"bearers: there is no bearer "c""#),
        (json!({"bearers": ["b", "b"]}), 422, "bearers:"),
        (json!({"bearers": vec!["b"; 33]}), 422, "bearers: the limit is 32"),
        (json!({"group": null}), 422, "bearers: the call needs a group"),
        (json!({"type": "private"}), 422, "bearers: only a group call"),
        (json!({"type": "ambient_listening"}), 422, "bearers: only a group call"),
        (json!({"participants": {"x": {"listening": "twin"}}}), 422, "participants.x.listening:"),
        (
            json!({"participants": {"x": {"listening": "b", "role": "non_controlling"}}}),
            422,
            "participants.x.listening:",
        ),
        (
            json!({"participants": {"x": {"listening": "b", "continuous_stream": true}}}),
            422,
            "participants.x.listening:",
        ),
    ];
    each_is_refused(&gateway, &call.path(), &call.path(), cases);
}
