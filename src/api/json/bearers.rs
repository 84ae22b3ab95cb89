//! Multicast bearers: what signalling may send, and what the gateway says of them.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::patch::Object;
use super::request::ProtectionPatch;
use super::whole_number::WholeNumber;
use crate::registry::{BearerSnapshot, BearerTimersUpdate, BearerUpdate, Id, List, Patch};

/// A multicast bearer. A field left out keeps its value, objects merge, and `null` restores the default.
/// A new one needs `tmgi`, `control` and `subchannels`.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct BearerPatch {
    /// The service id, and optionally the PLMN, in hexadecimal.
    #[schema(value_type = Option<String>, pattern = "^([0-9a-fA-F]{6}){1,2}$", examples("00000199f907"))]
    tmgi: Patch<String>,
    /// The general purpose subchannel: a multicast address and a port.
    #[schema(value_type = Option<String>)]
    control: Patch<SocketAddr>,
    /// Those that are lent to calls.
    #[schema(value_type = Option<Vec<String>>, min_items = 1, max_items = 256)]
    subchannels: Patch<Vec<SocketAddr>>,
    #[schema(value_type = Option<FloorPort>)]
    floor_port: Patch<FloorPort>,
    /// The numbers of the audio and floor control lines in the bearer's announcement: 1 and 2 by default.
    #[schema(value_type = Option<Vec<u8>>, min_items = 2, max_items = 2)]
    media_lines: Patch<[WholeNumber<u8>; 2]>,
    /// The BM-SC's address and port. Without it, the gateway sends plain IP multicast.
    #[schema(value_type = Option<String>)]
    mb2u: Patch<SocketAddr>,
    /// The source address of the packets inside MB2-U.
    #[schema(value_type = Option<String>)]
    source: Patch<IpAddr>,
    /// Of plain IP multicast: 1 by default.
    #[schema(value_type = Option<u8>, minimum = 1, maximum = 255)]
    ttl: Patch<WholeNumber<u8>>,
    #[schema(value_type = Option<String>, examples("default"))]
    network: Patch<String>,
    /// As in the announcement: 96 by default.
    #[schema(value_type = Option<u8>, maximum = 127)]
    payload_type: Patch<WholeNumber<u8>>,
    /// The announcement has `octet-align=1`.
    #[schema(value_type = Option<bool>)]
    octet_aligned: Patch<bool>,
    /// By default AMR-WB, or the codec of a static `payload_type`.
    #[schema(value_type = Option<String>, pattern = "/[0-9]", examples("AMR-WB/16000"))]
    codec: Patch<String>,
    /// The MSCCK.
    #[schema(value_type = Option<ProtectionPatch>)]
    control_protection: Patch<Object<ProtectionPatch>>,
    /// The MuSiK.
    #[schema(value_type = Option<ProtectionPatch>)]
    floor_protection: Patch<Object<ProtectionPatch>>,
    #[schema(value_type = Option<BearerTimersPatch>)]
    timers_ms: Patch<Object<BearerTimersPatch>>,
}

/// Floor messages use a subchannel's own port, or the one after it.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum FloorPort {
    Same,
    Next,
}

/// Milliseconds.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct BearerTimersPatch {
    /// Conversation.
    #[schema(value_type = Option<u64>, minimum = 10, maximum = 4294967295u32)]
    t15: Patch<WholeNumber<u32>>,
    /// Map Group To Bearer.
    #[schema(value_type = Option<u64>, minimum = 10, maximum = 4294967295u32)]
    t16: Patch<WholeNumber<u32>>,
    /// Unmap Group To Bearer.
    #[schema(value_type = Option<u64>, minimum = 10, maximum = 4294967295u32)]
    t17: Patch<WholeNumber<u32>>,
}

impl From<BearerPatch> for BearerUpdate {
    fn from(patch: BearerPatch) -> Self {
        Self {
            tmgi: patch.tmgi,
            control: patch.control,
            subchannels: patch.subchannels,
            has_floor_port: patch.floor_port.map(|port| port == FloorPort::Next),
            media_lines: patch.media_lines.map(|lines| lines.map(Into::into)),
            mb2u: patch.mb2u,
            source: patch.source,
            ttl: patch.ttl.map(Into::into),
            network: patch.network,
            payload_type: patch.payload_type.map(Into::into),
            octet_aligned: patch.octet_aligned,
            codec: patch.codec,
            control_protection: patch.control_protection.map(|object| object.0.into()),
            floor_protection: patch.floor_protection.map(|object| object.0.into()),
            timers_ms: patch.timers_ms.map(|Object(timers)| BearerTimersUpdate {
                t15: timers.t15.map(Into::into),
                t16: timers.t16.map(Into::into),
                t17: timers.t17.map(Into::into),
            }),
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct BearerFilter {
    /// The `next` of the page before.
    pub after: Option<String>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    pub limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Bearer)]
pub struct BearerView {
    #[schema(value_type = String)]
    id: Id,
    tmgi: String,
    #[schema(value_type = String)]
    control: SocketAddr,
    #[schema(value_type = Vec<String>)]
    subchannels: Vec<SocketAddr>,
    floor_port: FloorPort,
    #[schema(value_type = Vec<u32>)]
    media_lines: [u8; 2],
    #[schema(value_type = Option<String>)]
    mb2u: Option<SocketAddr>,
    /// As it was set, or as the gateway chose it. Null without `mb2u`.
    #[schema(value_type = Option<String>)]
    source: Option<IpAddr>,
    ttl: u8,
    network: String,
    payload_type: u8,
    octet_aligned: bool,
    codec: Option<String>,
    /// It has a `control_protection`.
    control_protected: bool,
    /// It has a `floor_protection`.
    floor_protected: bool,
    timers_ms: BearerTimersView,
    /// How many calls name it.
    call_count: usize,
    /// The call that each subchannel is lent to, if any.
    #[schema(value_type = BTreeMap<String, String>)]
    in_use: BTreeMap<SocketAddr, Id>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = BearerTimers)]
pub struct BearerTimersView {
    #[schema(value_type = u64)]
    t15: u32,
    #[schema(value_type = u64)]
    t16: u32,
    #[schema(value_type = u64)]
    t17: u32,
}

impl From<BearerSnapshot> for BearerView {
    fn from(BearerSnapshot { record, network, inner_source, call_count, loans }: BearerSnapshot) -> Self {
        Self {
            id: record.id,
            tmgi: hex::encode(record.tmgi.octets()),
            control: record.control,
            subchannels: record.subchannels,
            floor_port: if record.has_floor_port { FloorPort::Next } else { FloorPort::Same },
            media_lines: record.media_lines,
            mb2u: record.mb2u,
            source: inner_source,
            ttl: record.ttl,
            network,
            payload_type: record.payload_type,
            octet_aligned: record.octet_aligned,
            codec: record.codec.map(|codec| codec.to_string()),
            control_protected: record.control_protection.is_some(),
            floor_protected: record.floor_protection.is_some(),
            timers_ms: BearerTimersView {
                t15: record.timers.t15,
                t16: record.timers.t16,
                t17: record.timers.t17,
            },
            call_count,
            in_use: loans.into_iter().collect(),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct BearerPage {
    bearers: Vec<BearerView>,
    /// Pass it as `after` for the next page; null on the last.
    #[schema(value_type = Option<String>)]
    next: Option<Id>,
    /// All the bearers on the gateway.
    total: usize,
}

impl From<List<BearerSnapshot>> for BearerPage {
    fn from(List { items, next, total }: List<BearerSnapshot>) -> Self {
        Self { bearers: items.into_iter().map(Into::into).collect(), next, total }
    }
}
