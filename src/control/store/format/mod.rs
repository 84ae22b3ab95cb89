//! The stored format: what the entries of a store mean, on disk and in Redis alike.
//!
//! Every later release must open what this one wrote. So the types here, with those of `call::saved` and
//! `floor::saved`, mirror the working ones instead of being them. Postcard writes no names: a change to
//! the number, order or type of fields or variants needs a new [`VERSION`] and a reader for the old one.

/// Declares an enum that is stored as its variant's position here, whatever becomes of `$live`.
macro_rules! stored_enum {
    ($name:ident = $live:ty { $($variant:ident),* }) => {
        #[derive(Serialize, Deserialize)]
        enum $name { $($variant),* }

        impl From<$name> for $live {
            fn from(stored: $name) -> Self {
                match stored { $($name::$variant => Self::$variant),* }
            }
        }

        impl From<$live> for $name {
            fn from(live: $live) -> Self {
                match live { $(<$live>::$variant => Self::$variant),* }
            }
        }
    };
}

mod call;
mod leg;
mod media;
mod read;
#[cfg(test)]
mod tests;

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

pub use read::{Contents, KeptCall, Reader};

use super::Fault;
use crate::call::{SavedCall, SavedLeg};
use crate::control::calls::{CallRecord, Participant, Visitors};
use crate::control::id::fingerprint;
use crate::floor::{MemberId, SavedFloor};

pub const VERSION: u32 = 1;

/// A call's serial number, the [`Part`], and a member's place or 0, each big-endian. In order of key, a
/// call's entries are together, its record first.
pub type Key = [u8; 11];

/// In every version, this entry comes first and begins with the version.
pub const HEADER_KEY: Key = [0; 11];

/// Each part changes at its own pace, so that a join or a grant rewrites little.
#[derive(Clone, Copy)]
enum Part {
    Call = 1,
    Visitors = 2,
    Floor = 3,
    Leg = 4,
    LegState = 5,
}

impl Part {
    const ALL: [Self; 5] = [Self::Call, Self::Visitors, Self::Floor, Self::Leg, Self::LegState];

    fn key(self, serial: u64, member: u16) -> Key {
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
    /// The addresses in the SDP that clients were given.
    pub advertised: Vec<IpAddr>,
}

#[derive(Serialize, Deserialize)]
struct StoredFloor<F = SavedFloor> {
    /// The [`Header::run`] that saved it.
    run: u32,
    ssrc: u32,
    floor: F,
}

/// Entries to write or, with `None`, to remove: in order, and all or none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Changes(pub Vec<(Key, Option<Vec<u8>>)>);

impl Changes {
    pub fn with_header(header: &Header) -> Self {
        let mut changes = Self::default();
        changes.put(HEADER_KEY, &(VERSION, header));
        changes
    }

    pub fn put_call(&mut self, record: &CallRecord) {
        self.put(Part::Call.key(record.serial, 0), &call::StoredCall::from(record));
    }

    pub fn put_visitors(&mut self, serial: u64, visitors: &Visitors) {
        self.put(Part::Visitors.key(serial, 0), &visitors.0);
    }

    pub fn put_leg(&mut self, serial: u64, member: MemberId, leg: &Participant) {
        self.put(Part::Leg.key(serial, member.0), &leg::StoredLeg::from(leg));
        if leg.terms.is_none() {
            // Whatever is there was a predecessor's.
            self.0.push((Part::LegState.key(serial, member.0), None));
        }
    }

    /// What the call's worker knows of it.
    pub fn put_saved(&mut self, serial: u64, run: u32, saved: &SavedCall) {
        self.put(Part::Floor.key(serial, 0), &StoredFloor { run, ssrc: saved.ssrc, floor: &saved.floor });
        for leg in &saved.legs {
            self.put::<SavedLeg>(Part::LegState.key(serial, leg.member), leg);
        }
    }

    pub fn remove_leg(&mut self, serial: u64, member: MemberId) {
        self.0.extend([Part::Leg, Part::LegState].map(|part| (part.key(serial, member.0), None)));
    }

    /// `places` is the highest `MemberId` that it has had, plus one.
    pub fn remove_call(&mut self, serial: u64, places: usize) {
        self.0.extend([Part::Call, Part::Visitors, Part::Floor].map(|part| (part.key(serial, 0), None)));
        (0..places as u16).for_each(|member| self.remove_leg(serial, MemberId(member)));
    }

    /// A value is postcard, and then four octets that check it and its key.
    fn put<T: Serialize>(&mut self, key: Key, value: &T) {
        let mut bytes = postcard::to_extend(value, Vec::with_capacity(128)).expect("plain data serializes");
        bytes.extend(fingerprint(&[&key, &bytes]).to_be_bytes());
        self.0.push((key, Some(bytes)));
    }
}

/// The postcard in a value that is as it was written.
pub fn verified<'a>(key: &Key, value: &'a [u8]) -> Result<&'a [u8], Fault> {
    match value.split_last_chunk() {
        Some((body, &check)) if fingerprint(&[key, body]) == u32::from_be_bytes(check) => Ok(body),
        _ => Err(damage(key, "fails its checksum")),
    }
}

fn damage(key: &[u8], what: &str) -> Fault {
    Fault::Damaged(format!("entry {} {what}", hex::encode(&key[..key.len().min(32)])))
}
