//! Connect, Disconnect and Acknowledge (TS 24.380 8.3, 9.3).

use super::*;

/// A controlling function that is only a phone's sockets, and so says nothing unasked.
fn lend_to_a_mute(gateway: &Gateway, client: &Session, fields: Value) -> Phone {
    let above = Phone::new("above");
    above.connect(gateway.put(&client.call_path(), fields).ok()["offer"].as_str().unwrap());
    gateway.put(&client.call_path(), json!({"answer": above.sdp()})).ok();
    above
}

#[test]
fn the_messages_match_their_vectors() {
    let gateway = Gateway::start();
    let (ann, events) = (session(&gateway, "ann"), gateway.events());
    let cases = [
        (
            json!({"type": "prearranged", "group": GROUP, "media_streams": [1, 2], "inviting_user": "sip:a@x"}),
            "90cc000c 0a0b0c0d 4d435043 01080373 69703a73 40780000 03077369 703a6740 78000000 00020102 \
             05077369 703a6140 78000000",
        ),
        (
            json!({"type": "private", "answer_state": "unconfirmed", "invited_user": "sip:b@x", "outgoing": true}),
            "90cc0009 0a0b0c0d 4d435043 01080173 69703a73 40780000 04020000 08077369 703a6240 78000000",
        ),
        (
            json!({"type": "private", "inviting_user": "sip:a@x", "i_message": "01020304"}),
            "90cc000a 0a0b0c0d 4d435043 01080173 69703a73 40780000 05077369 703a6140 78000000 c0000401 02030400",
        ),
    ];
    for (fields, vector) in cases {
        lend_to_a_mute(&gateway, &ann, merged(json!({"identity": "sip:s@x"}), fields));
        assert_eq!(as_vector(ann.read_clear()), vector);
        gateway.delete(&(ann.call_path() + "?by=client")).ok();
        assert_eq!(events.next().1["type"], "session_free");
    }

    lend_to_a_mute(&gateway, &ann, json!({"identity": "sip:s@x", "type": "prearranged"}));
    ann.expect_control(Connect);
    ann.write_clear(&octets("82cc0003 11223344 4d435043 06020001"));
    assert_eq!(as_vector(ann.read_clear()), "91cc0006 0a0b0c0d 4d435043 01080373 69703a73 40780000 07020000");
    let refused = events.next().1;
    let expected = json!({"type": "session_refused", "session": "ann", "user": ann.user(), "cause": 1, "reason": "busy"});
    assert_eq!(refused, merged(refused.clone(), expected));
    ann.becomes(&gateway, "call_releasing");
    ann.write_clear(&octets("82cc0003 11223344 4d435043 06020000"));
    assert_eq!(events.next().1["type"], "session_free");
    ann.becomes(&gateway, "not_in_use");
}

#[test]
fn a_silent_client_is_told_three_times_and_then_given_up() {
    let gateway = Gateway::start();
    let ann = Session::open(&gateway, Phone::new("ann"), json!({"timers_ms": {"t55": 20, "t56": 20}}));
    let events = gateway.events();
    lend_to_a_mute(&gateway, &ann, json!({"identity": "sip:s@x"}));
    [Connect, Connect, Connect, Disconnect].into_iter().for_each(|kind| _ = ann.expect_control(kind));
    assert_eq!([(); 2].map(|()| events.next().1["type"].clone()), ["session_unanswered", "session_free"]);

    gateway.put(&ann.call_path(), json!({"identity": "sip:t@x"})).ok();
    gateway.delete(&(ann.call_path() + "?cause=7")).ok();
    for _ in 0..3 {
        let disconnect = ann.expect_control(Disconnect);
        assert_eq!((disconnect.identity.unwrap().uri, disconnect.cause.unwrap().0), (&b"sip:t@x"[..], 7));
    }
    assert_eq!(events.next().1["type"], "session_free");
    got_no_message(&ann);
}

