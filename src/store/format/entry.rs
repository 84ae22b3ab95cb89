//! The kinds of entry that a store has, their keys, and the checksum that ends each value.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::call::SavedStreams;
use crate::floor::SavedFloor;
use crate::registry::fingerprint;
use crate::store::error::Fault;

pub const VERSION: u32 = 3;

/// A call's serial number, the [`Part`], and a `MemberId` or 0, each big-endian. In order of key, a
/// call's entries are together, its record first.
pub type Key = [u8; 11];

/// In every version, this entry comes first, begins with the version, and ends with today's checksum.
pub const HEADER_KEY: Key = [0; 11];

pub fn is_of_one_call(key: &[u8], other: &[u8]) -> bool {
    key.first_chunk::<8>() == other.first_chunk()
}

/// Each part changes at its own pace, so that a join or a grant rewrites little.
#[derive(Clone, Copy)]
pub enum Part {
    Call = 1,
    JoinHistory = 2,
    Floor = 3,
    Leg = 4,
    LegState = 5,
    /// These have serial numbers of their own, from the same count as calls.
    Session = 6,
    SessionState = 7,
    Bearer = 8,
}

impl Part {
    pub const ALL: [Self; 8] = [
        Self::Call,
        Self::JoinHistory,
        Self::Floor,
        Self::Leg,
        Self::LegState,
        Self::Session,
        Self::SessionState,
        Self::Bearer,
    ];

    pub fn key(self, serial: u64, member: u16) -> Key {
        let mut key = [self as u8; 11];
        key[..8].copy_from_slice(&serial.to_be_bytes());
        key[9..].copy_from_slice(&member.to_be_bytes());
        key
    }
}

/// What holds for the whole store.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Header {
    /// How often a gateway has taken the store up. It is written before that gateway sends anything.
    pub run: u32,
    /// The addresses in the SDP that clients were given, on the default network.
    pub advertised: Vec<IpAddr>,
    /// Those on the other networks, by name. They are stored as additions, since version 2.
    #[serde(skip)]
    pub networks: Vec<(String, IpAddr)>,
}

#[derive(Serialize, Deserialize)]
pub struct StoredFloor<F = SavedFloor> {
    /// The [`Header::run`] that saved it.
    pub run: u32,
    pub ssrc: u32,
    pub floor: F,
}

/// What version 2 adds to a [`StoredFloor`].
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub struct FloorAdditions {
    pub streams: SavedStreams,
}

/// The postcard in a value that is as it was written.
pub fn verified<'a>(key: &Key, value: &'a [u8]) -> Result<&'a [u8], Fault> {
    match value.split_last_chunk() {
        Some((body, &check)) if fingerprint(&[key, body]) == u32::from_be_bytes(check) => Ok(body),
        _ => Err(damage(key, "fails its checksum")),
    }
}

pub fn damage(key: &[u8], what: &str) -> Fault {
    Fault::Damaged(format!("entry {} {what}", hex::encode(&key[..key.len().min(32)])))
}
