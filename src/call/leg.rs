//! A member's leg: its three paths, its format, its protection and its counters.

use super::limit::Bucket;
use super::path::Path;
use super::srtcp::Srtcp;
use super::{AudioFormat, Channel, LegCounters, Reception, Route};
use crate::floor::{Member, MemberId, MemberSettings};

#[derive(Default)]
pub(super) struct Leg {
    /// By [`Channel`].
    pub paths: [Path; 3],
    pub format: AudioFormat,
    /// The format under which it stands in the listener list, while it does.
    pub listed_as: Option<AudioFormat>,
    /// A link, up or down, and not a client.
    pub is_server: bool,
    pub srtp: bool,
    pub receives_audio: bool,
    pub rtcp_mux: bool,
    /// Its floor path has just latched, so it missed what was sent before.
    pub owed_greeting: bool,
    pub unsaved: bool,
    pub floor_ssrc: Option<u32>,
    pub protection: Option<Box<Srtcp>>,
    pub voice_bucket: Bucket,
    pub floor_bucket: Bucket,
    pub counters: LegCounters,
    pub reception: Option<Reception>,
}

// Each of these octets is a megabyte in a full gateway.
const _: () = assert!(size_of::<Leg>() <= 128 && size_of::<Member>() <= 120);

impl Leg {
    #[inline]
    pub fn path(&self, channel: Channel) -> &Path {
        &self.paths[channel as usize]
    }

    pub fn rtcp_route(&self) -> Option<Route> {
        self.path(if self.rtcp_mux { Channel::Audio } else { Channel::Rtcp }).way_out()
    }
}

/// What a leg held on the heap, on its way to be freed by the management thread.
#[derive(Default)]
pub struct Remains {
    pub(super) settings: MemberSettings,
    pub(super) protection: Option<Box<Srtcp>>,
}

/// A call's legs, by [`MemberId::index`].
pub(super) struct Legs {
    pub legs: Vec<Leg>,
    /// Ours, for the header of floor messages.
    pub ssrc: u32,
    /// Something that a restart must not lose has changed since the last save.
    pub unsaved: bool,
}

impl Legs {
    pub fn new(ssrc: u32) -> Self {
        Self { legs: Vec::new(), ssrc, unsaved: true }
    }

    #[inline]
    pub fn get(&self, member: MemberId) -> Option<&Leg> {
        self.legs.get(member.index())
    }

    #[inline]
    pub fn get_mut(&mut self, member: MemberId) -> Option<&mut Leg> {
        self.legs.get_mut(member.index())
    }

    pub fn mark_unsaved(&mut self, member: MemberId) {
        if let Some(leg) = self.get_mut(member) {
            leg.unsaved = true;
            self.unsaved = true;
        }
    }
}
