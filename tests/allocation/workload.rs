//! Every kind of work that a worker does. Each part checks that its work was really done.

use floorgate::call::srtcp::MasterKey;
use floorgate::wire::floor::Purpose;

use crate::harness::*;

pub type Work = fn(&Gateway);

pub const ALL: [(&str, Work); 13] = [
    ("voice", voice),
    ("codec limits", codec_limits),
    ("a long fan-out", long_fan_out),
    ("contention", contention),
    ("shared floors", shared_floors),
    ("timers", timers),
    ("garbage", garbage),
    ("protection and latching", protection_and_latching),
    ("regrouping", regrouping),
    ("old clients and continuous streams", old_clients_and_continuous_streams),
    ("desk phones", desk_phones),
    ("sessions", sessions),
    ("bearers", bearers),
];

fn sessions(gateway: &Gateway) {
    let (call, key) = (gateway.call("sessions", json!({})), MasterKey::new([1; 16], [2; 12], &[]).unwrap());
    let protection = json!({"floor_protection": {"key": "01".repeat(16), "salt": "02".repeat(12)}});
    let alice = Session::open(gateway, Phone::new("alice").with_key(&key), protection.clone());
    let [bob] = call.group(["bob"]);
    alice.join(gateway, &call, protection);
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(3));
    alice.give_up_floor([&bob]);
    gateway.get(&alice.path()).ok();
    alice.leave(gateway, &call);
    gateway.put(&alice.call_path(), json!({"identity": "sip:next"})).ok();
    gateway.delete(&alice.path()).ok();
    gateway.delete(&call.path()).ok();
}

fn bearers(gateway: &Gateway) {
    let key = |octet: &str| json!({"key": octet.repeat(16), "salt": "02".repeat(12)});
    let bm_sc = BmSc::with_bearer(gateway, "b", json!({"control_protection": key("01"), "payload_type": 97}));
    let call = gateway.call("bearers", json!({"group": "sip:g", "bearers": ["b"]}));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);
    bm_sc.read(CONTROL);
    for listening in [json!("b"), json!(null), json!("b")] {
        call.put("bob", json!({"listening": listening})).ok();
    }
    alice.talk(1);
    assert_eq!(bm_sc.read(SUBCHANNELS[0])[1] & 0x7f, 97);
    let shorter =
        json!({"control_protection": key("03"), "floor_protection": key("04"), "timers_ms": {"t15": 10}});
    gateway.put(&bm_sc.path(), shorter).ok();
    alice.give_up_floor([]);
    call.shows("/subchannels", json!({}));
    alice.take_floor([&bob]);
    bm_sc.read(CONTROL);
    gateway.delete(&bm_sc.path()).ok();
    gateway.delete(&call.path()).ok();
}

