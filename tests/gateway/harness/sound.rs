//! Speech and tones: made, coded and compared. ffmpeg speaks and decodes, with code that the gateway does not use.

use std::f64::consts::TAU;
use std::fs;
use std::process::Command;

use floorgate::audio::FrameEncoder;
use floorgate::wire::rtp::Packet;

use super::desk::PCMU;
use super::process::run;

pub const AMR_WB_COMFORT_NOISE: u8 = 9;

/// `from` and `to` are options that describe the input and the output.
pub fn ffmpeg(input: &[u8], from: &str, to: &str) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("in"), input).unwrap();
    let args = format!("-nostdin -loglevel error {from} {to} out");
    run(Command::new("ffmpeg").args(args.split(' ')).current_dir(&folder));
    fs::read(folder.path().join("out")).unwrap()
}

pub fn samples(octets: &[u8]) -> Vec<i16> {
    octets.as_chunks().0.iter().copied().map(i16::from_le_bytes).collect()
}

/// Exactly so many frames of 20 ms of it, spoken by flite and cut to the telephone band.
pub fn speech(text: &str, rate: usize, frames: usize) -> Vec<i16> {
    let to = format!("-af highpass=200,lowpass=3400,volume=0.7 -ar {rate} -f s16le");
    let mut speech = samples(&ffmpeg(text.as_bytes(), "-f lavfi -i flite=textfile=in:voice=rms", &to));
    assert!(speech.len() >= frames * rate / 50, "{text:?} is too short");
    speech.truncate(frames * rate / 50);
    speech
}

pub fn sine(hertz: f64, rate: usize, frames: usize) -> Vec<i16> {
    (0..frames * rate / 50)
        .map(|at| (8_000.0 * (TAU * hertz * at as f64 / rate as f64).sin()) as i16)
        .collect()
}

pub fn to_g711(samples: &[i16], law: u8) -> Vec<u8> {
    let encode =
        if law == PCMU { audio_codec_algorithms::encode_ulaw } else { audio_codec_algorithms::encode_alaw };
    samples.iter().copied().map(encode).collect()
}

pub fn from_g711(g711: &[u8], law: u8) -> Vec<i16> {
    let from = format!("-f {} -ar 8000 -i in", if law == PCMU { "mulaw" } else { "alaw" });
    samples(&ffmpeg(g711, &from, "-f s16le"))
}

/// Octet-aligned payloads of one frame. Debian's ffmpeg cannot encode it, so the gateway's library does.
pub fn to_amr_wb(samples: &[i16], mode: u8) -> Vec<Vec<u8>> {
    let mut encoder = FrameEncoder::new().unwrap();
    let payload = |frame| [&[0xf0], encoder.encode(frame, mode, false, &mut [0; _])].concat();
    samples.as_chunks().0.iter().map(payload).collect()
}

/// Of a packet with one octet-aligned frame.
pub fn frame_type(datagram: &[u8]) -> u8 {
    Packet::parse(datagram).unwrap().payload()[1] >> 3
}

/// Such packets at 8 kHz, each placed by its timestamp. ffmpeg has no comfort noise, so pauses are silent.
pub fn from_amr_wb(datagrams: &[Vec<u8>]) -> Vec<i16> {
    let speech = datagrams.iter().filter(|datagram| frame_type(datagram) < AMR_WB_COMFORT_NOISE);
    let speech: Vec<_> = speech.map(|datagram| Packet::parse(datagram).unwrap()).collect();
    let frames = speech.iter().flat_map(|packet| &packet.payload()[1..]);
    let file: Vec<_> = b"#!AMR-WB\n".iter().chain(frames).copied().collect();
    let (decoded, mut placed) = (samples(&ffmpeg(&file, "-i in", "-ar 8000 -f s16le")), Vec::new());
    let start = Packet::parse(&datagrams[0]).unwrap().header().timestamp;
    for (packet, frame) in speech.iter().zip(decoded.chunks(160)) {
        placed.resize(packet.header().timestamp.wrapping_sub(start) as usize / 2, 0);
        placed.extend(frame);
    }
    placed
}

fn product(one: &[i16], other: &[i16]) -> f64 {
    one.iter().zip(other).map(|(&one, &other)| f64::from(one) * f64::from(other)).sum()
}

/// The best correlation of the two waveforms, which is 1 for the same one, and how many samples later `heard` then is.
pub fn likeness(original: &[i16], heard: &[i16], longest_delay: usize) -> (f64, usize) {
    let scale = (product(original, original) * product(heard, heard)).sqrt();
    let each = (0..=longest_delay).map(|delay| (product(original, &heard[delay..]) / scale, delay));
    each.max_by(|one, other| one.0.total_cmp(&other.0)).unwrap()
}

/// The amplitude of one frequency in them.
pub fn amplitude_at(samples: &[i16], rate: usize, hertz: f64) -> f64 {
    let sum = |wave: fn(f64) -> f64| -> f64 {
        samples
            .iter()
            .zip(0..)
            .map(|(&it, at)| f64::from(it) * wave(TAU * hertz * f64::from(at) / rate as f64))
            .sum()
    };
    2.0 * sum(f64::sin).hypot(sum(f64::cos)) / samples.len() as f64
}
