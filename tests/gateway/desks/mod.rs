//! Desk phones in a call of radios: `transcode`, `floor_by`, and an operator who listens.
//!
//! Most tests send their speech all at once, so that how busy the machine is makes no difference.

mod keys;
mod libraries;
mod listening;
mod negotiation;
mod softphone;
mod speech;

use floorgate::wire::rtp::Packet;

use crate::harness::*;

const ORDER: &str = "Engine two, go to the north gate of the harbour and report what you see there.";
const REPORT: &str = "We have smoke on the third floor, and need another ladder as soon as you can.";

/// An MCPTT client whose AMR-WB is octet-aligned.
fn radio(name: &str, call: &Call) -> Phone {
    radio_with(name, "", call, json!({}))
}

fn radio_with(name: &str, parameters: &str, call: &Call, settings: Value) -> Phone {
    let phone = Phone::new(name).offering("mc_queueing;mc_priority=100");
    phone.with_attribute(&format!("fmtp:96 octet-align=1{parameters}")).join(call, settings)
}

/// Empty files with the names of the AMR-WB libraries come first on its search path, and cannot be loaded.
fn without_libraries(setup: Setup, folder: &std::path::Path) -> Setup {
    for name in ["libopencore-amrwb.so.0", "libvo-amrwbenc.so.0"] {
        std::fs::write(folder.join(name), "").unwrap();
    }
    setup.env("LD_LIBRARY_PATH", folder)
}

fn say(radio: &Phone, sound: &[i16]) {
    sound::to_amr_wb(sound, 8).iter().for_each(|payload| radio.audio.write(&radio.packet(payload)));
}

/// Its next packets, up to the one for the last of so many frames. A pause has fewer packets than frames.
fn hear_frames(radio: &Phone, frames: u32) -> Vec<Vec<u8>> {
    let timestamp = |datagram: &[u8]| Packet::parse(datagram).unwrap().header().timestamp;
    let mut heard = vec![radio.audio.read()];
    while timestamp(heard.last().unwrap()).wrapping_sub(timestamp(&heard[0])) < 320 * (frames - 1) {
        heard.push(radio.audio.read());
    }
    heard
}

/// Its next packets must be this tone: each note a pitch, or 0 for a rest, and a number of packets.
#[track_caller]
fn hears_tone(desk: &Desk, notes: &[(f64, usize)]) {
    let heard = sound::from_g711(&desk.hear(notes.iter().map(|note| note.1).sum()), desk.payload_type);
    let mut rest = &heard[..];
    for &(hertz, packets) in notes {
        let note = rest.split_off(..160 * packets).unwrap();
        let is_right = match hertz {
            0.0 => note.iter().all(|sample| sample.abs() < 10),
            _ => sound::amplitude_at(note, 8_000, hertz) > 5_000.0,
        };
        assert!(is_right, "{} did not hear {hertz} Hz", desk.name);
    }
}

const GRANTED: &[(f64, usize)] = &[(1_000.0, 6)];
const DENIED: &[(f64, usize)] = &[(400.0, 5), (0.0, 3), (400.0, 5)];
const REVOKED: &[(f64, usize)] = &[(1_400.0, 4), (900.0, 4), (600.0, 6)];

#[track_caller]
fn takes_floor(desk: &Desk) {
    desk.press('*');
    hears_tone(desk, GRANTED);
}
