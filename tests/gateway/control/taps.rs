//! `/trace` and `/capture`.

use std::io::{BufRead, BufReader};
use std::process::Command;

use floorgate::call::srtcp::MasterKey;

use super::*;

/// The body of a stream. HTTP/1.0 leaves it free of chunk marks.
fn open(gateway: &Gateway, route: &str) -> TcpStream {
    let mut stream = connect(gateway, &format!("GET /v1/calls/fire/{route} HTTP/1.0\r\n\r\n"));
    assert_has(&read_until(&mut stream, "\r\n\r\n"), " 200 ");
    stream
}

#[test]
fn a_trace_decodes_floor_messages_until_the_call_ends() {
    let gateway = Gateway::start();
    gateway.get("/v1/calls/fire/trace").refused(404);
    let call = gateway.call("fire", json!({}));
    let key = MasterKey::new(octets(KEY).try_into().unwrap(), octets(SALT).try_into().unwrap(), &[]).unwrap();
    let alice = Phone::new("alice")
        .with_key(&key)
        .join(&call, json!({"floor_protection": {"key": KEY, "salt": SALT}}));
    let [bob] = call.group(["bob"]);

    let trace = open(&gateway, "trace");
    alice.take_floor([&bob]);
    // Another reader that comes and goes changes nothing for the first.
    let capture = open(&gateway, "capture");
    bob.hears(&alice.talk(3));
    drop(capture);
    bob.request();
    bob.expect(Deny);
    gateway.delete(&call.path_of("bob")).ok();
    gateway.delete(&call.path()).ok();

    let lines = BufReader::new(trace).lines().map(Result::unwrap).filter(|line| !line.is_empty());
    let messages: Vec<Value> = lines.map(|line| serde_json::from_str(&line).unwrap()).collect();
    let expected = [
        ("in", "alice", "Floor Request"),
        ("out", "alice", "Floor Granted"),
        ("out", "bob", "Floor Taken"),
        ("in", "bob", "Floor Request"),
        ("out", "bob", "Floor Deny"),
        ("out", "alice", "Floor Revoke"),
    ];
    let seen: Vec<_> =
        messages.iter().map(|line| json!([line["direction"], line["participant"], line["kind"]])).collect();
    assert_eq!(json!(seen), json!(expected));
    assert_has(messages[2]["text"].as_str().unwrap(), &alice.user());
    assert_eq!(messages[4]["hex"], hex::encode(bob.transcript.borrow().last().unwrap()));
}

#[test]
fn taps_are_limited_and_freed_when_their_readers_leave() {
    let gateway = Gateway::start();
    gateway.call("fire", json!({}));
    let readers: Vec<_> = (0..16).map(|_| open(&gateway, "trace")).collect();
    assert_has(&gateway.get("/v1/calls/fire/capture").refused(503), "16");
    drop(readers);
    wait_until("a place to be free", || gateway.get("/v1/calls/none/trace").status == 404);
}

#[test]
#[ignore = "needs tshark"]
fn a_capture_has_true_addresses_and_checksums() {
    let gateway = Gateway::setup().args(["--media-address", "127.0.0.1", "--media-address", "::1"]).start();
    let call = gateway.call("fire", json!({}));
    let ([alice], bob) =
        (call.group(["alice"]), Phone::at("bob", std::net::Ipv6Addr::LOCALHOST).join(&call, json!({})));
    alice.take_floor([&bob]);
    let mut capture = open(&gateway, "capture");
    let speech = alice.talk(1);
    bob.hears(&speech);
    gateway.delete(&call.path()).ok();

    let mut file = tempfile::NamedTempFile::new().unwrap();
    std::io::copy(&mut capture, &mut file).unwrap();
    let options = "-o ip.check_checksum:TRUE -o udp.check_checksum:TRUE -T fields -E separator=, -e ip.src -e ipv6.dst \
                   -e udp.srcport -e udp.dstport -e ip.checksum.status -e udp.checksum.status -e udp.payload -r";
    let packets = run(Command::new("tshark").args(options.split(' ')).arg(file.path()));
    let (voice, facing) = (hex::encode(&speech[0]), |phone: &Phone| phone.audio.peer_addr().unwrap().port());
    let expected = [
        format!("127.0.0.1,,{},{},1,1,{voice}", alice.audio.port(), facing(&alice)),
        format!(",::1,{},{},,1,{voice}", facing(&bob), bob.audio.port()),
    ];
    assert_eq!(packets.lines().collect::<Vec<_>>(), expected);
}
