//! `ctl listen`: a call's sound, live.

use std::fs::{self, File};
use std::process::{Child, Command, Stdio};

use tempfile::NamedTempFile;

use super::*;
use crate::harness::sound::*;

/// Once it has written a header, the gateway is decoding for it.
fn listen(gateway: &Gateway, call: &str) -> (Child, NamedTempFile) {
    let file = NamedTempFile::new().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_floorgate"));
    command.env_clear().args(["ctl", "listen", call]).env("FLOORGATE_CONTROL", gateway.control.to_string());
    let child = command.stdout(File::create(&file).unwrap()).stderr(Stdio::null()).spawn().unwrap();
    wait_until("silence to be written", || fs::read(&file).unwrap().len() > 1_000);
    (child, file)
}

/// How many samples there are, from the first to the last that is not silent.
fn sounding(file: &NamedTempFile) -> usize {
    let samples = samples(&fs::read(file).unwrap()[44..]);
    let (first, last) = (samples.iter().position(|&it| it != 0), samples.iter().rposition(|&it| it != 0));
    last.zip(first).map_or(0, |(last, first)| last - first)
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn operators_hear_what_passes_the_gate_until_the_call_ends() {
    let gateway = Gateway::start();
    for is_g711 in [false, true] {
        let call = gateway.call("fire", json!({}));
        // They come before the call has a codec.
        let listeners = [(); 2].map(|()| listen(&gateway, "fire"));
        let spoken = speech(REPORT, 16_000, 150);
        if is_g711 {
            let [desk, _] =
                ["desk", "other"].map(|name| Desk::new(name, PCMU).join(&call, json!({"transcode": false})));
            takes_floor(&desk);
            desk.say(&to_g711(&speech(REPORT, 8_000, 150), PCMU), 20);
        } else {
            let [alice, bob] = ["alice", "bob"].map(|name| radio(name, &call));
            gateway.discards(20, "not_permitted", || say(&bob, &sine(700.0, 16_000, 20)));
            alice.take_floor([&bob]);
            say(&alice, &spoken);
        }
        wait_until("the speech", || listeners.iter().all(|(_, file)| sounding(file) > 140 * 320));
        gateway.delete(&call.path()).ok();

        for (mut child, file) in listeners {
            assert!(wait_for("ctl listen to end", || child.try_wait().unwrap()).success());
            let heard = samples(&ffmpeg(&fs::read(file).unwrap(), "-i in", "-ar 16000 -f s16le"));
            let start = |samples: &[i16]| samples.iter().position(|it| it.abs() > 2_000).unwrap();
            let heard = &heard[start(&heard) - start(&spoken) - 150..];
            let (alike, _) = likeness(&spoken, heard, 300);
            assert!(alike > 0.85, "{alike}");
        }
    }
}

#[test]
#[ignore = "needs the AMR-WB libraries"]
fn nothing_is_decoded_before_the_first_listener_or_after_the_last() {
    let gateway = Gateway::start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    alice.take_floor([&bob]);
    // Only a converter looks inside a payload.
    let is_decoded = || {
        let (before, packet) = (gateway.drops("unsendable"), alice.packet(b"no frame"));
        alice.audio.write(&packet);
        bob.hears(&[packet]);
        std::thread::sleep(5 * VOICE_INTERVAL);
        gateway.drops("unsendable") > before
    };
    assert!(!is_decoded());
    let (mut child, _file) = listen(&gateway, "fire");
    wait_until("decoding to start", is_decoded);
    child.kill().and_then(|()| child.wait()).unwrap();
    wait_until("decoding to stop", || (0..3).all(|_| !is_decoded()));
}

#[test]
fn a_call_that_cannot_be_decoded_says_why() {
    let gateway = Gateway::start();
    let sdp = Phone::new("alice").sdp();
    for (id, offer, why) in [
        ("secret", sdp.replace("RTP/AVP", "RTP/SAVP"), "SRTP"),
        ("opus", sdp.replace("AMR-WB/16000/1", "opus/48000/2"), "opus/48000/2"),
    ] {
        gateway.call(id, json!({})).put("alice", json!({"offer": offer})).ok();
        assert!(gateway.get(&format!("/v1/calls/{id}/audio")).refused(409).contains(why));
    }
    gateway.get("/v1/calls/none/audio").refused(404);
}
