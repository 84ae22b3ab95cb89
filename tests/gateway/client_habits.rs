//! What real clients do, and what they cannot bear.

use crate::harness::*;

/// The ids of the fields in a datagram of one message, in order.
fn field_ids(datagram: &[u8]) -> Vec<u8> {
    let (mut ids, mut fields) = (Vec::new(), &datagram[12..]);
    while let [id, len, ..] = *fields {
        ids.push(id);
        fields = &fields[(2 + usize::from(len)).next_multiple_of(4)..];
    }
    ids
}

#[test]
fn a_plain_call_sends_only_the_fields_that_the_oldest_clients_expect_in_table_order() {
    let gateway = Gateway::start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    let next_fields = |phone: &Phone, kind| {
        phone.expect(kind);
        field_ids(phone.transcript.borrow().last().unwrap())
    };
    let (priority, duration, cause, identity, permission, sequence, ssrc) = (0, 1, 2, 4, 5, 8, 14);

    alice.request();
    assert_eq!(next_fields(&alice, Granted), [duration, ssrc, priority]);
    assert_eq!(next_fields(&bob, Taken), [identity, permission, sequence, ssrc]);
    bob.request();
    assert_eq!(next_fields(&bob, Deny), [cause]);
    bob.talk(1);
    assert_eq!(next_fields(&bob, Revoke), [cause]);
    alice.release();
    assert_eq!(next_fields(&alice, Idle), [sequence]);
}

#[test]
fn untidy_floor_requests_are_granted() {
    let gateway = Gateway::start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    for request in [
        // Only a Floor Indicator.
        "80cc0003 01020304 4d435054 0d028000",
        // Floor Priority 0, though no priority was negotiated.
        "80cc0003 01020304 4d435054 00020000",
        // A User ID that is a bare number.
        "80cc0004 01020304 4d435054 06043130 30310000",
        // Zeros after the last field, RFC 3550 padding, and zeros after the packet.
        "80cc0004 01020304 4d435054 0d028000 00000000",
        "a0cc0004 01020304 4d435054 0d028000 00000004",
        "80cc0003 01020304 4d435054 0d028000 0000",
        // After a receiver report, as in compound RTCP.
        "80c90001 01020304 80cc0002 01020304 4d435054",
    ] {
        alice.floor.write(&octets(request));
        alice.expect(Granted);
        bob.expect_taken_by(&alice);
        alice.give_up_floor([&bob]);
    }
}

#[test]
fn a_release_that_wants_an_ack_gets_it_before_the_idle() {
    let gateway = Gateway::start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    alice.take_floor([&bob]);
    alice.floor.write(&octets("94cc0003 01020304 4d435054 0d028000"));
    assert_eq!(alice.expect(Ack).acknowledges, Some(Release));
    alice.expect(Idle);
}

#[test]
fn unasked_acks_and_empty_rtp_are_no_offence() {
    let gateway = Gateway::start();
    let [alice, bob, carol] = gateway.call("fire", json!({})).group(["alice", "bob", "carol"]);
    alice.take_floor([&bob, &carol]);

    // An Ack of an Idle, and one of a Taken that keeps the ack bit in its Message Type.
    bob.floor.write(&octets("8acc0004 01020304 4d435054 0a020000 0c020500"));
    bob.floor.write(&octets("8acc0004 01020304 4d435054 0a020000 0c021200"));
    gateway.discards(2, "keep_alive", || [&alice, &bob].map(|phone| phone.audio.write(&phone.packet(&[]))));

    carol.hears(&alice.talk(1));
    alice.give_up_floor([&bob, &carol]);
    assert_eq!(gateway.drops("malformed"), 0);
}

#[test]
fn a_client_with_untidy_sdp_talks_and_listens() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let mut alice = Phone::new("alice").with_payload_type(114);
    // Its floor port is its audio port plus one, where RTCP would otherwise go.
    [alice.audio, alice.floor] = Socket::pair(alice.address());
    let offer = format!(
        "v=0\ns=-\no=- 1 1 IN IP4 127.0.0.1\nt=0 0\n\
         m=audio {} RTP/AVP 8 114\na=rtpmap:114 amr-wb/16000\nc=IN IP4 127.0.0.1\n\
         a=candidate:1 1 UDP 2130706431 127.0.0.1 9 typ host\n\
         m=application {} UDP MCPTT\nc=IN IP4 127.0.0.1\na=fmtp:MCPTT mc_queuing;mc_priority=0;vendor=1",
        alice.audio.port(),
        alice.floor.port(),
    );
    let alice = alice.join(&call, json!({"offer": offer}));
    let bob = Phone::new("bob").with_payload_type(114).join(&call, json!({}));

    for (talker, listener) in [(&alice, &bob), (&bob, &alice)] {
        talker.take_floor([listener]);
        listener.hears(&talker.talk(2));
        talker.give_up_floor([listener]);
    }
}

#[test]
fn voice_sent_before_the_answer_does_no_harm() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let ([alice], bob) = (call.group(["alice"]), Phone::new("bob"));
    let invitation = call.put("bob", json!({"user": bob.user()})).ok();
    bob.connect(invitation["offer"].as_str().unwrap());
    gateway.discards(3, "unknown_source", || bob.talk(3));

    call.put("bob", json!({"answer": bob.sdp()})).ok();
    bob.take_floor([&alice]);
    alice.hears(&bob.talk(2));
}

#[test]
fn two_packets_every_40_ms_all_pass() {
    let gateway = Gateway::start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    alice.take_floor([&bob]);
    for _ in 0..5 {
        bob.hears(&alice.talk(2));
        std::thread::sleep(2 * VOICE_INTERVAL);
    }
}

#[test]
fn a_client_that_ignores_the_ssrc_it_was_given_is_still_heard() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let alice = Phone::new("alice").offering("mc_floor_ssrc=77").join(&call, json!({}));
    let [bob] = call.group(["bob"]);
    let granted = alice.take_floor([]);
    assert_eq!(granted.ssrc, 77);
    assert_eq!(bob.expect(Taken).audio_ssrc, granted.audio_ssrc);
    bob.hears(&alice.talk(2));
}

#[test]
fn a_listener_who_never_sends_stays_while_a_forgotten_call_is_reclaimed() {
    let gateway = Gateway::start();
    let (events, forgotten) = (gateway.events(), gateway.call("forgotten", json!({})));
    let [alice, bob] = gateway.call("fire", json!({"reclaim_after_s": 5})).group(["alice", "bob"]);
    alice.take_floor([&bob]);
    forgotten.group(["carol"]);
    forgotten.update(json!({"reclaim_after_s": 5}));

    wait_until("the forgotten call to go", || {
        bob.hears(&alice.talk(1));
        gateway.get(&forgotten.path()).status == 404
    });
    assert_eq!(events.expect("reclaimed")["call"], "forgotten");
    bob.hears(&alice.talk(2));
}
