//! baresip on G.711 and an AMR-WB client talk to each other, through the Kamailio example as it is shipped.

use super::*;
use crate::harness::sound::*;
use crate::operating::kamailio::Kamailio;

/// How like `part` the likest stretch of `whole` is. Their loudness from frame to frame says where to look.
fn likeness_within(whole: &[i16], part: &[i16]) -> f64 {
    let loudness = |samples: &[i16]| -> Vec<i32> {
        samples
            .chunks_exact(80)
            .map(|it| it.iter().map(|&sample| i32::from(sample).abs()).sum::<i32>() / 80)
            .collect()
    };
    let (of_whole, of_part) = (loudness(whole), loudness(part));
    let difference =
        |window: &[i32]| window.iter().zip(&of_part).map(|(one, other)| (one - other).abs()).sum::<i32>();
    let closest =
        of_whole.windows(of_part.len() + 4).enumerate().min_by_key(|(_, window)| difference(&window[2..]));
    closest.map_or(0.0, |(start, window)| likeness(part, &whole[80 * start..][..80 * window.len()], 320).0)
}

#[test]
#[ignore = "needs baresip-core, ffmpeg, kamailio, kamailio-python3-modules and the AMR-WB libraries"]
fn baresip_takes_the_floor_by_key_and_each_hears_the_other() {
    let gateway = Gateway::start();
    let kamailio = Kamailio::start(&[&gateway]);
    let uri = format!("sip:fire@127.0.0.1:{}", kamailio.port());
    // The desk phone comes first.
    let baresip = Baresip::dial_saying(&uri, &speech(ORDER, 8_000, 200).repeat(30));
    let mut dialog = kamailio.dial("alice", &uri);
    dialog.phone = Phone::new("alice").with_attribute("fmtp:96 octet-align=1");
    dialog.invite(200);
    let alice = &dialog.phone;
    gateway.existing_call("sip:fire@127.0.0.1").update(json!({"timers_ms": {"t1": 600_000, "t2": 600_000}}));

    baresip.press('*');
    assert_eq!(alice.skip_to(Taken).granted_party, Some(&b"sip:desk@127.0.0.1"[..]));
    let heard = from_amr_wb(&hear_frames(alice, 150));
    baresip.press('#');
    alice.skip_to(Idle);
    let alike = likeness_within(&baresip.sent(), &heard[8_000..16_000]);
    assert!(alike > 0.85, "the radio heard a likeness of {alike}");

    alice.request();
    alice.skip_to(Granted);
    for payload in to_amr_wb(&speech(REPORT, 16_000, 150), 8) {
        alice.audio.write(&alice.packet(&payload));
        std::thread::sleep(VOICE_INTERVAL);
    }
    let middle = &speech(REPORT, 8_000, 100)[8_000..];
    wait_until("baresip to play the radio", || likeness_within(&baresip.played(), middle) > 0.85);
    assert!(baresip.played().chunks(160).take(6).any(|frame| amplitude_at(frame, 8_000, 1_000.0) > 5_000.0));
}

#[test]
#[ignore = "needs baresip-core, kamailio and kamailio-python3-modules"]
fn without_the_libraries_the_example_lets_it_listen_in_g711() {
    let folder = tempfile::tempdir().unwrap();
    let gateway = without_libraries(Gateway::setup(), folder.path()).start();
    let kamailio = Kamailio::start(&[&gateway]);
    let _baresip = Baresip::dial(&format!("sip:fire@127.0.0.1:{}", kamailio.port()));
    kamailio.process.log_line("libopencore-amrwb0");
    assert_eq!(gateway.existing_call("sip:fire@127.0.0.1").show()["codec"], "PCMU/8000");
}
