//! Floor messages and voice through a session (TS 24.380 6.4).

use super::*;

on_each_backend!(clients_talk_through_their_sessions_and_a_release_follows_its_voice);

fn clients_talk_through_their_sessions_and_a_release_follows_its_voice(setup: Setup) {
    let gateway = setup.flag("--workers", "2").start();
    let call = gateway.call("fire", json!({}));
    let [ann, bob] = ["ann", "bob"].map(|name| session(&gateway, name));
    [&ann, &bob].iter().for_each(|client| _ = client.join(&gateway, &call, json!({})));
    let [cat] = call.group(["cat"]);
    for _ in 0..5 {
        ann.take_floor([&*bob, &cat]);
        let speech = ann.talk(20);
        ann.give_up_floor([&*bob, &cat]);
        [&*bob, &cat].iter().for_each(|listener| listener.hears(&speech));
    }
    bob.take_floor([&*ann, &cat]);
    let report = [&[0x80, 200, 0, 6], &bob.ssrc.to_be_bytes()[..], &[0; 20]].concat();
    bob.rtcp.write(&report);
    assert_eq!([ann.rtcp.read(), cat.rtcp.read()], [report.clone(), report]);
    let shown = gateway.get(&ann.path()).ok();
    assert_eq!(
        [&shown["client"]["packets"]["voice_received"], &shown["upstream"]["packets"]["voice_sent"]],
        [100, 100]
    );
}

/// A session whose controlling function is a phone's sockets.
fn relay_between(gateway: &Gateway, client: Phone, above: &Phone) -> Session {
    let client = Session::open(gateway, client, json!({}));
    let answer = gateway.put(&client.call_path(), json!({"identity": "sip:s@x", "offer": above.sdp()})).ok();
    above.connect(answer["answer"].as_str().unwrap());
    client.expect_control(Connect);
    client.acknowledge(ReasonCode::ACCEPTED);
    wait_until("the Acknowledge", || gateway.get(&client.path()).ok()["call"]["accepted"] == true);
    client
}

#[test]
fn unknown_fields_and_subtypes_pass_and_other_protocols_do_not() {
    let (gateway, above) = (Gateway::start(), Phone::new("above"));
    let ann = relay_between(&gateway, Phone::new("ann"), &above);
    let unknown = octets("8dcc0003 0a0b0c0d 4d435054 63020102 80cc0003 0a0b0c0d 4d435054 64020304");
    let disconnect = octets("91cc0005 0a0b0c0d 4d435043 01080373 69703a73 40780000");
    let unmap = octets("81cc0005 0a0b0c0d 4d434d43 02077369 703a6740 78000000");
    for (from, to) in [(&*ann, &above), (&above, &*ann)] {
        gateway
            .discards(2, "no_procedure", || from.floor.write(&[&disconnect[..], &unknown, &unmap].concat()));
        assert_eq!(to.floor.read(), unknown);
        gateway.discards(1, "malformed", || from.floor.write(&unknown[..14]));
    }
}

#[test]
fn the_header_has_the_ssrc_that_each_end_chose() {
    let (gateway, above) = (Gateway::start(), Phone::new("above").offering("mc_floor_ssrc=7"));
    let ann = relay_between(&gateway, Phone::new("ann").offering("mc_floor_ssrc=9"), &above);
    assert_eq!(ann.transcript.borrow()[0][4..8], [0, 0, 0, 9]);
    ann.request();
    assert_eq!(above.expect(Request).ssrc, 7);
    above.floor.write(&octets("85cc0003 0a0b0c0d 4d435054 08020001"));
    assert_eq!(ann.expect(Idle).ssrc, 9);
}

#[test]
fn clear_voice_is_given_each_ends_format_and_srtp_is_untouched() {
    let gateway = Gateway::start();
    let above = Phone::new("above").with_payload_type(99).with_attribute("fmtp:99 octet-align=1");
    let ann = relay_between(&gateway, Phone::new("ann"), &above);
    let spoken = ann.talk(1).remove(0);
    let aligned = above.audio.read();
    assert_eq!((aligned[1] & 0x7f, &aligned[12..14], aligned.len()), (99, &[0xf0, 0x14][..], 12 + 34));
    above.audio.write(&aligned);
    ann.hears(&[spoken]);

    let secure = |phone: &Phone| phone.sdp().replace("RTP/AVP", "RTP/SAVP");
    let (phone, above) = (Phone::new("bob"), Phone::new("above"));
    let offer = secure(&phone);
    let bob = Session::open(&gateway, phone, json!({"offer": offer}));
    let lend = |offer: String| gateway.put(&bob.call_path(), json!({"identity": "sip:s@x", "offer": offer}));
    assert!(lend(above.sdp()).refused(422).contains("SRTP is end to end"));
    assert!(
        lend(secure(&Phone::new("other").with_payload_type(99))).refused(422).contains("cannot be rewritten")
    );
    above.connect(lend(secure(&above)).ok()["answer"].as_str().unwrap());
    let sealed = [bob.packet(&[0xee; 57])];
    bob.audio.write(&sealed[0]);
    above.hears(&sealed);
}