#[test]
fn every_step_can_be_repeated_and_another_call_is_refused() {
    let gateway = Gateway::start();
    let (ann, above, events) = (session(&gateway, "ann"), Phone::new("above"), gateway.events());
    let lend = |fields: Value| gateway.put(&ann.call_path(), fields);
    assert!(lend(json!({"answer": above.sdp(), "identity": "sip:s@x"})).refused(409).starts_with("answer:"));
    let offer = lend(json!({"identity": "sip:s@x"})).ok();
    assert_eq!(lend(json!({"identity": "sip:s@x"})).ok(), offer);
    assert_eq!(
        lend(json!({"identity": "sip:t@x"})).refused(409),
        r#"identity: the session is in the call "sip:s@x""#
    );
    lend(json!({"outgoing": true})).refused(409);

    (0..2).for_each(|_| assert_eq!(lend(json!({"answer": above.sdp()})).ok(), offer));
    ann.expect_control(Connect);
    (0..2).for_each(|_| ann.acknowledge(ReasonCode::ACCEPTED));
    assert_eq!(events.next().1["type"], "session_accepted");
    lend(json!({"answer": above.sdp()})).ok();
    // Nothing waits for it, so it does not end the call.
    wait_until("the second Acknowledge", || gateway.drops("no_procedure") == 1);
    gateway.discards(1, "no_procedure", || ann.acknowledge(ReasonCode::BUSY));
    assert!(lend(json!({"type": "chat"})).refused(409).starts_with("type:"));
    gateway.delete(&(ann.call_path() + "?identity=sip:earlier@x")).ok();
    assert_eq!(gateway.get(&ann.path()).ok()["call"]["accepted"], true);

    (0..2).for_each(|_| _ = gateway.delete(&(ann.call_path() + "?identity=sip:s@x")).ok());
    ann.expect_control(Disconnect);
    assert!(lend(json!({"identity": "sip:s@x"})).refused(409).contains("releasing"));
    (0..2).for_each(|_| _ = gateway.delete(&ann.path()).ok());
    gateway.get(&ann.path()).refused(404);
    got_no_message(&ann);
    let stats = gateway.stats();
    assert_eq!([&stats["sessions"], &stats["sessions_in_use"], &stats["tables"]["flows"]], [0, 0, 0]);
}

#[test]
fn a_call_that_the_client_starts_has_its_implicit_request_and_learns_its_identity_late() {
    let gateway = Gateway::start();
    let phone = Phone::new("ann").offering("mc_queueing;mc_priority=70;mc_granted;mc_implicit_request");
    let ann = Session::open(&gateway, phone, json!({"uri": "sip:ann-1@pf"}));
    assert!(ann.answer.ends_with("mc_queueing;mc_priority=70;mc_implicit_request\r\n"), "{}", ann.answer);
    // A refresh does not repeat it.
    gateway.put(&ann.path(), json!({"offer": ann.sdp().replace(";mc_implicit_request", "")})).ok();

    gateway.put(&ann.call_path(), json!({"outgoing": true})).ok();
    gateway.put(&ann.call_path(), json!({"identity": "sip:incoming@x"})).refused(409);
    gateway.post(&(ann.call_path() + "?method=delete"), json!({})).ok();
    let identity = ann.expect_control(Disconnect).identity.unwrap();
    assert_eq!((identity.session_type.0, identity.uri), (0, &b"sip:ann-1@pf"[..]));
    gateway.post(&(ann.call_path() + "?by=client&method=delete"), json!({})).ok();

    let offer = gateway.put(&ann.call_path(), json!({"outgoing": true})).ok()["offer"].clone();
    assert!(
        offer.as_str().unwrap().ends_with("a=fmtp:MCPTT mc_queueing;mc_priority=70;mc_implicit_request\r\n")
    );
    let call = gateway.call("fire", json!({}));
    let _bob = call.group(["bob"]);
    let answer = call.put("ann", json!({"offer": offer})).ok()["answer"].clone();
    assert!(gateway.put(&ann.call_path(), json!({"answer": answer})).refused(422).starts_with("identity:"));
    gateway.put(&ann.call_path(), json!({"answer": answer, "identity": "sip:s@x"})).ok();
    ann.expect_control(Connect);
    ann.expect(Granted);
    let offers_request = |answer: &Value| {
        let offer = gateway.put(&ann.call_path(), json!({"offer": null})).ok()["offer"].to_string();
        gateway.put(&ann.call_path(), json!({"answer": answer})).ok();
        offer.contains("mc_implicit_request")
    };
    assert!(!offers_request(&answer));
    // As when it makes the call an emergency call.
    gateway.put(&ann.path(), json!({"offer": ann.sdp()})).ok();
    assert_eq!([(); 2].map(|()| offers_request(&answer)), [true, false]);
    gateway.delete(&(ann.call_path() + "?by=client")).ok();

    let incoming = gateway.put(&ann.call_path(), json!({"identity": "sip:t@x"})).ok();
    assert!(!incoming["offer"].as_str().unwrap().contains("mc_implicit_request"));
}

