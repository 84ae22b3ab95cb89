//! What is recorded, the files that it comes back as, and what a stop does to it.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use floorgate::wire::rtp::Header;

use super::{Folder, fields, files_in, say};
use crate::harness::*;

#[test]
fn exactly_the_voice_that_passed_the_gate_is_kept_in_a_few_private_files() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let call = gateway.call("../../fire", json!({"record": true}));
    let [ann, bob, cy] = call.group(["ann", "bob", "/cy"]);
    ann.take_floor([&bob]);
    gateway.discards(2, "not_permitted", || cy.talk(2));
    let mut speech = vec![ann.talk(5)];
    bob.hears(&speech[0]);
    ann.give_up_floor([&bob]);
    gateway.delete(&call.path_of("/cy")).ok();
    speech.extend((0..4).map(|_| say(&bob, &ann, 2)));
    gateway.discards(1, "not_permitted", || ann.talk(1));
    call.update(json!({"record": false}));
    say(&bob, &ann, 1);

    let mut bursts = gateway.bursts("", 6);
    let unrecorded = bursts.pop().unwrap();
    assert_eq!(bursts.iter().map(|burst| gateway.recorded(burst)).collect::<Vec<_>>(), speech);
    gateway.get(&format!("/v1/bursts/{}/audio", unrecorded["id"])).refused(404);
    for id in ["1", "..%2Fhistory.sqlite", "-1", "99999999999999999999"] {
        gateway.get(&format!("/v1/bursts/{id}/audio")).refused(404);
    }
    gateway.archive_shows("packets_recorded", 13);

    let (files, mode) =
        (files_in(folder.0.path()), |path| fs::metadata(path).unwrap().permissions().mode() & 0o777);
    assert_eq!(files.iter().filter(|file| file.parent() != Some(&folder.archive())).count(), 1, "{files:?}");
    assert!(files.iter().all(|file| mode(file.clone()) == 0o600), "{files:?}");
    assert_eq!([folder.archive(), folder.archive().join("audio")].map(mode), [0o700; 2]);
}

/// Speaks these payloads, each at a timestamp, and returns the burst.
fn burst_of(
    gateway: &Gateway,
    call: &Call,
    [talker, listener]: &[Phone; 2],
    payloads: &[(u16, u32, Vec<u8>)],
) -> Value {
    talker.take_floor([listener]);
    for (sequence, timestamp, payload) in payloads.iter().cloned() {
        let header = Header {
            marker: false,
            payload_type: talker.payload_type,
            sequence,
            timestamp,
            ssrc: talker.ssrc,
        };
        talker.audio.write(&[&header.emit()[..], &payload].concat());
        listener.audio.read();
    }
    talker.give_up_floor([listener]);
    gateway.bursts(&format!("call={}", call.id), 1).remove(0)
}

#[test]
fn amr_wb_comes_back_bit_for_bit_with_loss_and_silence_in_their_places() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let call = gateway.call("fire", json!({"record": true}));
    let phones = ["ann", "bob"]
        .map(|name| Phone::new(name).with_attribute("fmtp:96 octet-align=1").join(&call, json!({})));
    let (speech, noise) = (|octet: &str| format!("{}0", octet.repeat(33)), "1122334455");
    let payloads = [
        (1, 0, format!("f0 84 04 {} {}", speech("a"), speech("b"))),
        (4, 4, format!("f0 4c {noise}")),
        (3, 3, format!("f0 04 {}", speech("c"))),
        (3, 3, format!("f0 04 {}", speech("c"))),
        (5, 8, format!("f0 04 {}", speech("d"))),
    ];
    let payloads = payloads.map(|(sequence, frame, payload)| (sequence, 320 * frame, octets(&payload)));
    let burst = burst_of(&gateway, &call, &phones, &payloads);
    let [a, b, c, d] = ["a", "b", "c", "d"].map(speech);
    let frames = octets(&format!("04 {a} 04 {b} 7c 04 {c} 4c {noise} 7c 7c 7c 04 {d}"));
    assert_eq!(hex::encode(gateway.audio(&burst, "awb")), hex::encode([b"#!AMR-WB\n", &frames[..]].concat()));
}

