//! The committed sample of each version, entry by entry. Never change a sample: add the next beside it.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::entry::{FloorAdditions, StoredFloor};
use super::read::decode;
use super::*;
use crate::call::session::SavedSession;
use crate::call::{SavedLeg, SavedLegAdditions};
use crate::registry::{CallToRestore, RecordWriter};
use crate::store::error::Fault;

/// Each with its last part.
const SAMPLES: [(&str, u8); 3] = [("v1", 5), ("v2", 5), ("v3-sessions", 8)];

/// A line for each entry: its key, its value, and what the value means.
fn sample(name: &str) -> Vec<(Key, Vec<u8>, Value)> {
    let path = format!("{}/tests/gateway/store/sample-{name}/entries.jsonl", env!("CARGO_MANIFEST_DIR"));
    let entry = |line: &str| {
        let entry: Value = serde_json::from_str(line).unwrap();
        let [key, value] = ["key", "value"].map(|name| hex::decode(entry[name].as_str().unwrap()).unwrap());
        (key.try_into().unwrap(), value, entry["means"].clone())
    };
    std::fs::read_to_string(path).unwrap().lines().map(entry).collect()
}

fn meaning(key: &Key, value: &[u8]) -> Value {
    fn named<'a, T: Serialize + Deserialize<'a>>(key: &Key, value: &'a [u8]) -> Value {
        json!(decode::<T>(key, value).unwrap())
    }
    fn extended<'a, T: Serialize + Deserialize<'a>, A: Serialize + Deserialize<'a>>(
        key: &Key,
        value: &'a [u8],
    ) -> Value {
        match decode::<(T, A)>(key, value) {
            Ok((base, additions)) => json!({"version_1": base, "version_2": additions}),
            Err(_) => named::<T>(key, value),
        }
    }
    type CallOnBearers = (call::StoredCall, call::CallAdditions, Vec<bearer::StoredCallBearer>);
    type Listener<'a> = (leg::StoredLeg<'a>, leg::LegAdditions, leg::StoredDesk, leg::StoredListening);
    match key[8] {
        1 if decode::<CallOnBearers>(key, value).is_ok() => named::<CallOnBearers>(key, value),
        4 if decode::<Listener>(key, value).is_ok() => named::<Listener>(key, value),
        0 => extended::<(u32, Header), Vec<(String, IpAddr)>>(key, value),
        1 => named::<call::StoredCall>(key, value),
        2 => named::<Vec<u32>>(key, value),
        3 => extended::<StoredFloor, FloorAdditions>(key, value),
        4 => extended::<leg::StoredLeg, leg::LegAdditions>(key, value),
        5 => extended::<SavedLeg, SavedLegAdditions>(key, value),
        6 => named::<session::StoredSession>(key, value),
        7 => named::<SavedSession>(key, value),
        _ => named::<bearer::StoredBearer>(key, value),
    }
}

fn read(entries: &[(Key, Vec<u8>, Value)]) -> Result<Contents, Fault> {
    let mut reader = Reader::default();
    entries.iter().try_for_each(|(key, value, _)| reader.push(key, value))?;
    Ok(reader.finish())
}

#[test]
fn every_field_of_each_sample_means_what_it_did() {
    for (sample, last_part) in SAMPLES.map(|(name, last_part)| (sample(name), last_part)) {
        assert!((0..=last_part).all(|part| sample.iter().any(|(key, ..)| key[8] == part)));
        for (key, value, means) in sample {
            assert_eq!(meaning(&key, &value), means, "entry {}", hex::encode(key));
        }
    }
}

#[test]
fn nothing_is_lost_on_the_way_through_the_working_types() {
    SAMPLES.into_iter().map(|(name, _)| sample(name)).for_each(is_written_as_it_was_read);
}

fn is_written_as_it_was_read(sample: Vec<(Key, Vec<u8>, Value)>) {
    let Contents { header, calls, sessions, bearers } = read(&sample).unwrap();
    let mut changes = Changes::with_header(&header);
    for CallToRestore { record, join_history, legs, saved, saved_in_run } in calls {
        changes.put_call(&record);
        changes.put_join_history(record.serial, &join_history);
        legs.iter().for_each(|(member, leg)| changes.put_leg(record.serial, *member, leg));
        changes.put_saved(record.serial, saved_in_run, &saved);
    }
    for session in sessions {
        changes.put_session(&session.record());
        changes.put_saved_session(session.serial, &session.saved.unwrap_or_default());
    }
    bearers.iter().for_each(|bearer| changes.put_bearer(bearer));
    let mut written: Vec<_> = changes.0.into_iter().filter_map(|(key, value)| Some((key, value?))).collect();
    written.sort();
    assert_eq!(postcard::from_bytes(&written[0].1), Ok(VERSION));
    assert_eq!(Header::read(&written[0].1), Ok(header));
    assert_eq!(written[1..], sample.into_iter().map(|(key, value, _)| (key, value)).collect::<Vec<_>>()[1..]);
}

#[test]
fn damage_to_any_bit_of_an_entry_is_found() {
    let mut sample = sample("v1");
    let first_call = 1 + sample[2..].iter().position(|(key, ..)| key[8] == 1).unwrap();
    sample.truncate(first_call + 1);
    for entry in 0..sample.len() {
        for octet in 0..sample[entry].1.len() {
            for bit in (0..8).map(|bit| 1 << bit) {
                sample[entry].1[octet] ^= bit;
                assert!(matches!(read(&sample), Err(Fault::Damaged(_))), "entry {entry}, octet {octet}");
                sample[entry].1[octet] ^= bit;
            }
        }
    }
    assert_eq!(read(&sample[1..]).err(), Some(Fault::Damaged("it has no header".into())));
    sample.remove(1);
    assert!(read(&sample).err().unwrap().to_string().contains("belongs to no call"));
}
