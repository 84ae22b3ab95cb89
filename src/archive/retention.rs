//! Deleting the oldest, at the limit of age or of size.
//!
//! Either limit comes down to a time. Bursts that started before it go, and then the files that were last
//! written before it. No burst that is left has voice in those, unless it has yet to end.

use std::path::Path;

use rusqlite::OptionalExtension;

use super::audio_files::{self, Appender};
use super::database::Database;
use super::error::ArchiveError;
use super::settings::Settings;

const DAY_US: u64 = 86_400_000_000;
/// The most bursts that go in one step, so that the writer is soon back with the voice.
const STEP: u64 = 2000;
/// A burst's row and its indexes, roughly. A step for size should free about a 64th of the limit.
pub const ROW_OCTETS: u64 = 300;

pub struct Step {
    /// The archive's size before it.
    pub octets: u64,
    pub has_deleted: bool,
}

/// Deletes a little, if a limit calls for that.
pub fn step(
    archive: &Path,
    settings: &Settings,
    (database, appender): (&mut Database, &mut Appender),
    unix_us: u64,
) -> Result<Step, ArchiveError> {
    let files = audio_files::list(archive)?;
    let octets = database.octets()? + files.iter().map(|listed| listed.octets).sum::<u64>();
    let mut before = match settings.archive_days {
        0 => 0,
        days => unix_us.saturating_sub(u64::from(days) * DAY_US),
    };
    if octets > settings.archive_size.0 {
        let few = (settings.archive_size.0 / 64 / ROW_OCTETS).min(STEP);
        let oldest_file = files.first().map(|listed| listed.written_unix_us);
        let oldest = oldest_file.into_iter().chain(database.start_of_nth(few)?).min();
        before = before.max(oldest.unwrap_or(unix_us) + 1);
    }
    let mut deleted = database.delete_bursts_before(before)?;
    if deleted < STEP {
        for listed in files.iter().take_while(|listed| listed.written_unix_us < before) {
            appender.remove(listed.file)?;
            deleted += 1;
        }
    }
    Ok(Step { octets, has_deleted: deleted > 0 })
}

const ENDED: &str = "FROM bursts WHERE ended_by IS NOT NULL";

impl Database {
    fn octets(&self) -> rusqlite::Result<u64> {
        let number = |pragma| self.connection.pragma_query_value(None, pragma, |row| row.get::<_, i64>(0));
        Ok(((number("page_count")? - number("freelist_count")?) * number("page_size")?) as u64)
    }

    fn start_of_nth(&self, nth: u64) -> rusqlite::Result<Option<u64>> {
        let sql = format!("SELECT started_us {ENDED} ORDER BY started_us LIMIT 1 OFFSET {nth}");
        self.connection.query_row(&sql, [], |row| Ok(row.get::<_, i64>(0)? as u64)).optional()
    }

    fn delete_bursts_before(&mut self, unix_us: u64) -> rusqlite::Result<u64> {
        let oldest = format!("SELECT id {ENDED} AND started_us < ? ORDER BY started_us, id LIMIT {STEP}");
        let (transaction, before) = (self.connection.transaction()?, [unix_us as i64]);
        transaction.execute(&format!("DELETE FROM chunks WHERE burst IN ({oldest})"), before)?;
        let deleted = transaction.execute(&format!("DELETE FROM bursts WHERE id IN ({oldest})"), before)?;
        if deleted > 0 {
            // Each step of this statement gives one page back to the disk.
            let mut vacuum = transaction.prepare("PRAGMA incremental_vacuum")?;
            let mut pages = vacuum.raw_query();
            while pages.next()?.is_some() {}
        }
        transaction.commit().map(|()| deleted as u64)
    }
}