#[test]
fn an_offer_from_above_is_answered_and_connects_at_once() {
    let gateway = Gateway::start();
    let (ann, call) = (session(&gateway, "ann"), gateway.call("fire", json!({})));
    let [bob] = call.group(["bob"]);
    let offer = call.put("ann", json!({"user": ann.user()})).ok()["offer"].clone();
    let answer =
        gateway.put(&ann.call_path(), json!({"identity": "sip:s@x", "offer": offer})).ok()["answer"].clone();
    assert!(!answer.as_str().unwrap().contains("mc_"), "the client has agreed to none: {answer}");
    ann.expect_control(Connect);
    gateway.discards(1, "unknown_source", || (ann.request(), ann.acknowledge(ReasonCode::ACCEPTED)));
    call.put("ann", json!({"answer": answer})).ok();
    ann.expect(Idle);
    ann.take_floor([&bob]);
    bob.hears(&ann.talk(3));
}

#[test]
fn an_on_demand_session_only_relays() {
    let gateway = Gateway::start();
    let (ann, call) = (Session(Phone::new("ann")), gateway.call("fire", json!({})));
    let offer = gateway.put(&ann.path(), json!({"pre_established": false})).ok()["offer"].clone();
    assert!(gateway.put(&ann.call_path(), json!({})).refused(409).contains("no answer yet"));
    ann.connect(offer.as_str().unwrap());
    gateway.put(&ann.path(), json!({"answer": ann.sdp()})).ok();

    ann.lend(&gateway, &call, json!({}));
    let [bob] = call.group(["bob"]);
    ann.take_floor([&bob]);
    bob.hears(&ann.talk(3));
    gateway.delete(&ann.call_path()).ok();
    assert_eq!(gateway.get(&ann.path()).ok()["state"], "not_in_use");
    got_no_message(&ann);
}

#[test]
fn a_call_without_floor_control_names_its_one_stream() {
    let gateway = Gateway::start();
    let (ann, call) =
        (session(&gateway, "ann"), gateway.call("p", json!({"type": "private", "floor_control": false})));
    let fields = json!({"identity": "sip:s@x", "type": "private", "floor_control": false});
    let offer = gateway.put(&ann.call_path(), fields).ok()["offer"].clone();
    let answer = call.put("ann", json!({"offer": offer})).ok()["answer"].clone();
    gateway.put(&ann.call_path(), json!({"answer": answer})).ok();
    let streams = ann.expect_control(Connect).streams.unwrap();
    assert_eq!((streams.audio_line, streams.floor_line), (1, 0));
    let [bob] = call.group(["bob"]);
    bob.hears(&ann.talk(2));
    ann.hears(&bob.talk(2));
}

#[test]
fn a_client_behind_nat_gets_the_connect_once_it_has_shown_its_port_and_stun_does_not() {
    let gateway = Gateway::start();
    let ann = behind_nat(&gateway);
    let stun = octets("00010000 2112a442 01020304 05060708 090a0b0c");
    gateway.discards(1, "keep_alive", || ann.floor.twin_at(ann.address()).write(&stun));
    let call = gateway.call("fire", json!({}));
    ann.lend(&gateway, &call, json!({}));
    assert_eq!(gateway.get(&ann.path()).ok()["client"]["findings"][0]["code"], "not_latched");

    [&ann.floor, &ann.audio].iter().for_each(|socket| socket.write(&[]));
    ann.expect_control(Connect);
    ann.acknowledge(ReasonCode::ACCEPTED);
    ann.expect(Idle);
    ann.leave(&gateway, &call);

    let police = gateway.call("police", json!({}));
    let [pat, _pam] = police.group(["pat", "pam"]);
    pat.take_floor([]);
    assert_eq!(ann.join(&gateway, &police, json!({})).kind, Taken);
    ann.hears(&pat.talk(2));
}

