//! Reading the talk history.

use std::io::ErrorKind;
use std::path::Path;

use rusqlite::types::Value;
use rusqlite::{Connection, OpenFlags, OptionalExtension, Row, params_from_iter};

use super::audio_files::{self, Place};
use super::database;
use super::error::ArchiveError;
use super::export::Recording;
use crate::call::Ending;
use crate::registry::{Burst, Id};

const COLUMNS: &str = "id, call, group_id, participant, user, started_us, duration_ms, packets, priority, \
    emergency, recorded, missed_packets, codec, srtp, ended_by";

/// Which bursts that have ended are wanted.
#[derive(Clone, Debug, Default)]
pub struct Query {
    pub call: Option<String>,
    pub group: Option<String>,
    pub user: Option<String>,
    /// Those that started at or after this, and before that.
    pub since_unix_us: Option<u64>,
    pub until_unix_us: Option<u64>,
    /// The last burst of the page before.
    pub after: Option<u64>,
    pub newest_first: bool,
    pub limit: usize,
}

pub struct History<'a> {
    archive: &'a Path,
    connection: Connection,
}

fn integer(number: u64) -> Value {
    Value::Integer(number.try_into().unwrap_or(i64::MAX))
}

impl<'a> History<'a> {
    pub fn open(archive: &'a Path) -> Result<Self, ArchiveError> {
        Ok(Self { archive, connection: database::connect(archive, OpenFlags::SQLITE_OPEN_READ_ONLY)? })
    }

    /// A page, in order of start, and whether there is another.
    pub fn list(&self, query: &Query) -> Result<(Vec<Burst>, bool), ArchiveError> {
        let (sql, values) = self.select(query)?;
        let mut select = self.connection.prepare(&sql)?;
        let mut bursts =
            select.query_map(params_from_iter(values), burst_in)?.collect::<Result<Vec<_>, _>>()?;
        let has_more = bursts.len() > query.limit;
        bursts.truncate(query.limit);
        Ok((bursts, has_more))
    }

    /// Users' text goes only into the values.
    fn select(&self, query: &Query) -> Result<(String, Vec<Value>), ArchiveError> {
        let (mut sql, mut values) =
            (format!("SELECT {COLUMNS} FROM bursts WHERE ended_by IS NOT NULL"), Vec::new());
        let mut require = |condition: &str, value: Option<Value>| {
            sql.extend(value.is_some().then(|| format!(" AND {condition}")));
            values.extend(value);
        };
        require("call = ?", query.call.clone().map(Value::Text));
        require("group_id = ?", query.group.clone().map(Value::Text));
        require("user = ?", query.user.clone().map(Value::Text));

        // An index serves only one bound at each end, so the page's is folded into those.
        let (mut since, mut until) = (query.since_unix_us, query.until_unix_us);
        let (order, beyond) = if query.newest_first { ("DESC", "<") } else { ("ASC", ">") };
        if let Some(after) = query.after {
            // Retention may have taken that burst, but an id is close to its start.
            let started =
                self.find(after)?.map_or(after, |burst| burst.started_unix_us).min(i64::MAX as u64 - 1);
            if query.newest_first {
                until = Some(until.unwrap_or(u64::MAX).min(started + 1));
            } else {
                since = since.max(Some(started));
            }
            require(&format!("(started_us != {started} OR id {beyond} ?)"), Some(integer(after)));
        }
        require("started_us >= ?", since.map(integer));
        require("started_us < ?", until.map(integer));
        Ok((format!("{sql} ORDER BY started_us {order}, id {order} LIMIT {}", query.limit + 1), values))
    }

    fn find(&self, id: u64) -> rusqlite::Result<Option<Burst>> {
        let sql = format!("SELECT {COLUMNS} FROM bursts WHERE id = ?");
        self.connection.query_row(&sql, [integer(id)], burst_in).optional()
    }

    /// `None` if there is no such burst.
    pub fn recording(&self, id: u64) -> Result<Option<Recording>, ArchiveError> {
        let Some(burst) = self.find(id)? else { return Ok(None) };
        let sql = "SELECT file, start, octets, packets FROM chunks WHERE burst = ? ORDER BY file, start";
        let place = |row: &Row| {
            let (file, start) = (row.get::<_, i64>(0)? as u64, row.get::<_, i64>(1)? as u64);
            Ok(Place { burst: id, file, start, octets: row.get(2)?, packets: row.get(3)? })
        };
        let places =
            self.connection.prepare(sql)?.query_map([integer(id)], place)?.collect::<Result<Vec<_>, _>>()?;
        let (mut packets, mut removed_packets) = (Vec::new(), 0);
        for place in places {
            match audio_files::read(self.archive, place, &mut packets) {
                // A very long burst can outlast its first files.
                Err(error) if error.kind() == ErrorKind::NotFound => {
                    removed_packets += u64::from(place.packets)
                }
                outcome => outcome?,
            }
        }
        Ok(Some(Recording { burst, packets, removed_packets }))
    }
}

fn burst_in(row: &Row) -> rusqlite::Result<Burst> {
    let id = |column| Ok::<_, rusqlite::Error>(row.get_ref(column)?.as_str_or_null()?.map(Id::from));
    Ok(Burst {
        id: row.get::<_, i64>(0)? as u64,
        call: id(1)?.unwrap_or_default(),
        group: id(2)?,
        participant: id(3)?,
        user: id(4)?,
        started_unix_us: row.get::<_, i64>(5)? as u64,
        duration_ms: row.get(6)?,
        packets: row.get(7)?,
        priority: row.get(8)?,
        emergency: row.get(9)?,
        recorded: row.get(10)?,
        missed_packets: row.get(11)?,
        codec: id(12)?.unwrap_or_default(),
        srtp: row.get(13)?,
        ended_by: row.get_ref(14)?.as_str_or_null()?.and_then(Ending::named),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::database::Database;

    /// That is what keeps a query quick among millions of bursts.
    #[test]
    fn every_query_walks_an_index_and_sorts_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let _database = Database::open(folder.path()).unwrap();
        let history = History::open(folder.path()).unwrap();
        for choice in 0..128 {
            let has = |bit: u32| choice >> bit & 1 == 1;
            let [call, group, user] = [0, 1, 2].map(|bit| has(bit).then(String::new));
            let [since_unix_us, until_unix_us, after] = [3, 4, 5].map(|bit| has(bit).then_some(5));
            let query = Query {
                call,
                group,
                user,
                since_unix_us,
                until_unix_us,
                after,
                newest_first: has(6),
                limit: 1,
            };
            let (sql, values) = history.select(&query).unwrap();
            let mut explain = history.connection.prepare(&format!("EXPLAIN QUERY PLAN {sql}")).unwrap();
            let steps = explain.query_map(params_from_iter(values), |row| row.get::<_, String>(3)).unwrap();
            let [step] = &steps.map(Result::unwrap).collect::<Vec<_>>()[..] else {
                panic!("{sql} has several steps")
            };
            assert!(step.contains("USING INDEX bursts_by_"), "{sql}: {step}");
            assert_eq!(step.contains("by_time"), choice & 0b111 == 0, "{sql}: {step}");
            assert_eq!(step.contains("started_us"), choice & 0b111_000 != 0, "{sql}: {step}");
        }
    }
}
