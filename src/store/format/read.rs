//! From a store's entries back to calls, sessions and bearers.

use serde::Deserialize;

use super::bearer::{StoredBearer, StoredCallBearer};
use super::call::StoredCall;
use super::entry::{FloorAdditions, HEADER_KEY, Header, Key, Part, StoredFloor, VERSION, damage, verified};
use super::leg::{LegAdditions, StoredDesk, StoredLeg, StoredListening};
use super::session::StoredSession;
use crate::call::{SavedLeg, SavedLegAdditions};
use crate::floor::MemberId;
use crate::registry::{BearerRecord, CallRecord, CallToRestore, JoinHistory, Participant, SessionToRestore};
use crate::store::error::Fault;

const UNREADABLE: &str = "cannot be read";

#[derive(Default)]
pub struct Contents {
    pub header: Header,
    pub calls: Vec<CallToRestore>,
    pub sessions: Vec<SessionToRestore>,
    pub bearers: Vec<BearerRecord>,
}

impl Contents {
    /// Adds those of another part of the same store.
    pub fn append(&mut self, later: Self) {
        self.calls.extend(later.calls);
        self.sessions.extend(later.sessions);
        self.bearers.extend(later.bearers);
    }
}

/// Takes entries in order of key.
#[derive(Default)]
pub struct Reader {
    header: Option<Header>,
    contents: Contents,
}

impl Reader {
    /// One for another part of the same store, which begins with a call.
    pub fn for_later_calls(&self) -> Self {
        Self { header: self.header.clone(), contents: Contents::default() }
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

        let Contents { calls, sessions, bearers, .. } = &mut self.contents;
        match (part, calls.last_mut().filter(|call| call.record.serial == serial)) {
            (None, _) => return Err(damage(key, "is of no known kind")),
            (Some(Part::Bearer), _) => {
                bearers.push(decode::<StoredBearer>(key, value)?.into_record(serial).ok_or_else(invalid)?)
            }
            (Some(Part::Session), _) => {
                let record = decode::<StoredSession>(key, value)?.into_record(serial).ok_or_else(invalid)?;
                sessions.push(SessionToRestore::new(&record));
            }
            (Some(Part::SessionState), _) => {
                let session = sessions.last_mut().filter(|session| session.serial == serial);
                session.ok_or_else(|| damage(key, "belongs to no session"))?.saved =
                    Some(decode(key, value)?);
            }
            (Some(Part::Call), _) => calls.push(CallToRestore {
                record: decode_call(key, value, serial)?.ok_or_else(invalid)?,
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
                call.legs.push((member, Box::new(decode_leg(key, value)?.ok_or_else(invalid)?)));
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
        Contents { header: self.header.unwrap_or_default(), ..self.contents }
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

/// A value that is a run of structs, and may end after any of them.
struct Structs<'a, 'k> {
    key: &'k Key,
    rest: &'a [u8],
}

impl<'a, 'k> Structs<'a, 'k> {
    fn of(key: &'k Key, value: &'a [u8]) -> Result<Self, Fault> {
        Ok(Self { key, rest: verified(key, value)? })
    }

    fn take<T: Deserialize<'a>>(&mut self) -> Result<T, Fault> {
        let (value, rest) = postcard::take_from_bytes(self.rest).map_err(|_| damage(self.key, UNREADABLE))?;
        self.rest = rest;
        Ok(value)
    }

    fn take_if_any<T: Deserialize<'a>>(&mut self) -> Result<Option<T>, Fault> {
        (!self.rest.is_empty()).then(|| self.take()).transpose()
    }

    fn finish<T>(self, value: T) -> Result<T, Fault> {
        if self.rest.is_empty() { Ok(value) } else { Err(damage(self.key, UNREADABLE)) }
    }
}

pub(super) fn decode<'a, T: Deserialize<'a>>(key: &Key, value: &'a [u8]) -> Result<T, Fault> {
    let mut structs = Structs::of(key, value)?;
    let value = structs.take()?;
    structs.finish(value)
}

/// A value of version 1, and what version 2 may have added to it.
pub(super) fn decode_extended<'a, T: Deserialize<'a>, A: Deserialize<'a> + Default>(
    key: &Key,
    value: &'a [u8],
) -> Result<(T, A), Fault> {
    let mut structs = Structs::of(key, value)?;
    let both = (structs.take()?, structs.take_if_any()?.unwrap_or_default());
    structs.finish(both)
}

/// `None` if no gateway could have written it.
fn decode_call(key: &Key, value: &[u8], serial: u64) -> Result<Option<CallRecord>, Fault> {
    let mut structs = Structs::of(key, value)?;
    let record =
        structs.take::<StoredCall>()?.into_record(structs.take_if_any()?.unwrap_or_default(), serial);
    let bearers: Vec<StoredCallBearer> = structs.take_if_any()?.unwrap_or_default();
    let bearers: Option<_> = bearers.into_iter().map(StoredCallBearer::into_record).collect();
    structs.finish(record.zip(bearers).map(|(mut record, bearers)| {
        record.set_bearers(bearers);
        record
    }))
}

/// Likewise.
fn decode_leg(key: &Key, value: &[u8]) -> Result<Option<Participant>, Fault> {
    let mut structs = Structs::of(key, value)?;
    let Some(mut leg) = structs.take::<StoredLeg>()?.into_participant() else { return Ok(None) };
    structs.take_if_any::<LegAdditions>()?.unwrap_or_default().add_to(&mut leg);
    structs.take_if_any::<StoredDesk>()?.into_iter().for_each(|desk| desk.add_to(&mut leg));
    structs.take_if_any::<StoredListening>()?.into_iter().for_each(|listening| listening.add_to(&mut leg));
    structs.finish(Some(leg))
}
