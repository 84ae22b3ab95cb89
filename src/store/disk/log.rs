//! The log beside the database: the latest writes, each of which costs one sync and no new block.
//!
//! It has a fixed length, and begins with [`MAGIC`]. A record is a marker, its body's length, a checksum of
//! marker and body, and the body: one write's changes, in postcard. The marker is a random number that the
//! database keeps, and changes whenever it takes the log in.
//!
//! A log belongs to a database if it begins with that one's marker. While the marker changes, the log's last
//! octets have the new one. So a crash leaves a pair that fits, and a copy from another time does not.
//!
//! Once a record is on the disk, the next one's marker is written. A bad record with a marker anywhere after
//! it was therefore whole once, and is damage. Any other was cut short by a crash, and never acknowledged.

use std::collections::BTreeMap;
use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::registry::fingerprint;
use crate::store::error::Fault;
use crate::store::format::{Changes, Key};

pub const FILE_NAME: &str = "calls.wal";
const MAGIC: &[u8] = b"floorgate log 1\n";
/// About 400 joins. It bounds the time for which requests wait while the database takes them in.
const LEN: usize = 256 << 10;
/// Where the room for records ends, and the next marker is announced.
const NEXT_AT: usize = LEN - size_of::<Marker>();

pub type Marker = [u8; 8];
/// What the log has and the database lacks: each key's latest value, or `None` if it was removed.
pub type Logged = BTreeMap<Key, Option<Vec<u8>>>;

pub struct Log {
    file: File,
    path: PathBuf,
    marker: Marker,
    end: usize,
}

impl Log {
    /// Makes the file if need be, and keeps its records. It has no room until it is [begun](Self::begin).
    pub fn open(folder: &Path) -> io::Result<Self> {
        let (mut options, path) = (OpenOptions::new(), folder.join(FILE_NAME));
        let file = options.read(true).write(true).create(true).mode(0o600).open(&path).map_err(named)?;
        file.set_permissions(Permissions::from_mode(0o600)).map_err(named)?;
        // Real blocks, so that no later sync has to wait for the file system's own journal.
        let len = file.metadata()?.len().min(LEN as u64);
        file.write_all_at(&vec![0; LEN - len as usize], len)?;
        file.set_len(LEN as u64)?;
        file.write_all_at(MAGIC, 0)?;
        file.sync_all()?;
        File::open(folder)?.sync_all()?;
        Ok(Self { file, path, marker: Marker::default(), end: LEN })
    }

    /// Before the database changes its marker from `present` to `next`.
    pub fn announce(&mut self, present: Option<Marker>, next: Marker) -> io::Result<()> {
        let mut announced = Marker::default();
        self.file.read_exact_at(&mut announced, NEXT_AT as u64)?;
        if Some(announced) == present {
            // The last change was cut short after its commit.
            self.begin(announced)?;
        }
        self.file.write_all_at(&next, NEXT_AT as u64)?;
        self.file.sync_data()
    }

    /// Starts again from the top, once the database has all the records and this marker. It erases them,
    /// since they hold keys.
    pub fn begin(&mut self, marker: Marker) -> io::Result<()> {
        let mut room = marker.to_vec();
        room.resize(NEXT_AT - MAGIC.len(), 0);
        self.file.write_all_at(&room, MAGIC.len() as u64)?;
        self.file.sync_data()?;
        (self.marker, self.end) = (marker, MAGIC.len());
        self.file.write_all_at(&Marker::default(), NEXT_AT as u64)
    }

    /// False once someone has cut, removed or replaced the file.
    pub fn is_in_place(&self) -> bool {
        let both = self.file.metadata().ok().zip(fs::metadata(&self.path).ok());
        both.is_some_and(|(ours, named)| ours.ino() == named.ino() && named.len() == LEN as u64)
    }

    /// Returns false if there is no room. After an error it must be opened again.
    pub fn append(&mut self, changes: &Changes) -> io::Result<bool> {
        let body = postcard::to_stdvec(&changes.0).expect("plain data serializes");
        let [len, checksum] = [body.len() as u32, fingerprint(&[&self.marker, &body])].map(u32::to_be_bytes);
        let record = [&self.marker[..], &len, &checksum, &body].concat();
        if self.end + record.len() + self.marker.len() > NEXT_AT {
            return Ok(false);
        }
        self.file.write_all_at(&record, self.end as u64)?;
        self.file.sync_data()?;
        self.end += record.len();
        self.file.write_all_at(&self.marker, self.end as u64)?;
        Ok(true)
    }
}

fn named(error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{FILE_NAME}: {error}"))
}

