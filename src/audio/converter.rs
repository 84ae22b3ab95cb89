//! All the converting for one call. Each talker is decoded once, and each mix is encoded once.
//!
//! Those who listen in one coding share a mix. One who talks or hears a tone has its own for that time.

use std::time::{Duration, Instant};

use super::amr_wb::MissingLibrary;
use super::encoder::{Encoder, FRAME, frame_len};
use super::mix::Mix;
use super::resample::Resampler;
use super::talker::{Sound, Talker};
use super::tone;
use crate::call::DropReason;
use crate::call::conversion::{Coding, Converted, Job, MAX_OWN_MIXES, TONE_HOLD_MS, Tone, VoiceJob};
use crate::floor::{MemberId, Verdict};
use crate::wire::rtp;
use crate::wire::sdp::Encoding;

/// The rate at which an operator hears any call.
pub const MONITOR_RATE: u32 = 16_000;
const MAX_TONES: usize = 32;
const MAX_SOURCES: usize = MAX_OWN_MIXES - MAX_TONES;
/// A talker's numbering goes on after a silence of up to the usual T1.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(4);

#[expect(clippy::large_enum_variant, reason = "nearly all are the large one")]
pub enum Product {
    ForWorker(Converted),
    /// A frame at [`MONITOR_RATE`].
    ForMonitor(Vec<i16>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Audience {
    All(Coding),
    One(MemberId, Coding),
    Monitor,
}

/// One burst of one talker.
struct Source {
    input: u32,
    member: MemberId,
    /// Its SSRC, and the job's `burst`.
    burst: (u32, u16),
    encoding: Encoding,
    hears: Option<Coding>,
    talker: Talker,
    resampler: Resampler,
    relay: Option<Relay>,
}

/// A talker's voice on its way into the call's own codec.
struct Relay {
    encoder: Encoder,
    verdict: Verdict,
    /// Less than a frame, between packets.
    samples: Vec<i16>,
}

struct Playing {
    input: u32,
    listener: MemberId,
    coding: Coding,
    samples: std::vec::IntoIter<i16>,
    due: Instant,
    /// The listener keeps its own mix until `due`, by when the worker knows that the tone has ended.
    is_over: bool,
}

struct Outlet {
    audience: Audience,
    mix: Mix,
    /// `None` for the monitor.
    encoder: Option<Encoder>,
}

#[derive(Default)]
pub struct Converter {
    sources: Vec<Source>,
    tones: Vec<Playing>,
    outlets: Vec<Outlet>,
    /// These two are as the latest job had them.
    listeners: Vec<(Coding, usize)>,
    is_monitored: bool,
    last_input: u32,
}

impl Converter {
    pub fn handle_job(
        &mut self,
        job: &Job,
        now: Instant,
        out: &mut Vec<Product>,
    ) -> Result<(), MissingLibrary> {
        match *job {
            Job::Voice(ref job) => self.handle_voice(job, now, out)?,
            Job::Tone { listener, coding, tone } => self.start_tone(listener, coding, tone, now, out),
        }
        self.advance(now, out)
    }

    /// When [`advance`](Self::advance) is next due. `None` once there is nothing left to remember.
    pub fn deadline(&self) -> Option<Instant> {
        let of_source = |it: &Source| it.talker.deadline().unwrap_or(it.talker.heard_at + FORGOTTEN_AFTER);
        let waits = self.outlets.iter().filter_map(|outlet| outlet.mix.deadline());
        self.sources.iter().map(of_source).chain(self.tones.iter().map(|tone| tone.due)).chain(waits).min()
    }

    /// Makes the comfort noise and the tones that are due, and puts out every frame that is complete.
    pub fn advance(&mut self, now: Instant, out: &mut Vec<Product>) -> Result<(), MissingLibrary> {
        self.forget_sources(|source| now >= source.talker.heard_at + FORGOTTEN_AFTER);
        self.tones.retain(|tone| !tone.is_over || now < tone.due);
        for tone in self.tones.iter_mut().filter(|tone| tone.samples.len() == 0 && tone.due <= now) {
            (tone.is_over, tone.due) = (true, now + Duration::from_millis(TONE_HOLD_MS.into()));
            self.outlets.iter_mut().for_each(|outlet| outlet.mix.remove(tone.input));
        }
        self.review_outlets(now)?;
        for index in 0..self.sources.len() {
            while let Some(sound) = self.sources[index].talker.comfort_noise(now) {
                self.spread(index, &sound, now, out);
            }
        }
        for tone in &mut self.tones {
            let audience = Audience::One(tone.listener, tone.coding);
            let Some(outlet) = self.outlets.iter_mut().find(|outlet| outlet.audience == audience) else {
                continue;
            };
            while tone.due <= now && tone.samples.len() > 0 {
                let frame: Vec<_> = tone.samples.by_ref().take(frame_len(audience.rate())).collect();
                tone.due += FRAME;
                outlet.push(tone.input, &frame, now + FRAME, now);
            }
        }
        self.put_out_frames(now, out);
        Ok(())
    }

    fn start_tone(
        &mut self,
        listener: MemberId,
        coding: Coding,
        tone: Tone,
        now: Instant,
        out: &mut Vec<Product>,
    ) {
        let samples = tone::samples(tone, coding.encoding.clock()).into_iter();
        if let Some(playing) = self.tones.iter_mut().find(|playing| playing.listener == listener) {
            *playing = Playing { input: playing.input, listener, coding, samples, due: now, is_over: false };
        } else if self.tones.len() < MAX_TONES {
            self.last_input = self.last_input.wrapping_add(1);
            self.tones.push(Playing {
                input: self.last_input,
                listener,
                coding,
                samples,
                due: now,
                is_over: false,
            });
        } else {
            out.push(Product::ForWorker(Converted::Dropped(DropReason::Unconverted)));
        }
    }

    fn handle_voice(
        &mut self,
        job: &VoiceJob,
        now: Instant,
        out: &mut Vec<Product>,
    ) -> Result<(), MissingLibrary> {
        job.listeners[..].clone_into(&mut self.listeners);
        self.is_monitored = job.is_monitored;
        let index = self.source_of(job, now)?;
        let source = &mut self.sources[index];
        source.hears = job.talker_hears;
        source.set_relay(job)?;
        match source.talker.handle_packet(job, now) {
            Ok(sound) => {
                self.review_outlets(now)?;
                self.spread(index, &sound, now, out);
            }
            Err(reason) => out.push(Product::ForWorker(Converted::Dropped(reason))),
        }
        Ok(())
    }

    fn source_of(&mut self, job: &VoiceJob, now: Instant) -> Result<usize, MissingLibrary> {
        let burst = (job.header.ssrc, job.burst);
        let is_it = |source: &Source| {
            (source.member, source.burst, source.encoding) == (job.talker, burst, job.encoding)
        };
        // A new SSRC buys no new allowance.
        let same_member = self.sources.iter().filter(|source| source.member == job.talker);
        let paid_until = same_member.map(|source| source.talker.paid_until).max().unwrap_or(now);
        self.forget_sources(|source| job.is_alone && !is_it(source));
        if let Some(index) = self.sources.iter().position(is_it) {
            return Ok(index);
        }
        if self.sources.len() == MAX_SOURCES {
            let oldest = self.sources.iter().map(|source| source.talker.heard_at).min();
            self.forget_sources(|source| Some(source.talker.heard_at) == oldest);
        }
        let mut talker = Talker::new(job.encoding, now)?;
        (talker.paid_until, self.last_input) = (paid_until, self.last_input.wrapping_add(1));
        self.sources.push(Source {
            input: self.last_input,
            member: job.talker,
            burst,
            encoding: job.encoding,
            hears: None,
            talker,
            resampler: Resampler::from_rate(job.encoding.clock()),
            relay: None,
        });
        Ok(self.sources.len() - 1)
    }

    fn forget_sources(&mut self, is_over: impl Fn(&Source) -> bool) {
        for source in self.sources.extract_if(.., |source| is_over(source)) {
            self.outlets.iter_mut().for_each(|outlet| outlet.mix.remove(source.input));
        }
    }

    /// Keeps exactly the mixes that someone hears.
    fn review_outlets(&mut self, now: Instant) -> Result<(), MissingLibrary> {
        let talking = self.sources.iter().filter(|source| !source.talker.has_stopped(now));
        let talking = talking.filter_map(|source| Some((source.member, source.hears?)));
        let mut own: Vec<_> =
            self.tones.iter().map(|tone| (tone.listener, tone.coding)).chain(talking).collect();
        own.sort_by_key(|&(member, _)| member);
        own.dedup();
        let is_heard =
            |&&(coding, count): &&(Coding, usize)| count > own.iter().filter(|it| it.1 == coding).count();
        let audiences: Vec<_> = (own.iter().map(|&(member, coding)| Audience::One(member, coding)))
            .chain(self.listeners.iter().filter(is_heard).map(|&(coding, _)| Audience::All(coding)))
            .chain(self.is_monitored.then_some(Audience::Monitor))
            .collect();

        self.outlets.retain(|outlet| audiences.contains(&outlet.audience));
        for audience in audiences {
            if self.outlets.iter().all(|outlet| outlet.audience != audience) {
                self.outlets.push(Outlet::new(audience)?);
            }
        }
        Ok(())
    }

    /// Gives a talker's sound to its relay, and to every mix but its own.
    fn spread(&mut self, index: usize, sound: &Sound, now: Instant, out: &mut Vec<Product>) {
        let Source { input, member, encoding, ref mut resampler, ref mut relay, .. } = self.sources[index];
        let is_hearer =
            |outlet: &&mut Outlet| !matches!(outlet.audience, Audience::One(it, _) if it == member);
        let rates = self.outlets.iter_mut().filter(is_hearer).map(|outlet| outlet.audience.rate());
        let is_resampled =
            rates.chain(relay.as_ref().map(|it| it.encoder.rate())).any(|it| it != encoding.clock());
        let resampled = if is_resampled { resampler.resample(&sound.samples) } else { Vec::new() };
        let at_rate = |rate| if rate == encoding.clock() { &sound.samples[..] } else { &resampled[..] };

        if let Some(Relay { encoder, verdict, samples }) = relay {
            if let Some(timestamp) = sound.restarts_at {
                (encoder.header.timestamp, encoder.header.marker) =
                    (rescaled(timestamp, encoding, encoder.rate()), true);
                samples.clear();
            }
            samples.extend(at_rate(encoder.rate()));
            let frame_len = frame_len(encoder.rate());
            for packet in samples.chunks_exact(frame_len).filter_map(|frame| encoder.encode(frame, true)) {
                let (verdict, is_filler) = (*verdict, sound.is_filler);
                out.push(Product::ForWorker(Converted::Relayed {
                    talker: member,
                    verdict,
                    is_filler,
                    packet,
                }));
            }
            samples.drain(..samples.len() / frame_len * frame_len);
        }
        for outlet in self.outlets.iter_mut().filter(is_hearer) {
            if sound.restarts_at.is_some() {
                outlet.mix.remove(input);
            }
            outlet.push(input, at_rate(outlet.audience.rate()), sound.next_at, now);
        }
    }

    fn put_out_frames(&mut self, now: Instant, out: &mut Vec<Product>) {
        let owner = |outlet: &Outlet| {
            if let Audience::One(member, _) = outlet.audience { Some(member) } else { None }
        };
        let except: arrayvec::ArrayVec<_, _> =
            self.outlets.iter().filter_map(owner).take(MAX_OWN_MIXES).collect();
        for outlet in &mut self.outlets {
            let listener = owner(outlet);
            let has_tone = self.tones.iter().any(|tone| Some(tone.listener) == listener && !tone.is_over);
            while let Some(frame) = outlet.mix.next_frame(now) {
                let Some(encoder) = &mut outlet.encoder else {
                    out.push(Product::ForMonitor(frame));
                    continue;
                };
                // A steady tone might be taken for background noise.
                out.extend(encoder.encode(&frame, !has_tone).map(|packet| {
                    Product::ForWorker(match listener {
                        Some(listener) => Converted::MixedFor { listener, has_tone, packet },
                        None => Converted::Mixed { except: except.clone(), packet },
                    })
                }));
            }
        }
    }
}

impl Audience {
    fn coding(self) -> Option<Coding> {
        match self {
            Self::All(coding) | Self::One(_, coding) => Some(coding),
            Self::Monitor => None,
        }
    }

    fn rate(self) -> u32 {
        self.coding().map_or(MONITOR_RATE, |coding| coding.encoding.clock())
    }
}

impl Outlet {
    fn new(audience: Audience) -> Result<Self, MissingLibrary> {
        let header = rtp::Header { marker: true, payload_type: 0, sequence: 0, timestamp: 0, ssrc: 0 };
        let encoder = audience.coding().map(|coding| Encoder::new(coding, header)).transpose()?;
        Ok(Self { audience, mix: Mix::new(frame_len(audience.rate())), encoder })
    }

    /// After a silence the mix takes a new SSRC, by which the worker knows to place it by the clock.
    fn push(&mut self, input: u32, samples: &[i16], next_at: Instant, now: Instant) {
        if self.mix.push(input, samples, next_at, now)
            && let Some(encoder) = &mut self.encoder
        {
            encoder.header.ssrc = fastrand::u32(..);
        }
    }
}

impl Source {
    fn set_relay(&mut self, job: &VoiceJob) -> Result<(), MissingLibrary> {
        match (job.relay, &mut self.relay) {
            (None, relay) => *relay = None,
            (Some((coding, verdict)), Some(relay)) if coding.encoding == relay.encoder.coding.encoding => {
                (relay.encoder.coding, relay.verdict) = (coding, verdict);
            }
            (Some((coding, verdict)), relay) => {
                // Numbered by the talker's clock, a burst never starts behind the last, even after a restart.
                let sequence = (job.header.timestamp / frame_len(job.encoding.clock()) as u32) as u16;
                let timestamp = rescaled(job.header.timestamp, job.encoding, coding.encoding.clock());
                let encoder = Encoder::new(coding, rtp::Header { sequence, timestamp, ..job.header })?;
                *relay = Some(Relay { encoder, verdict, samples: Vec::new() });
            }
        }
        Ok(())
    }
}

fn rescaled(timestamp: u32, from: Encoding, to_rate: u32) -> u32 {
    (u64::from(timestamp) * u64::from(to_rate) / u64::from(from.clock())) as u32
}
