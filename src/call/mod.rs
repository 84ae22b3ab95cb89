//! One call: its legs, media gate, listener list and protection. No I/O, no clock.
//!
//! A [`Call`] turns datagrams into the floor machines' events, and their answers into datagrams. A
//! [`session`] is the participating function's relay between one client and a call.

pub mod conversion;
pub mod session;
pub mod srtcp;

mod adapt;
mod burst;
mod bursts;
mod capacity;
mod carried;
mod convert;
mod desks;
mod drops;
mod fan_out;
mod format;
mod health;
mod keep_alive;
mod keypad;
mod keys;
mod latch;
mod leg;
mod limit;
mod listeners;
mod listening;
mod media;
mod messages;
mod multicast;
mod open_bursts;
mod output;
mod path;
mod profile;
mod report;
mod rewrite;
mod rtcp;
mod saved;
mod sender;
mod settings;
mod signalling;
mod sink;
mod stream;
mod streams;
mod subchannel;
mod symptoms;
mod wiring;

pub use burst::{BurstEnd, BurstReport, BurstStart, Ending, RecordedPacket};
pub use capacity::{Capacity, Tables};
pub use desks::Desks;
pub use drops::{DropCounts, DropReason, LegDrops};
pub use format::{AudioFormat, Content, EventFormat, PacketLimits, SentTypes};
pub use health::{Health, Stray, WrongSource, has_floor_header};
pub use latch::{Latches, Renewal};
pub use leg::{LegCounters, LegMemory, Reception};
pub use listening::{Listening, MAX_SUBCHANNELS};
pub use open_bursts::{BurstTable, Trigger};
pub use output::{MAX_DATAGRAM, News, Output, Recipient, Source};
pub use path::{Opening, Route};
pub use profile::ClientProfile;
pub use report::{CallReport, MemberReport};
pub use saved::{SavedCall, SavedLeg, SavedLegAdditions, SavedPeer};
pub use settings::{CallSettings, Channel, Hearing, LegSettings};
pub use streams::{SavedStreams, Streams};
pub use subchannel::{Mapping, Subchannel, Subchannels};
pub use symptoms::Unreachable;
pub use wiring::Wiring;

use crate::floor::{Floor, MemberId, Time};
use leg::Legs;
use listeners::Listeners;

pub struct Call {
    floor: Floor,
    legs: Legs,
    listeners: Listeners,
    streams: Option<Box<Streams>>,
    reclaim_after_s: u32,
    /// When the call will have been silent for `reclaim_after_s`.
    silent_at: Time,
    voice_sent: u64,
    /// Members have been restored but the floor has not, so no packet can be judged yet.
    is_restoring: bool,
}

impl Call {
    /// A call with room for nobody; see [`Capacity::reserve`]. `seed` should be random.
    pub fn new(settings: CallSettings, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        Self {
            floor: Floor::new(settings.floor, random.u64(..)),
            legs: Legs::new(random.u32(1..), settings.record),
            listeners: Listeners::default(),
            streams: None,
            reclaim_after_s: settings.reclaim_after_s,
            silent_at: Time::NEVER,
            voice_sent: 0,
            is_restoring: false,
        }
    }

    pub fn floor(&self) -> &Floor {
        &self.floor
    }

    /// Notes a sign of life: a packet from a member, or a request from signalling.
    #[inline]
    pub fn touch(&mut self, now: Time) {
        self.silent_at = match u64::from(self.reclaim_after_s) {
            0 => Time::NEVER,
            seconds => Time::from_micros(now.as_micros() + seconds * 1_000_000),
        };
    }

    /// When [`Call::handle_timers`] is next due.
    #[inline]
    pub fn deadline(&self) -> Time {
        self.floor.deadline().min(self.silent_at).min(self.legs.wake_at)
    }

    /// Returns whether the call has been silent for so long that it should be reclaimed.
    pub fn handle_timers(&mut self, now: Time, out: &mut impl Output) -> bool {
        const REMINDER_MS: u32 = 1000;
        self.legs.now = now;
        self.floor.handle_timers(now, &mut self.legs.sink(out));
        if self.legs.wake_at <= now {
            self.send_owed_taken(out);
            self.legs.wake_at = Time::NEVER;
            if let Some(streams) = &mut self.streams {
                streams.send_reports(&self.floor, &self.legs, now, out);
                self.legs.wake_at = streams.report_at;
            }
            self.poll_keypads(now, out);
            self.poll_subchannels(now, out);
        }
        self.follow_bursts(Trigger::Timer, now, out);
        let is_silent = self.silent_at <= now;
        if is_silent {
            self.silent_at = now.plus_ms(REMINDER_MS);
        }
        is_silent
    }

    /// Says what the wall clock reads, by which continuous streams are reported and outlast a restart.
    pub fn set_clock(&mut self, now: Time, unix_us: u64) {
        self.legs.now = now;
        if let Some(streams) = &mut self.streams {
            streams.set_clock(now, unix_us);
        }
    }

    fn relist(&mut self, member: MemberId) {
        if let (Some(leg), Some(machine)) =
            (self.legs.get_mut(member), self.floor.members().get(member.index()))
        {
            self.listeners.update(member, leg, machine);
        }
    }

    /// Counts a member's dropped packet, for it and for the worker.
    pub fn count_drop(&mut self, member: MemberId, reason: DropReason, out: &mut impl Output) {
        if let Some(leg) = self.legs.get_mut(member) {
            leg.drops.add(reason);
        }
        out.count_drops(reason, 1);
    }
}
