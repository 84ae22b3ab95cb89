//! Connecting a leg to the network: its paths, its protection and its latches.
//!
//! Whatever is replaced is swapped into the arguments, so that the caller frees it.

use super::latch::{Latches, Renewal};
use super::leg::Leg;
use super::path::Path;
use super::srtcp::Srtcp;
use super::{Channel, Opening, Output, Route};
use crate::floor::Time;

/// One leg of a call or of a session, while signalling changes it.
pub struct Wiring<'a> {
    pub(super) leg: &'a mut Leg,
    pub(super) now: Time,
}

impl Wiring<'_> {
    pub fn route(&self, channel: Channel) -> Option<Route> {
        self.leg.path(channel).route()
    }

    /// Opens one of its paths or, with `None`, closes it.
    pub fn set_path(&mut self, channel: Channel, path: Option<(Route, Opening)>) {
        let Self { leg, now } = self;
        leg.symptoms.reset(channel, *now);
        if channel == Channel::Audio {
            // A new stream has sent no wrong voice, and owes none.
            leg.symptoms.hear_voice();
        }
        leg.paths[channel as usize] =
            path.map_or_else(Path::default, |(route, opening)| Path::open(route, opening));
        leg.owed_greeting |= channel == Channel::Floor && path.is_some();
    }

    /// Turns its SRTCP on, changes its key, or turns it off.
    pub fn protect(&mut self, protection: &mut Option<Box<Srtcp>>) {
        Srtcp::change(&mut self.leg.protection, protection);
    }

    /// Starts latching afresh or, with `None`, stops it.
    pub fn set_latches(&mut self, latches: &mut Option<Box<Latches>>) {
        std::mem::swap(&mut self.leg.latches, latches);
    }

    /// After an offer and answer, once the stream's path has been set.
    pub fn renew_latch(&mut self, channel: Channel, renewal: Renewal, out: &mut impl Output) {
        let Some(latches) = &mut self.leg.latches else { return };
        latches.0[channel as usize].renew(renewal, self.now);
        self.leg.follow_latch(channel, out);
    }
}
