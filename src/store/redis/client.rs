//! The operations of `store.lua`, on a connection that is made again after any fault.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use redis::{Cmd, cmd};

use super::address::Address;
use super::connection::{Connection, find_master};
use super::log_entry::pack;
use super::refusal::bad_reply;
use crate::store::error::Fault;
use crate::store::format::{Changes, VERSION};

/// How much of the latest writes a standby can catch up on without reading everything again.
const LOG_BYTES: usize = 16 << 20;
/// The log gives way to the calls, for this long after Redis was last found full.
const SHORT_LOG_FOR: Duration = Duration::from_secs(60);
const SHORT_LOG_BYTES: usize = 64 << 10;
/// A short reply has room for the indexes of this many changes.
const FEW_CHANGES: usize = 4096;
/// A master that is cut off from its sentinels does not know that it has been replaced.
const ASK_SENTINELS_EVERY: Duration = Duration::from_secs(2);

/// Names one write. A later one compares greater, whoever made it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    /// 0 before anything has been written.
    pub term: u64,
    pub seq: u64,
}

pub struct Redis {
    address: Address,
    prefix: String,
    connection: Option<(Connection, Instant)>,
    /// The sizes of our writes that the log still holds, and their sum.
    logged: (VecDeque<usize>, usize),
    last_full: Option<Instant>,
}

/// What became of the changes that were appended.
pub struct Appended {
    /// False if Redis is at its `maxmemory`.
    pub had_room: bool,
    /// The indexes, in order, of the changes that were not made because each would add an entry.
    pub left_out: Vec<u64>,
}

/// What the script answers, besides its verdict.
pub struct Reply {
    pub numbers: Vec<u64>,
    pub writes: Vec<Vec<u8>>,
}

impl Redis {
    /// Connects when it is first used, and again after any fault.
    pub fn new(address: Address, name: &str) -> Self {
        Self {
            address,
            prefix: format!("floorgate:{{{name}}}:"),
            connection: None,
            logged: Default::default(),
            last_full: None,
        }
    }

    /// Shuts out every lower term.
    pub fn claim(&mut self, term: u64) -> Result<(), Fault> {
        self.run(&self.script("claim", term), false).map(drop)
    }

    /// Fails as a write would, but changes nothing.
    pub fn probe(&mut self) -> Result<(), Fault> {
        self.run(&self.script("probe", 0), false).map(drop)
    }

    /// Writes `changes` if Redis holds exactly what was written up to `after`. Without any, only checks that.
    /// Entries are added only with `may_add`, and only if Redis has room.
    pub fn append(
        &mut self,
        after: Position,
        at: Position,
        changes: &Changes,
        may_add: bool,
    ) -> Result<Appended, Fault> {
        let (packed, mut script) = (pack(changes), self.script("append", at.term));
        let log_len = self.log_len_with(packed.len());
        script.arg((after.term, after.seq, at.seq)).arg(packed).arg(log_len).arg(u8::from(may_add));
        let reply = self.run(&script, changes.0.len() > FEW_CHANGES)?;
        let (&has_room, left_out) = reply.numbers.split_first().ok_or_else(bad_reply)?;
        if has_room == 0 {
            self.last_full = Some(Instant::now());
        }
        Ok(Appended { had_room: has_room != 0, left_out: left_out.into() })
    }

    /// How many writes the log is to keep, once it has one of this size too.
    fn log_len_with(&mut self, size: usize) -> usize {
        let is_short = self.last_full.is_some_and(|when| when.elapsed() < SHORT_LOG_FOR);
        let (sizes, total) = &mut self.logged;
        sizes.extend((size > 0).then_some(size));
        *total += size;
        while *total > if is_short { SHORT_LOG_BYTES } else { LOG_BYTES } {
            *total -= sizes.pop_front().unwrap_or(*total);
        }
        sizes.len()
    }

    /// Makes whatever Redis holds the state at this position, so that changes can be appended to it.
    pub fn adopt(&mut self, at: Position) -> Result<(), Fault> {
        self.last_full = Some(Instant::now());
        self.run(self.script("adopt", at.term).arg(at.seq), false).map(drop)
    }

    /// Adds to a new copy of everything, of `size` entries so far, and returns its new size. The last
    /// part makes it the store, in one step. A Redis that is [full](Fault::Full) drops the copy.
    pub fn draft(&mut self, at: Position, size: u64, changes: &Changes, is_last: bool) -> Result<u64, Fault> {
        let mut script = self.script("draft", at.term);
        let reply = self.run(script.arg(size).arg(pack(changes)).arg(is_last.then_some(at.seq)), false)?;
        reply.numbers.first().copied().ok_or_else(bad_reply)
    }

    pub(super) fn script(&self, action: &str, term: u64) -> Cmd {
        let keys = ["head", "entries", "draft", "log", "lease"].map(|key| self.key(key));
        let mut script = cmd("EVAL");
        script.arg(include_str!("store.lua")).arg(keys.len()).arg(&keys).arg((action, VERSION, term));
        script
    }

    pub(super) fn key(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    pub(super) fn run(&mut self, script: &Cmd, is_long: bool) -> Result<Reply, Fault> {
        let (verdict, numbers, writes): (String, Vec<u64>, _) =
            self.connected(|redis| if is_long { redis.fetch(script) } else { redis.ask(script) })?;
        match (verdict.as_str(), &numbers[..]) {
            ("done", _) => Ok(Reply { numbers, writes }),
            ("newer", &[version]) => {
                Err(Fault::Newer { found: version.try_into().unwrap_or(u32::MAX), supported: VERSION })
            }
            ("fenced", &[lease]) => Err(Fault::Superseded { is_alive: lease != 0 }),
            ("full", _) => Err(Fault::Full),
            ("lost", _) => Err(Fault::Unavailable("Redis has lost what was written to it".into())),
            _ => Err(bad_reply()),
        }
    }

    pub(super) fn connected<T>(
        &mut self,
        exchange: impl FnOnce(&mut Connection) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let (mut connection, checked) = match self.connection.take() {
            Some((connection, checked)) if checked.elapsed() < ASK_SENTINELS_EVERY => (connection, checked),
            // While no sentinel answers, the master that we have is the best guess.
            Some((connection, _))
                if !find_master(&mut self.address).is_ok_and(|host| host != connection.host) =>
            {
                (connection, Instant::now())
            }
            _ => (Connection::to_master(&mut self.address)?, Instant::now()),
        };
        let outcome = exchange(&mut connection)?;
        self.connection = Some((connection, checked));
        Ok(outcome)
    }
}
