//! Opening the talk history, and writing to it.

use std::collections::HashMap;
use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rusqlite::{Connection, OpenFlags, Transaction, params};

use super::audio_files::{self, Place};
use super::error::ArchiveError;
use crate::call::Ending;
use crate::registry::Burst;

const VERSION: u32 = 1;
/// "flga", which tells our database from any other.
const APPLICATION_ID: u32 = 0x666c_6761;
/// How long to wait for an operator's own SQLite to finish a write.
const BUSY_TIMEOUT: Duration = Duration::from_secs(1);

pub fn path_in(archive: &Path) -> PathBuf {
    archive.join("history.sqlite")
}

/// Returns whether it has its tables yet.
pub fn check_version(connection: &Connection) -> Result<bool, ArchiveError> {
    let number = |pragma| connection.pragma_query_value(None, pragma, |row| row.get::<_, i64>(0));
    match (number("application_id")? as u32, number("user_version")? as u32) {
        (0, 0) if !has_tables(connection)? => Ok(false),
        (APPLICATION_ID, found) if found > VERSION => Err(ArchiveError::Newer { found, supported: VERSION }),
        (APPLICATION_ID, _) => Ok(true),
        _ => Err(ArchiveError::Foreign),
    }
}

fn has_tables(connection: &Connection) -> rusqlite::Result<bool> {
    connection.query_row("SELECT EXISTS (SELECT 1 FROM sqlite_schema)", [], |row| row.get(0))
}

/// Never with SQLite's URIs, in which a folder's name could be taken for options.
pub fn connect(archive: &Path, access: OpenFlags) -> Result<Connection, ArchiveError> {
    let path = std::path::absolute(path_in(archive))?;
    let connection = Connection::open_with_flags(path, access | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    Ok(connection)
}

pub fn make_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

fn open_private(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).create(true).mode(0o600).open(path)
}

/// What has yet to be committed.
#[derive(Default)]
pub struct Changes {
    /// The latest that is known of each burst.
    pub bursts: HashMap<u64, Arc<Burst>>,
    pub chunks: Vec<Place>,
    /// By burst: packets that could not be written.
    pub missed: HashMap<u64, u32>,
}

/// The one connection that writes.
pub struct Database {
    pub(super) connection: Connection,
    archive: PathBuf,
    inode: u64,
    /// Open bursts are a former process's, until the first commit.
    is_fresh: bool,
    /// Dropped last, so that the next writer finds the connection closed.
    _lock: File,
}

impl Database {
    /// The archive's folder must exist: one that has gone may be a disk that is not mounted.
    pub fn open(archive: &Path) -> Result<Self, ArchiveError> {
        let lock = open_private(&archive.join("lock"))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => ArchiveError::InUse,
            TryLockError::Error(error) => error.into(),
        })?;
        make_folder(&audio_files::folder_in(archive))?;
        // SQLite gives its other files this one's mode. Closing it again would drop a reader's locks.
        if !path_in(archive).exists() {
            open_private(&path_in(archive))?;
        }
        let inode = fs::metadata(path_in(archive))?.ino();

        let connection = connect(archive, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        let has_schema = check_version(&connection)?;
        connection.execute_batch(
            "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
             PRAGMA journal_size_limit = 4194304; PRAGMA cache_size = -32768;",
        )?;
        if !has_schema {
            connection.execute_batch(&format!(
                "BEGIN; {} PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION}; COMMIT;",
                include_str!("schema.sql")
            ))?;
        }
        Ok(Self { connection, archive: archive.into(), inode, is_fresh: true, _lock: lock })
    }

    /// Writes to a file that has been removed would succeed, and be lost.
    pub fn is_in_place(&self) -> bool {
        fs::metadata(path_in(&self.archive)).is_ok_and(|about| about.ino() == self.inode)
            && audio_files::folder_in(&self.archive).is_dir()
    }

    pub fn is_fresh(&self) -> bool {
        self.is_fresh
    }

    pub fn last_id(&self) -> rusqlite::Result<u64> {
        self.connection
            .query_row("SELECT coalesce(max(id), 0) FROM bursts", [], |row| row.get::<_, i64>(0))
            .map(|id| id as u64)
    }

    /// All or nothing. Returns the bursts in `missed` that have no row yet.
    pub fn commit(&mut self, changes: &Changes, unix_us: u64) -> rusqlite::Result<Vec<u64>> {
        let transaction = self.connection.transaction()?;
        if self.is_fresh {
            interrupt_open_bursts(&transaction)?;
        }
        changes.bursts.values().try_for_each(|burst| put_burst(&transaction, burst))?;
        for &Place { burst, file, start, octets, packets } in &changes.chunks {
            let mut insert = transaction.prepare_cached("INSERT INTO chunks VALUES (?, ?, ?, ?, ?)")?;
            insert.execute(params![burst as i64, file as i64, start as i64, octets, packets])?;
        }
        let mut unknown = Vec::new();
        for (&burst, missed) in &changes.missed {
            let sql = "UPDATE bursts SET missed_packets = missed_packets + ? WHERE id = ?";
            if transaction.prepare_cached(sql)?.execute(params![missed, burst as i64])? == 0 {
                unknown.push(burst);
            }
        }
        transaction.execute("UPDATE last_write SET unix_us = ?", [unix_us as i64])?;
        transaction.commit()?;
        self.is_fresh = false;
        Ok(unknown)
    }
}

/// One that goes on through a planned restart is then put again, and so opened again.
fn interrupt_open_bursts(transaction: &Transaction) -> rusqlite::Result<usize> {
    transaction.execute(
        "UPDATE bursts SET ended_by = ?,
             duration_ms = min(max((SELECT unix_us FROM last_write) - started_us, 0) / 1000, 4294967295),
             packets = missed_packets + (SELECT coalesce(sum(packets), 0) FROM chunks WHERE burst = id)
         WHERE ended_by IS NULL",
        [Ending::Interrupted.name()],
    )
}

fn put_burst(transaction: &Transaction, burst: &Burst) -> rusqlite::Result<()> {
    let mut upsert = transaction.prepare_cached(
        "INSERT INTO bursts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
         ON CONFLICT DO UPDATE SET user = coalesce(excluded.user, user), duration_ms = excluded.duration_ms,
             packets = excluded.packets, priority = excluded.priority, emergency = excluded.emergency,
             recorded = excluded.recorded, missed_packets = missed_packets + excluded.missed_packets,
             ended_by = excluded.ended_by",
    )?;
    let row = params![
        burst.id as i64,
        &*burst.call,
        burst.group.as_deref(),
        burst.participant.as_deref(),
        burst.user.as_deref(),
        burst.started_unix_us as i64,
        burst.duration_ms,
        burst.packets,
        burst.priority,
        burst.emergency,
        burst.recorded,
        burst.missed_packets,
        &*burst.codec,
        burst.srtp,
        burst.ended_by.map(Ending::name),
    ];
    upsert.execute(row).map(drop)
}
