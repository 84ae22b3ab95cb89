//! What signalling said of a participant, a link or an upstream, as it is stored.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::media::{SdpAdditions, StoredFormat, StoredTerms};
use crate::call::srtcp::MAX_MKI_LEN;
use crate::registry::{
    self, DeskOptions, Exchange, Id, KeyMaterial, NetworkId, Options, Participant, PortSet, RareOptions,
};
use crate::wire::sdp;
use crate::{call, floor};

stored_enum!(Role = floor::Role { Client, Link, Upstream });
stored_enum!(LinkEnd = sdp::LinkEnd { Lower, Upper });
stored_enum!(ClientProfile = call::ClientProfile { Current, Rel13 });
stored_enum!(FloorBy = registry::FloorBy { Mcptt, Dtmf });
stored_enum!(Encoding = sdp::Encoding { AmrWb, Pcmu, Pcma });

#[derive(Serialize, Deserialize)]
pub struct StoredLeg<'a> {
    id: &'a str,
    role: Role,
    user: &'a [u8],
    participant_type: &'a [u8],
    max_priority: Option<u8>,
    latch_from: Option<IpAddr>,
    initiator: bool,
    receive_only: bool,
    privacy: bool,
    emergency: bool,
    dispatcher: bool,
    implicit_request: bool,
    offer_ipv6: Option<bool>,
    offer_srtp: Option<bool>,
    key: Option<StoredKey>,
    former_key: Option<StoredKey>,
    /// These three are the gateway's ports.
    ipv6: bool,
    audio_port: u16,
    floor_port: u16,
    terms: Option<StoredTerms>,
    exchange: StoredExchange,
    sdp_version: u32,
    floor_ssrc: u32,
    audio_ssrc: u32,
    released: bool,
    newcomer: bool,
    floor_channel: bool,
    invited_in_emergency: bool,
    emergencies_seen: u8,
}

/// What version 2 adds to a [`StoredLeg`].
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub struct LegAdditions {
    offers_tags: bool,
    floorgate_tags: Option<LinkEnd>,
    sdp: SdpAdditions,
    /// `None` for the default.
    client_profile: Option<ClientProfile>,
    continuous_stream: bool,
    /// A `NetworkId`.
    network: u16,
}

impl From<&Participant> for LegAdditions {
    fn from(leg: &Participant) -> Self {
        Self {
            network: leg.ports.network.0,
            offers_tags: leg.offers_tags,
            floorgate_tags: leg.terms.as_ref().and_then(|terms| terms.floor.tags).map(Into::into),
            sdp: leg.into(),
            continuous_stream: leg.options.continuous_stream,
            client_profile: Some(leg.options.client_profile)
                .filter(|it| *it != Default::default())
                .map(Into::into),
        }
    }
}

impl LegAdditions {
    pub fn add_to(self, leg: &mut Participant) {
        self.sdp.add_to(leg);
        leg.options.continuous_stream = self.continuous_stream;
        leg.options.client_profile = self.client_profile.map(Into::into).unwrap_or_default();
        leg.ports.network = NetworkId(self.network);
        leg.offers_tags = self.offers_tags;
        if let Some(terms) = &mut leg.terms {
            terms.floor.tags = self.floorgate_tags.map(Into::into);
        }
    }
}

/// What follows the [`LegAdditions`] of a leg with `transcode` or `floor_by`.
#[derive(Serialize, Deserialize)]
pub struct StoredDesk {
    transcode: bool,
    floor_by: FloorBy,
    own_encoding: Option<Encoding>,
    offer_starts_with: Option<Encoding>,
}

impl StoredDesk {
    pub fn of(leg: &Participant) -> Self {
        let desk = leg.options.desk();
        Self {
            transcode: desk.transcode,
            floor_by: desk.floor_by.into(),
            own_encoding: desk.own_encoding.map(Into::into),
            offer_starts_with: desk.offer_starts_with.map(Into::into),
        }
    }

    pub fn add_to(self, leg: &mut Participant) {
        leg.options.edit_rare(|rare| {
            rare.desk = DeskOptions {
                transcode: self.transcode,
                floor_by: self.floor_by.into(),
                own_encoding: self.own_encoding.map(Into::into),
                offer_starts_with: self.offer_starts_with.map(Into::into),
            };
        });
    }
}

/// What follows the [`StoredDesk`] of a leg with `listening` or `has_musik`.
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub struct StoredListening {
    bearer: Option<Id>,
    lacks_musik: bool,
}

impl StoredListening {
    pub fn of(leg: &Participant) -> Self {
        Self { bearer: leg.options.listening().cloned(), lacks_musik: !leg.options.has_musik() }
    }

    pub fn add_to(self, leg: &mut Participant) {
        leg.options.edit_rare(|rare| (rare.listening, rare.lacks_musik) = (self.bearer, self.lacks_musik));
    }
}

