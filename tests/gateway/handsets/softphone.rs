//! Debian's baresip, which has no floor control, calls a group through the shipped Kamailio configuration.

use std::ops::Range;

use floorgate::wire::rtp::Header;

use crate::harness::*;
use crate::operating::kamailio::Kamailio;

/// 20 ms of G.711. Each frame of the test repeats one code, by which it is known again.
const FRAME_LEN: usize = 160;

/// The first sample of each frame so far.
fn played(baresip: &Baresip) -> Vec<i16> {
    baresip.played().chunks_exact(FRAME_LEN).map(|frame| frame[0]).collect()
}

/// A µ-law code below 128 as a sample (G.711).
fn sample(code: u8) -> i16 {
    let (exponent, mantissa) = (!code >> 4 & 7, i16::from(!code & 15));
    0x84 - (((mantissa << 3) + 0x84) << exponent)
}

fn says(talker: &Phone, codes: Range<u8>, witness: &Phone) {
    talker.request();
    talker.skip_to(Granted);
    for (code, sequence) in codes.zip(0..) {
        let timestamp = talker.ssrc.wrapping_add(FRAME_LEN as u32 * u32::from(sequence));
        let header =
            Header { marker: sequence == 0, payload_type: 0, sequence, timestamp, ssrc: talker.ssrc };
        let packet = [&header.emit()[..], &[code; FRAME_LEN]].concat();
        talker.audio.write(&packet);
        witness.hears(&[packet]);
        std::thread::sleep(VOICE_INTERVAL);
    }
    talker.release();
    talker.skip_to(Idle);
}

#[test]
#[ignore = "needs baresip-core, kamailio and kamailio-python3-modules"]
fn baresip_plays_three_talkers_in_a_row_and_loses_no_frame_at_the_hand_overs() {
    let gateway = Gateway::start();
    let call = gateway.call("sip:fire@127.0.0.1", json!({"type": "chat"}));
    let [alice, bob, carol, witness] = ["alice", "bob", "carol", "witness"].map(|name| {
        let phone = Phone::new(name).with_payload_type(0);
        let offer = phone.sdp().replace("AMR-WB/16000", "PCMU/8000");
        phone.join(&call, json!({"offer": offer}))
    });
    let kamailio = Kamailio::start_with(&[&gateway], "#!define WITHOUT_DESK_PHONES");
    let baresip = Baresip::dial(&format!("sip:fire@127.0.0.1:{}", kamailio.port()));

    let played_of_three_bursts = || {
        let before = played(&baresip).len();
        for (talker, codes) in [(&alice, 0..25), (&bob, 25..50), (&carol, 50..75)] {
            says(talker, codes, &witness);
            // Longer than any jitter buffer.
            std::thread::sleep(50 * VOICE_INTERVAL);
        }
        // It lets a frame out only when a later one comes in.
        says(&alice, 100..115, &witness);
        wait_for("baresip to reach the last burst", || {
            let mut played = played(&baresip).split_off(before);
            played.contains(&sample(109)).then(|| {
                played.retain(|&it| it < sample(100));
                played
            })
        })
    };
    let spoken: Vec<_> = (0..75).map(sample).collect();
    assert_eq!(played_of_three_bursts(), spoken);

    // What the example's setting is for.
    let participants = call.show()["participants"].take();
    let desk = participants.as_object().unwrap().keys().find(|id| id.starts_with("desk-")).unwrap();
    call.put(desk, json!({"continuous_stream": false})).ok();
    assert!(played_of_three_bursts().len() < spoken.len());
}

#[test]
#[ignore = "needs baresip-core, kamailio and kamailio-python3-modules"]
fn baresip_ends_its_call_when_it_is_told_that_the_gateway_has_lost_it() {
    let gateway = Gateway::start();
    let kamailio = Kamailio::start(&[&gateway]);
    let uri = format!("sip:fire@127.0.0.1:{}", kamailio.port());
    let left_behind = Baresip::dial(&uri);
    gateway.delete(&gateway.existing_call("sip:fire@127.0.0.1").path()).ok();
    let _newcomer = Baresip::dial(&uri);
    left_behind.process.log_line("session closed");
}
