//! A call's converter on a virtual clock: what it makes, and when.

use std::time::{Duration, Instant};

use audio_codec_algorithms::{decode_ulaw, encode_ulaw};

use super::amr_wb::FrameEncoder;
use super::converter::{Converter, Product};
use super::testing::{amplitude_at, level, sine, vowel};
use crate::call::DropReason;
use crate::call::conversion::{Coding, Converted, Job, Tone, VoiceJob};
use crate::floor::MemberId;
use crate::wire::amr::Framing;
use crate::wire::rtp::Header;
use crate::wire::sdp::Encoding;

const PCMU: Coding = Coding { encoding: Encoding::Pcmu, mode: 0 };

/// A frame of a mix.
struct Heard {
    at_ms: u64,
    /// `None` for the one that is shared.
    by: Option<u16>,
    header: Header,
    samples: Vec<i16>,
}

/// A call in which a hundred listen in PCMU.
struct Bench {
    converter: Converter,
    start: Instant,
    heard: Vec<Heard>,
    drops: Vec<DropReason>,
}

impl Bench {
    fn new() -> Self {
        Self { converter: Converter::default(), start: Instant::now(), heard: Vec::new(), drops: Vec::new() }
    }

    fn run(&mut self, now: Instant, job: Option<Job>) {
        let mut out = Vec::new();
        match job {
            Some(job) => self.converter.handle_job(&job, now, &mut out).unwrap(),
            None => self.converter.advance(now, &mut out).unwrap(),
        }
        for product in out {
            let (by, packet) = match product {
                Product::ForWorker(Converted::Mixed { packet, .. }) => (None, packet),
                Product::ForWorker(Converted::MixedFor { listener, packet, .. }) => {
                    (Some(listener.0), packet)
                }
                Product::ForWorker(Converted::Dropped(reason)) => {
                    self.drops.push(reason);
                    continue;
                }
                _ => panic!("nobody asked for that"),
            };
            let (at_ms, samples) =
                ((now - self.start).as_millis() as u64, packet.payload.into_iter().map(decode_ulaw));
            self.heard.push(Heard { at_ms, by, header: packet.header, samples: samples.collect() });
        }
    }

    fn wait_until(&mut self, ms: u64) -> Instant {
        let now = self.start + Duration::from_millis(ms);
        while let Some(due) = self.converter.deadline().filter(|&due| due <= now) {
            self.run(due, None);
        }
        now
    }

    fn at(&mut self, ms: u64, job: VoiceJob) {
        let now = self.wait_until(ms);
        self.run(now, Some(Job::Voice(job)));
    }

    fn times(&self) -> Vec<u64> {
        self.heard.iter().map(|heard| heard.at_ms).collect()
    }
}

/// The talker's packet for its frame `number`, with 20 ms of one pitch.
fn packet(talker: u16, number: u16, hertz: f32) -> VoiceJob {
    let header = Header {
        marker: false,
        payload_type: 0,
        sequence: number,
        timestamp: 160 * u32::from(number),
        ssrc: 7,
    };
    VoiceJob {
        talker: MemberId(talker),
        burst: 0,
        header,
        encoding: Encoding::Pcmu,
        framing: Framing::OctetAligned,
        payload: sine(8_000, hertz, 160).into_iter().map(encode_ulaw).collect(),
        is_alone: false,
        relay: None,
        talker_hears: None,
        listeners: [(PCMU, 100)].into_iter().collect(),
        is_monitored: false,
    }
}

fn pitches(heard: &Heard) -> [bool; 2] {
    [500.0, 1_500.0].map(|hertz| amplitude_at(&heard.samples, 8_000, hertz) > 5_000.0)
}

#[test]
fn one_talker_is_not_delayed_and_a_loss_is_concealed_when_it_shows() {
    let mut bench = Bench::new();
    for (ms, number) in [(0, 0), (27, 1), (33, 2), (80, 4), (81, 3), (300, 5), (1_000, 50)] {
        bench.at(ms, packet(0, number, 500.0));
    }
    assert_eq!(bench.times(), [0, 27, 33, 80, 80, 300, 1_000]);
    assert!(bench.heard.iter().all(|heard| pitches(heard) == [true, false]));
    assert_eq!(bench.drops, [DropReason::Unsendable]);
    // Only the long gap starts a new stream.
    let first = bench.heard[0].header.ssrc;
    assert_eq!(bench.heard.iter().position(|heard| heard.header.ssrc != first), Some(6));

    bench.wait_until(10_000);
    assert_eq!(bench.converter.deadline(), None);
}

