//! What offer and answer settled, as it is stored.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::registry::{Exchange, FloorStream, Participant};
use crate::wire::sdp::{self, FloorParameters, Format, Limits, Media, Numbers, SdpError, Terms};

stored_enum!(Profile = sdp::Profile { Avp, Avpf, Savp, Savpf });
stored_enum!(Direction = sdp::Direction { SendRecv, SendOnly, RecvOnly, Inactive });

#[derive(Serialize, Deserialize)]
pub struct StoredFormat {
    payload_type: u8,
    octet_aligned: bool,
    /// The payload type and clock rate of telephone-event.
    events: Option<(u8, u16)>,
}

impl From<Format> for StoredFormat {
    fn from(Format { payload_type, octet_aligned, events, .. }: Format) -> Self {
        Self { payload_type, octet_aligned, events }
    }
}

impl From<StoredFormat> for Format {
    fn from(StoredFormat { payload_type, octet_aligned, events }: StoredFormat) -> Self {
        Self { payload_type, octet_aligned, other_framing: None, events }
    }
}

#[derive(Serialize, Deserialize)]
pub struct StoredMedia {
    codec: String,
    srtp: bool,
    format: StoredFormat,
    parameters: Box<str>,
}

impl From<&Media> for StoredMedia {
    fn from(Media { codec, srtp, format, limits }: &Media) -> Self {
        let (codec, parameters) = (codec.to_string(), limits.parameters.clone());
        Self { codec, srtp: *srtp, format: (*format).into(), parameters }
    }
}

impl TryFrom<StoredMedia> for Media {
    type Error = SdpError;

    fn try_from(StoredMedia { codec, srtp, format, parameters }: StoredMedia) -> Result<Self, SdpError> {
        // The limits are gathered anew from the legs, once they are restored.
        Ok(Self {
            codec: codec.parse()?,
            srtp,
            format: format.into(),
            limits: Limits { parameters, max_ptime: None },
        })
    }
}

#[derive(Serialize, Deserialize)]
enum Section {
    Audio,
    Floor,
    Declined(Box<str>),
}

#[derive(Serialize, Deserialize)]
pub struct StoredTerms {
    /// Of audio, RTCP and floor control; port 0 for none.
    addresses: [(IpAddr, u16); 3],
    layout: Vec<Section>,
    parameters: Box<str>,
    rtcp_mux: bool,
    profile: Profile,
    direction: Direction,
    format: StoredFormat,
    ssrc: Option<u32>,
    mc_queueing: bool,
    mc_priority: Option<u8>,
    mc_granted: bool,
    mc_implicit_request: bool,
    mc_no_floor_ctrl: bool,
    mc_ssrc: Option<u32>,
    mc_floor_ssrc: Option<u32>,
}

impl From<&Terms> for StoredTerms {
    fn from(terms: &Terms) -> Self {
        let section = |section: &sdp::Section| match section {
            sdp::Section::Audio => Section::Audio,
            sdp::Section::Floor => Section::Floor,
            sdp::Section::Declined(line) => Section::Declined(line.clone()),
        };
        Self {
            addresses: terms.written_addresses(),
            layout: terms.layout().iter().map(section).collect(),
            parameters: terms.limits().parameters,
            rtcp_mux: terms.rtcp_mux,
            profile: terms.profile.into(),
            direction: terms.direction.into(),
            format: terms.format.into(),
            ssrc: terms.ssrc,
            mc_queueing: terms.floor.queueing,
            mc_priority: terms.floor.priority,
            mc_granted: terms.floor.granted,
            mc_implicit_request: terms.floor.implicit_request,
            mc_no_floor_ctrl: terms.floor.no_floor_control,
            mc_ssrc: terms.floor.ssrc,
            mc_floor_ssrc: terms.floor.floor_ssrc,
        }
    }
}

