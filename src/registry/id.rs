//! The names that signalling gives to calls, participants, groups, sessions and bearers.

use std::borrow::Borrow;
use std::hash::{BuildHasher, RandomState};
use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::error::Error;
use crate::wire::carried::{Carried, Carrier, carried};
use crate::wire::floor::MAX_VALUE_LEN;

/// Any text that is not too long. A call's record, its indexes and its events share one copy.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id(Arc<str>);

impl Id {
    /// `field` names it in the refusal.
    pub fn checked(field: &str, text: &str) -> Result<Self, Error> {
        if text.is_empty() {
            return Err(Error::invalid(field, "it is empty"));
        }
        check_len(field, text, MAX_VALUE_LEN).map(|()| text.into())
    }
}

pub fn check_len(field: &str, text: &str, limit: usize) -> Result<(), Error> {
    match text.len() {
        len if len > limit => {
            Err(Error::invalid(field, format_args!("it has {len} octets, and the limit is {limit}")))
        }
        _ => Ok(()),
    }
}

impl From<&str> for Id {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl Serialize for Id {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self)
    }
}

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(String::deserialize(deserializer)?.into()))
    }
}

impl Carried for Id {
    fn carry(&mut self, carrier: &mut Carrier) {
        let mut bytes = self.as_bytes().to_vec();
        bytes.carry(carrier);
        if carrier.is_reading() {
            *self = String::from_utf8_lossy(&bytes).as_ref().into();
        }
    }
}
carried!(blank Id = "".into());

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

/// Recognises text that is not worth keeping. It is FNV-1a, so stored values hold across releases.
pub fn fingerprint(parts: &[&[u8]]) -> u32 {
    let octets = parts.iter().copied().flatten();
    octets.fold(0x811c_9dc5, |hash, &octet| (hash ^ u32::from(octet)).wrapping_mul(0x0100_0193))
}

/// Counts up from a random number, so no other run is likely to reach the same ones.
///
/// A store sorts calls by these. Calls that are being set up at one time then share its pages, and a write
/// touches few.
pub fn next_serial() -> u64 {
    static NEXT: LazyLock<AtomicU64> = LazyLock::new(|| random().into());
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// A number that no peer can predict, at no system call: SipHash under a fresh secret key.
pub fn random() -> u64 {
    RandomState::new().hash_one(())
}
