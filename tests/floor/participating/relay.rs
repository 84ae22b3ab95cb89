//! 6.4: what a session passes between its client and a call.

use floorgate::call::session::{CALL, CLIENT};
use floorgate::call::srtcp::{MasterKey, Srtcp};
use floorgate::wire::floor::{Kind, Message};
use floorgate::wire::session::ReasonCode;

use super::sessions::{CONNECT, Relay, acknowledge, idle};
use super::transcript::{voice, written};

fn request() -> Vec<u8> {
    written(|buffer| Message::new(Kind::Request).emit(buffer))
}

fn octets(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn srtcp(key: u8) -> Srtcp {
    Srtcp::new(&MasterKey::new([key; 16], [key; 12], &[key; 4]).unwrap())
}

fn protected(with: &mut Srtcp, mut clear: Vec<u8>) -> Vec<u8> {
    let len = clear.len();
    clear.resize(len + 24, 0);
    assert_eq!(with.protect(&mut clear, len), Ok(len + 24));
    clear
}

#[test]
fn floor_messages_pass_both_ways_as_the_octets_that_came() {
    let mut relay = Relay::in_call();
    // A Floor Request with a field that nobody knows, and a subtype that nobody knows.
    let unknown = octets("80cc0003 11223344 4d435054 63020102 8dcc0002 11223344 4d435054");
    for (from, to) in [(CLIENT, "call"), (CALL, "client")] {
        let sent = relay.hear(from, &unknown).expect(&[&format!("{to} <- Floor Request + rubbish")]);
        assert_eq!(sent, std::slice::from_ref(&unknown));
    }
}

#[test]
fn session_and_bearer_control_are_never_relayed() {
    let mut relay = Relay::in_call();
    let (unmap, disconnect) =
        (octets("81cc0003 0a0b0c0d 4d434d43 02026767"), octets("91cc0003 0a0b0c0d 4d435043 01020373"));
    for (from, to) in [(CLIENT, "call"), (CALL, "client")] {
        let passed = format!("{to} <- Floor Request");
        let datagram = [&unmap[..], &request(), &disconnect].concat();
        let sent =
            relay.hear(from, &datagram).expect(&["dropped: no_procedure", "dropped: no_procedure", &passed]);
        assert_eq!(sent, [request()]);
    }
}

#[test]
fn the_header_ssrc_changes_only_for_a_hop_that_chose_one() {
    let mut relay = Relay::in_call();
    relay.wire(CLIENT, Some(0x0102_0304));
    assert_eq!(relay.hear(CALL, &idle(1)).expect(&["client <- Floor Idle"])[0][4..8], [1, 2, 3, 4]);
    assert_eq!(relay.hear(CLIENT, &request()).expect(&["call <- Floor Request"]), [request()]);
}

#[test]
fn voice_passes_both_ways_unchanged_and_ungated() {
    let mut relay = Relay::in_call();
    for (from, to) in [(CLIENT, "call"), (CALL, "client")] {
        assert_eq!(relay.hear_voice(from, 1).expect(&[&format!("{to} <- voice 1")]), [voice(7, 1)]);
    }
}

#[test]
fn nothing_passes_outside_a_call_or_once_its_release_has_begun() {
    let mut releasing = Relay::in_call();
    releasing.release(None).forget();
    for side in [CLIENT, CALL] {
        releasing.hear(side, &request()).expect(&["dropped: no_procedure"]);
        releasing.hear_voice(side, 1).expect(&["dropped: not_permitted"]);
    }
    let mut free = Relay::free();
    free.hear(CLIENT, &request()).expect(&["dropped: no_procedure"]);
    free.hear_voice(CLIENT, 1).expect(&["dropped: not_permitted"]);
}

#[test]
fn each_hop_has_its_own_key_and_each_repeat_of_a_connect_its_own_index() {
    let (mut relay, mut phone, mut server) = (Relay::free(), srtcp(1), srtcp(2));
    relay.protect(CLIENT, srtcp(1));
    let connect = CONNECT.replace("client", "client (protected)");
    let mut sent = Vec::new();
    for _ in 0..2 {
        relay.reserve();
        relay.protect(CALL, srtcp(2));
        sent.extend(relay.connect().expect(&[&connect]));
        sent.extend(relay.after(2000).expect(&[&connect]));
        relay
            .hear(CLIENT, &protected(&mut phone, acknowledge(ReasonCode::ACCEPTED)))
            .expect(&["news: accepted"]);

        let up = relay
            .hear(CLIENT, &protected(&mut phone, request()))
            .expect(&["call (protected) <- Floor Request"]);
        assert_eq!(server.unprotect(&mut up[0].clone()), Ok(request().len()));
        sent.extend(
            relay.hear(CALL, &protected(&mut server, idle(1))).expect(&["client (protected) <- Floor Idle"]),
        );
        relay.hear(CALL, &protected(&mut phone, idle(2))).expect(&["dropped: "]);
        relay.session.free();
    }
    // The phone has one context for both calls, which would refuse an index that came twice.
    for mut datagram in sent {
        phone.unprotect(&mut datagram).unwrap();
    }
}
