//! Reading a whole table and its log back into calls, on several threads.
//!
//! Decoding takes most of the time. So the threads take turns to fetch a run of whole calls, and decode
//! their runs side by side.

use std::collections::{VecDeque, btree_map};
use std::iter::Peekable;
use std::sync::Mutex;
use std::thread;

use redb::{Range, ReadOnlyTable, ReadableTable, StorageError};

use super::log::Logged;
use crate::store::error::Fault;
use crate::store::format::{Contents, Key, Reader, is_of_one_call};
use crate::sync::lock;

/// About a millisecond of decoding.
const ENTRIES_IN_A_RUN: usize = 2048;
/// More would only wait for their turn to fetch.
const MAX_THREADS: usize = 4;

type Octets = &'static [u8];
pub type Table = ReadOnlyTable<Octets, Octets>;

pub fn read(table: &Table, logged: &Logged) -> Result<Contents, Fault> {
    let (entries, logged) = (table.iter().map_err(fault)?, logged.iter().peekable());
    let mut runs = Runs { entries, logged, whole: VecDeque::new(), begun: Run::default() };
    let first = runs.next().transpose()?.unwrap_or_default().decode(Reader::default())?;

    let runs = Mutex::new(runs.enumerate());
    let decode_runs = || {
        let mut decoded = Vec::new();
        while let Some((number, run)) = next_of(&runs) {
            decoded.push((number, run?.decode(first.for_later_calls())?));
        }
        Ok::<_, Fault>(decoded)
    };
    let threads = thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS);
    let mut decoded = thread::scope(|scope| {
        // If no thread can be had, this one does all the work.
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, decode_runs).ok();
        let helpers: Vec<_> = (1..threads).filter_map(spawn).collect();
        let mut decoded = decode_runs()?;
        for helper in helpers {
            decoded.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
        }
        Ok::<_, Fault>(decoded)
    })?;

    decoded.sort_unstable_by_key(|&(number, _)| number);
    let mut contents = first.finish();
    decoded.into_iter().for_each(|(_, reader)| contents.append(reader.finish()));
    Ok(contents)
}

/// The lock is held only while the item is fetched.
fn next_of<T>(shared: &Mutex<impl Iterator<Item = T>>) -> Option<T> {
    lock(shared).next()
}

/// Copies of entries, so that decoding needs nothing of the database.
#[derive(Default)]
struct Run {
    octets: Vec<u8>,
    /// Of each entry's key and value.
    lens: Vec<(usize, usize)>,
}

impl Run {
    fn push(&mut self, key: &[u8], value: &[u8]) {
        self.octets.extend_from_slice(key);
        self.octets.extend_from_slice(value);
        self.lens.push((key.len(), value.len()));
    }

    fn last_key(&self) -> &[u8] {
        self.lens.last().map_or(&[], |(key, value)| &self.octets[self.octets.len() - value - key..][..*key])
    }

    fn decode(self, mut reader: Reader) -> Result<Reader, Fault> {
        let mut rest = &self.octets[..];
        for (key, value) in self.lens {
            reader.push(&rest[..key], &rest[key..key + value])?;
            rest = &rest[key + value..];
        }
        Ok(reader)
    }
}

/// Merges a table with its log, and cuts them into runs between one call and the next.
struct Runs<'a> {
    entries: Range<'a, Octets, Octets>,
    logged: Peekable<btree_map::Iter<'a, Key, Option<Vec<u8>>>>,
    whole: VecDeque<Run>,
    begun: Run,
}

impl Runs<'_> {
    fn push(&mut self, key: &[u8], value: &[u8]) {
        if self.begun.lens.len() >= ENTRIES_IN_A_RUN && !is_of_one_call(self.begun.last_key(), key) {
            self.whole.push_back(std::mem::take(&mut self.begun));
        }
        self.begun.push(key, value);
    }

    /// Takes the log's entries up to this key, or all. Returns whether the log has the key itself.
    fn push_logged(&mut self, up_to: Option<&[u8]>) -> bool {
        let mut last = None;
        while let Some((key, value)) = self.logged.next_if(|(key, _)| up_to.is_none_or(|it| key[..] <= *it)) {
            value.iter().for_each(|value| self.push(key, value));
            last = Some(&key[..]);
        }
        last == up_to
    }
}

impl Iterator for Runs<'_> {
    type Item = Result<Run, Fault>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.whole.is_empty() {
            match self.entries.next() {
                Some(Ok((key, value))) => {
                    if !self.push_logged(Some(key.value())) {
                        self.push(key.value(), value.value());
                    }
                }
                Some(Err(error)) => return Some(Err(fault(error))),
                None => {
                    self.push_logged(None);
                    break;
                }
            }
        }
        let run = self.whole.pop_front().unwrap_or_else(|| std::mem::take(&mut self.begun));
        (!run.lens.is_empty()).then_some(Ok(run))
    }
}

fn fault(error: StorageError) -> Fault {
    redb::Error::from(error).into()
}