/// Phones whose SDP has `new` in place of each `old`.
fn phones_with(call: &Call, payload_type: u8, old: &str, new: &str) -> [Phone; 2] {
    ["ann", "bob"].map(|name| {
        let phone = Phone::new(name).with_payload_type(payload_type);
        let offer = phone.sdp().replace(old, new);
        phone.join(call, json!({"offer": offer}))
    })
}

fn ffmpeg_samples(folder: &Folder, input: &str) -> Vec<f64> {
    let args = format!("-nostdin -loglevel error -y {input} -f s16le samples");
    run(Command::new("ffmpeg").args(args.split(' ')).current_dir(folder.0.path()));
    let octets = fs::read(folder.beside("samples")).unwrap();
    octets.as_chunks().0.iter().map(|&sample| i16::from_le_bytes(sample).into()).collect()
}

#[test]
#[ignore = "needs ffmpeg"]
fn ctl_writes_g711_as_the_wav_that_ffmpeg_makes_of_it() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let call = gateway.call("desk", json!({"record": true}));
    let phones = phones_with(&call, 8, "AMR-WB/16000/1", "PCMA/8000");
    let sound: Vec<u8> = (0..=255).cycle().take(720).collect();
    let payloads = [(1, 0, &sound[..160]), (2, 160, &sound[160..400]), (3, 8400, &sound[400..])];
    let burst = burst_of(
        &gateway,
        &call,
        &phones,
        &payloads.map(|(sequence, at, part)| (sequence, at, part.to_vec())),
    );

    let mut ctl = Command::new(env!("CARGO_BIN_EXE_floorgate"));
    run(ctl
        .args(["ctl", "--control", &gateway.url(), "audio", &burst["id"].to_string(), "-o"])
        .arg(folder.beside("out.wav")));
    fs::write(folder.beside("in.al"), &sound).unwrap();
    let (said, heard) =
        (ffmpeg_samples(&folder, "-f alaw -ar 8000 -i in.al"), ffmpeg_samples(&folder, "-i out.wav"));
    assert_eq!((heard.len(), &heard[..400], &heard[8560..]), (8720, &said[..400], &said[560..]));
    assert!(heard[1200..8400].iter().all(|&sample| sample == 0.0));
    assert!(
        gateway.get(&format!("/v1/bursts/{}/audio?format=awb", burst["id"])).refused(422).contains("PCMA")
    );
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn the_wav_of_amr_wb_is_as_long_and_as_loud_as_ffmpeg_makes_its_frames() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let [ann, bob] = gateway.call("fire", json!({"record": true})).group(["ann", "bob"]);
    say(&ann, &bob, 25);
    let burst = &gateway.bursts("", 1)[0];
    let [ours, theirs] = ["wav", "awb"].map(|format| {
        fs::write(folder.beside("in"), gateway.audio(burst, format)).unwrap();
        ffmpeg_samples(&folder, "-i in")
    });
    assert_eq!([ours.len(), theirs.len()], [25 * 320; 2]);
    let level = |samples: &[f64]| samples.iter().map(|sample| sample * sample).sum::<f64>().sqrt();
    assert!((0.5..2.0).contains(&(level(&ours) / level(&theirs))), "{} and {}", level(&ours), level(&theirs));
}

