//! Every release opens the committed sample of each stored format. Never change one: add the next beside it.
//!
//! A sample is what a real gateway had stored when it was killed. `calls.redb` is the folder's file,
//! `entries.jsonl` the same entries as text, and `served.json` what that gateway and its phones had seen.
//! Each holds a [`Scene`](super::scene::Scene). `sample-v1` also has an IPv6 call, and `sample-v2` has calls
//! with all that version 2 added.
//!
//! Version 3 has two. `sample-v3` is a folder with `calls.wal`, whose gateway took up `sample-v2`, and then added,
//! changed and deleted calls and participants. `sample-v3-sessions` is from Redis. It holds a [`Crew`], and a
//! session and a bearer with every field.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Mutex;

use floorgate::wire::rtp::Packet;

use super::scene::key;
use super::servers::Redis;
use super::{Folder, assert_same};
use crate::harness::*;
use crate::participating::Crew;

struct Sample {
    name: &'static str,
    version: u32,
    /// The addresses and ports of the gateway that wrote it.
    arguments: &'static str,
    /// Its ports are fixed, so only one gateway can have them.
    ports: Mutex<()>,
}

static SAMPLE_1: Sample = Sample {
    name: "v1",
    version: 1,
    arguments: "--media-address 127.0.86.1 --media-address ::1 --ports 9400-9499 --pool-size 4",
    ports: Mutex::new(()),
};

static SAMPLE_2: Sample = Sample {
    name: "v2",
    version: 2,
    arguments: "--media-address 127.0.87.1 --media-address ::1 --network core=127.0.87.3 \
                --ports 9500-9599 --pool-size 4",
    ports: Mutex::new(()),
};

/// It has the ports of `SAMPLE_2`, and so takes that one's lock.
static SAMPLE_3: Sample =
    Sample { name: "v3", version: 3, arguments: SAMPLE_2.arguments, ports: Mutex::new(()) };

static SESSIONS: Sample = Sample {
    name: "v3-sessions",
    version: 3,
    arguments: "--media-address 127.0.88.1 --network core=127.0.88.3 --ports 9600-9699 --pool-size 10",
    ports: Mutex::new(()),
};

impl Sample {
    fn file(&self, name: &str) -> Vec<u8> {
        let folder = format!("tests/gateway/store/sample-{}", self.name);
        fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder).join(name)).unwrap()
    }

    fn served(&self) -> Value {
        serde_json::from_slice(&self.file("served.json")).unwrap()
    }

    fn in_a_folder(&self) -> Folder {
        let folder = Folder::new();
        fs::create_dir(folder.path())
            .and_then(|()| fs::write(folder.file(), self.file("calls.redb")))
            .unwrap();
        if self.version >= 3 {
            fs::write(folder.log(), self.file("calls.wal")).unwrap();
        }
        folder
    }

    fn in_redis(&self) -> Redis {
        let (redis, entries) = (Redis::start(), String::from_utf8(self.file("entries.jsonl")).unwrap());
        for entry in entries.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
            let [key, value] = ["key", "value"].map(|name| octets(entry[name].as_str().unwrap()));
            redis.ask::<()>(("HSET", "floorgate:{floorgate}:entries", key, value));
        }
        let (version, count) = (self.version, entries.lines().count());
        let head =
            format!("format {version} fence 1841005363200123 term 1841005363200123 seq 57 count {count}");
        redis.ask::<()>(("HSET", "floorgate:{floorgate}:head", head.split(' ').collect::<Vec<_>>()));
        redis
    }

    fn has_its_calls(&self, gateway: &Gateway) {
        let (mut calls, served) = (gateway.all_calls(), self.served());
        assert_eq!(calls.as_object().unwrap().len(), served["calls"].as_object().unwrap().len());
        cut_to(&mut calls, &served["calls"]);
        assert_same(&calls, &served["calls"], "");
    }

    /// Starts a gateway on it, which must show and answer what the one that wrote it did, and go on with the scene.
    fn opens_whole(&self, setup: Setup) -> (Gateway, Phone) {
        let served = self.served();
        let [talker, latched] = ["talker", "latched"].map(|name| phone(&served, "fire", name));
        let protected = phone(&served, "fire", "first").with_key(&key(1).0);
        let gateway = setup.args(self.arguments.split(' ')).start();

        self.has_its_calls(&gateway);
        for repeat in served["repeats"].as_array().unwrap() {
            let mut reply = gateway.put(repeat[0].as_str().unwrap(), repeat[1].clone()).ok();
            cut_to(&mut reply, &repeat[2]);
            assert_eq!(reply, repeat[2]);
        }

        latched.hears(&talker.talk(1));
        protected.next_message();
        gateway
            .discards(1, "replayed", || protected.floor.write(&octets(served["request"].as_str().unwrap())));
        (gateway, talker)
    }
}

