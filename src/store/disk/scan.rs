//! Reading a whole table back into calls, on several threads.
//!
//! Decoding takes most of the time. So the threads take turns to fetch a run of whole calls, and decode
//! their runs side by side.

use std::sync::Mutex;
use std::thread;

use redb::{Range, ReadOnlyTable, ReadableTable, StorageError};

use crate::store::error::Fault;
use crate::store::format::{Contents, Reader, is_of_one_call};
use crate::sync::lock;

/// About a millisecond of decoding.
const ENTRIES_IN_A_RUN: usize = 2048;
/// More would only wait for their turn to fetch.
const MAX_THREADS: usize = 4;

type Octets = &'static [u8];

pub fn read(table: &ReadOnlyTable<Octets, Octets>) -> Result<Contents, Fault> {
    let mut runs = Runs { entries: table.iter().map_err(fault)?, begun: Run::default() };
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

/// Cuts a table into runs, between one call and the next.
struct Runs<'a> {
    entries: Range<'a, Octets, Octets>,
    begun: Run,
}

impl Iterator for Runs<'_> {
    type Item = Result<Run, Fault>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut run = std::mem::take(&mut self.begun);
        for entry in &mut self.entries {
            let (key, value) = match &entry {
                Ok((key, value)) => (key.value(), value.value()),
                Err(_) => return entry.err().map(fault).map(Err),
            };
            if run.lens.len() >= ENTRIES_IN_A_RUN && !is_of_one_call(run.last_key(), key) {
                self.begun.push(key, value);
                break;
            }
            run.push(key, value);
        }
        (!run.lens.is_empty()).then_some(Ok(run))
    }
}

fn fault(error: StorageError) -> Fault {
    redb::Error::from(error).into()
}