/// The records with this marker. It changes nothing, but fails if the file could not be written.
pub fn read(folder: &Path, marker: Marker) -> Result<Logged, Fault> {
    let damage = |what: &str| Fault::Damaged(format!("{FILE_NAME} {what}"));
    let mut octets = Vec::new();
    match OpenOptions::new().read(true).write(true).open(folder.join(FILE_NAME)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Err(damage("is missing")),
        file => file.map_err(named)?.take(LEN as u64 + 1).read_to_end(&mut octets)?,
    };
    let records = octets.strip_prefix(MAGIC).filter(|_| octets.len() == LEN);
    let (mut rest, next) = records.ok_or_else(|| damage("is no whole log"))?.split_at(NEXT_AT - MAGIC.len());
    if !rest.starts_with(&marker) && next != marker {
        return Err(damage("is not of the same time as the database, or has lost its start"));
    }
    let mut logged = Logged::new();
    while let Some((changes, after)) = split_record(rest, marker) {
        logged.extend(changes.0);
        rest = after;
    }
    if rest.windows(marker.len()).skip(1).any(|later| later == marker) {
        return Err(damage(&format!("has a bad record at octet {}", NEXT_AT - rest.len())));
    }
    Ok(logged)
}

fn split_record(octets: &[u8], marker: Marker) -> Option<(Changes, &[u8])> {
    let (&len, rest) = octets.strip_prefix(&marker)?.split_first_chunk()?;
    let (&checksum, rest) = rest.split_first_chunk()?;
    let (body, rest) = rest.split_at_checked(u32::from_be_bytes(len) as usize)?;
    if fingerprint(&[&marker, body]) != u32::from_be_bytes(checksum) {
        return None;
    }
    Some((Changes(postcard::from_bytes(body).ok()?), rest))
}

#[cfg(test)]
mod tests {
    use tempfile::TempDir;

    use super::*;

    const MARKER: Marker = *b"a marker";

    fn change(key: u8, value: Option<&[u8]>) -> Changes {
        Changes(vec![([key; size_of::<Key>()], value.map(Vec::from))])
    }

    fn log_of(writes: &[Changes]) -> (TempDir, Log) {
        let folder = TempDir::new().unwrap();
        let mut log = Log::open(folder.path()).unwrap();
        log.begin(MARKER).unwrap();
        writes.iter().for_each(|changes| assert!(log.append(changes).unwrap()));
        (folder, log)
    }

    fn logged(writes: &[Changes]) -> Result<Logged, Fault> {
        Ok(writes.iter().flat_map(|changes| changes.0.clone()).collect())
    }

    #[test]
    fn it_fills_to_its_last_octet_and_then_erases_its_records() {
        let (folder, mut log) = log_of(&[change(1, Some(b"one")), change(2, Some(b"two")), change(1, None)]);
        // Besides the value: two markers, a length, a checksum, the key, and five octets of postcard.
        let room = NEXT_AT - log.end - (8 + 8 + 4 + 4 + size_of::<Key>() + 5);
        assert!(!log.append(&change(3, Some(&vec![3; room + 1]))).unwrap());
        let last = change(3, Some(&vec![3; room]));
        assert!(log.append(&last).unwrap());
        assert_eq!(read(folder.path(), MARKER), logged(&[change(1, None), change(2, Some(b"two")), last]));

        log.begin(*b"the next").unwrap();
        assert!(!fs::read(&log.path).unwrap().windows(3).any(|octets| octets == b"two"));
        assert!(log.append(&change(4, Some(b"new"))).unwrap());
        assert_eq!(read(folder.path(), *b"the next"), logged(&[change(4, Some(b"new"))]));
    }

    #[test]
    fn at_each_step_of_a_commit_it_fits_the_markers_that_the_database_can_have() {
        let (folder, mut log) = log_of(&[change(1, Some(b"one"))]);
        let [second, third] = [*b"a second", *b"a third "];
        let fits = || [MARKER, second, third].map(|marker| read(folder.path(), marker).is_ok());
        assert_eq!(fits(), [true, false, false]);
        log.announce(Some(MARKER), second).unwrap();
        assert_eq!(fits(), [true, true, false]);
        // After a crash that followed the commit.
        log.announce(Some(second), third).unwrap();
        assert_eq!(fits(), [false, true, true]);
        log.begin(third).unwrap();
        assert_eq!(fits(), [false, false, true]);
    }

    #[test]
    fn a_record_that_a_crash_has_torn_is_left_out_and_damage_to_any_octet_is_found() {
        let writes = [change(1, Some(b"first")), change(2, Some(b"second"))];
        let (folder, mut log) = log_of(&writes[..1]);
        let (path, start) = (folder.path().join(FILE_NAME), log.end);
        assert!(log.append(&writes[1]).unwrap());
        let whole = fs::read(&path).unwrap()[..log.end + MARKER.len()].to_vec();
        let read_as = |octets: &[u8]| {
            log.file.write_all_at(octets, 0).unwrap();
            read(folder.path(), MARKER)
        };

        // Either end of a write may reach the disk first.
        for lost in (start + 1..log.end).step_by(3).flat_map(|at| [start..at, at..log.end]) {
            let mut torn = whole.clone();
            torn[lost].fill(0);
            torn[log.end..].fill(0);
            assert_eq!(read_as(&torn), logged(&writes[..1]));
        }
        for at in 0..log.end {
            let mut damaged = whole.clone();
            damaged[at] ^= 1;
            assert!(matches!(read_as(&damaged), Err(Fault::Damaged(_))), "octet {at}");
        }
        assert_eq!(read_as(&whole), logged(&writes));
    }
}
