//! One call: its legs, media gate, listener list and protection. No I/O, no clock.
//!
//! A [`Call`] turns datagrams into the floor machines' events, and their answers into datagrams.

pub mod srtcp;

mod drops;
mod leg;
mod limit;
mod listeners;
mod media;
mod messages;
mod path;
mod report;
mod rewrite;
mod room;
mod saved;
mod settings;
mod signalling;

pub use drops::{DropCounts, DropReason};
pub use leg::Remains;
pub use path::{Opening, Route};
pub use report::{CallReport, LegCounters, MemberReport, Reception};
pub use room::{Capacity, Room};
pub use saved::{SavedCall, SavedLeg};
pub use settings::{AudioFormat, CallSettings, Channel, LegSettings};

use crate::floor::{Event, Floor, MemberId, Time};
use leg::Legs;
use listeners::Listeners;

/// The longest datagram that a call makes.
pub const MAX_DATAGRAM: usize = 2048;

/// Where a call's datagrams and events go.
pub trait Output {
    fn send(&mut self, channel: Channel, datagram: &[u8], to: impl Iterator<Item = Recipient>);

    /// Sends a protected floor message. `clear` is what it says, for traces.
    fn send_protected(&mut self, datagram: &[u8], _clear: &[u8], to: Recipient) {
        self.send(Channel::Floor, datagram, std::iter::once(to));
    }

    /// From now on, what is sent by this route goes to this port.
    fn latch(&mut self, route: Route, port: u16);
    fn event(&mut self, event: Event);
    fn count_drops(&mut self, reason: DropReason, packets: usize);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Recipient {
    pub member: MemberId,
    pub route: Route,
}

/// Where a datagram came from, and when.
#[derive(Clone, Copy, Debug)]
pub struct Source {
    pub member: MemberId,
    /// The sender's port.
    pub port: u16,
    /// When the kernel received it. Rates are judged by this, so a backlog is not taken for a flood.
    pub arrived: Time,
}

pub struct Call {
    floor: Floor,
    legs: Legs,
    listeners: Listeners,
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
            legs: Legs::new(random.u32(1..)),
            listeners: Listeners::default(),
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
        self.floor.deadline().min(self.silent_at)
    }

    /// Returns whether the call has been silent for so long that it should be reclaimed.
    pub fn handle_timers(&mut self, now: Time, out: &mut impl Output) -> bool {
        const REMINDER_MS: u32 = 1000;
        self.floor.handle_timers(now, &mut self.legs.sink(out));
        let is_silent = self.silent_at <= now;
        if is_silent {
            self.silent_at = now.plus_ms(REMINDER_MS);
        }
        is_silent
    }

    /// Counts a member's dropped packet, for it and for the worker.
    pub fn count_drop(&mut self, member: MemberId, reason: DropReason, out: &mut impl Output) {
        if let Some(leg) = self.legs.get_mut(member) {
            leg.counters.dropped = leg.counters.dropped.wrapping_add(1);
        }
        out.count_drops(reason, 1);
    }
}
