//! A bearer control message as a value.

use super::subchannel::Subchannel;
use super::tmgi::{Tmgi, TmgiList};
use crate::wire::app::codes;

/// The kinds of `MCMC` message; each one's value is its subtype (8.4.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// Map Group To Bearer (8.4.4).
    Map = 0,
    /// Unmap Group To Bearer (8.4.5).
    Unmap = 1,
    /// Application Paging (8.4.6).
    Paging = 2,
    /// Bearer Announcement (8.4.7).
    Announcement = 3,
}

impl Kind {
    /// The kind with this subtype.
    pub const fn from_subtype(subtype: u8) -> Option<Self> {
        Some(match subtype {
            0 => Self::Map,
            1 => Self::Unmap,
            2 => Self::Paging,
            3 => Self::Announcement,
            _ => return None,
        })
    }

    /// The message's name in the specification.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Map => "Map Group To Bearer",
            Self::Unmap => "Unmap Group To Bearer",
            Self::Paging => "Application Paging",
            Self::Announcement => "Bearer Announcement",
        }
    }
}

codes! {
    /// Whether the client is to watch a bearer's quality (8.4.3.6).
    MonitoringState(u8) {
        INACTIVE = 0, "inactive";
        ACTIVE = 1, "active";
    }
}

/// One `MCMC` message. Fields that its [`Kind`] does not define are neither read nor written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message<'a> {
    /// Which message this is.
    pub kind: Kind,
    /// The SSRC in the RTCP header. A Bearer Announcement is read with or without one, and is written without,
    /// as one other implementation reads table 8.4.7-1.
    pub ssrc: u32,
    /// MCPTT Group ID (8.4.3.2), a URI. All but a Bearer Announcement must have it.
    pub group: Option<&'a [u8]>,
    /// TMGI (8.4.3.4), which a Map and a Bearer Announcement must have.
    pub tmgi: Option<Tmgi>,
    /// MBMS Subchannel (8.4.3.3), which a Map must have.
    pub subchannel: Option<Subchannel>,
    /// The TMGIs after the first in a Bearer Announcement.
    pub alternative_tmgis: TmgiList<'a>,
    /// Monitoring State (8.4.3.6), in a Bearer Announcement.
    pub monitoring: Option<MonitoringState>,
}

impl Message<'_> {
    /// A message with no fields.
    pub const fn new(kind: Kind) -> Self {
        Self {
            kind,
            ssrc: 0,
            group: None,
            tmgi: None,
            subchannel: None,
            alternative_tmgis: TmgiList::new(&[]),
            monitoring: None,
        }
    }
}
