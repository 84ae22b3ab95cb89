//! A folder with a redb file and its log. Every call here blocks.
//!
//! A commit costs two syncs and every page that it touches. So a write goes to the log while that has room,
//! and otherwise to the database, along with all that the log holds.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition, TableError};

use super::deferred_file::DeferredFile;
use super::log::{self, Log, Logged, Marker};
use super::scan;
use crate::registry;
use crate::store::error::Fault;
use crate::store::format::{Changes, Contents, HEADER_KEY, Header};

const FILE_NAME: &str = "calls.redb";
const ENTRIES: TableDefinition<&[u8], &[u8]> = TableDefinition::new("entries");
/// Its one row has the marker of the log's records that follow the entries. Before version 3 there was none.
const LOG: TableDefinition<(), &Marker> = TableDefinition::new("log");
/// Entries are read only once, so the cache need hold little more than the tree's branches.
const CACHE_BYTES: usize = 8 << 20;
/// A predecessor that was killed holds the folder until its memory has been freed.
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Disk {
    folder: PathBuf,
    /// `None` after a failed commit, since redb must then be opened again, and during a hand-over.
    open: Option<(Database, DeferredFile)>,
    /// `None` until this process has made a commit, and after any failure. So the database itself has the
    /// header, whose version keeps out a release that would overlook the log.
    log: Option<Log>,
    logged: Logged,
    locked_folder: File,
}

impl Disk {
    /// Checks and reads the whole store. Files that exist stay as they are until the first `write`.
    pub fn open(folder: &Path) -> Result<(Self, Contents), Fault> {
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        let (locked_folder, path) = (lock(folder)?, folder.join(FILE_NAME));
        if !has_database(folder)? {
            create(&path)?;
            locked_folder.sync_all()?;
        }
        let (database, file) = open(&path, true)?;
        let logged = read_log(&database, folder)?;
        let contents = scan::read(&entries(&database)?, &logged)?;
        let open = Some((database, file));
        Ok((Self { folder: folder.into(), open, log: None, logged, locked_folder }, contents))
    }

    /// Lets another process open the files, and returns what gives that one a share in the folder's lock.
    pub fn close(&mut self) -> Result<OwnedFd, Fault> {
        (self.open, self.log) = (None, None);
        Ok(self.locked_folder.try_clone()?.into())
    }

    /// Opens a folder that has just been [closed](Self::close), whose database need not be read or checked.
    pub fn inherit(folder: &Path, locked_folder: File) -> Result<Self, Fault> {
        let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
        if fs::metadata(folder).map(identity).ok() != Some(identity(locked_folder.metadata()?)) {
            return Err(Fault::Refused("it is not the one that has the calls: keep state as it was".into()));
        }
        let (database, file) = open(&folder.join(FILE_NAME), false)?;
        let logged = read_log(&database, folder)?;
        Ok(Self { folder: folder.into(), open: Some((database, file)), log: None, logged, locked_folder })
    }

    /// What [`open`](Self::open) would read, with neither its lock nor a new file.
    pub fn peek(folder: &Path) -> Result<Contents, Fault> {
        if !has_database(folder)? {
            return Ok(Contents::default());
        }
        let (database, _) = open(&folder.join(FILE_NAME), true)?;
        scan::read(&entries(&database)?, &read_log(&database, folder)?)
    }

    /// When it returns, the changes would outlast a power cut. If it fails, repeat it before any other.
    pub fn write(&mut self, changes: &Changes) -> Result<(), Fault> {
        self.logged.extend(changes.0.iter().cloned());
        let mut log = self.log.take().filter(Log::is_in_place).map_or_else(|| Log::open(&self.folder), Ok)?;
        if !log.append(changes)? {
            self.commit_logged(&mut log)?;
        }
        self.log = Some(log);
        Ok(())
    }

    fn commit_logged(&mut self, log: &mut Log) -> Result<(), Fault> {
        let (path, next) = (self.folder.join(FILE_NAME), registry::random().to_be_bytes());
        let (database, file) = self.open.take().map_or_else(|| open(&path, true), Ok)?;
        if file.let_writes_through()? {
            // It holds keys, and may have been copied here without care.
            fs::set_permissions(&path, Permissions::from_mode(0o600))?;
        }
        log.announce(marker(&database)?, next)?;
        commit(&database, &self.logged, Some(&next))?;
        self.logged.clear();
        self.open = Some((database, file));
        Ok(log.begin(next)?)
    }
}