#[test]
fn the_answer_to_the_disconnect_that_gave_one_call_up_does_not_accept_the_next() {
    let gateway = Gateway::start();
    let ann = Session::open(&gateway, Phone::new("ann"), json!({"timers_ms": {"t55": 10}}));
    lend_to_a_mute(&gateway, &ann, json!({"identity": "sip:s@x"}));
    ann.becomes(&gateway, "not_in_use");
    gateway.put(&ann.path(), json!({"timers_ms": {"t55": 4000}})).ok();
    let events = gateway.events();
    lend_to_a_mute(&gateway, &ann, json!({"identity": "sip:t@x"}));
    [ReasonCode::ACCEPTED, ReasonCode::BUSY].into_iter().for_each(|code| ann.acknowledge(code));
    assert_eq!(events.next().1["type"], "session_refused");
}

fn behind_nat(gateway: &Gateway) -> Session {
    let phone = Phone::new("ann");
    let private = phone.sdp().replace(&phone.address().to_string(), "10.0.0.7");
    Session::open(gateway, phone, json!({"offer": private, "latch_from": home_address()}))
}

#[test]
fn a_keep_alive_that_is_a_message_neither_accepts_a_call_nor_costs_the_floors_state() {
    let gateway = Gateway::start();
    let (ann, call, events) = (behind_nat(&gateway), gateway.call("fire", json!({})), gateway.events());
    ann.lend(&gateway, &call, json!({}));
    wait_until("the Floor Idle", || {
        gateway.get(&ann.path()).ok()["upstream"]["packets"]["floor_received"] != 0
    });
    gateway.discards(1, "no_procedure", || ann.acknowledge(ReasonCode::BUSY));
    ann.expect_control(Connect);
    ann.write_clear(&octets("8acc0004 11223344 4d435054 0a020000 0c020500"));
    ann.acknowledge(ReasonCode::ACCEPTED);
    ann.expect(Idle);
    events.expect("session_accepted");
}

#[test]
fn each_call_follows_a_client_to_its_new_ports() {
    let gateway = Gateway::start();
    let (mut ann, call) = (behind_nat(&gateway), gateway.call("fire", json!({})));
    let [bob] = call.group(["bob"]);
    for _ in 0..2 {
        ann.lend(&gateway, &call, json!({}));
        ann.floor.write(&[]);
        ann.expect_control(Connect);
        ann.acknowledge(ReasonCode::ACCEPTED);
        ann.expect(Idle);
        ann.take_floor([&bob]);
        bob.hears(&ann.talk(2));
        ann.give_up_floor([&bob]);
        ann.leave(&gateway, &call);
        let Session(phone) = &mut ann;
        [phone.audio, phone.floor] = [&phone.audio, &phone.floor].map(|it| it.twin_at(home_address()));
        phone.ssrc += 1;
    }
}

#[test]
fn each_leg_is_offered_the_limits_of_the_other() {
    let gateway = Gateway::start();
    let (ann, above) =
        (session(&gateway, "ann"), Phone::new("above").with_attribute("fmtp:96 mode-set=0,1,2"));
    let needs_offers =
        || ["client", "upstream"].map(|leg| gateway.get(&ann.path()).ok()[leg]["needs_offer"] == true);
    let offer = |path: &str| gateway.put(path, json!({"offer": null})).ok()["offer"].to_string();
    gateway.put(&ann.call_path(), json!({"identity": "sip:s@x", "offer": above.sdp()})).ok();
    assert_eq!(needs_offers(), [true, false]);
    assert!(offer(&ann.path()).contains("mode-set=0,1,2"));

    let narrower = ann.sdp().replace("m=application", "a=fmtp:96 mode-set=0,1\r\nm=application");
    gateway.put(&ann.path(), json!({"answer": narrower})).ok();
    assert_eq!(needs_offers(), [false, true]);
    assert!(offer(&ann.call_path()).contains("mode-set=0,1\\r"));
}
