//! What goes on a subchannel, and what stays on unicast (TS 24.380 6.4.2, 10.2.3).

use super::*;

const SUBCHANNEL: &str = SUBCHANNELS[0];

/// The first phone has had a turn, so the call has its subchannel, and all of them listen to it.
fn all_listen(call: &Call, bm_sc: &BmSc, phones: &[&Phone]) {
    phones[0].request();
    phones[0].skip_to(Granted);
    phones[1..].iter().for_each(|phone| _ = phone.skip_to(Taken));
    bm_sc.expect_map();
    phones[0].give_up_floor(phones[1..].iter().copied());
    phones.iter().for_each(|phone| listen(call, phone, Some(&bm_sc.id)));
}

#[test]
fn what_is_for_all_goes_once_and_what_is_for_one_goes_to_that_one() {
    let gateway = Gateway::start();
    let (bm_sc, call) = (
        BmSc::with_bearer(&gateway, "b", json!({})),
        call_on(&gateway, "b", json!({"floor": {"acks": true}})),
    );
    let [ann, bob, cat] = call.group(["ann", "bob", "cat"]);
    all_listen(&call, &bm_sc, &[&ann, &bob, &cat]);
    let [dan] = call.group(["dan"]);

    ann.take_floor([]);
    let (multicast, unicast) = (bm_sc.expect(SUBCHANNEL, Taken), dan.expect(Taken));
    assert_eq!(
        (multicast.sequence, multicast.ack_required, unicast.ack_required),
        (unicast.sequence, false, true)
    );
    let speech = ann.talk(3);
    bm_sc.hears(SUBCHANNEL, &speech);
    dan.hears(&speech);
    bob.request();
    bob.expect(Deny);
    cat.release();
    cat.expect(Taken);
    ann.release();
    bm_sc.expect(SUBCHANNEL, Idle);
    dan.expect(Idle);
    for phone in [&ann, &bob, &cat] {
        got_no_message(phone);
        phone.heard_nothing_else();
    }
    assert_eq!(call.show()["voice_sent"], 6);
}

#[test]
fn a_message_that_some_listener_must_not_get_stays_on_unicast() {
    let gateway = Gateway::start();
    let (bm_sc, call) = (BmSc::with_bearer(&gateway, "b", json!({})), call_on(&gateway, "b", json!({})));
    let [ann, bob] = call.group(["ann", "bob"]);
    all_listen(&call, &bm_sc, &[&ann, &bob]);
    let by_unicast = |listeners: &[&Phone]| {
        ann.request();
        ann.expect(Granted);
        listeners.iter().for_each(|listener| _ = listener.expect(Taken));
        bm_sc.hears(SUBCHANNEL, &ann.talk(1));
        ann.release();
    };

    // The talker could not tell this Floor Taken from another's.
    call.put("ann", json!({"privacy": true})).ok();
    by_unicast(&[&bob]);
    bm_sc.expect(SUBCHANNEL, Idle);
    call.put("ann", json!({"privacy": false})).ok();

    // The two read different forms of it.
    call.put("bob", json!({"client_profile": "rel13"})).ok();
    by_unicast(&[&bob]);
    [&ann, &bob].iter().for_each(|phone| _ = phone.expect(Idle));
    call.put("bob", json!({"client_profile": null})).ok();

    // The bearer has no MuSiK.
    let (csk, protection) = key(1);
    listen(&call, &bob, None);
    listen(&call, &ann, None);
    let cat = Phone::new("cat")
        .with_key(&csk)
        .join(&call, json!({"floor_protection": protection, "listening": "b"}));
    by_unicast(&[&bob, &cat]);
    cat.expect(Idle);
    assert!(bm_sc.drain(SUBCHANNEL).is_empty());
}

#[test]
fn a_client_that_moves_in_mid_burst_gets_each_packet_one_way_or_the_other() {
    let gateway = Gateway::start();
    let (bm_sc, call) = (BmSc::with_bearer(&gateway, "b", json!({})), call_on(&gateway, "b", json!({})));
    // With so many, some copies of each packet wait in the call's queue.
    let crowd =
        Vec::from_iter((0..40).map(|unit| Phone::new(&format!("unit-{unit}")).join(&call, json!({}))));
    let [ann, bob] = call.group(["ann", "bob"]);
    ann.take_floor([&bob]);
    bm_sc.expect_map();
    let mut speech = Vec::new();
    for bearer in [Some("b"), None].repeat(10) {
        speech.extend(ann.talk(4));
        listen(&call, &bob, bearer);
        speech.extend(ann.talk(1));
    }
    speech.extend(ann.talk(1));
    crowd[39].hears(&speech);

    let (mut heard, multicast) = (Vec::new(), bm_sc.drain(SUBCHANNEL));
    wait_until("the last packet", || {
        heard.extend(bob.audio.drain());
        heard.last() == speech.last()
    });
    assert!(!multicast.is_empty());
    heard.extend(multicast);
    heard.sort_by_key(|packet| [packet[2], packet[3]]);
    assert_eq!(heard, speech);
}