fn voice(gateway: &Gateway) {
    let call = gateway.call("voice", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    let carol = Phone::new("carol")
        .with_payload_type(97)
        .with_attribute("fmtp:97 octet-align=1")
        .join(&call, json!({}));
    alice.take_floor([&bob, &carol]);
    bob.hears(&alice.talk(50));
    assert_eq!(carol.audio.read()[1] & 0x7f, 97);

    let report = [&[0x80, 200, 0, 6], &alice.ssrc.to_be_bytes()[..], &[0; 20]].concat();
    alice.rtcp.write(&report);
    assert_eq!(bob.rtcp.read(), report);
    bob.rtcp.write(&[&[0x81, 201, 0, 7, 0, 0, 0, 1], &alice.ssrc.to_be_bytes()[..], &[0; 20]].concat());
    assert_eq!(alice.rtcp.read()[8..12], alice.ssrc.to_be_bytes());
    alice.give_up_floor([&bob, &carol]);
    gateway.delete(&call.path()).ok();
}

/// A packet is split, one of its parts is kept from the listener, and the talker is asked for another mode.
fn codec_limits(gateway: &Gateway) {
    let call = gateway.call("limits", json!({}));
    let alice = Phone::new("alice").with_attribute("fmtp:96 octet-align=1").join(&call, json!({}));
    let bob = Phone::new("bob").with_attribute("fmtp:96 mode-set=0").with_attribute("maxptime:20");
    let bob = bob.join(&call, json!({}));
    alice.take_floor([&bob]);
    alice.audio.write(&alice.packet(&octets(&format!("f0 c4 7c {}", "00".repeat(60)))));
    assert_eq!([&alice, &bob].map(|phone| hex::encode(&phone.audio.read()[12..])), ["007c", "f7c0"]);
    gateway.delete(&call.path()).ok();
}

/// The call outgrows its tables several times, and its fan-outs take more than one slice.
fn long_fan_out(gateway: &Gateway) {
    let call = gateway.call("long", json!({}));
    let phones: Vec<_> =
        (0..40).map(|index| Phone::new(&format!("unit-{index}")).join(&call, json!({}))).collect();
    let (talker, listeners) = phones.split_first().unwrap();
    talker.take_floor(listeners);
    let speech = talker.talk(20);
    listeners.iter().for_each(|listener| listener.hears(&speech));
    gateway.delete(&call.path_of(&talker.name)).ok();
    listeners.iter().for_each(|listener| _ = listener.expect(Idle));
    gateway.delete(&call.path()).ok();
}

/// A talker, an ordinary member who can queue, and a dispatcher who can pre-empt.
fn crew(call: &Call) -> [Phone; 3] {
    let [alice, bob] =
        ["alice", "bob"].map(|name| Phone::new(name).offering("mc_queueing").join(call, json!({})));
    let chief = Phone::new("chief").offering("mc_priority=99");
    let chief = chief.join(call, json!({"max_priority": 99, "dispatcher": true}));
    alice.take_floor([&bob, &chief]);
    [alice, bob, chief]
}

fn contention(gateway: &Gateway) {
    let call = gateway.call("contention", json!({"floor": {"acks": true}}));
    let [alice, bob, chief] = crew(&call);
    bob.request();
    bob.expect(QueuePositionInfo);
    let mut cancel = Message::new(QueuedRequests);
    cancel.purpose = Some(Purpose::CANCEL_REQUEST);
    chief.send(cancel);
    bob.expect(QueuedRequests);

    chief.request_at(99);
    alice.expect_cause(Revoke, RevokeCause::PRE_EMPTED.0);
    alice.release();
    chief.skip_to(Granted);
    call.update(json!({"urgency": "emergency", "floor": {"queue_limit": 200}}));
    gateway.post(&(call.path() + "/revoke"), json!({"participant": "chief"})).ok();
    chief.skip_to(Revoke);
    assert_eq!(call.show()["state"], "pending_revoke");
}

fn shared_floors(gateway: &Gateway) {
    for (mode, ending) in [("dual", Idle), ("multi", ReleaseMultiTalker)] {
        let call = gateway.call(mode, json!({"floor": {"mode": mode}}));
        let [alice, bob, chief] = crew(&call);
        chief.request_at(99);
        chief.expect(Granted);
        bob.hears(&chief.talk(3));
        bob.hears(&alice.talk(3));
        alice.release();
        bob.skip_to(ending);
    }
}

fn timers(gateway: &Gateway) {
    let events = gateway.events();
    let call =
        gateway.call("timers", json!({"timers_ms": {"t2": 20, "t3": 60, "t4": 50, "t7": 5, "t8": 10}}));
    let [alice, _bob] = call.group(["alice", "bob"]);
    alice.request();
    alice.skip_to(Granted);
    alice.talk(1);
    alice.skip_to(Revoke);
    alice.skip_to(Idle);
    alice.skip_to(Idle);
    events.expect("inactive");
    call.update(json!({"reclaim_after_s": 1}));
    events.expect("reclaimed");
}

fn garbage(gateway: &Gateway) {
    let call = gateway.call("garbage", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    let mut random = fastrand::Rng::with_seed(1);
    for socket in [&alice.audio, &alice.rtcp, &alice.floor] {
        gateway.discards(1, "unknown_source", || socket.twin_at(alice.address()).write(b"stranger"));
        gateway.discards(1, "malformed", || socket.write(b"rubbish"));
    }
    for _ in 0..100 {
        let mut datagram = alice.encode(Message::new(QueuePositionRequest));
        datagram.extend((0..random.usize(..3000)).map(|_| random.u8(..)));
        alice.floor.write(&datagram);
        alice.audio.write(&datagram[12..]);
    }
    bob.request();
    bob.skip_to(Granted);

    bob.audio.twin_at(bob.address()).write(&bob.voice());
    call.shows("/participants/bob/findings/0/code", json!("wrong_source"));
    alice.audio.close();
    bob.talk(3);
    call.shows("/participants/alice/findings/0/code", json!("unreachable"));
}

fn protection_and_latching(gateway: &Gateway) {
    let call = gateway.call("protected", json!({}));
    let key = MasterKey::new([1; 16], [2; 12], &[1; 4]).unwrap();
    let protection =
        |key: &str| json!({"key": key.repeat(16), "salt": "02".repeat(12), "mki": key.repeat(4)});
    let settings = json!({"floor_protection": protection("01"), "latch_from": home_address()});
    let alice = Phone::new("alice").with_key(&key).join(&call, settings);
    let [bob] = call.group(["bob"]);
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(3));
    alice.give_up_floor([&bob]);
    alice.invite(&call, json!({"floor_protection": protection("04")}));
    gateway.discards(1, "keep_alive", || alice.audio.twin_at(alice.address()).write(&[]));
    for latch_from in [Value::Null, json!(home_address())] {
        alice.invite(&call, json!({"latch_from": latch_from}));
    }
    gateway.delete(&call.path_of("alice")).ok();
}

fn old_clients_and_continuous_streams(gateway: &Gateway) {
    let call = gateway.call("plain phones", json!({"floor": {"mode": "multi"}}));
    let settings = json!({"client_profile": "rel13", "continuous_stream": true});
    // Enough for the table of streams to be outgrown.
    let phones: Vec<_> =
        (0..20).map(|it| Phone::new(&format!("old-{it}")).join(&call, settings.clone())).collect();
    let [alice, bob, chief] = crew(&call);
    chief.request_at(99);
    chief.expect(Granted);
    bob.hears(&chief.talk(3));
    chief.rtcp.write(&[&[0x80, 200, 0, 6], &chief.ssrc.to_be_bytes()[..], &[0; 20]].concat());
    chief.release();
    let old = &phones[19];
    for talker in [&alice, &chief, &alice] {
        old.expect_taken_by(talker);
    }
    assert_eq!(old.audio.read()[8..12], old.rtcp.read()[4..8]);
    gateway.delete(&call.path_of(&old.name)).ok();
    gateway.delete(&call.path()).ok();
}

/// In G.711, which needs no library. The worker's part is the same for any codec.
fn desk_phones(gateway: &Gateway) {
    let call = gateway.call("desks", json!({"codec": "PCMU/8000", "floor": {"mode": "multi"}}));
    let unconverted = Desk::new("unconverted", PCMU).join(&call, json!({"transcode": false}));
    // Enough for the table of keypads to be outgrown.
    let desks: Vec<_> =
        (0..20).map(|it| Desk::new(&format!("desk-{it}"), PCMA).join(&call, json!({}))).collect();
    for talker in [&desks[0], &unconverted] {
        talker.press('*');
        talker.hear(6);
    }
    desks[0].say(&[0x2a; 480], 30);
    unconverted.hear(3);
    desks[19].hear(3);
    unconverted.press('#');
    call.shows("/talkers", json!(["desk-0"]));
    desks[0].say(&[0x2a; 160], 20);
    unconverted.hear(1);
    gateway.delete(&call.path_of("desk-0")).ok();
    gateway.delete(&call.path()).ok();
}

fn regrouping(gateway: &Gateway) {
    let north = gateway.call("north", json!({"group": "sip:north@example.org"}));
    let temporary = gateway.call("temporary", json!({"temporary": true}));
    let [dave] = temporary.group(["dave"]);
    let [alice, bob, _chief] = crew(&north);
    bob.request();
    bob.expect(QueuePositionInfo);

    north.merge_into(&temporary, json!({}));
    dave.expect_taken_by(&alice);
    dave.hears(&alice.talk(3));
    alice.release();
    dave.expect_taken_by(&bob);
    bob.skip_to(Granted);
    north.split();
    alice.hears(&bob.talk(3));

    gateway.post("/v1/groups/sip%3Anorth%40example.org/regrouped", json!({})).ok();
    alice.request();
    alice.skip_to(Deny);
}

/// It needs an archive.
pub fn recording(gateway: &Gateway) {
    let (root, site) =
        (gateway.call("root", json!({"record": true})), gateway.call("site", json!({"record": true})));
    let ([alice], [bob]) = (root.group(["alice"]), site.group(["bob"]));
    site.merge_into(&root, json!({}));
    bob.request();
    bob.skip_to(Granted);
    alice.hears(&bob.talk(10));
    bob.release();
    wait_until("both calls' bursts", || gateway.stats()["archive"]["bursts_written"] == 2);
    assert_eq!(gateway.stats()["archive"]["packets_recorded"], 20);
}
