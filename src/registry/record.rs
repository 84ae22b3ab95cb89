//! What is known of a call and of each participant, as plain data. The worker's commands and every
//! index can be rebuilt from these.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

use super::id::{self, Id};
use super::ports::PortSet;
use crate::call::{CallSettings, ClientProfile};
use crate::floor::{self, Role, UpstreamSettings, UserId};
use crate::wire::sdp::{Codec, Encoding, Format, Limits, Media, Numbers, Terms};

/// The most participants in one call.
pub const MAX_CALL_SIZE: usize = 10_000;
pub const RECLAIM_AFTER_S: u32 = 86_400;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CallRecord {
    pub id: Id,
    /// It tells this call from an earlier one of the same id.
    pub serial: u64,
    pub stage: Stage,
    pub settings: CallSettings,
    pub group: Option<Id>,
    /// What signalling asked for.
    pub codec: Option<Box<Codec>>,
    /// What the first leg settled; `None` again once the last has gone.
    pub media: Option<Media>,
    /// For the time that the call has an upstream.
    pub upstream_settings: UpstreamSettings,
    /// How often the call has become an emergency call. It wraps.
    pub emergencies: u8,
    /// Boxed, since few calls have any.
    #[expect(clippy::box_collection)]
    pub bearers: Option<Box<Vec<CallBearer>>>,
}

/// A bearer that a call may use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CallBearer {
    pub id: Id,
    /// Among the call's subchannels on its worker.
    pub place: u8,
    pub loan: Option<Loan>,
    /// Its latest conversation has ended, or is ending. So a report that a client listens is a late one.
    pub is_over: bool,
}

/// A subchannel that is lent to a call for one conversation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Loan {
    pub number: u32,
    pub subchannel: SocketAddr,
    /// The gateway's own, which it sends from.
    pub ports: PortSet,
    pub is_unmapping: bool,
}

impl CallRecord {
    pub fn new(id: Id) -> Self {
        Self {
            id,
            serial: id::next_serial(),
            stage: Stage::Running,
            settings: CallSettings {
                floor: floor::Settings::default(),
                reclaim_after_s: RECLAIM_AFTER_S,
                record: false,
            },
            group: None,
            codec: None,
            media: None,
            upstream_settings: UpstreamSettings::default(),
            emergencies: 0,
            bearers: None,
        }
    }

    pub fn bearers(&self) -> &[CallBearer] {
        self.bearers.as_deref().map_or(&[], Vec::as_slice)
    }

    pub fn bearer(&self, id: &str) -> Option<&CallBearer> {
        self.bearers().iter().find(|bearer| *bearer.id == *id)
    }

    pub fn set_bearers(&mut self, bearers: Vec<CallBearer>) {
        self.bearers = (!bearers.is_empty()).then(|| bearers.into());
    }

    pub fn set_loan(&mut self, place: u8, loan: Option<Loan>) {
        let bearers = self.bearers.iter_mut().flat_map(|bearers| bearers.iter_mut());
        for bearer in bearers.filter(|bearer| bearer.place == place) {
            (bearer.loan, bearer.is_over) = (loan, loan.is_none_or(|loan| loan.is_unmapping));
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Running,
    /// After release step 1.
    Releasing,
    Regrouped,
}

/// Fingerprints of the users that a call has had, and of the ids that have left it. A rejoin is known by them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct JoinHistory(pub BTreeSet<u32>);

impl JoinHistory {
    /// Past this many, everyone counts as having been here before.
    const LIMIT: usize = 4 * MAX_CALL_SIZE;

    /// Returns whether neither this id nor this user has been in the call.
    pub fn arrive(&mut self, id: &str, user: &[u8]) -> bool {
        let new_user = user.is_empty() || self.add(id::fingerprint(&[b"user", user]));
        new_user && self.0.len() < Self::LIMIT && !self.0.contains(&Self::of_id(id))
    }

    pub fn leave(&mut self, id: &str) {
        self.add(Self::of_id(id));
    }

    fn of_id(id: &str) -> u32 {
        id::fingerprint(&[b"id", id.as_bytes()])
    }

    fn add(&mut self, fingerprint: u32) -> bool {
        self.0.len() < Self::LIMIT && self.0.insert(fingerprint)
    }
}

/// A client, a link from below, or the upstream. The worker has it once it has `terms`.
///
/// Serde serves only to [pack](super::packed) it in memory. What a store keeps is in `store::format`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Participant {
    /// Empty for the upstream.
    #[serde(skip)]
    pub id: Id,
    pub options: Options,
    pub ports: PortSet,
    /// From the peer's latest SDP.
    pub terms: Option<Terms>,
    pub exchange: Exchange,
    /// Our latest offer has had no answer.
    pub awaits_answer: bool,
    pub numbers: Numbers,
    /// The version in our SDP's `o=` line.
    pub version: u32,
    /// The family of the address in that line, which never changes (RFC 3264 8).
    pub began_on_ipv6: bool,
    /// Our `mc_floor_ssrc`.
    pub floor_ssrc: u32,
    /// Our `mc_ssrc`.
    pub audio_ssrc: u32,
    /// After release step 1.
    pub released: bool,
    /// This is no rejoin.
    pub newcomer: bool,
    /// It has a floor channel, though perhaps on hold.
    pub floor_channel: bool,
    /// Our offer on this link has `floorgate_tags`. One from a store of version 1 has not, and must be
    /// repeated as it was.
    pub offers_tags: bool,
    /// Its `emergency` and the call's `emergencies` as of its last INVITE, to tell an upgrade from a repeat.
    pub invited_in_emergency: bool,
    pub emergencies_seen: u8,
}

/// Who made the latest offer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Exchange {
    /// The peer, with this fingerprint. `implicit` if it was taken as a floor request.
    TheyOffered {
        fingerprint: u32,
        implicit: bool,
    },
    WeOffered(Format),
}

