//! What signalling has said of a multicast bearer, and what follows from that for a call.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::id::{self, Id};
use super::networks::{AddressId, NetworkId};
use super::ports::Ports;
use super::record::{CallRecord, KeyMaterial};
use crate::call::{AudioFormat, Mapping};
use crate::floor::conversation::Timers;
use crate::wire::amr::Framing;
use crate::wire::bearer::{Stream, Subchannel, Tmgi};
use crate::wire::sdp::{Codec, Format};

pub const FIRST_DYNAMIC_TYPE: u8 = 96;
pub const USUAL_LINES: [u8; 2] = [1, 2];
/// As for any socket: the packets stay on their link.
pub const USUAL_TTL: u8 = 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BearerRecord {
    pub id: Id,
    pub serial: u64,
    pub tmgi: Tmgi,
    /// The general purpose subchannel.
    pub control: SocketAddr,
    pub subchannels: Vec<SocketAddr>,
    /// Floor messages use the port after a subchannel's.
    pub has_floor_port: bool,
    /// The numbers of the audio and the floor control line in its announcement.
    pub media_lines: [u8; 2],
    /// The BM-SC.
    pub mb2u: Option<SocketAddr>,
    pub source: Option<IpAddr>,
    pub ttl: u8,
    pub network: NetworkId,
    pub payload_type: u8,
    pub octet_aligned: bool,
    pub codec: Option<Codec>,
    pub control_protection: Option<KeyMaterial>,
    pub floor_protection: Option<KeyMaterial>,
    pub timers: Timers,
}

impl BearerRecord {
    /// With no subchannels yet.
    pub fn new(id: Id, tmgi: Tmgi, control: SocketAddr) -> Self {
        Self {
            id,
            serial: id::next_serial(),
            tmgi,
            control,
            subchannels: Vec::new(),
            has_floor_port: false,
            media_lines: USUAL_LINES,
            mb2u: None,
            source: None,
            ttl: USUAL_TTL,
            network: NetworkId::DEFAULT,
            payload_type: FIRST_DYNAMIC_TYPE,
            octet_aligned: false,
            codec: None,
            control_protection: None,
            floor_protection: None,
            timers: Timers::default(),
        }
    }

    /// The gateway's address that its packets leave from.
    pub fn sent_from(&self) -> AddressId {
        AddressId { network: self.network, ipv6: self.mb2u.unwrap_or(self.control).is_ipv6() }
    }

    /// The addresses and ports that a subchannel takes up.
    pub fn ports_of(&self, subchannel: SocketAddr) -> impl Iterator<Item = SocketAddr> + use<> {
        let ports =
            (0..=u16::from(self.has_floor_port)).filter_map(move |next| subchannel.port().checked_add(next));
        ports.map(move |port| SocketAddr::new(subchannel.ip(), port))
    }

    /// The source of the packets inside MB2-U, which must be of their own family.
    pub fn inner_source(&self, ports: &Ports) -> Option<IpAddr> {
        const NAT64: u128 = Ipv6Addr::new(0x64, 0xff9b, 0, 0, 0, 0, 0, 0).to_bits();
        const IPV4_DUMMY: Ipv4Addr = Ipv4Addr::new(192, 0, 0, 8);
        let ours = |ipv6| ports.advertised(AddressId { network: self.network, ipv6 });
        let source = self.source.or(ours(self.control.is_ipv6())).unwrap_or_else(|| match ours(false) {
            // RFC 6052 2.1, and RFC 7600 4.8.
            Some(IpAddr::V4(ip)) => Ipv6Addr::from_bits(NAT64 | u128::from(ip.to_bits())).into(),
            _ => IPV4_DUMMY.into(),
        });
        self.mb2u.map(|_| source)
    }

    pub fn mapping(&self, group: &str, subchannel: SocketAddr, ports: &Ports) -> Mapping {
        let ([audio_line, floor_line], port) = (self.media_lines, subchannel.port());
        let framing = if self.octet_aligned { Framing::OctetAligned } else { Framing::BandwidthEfficient };
        Mapping {
            group: group.as_bytes().into(),
            tmgi: self.tmgi,
            subchannel: Subchannel {
                address: subchannel.ip(),
                audio: Stream { line: audio_line, port },
                floor: self.has_floor_port.then(|| Stream { line: floor_line, port: port.saturating_add(1) }),
            },
            control: self.control,
            inner_source: self.inner_source(ports),
            format: AudioFormat { payload_type: self.payload_type, framing, ..AudioFormat::default() },
        }
    }

    /// Whether a conversation that began under `former` can go on.
    pub fn continues(&self, former: &Self, subchannel: SocketAddr) -> bool {
        let Self { subchannels, ttl, codec, control_protection, floor_protection, timers, .. } = self.clone();
        subchannels.contains(&subchannel)
            && *self
                == Self {
                    subchannels,
                    ttl,
                    codec,
                    control_protection,
                    floor_protection,
                    timers,
                    ..former.clone()
                }
    }

    /// Why a call's voice cannot be given the form that the bearer was announced with, if it cannot.
    pub fn check_media(&self, call: &CallRecord) -> Result<(), String> {
        let Some(media) = &call.media else { return Ok(()) };
        let has_the_codec = match &self.codec {
            Some(codec) => *codec == media.codec,
            None if self.payload_type < FIRST_DYNAMIC_TYPE => {
                Format::usual(&media.codec).payload_type == self.payload_type
            }
            None => media.codec == Codec::AMR_WB,
        };
        let has_the_framing = media.repacks() || media.format.octet_aligned == self.octet_aligned;
        if !has_the_codec {
            Err(format!("the call uses {}, which is not the bearer's codec", media.codec))
        } else if !has_the_framing {
            Err("the call's framing is not the bearer's octet_aligned, and its voice cannot be rewritten"
                .into())
        } else if media.srtp && media.format.payload_type != self.payload_type {
            let (ours, theirs) = (self.payload_type, media.format.payload_type);
            Err(format!(
                "the call has payload type {theirs} and the bearer {ours}, and SRTP cannot be rewritten"
            ))
        } else {
            Ok(())
        }
    }
}
