//! The thread that writes the archive: voice first, and then the rows that point to it.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::audio_files::{Appender, Chunk};
use super::database::{Changes, Database};
use super::error::ArchiveError;
use super::health::Health;
use super::retention;
use super::settings::Settings;
use crate::registry::{Burst, unix_us};
use crate::worker::{RecordingReader, skip_burst_ids_to};

/// So a crash loses less than a second, even if the write takes as long again.
const WRITE_EVERY: Duration = Duration::from_millis(400);
/// Workers never wake this thread, so it empties their rings this often while anyone talks.
const DRAIN_EVERY: Duration = Duration::from_millis(50);
const FORMER_WRITER_TIMEOUT: Duration = Duration::from_secs(5);
const RETENTION_EVERY: Duration = Duration::from_secs(10);
/// While the history cannot be written, this many bursts wait in memory.
const MAX_WAITING: usize = 200_000;
/// Voice whose burst has no row by then never will have one.
const ORPHANED_AFTER_US: u64 = 60_000_000;

pub enum Note {
    Burst(Arc<Burst>),
    Ring(RecordingReader),
    /// Write what there is, and end.
    Close,
}

pub struct Writer {
    archive: PathBuf,
    settings: Settings,
    health: Arc<Health>,
    database: Option<Database>,
    appender: Appender,
    rings: Vec<RecordingReader>,
    open_bursts: HashSet<u64>,
    /// By burst.
    voice: HashMap<u64, Chunk>,
    changes: Changes,
    write_at: Instant,
    retention_at: Instant,
    /// What has been written since retention last ran.
    new_octets: u64,
}

impl Writer {
    pub fn new(archive: PathBuf, settings: &Settings, health: Arc<Health>) -> Self {
        Self {
            appender: Appender::new(&archive, settings.archive_size.0),
            archive,
            settings: settings.clone(),
            health,
            database: None,
            rings: Vec::new(),
            open_bursts: HashSet::new(),
            voice: HashMap::new(),
            changes: Changes::default(),
            write_at: Instant::now(),
            retention_at: Instant::now(),
            new_octets: 0,
        }
    }

    /// Opens the history, unless that is open and still in its place.
    pub fn open(&mut self) -> Result<(), ArchiveError> {
        if self.database.take_if(|database| !database.is_in_place()).is_some() {
            self.forget_chunks();
            return Err(ArchiveError::Gone);
        }
        if self.database.is_none() {
            let database = Database::open(&self.archive)?;
            skip_burst_ids_to(database.last_id()?);
            self.database = Some(database);
        }
        Ok(())
    }

