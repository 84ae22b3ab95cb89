//! One write as `store.lua` takes it, and as its log gives it back.

use crate::store::error::Fault;
use crate::store::format::{Changes, HEADER_KEY, Header, Key, verified};

/// Fails if this entry of the store is damaged, or of a newer format.
pub fn check(key: &Key, value: &[u8]) -> Result<(), Fault> {
    if *key == HEADER_KEY { Header::read(value).map(drop) } else { verified(key, value).map(drop) }
}

pub fn pack(changes: &Changes) -> Vec<u8> {
    let mut packed = Vec::new();
    for (key, value) in &changes.0 {
        let value = value.as_deref().unwrap_or_default();
        packed.extend(key);
        packed.extend((value.len() as u32).to_be_bytes());
        packed.extend(value);
    }
    packed
}

pub fn unpack(mut packed: &[u8]) -> Result<Changes, Fault> {
    let mut changes = Changes::default();
    while !packed.is_empty() {
        let change = packed.split_first_chunk().and_then(|(key, rest)| {
            let (&len, rest) = rest.split_first_chunk()?;
            Some((*key, rest.split_at_checked(u32::from_be_bytes(len) as usize)?))
        });
        let (key, (value, rest)) = change.ok_or_else(|| Fault::Damaged("the log is cut short".into()))?;
        changes
            .0
            .push((key, (!value.is_empty()).then(|| check(&key, value).map(|()| value.into())).transpose()?));
        packed = rest;
    }
    Ok(changes)
}
