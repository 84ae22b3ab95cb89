//! A standby's own copy of the store. It only ever moves on to a state that is whole and newer.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard};

use redis::cmd;

use super::client::{Position, Redis};
use super::log_entry::{check, unpack};
use super::refusal::bad_reply;
use crate::store::error::Fault;
use crate::store::format::{Changes, Contents, HEADER_KEY, Header, Key, Reader};
use crate::sync::lock;

#[derive(Default)]
pub struct Mirror {
    entries: BTreeMap<Key, Box<[u8]>>,
    pub position: Position,
    /// The highest term that is known to have claimed the store.
    pub fence: u64,
    /// At the last reading, some gateway was writing to it.
    pub has_writer: bool,
    /// Redis has been read, if only to find it empty.
    pub is_informed: bool,
}

impl Mirror {
    pub fn apply(&mut self, changes: Changes) {
        for (key, value) in changes.0 {
            match value {
                Some(value) => self.entries.insert(key, value.into()),
                None => self.entries.remove(&key),
            };
        }
    }

    pub fn header(&self) -> Option<Header> {
        Header::read(self.entries.get(&HEADER_KEY)?).ok()
    }

    pub fn has_calls(&self) -> bool {
        self.entries.len() > 1
    }

    pub fn into_contents(self) -> Result<Contents, Fault> {
        let mut reader = Reader::default();
        self.entries.into_iter().try_for_each(|(key, value)| reader.push(&key, &value))?;
        Ok(reader.finish())
    }

    /// Returns false, and changes nothing, if the log no longer reaches back to this copy.
    fn catch_up(&mut self, reading: Reading) -> bool {
        let expected = Position { seq: self.position.seq + reading.writes.len() as u64, ..self.position };
        if expected != reading.position {
            return false;
        }
        reading.writes.into_iter().for_each(|changes| self.apply(changes));
        self.position = reading.position;
        self.entries.len() as u64 == reading.count
    }
}

/// It is locked only for work in memory, so a takeover need not wait for a hung Redis.
#[derive(Clone, Default)]
pub struct SharedMirror(Arc<Mutex<Mirror>>);

impl SharedMirror {
    pub fn lock(&self) -> MutexGuard<'_, Mirror> {
        lock(&self.0)
    }
}

/// The store at one moment, and the writes that led there from some position.
struct Reading {
    fence: u64,
    has_writer: bool,
    position: Position,
    count: u64,
    writes: Vec<Changes>,
}

impl Redis {
    /// Brings the mirror up to date. Returns false if Redis is behind it, or empty.
    pub fn follow(&mut self, mirror: &SharedMirror) -> Result<bool, Fault> {
        let from = mirror.lock().position;
        let reading = self.read_since(from)?;
        let (position, count) = (reading.position, reading.count);
        {
            let mut mirror = mirror.lock();
            (mirror.fence, mirror.has_writer) = (mirror.fence.max(reading.fence), reading.has_writer);
            if position < from || position.term == 0 || mirror.catch_up(reading) {
                mirror.is_informed = true;
                return Ok(position >= from);
            }
        }
        let fresh = self.read_all(position, count)?;
        let mut mirror = mirror.lock();
        let outdated = std::mem::replace(&mut mirror.entries, fresh.entries);
        (mirror.position, mirror.is_informed) = (fresh.position, true);
        drop(mirror);
        drop(outdated);
        Ok(true)
    }

    /// That of the latest write.
    pub fn position(&mut self) -> Result<Position, Fault> {
        Ok(self.read(Position::default())?.position)
    }

    /// A long reply is accepted only from a server whose short one made sense.
    fn read_since(&mut self, from: Position) -> Result<Reading, Fault> {
        let head = self.read(Position::default())?;
        if head.position.term == from.term && head.position > from { self.read(from) } else { Ok(head) }
    }

    fn read(&mut self, from: Position) -> Result<Reading, Fault> {
        let reply = self.run(self.script("read", from.term).arg(from.seq + 1), from.term != 0)?;
        let [fence, term, seq, count, lease] = reply.numbers[..] else { return Err(bad_reply()) };
        let writes = reply.writes.iter().map(|packed| unpack(packed)).collect::<Result<_, _>>()?;
        Ok(Reading { fence, has_writer: lease != 0, position: Position { term, seq }, count, writes })
    }

    /// A scan sees each entry as it was at some moment since `from`. The log then evens them out.
    fn read_all(&mut self, from: Position, count: u64) -> Result<Mirror, Fault> {
        let mut fresh = Mirror { position: from, ..Mirror::default() };
        self.scan(count, |key, value| {
            check(&key, &value)?;
            fresh.entries.insert(key, value.into());
            Ok(())
        })?;
        let reading = self.read_since(from)?;
        let position = reading.position;
        match fresh.catch_up(reading) {
            true => Ok(fresh),
            false if fresh.position == position => Err(Fault::Damaged("entries are missing".into())),
            false => Err(Fault::Unavailable("the store was replaced while it was being read".into())),
        }
    }

    /// Those of every entry, for the one gateway that can be writing.
    pub fn keys(&mut self) -> Result<BTreeSet<Key>, Fault> {
        let (entries, mut keys) = (self.key("entries"), BTreeSet::new());
        let count = self.connected(|redis| redis.ask(cmd("HLEN").arg(entries)))?;
        self.scan(count, |key, _| {
            keys.insert(key);
            Ok(())
        })?;
        Ok(keys)
    }

    /// Visits each entry at least once. There are about `count` of them.
    fn scan(
        &mut self,
        count: u64,
        mut visit: impl FnMut(Key, Vec<u8>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        const PAGE: u64 = 4096;
        let (key, mut cursor) = (self.key("entries"), 0);
        // A scan that goes on for longer than this is being led in circles.
        for _ in 0..count.saturating_mul(4) / PAGE + 256 {
            let page: Vec<(Vec<u8>, Vec<u8>)>;
            (cursor, page) =
                self.connected(|redis| redis.fetch(cmd("HSCAN").arg((&key, cursor, "COUNT", PAGE))))?;
            for (key, value) in page {
                let key = key
                    .try_into()
                    .map_err(|_| Fault::Damaged("an entry's key has the wrong length".into()))?;
                visit(key, value)?;
            }
            if cursor == 0u64 {
                return Ok(());
            }
        }
        Err(bad_reply())
    }
}
