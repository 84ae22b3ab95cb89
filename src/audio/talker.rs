//! One talker's packets as unbroken sound: in order, with losses concealed and pauses filled.
//!
//! There is no jitter buffer, since every listener has its own. A packet is decoded as it comes, and a loss
//! is concealed when the next packet shows it. Only comfort noise is made by the clock.

use std::time::{Duration, Instant};

use super::amr_wb::MissingLibrary;
use super::decoder::Decoder;
use super::encoder::{FRAME, frame_len};
use crate::call::DropReason;
use crate::call::conversion::VoiceJob;
use crate::wire::amr::{Band, Frames};
use crate::wire::sdp::Encoding;

/// A longer gap is not filled, since that would come too late to be played. The sound starts anew after it.
const LONGEST_FILL: Duration = Duration::from_millis(160);
/// A talker who has sent nothing for this long has stopped. In a pause, AMR-WB sends a frame every 160 ms.
const STOPPED_AFTER: Duration = Duration::from_millis(400);
/// How long comfort noise waits for the speech that might come in its place.
const NOISE_DELAY: Duration = Duration::from_millis(10);
/// A packet this far behind is late or a duplicate (RFC 3550 A.1).
const MAX_MISORDER: u16 = 100;
/// The most sound in a packet. The gateway's SDP says 240 ms.
const MAX_FRAMES: usize = 16;
/// A few octets can stand for much sound, which is costly to encode. So a talker may send three times as
/// fast as the clock runs, after a start of six seconds.
const MAX_SPEED: u32 = 3;
const MAX_LEAD: Duration = Duration::from_secs(2);

/// The next part of a talker's sound.
pub struct Sound {
    pub samples: Vec<i16>,
    /// If it does not follow on from the part before: the talker's timestamp for its start.
    pub restarts_at: Option<u32>,
    /// When the next part should have come.
    pub next_at: Instant,
    /// No packet stands for it.
    pub is_filler: bool,
}

/// Where a talker's stream stands after its latest packet.
#[derive(Clone, Copy)]
struct Position {
    sequence: u16,
    end_timestamp: u32,
    /// The samples that have been made beyond `end_timestamp`.
    ahead: usize,
    /// When the next sample to be made would come, in a packet as prompt as the best so far.
    due: Instant,
    is_pause: bool,
}

pub struct Talker {
    decoder: Decoder,
    position: Option<Position>,
    pub heard_at: Instant,
    /// When the sound so far would have ended at `MAX_SPEED`.
    pub paid_until: Instant,
}

impl Talker {
    pub fn new(encoding: Encoding, now: Instant) -> Result<Self, MissingLibrary> {
        Ok(Self { decoder: Decoder::new(encoding)?, position: None, heard_at: now, paid_until: now })
    }

    pub fn has_stopped(&self, now: Instant) -> bool {
        now >= self.heard_at + STOPPED_AFTER
    }

    fn duration(&self, samples: usize) -> Duration {
        Duration::from_micros(samples as u64 * 1_000_000 / u64::from(self.decoder.sample_rate()))
    }

    pub fn handle_packet(&mut self, job: &VoiceJob, now: Instant) -> Result<Sound, DropReason> {
        let is_pause = job.encoding == Encoding::AmrWb && {
            let frames = Frames::parse(&job.payload, Band::Wide, job.framing).ok();
            frames.filter(|frames| frames.count <= MAX_FRAMES).ok_or(DropReason::Unsendable)?.ends_in_pause()
        };
        let before = self.position.filter(|_| !self.has_stopped(now));
        if before.is_some_and(|it| it.sequence.wrapping_sub(job.header.sequence) <= MAX_MISORDER) {
            return Err(DropReason::Unsendable);
        }
        if self.paid_until > now + MAX_LEAD {
            return Err(DropReason::RateLimited);
        }

        let gap =
            |it: Position| job.header.timestamp.wrapping_sub(it.end_timestamp).cast_signed().max(0) as usize;
        let before = before.filter(|&it| self.duration(gap(it).saturating_sub(it.ahead)) <= LONGEST_FILL);
        let (mut samples, mut ahead) = (Vec::new(), before.map_or(0, |it| it.ahead.saturating_sub(gap(it))));
        if let Some(missing) = before.and_then(|it| gap(it).checked_sub(it.ahead)).filter(|&it| it > 0) {
            self.decoder.fill(missing, &mut samples);
        }
        let filled = samples.len();
        let due = before.map_or(now, |it| (now + self.duration(ahead)).min(it.due + self.duration(filled)));
        self.decoder.decode(&job.payload, job.framing, &mut samples).map_err(|_| DropReason::Unsendable)?;
        let len = samples.len() - filled;
        // Comfort noise may have taken this packet's time. Speech is then late, but is never left out.
        if is_pause && len <= ahead.min(frame_len(self.decoder.sample_rate())) {
            samples.truncate(filled);
            ahead -= len;
        }

        self.position = Some(Position {
            sequence: job.header.sequence,
            end_timestamp: job.header.timestamp.wrapping_add(len as u32),
            ahead,
            due: due + self.duration(samples.len() - filled),
            is_pause,
        });
        self.heard_at = now;
        self.paid_until = self.paid_until.max(now) + self.duration(filled + len) / MAX_SPEED;
        let restarts_at = before.is_none().then_some(job.header.timestamp);
        Ok(Sound { samples, restarts_at, next_at: now + self.duration(len), is_filler: false })
    }

    /// When the next frame of comfort noise is due.
    pub fn deadline(&self) -> Option<Instant> {
        let at = self.position.filter(|it| it.is_pause)?.due + NOISE_DELAY;
        (!self.has_stopped(at)).then_some(at)
    }

    pub fn comfort_noise(&mut self, now: Instant) -> Option<Sound> {
        self.deadline().filter(|&at| at <= now)?;
        let (position, mut samples) = (self.position.as_mut()?, Vec::new());
        self.decoder.fill(frame_len(self.decoder.sample_rate()), &mut samples);
        (position.ahead, position.due) = (position.ahead + samples.len(), position.due + FRAME);
        Some(Sound { samples, restarts_at: None, next_at: now + FRAME, is_filler: true })
    }
}
