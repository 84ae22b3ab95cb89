//! A bearer, and a call's use of one, as they are stored.

use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

use super::leg::StoredKey;
use crate::call::MAX_SUBCHANNELS;
use crate::floor::conversation::Timers;
use crate::registry::{BearerRecord, CallBearer, Id, Loan, NetworkId, PortSet};
use crate::wire::bearer::Tmgi;

#[derive(Serialize, Deserialize)]
pub struct StoredBearer {
    id: Id,
    tmgi: Vec<u8>,
    control: SocketAddr,
    subchannels: Vec<SocketAddr>,
    has_floor_port: bool,
    media_lines: [u8; 2],
    mb2u: Option<SocketAddr>,
    source: Option<IpAddr>,
    ttl: u8,
    /// A `NetworkId`.
    network: u16,
    payload_type: u8,
    octet_aligned: bool,
    /// As in `AMR-WB/16000`.
    codec: Option<String>,
    control_key: Option<StoredKey>,
    floor_key: Option<StoredKey>,
    /// T15, T16 and T17.
    timers_ms: [u32; 3],
}

impl From<&BearerRecord> for StoredBearer {
    fn from(record: &BearerRecord) -> Self {
        Self {
            id: record.id.clone(),
            tmgi: record.tmgi.octets().into(),
            control: record.control,
            subchannels: record.subchannels.clone(),
            has_floor_port: record.has_floor_port,
            media_lines: record.media_lines,
            mb2u: record.mb2u,
            source: record.source,
            ttl: record.ttl,
            network: record.network.0,
            payload_type: record.payload_type,
            octet_aligned: record.octet_aligned,
            codec: record.codec.as_ref().map(ToString::to_string),
            control_key: record.control_protection.as_ref().map(StoredKey::of),
            floor_key: record.floor_protection.as_ref().map(StoredKey::of),
            timers_ms: [record.timers.t15, record.timers.t16, record.timers.t17],
        }
    }
}

impl StoredBearer {
    /// `None` if no gateway could have written it.
    pub fn into_record(self, serial: u64) -> Option<BearerRecord> {
        let [t15, t16, t17] = self.timers_ms;
        self.control_key.iter().chain(&self.floor_key).all(StoredKey::is_whole).then_some(())?;
        Some(BearerRecord {
            id: self.id,
            serial,
            tmgi: Tmgi::new(&self.tmgi)?,
            control: self.control,
            subchannels: self.subchannels,
            has_floor_port: self.has_floor_port,
            media_lines: self.media_lines,
            mb2u: self.mb2u,
            source: self.source,
            ttl: self.ttl,
            network: NetworkId(self.network),
            payload_type: self.payload_type,
            octet_aligned: self.octet_aligned,
            codec: self.codec.map(|codec| codec.parse()).transpose().ok()?,
            control_protection: self.control_key.map(StoredKey::into_material),
            floor_protection: self.floor_key.map(StoredKey::into_material),
            timers: Timers { t15, t16, t17 },
        })
    }
}

/// A list of these follows the additions of a call that has bearers.
#[derive(Serialize, Deserialize)]
pub struct StoredCallBearer {
    id: Id,
    place: u8,
    loan: Option<StoredLoan>,
}

#[derive(Serialize, Deserialize)]
struct StoredLoan {
    number: u32,
    subchannel: SocketAddr,
    /// These four are the gateway's ports.
    network: u16,
    ipv6: bool,
    audio_port: u16,
    floor_port: u16,
    is_unmapping: bool,
}

impl From<&CallBearer> for StoredCallBearer {
    fn from(CallBearer { id, place, loan, .. }: &CallBearer) -> Self {
        let loan = loan.map(|Loan { number, subchannel, ports, is_unmapping }| StoredLoan {
            number,
            subchannel,
            network: ports.network.0,
            ipv6: ports.ipv6,
            audio_port: ports.audio,
            floor_port: ports.floor,
            is_unmapping,
        });
        Self { id: id.clone(), place: *place, loan }
    }
}

impl StoredCallBearer {
    /// `None` if no gateway could have written it.
    pub fn into_record(self) -> Option<CallBearer> {
        let loan = self.loan.map(|it| Loan {
            number: it.number,
            subchannel: it.subchannel,
            ports: PortSet {
                network: NetworkId(it.network),
                ipv6: it.ipv6,
                audio: it.audio_port,
                floor: it.floor_port,
            },
            is_unmapping: it.is_unmapping,
        });
        let is_possible =
            usize::from(self.place) < MAX_SUBCHANNELS && loan.is_none_or(|it| it.ports.audio < u16::MAX);
        let is_over = loan.is_some_and(|loan| loan.is_unmapping);
        is_possible.then_some(CallBearer { id: self.id, place: self.place, loan, is_over })
    }
}