#[derive(Serialize, Deserialize)]
enum StoredExchange {
    TheyOffered { fingerprint: u32, implicit: bool },
    WeOffered(StoredFormat),
}

#[derive(Serialize, Deserialize)]
pub struct StoredKey {
    key: Option<[u8; 16]>,
    salt: Option<[u8; 12]>,
    mki: Box<[u8]>,
    key_id: Option<[u8; 4]>,
    rand: Box<[u8]>,
}

impl StoredKey {
    pub fn of(material: &KeyMaterial) -> Self {
        let KeyMaterial { key, salt, mki, key_id, rand } = material.clone();
        Self { key, salt, mki, key_id, rand }
    }

    pub fn is_whole(&self) -> bool {
        self.key.is_some() && (self.key_id.is_some() || self.salt.is_some() && self.mki.len() <= MAX_MKI_LEN)
    }

    pub fn into_material(self) -> KeyMaterial {
        let Self { key, salt, mki, key_id, rand } = self;
        KeyMaterial { key, salt, mki, key_id, rand }
    }
}

impl<'a> From<&'a Participant> for StoredLeg<'a> {
    fn from(leg: &'a Participant) -> Self {
        let options = &leg.options;
        Self {
            id: &leg.id,
            role: options.role.into(),
            user: &options.user,
            participant_type: options.participant_type(),
            max_priority: options.max_priority,
            latch_from: options.latch_from,
            initiator: options.initiator,
            receive_only: options.receive_only,
            privacy: options.privacy,
            emergency: options.emergency,
            dispatcher: options.dispatcher,
            implicit_request: options.implicit_request,
            offer_ipv6: options.ipv6,
            offer_srtp: options.srtp,
            key: options.protection().map(StoredKey::of),
            former_key: options.former_protection().map(StoredKey::of),
            ipv6: leg.ports.ipv6,
            audio_port: leg.ports.audio,
            floor_port: leg.ports.floor,
            terms: leg.terms.as_ref().map(StoredTerms::from),
            exchange: match leg.exchange {
                Exchange::TheyOffered { fingerprint, implicit } => {
                    StoredExchange::TheyOffered { fingerprint, implicit }
                }
                Exchange::WeOffered(format) => StoredExchange::WeOffered(format.into()),
            },
            sdp_version: leg.version,
            floor_ssrc: leg.floor_ssrc,
            audio_ssrc: leg.audio_ssrc,
            released: leg.released,
            newcomer: leg.newcomer,
            floor_channel: leg.floor_channel,
            invited_in_emergency: leg.invited_in_emergency,
            emergencies_seen: leg.emergencies_seen,
        }
    }
}

impl StoredLeg<'_> {
    /// `None` if no gateway could have written it.
    pub fn into_participant(self) -> Option<Participant> {
        let has_offer = self.terms.is_some() || matches!(self.exchange, StoredExchange::WeOffered(_));
        let has_whole_keys = self.key.iter().chain(&self.former_key).all(StoredKey::is_whole);
        if !has_offer || !has_whole_keys || self.audio_port == u16::MAX {
            return None;
        }
        let rare = RareOptions {
            participant_type: self.participant_type.into(),
            protection: self.key.map(StoredKey::into_material),
            former_protection: self.former_key.map(StoredKey::into_material),
            ..RareOptions::default()
        };
        Some(Participant {
            id: self.id.into(),
            options: Options {
                role: self.role.into(),
                user: self.user.into(),
                max_priority: self.max_priority,
                latch_from: self.latch_from,
                initiator: self.initiator,
                receive_only: self.receive_only,
                privacy: self.privacy,
                emergency: self.emergency,
                dispatcher: self.dispatcher,
                implicit_request: self.implicit_request,
                ipv6: self.offer_ipv6,
                srtp: self.offer_srtp,
                rare: (rare != RareOptions::default()).then(|| Box::new(rare)),
                ..Options::default()
            },
            ports: PortSet {
                network: NetworkId::DEFAULT,
                ipv6: self.ipv6,
                audio: self.audio_port,
                floor: self.floor_port,
            },
            terms: self.terms.map(Into::into),
            exchange: match self.exchange {
                StoredExchange::TheyOffered { fingerprint, implicit } => {
                    Exchange::TheyOffered { fingerprint, implicit }
                }
                StoredExchange::WeOffered(format) => Exchange::WeOffered(format.into()),
            },
            awaits_answer: false,
            numbers: sdp::Numbers::default(),
            version: self.sdp_version,
            began_on_ipv6: self.ipv6,
            floor_ssrc: self.floor_ssrc,
            audio_ssrc: self.audio_ssrc,
            released: self.released,
            newcomer: self.newcomer,
            floor_channel: self.floor_channel,
            offers_tags: false,
            invited_in_emergency: self.invited_in_emergency,
            emergencies_seen: self.emergencies_seen,
        })
    }
}
