//! What offer and answer settled, as it is stored.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::wire::sdp::{self, FloorParameters, Format, Media, SdpError, Terms};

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
    fn from(Format { payload_type, octet_aligned, events }: Format) -> Self {
        Self { payload_type, octet_aligned, events }
    }
}

impl From<StoredFormat> for Format {
    fn from(StoredFormat { payload_type, octet_aligned, events }: StoredFormat) -> Self {
        Self { payload_type, octet_aligned, events }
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
    fn from(Media { codec, srtp, format, parameters }: &Media) -> Self {
        let (codec, parameters) = (codec.to_string(), parameters.clone());
        Self { codec, srtp: *srtp, format: (*format).into(), parameters }
    }
}

impl TryFrom<StoredMedia> for Media {
    type Error = SdpError;

    fn try_from(StoredMedia { codec, srtp, format, parameters }: StoredMedia) -> Result<Self, SdpError> {
        Ok(Self { codec: codec.parse()?, srtp, format: format.into(), parameters })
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
            parameters: terms.parameters().into(),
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
        let mut terms = Self::of_streams(stored.addresses, &layout, stored.parameters);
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