/// What signalling said of a participant. `None` is the default, which depends on the rest.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Options {
    pub role: Role,
    /// A packed record keeps it apart, since the worker shares it.
    #[serde(skip)]
    pub user: UserId,
    pub max_priority: Option<u8>,
    pub latch_from: Option<IpAddr>,
    pub initiator: bool,
    pub receive_only: bool,
    pub privacy: bool,
    pub emergency: bool,
    pub dispatcher: bool,
    pub implicit_request: bool,
    pub client_profile: ClientProfile,
    pub continuous_stream: bool,
    pub ipv6: Option<bool>,
    pub srtp: Option<bool>,
    pub single_format: bool,
    pub rare: Option<Box<RareOptions>>,
}

/// What few legs have, be it from signalling or kept for them here.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RareOptions {
    pub participant_type: Box<[u8]>,
    pub protection: Option<KeyMaterial>,
    /// The key before the latest change, which the peer may still be using. It is kept for a restore.
    pub former_protection: Option<KeyMaterial>,
    pub protected_floor_ssrc: bool,
    pub floor_stream: Option<FloorStream>,
    /// The call's limits when we made our offer, for as long as that is the latest.
    pub offered_limits: Limits,
    pub desk: DeskOptions,
    /// The bearer on which it hears the call.
    pub listening: Option<Id>,
    pub lacks_musik: bool,
}

/// Of a desk phone or a radio gateway.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeskOptions {
    pub transcode: bool,
    pub floor_by: FloorBy,
    /// The codec of its terms, if those are apart from the call's.
    pub own_encoding: Option<Encoding>,
    /// Our latest offer has AMR-WB, PCMU and PCMA, and this one first.
    pub offer_starts_with: Option<Encoding>,
}

/// How a participant asks for the floor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum FloorBy {
    #[default]
    Mcptt,
    Dtmf,
}

/// Our protected floor messages to a client that has chosen their SSRC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FloorStream {
    pub ssrc: u32,
    /// The SRTCP index at which it starts in `run`, the store's count of runs.
    pub first_index: u32,
    pub run: u32,
}

/// The parts of `floor_protection` as they were given, so that a later request can change one.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyMaterial {
    pub key: Option<[u8; 16]>,
    pub salt: Option<[u8; 12]>,
    pub mki: Box<[u8]>,
    pub key_id: Option<[u8; 4]>,
    pub rand: Box<[u8]>,
}

impl std::fmt::Debug for KeyMaterial {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("KeyMaterial").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rejoin_is_known_by_its_id_or_by_its_user() {
        let mut join_history = JoinHistory::default();
        assert!(join_history.arrive("a", b"sip:a"));
        assert!(join_history.arrive("b", b"") && join_history.arrive("c", b""));
        join_history.leave("b");
        assert!(!join_history.arrive("b", b"sip:b"));
        assert!(!join_history.arrive("d", b"sip:a"));
    }
}
