//! Every release opens the committed sample of each stored format. Never change one: add the next beside it.
//!
//! `sample-v1` holds a [`Scene`](super::scene::Scene) and an IPv6 call: `calls.redb` is the folder's file,
//! `entries.jsonl` the same entries as text, and `served.json` what the gateway that wrote them answered.

use std::fs;
use std::net::{SocketAddr, UdpSocket};
use std::path::Path;
use std::sync::Mutex;

use super::servers::Redis;
use super::{Folder, assert_same};
use crate::harness::*;

/// The sample's ports are fixed, so only one gateway can have them.
static PORTS: Mutex<()> = Mutex::new(());

fn sample_1(file: &str) -> Vec<u8> {
    fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/gateway/store/sample-v1").join(file)).unwrap()
}

/// A later release may say more, but must not leave anything out.
fn cut_to(found: &mut Value, expected: &Value) {
    if let (Some(found), Some(expected)) = (found.as_object_mut(), expected.as_object()) {
        found.retain(|name, value| expected.get(name).inspect(|expected| cut_to(value, expected)).is_some());
    }
}

fn serves_sample_1(setup: Setup) {
    let _ports = PORTS.lock();
    let served: Value = serde_json::from_slice(&sample_1("served.json")).unwrap();
    let phone = |name: &str, stream: &str| {
        let leg = &served["calls"]["fire"]["participants"][name];
        let [local, remote] =
            ["local", "remote"].map(|end| leg[end][stream].as_str().unwrap().parse::<SocketAddr>().unwrap());
        let socket = wait_for("the sample's port", || UdpSocket::bind(remote).ok());
        socket.connect(local).and_then(|()| socket.set_read_timeout(Some(PATIENCE))).unwrap();
        socket
    };
    let (talker, latched, protected) =
        (phone("talker", "audio"), phone("latched", "audio"), phone("first", "floor"));
    let addresses = "--media-address 127.0.86.1 --media-address ::1 --ports 9400-9499 --pool-size 4";
    let gateway = setup.args(addresses.split(' ')).start();

    let mut calls = gateway.all_calls();
    assert_eq!(calls.as_object().unwrap().len(), served["calls"].as_object().unwrap().len());
    cut_to(&mut calls, &served["calls"]);
    assert_same(&calls, &served["calls"], "");
    for repeat in served["repeats"].as_array().unwrap() {
        let mut reply = gateway.put(repeat[0].as_str().unwrap(), repeat[1].clone()).ok();
        cut_to(&mut reply, &repeat[2]);
        assert_eq!(reply, repeat[2]);
    }

    let (voice, mut buffer) = (Phone::new("talker").voice(), [0; 2048]);
    talker.send(&voice).unwrap();
    let len = latched.recv(&mut buffer).unwrap();
    assert_eq!(buffer[..len], voice);
    let len = protected.recv(&mut buffer).unwrap();
    floorgate::call::srtcp::Srtcp::new(&super::scene::key(1).0).unprotect(&mut buffer[..len]).unwrap();
    gateway.discards(1, "replayed", || protected.send(&octets(served["request"].as_str().unwrap())).unwrap());

    // Version 1 kept neither a leg's earlier numbers nor all its limits, and its legs still negotiate.
    let fire = gateway.existing_call("fire");
    let newcomer = Phone::new("newcomer").with_payload_type(104).with_attribute("fmtp:104 mode-set=0,1,2");
    let newcomer = newcomer.join(&fire, json!({}));
    let offer = fire.put("talker", json!({"offer": null})).ok()["offer"].to_string();
    assert!(offer.contains("RTP/AVP 96 97 101") && offer.contains("a=fmtp:96 mode-set=0,1,2"), "{offer}");
    talker.send(&voice).unwrap();
    assert_eq!(newcomer.audio.read()[1..], [&[0x80 | 104], &voice[2..]].concat());

    let odd = gateway.existing_call("odd/één");
    let offer = odd.put("invited", json!({})).ok()["offer"].to_string();
    assert!(offer.contains("RTP/AVP 96 97 101") && offer.contains("a=fmtp:97 octet-align=1"), "{offer}");
}

#[test]
fn version_1_opens_from_a_folder() {
    let folder = Folder::new();
    fs::create_dir(folder.path()).and_then(|()| fs::write(folder.file(), sample_1("calls.redb"))).unwrap();
    serves_sample_1(folder.setup());
}

#[test]
#[ignore = "needs redis-server"]
fn version_1_opens_from_redis() {
    let (redis, entries) = (Redis::start(), String::from_utf8(sample_1("entries.jsonl")).unwrap());
    for entry in entries.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
        let [key, value] = ["key", "value"].map(|name| octets(entry[name].as_str().unwrap()));
        redis.ask::<()>(("HSET", "floorgate:{floorgate}:entries", key, value));
    }
    let head = format!(
        "format 1 fence 1841005363200123 term 1841005363200123 seq 57 count {}",
        entries.lines().count()
    );
    redis.ask::<()>(("HSET", "floorgate:{floorgate}:head", head.split(' ').collect::<Vec<_>>()));
    serves_sample_1(redis.setup());
}
