//! A redb file in a folder of its own. Every call here blocks.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use redb::{Database, ReadableDatabase, TableDefinition};

use super::deferred_file::DeferredFile;
use super::scan;
use crate::store::error::Fault;
use crate::store::format::{Changes, Contents};

const FILE_NAME: &str = "calls.redb";
const ENTRIES: TableDefinition<&[u8], &[u8]> = TableDefinition::new("entries");
/// Entries are read only once, so the cache need hold little more than the tree's branches.
const CACHE_BYTES: usize = 8 << 20;
/// A predecessor that was killed holds the folder until its memory has been freed.
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Disk {
    path: PathBuf,
    /// `None` after a failed write, since redb must then be opened again, and during a hand-over.
    open: Option<(Database, DeferredFile)>,
    locked_folder: File,
}

impl Disk {
    /// Checks and reads the whole store. A file that exists stays as it is until the first `write`.
    pub fn open(folder: &Path) -> Result<(Self, Contents), Fault> {
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        let (locked_folder, path) = (lock(folder)?, folder.join(FILE_NAME));
        if !path.try_exists()? {
            create(&path)?;
            locked_folder.sync_all()?;
        }
        let (database, file) = open(&path, true)?;
        let contents = read(&database)?;
        Ok((Self { path, open: Some((database, file)), locked_folder }, contents))
    }

    /// Lets another process open the file, and returns what gives that one a share in the folder's lock.
    pub fn close(&mut self) -> Result<OwnedFd, Fault> {
        self.open = None;
        Ok(self.locked_folder.try_clone()?.into())
    }

    /// Opens a file that has just been [closed](Self::close), and so need not be read or checked.
    pub fn inherit(folder: &Path, locked_folder: File) -> Result<Self, Fault> {
        let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
        if fs::metadata(folder).map(identity).ok() != Some(identity(locked_folder.metadata()?)) {
            return Err(Fault::Refused("it is not the one that has the calls: keep state as it was".into()));
        }
        let path = folder.join(FILE_NAME);
        Ok(Self { open: Some(open(&path, false)?), path, locked_folder })
    }

    /// What [`open`](Self::open) would read, with neither its lock nor a new file.
    pub fn peek(folder: &Path) -> Result<Contents, Fault> {
        let path = folder.join(FILE_NAME);
        if path.try_exists()? { read(&open(&path, true)?.0) } else { Ok(Contents::default()) }
    }

    /// When it returns, the changes would outlast a power cut.
    pub fn write(&mut self, changes: &Changes) -> Result<(), Fault> {
        let (database, file) = self.open.take().map_or_else(|| open(&self.path, true), Ok)?;
        if file.let_writes_through()? {
            // It holds keys, and may have been copied here without care.
            fs::set_permissions(&self.path, Permissions::from_mode(0o600))?;
        }
        commit(&database, changes)?;
        self.open = Some((database, file));
        Ok(())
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

/// The file gets its name only once it is whole, so a short one under that name can only be damaged.
fn create(path: &Path) -> Result<(), Fault> {
    let draft = path.with_extension("new");
    let file =
        OpenOptions::new().read(true).write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
    let database = Database::builder().create_with_backend(redb::backends::FileBackend::new(file));
    let made = database.map_err(Into::into).and_then(|database| commit(&database, &Changes::default()));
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

fn read(database: &Database) -> Result<Contents, Fault> {
    let table = || Ok::<_, redb::Error>(database.begin_read()?.open_table(ENTRIES)?);
    scan::read(&table()?)
}

fn commit(database: &Database, changes: &Changes) -> Result<(), redb::Error> {
    let mut transaction = database.begin_write()?;
    // In one phase, damage to the latest commit would pass for a crash during it, and silently undo it.
    transaction.set_two_phase_commit(true);
    let mut table = transaction.open_table(ENTRIES)?;
    for (key, value) in &changes.0 {
        match value {
            Some(value) => table.insert(&key[..], &value[..])?,
            None => table.remove(&key[..])?,
        };
    }
    drop(table);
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
