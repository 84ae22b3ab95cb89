//! From calls, sessions and bearers to a store's entries.

use serde::Serialize;

use super::bearer::{StoredBearer, StoredCallBearer};
use super::call::{CallAdditions, StoredCall};
use super::entry::{FloorAdditions, HEADER_KEY, Header, Key, Part, StoredFloor, VERSION};
use super::leg::{LegAdditions, StoredDesk, StoredLeg, StoredListening};
use super::session::StoredSession;
use crate::call::SavedCall;
use crate::call::session::SavedSession;
use crate::floor::MemberId;
use crate::registry::{
    BearerRecord, CallRecord, DeskOptions, JoinHistory, Participant, RecordWriter, SessionRecord, fingerprint,
};

/// Entries to write or, with `None`, to remove: in order, and all or none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Changes(pub Vec<(Key, Option<Vec<u8>>)>);

impl Changes {
    pub fn with_header(header: &Header) -> Self {
        let mut changes = Self::default();
        changes.put_extended(HEADER_KEY, (VERSION, header), header.networks.clone());
        changes
    }

    /// What the call's worker knows of it.
    pub fn put_saved(&mut self, serial: u64, run: u32, saved: &SavedCall) {
        let floor = StoredFloor { run, ssrc: saved.ssrc, floor: &saved.floor };
        self.put_extended(
            Part::Floor.key(serial, 0),
            floor,
            FloorAdditions { streams: saved.streams.clone() },
        );
        for leg in &saved.legs {
            self.put_extended(Part::LegState.key(serial, leg.member), leg, leg.additions);
        }
    }

    /// Most sessions neither latch nor have protection, and so have no such entry.
    pub fn put_saved_session(&mut self, serial: u64, saved: &SavedSession) {
        let key = Part::SessionState.key(serial, 0);
        if *saved == SavedSession::default() { self.0.push((key, None)) } else { self.put(key, saved) }
    }

    fn put_extended<A: Serialize + Default + PartialEq>(
        &mut self,
        key: Key,
        value: impl Serialize,
        additions: A,
    ) {
        if additions == A::default() { self.put(key, &value) } else { self.put(key, &(value, additions)) }
    }

    /// A value is postcard, and then four octets that check it and its key.
    fn put<T: Serialize>(&mut self, key: Key, value: &T) {
        let mut bytes = postcard::to_extend(value, Vec::with_capacity(128)).expect("plain data serializes");
        bytes.extend(fingerprint(&[&key, &bytes]).to_be_bytes());
        self.0.push((key, Some(bytes)));
    }
}

impl RecordWriter for Changes {
    fn put_call(&mut self, record: &CallRecord) {
        let additions = CallAdditions { record: record.settings.record };
        let (key, stored) = (Part::Call.key(record.serial, 0), StoredCall::from(record));
        match Vec::from_iter(record.bearers().iter().map(StoredCallBearer::from)) {
            bearers if bearers.is_empty() => self.put_extended(key, stored, additions),
            bearers => self.put(key, &(stored, additions, bearers)),
        }
    }

    fn put_join_history(&mut self, serial: u64, join_history: &JoinHistory) {
        self.put(Part::JoinHistory.key(serial, 0), &join_history.0);
    }

    fn put_leg(&mut self, serial: u64, member: MemberId, leg: &Participant) {
        let (key, stored) = (Part::Leg.key(serial, member.0), StoredLeg::from(leg));
        let (additions, listening) = (LegAdditions::from(leg), StoredListening::of(leg));
        if listening != StoredListening::default() {
            self.put(key, &(stored, additions, StoredDesk::of(leg), listening));
        } else if leg.options.desk() != DeskOptions::default() {
            self.put(key, &(stored, additions, StoredDesk::of(leg)));
        } else {
            self.put_extended(key, stored, additions);
        }
        if leg.terms.is_none() {
            // Whatever is there was a predecessor's.
            self.0.push((Part::LegState.key(serial, member.0), None));
        }
    }

    fn remove_leg(&mut self, serial: u64, member: MemberId) {
        self.0.extend([Part::Leg, Part::LegState].map(|part| (part.key(serial, member.0), None)));
    }

    fn remove_call(&mut self, serial: u64, member_ids_used: usize) {
        self.0.extend([Part::Call, Part::JoinHistory, Part::Floor].map(|part| (part.key(serial, 0), None)));
        (0..member_ids_used as u16).for_each(|member| self.remove_leg(serial, MemberId(member)));
    }

    fn put_session(&mut self, record: &SessionRecord) {
        self.put(Part::Session.key(record.serial, 0), &StoredSession::from(record));
    }

    fn remove_session(&mut self, serial: u64) {
        self.0.extend([Part::Session, Part::SessionState].map(|part| (part.key(serial, 0), None)));
    }

    fn put_bearer(&mut self, record: &BearerRecord) {
        self.put(Part::Bearer.key(record.serial, 0), &StoredBearer::from(record));
    }

    fn remove_bearer(&mut self, serial: u64) {
        self.0.push((Part::Bearer.key(serial, 0), None));
    }
}