fn lock(folder: &Path) -> Result<File, Fault> {
    let (folder, deadline) = (File::open(folder)?, Instant::now() + LOCK_TIMEOUT);
    loop {
        match folder.try_lock() {
            Ok(()) => return Ok(folder),
            Err(TryLockError::Error(error)) => return Err(error.into()),
            Err(TryLockError::WouldBlock) if Instant::now() > deadline => return Err(Fault::InUse),
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(5)),
        }
    }
}

fn has_database(folder: &Path) -> Result<bool, Fault> {
    let exists = folder.join(FILE_NAME).try_exists()?;
    if !exists && folder.join(log::FILE_NAME).try_exists()? {
        return Err(Fault::Damaged(format!("{FILE_NAME} is missing")));
    }
    Ok(exists)
}

/// The file gets its name only once it is whole, so a short one under that name can only be damaged.
fn create(path: &Path) -> Result<(), Fault> {
    let draft = path.with_extension("new");
    let file =
        OpenOptions::new().read(true).write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
    let database = Database::builder().create_with_backend(redb::backends::FileBackend::new(file));
    let made = database.map_err(Into::into).and_then(|database| commit(&database, &Logged::new(), None));
    if made.is_err() {
        let _ = fs::remove_file(&draft);
    }
    made?;
    Ok(fs::rename(draft, path)?)
}

fn open(path: &Path, checks_integrity: bool) -> Result<(Database, DeferredFile), Fault> {
    let file = OpenOptions::new().read(true).write(true).open(path)?;
    if file.metadata()?.len() == 0 {
        return Err(Fault::Damaged(format!("{FILE_NAME} is empty")));
    }
    let (file, mut builder) = (DeferredFile::new(file)?, Database::builder());
    builder.set_cache_size(CACHE_BYTES).set_check_integrity_on_open(checks_integrity);
    Ok((builder.create_with_backend(file.clone()).map_err(redb::Error::from)?, file))
}

fn entries(database: &Database) -> Result<scan::Table, redb::Error> {
    Ok(database.begin_read()?.open_table(ENTRIES)?)
}

fn read_log(database: &Database, folder: &Path) -> Result<Logged, Fault> {
    // A newer release's log must not pass for a damaged one.
    if let Some(header) = entries(database)?.get(&HEADER_KEY[..]).map_err(redb::Error::from)? {
        Header::read(header.value())?;
    }
    marker(database)?.map_or(Ok(Logged::new()), |marker| log::read(folder, marker))
}

fn marker(database: &Database) -> Result<Option<Marker>, redb::Error> {
    match database.begin_read()?.open_table(LOG) {
        Err(TableError::TableDoesNotExist(_)) => Ok(None),
        table => Ok(table?.get(())?.map(|marker| *marker.value())),
    }
}

fn commit(database: &Database, changes: &Logged, marker: Option<&Marker>) -> Result<(), redb::Error> {
    let mut transaction = database.begin_write()?;
    // In one phase, damage to the latest commit would pass for a crash during it, and silently undo it.
    transaction.set_two_phase_commit(true);
    let mut table = transaction.open_table(ENTRIES)?;
    for (key, value) in changes {
        match value {
            Some(value) => table.insert(&key[..], &value[..])?,
            None => table.remove(&key[..])?,
        };
    }
    drop(table);
    if let Some(marker) = marker {
        transaction.open_table(LOG)?.insert((), marker)?;
    }
    Ok(transaction.commit()?)
}

impl From<redb::Error> for Fault {
    fn from(error: redb::Error) -> Self {
        use io::ErrorKind::{InvalidData, UnexpectedEof};
        match error {
            redb::Error::Io(error) if !matches!(error.kind(), InvalidData | UnexpectedEof) => error.into(),
            error => Self::Damaged(format!("{FILE_NAME}: {error}")),
        }
    }
}
