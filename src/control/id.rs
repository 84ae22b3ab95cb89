//! The names that signalling gives to calls, participants and groups.

use std::borrow::Borrow;
use std::hash::{BuildHasher, RandomState};
use std::ops::Deref;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::problem::Problem;
use crate::wire::floor::MAX_VALUE_LEN;

/// Any text that is not too long. A record, its indexes and its events share one copy.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id(Arc<str>);

impl Id {
    /// `field` names it in the refusal.
    pub fn checked(field: &str, text: &str) -> Result<Self, Problem> {
        if text.is_empty() {
            return Err(Problem::invalid(field, "it is empty"));
        }
        check_len(field, text, MAX_VALUE_LEN).map(|()| text.into())
    }
}

pub fn check_len(field: &str, text: &str, limit: usize) -> Result<(), Problem> {
    match text.len() {
        len if len > limit => {
            Err(Problem::invalid(field, format_args!("it has {len} octets, and the limit is {limit}")))
        }
        _ => Ok(()),
    }
}

impl From<&str> for Id {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl Deref for Id {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl Borrow<str> for Id {
    fn borrow(&self) -> &str {
        self
    }
}

impl Serialize for Id {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self)
    }
}

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(|text| Self(text.into()))
    }
}

/// Recognises text that is not worth keeping. It is FNV-1a, so stored values hold across releases.
pub fn fingerprint(parts: &[&[u8]]) -> u32 {
    let octets = parts.iter().copied().flatten();
    octets.fold(0x811c_9dc5, |hash, &octet| (hash ^ u32::from(octet)).wrapping_mul(0x0100_0193))
}

/// A number that no peer can predict, at no system call: SipHash under a fresh secret key.
pub fn random() -> u64 {
    RandomState::new().hash_one(())
}
