//! ffmpeg, an RTP sender and receiver that we did not write, gets audio through a call.
//!
//! Debian's ffmpeg has no AMR-WB encoder, so the speech is frames of random bits: all are valid.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::harness::*;

const FILE_MAGIC: &[u8] = b"#!AMR-WB\n";
const FRAMES: usize = 60;

/// An AMR-WB file (RFC 4867 5) with frames of every mode, comfort noise and no data.
fn recording() -> Vec<u8> {
    const BITS: [usize; 10] = [132, 177, 253, 285, 317, 365, 397, 461, 477, 40];
    let (mut rng, mut file) = (fastrand::Rng::with_seed(4867), FILE_MAGIC.to_vec());
    for kind in (0..10).chain([15]).cycle().take(FRAMES) {
        let bits = BITS.get(usize::from(kind)).copied().unwrap_or(0);
        file.push(kind << 3 | 0x04);
        file.extend(
            (0..bits).step_by(8).map(|done| rng.u8(..) & u8::MAX << 8usize.saturating_sub(bits - done)),
        );
    }
    file
}

fn ffmpeg(folder: &Path, args: &str) -> Command {
    let mut command = Command::new("ffmpeg");
    command
        .args(["-nostdin", "-hide_banner", "-loglevel", "warning"])
        .args(args.split_whitespace())
        .current_dir(folder);
    command
}

/// A phone whose audio ports are left for ffmpeg to bind, which the range keeps free meanwhile.
fn ffmpeg_phone(name: &str, payload_type: u8, port: u16, call: &Call) -> (Phone, String) {
    let phone = Phone::new(name).with_payload_type(payload_type);
    let phone = phone.with_attribute(&format!("fmtp:{payload_type} octet-align=1"));
    let sdp = phone.sdp().replace(&format!("m=audio {}", phone.audio.port()), &format!("m=audio {port}"));
    let audio_only = sdp.split("m=application").next().unwrap().to_owned();
    (phone.join(call, json!({"offer": sdp})), audio_only)
}

#[test]
#[ignore = "needs ffmpeg"]
fn amr_wb_from_ffmpeg_is_repacked_twice_and_reaches_ffmpeg_intact() {
    let (gateway, range, folder) = (Gateway::start(), PortRange::claim(), tempfile::tempdir().unwrap());
    let (sender_port, receiver_port, folder) = (*range.ports.start(), range.ports.start() + 2, folder.path());
    fs::write(folder.join("sent.amr"), recording()).unwrap();

    // ffmpeg speaks only the octet-aligned framing. A bandwidth-efficient phone listens in one call
    // and says it all again in a second, so the gateway repacks in both directions.
    let (first, second) = (gateway.call("first", json!({})), gateway.call("second", json!({})));
    let ((sender, _), [listener]) =
        (ffmpeg_phone("sender", 97, sender_port, &first), first.group(["listener"]));
    let ((_receiver, sdp), [talker]) =
        (ffmpeg_phone("receiver", 104, receiver_port, &second), second.group(["talker"]));
    sender.take_floor([&listener]);
    talker.take_floor([]);

    fs::write(folder.join("receiver.sdp"), sdp).unwrap();
    let mut receiving = Process::spawn(&mut ffmpeg(
        folder,
        "-protocol_whitelist file,udp,rtp -listen_timeout 60 -localaddr 127.0.0.1 -i receiver.sdp
         -c copy -flush_packets 1 -f amr heard.amr",
    ));
    let bound = format!("0100007F:{:04X}", receiver_port + 1);
    wait_until("ffmpeg to listen", || fs::read_to_string("/proc/net/udp").unwrap().contains(&bound));

    // Three frames to a packet.
    let target = sender.audio.peer_addr().unwrap();
    run(&mut ffmpeg(
        folder,
        &format!(
            "-i sent.amr -c copy -max_delay 60000 -payload_type 97 -f rtp
             rtp://{target}?localaddr=127.0.0.1&localrtpport={sender_port}"
        ),
    ));
    let mut carried = 0;
    let heard = wait_for("the recording to come through", || {
        for packet in listener.audio.drain() {
            assert_eq!(packet[1] & 0x7f, listener.payload_type);
            talker.audio.write(&packet);
            carried += 1;
        }
        fs::read(folder.join("heard.amr")).ok().filter(|heard| heard.len() > recording().len() * 3 / 4)
    });
    receiving.kill();
    assert!(carried > 1 && recording().starts_with(&heard), "{} octets in {carried} packets", heard.len());

    // What came through is sound, too.
    run(&mut ffmpeg(folder, "-i heard.amr -f s16le heard.pcm"));
    assert!(fs::read(folder.join("heard.pcm")).unwrap().iter().any(|&octet| octet != 0));
}
