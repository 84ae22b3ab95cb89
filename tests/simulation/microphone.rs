//! The voice that phones send, and the liberties that they take with its SSRC and numbering.

use fastrand::Rng;
use floorgate::wire::rtp;

use crate::network::{Datagram, Voice};
use crate::phone::Phone;
use crate::setup::pick;
use crate::user::{Flaw, Mood};
use crate::world::World;

/// Far slower than real voice, which would spend most steps on the least eventful path.
pub const PACKET_INTERVAL_MS: u32 = 300;
/// For a while after each grant and revoke, voice comes at its real rate.
const HAND_OVER_INTERVAL_MS: u32 = 20;
const HAND_OVER_MS: u32 = 100;

/// Several phones have these.
pub const COMMON_SSRCS: [u32; 2] = [0x5555_5555, 0x6666_6666];

/// None of these is a flaw: a phone keeps its habit in any weather, and from one visit to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SsrcHabit {
    /// It uses the SSRC of its Floor Granted.
    Follows,
    /// It uses one that nobody was told of, which may be another phone's too.
    Own(u32),
    /// It changes it now and then in mid-burst.
    Changes(u32),
}

#[derive(Debug)]
pub struct Microphone {
    habit: SsrcHabit,
    restarts_numbering: bool,
    sequence: u16,
    /// What its voice last carried.
    pub ssrc: u32,
}

impl Microphone {
    pub fn new(random: &mut Rng) -> Self {
        let habit = match random.u8(..8) {
            0..4 => SsrcHabit::Follows,
            4 => SsrcHabit::Own(random.u32(1..)),
            5 | 6 => SsrcHabit::Own(COMMON_SSRCS[0]),
            _ => SsrcHabit::Changes(random.u32(1..)),
        };
        Self { habit, restarts_numbering: random.u8(..3) == 0, sequence: 0, ssrc: 0 }
    }

    pub fn start_burst(&mut self) {
        if self.restarts_numbering {
            self.sequence = 0;
        }
    }

    fn next_header(&mut self, granted_ssrc: u32, random: &mut Rng) -> rtp::Header {
        let ssrc = match &mut self.habit {
            SsrcHabit::Follows => granted_ssrc,
            SsrcHabit::Own(ssrc) => *ssrc,
            SsrcHabit::Changes(ssrc) => {
                if random.u8(..6) == 0 {
                    *ssrc = if random.bool() { pick(random, &COMMON_SSRCS) } else { random.u32(1..) };
                }
                *ssrc
            }
        };
        (self.sequence, self.ssrc) = (self.sequence.wrapping_add(1), ssrc);
        let (sequence, timestamp) = (self.sequence, 320 * u32::from(self.sequence));
        rtp::Header { sequence, timestamp, ssrc, ..rtp::Header::default() }
    }
}

impl World {
    /// Sends one voice packet.
    pub fn speak(&mut self, phone: usize) {
        let Phone { visit: Some(visit), microphone, .. } = &mut self.phones[phone] else { return };
        let interval =
            if self.now < self.hand_over_until { HAND_OVER_INTERVAL_MS } else { PACKET_INTERVAL_MS };
        visit.next_packet = self.now.plus_ms(interval);
        let header = microphone.next_header(visit.client.audio_ssrc(), &mut self.random);
        // Different phones never make the very same sound, but one phone may in every burst.
        let (cable, bytes) = (visit.cable, [&header.emit()[..], &[phone as u8]].concat());
        let voice = Voice {
            speaker: cable,
            packet: self.network.number_packet(),
            servers_passed: 0,
            way: 0,
            crossed_plain_link: false,
            passed_on_trust: false,
        };
        self.send(&Datagram::from_phone(cable, bytes, Some(voice), self.now));
    }

    /// The floor is changing hands.
    pub fn quicken_voice(&mut self) {
        if self.mood != Mood::Lively {
            return;
        }
        self.hand_over_until = self.now.plus_ms(HAND_OVER_MS);
        for phone in 0..self.phones.len() {
            let Phone { visit: Some(visit), flaw, .. } = &mut self.phones[phone] else { continue };
            visit.next_packet = visit.next_packet.min(self.now.plus_ms(HAND_OVER_INTERVAL_MS));
            if Flaw::talks(*flaw, visit.client.may_send()) {
                let at = visit.next_packet;
                self.wake_phone_by(phone, at);
            }
        }
    }
}
