//! Real speech through the converter, decoded by ffmpeg and compared with the original.

use super::*;
use crate::harness::sound::*;

/// At 8 kHz: AMR-WB's own 6 ms, the resampler's 2 ms, and 1 ms to spare.
const LONGEST_DELAY: usize = 72;

#[track_caller]
fn assert_is_speech(heard: &[i16], text: &str, least: f64) {
    let (alike, delay) = likeness(&speech(text, 8_000, heard.len() / 160), heard, 200);
    assert!(alike > least && delay <= LONGEST_DELAY, "a likeness of {alike}, {delay} samples late");
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn desk_phones_of_both_laws_hear_a_radio() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let desks = [("mu", PCMU), ("a", PCMA)].map(|(name, law)| Desk::new(name, law).join(&call, json!({})));
    let [alice, bob] = ["alice", "bob"].map(|name| radio(name, &call));
    alice.take_floor([&bob]);
    let packets: Vec<_> =
        to_amr_wb(&speech(REPORT, 16_000, 150), 2).iter().map(|it| alice.packet(it)).collect();
    packets.iter().for_each(|packet| alice.audio.write(packet));

    bob.hears(&packets);
    for desk in &desks {
        let heard = from_g711(&desk.hear(150), desk.payload_type);
        assert_is_speech(&heard, REPORT, 0.85);
        assert!(likeness(&speech(ORDER, 8_000, 150), &heard, 200).0 < 0.3, "any speech would pass");
    }
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn radios_hear_a_desk_phone_whatever_its_packet_time_and_in_the_calls_modes() {
    let gateway = Gateway::start();
    for (law, packet_ms, mode_set, mode) in
        [(PCMU, 20, "", 8), (PCMA, 30, ";mode-set=0,1,2", 2), (PCMU, 15, "", 8), (PCMA, 150, "", 8)]
    {
        let call = gateway.call(&format!("{packet_ms}ms"), json!({}));
        let alice = radio_with("alice", mode_set, &call, json!({}));
        let [desk, other] = ["desk", "other"].map(|name| Desk::new(name, law).join(&call, json!({})));
        takes_floor(&desk);
        assert_eq!(alice.expect_taken_by(&desk).audio_ssrc, Some(desk.ssrc));
        let spoken = to_g711(&speech(ORDER, 8_000, 150), law);
        desk.say(&spoken, packet_ms);
        desk.press('#');

        let heard = hear_frames(&alice, 150);
        assert_is_speech(&from_amr_wb(&heard), ORDER, 0.85);
        assert!(heard.iter().all(|it| [mode, AMR_WB_COMFORT_NOISE].contains(&frame_type(it))));
        let headers: Vec<_> = heard.iter().map(|it| Packet::parse(it).unwrap().header()).collect();
        assert!(headers.iter().all(|it| (it.payload_type, it.ssrc) == (96, desk.ssrc)) && headers[0].marker);
        assert!(headers.is_sorted_by(|one, next| next.sequence == one.sequence.wrapping_add(1)));
        // From one desk to another it does not pass through AMR-WB.
        assert_eq!(from_g711(&other.hear(150), law), from_g711(&spoken, law));
        alice.expect(Idle);
        desk.heard_nothing_else();
    }
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn a_silent_desk_phone_costs_the_radios_only_comfort_noise() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let (alice, desk) = (radio("alice", &call), Desk::new("desk", PCMU).join(&call, json!({})));
    takes_floor(&desk);
    desk.say(&to_g711(&[vec![0; 100 * 160], speech(ORDER, 8_000, 50)].concat(), PCMU), 20);

    let heard = hear_frames(&alice, 140);
    let is_noise = |datagram: &Vec<u8>| frame_type(datagram) == AMR_WB_COMFORT_NOISE;
    let noise = heard.iter().filter(|it| is_noise(it)).count();
    assert!(heard.len() < 70 && noise >= 10, "{} packets, {noise} of them comfort noise", heard.len());
    for pair in heard.windows(2) {
        assert_eq!(
            Packet::parse(&pair[1]).unwrap().header().marker,
            is_noise(&pair[0]) && !is_noise(&pair[1])
        );
    }
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn lost_repeated_and_malformed_packets_leave_the_speech_in_time() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let (alice, desk) = (radio("alice", &call), Desk::new("desk", PCMU).join(&call, json!({})));
    alice.take_floor([]);
    for (index, payload) in to_amr_wb(&speech(REPORT, 16_000, 150), 8).iter().enumerate() {
        let packet = alice.packet(payload);
        match index % 50 {
            10 => {}
            25 => alice.audio.write(&packet[..30]),
            40 => (0..2).for_each(|_| alice.audio.write(&packet)),
            _ => alice.audio.write(&packet),
        }
    }
    assert_is_speech(&from_g711(&desk.hear(150), PCMU), REPORT, 0.7);
    assert_eq!(gateway.drops("unsendable"), 6);
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn a_radio_takes_part_in_a_g711_call() {
    let gateway = Gateway::start();
    let call = gateway.call("old", json!({"codec": "PCMA/8000"}));
    let desk = Desk::new("desk", PCMA).join(&call, json!({"transcode": false}));
    let alice = radio_with("alice", ";mode-set=0,2", &call, json!({"transcode": true}));
    assert!(alice.answer.contains("AMR-WB/16000"), "{}", alice.answer);

    takes_floor(&desk);
    desk.say(&to_g711(&speech(ORDER, 8_000, 150), PCMA), 30);
    let heard = hear_frames(&alice, 150);
    assert_is_speech(&from_amr_wb(&heard), ORDER, 0.85);
    assert_eq!(frame_type(&heard[heard.len() / 2]), 2);
    desk.press('#');

    alice.skip_to(Taken);
    alice.expect(Idle);
    alice.take_floor([]);
    say(&alice, &speech(REPORT, 16_000, 150));
    assert_is_speech(&from_g711(&desk.hear(150), PCMA), REPORT, 0.85);
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn several_talkers_are_mixed_and_nobody_hears_itself() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({"floor": {"mode": "multi", "max_talkers": 3}}));
    let [alice, bob] = ["alice", "bob"].map(|name| radio(name, &call));
    let softphone = radio_with("softphone", "", &call, json!({"transcode": true}));
    let [talker, listener] = ["talker", "listener"].map(|name| Desk::new(name, PCMU).join(&call, json!({})));

    // While one talks, a phone with the call's codec gets the very frames.
    alice.take_floor([]);
    let [from_alice, from_bob] = [500.0, 1_300.0].map(|hertz| to_amr_wb(&sine(hertz, 16_000, 1_500), 8));
    alice.audio.write(&alice.packet(&from_alice[0]));
    assert_eq!(softphone.audio.read()[12..], from_alice[0]);
    talker.hear(1);

    bob.request();
    bob.skip_to(Granted);
    takes_floor(&talker);
    let from_desk = to_g711(&sine(2_100.0, 8_000, 1), PCMU);
    let pitches = |heard: Vec<i16>| -> [bool; 3] {
        let strongest = |hertz| heard.chunks(160).map(|it| amplitude_at(it, 8_000, hertz)).sum::<f64>();
        [500.0, 1_300.0, 2_100.0].map(|hertz| strongest(hertz) / (heard.len() / 160).max(1) as f64 > 3_000.0)
    };
    let mut frames = from_alice.iter().zip(&from_bob).skip(1);
    wait_until("each to hear the others", || {
        for (of_alice, of_bob) in frames.by_ref().take(25) {
            alice.audio.write(&alice.packet(of_alice));
            bob.audio.write(&bob.packet(of_bob));
            talker.say(&from_desk, 20);
            std::thread::sleep(VOICE_INTERVAL);
        }
        let heard = [&*talker, &listener, &softphone].map(|phone| phone.audio.drain());
        let g711 = |heard: &[Vec<u8>]| {
            from_g711(&heard.iter().flat_map(|it| it[12..].to_vec()).collect::<Vec<_>>(), PCMU)
        };
        heard.iter().all(|packets| (20..=30).contains(&packets.len()))
            && [g711(&heard[0]), g711(&heard[1]), from_amr_wb(&heard[2])].map(pitches)
                == [[true, true, false], [true; 3], [true; 3]]
    });
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn a_phone_that_takes_only_10_ms_gets_that_and_limits_nobody_else() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = ["alice", "bob"].map(|name| radio(name, &call));
    let desk = Desk::new("desk", PCMU);
    let offer = desk.sdp() + "a=maxptime:10\r\n";
    let desk = desk.join(&call, json!({"offer": offer}));
    alice.take_floor([&bob]);
    let [one, other] = &to_amr_wb(&sine(500.0, 16_000, 2), 8)[..] else { panic!() };
    let two_frames = alice.packet(&[&[0xf0, one[1] | 0x80, other[1]], &one[2..], &other[2..]].concat());
    alice.audio.write(&two_frames);

    bob.hears(&[two_frames]);
    let heard = [(); 4].map(|()| desk.audio.read());
    let packets = heard.each_ref().map(|datagram| Packet::parse(datagram).unwrap());
    let since_first =
        |it: Packet| (it.header().timestamp.wrapping_sub(packets[0].header().timestamp), it.payload().len());
    assert_eq!(packets.map(since_first), [(0, 80), (80, 80), (160, 80), (240, 80)]);
}

#[test]
#[ignore = "needs ffmpeg and the AMR-WB libraries"]
fn without_floor_control_both_talk_at_once() {
    let gateway = Gateway::start();
    let call = gateway.call("private", json!({"type": "private", "floor_control": false}));
    let (alice, desk) = (radio("alice", &call), Desk::new("desk", PCMU).join(&call, json!({})));
    let (order, report) =
        (to_g711(&speech(ORDER, 8_000, 150), PCMU), to_amr_wb(&speech(REPORT, 16_000, 150), 8));
    for (order, report) in order.chunks(160).zip(&report) {
        desk.say(order, 20);
        alice.audio.write(&alice.packet(report));
    }
    assert_is_speech(&from_amr_wb(&hear_frames(&alice, 150)), ORDER, 0.85);
    assert_is_speech(&from_g711(&desk.hear(150), PCMU), REPORT, 0.85);
}