impl From<StoredTerms> for Terms {
    fn from(stored: StoredTerms) -> Self {
        let section = |section| match section {
            Section::Audio => sdp::Section::Audio,
            Section::Floor => sdp::Section::Floor,
            Section::Declined(line) => sdp::Section::Declined(line),
        };
        let layout: Vec<_> = stored.layout.into_iter().map(section).collect();
        let mut terms = Self::of_streams(
            stored.addresses,
            &layout,
            Limits { parameters: stored.parameters, max_ptime: None },
        );
        (terms.rtcp_mux, terms.format, terms.ssrc) = (stored.rtcp_mux, stored.format.into(), stored.ssrc);
        (terms.profile, terms.direction) = (stored.profile.into(), stored.direction.into());
        terms.floor = FloorParameters {
            queueing: stored.mc_queueing,
            priority: stored.mc_priority,
            granted: stored.mc_granted,
            implicit_request: stored.mc_implicit_request,
            no_floor_control: stored.mc_no_floor_ctrl,
            ssrc: stored.mc_ssrc,
            floor_ssrc: stored.mc_floor_ssrc,
            tags: None,
        };
        terms
    }
}

/// What version 2 adds to a leg's offer and answer.
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub struct SdpAdditions {
    numbers: [u32; 3],
    /// These three are of its terms.
    has_known_limits: bool,
    other_framing: Option<u8>,
    max_ptime: Option<u8>,
    /// These four are of our offer.
    awaits_answer: bool,
    offered_other_framing: Option<u8>,
    offered_parameters: Box<str>,
    offered_max_ptime: Option<u8>,
    /// It began in the other IP family.
    has_changed_family: bool,
    single_format: bool,
    protected_floor_ssrc: bool,
    /// The SSRC, the first index, and the run that it was first in.
    floor_stream: Option<(u32, u32, u32)>,
}

impl From<&Participant> for SdpAdditions {
    fn from(leg: &Participant) -> Self {
        let terms = leg.terms.as_ref();
        let offered = leg.options.rare.as_ref().map(|rare| rare.offered_limits.clone()).unwrap_or_default();
        Self {
            numbers: leg.numbers.0,
            has_known_limits: terms.is_some_and(|terms| terms.has_known_limits),
            other_framing: terms.and_then(|terms| terms.format.other_framing),
            max_ptime: terms.and_then(|terms| terms.max_ptime),
            awaits_answer: leg.awaits_answer,
            offered_other_framing: leg.our_format().and_then(|format| format.other_framing),
            offered_parameters: offered.parameters,
            offered_max_ptime: offered.max_ptime,
            has_changed_family: leg.began_on_ipv6 != leg.ports.ipv6,
            single_format: leg.options.single_format,
            protected_floor_ssrc: leg.options.protected_floor_ssrc(),
            floor_stream: leg.options.floor_stream().map(|it| (it.ssrc, it.first_index, it.run)),
        }
    }
}

impl SdpAdditions {
    pub fn add_to(self, leg: &mut Participant) {
        if let Some(terms) = &mut leg.terms {
            (terms.has_known_limits, terms.max_ptime) = (self.has_known_limits, self.max_ptime);
            terms.format.other_framing = self.other_framing;
        }
        if let Exchange::WeOffered(format) = &mut leg.exchange {
            format.other_framing = self.offered_other_framing;
        }
        (leg.numbers, leg.awaits_answer) = (Numbers(self.numbers), self.awaits_answer);
        leg.began_on_ipv6 = leg.ports.ipv6 != self.has_changed_family;
        leg.options.single_format = self.single_format;
        leg.options.edit_rare(|rare| {
            rare.offered_limits =
                Limits { parameters: self.offered_parameters, max_ptime: self.offered_max_ptime };
            rare.protected_floor_ssrc = self.protected_floor_ssrc;
            rare.floor_stream =
                self.floor_stream.map(|(ssrc, first_index, run)| FloorStream { ssrc, first_index, run });
        });
    }
}
