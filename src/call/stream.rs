//! One listener's continuous stream: the numbering that makes one RTP stream of many talkers' packets.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::floor::{MemberId, Time};
use crate::wire::carried::carried;
use crate::wire::rtcp::SenderInfo;
use crate::wire::rtp::Header;

/// Silence is counted in whole frames, as decoders expect.
const FRAME: Duration = Duration::from_millis(20);
const LONGEST_PACKET: Duration = Duration::from_millis(240);
/// A packet this far behind is late or a duplicate (RFC 3550 A.1), unless the talker has paused since.
const MAX_MISORDER: u16 = 100;
const PAUSE: Duration = Duration::from_millis(500);
/// How far a talker's timestamps may stray from the clock, and how far they may lag at a talkspurt's start.
const MAX_JUMP: Duration = Duration::from_secs(1);
const MAX_LAG: Duration = Duration::from_millis(100);
/// Even comfort noise comes more often.
const LONGEST_GAP: Duration = Duration::from_millis(200);

/// Tells one burst from the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Origin {
    pub member: MemberId,
    pub ssrc: u32,
    /// How often the floor had been idle.
    pub idles: u16,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Burst {
    pub origin: Origin,
    /// The talker's own latest.
    pub sequence: u16,
    timestamp: u32,
    /// The shortest step of its timestamps, which is how long one of its packets lasts.
    step: Option<u32>,
}

#[derive(Debug)]
pub(super) struct Stream {
    pub member: MemberId,
    pub clock_rate: u32,
    next_sequence: u16,
    /// The highest so far, and when its packet came.
    timestamp: u32,
    stamped_at: Time,
    packets: u32,
    octets: u32,
    /// A stream is a sender's until the second report after its last packet (RFC 3550 6.4).
    reports_as_sender: u8,
    pub burst: Option<Burst>,
}

carried!(struct Stream {
    member, clock_rate, next_sequence, timestamp, stamped_at, packets, octets, reports_as_sender, burst,
});
carried!(struct Burst { origin, sequence, timestamp, step });
carried!(struct Origin { member, ssrc, idles });

/// Part of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedStream {
    pub(super) member: u16,
    next_sequence: u16,
    /// At the time of the save.
    timestamp: u32,
    packets: u32,
    octets: u32,
}

impl Stream {
    pub fn new(member: MemberId, clock_rate: u32, random: &mut fastrand::Rng, now: Time) -> Self {
        Self {
            member,
            clock_rate,
            next_sequence: random.u16(..),
            timestamp: random.u32(..),
            stamped_at: now,
            packets: 0,
            octets: 0,
            reports_as_sender: 0,
            burst: None,
        }
    }

    fn ticks(&self, time: Duration) -> i64 {
        (time.as_micros() * u128::from(self.clock_rate) / 1_000_000) as i64
    }

    /// To the nearest frame. It wraps, as timestamps do.
    fn frames_in_ticks(&self, time: Duration) -> u32 {
        let frames = (time + FRAME / 2).as_micros() / FRAME.as_micros();
        (frames as u32).wrapping_mul(self.ticks(FRAME) as u32)
    }

    fn timestamp_at(&self, now: Time) -> u32 {
        self.timestamp.wrapping_add(self.frames_in_ticks(now - self.stamped_at))
    }

    /// Whether a talker's packets are still coming.
    pub fn is_busy(&self, now: Time) -> bool {
        self.burst.is_some() && now - self.stamped_at < LONGEST_GAP
    }

    /// The header that a talker's packet has in this stream, but for the SSRC. `None` for one that is out of
    /// order, since its place has been taken.
    pub fn renumber(
        &mut self,
        origin: Origin,
        header: Header,
        payload_len: usize,
        now: Time,
    ) -> Option<Header> {
        let elapsed = now - self.stamped_at;
        let same = self.burst.filter(|burst| burst.origin == origin);
        if elapsed < PAUSE && same.is_some_and(|it| it.sequence.wrapping_sub(header.sequence) <= MAX_MISORDER)
        {
            return None;
        }
        let mut burst = Burst { origin, sequence: header.sequence, timestamp: header.timestamp, step: None };
        let (timestamp, marker) = match same.and_then(|it| Some((it, self.step(&it, &header, elapsed)?))) {
            // The packets of one telephone-event all have the timestamp of its start.
            Some((before, step @ ..=0)) => {
                self.burst = Some(Burst { sequence: header.sequence, ..before });
                return Some(self.count(
                    Header { timestamp: self.timestamp.wrapping_add_signed(step), ..header },
                    payload_len,
                ));
            }
            Some((before, step)) => {
                burst.step = before.step.into_iter().chain([step.unsigned_abs()]).min();
                (self.timestamp.wrapping_add_signed(step), header.marker)
            }
            None => {
                // The former packet must have its time, however soon this one follows.
                let former = self.burst.and_then(|it| it.step).unwrap_or(self.ticks(FRAME) as u32);
                let former = former.min(self.ticks(LONGEST_PACKET) as u32);
                (self.timestamp.wrapping_add(self.frames_in_ticks(elapsed).max(former)), true)
            }
        };
        (self.burst, self.timestamp, self.stamped_at) = (Some(burst), timestamp, now);
        Some(self.count(Header { timestamp, marker, ..header }, payload_len))
    }