#[test]
fn two_talkers_wait_for_each_other_but_not_for_one_who_has_stopped() {
    let mut bench = Bench::new();
    for number in 0..8 {
        bench.at(20 * u64::from(number), packet(0, number, 500.0));
        if number < 3 {
            bench.at(20 * u64::from(number) + 5, packet(1, number, 1_500.0));
        }
    }
    assert_eq!(bench.times(), [0, 20, 40, 60, 105, 105, 120, 140]);
    let has_second: Vec<_> = bench.heard.iter().map(|heard| pitches(heard)[1]).collect();
    assert_eq!(has_second, [false, true, true, true, false, false, false, false]);
    assert!(bench.heard.iter().all(|heard| pitches(heard)[0]));
}

#[test]
fn the_next_talker_does_not_wait_for_the_last() {
    let mut bench = Bench::new();
    bench.at(0, packet(0, 0, 500.0));
    bench.at(5, VoiceJob { is_alone: true, ..packet(1, 0, 1_500.0) });
    assert_eq!(bench.times(), [0, 5]);
}

#[test]
fn a_tone_is_for_one_listener_and_is_laid_over_the_talker() {
    let mut bench = Bench::new();
    bench.run(bench.start, Some(Job::Tone { listener: MemberId(9), coding: PCMU, tone: Tone::Granted }));
    (0..10).for_each(|number| bench.at(20 * u64::from(number) + 5, packet(0, number, 500.0)));
    let has_tone = |heard: &Heard| amplitude_at(&heard.samples, 8_000, 1_000.0) > 3_000.0;
    let (own, shared): (Vec<_>, Vec<_>) = bench.heard.iter().partition(|heard| heard.by == Some(9));
    assert_eq!((own.len(), shared.len()), (10, 10));
    assert_eq!(own.iter().position(|it| !has_tone(it)), Some(6));
    assert!(own[1..].iter().all(|it| pitches(it)[0]));
    assert!(!shared.into_iter().any(has_tone));
}

#[test]
fn a_talker_cannot_make_far_more_sound_than_time_passes() {
    let mut bench = Bench::new();
    for number in 0..1_000 {
        let job = packet(0, number, 500.0);
        bench.at(
            0,
            VoiceJob {
                header: Header { ssrc: u32::from(number / 100), ..job.header },
                is_alone: true,
                ..job
            },
        );
    }
    assert_eq!((bench.heard.len(), bench.drops.len()), (301, 699));
}

#[test]
#[ignore = "needs libopencore-amrwb0 and libvo-amrwbenc0"]
fn a_pause_in_amr_wb_is_filled_by_the_clock_and_late_speech_is_kept_without_building_up() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut noise = |frames: usize| (0..320 * frames).map(|_| random.i16(-60..60)).collect::<Vec<_>>();
    let sound = [0; 4].map(|_| [noise(100), vowel(16_000, 320 * 10)].concat()).concat();
    let (mut bench, mut encoder, mut sequence) = (Bench::new(), FrameEncoder::new().unwrap(), 0);
    for (samples, number) in sound.as_chunks().0.iter().zip(0u32..) {
        let payload = [&[0xf0], encoder.encode(samples, 2, true, &mut [0; _])].concat();
        // Speech takes 45 ms longer to arrive than comfort noise does.
        let late_ms = match payload[1] >> 3 {
            15 => continue,
            9 => 0,
            _ => 45,
        };
        sequence += 1;
        let job = packet(0, sequence, 0.0);
        let (header, payload) =
            (Header { timestamp: 320 * number, ..job.header }, payload.into_iter().collect());
        let at = (20 * u64::from(number) + late_ms).max(bench.heard.last().map_or(0, |heard| heard.at_ms));
        bench.at(at, VoiceJob { header, payload, encoding: Encoding::AmrWb, ..job });
    }
    assert!(sequence < 200, "there were no pauses");
    assert!((440..=443).contains(&bench.heard.len()), "{}", bench.heard.len());
    assert!(bench.times().is_sorted_by(|one, next| next - one <= 75));
    assert!(bench.heard.iter().filter(|heard| level(&heard.samples) > 1_000.0).count() >= 40);
    assert!(bench.heard[50..100].iter().all(|heard| (5.0..100.0).contains(&level(&heard.samples))));
}
