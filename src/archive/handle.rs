//! The archive as the rest of the gateway uses it. No method holds up the management thread.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use rusqlite::OpenFlags;
use tokio::sync::Semaphore;

use super::database;
use super::error::ArchiveError;
use super::export::Recording;
use super::health::{Counts, Health};
use super::history::{History, Query};
use super::settings::Settings;
use super::writer::{Note, Writer};
use crate::folder::check_folder;
use crate::registry::{Burst, BurstKeeper};
use crate::sync::lock;
use crate::worker::{RecordingWriter, recording_ring};

/// The starts and ends of bursts that can wait while the disk holds the writer up.
const NOTES: usize = 65_536;
const READERS: usize = 4;
const READ_TIMEOUT: Duration = Duration::from_secs(10);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Archive(Arc<Inner>);

struct Inner {
    path: PathBuf,
    health: Arc<Health>,
    notes: SyncSender<Note>,
    unstarted: Mutex<Option<(Writer, Receiver<Note>)>>,
    thread: Mutex<Option<JoinHandle<()>>>,
    readers: Arc<Semaphore>,
}

/// Whether a gateway could use this folder, without changing it. Returns whether it has a history already.
pub fn probe(archive: &Path) -> Result<bool, ArchiveError> {
    check_folder(archive)?;
    if !database::path_in(archive).exists() {
        return Ok(false);
    }
    database::check_version(&database::connect(archive, OpenFlags::SQLITE_OPEN_READ_ONLY)?)
}

impl Archive {
    /// `None` if the settings ask for none. Nothing is written before [`start`](Self::start).
    pub fn new(settings: &Settings) -> Option<Self> {
        let (path, health) = (settings.archive.clone()?, Arc::new(Health::default()));
        let (notes, received) = mpsc::sync_channel(NOTES);
        let unstarted = Mutex::new(Some((Writer::new(path.clone(), settings, health.clone()), received)));
        let readers = Arc::new(Semaphore::new(READERS));
        Some(Self(Arc::new(Inner { path, health, notes, unstarted, thread: Mutex::default(), readers })))
    }

    /// Finds the operator's mistakes, before the gateway serves. With `is_shared`, the gateway that this one
    /// is to relieve still writes there.
    pub fn open(&self, is_shared: bool) -> Result<(), ArchiveError> {
        let opened = database::make_folder(&self.0.path).map_err(ArchiveError::from).and_then(|()| {
            match &mut *lock(&self.0.unstarted) {
                Some((writer, _)) if !is_shared => writer.open(),
                _ => probe(&self.0.path).map(drop),
            }
        });
        opened.or_else(|error| if error.is_of_the_disk() { Ok(()) } else { Err(error) })
    }

    pub fn path(&self) -> &Path {
        &self.0.path
    }

    pub fn start(&self) -> io::Result<()> {
        if let Some((writer, notes)) = lock(&self.0.unstarted).take() {
            let thread = thread::Builder::new().name("archive".into()).spawn(move || writer.run(&notes))?;
            *lock(&self.0.thread) = Some(thread);
        }
        Ok(())
    }

    /// Returns once all that it has been told is written, or the disk has had its time.
    pub async fn close(&self) {
        let (start, mut is_told) = (Instant::now(), false);
        while lock(&self.0.thread).as_ref().is_some_and(|thread| !thread.is_finished()) {
            if start.elapsed() > CLOSE_TIMEOUT {
                return tracing::error!("the archive's last changes may be lost: {}", ArchiveError::NoAnswer);
            }
            is_told = is_told || self.0.notes.try_send(Note::Close).is_ok();
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    }

    pub fn counts(&self) -> Counts {
        let mut counts = self.0.health.counts();
        if lock(&self.0.thread).as_ref().is_some_and(JoinHandle::is_finished) {
            counts.fault = Some(ArchiveError::Died.to_string());
        }
        counts
    }

    /// A page of bursts, and whether there is another.
    pub async fn list(&self, query: Query) -> Result<(Vec<Burst>, bool), ArchiveError> {
        self.read(move |history| history.list(&query)).await
    }

    /// `None` if there is no such burst.
    pub async fn recording(&self, burst: u64) -> Result<Option<Recording>, ArchiveError> {
        self.read(move |history| history.recording(burst)).await
    }

    /// Readers take turns, so that a disk that hangs holds only a few threads.
    async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&History) -> Result<T, ArchiveError> + Send + 'static,
    ) -> Result<T, ArchiveError> {
        let inner = self.0.clone();
        let reading = async {
            let turn = inner.readers.clone().acquire_owned().await;
            let read_in_turn = move || {
                let _turn = turn;
                read(&History::open(&inner.path)?)
            };
            tokio::task::spawn_blocking(read_in_turn).await.map_err(io::Error::other)?
        };
        tokio::time::timeout(READ_TIMEOUT, reading).await.unwrap_or(Err(ArchiveError::NoAnswer))
    }
}

impl BurstKeeper for Archive {
    fn keep(&self, burst: Arc<Burst>) {
        let has_ended = burst.ended_by.is_some();
        if self.0.notes.try_send(Note::Burst(burst)).is_err() {
            self.0.health.count(|counts| counts.bursts_lost += u64::from(has_ended));
        }
    }

    fn open_ring(&self) -> RecordingWriter {
        let (writer, reader) = recording_ring(self.0.health.missed_by_workers.clone());
        // With no reader the ring fills, and its packets are counted as missed.
        let _ = self.0.notes.try_send(Note::Ring(reader));
        writer
    }
}