#[test]
fn each_hop_has_its_own_key_and_the_clients_index_runs_on_from_call_to_call() {
    let gateway = Gateway::start();
    let ((csk, client_key), (_, hop_key)) = (key(1), key(2));
    let ann =
        Session::open(&gateway, Phone::new("ann").with_key(&csk), json!({"floor_protection": client_key}));
    for id in ["fire", "police"] {
        let call = gateway.call(id, json!({}));
        let [bob] = call.group(["bob"]);
        ann.join(&gateway, &call, json!({"floor_protection": hop_key}));
        assert_eq!(call.show()["participants"]["ann"]["protected"], true);
        let request = ann.encode(Message::new(Request));
        ann.floor.write(&request);
        ann.expect(Granted);
        bob.hears(&ann.talk(2));
        gateway.discards(1, "replayed", || ann.floor.write(&request));
        gateway.discards(1, "unauthenticated", || ann.floor.write(&octets("84cc0002 11223344 4d435054")));
        ann.leave(&gateway, &call);
    }
    let sent = Vec::from_iter(ann.transcript.borrow().iter().map(|datagram| ssrc_and_index(datagram)));
    assert_eq!(sent, Vec::from_iter((0..10).map(|step| (sent[0].0, sent[0].1 + step))));
    let said = [gateway.get(&ann.path()).text, gateway.log()].concat();
    assert!(!said.contains("a1a1a1a1") && !said.contains("b1b1b1b1"), "{said}");
}

#[test]
fn nothing_of_one_call_reaches_the_client_during_the_next() {
    let gateway = Gateway::start();
    let (ann, fire, police) =
        (session(&gateway, "ann"), gateway.call("fire", json!({})), gateway.call("police", json!({})));
    let ([fred], [pat]) = (fire.group(["fred"]), police.group(["pat"]));
    ann.join(&gateway, &fire, json!({}));
    fred.take_floor([&*ann]);
    ann.hears(&fred.talk(2));

    // Signalling has yet to tell the fire call, which goes on sending.
    gateway.delete(&(ann.call_path() + "?by=client")).ok();
    gateway.discards(2, "unknown_source", || fred.talk(2));
    gateway.discards(2, "not_permitted", || ann.talk(2));
    gateway.discards(1, "no_procedure", || ann.request());
    assert_eq!(ann.join(&gateway, &police, json!({})).kind, Idle);
    gateway.discards(3, "unknown_source", || (fred.talk(2), fred.give_up_floor([])));
    pat.take_floor([&*ann]);
    ann.hears(&pat.talk(2));
    ann.heard_nothing_else();
}

#[test]
fn many_sessions_share_a_few_ports_towards_calls_here_and_elsewhere() {
    let (here, elsewhere) = (Gateway::start(), Gateway::start());
    let calls = [here.call("fire", json!({})), elsewhere.call("police", json!({}))];
    let talkers = calls.each_ref().map(|call| Phone::new(&call.id).join(call, json!({})));
    let _others = calls.each_ref().map(|call| call.group(["other"]));
    talkers.iter().for_each(|talker| _ = talker.take_floor([]));
    // All offers are out at once, so the first floor messages wait side by side for their answers.
    let clients = Vec::from_iter((0..30).map(|unit| session(&here, &format!("unit-{unit}"))));
    let offers =
        clients.iter().map(|client| here.put(&client.call_path(), json!({"identity": "sip:s@x"})).ok());
    let offers = Vec::from_iter(offers);
    let ports: std::collections::HashSet<_> =
        offers.iter().map(|it| Endpoints::of(it["offer"].as_str().unwrap()).floor).collect();
    assert!((2..10).contains(&ports.len()), "{ports:?}");
    let each = clients.iter().zip(offers).zip(calls.iter().cycle());
    let answers = Vec::from_iter(each.map(|((client, offer), call)| call.put(&client.name, offer).ok()));
    clients.iter().zip(answers).for_each(|(client, answer)| _ = here.put(&client.call_path(), answer).ok());

    let speeches = talkers.each_ref().map(|talker| talker.talk(2));
    for (client, (talker, speech)) in clients.iter().zip(talkers.iter().zip(&speeches).cycle()) {
        client.expect_control(Connect);
        client.expect_taken_by(talker);
        client.hears(speech);
    }
    clients.iter().for_each(|client| client.heard_nothing_else());
}

#[test]
fn a_session_spans_two_networks_and_ip_families() {
    let gateway = Gateway::setup().args(["--network", "access=::1", "--pool-size", "4"]).start();
    let ann = Session::open(
        &gateway,
        Phone::at("ann", std::net::Ipv6Addr::LOCALHOST),
        json!({"network": "access"}),
    );
    let call = gateway.call("fire", json!({}));
    let [bob] = call.group(["bob"]);
    ann.join(&gateway, &call, json!({}));
    ann.take_floor([&bob]);
    bob.hears(&ann.talk(2));
}

#[test]
fn a_draining_gateway_waits_for_a_sessions_call_and_not_for_an_idle_one() {
    let (mut gateway, above) = (Gateway::start(), Phone::new("above"));
    let (ann, bob) = (relay_between(&gateway, Phone::new("ann"), &above), session(&gateway, "bob"));
    gateway.signal(Signal::SIGTERM);
    gateway.log_line("draining");
    assert!(gateway.put(&bob.call_path(), json!({"identity": "sip:s@x"})).refused(503).contains("draining"));
    above.hears(&ann.talk(2));
    gateway.delete(&(ann.call_path() + "?by=client")).ok();
    assert!(gateway.exit_status().success());
}
