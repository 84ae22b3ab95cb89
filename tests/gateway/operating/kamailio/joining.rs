//! Joining, moving and leaving, with one gateway.

use std::process::Command;

use super::dialog::*;
use super::*;

#[test]
#[ignore = "needs kamailio and kamailio-python3-modules"]
fn two_sip_calls_share_a_floor() {
    let gateway = Gateway::setup().token("sesame").start();
    let kamailio = Kamailio::start(&[&gateway]);
    let [mut alice, mut bob] = ["alice", "bob"].map(|user| kamailio.join(user, "fire"));
    let call = gateway.existing_call(&group("fire"));
    call.update(json!({"timers_ms": {"t1": 600_000, "t2": 600_000}}));
    let shown = call.show()["participants"].take();
    assert!(shown.as_object().unwrap().values().all(|it| it["continuous_stream"] == false), "{shown}");
    assert_eq!([&call.show()["type"], &call.show()["group"]], ["chat", "sip:fire@example.org"]);

    // The gateway learns where a client behind NAT is from its first packets.
    bob.phone.send(Message::new(Ack));
    gateway.discards(1, "keep_alive", || bob.phone.audio.write(&bob.phone.packet(&[])));
    alice.phone.request();
    alice.phone.skip_to(Granted);
    assert_eq!(bob.phone.skip_to(Taken).granted_party, Some(&b"sip:alice@example.org"[..]));
    bob.phone.hears(&alice.phone.talk(5));

    let former = std::mem::replace(&mut bob.phone, Phone::new("bob"));
    bob.invite(200);
    gateway.discards(1, "keep_alive", || bob.phone.audio.write(&bob.phone.packet(&[])));
    bob.phone.hears(&alice.phone.talk(5));
    former.heard_nothing_else();
    bob.invite_with(SDP, "v=0\r\n", 488);
    bob.phone.hears(&alice.phone.talk(1));

    alice.bye(200);
    assert_eq!(members(&gateway, "fire"), Some(1));
    alice.bye(481);
    bob.bye(200);
    kamailio.dial("carol", &group("police")).invite_with(SDP, "v=0\r\n", 488);
    kamailio.dial("carol", &group("police")).invite_with(SDP, "", 488);
    assert_eq!(gateway.stats()["calls"], 0, "no call is left without members");
}

#[test]
#[ignore = "needs kamailio, kamailio-python3-modules and sip-tester"]
fn sipp_places_calls_side_by_side_and_leaves_none_behind() {
    let gateways = [Gateway::start(), Gateway::start()];
    let (kamailio, ports) = (Kamailio::start(&gateways.each_ref()), PortRange::claim());
    kamailio.join("alice", "fire").bye(200);
    let port = |offset| ports.ports.start() + offset;
    // Its own scenario: INVITE, ACK, a pause and BYE. Every call has the same media address.
    let options = format!(
        "127.0.0.1:{} -sn uac -s fire -i 127.0.0.1 -p {} -ci 127.0.0.1 -cp {} -mp {} -m 12 -r 100 -d 200 \
         -nostdin -timeout 60 -timeout_error",
        kamailio.port(),
        port(0),
        port(1),
        port(4)
    );
    run(Command::new("sipp").args(options.split(' ')).current_dir(&kamailio.folder));
    assert_eq!(gateways.each_ref().map(|gateway| gateway.stats()["calls"].take()), [0, 0]);
}

#[test]
#[ignore = "needs kamailio and kamailio-python3-modules"]
fn a_plain_phone_gets_a_continuous_stream_unless_its_voice_is_srtp() {
    let gateway = Gateway::setup().token("sesame").start();
    let kamailio = Kamailio::start(&[&gateway]);
    let keyed = format!(
        "m=audio 9 RTP/SAVP 8\r\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{}\r\nm=audio",
        "A".repeat(40)
    );
    for (name, text, changed, is_continuous) in
        [("either", "m=audio", keyed.as_str(), true), ("sealed", "RTP/AVP", "RTP/SAVP", false)]
    {
        let mut desk = kamailio.dial("desk", &group(name));
        let offer = Phone::new("desk").without_floor_channel().sdp().replace(text, changed);
        desk.phone = Phone::new("desk").without_floor_channel();
        desk.invite_with(SDP, offer, 200);
        let shown = gateway.existing_call(&group(name)).show()["participants"].take();
        let flags: Vec<_> = shown.as_object().unwrap().values().map(|it| &it["continuous_stream"]).collect();
        assert_eq!(flags, [is_continuous], "{name}");
    }
}

#[test]
#[ignore = "needs kamailio, kamailio-python3-modules and openssl"]
fn a_gateway_with_tls_is_used_only_if_its_certificate_is_trusted() {
    let folder = tempfile::tempdir().unwrap();
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=gateway \
                   -addext subjectAltName=IP:127.0.0.1 -out cert.pem -keyout key.pem";
    run(Command::new("openssl").args(request.split(' ')).current_dir(&folder));
    let [cert, key] = ["cert.pem", "key.pem"].map(|name| folder.path().join(name));
    let gateway = Gateway::setup().token("sesame").flag("--tls-cert", &cert).flag("--tls-key", key).start();

    let https = "#!define FLOORGATE_SCHEME \"https\"";
    let wary = Kamailio::start_with(&[&gateway], https);
    wary.dial("alice", &group("fire")).invite(503);
    wary.process.log_line("CERTIFICATE_VERIFY_FAILED");

    let trust = format!("{https}\n#!define FLOORGATE_CA_FILE {cert:?}");
    Kamailio::start_with(&[&gateway], &trust).join("alice", "fire").bye(200);
}

#[test]
#[ignore = "needs kamailio and kamailio-python3-modules"]
fn a_call_that_the_operator_made_is_joined_and_outlasts_the_sip_members() {
    let gateways = [Gateway::start(), Gateway::start()];
    let kamailio = Kamailio::start(&gateways.each_ref());
    for (gateway, name) in gateways.iter().cycle().zip(["fire", "police", "medics", "rescue"]) {
        let [console] = gateway.call(&group(name), json!({})).group(["console"]);
        let mut alice = kamailio.join("alice", name);
        share_a_floor(&alice.phone, &[&console]);
        alice.bye(200);
        assert_eq!(members(gateway, name), Some(1));
    }
}
