//! What the registry answers: copies of its records, joined with what the call's worker reported.

use std::net::{IpAddr, SocketAddr};

use super::id::Id;
use super::record::{CallRecord, Participant};
use crate::call::{Channel, MemberReport};
use crate::floor::{CallState, UpstreamSettings};
use crate::wire::sdp::{Codec, Terms};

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

pub struct CallList {
    pub calls: Vec<CallSnapshot>,
    /// The last id here, if more calls follow it.
    pub next: Option<Id>,
    /// All the calls on the gateway.
    pub total: usize,
}

/// The gateway's side of an offer and answer.
#[derive(Debug, PartialEq, Eq)]
pub enum LocalSdp {
    Offer(String),
    Answer(String),
}

pub struct CallUpdated {
    pub is_new: bool,
    pub call: CallSnapshot,
    /// Those that the request joined or updated.
    pub participants: Vec<(Id, LocalSdp)>,
}

pub struct ParticipantUpdated {
    pub is_new: bool,
    pub sdp: LocalSdp,
}

pub struct UpstreamUpdated {
    pub sdp: LocalSdp,
    /// The participant that holds the floor.
    pub talker: Option<Id>,
}
