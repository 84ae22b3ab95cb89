//! From a store's entries back to calls.

use serde::Deserialize;

use super::call::StoredCall;
use super::entry::{FloorAdditions, HEADER_KEY, Header, Key, Part, StoredFloor, VERSION, damage, verified};
use super::leg::{LegAdditions, StoredDesk, StoredLeg};
use crate::call::{SavedLeg, SavedLegAdditions};
use crate::floor::MemberId;
use crate::registry::{CallToRestore, JoinHistory};
use crate::store::error::Fault;

const UNREADABLE: &str = "cannot be read";

#[derive(Default)]
pub struct Contents {
    pub header: Header,
    pub calls: Vec<CallToRestore>,
}

/// Takes entries in order of key.
#[derive(Default)]
pub struct Reader {
    header: Option<Header>,
    calls: Vec<CallToRestore>,
}

impl Reader {
    /// One for another part of the same store, which begins with a call.
    pub fn for_later_calls(&self) -> Self {
        Self { header: self.header.clone(), calls: Vec::new() }
    }

    pub fn push(&mut self, key: &[u8], value: &[u8]) -> Result<(), Fault> {
        let key: &Key = key.try_into().map_err(|_| damage(key, "has a key of the wrong length"))?;
        if *key == HEADER_KEY {
            self.header = Some(Header::read(value)?);
            return Ok(());
        }
        if self.header.is_none() {
            return Err(Fault::Damaged("it has no header".into()));
        }
        let [serial @ .., part, high, low] = *key;
        let (serial, member) = (u64::from_be_bytes(serial), MemberId(u16::from_be_bytes([high, low])));
        let part = Part::ALL.into_iter().find(|known| *known as u8 == part);
        let invalid = || damage(key, "holds an impossible value");

        match (part, self.calls.last_mut().filter(|call| call.record.serial == serial)) {
            (None, _) => return Err(damage(key, "is of no known kind")),
            (Some(Part::Call), _) => self.calls.push(CallToRestore {
                record: decode_extended(key, value)
                    .map(|(call, additions)| StoredCall::into_record(call, additions, serial))?
                    .ok_or_else(invalid)?,
                join_history: JoinHistory::default(),
                legs: Vec::new(),
                saved: Box::default(),
                saved_in_run: 0,
            }),
            (_, None) => return Err(damage(key, "belongs to no call")),
            (Some(Part::JoinHistory), Some(call)) => call.join_history.0 = decode(key, value)?,
            (Some(Part::Floor), Some(call)) => {
                let (StoredFloor { run, ssrc, floor }, FloorAdditions { streams }) =
                    decode_extended(key, value)?;
                call.saved.streams = streams;
                (call.saved_in_run, call.saved.ssrc, call.saved.floor) = (run, ssrc, floor);
            }
            (Some(Part::Leg), Some(call)) => {
                let (leg, additions, desk) =
                    decode_leg(verified(key, value)?).ok_or_else(|| damage(key, UNREADABLE))?;
                let mut leg = leg.into_participant().ok_or_else(invalid)?;
                additions.add_to(&mut leg);
                desk.into_iter().for_each(|desk| desk.add_to(&mut leg));
                call.legs.push((member, Box::new(leg)));
            }
            (Some(Part::LegState), Some(call)) => {
                call.saved.legs.reserve_exact(call.legs.len().saturating_sub(call.saved.legs.len()));
                let (mut leg, additions) = decode_extended::<SavedLeg, SavedLegAdditions>(key, value)?;
                leg.additions = additions;
                call.saved.legs.push(leg);
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Contents {
        Contents { header: self.header.unwrap_or_default(), calls: self.calls }
    }
}

impl Header {
    pub fn read(value: &[u8]) -> Result<Self, Fault> {
        match postcard::from_bytes(verified(&HEADER_KEY, value)?) {
            Ok(version) if version > VERSION => Err(Fault::Newer { found: version, supported: VERSION }),
            _ => decode_extended::<(u32, Self), _>(&HEADER_KEY, value)
                .map(|((_, header), networks)| Self { networks, ..header }),
        }
    }
}

pub(super) fn decode<'a, T: Deserialize<'a>>(key: &Key, value: &'a [u8]) -> Result<T, Fault> {
    whole(verified(key, value)?).ok_or_else(|| damage(key, UNREADABLE))
}

/// A value of version 1, and what version 2 may have added to it.
pub(super) fn decode_extended<'a, T: Deserialize<'a>, A: Deserialize<'a> + Default>(
    key: &Key,
    value: &'a [u8],
) -> Result<(T, A), Fault> {
    let (value, rest) =
        postcard::take_from_bytes(verified(key, value)?).map_err(|_| damage(key, UNREADABLE))?;
    let additions = if rest.is_empty() { Some(A::default()) } else { whole(rest) };
    Ok((value, additions.ok_or_else(|| damage(key, UNREADABLE))?))
}

/// An entry ends after any of the three.
fn decode_leg(octets: &[u8]) -> Option<(StoredLeg<'_>, LegAdditions, Option<StoredDesk>)> {
    let (leg, rest) = postcard::take_from_bytes(octets).ok()?;
    let (additions, rest) =
        if rest.is_empty() { Default::default() } else { postcard::take_from_bytes(rest).ok()? };
    Some((leg, additions, if rest.is_empty() { None } else { Some(whole(rest)?) }))
}

fn whole<'a, T: Deserialize<'a>>(octets: &'a [u8]) -> Option<T> {
    postcard::take_from_bytes(octets).ok().filter(|(_, rest)| rest.is_empty()).map(|(value, _)| value)
}
