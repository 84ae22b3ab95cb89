//! Paced voice: every talker sends every 20 ms, and their packets are evenly spread.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use floorgate::wire::floor::{Kind, Message};
use floorgate::wire::rtp::Header;

use crate::interrupt::stop_if_interrupted;
use crate::testbed::{Addresses, Testbed};

pub const PACKET_INTERVAL: Duration = Duration::from_millis(20);
/// An AMR-WB frame of 23.85 kbit/s.
const PAYLOAD_LEN: usize = 61;

/// A participant with real sockets, which the relay's set-up connects.
pub struct Talker {
    pub audio: UdpSocket,
    pub floor: UdpSocket,
    ssrc: u32,
    sequence: u16,
}

impl Talker {
    /// With the Ethernet, IPv4, UDP and RTP headers.
    pub const FRAME_LEN: usize = 54 + PAYLOAD_LEN;

    pub fn new(bed: &Testbed) -> Self {
        Self { audio: bed.client_socket(), floor: bed.client_socket(), ssrc: fastrand::u32(..), sequence: 0 }
    }

    pub fn addresses(&self) -> Addresses {
        Addresses::of(&self.audio, &self.floor)
    }

    pub fn speak(&mut self) {
        self.sequence = self.sequence.wrapping_add(1);
        let (sequence, timestamp) = (self.sequence, 160 * u32::from(self.sequence));
        let mut packet = [0x55; 12 + PAYLOAD_LEN];
        packet[..12].copy_from_slice(
            &Header { marker: false, payload_type: 0, sequence, timestamp, ssrc: self.ssrc }.emit(),
        );
        self.audio.send(&packet).unwrap();
    }

    pub fn send(&self, kind: Kind) {
        let (mut message, mut buffer) = (Message::new(kind), [0; 64]);
        message.ssrc = self.ssrc;
        let len = message.emit(&mut buffer).unwrap();
        self.floor.send(&buffer[..len]).unwrap();
    }
}

/// Events at a steady rate. It is open-loop: one that is late does not delay the next.
pub struct Pace {
    start: Instant,
    gap_s: f64,
    pub done: usize,
}

impl Pace {
    /// `count` events in each `period`.
    pub fn new(count: usize, period: Duration) -> Self {
        // With no events, the first is due in a day.
        let start = Instant::now() + Duration::from_secs(if count == 0 { 86_400 } else { 0 });
        Self { start, gap_s: period.as_secs_f64() / count.max(1) as f64, done: 0 }
    }

    pub fn next_due(&self) -> Instant {
        self.start + Duration::from_secs_f64(self.gap_s * self.done as f64)
    }

    /// The number of the next event, if its time has come.
    pub fn take_due(&mut self) -> Option<usize> {
        (self.next_due() <= Instant::now()).then(|| {
            self.done += 1;
            self.done - 1
        })
    }
}

/// Sleeps most of the way there. The caller spins for the rest, since a sleep would bunch packets.
pub fn sleep_almost_until(time: Instant) {
    stop_if_interrupted();
    if let Some(spare) =
        time.saturating_duration_since(Instant::now()).checked_sub(Duration::from_micros(200))
    {
        std::thread::sleep(spare);
    }
}

/// Has each talker act once in every `period`, and returns how many acts there were.
pub fn in_turn(
    talkers: &mut [Talker],
    period: Duration,
    duration: Duration,
    mut act: impl FnMut(&mut Talker),
) -> usize {
    let acts = talkers.len() * duration.div_duration_f64(period).ceil() as usize;
    let mut pace = Pace::new(talkers.len(), period);
    while pace.done < acts {
        match pace.take_due() {
            Some(number) => act(&mut talkers[number % talkers.len()]),
            None => sleep_almost_until(pace.next_due()),
        }
    }
    acts
}