#[test]
fn voice_has_the_bearers_format_and_its_listeners_limits() {
    let gateway = Gateway::start();
    let bm_sc = BmSc::with_bearer(&gateway, "b", json!({"payload_type": 111, "octet_aligned": true}));
    let call = call_on(&gateway, "b", json!({}));
    let ann = Phone::new("ann").with_attribute("fmtp:96 octet-align=1").join(&call, json!({}));
    let bob = Phone::new("bob").with_attribute("maxptime:20").join(&call, json!({}));
    ann.take_floor([&bob]);
    bm_sc.expect_map();
    listen(&call, &bob, Some("b"));
    ann.audio.write(&ann.packet(&octets(&format!("f0 84 04 {}", "00".repeat(34)))));
    for _ in 0..2 {
        let part = bm_sc.read(SUBCHANNEL);
        assert_eq!((part[1] & 0x7f, &part[12..14], part.len()), (111, &[0xf0, 0x04][..], 12 + 2 + 17));
    }

    // Stopping its unicast media is what a client does that has the bearer.
    let mut stop = Message::new(MediaFlowControl);
    stop.media_flows = Some(false);
    bob.send(stop);
    call.shows("/participants/bob/media_stopped", json!(true));
    ann.audio.write(&ann.packet(&octets(&format!("f0 04 {}", "00".repeat(17)))));
    assert_eq!(bm_sc.read(SUBCHANNEL).len(), 12 + 2 + 17);
    assert_eq!(call.show()["participants"]["bob"]["findings"], json!([]));
}

#[test]
fn srtp_goes_on_the_bearer_untouched_or_not_at_all() {
    let gateway = Gateway::start();
    let (bm_sc, call) =
        (BmSc::with_bearer(&gateway, "b", json!({"payload_type": 97})), call_on(&gateway, "b", json!({})));
    let [ann, bob] = ["ann", "bob"].map(Phone::new).map(|phone| {
        let offer = phone.sdp().replace("RTP/AVP", "RTP/SAVP");
        phone.join(&call, json!({"offer": offer, "listening": "b"}))
    });
    ann.take_floor([&bob]);
    bob.hears(&ann.talk(2));
    assert!(call.show()["unicast_because"]["b"].as_str().unwrap().ends_with("SRTP cannot be rewritten"));
    gateway.put(&bm_sc.path(), json!({"payload_type": 96})).ok();
    bm_sc.hears(SUBCHANNEL, &ann.talk(2));
}

#[test]
fn a_merged_call_multicasts_the_talker_above_and_acknowledges_for_its_listeners() {
    let gateway = Gateway::start();
    let (bm_sc, call) = (BmSc::with_bearer(&gateway, "b", json!({})), call_on(&gateway, "b", json!({})));
    let ([bob], above) = (call.group(["bob"]), Phone::new("above"));
    let merge = gateway.put(&(call.path() + "/upstream"), json!({"offer": above.sdp(), "acks": "all"})).ok();
    above.connect(merge["answer"].as_str().unwrap());
    let mut taken = Message::new(Taken);
    (taken.sequence, taken.granted_party) = (Some(1), Some(&b"sip:far@example.org"[..]));
    above.send(taken);
    bob.skip_to(Taken);
    bm_sc.expect_map();
    listen(&call, &bob, Some("b"));
    bm_sc.hears(SUBCHANNEL, &above.talk(3));

    let mut idle = Message::new(Idle);
    (idle.sequence, idle.ack_required) = (Some(2), true);
    above.send(idle);
    assert!(!bm_sc.expect(SUBCHANNEL, Idle).ack_required);
    assert_eq!(above.expect(Ack).acknowledges, Some(Idle));
    got_no_message(&bob);
}

#[test]
fn a_call_has_several_bearers_and_its_clients_may_come_through_sessions() {
    let gateway = Gateway::start();
    let [north, south] = ["north", "south"].map(|id| BmSc::with_bearer(&gateway, id, json!({})));
    let call = gateway.call("fire", json!({"group": GROUP, "bearers": ["north", "south"]}));
    let [ann, bob] = ["ann", "bob"].map(|name| session(&gateway, name));
    [&ann, &bob].iter().for_each(|client| _ = client.join(&gateway, &call, json!({})));
    all_listen(&call, &north, &[&ann, &bob]);
    listen(&call, &bob, Some("south"));

    ann.take_floor([]);
    south.expect(SUBCHANNEL, Taken);
    let speech = ann.talk(3);
    [&north, &south].iter().for_each(|bm_sc| bm_sc.hears(SUBCHANNEL, &speech));
    bob.leave(&gateway, &call);
    north.hears(SUBCHANNEL, &ann.talk(1));
    assert!(south.drain(SUBCHANNEL).is_empty());
    bob.heard_nothing_else();
}