/// One of the sample's phones, at the ports that it had.
fn phone(served: &Value, call: &str, name: &str) -> Phone {
    let (leg, mut phone) = (&served["calls"][call]["participants"][name], Phone::new(name));
    for (stream, socket) in [("audio", &mut phone.audio), ("floor", &mut phone.floor)] {
        let address = |end: &str| leg[end][stream].as_str().map(|text| text.parse::<SocketAddr>().unwrap());
        if let Some((local, remote)) = address("local").zip(address("remote")) {
            *socket = wait_for("the sample's port", || Socket::bind_port(remote.ip(), remote.port()));
            socket.connect(local).unwrap();
        }
    }
    phone
}

/// A later release may say more, but must not leave anything out.
fn cut_to(found: &mut Value, expected: &Value) {
    if let (Some(found), Some(expected)) = (found.as_object_mut(), expected.as_object()) {
        found.retain(|name, value| expected.get(name).inspect(|expected| cut_to(value, expected)).is_some());
    } else if let (Some(found), Some(expected)) = (found.as_array_mut(), expected.as_array()) {
        found.iter_mut().zip(expected).for_each(|(found, expected)| cut_to(found, expected));
    }
}

fn serves_sample_1(setup: Setup) {
    let _ports = SAMPLE_1.ports.lock();
    let (gateway, talker) = SAMPLE_1.opens_whole(setup);

    // Version 1 kept neither a leg's earlier numbers nor all its limits, and its legs still negotiate.
    let fire = gateway.existing_call("fire");
    let newcomer = Phone::new("newcomer").with_payload_type(104).with_attribute("fmtp:104 mode-set=0,1,2");
    let newcomer = newcomer.join(&fire, json!({}));
    let offer = fire.put("talker", json!({"offer": null})).ok()["offer"].to_string();
    assert!(offer.contains("RTP/AVP 96 97 101") && offer.contains("a=fmtp:96 mode-set=0,1,2"), "{offer}");
    let voice = Phone::new("talker").voice();
    talker.audio.write(&voice);
    assert_eq!(newcomer.audio.read()[1..], [&[0x80 | 104], &voice[2..]].concat());

    let odd = gateway.existing_call("odd/één");
    let offer = odd.put("invited", json!({})).ok()["offer"].to_string();
    assert!(offer.contains("RTP/AVP 96 97 101") && offer.contains("a=fmtp:97 octet-align=1"), "{offer}");
}

fn serves_sample_2(setup: Setup) {
    let _ports = SAMPLE_2.ports.lock();
    let (gateway, _) = SAMPLE_2.opens_whole(setup);
    let served = SAMPLE_2.served();
    talkers_behind_a_tagged_link_go_on(&gateway, &served);
    payload_types_and_limits_hold(&gateway, &served);
    each_kind_of_client_is_served_as_before(&gateway, &served);
    latches_are_as_they_were(&gateway, &served);
}

/// "lower" is merged into "upper" over the network "core", and two of its members are talking. The link's
/// offer is among the repeats, with an answer that agrees to tags.
fn talkers_behind_a_tagged_link_go_on(gateway: &Gateway, served: &Value) {
    let [left, right] = ["left", "right"].map(|name| phone(served, "lower", name));
    let above = phone(served, "upper", "above");
    [&left, &right].iter().for_each(|talker| above.hears(&talker.talk(2)));
    left.release();
    above.skip_to(ReleaseMultiTalker);
    gateway.discards(1, "not_permitted", || left.talk(1));
    above.hears(&right.talk(2));
}

/// Alice, who is talking, answered our offer with 104 and 105 for the two framings. Bob offered
/// `mode-set=0,1,2` and `maxptime:20`, and other codecs under 97 and 101. Erin has yet to answer a re-INVITE.
fn payload_types_and_limits_hold(gateway: &Gateway, served: &Value) {
    let call = gateway.existing_call("formats");
    let [alice, bob, erin] = ["alice", "bob", "erin"].map(|name| phone(served, "formats", name));
    // Her first packet was split, and Bob heard it as numbers 0 and 1.
    alice.packet(b"");
    alice.says(97, "f0 fc 7c");
    assert_eq!([(); 2].map(|()| Packet::parse(&bob.audio.read()).unwrap().header().sequence), [2, 3]);
    for number in [97, 105] {
        // A frame of 23.85 kbit/s, which is barred, and then two empty ones in one packet.
        alice.says(number, &format!("f044 {}", "00".repeat(60)));
        alice.says(number, "f0 fc 7c");
        bob.gets(96, "f7c0");
        bob.gets(96, "f7c0");
    }
    call.put("erin", json!({"answer": erin.sdp()})).ok();

    let offer = bob.is_invited(&call);
    for line in ["RTP/AVP 96 99 98\r\n", "a=fmtp:96 mode-set=0,1,2\r\n", "a=maxptime:20\r\n"] {
        assert!(offer.contains(line), "{offer}");
    }
    // Dave has `single_format`.
    let offer = Phone::new("dave").is_invited(&call);
    assert!(offer.contains("RTP/AVP 96\r\n"), "{offer}");
}