    /// After a planned restart, the former process may still be writing its last.
    fn await_former_writer(&mut self) {
        let start = Instant::now();
        while matches!(self.open(), Err(ArchiveError::InUse)) && start.elapsed() < FORMER_WRITER_TIMEOUT {
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    pub fn run(mut self, notes: &Receiver<Note>) {
        self.await_former_writer();
        // By then the workers have said which of its bursts go on.
        (self.write_at, self.retention_at) = (Instant::now() + WRITE_EVERY, Instant::now() + WRITE_EVERY);
        loop {
            let wake_at =
                if self.has_work() { self.write_at.min(self.retention_at) } else { self.retention_at };
            let wait = wake_at.saturating_duration_since(Instant::now());
            let first = match notes.recv_timeout(if self.has_work() { wait.min(DRAIN_EVERY) } else { wait }) {
                Err(RecvTimeoutError::Disconnected) => Some(Note::Close),
                received => received.ok(),
            };
            let is_closing = first.into_iter().chain(notes.try_iter()).any(|note| !self.take(note));
            // After the notes, so that a burst that has ended has all of its voice.
            self.drain_rings();
            if is_closing {
                return self.close();
            }
            if Instant::now() >= self.write_at && self.has_work() || Instant::now() >= self.retention_at {
                let health = self.health.clone();
                let outcome = health.time(|| self.write().and(self.keep_within_limits()));
                health.set_fault(outcome.err().as_ref());
            }
        }
    }

    fn has_work(&self) -> bool {
        let Changes { bursts, chunks, missed } = &self.changes;
        !(self.open_bursts.is_empty()
            && self.voice.is_empty()
            && bursts.is_empty()
            && chunks.is_empty()
            && missed.is_empty())
            || self.database.as_ref().is_none_or(Database::is_fresh)
    }

    /// Returns false for [`Note::Close`].
    fn take(&mut self, note: Note) -> bool {
        match note {
            Note::Burst(burst) => {
                let has_ended = burst.ended_by.is_some();
                if has_ended {
                    self.open_bursts.remove(&burst.id);
                } else {
                    self.open_bursts.insert(burst.id);
                }
                if self.changes.bursts.len() < MAX_WAITING || self.changes.bursts.contains_key(&burst.id) {
                    self.changes.bursts.insert(burst.id, burst);
                } else {
                    self.health.count(|counts| counts.bursts_lost += u64::from(has_ended));
                }
            }
            Note::Ring(ring) => self.rings.push(ring),
            Note::Close => return false,
        }
        true
    }

    fn drain_rings(&mut self) {
        for ring in &mut self.rings {
            ring.drain(|packet, unix_us| {
                self.voice.entry(packet.burst).or_default().push(unix_us, packet.content, packet.datagram);
            });
        }
        self.rings.retain(|ring| !ring.is_finished());
    }

    fn write(&mut self) -> Result<(), ArchiveError> {
        self.write_at = Instant::now() + WRITE_EVERY;
        let opened = self.open();
        let written = self.write_voice();
        opened?;
        self.commit()?;
        written
    }

    fn write_voice(&mut self) -> Result<(), ArchiveError> {
        let chunks: Vec<_> = self.voice.drain().collect();
        if chunks.is_empty() {
            return Ok(());
        }
        // Voice that no row points to would only take the room that the rows need.
        let has_rows = self.database.is_some() && self.changes.chunks.is_empty();
        let outcome = has_rows.then(|| self.appender.append(&chunks, unix_us())).transpose();
        match &outcome {
            Ok(Some(places)) => {
                self.new_octets += places.iter().map(|place| u64::from(place.octets)).sum::<u64>();
                self.changes.chunks.extend(places);
            }
            _ => chunks.iter().for_each(|(burst, chunk)| self.miss(*burst, chunk.packets)),
        }
        Ok(outcome.map(drop)?)
    }

    fn miss(&mut self, burst: u64, packets: u32) {
        self.health.count(|counts| counts.packets_missed += u64::from(packets));
        if self.changes.missed.len() < MAX_WAITING || self.changes.missed.contains_key(&burst) {
            let missed = self.changes.missed.entry(burst).or_default();
            *missed = missed.saturating_add(packets);
        }
    }

    fn forget_chunks(&mut self) {
        for place in std::mem::take(&mut self.changes.chunks) {
            self.miss(place.burst, place.packets);
        }
    }

    fn commit(&mut self) -> Result<(), ArchiveError> {
        let has_work = self.has_work();
        let Some(database) = self.database.as_mut().filter(|_| has_work) else { return Ok(()) };
        let now = unix_us();
        let without_row: HashSet<_> = database.commit(&self.changes, now)?.into_iter().collect();
        let Changes { bursts, chunks, mut missed } = std::mem::take(&mut self.changes);
        missed.retain(|burst, _| without_row.contains(burst) && now.abs_diff(*burst) < ORPHANED_AFTER_US);
        self.changes.missed = missed;
        self.new_octets += retention::ROW_OCTETS * bursts.len() as u64;
        self.health.count(|counts| {
            counts.bursts_written += bursts.values().filter(|burst| burst.ended_by.is_some()).count() as u64;
            counts.packets_recorded += chunks.iter().map(|place| u64::from(place.packets)).sum::<u64>();
        });
        Ok(())
    }

    fn keep_within_limits(&mut self) -> Result<(), ArchiveError> {
        if Instant::now() < self.retention_at && self.new_octets < self.settings.archive_size.0 / 64 {
            return Ok(());
        }
        (self.retention_at, self.new_octets) = (Instant::now() + RETENTION_EVERY, 0);
        let Some(database) = &mut self.database else { return Ok(()) };
        let step = retention::step(&self.archive, &self.settings, (database, &mut self.appender), unix_us())?;
        self.health.count(|counts| counts.octets = step.octets);
        if step.has_deleted {
            self.retention_at = Instant::now();
        }
        Ok(())
    }

    /// Bursts that go on stay open, for the next process to continue or to mark as interrupted.
    fn close(mut self) {
        if let Err(error) = self.write() {
            tracing::error!(
                bursts = self.changes.bursts.len(),
                "the archive's last changes are lost: {error}"
            );
        }
    }
}