#[test]
fn srtp_is_kept_as_it_came_and_its_keys_are_not() {
    const KEY: &str = "QUJDREVGR0hJSktMTU5PUFFSU1RVVldYWVowMTIz";
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let call = gateway.call("secret", json!({"record": true}));
    let [ann, bob] =
        phones_with(&call, 96, "RTP/AVP 96\r\n", &format!("RTP/SAVP 96\r\na=key-mgmt:mikey {KEY}\r\n"));
    let speech = say(&ann, &bob, 3);
    let burst = &gateway.bursts("", 1)[0];
    assert_eq!((&burst["srtp"], gateway.recorded(burst)), (&json!(true), speech));
    for format in ["wav", "awb"] {
        let detail = gateway.get(&format!("/v1/bursts/{}/audio?format={format}", burst["id"])).refused(422);
        assert!(detail.contains("SRTP") && detail.contains("pcapng"), "{detail}");
    }
    let has_key = |file| fs::read(file).unwrap().windows(KEY.len()).any(|part| part == KEY.as_bytes());
    assert!(!files_in(&folder.archive()).into_iter().any(has_key));
}

#[test]
fn a_crash_interrupts_the_burst_and_the_restored_call_is_recorded_again() {
    let folder = Folder::new();
    let gateway = folder.setup().flag("--state", folder.beside("state")).start();
    let call = gateway.call("fire", json!({"record": true}));
    let [ann, bob] = call.group(["ann", "bob"]);
    ann.take_floor([&bob]);
    // The reply waits for the store, which then has the grant too.
    call.update(json!({"reclaim_after_s": 999}));
    let before = ann.talk(4);
    bob.hears(&before);
    gateway.archive_shows("packets_recorded", 4);
    assert_eq!(gateway.get("/v1/bursts").ok(), json!({"bursts": [], "next": null}));

    let gateway = gateway.restart();
    let after = ann.talk(2);
    bob.hears(&after);
    ann.release();
    let bursts = gateway.bursts("", 2);
    assert_eq!(fields(&bursts, &["packets", "ended_by"]), json!([[4, "interrupted"], [2, "release"]]));
    assert_eq!([gateway.recorded(&bursts[0]), gateway.recorded(&bursts[1])], [before, after]);
}

#[test]
fn a_burst_goes_on_whole_through_planned_restarts() {
    let folder = Folder::new();
    let gateway = folder.setup().flag("--state", folder.beside("state")).start();
    let [ann, bob] = gateway.call("fire", json!({"record": true})).group(["ann", "bob"]);
    ann.take_floor([&bob]);
    let mut speech = Vec::new();
    for _ in 0..2 {
        let mut ctl = Command::new(env!("CARGO_BIN_EXE_floorgate"));
        let mut restart = Process::spawn(ctl.args(["ctl", "--control", &gateway.url(), "restart"]));
        while !restart.has_ended() {
            speech.extend(ann.talk(1));
            bob.hears(&speech[speech.len() - 1..]);
            std::thread::sleep(VOICE_INTERVAL);
        }
        assert!(restart.exit_status().success());
    }
    ann.release();
    wait_until("the burst to end", || gateway.get("/v1/bursts").json["bursts"][0]["ended_by"] == "release");
    let bursts = gateway.bursts("", 1);
    assert_eq!(
        fields(&bursts, &["user", "packets", "missed_packets"]),
        json!([[ann.user(), speech.len(), 0]])
    );
    assert_eq!(gateway.recorded(&bursts[0]), speech);
}

#[test]
fn a_stop_writes_what_was_still_waiting() {
    let folder = Folder::new();
    let setup = folder.setup().flag("--drain-timeout", "0");
    let mut gateway = setup.start();
    let [ann, bob] = gateway.call("fire", json!({"record": true})).group(["ann", "bob"]);
    let whole = say(&ann, &bob, 2);
    bob.take_floor([&ann]);
    let cut_short = bob.talk(3);
    ann.hears(&cut_short);
    gateway.signal(Signal::SIGTERM);
    assert!(gateway.exit_status().success());

    let gateway = setup.start();
    let bursts = gateway.bursts("", 2);
    assert_eq!(fields(&bursts, &["packets", "ended_by"]), json!([[2, "release"], [3, "interrupted"]]));
    assert_eq!([gateway.recorded(&bursts[0]), gateway.recorded(&bursts[1])], [whole, cut_short]);
}
