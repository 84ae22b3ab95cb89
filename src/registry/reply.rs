//! What the registry answers: copies of its records, joined with what the call's worker reported.

use std::net::{IpAddr, SocketAddr};

use super::bearer::BearerRecord;
use super::id::Id;
use super::record::{CallRecord, Exchange, Participant};
use super::session::SessionRecord;
use crate::call::{Channel, MemberReport};
use crate::floor::{CallState, UpstreamSettings};
use crate::wire::sdp::{Codec, Description, Terms};

/// A call without its legs.
pub struct CallSnapshot {
    pub record: CallRecord,
    pub worker: usize,
    pub participant_count: usize,
    pub has_upstream: bool,
    pub state: CallState,
    pub talkers: Vec<Id>,
    pub queue: Vec<Id>,
    pub voice_sent: u64,
}

pub struct CallWithLegs {
    pub call: CallSnapshot,
    /// In order of id.
    pub participants: Vec<LegSnapshot>,
    pub upstream: Option<(UpstreamSettings, LegSnapshot)>,
    /// Each bearer on which it could get no subchannel now, and why.
    pub unicast_because: Vec<(Id, String)>,
}

pub struct LegSnapshot {
    pub record: Participant,
    /// `None` until its SDP answer has come, since the worker has no leg before that.
    pub report: Option<MemberReport>,
    /// The gateway's address in this leg's SDP.
    pub local_ip: Option<IpAddr>,
    /// The name of the network that has that address.
    pub network: String,
    pub is_srtp: bool,
    /// The call has limits that it has not agreed to.
    pub needs_offer: bool,
    /// The call's, unless it has one of its own.
    pub codec: Codec,
    /// When a valid packet last came from it.
    pub last_heard_unix_us: Option<u64>,
    /// By [`Channel`]: another leg is at the same IP address, and on the same port of the gateway.
    pub shares_address: [bool; 3],
}

impl LegSnapshot {
    pub fn local(&self, channel: Channel) -> Option<SocketAddr> {
        self.local_ip.map(|ip| SocketAddr::new(ip, self.record.ports.port(channel)))
    }

    /// Where the gateway sends: to the port that it has latched on to, or else to the one in the SDP.
    pub fn remote(&self, channel: Channel) -> Option<SocketAddr> {
        let peers = self.record.terms.as_ref().map(Terms::addresses).unwrap_or_default();
        let latch_from = self.record.options.latch_from;
        let latched_port = self.report.as_ref().and_then(|report| report.latched_ports[channel as usize]);
        let from_sdp = peers[channel as usize].filter(|peer| latch_from.is_none_or(|ip| ip == peer.ip()));
        latch_from.zip(latched_port).map(SocketAddr::from).or(from_sdp)
    }
}

/// One page of a list.
pub struct List<T> {
    pub items: Vec<T>,
    /// The last id here, if more follow it.
    pub next: Option<Id>,
    /// All that the gateway has of their kind.
    pub total: usize,
}

pub struct SessionSnapshot {
    pub record: SessionRecord,
    pub worker: usize,
}

pub struct SessionWithLegs {
    pub session: SessionSnapshot,
    pub client: LegSnapshot,
    pub call: Option<LegSnapshot>,
}

pub struct BearerSnapshot {
    pub record: BearerRecord,
    pub network: String,
    /// Of the packets inside MB2-U.
    pub inner_source: Option<IpAddr>,
    /// How many calls name it.
    pub call_count: usize,
    /// Each subchannel that is lent, with its call.
    pub loans: Vec<(SocketAddr, Id)>,
}

/// The gateway's side of an offer and answer.
#[derive(Debug, PartialEq, Eq)]
pub enum LocalSdp {
    Offer(String),
    Answer(String),
}

impl LocalSdp {
    pub(super) fn of(leg: &Participant, description: &Description) -> Self {
        match leg.exchange {
            Exchange::TheyOffered { .. } => Self::Answer(description.to_string()),
            Exchange::WeOffered(_) => Self::Offer(description.to_string()),
        }
    }
}

pub struct CallUpdated {
    pub is_new: bool,
    pub call: CallSnapshot,
    /// Those that the request joined or updated.
    pub participants: Vec<(Id, LocalSdp)>,
}

/// Of a participant, or of a session's client.
pub struct ParticipantUpdated {
    pub is_new: bool,
    pub sdp: LocalSdp,
}

pub struct UpstreamUpdated {
    pub sdp: LocalSdp,
    /// The participant that holds the floor.
    pub talker: Option<Id>,
}