/// In "clients" someone is talking. The others are on a named network, have a continuous stream, have the
/// `rel13` profile, or chose 77 as the SSRC of their protected floor messages.
fn each_kind_of_client_is_served_as_before(gateway: &Gateway, served: &Value) {
    let [talker, core, desk, old, chooser] =
        ["talker", "core", "desk", "old", "chooser"].map(|name| phone(served, "clients", name));
    let last = |what: &str| octets(served["last_heard"][what].as_str().unwrap());
    let speech = talker.talk(1);
    core.hears(&speech);

    let (before, after) = (last("desk"), desk.audio.read());
    assert_eq!(after[12..], speech[0][12..]);
    let [before, after] = [&before, &after].map(|packet| Packet::parse(packet).unwrap().header());
    assert_eq!(after.ssrc, before.ssrc);
    // It was saved in mid-burst, and so 400 ahead.
    assert_eq!(after.sequence, before.sequence.wrapping_add(1 + 400));

    // Only this profile has a phrase for every cause.
    old.request();
    assert!(!old.skip_to(Deny).reject.unwrap().phrase.is_empty());

    let chooser = chooser.with_key(&key(6).0);
    chooser.request();
    assert_eq!(chooser.skip_to(Deny).ssrc, 77);
    // The SRTCP index comes before an MKI of four octets.
    let index = |message: &[u8]| u32::from_be_bytes(*message[..message.len() - 4].last_chunk().unwrap());
    assert!(index(&chooser.transcript.borrow()[0]) > index(&last("chooser")));
    let twin =
        json!({"offer": Phone::new("twin").offering("mc_floor_ssrc=77").sdp(), "protected_floor_ssrc": true});
    gateway.existing_call("clients").put("twin", merged(key(6).1, twin)).refused(409);
}

/// In "nat" someone is talking. One phone has sent only STUN, and another has had a re-INVITE.
fn latches_are_as_they_were(gateway: &Gateway, served: &Value) {
    let [talker, quiet, mut moved] = ["talker", "quiet", "moved"].map(|name| phone(served, "nat", name));
    let neighbour = quiet.audio.twin_at(quiet.address());
    gateway.discards(1, "unknown_source", || neighbour.write(b""));
    (moved.audio, moved.ssrc) = (moved.audio.twin_at(moved.address()), !moved.ssrc);
    gateway.discards(1, "keep_alive", || moved.audio.write(&moved.packet(b"")));
    let speech = talker.talk(2);
    [quiet, moved].iter().for_each(|listener| listener.hears(&speech));
}

#[test]
fn version_1_opens_from_a_folder() {
    serves_sample_1(SAMPLE_1.in_a_folder().setup());
}

#[test]
#[ignore = "needs redis-server"]
fn version_1_opens_from_redis() {
    serves_sample_1(SAMPLE_1.in_redis().setup());
}

#[test]
fn version_2_opens_from_a_folder() {
    serves_sample_2(SAMPLE_2.in_a_folder().setup());
}

#[test]
fn version_3_opens_with_what_only_its_log_has() {
    let (_ports, folder) = (SAMPLE_2.ports.lock(), SAMPLE_3.in_a_folder());
    let gateway = folder.setup().args(SAMPLE_3.arguments.split(' ')).start();
    SAMPLE_3.has_its_calls(&gateway);
    // By now they are in the database.
    SAMPLE_3.has_its_calls(&gateway.restart());
}

#[test]
#[ignore = "needs redis-server"]
fn version_2_opens_from_redis() {
    serves_sample_2(SAMPLE_2.in_redis().setup());
}

#[test]
#[ignore = "needs redis-server"]
fn version_3_opens_with_its_sessions_and_bearers() {
    let (redis, served) = (SESSIONS.in_redis(), SESSIONS.served());
    let mut crew = Crew::as_seen(&served);
    let gateway = redis.setup().args(SESSIONS.arguments.split(' ')).start();
    let mut shown = crew.look_again(&gateway).clone();
    cut_to(&mut shown, &served["shown"]);
    assert_eq!(shown, served["shown"]);
    crew.carry_on_after_a_crash(&gateway);
}
