//! What a call is given with a datagram, and where it puts what it makes.

use super::burst::{BurstReport, BurstStart, RecordedPacket};
use super::conversion::Job;
use super::drops::DropReason;
use super::path::Route;
use super::settings::Channel;
use crate::floor::pre_established::Outcome;
use crate::floor::{Event, MemberId, Time, conversation};

/// The longest datagram that a call makes.
pub const MAX_DATAGRAM: usize = 2048;

/// Where a call's datagrams and events go.
pub trait Output {
    fn send(&mut self, channel: Channel, datagram: &[u8], to: impl Iterator<Item = Recipient>);

    /// Sends a message from a floor port that may be protected or in a tunnel. `clear` is what it says, for traces.
    fn send_protected(&mut self, datagram: &[u8], _clear: &[u8], to: Recipient) {
        self.send(Channel::Floor, datagram, std::iter::once(to));
    }

    /// What was just sent is the Floor Granted that answers the Floor Request in hand.
    fn time_access(&mut self) {}

    /// Hands a job to the converter of the call with this serial number. Returns whether it had room.
    fn convert(&mut self, _serial: u64, _job: Job) -> bool {
        false
    }

    /// From now on, what is sent by this route goes to this port.
    fn latch(&mut self, route: Route, port: u16);
    fn event(&mut self, event: Event);
    fn count_drops(&mut self, reason: DropReason, packets: usize);

    /// For a burst that begins now.
    fn start_burst(&mut self) -> BurstStart {
        BurstStart::default()
    }

    fn report_burst(&mut self, _: BurstReport) {}

    fn can_record(&self) -> bool {
        false
    }

    /// Returns whether there was room.
    fn record(&mut self, _: RecordedPacket, _arrived: Time) -> bool {
        false
    }

    /// Counts a packet that should have been recorded.
    fn miss_recording(&mut self) {}

    /// Returns whether there was room.
    fn report_news(&mut self, _: News) -> bool {
        true
    }
}

/// A state that the management thread must follow. It is reported until there has been room for it, and may
/// be reported again after an upgrade.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum News {
    /// Of the session's call with this number.
    Session {
        call: u16,
        outcome: Option<Outcome>,
        is_over: bool,
    },
    Conversation {
        number: u32,
        state: conversation::State,
    },
}

impl News {
    pub(super) const RETRY_MS: u32 = 10;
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