    /// How far the talker's timestamp has moved on, if the clock bears that out.
    fn step(&self, before: &Burst, header: &Header, elapsed: Duration) -> Option<i32> {
        let step = header.timestamp.wrapping_sub(before.timestamp).cast_signed();
        let lag = self.ticks(elapsed) - i64::from(step);
        let limit = if header.marker && lag > 0 { MAX_LAG } else { MAX_JUMP };
        (lag.abs() <= self.ticks(limit) || step == 0 && !header.marker).then_some(step)
    }

    /// The header for a packet of the gateway's own, which disturbs no burst.
    pub fn interject(&mut self, header: Header, payload_len: usize, now: Time) -> Header {
        self.count(Header { timestamp: self.timestamp_at(now), ..header }, payload_len)
    }

    fn count(&mut self, header: Header, payload_len: usize) -> Header {
        let sequence = self.next_sequence;
        self.next_sequence = sequence.wrapping_add(1);
        (self.packets, self.octets) =
            (self.packets.wrapping_add(1), self.octets.wrapping_add(payload_len as u32));
        self.reports_as_sender = 2;
        Header { sequence, ..header }
    }

    /// What its next report says, if that is a sender's.
    pub fn report(&mut self, now: Time, unix_us: u64) -> Option<SenderInfo> {
        self.reports_as_sender = self.reports_as_sender.checked_sub(1)?;
        let timestamp = self.timestamp.wrapping_add(self.ticks(now - self.stamped_at) as u32);
        Some(SenderInfo { unix_us, timestamp, packets: self.packets, octets: self.octets })
    }

    /// As it would be after `skip` more packets.
    pub fn save(&self, skip: u16, now: Time) -> SavedStream {
        let average_len = self.octets.checked_div(self.packets).unwrap_or_default();
        SavedStream {
            member: self.member.0,
            next_sequence: self.next_sequence.wrapping_add(skip),
            timestamp: self.timestamp_at(now),
            packets: self.packets.wrapping_add(skip.into()),
            octets: self.octets.wrapping_add(average_len.wrapping_mul(skip.into())),
        }
    }

    pub fn restore(&mut self, saved: &SavedStream, age: Duration, now: Time) {
        (self.next_sequence, self.packets, self.octets) = (saved.next_sequence, saved.packets, saved.octets);
        (self.timestamp, self.stamped_at) = (saved.timestamp.wrapping_add(self.frames_in_ticks(age)), now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For each of a talker's packets (SSRC, sequence number, timestamp in ms, marker, and when it came), the
    /// stream's timestamp in ms and its marker. It checks that the sequence numbers have no gap.
    fn heard(packets: &[(u32, u16, u32, bool, u32)]) -> Vec<(u32, bool)> {
        let mut stream = Stream::new(MemberId(0), 16_000, &mut fastrand::Rng::with_seed(1), Time::ZERO);
        (stream.next_sequence, stream.timestamp) = (u16::MAX, 0u32.wrapping_sub(320));
        let headers = packets.iter().filter_map(|&(ssrc, sequence, ms, marker, at)| {
            let header = Header { marker, payload_type: 96, sequence, timestamp: 16 * ms, ssrc };
            stream.renumber(
                Origin { member: MemberId(1), ssrc, idles: 0 },
                header,
                33,
                Time::ZERO.plus_ms(at),
            )
        });
        let numbered =
            headers.zip(0u16..).inspect(|(it, count)| assert_eq!(it.sequence, count.wrapping_sub(1)));
        numbered.map(|(header, _)| (header.timestamp / 16, header.marker)).collect()
    }

    #[test]
    fn within_a_burst_the_talkers_steps_stay_and_what_is_out_of_order_goes() {
        let packets = [
            (1, 10, 500, false, 0),
            (1, 12, 540, false, 45),
            (1, 11, 520, false, 46),
            (1, 12, 540, false, 47),
            (1, 13, 700, true, 190),
        ];
        assert_eq!(heard(&packets), [(0, true), (40, false), (200, true)]);
    }

    #[test]
    fn between_bursts_the_clock_counts_in_frames_and_the_last_packet_has_its_time() {
        let packets =
            [(1, 0, 0, false, 0), (2, 7, 90, false, 1013), (2, 8, 150, false, 1073), (3, 0, 0, false, 1075)];
        assert_eq!(heard(&packets), [(0, true), (1020, true), (1080, false), (1140, true)]);
    }

    #[test]
    fn a_talkers_timestamps_that_jump_or_stand_still_give_way_to_the_clock() {
        let packets = [
            (1, 5, 0, false, 0),
            (1, 6, 90_000, false, 20),
            (1, 7, 90_020, true, 420),
            (1, 0, 0, false, 1420),
        ];
        assert_eq!(heard(&packets), [(0, true), (20, true), (420, true), (1420, true)]);
    }

    #[test]
    fn a_long_digit_keeps_one_timestamp_and_the_next_talker_comes_after_it() {
        let packets =
            [(1, 0, 0, true, 0), (1, 1, 0, false, 700), (1, 2, 0, false, 1400), (2, 0, 0, false, 1500)];
        assert_eq!(heard(&packets), [(0, true), (0, false), (0, false), (1500, true)]);
    }
}
