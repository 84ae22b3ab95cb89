//! The log beside the database: the latest writes, each of which costs one sync and no new block.
//!
//! It has a fixed length, and begins with [`MAGIC`]. A record is a marker, its body's length, a checksum of
//! marker and body, and the body: one write's changes, in postcard. The marker is a random number that the
//! database keeps, and changes whenever it takes the log in. So older records need not be erased.
//!
//! Once a record is on the disk, the next one's marker is written. A bad record with a marker anywhere after
//! it was therefore whole once, and is damage. Any other was cut short by a crash, and never acknowledged.

use std::collections::BTreeMap;
use std::fs::{File, OpenOptions, Permissions};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

use crate::registry::fingerprint;
use crate::store::error::Fault;
use crate::store::format::{Changes, Key};

pub const FILE_NAME: &str = "calls.log";
const MAGIC: &[u8] = b"floorgate log 1\n";
/// About 400 joins. It bounds the time for which requests wait while the database takes them in.
const LEN: usize = 256 << 10;

pub type Marker = [u8; 8];
/// What the log has and the database lacks: each key's latest value, or `None` if it was removed.
pub type Logged = BTreeMap<Key, Option<Vec<u8>>>;

pub struct Log {
    file: File,
    marker: Marker,
    end: usize,
}

impl Log {
    /// Makes the file if need be, and keeps its records. It has no room until it is [begun](Self::begin).
    pub fn open(folder: &Path) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        let file = options.write(true).create(true).mode(0o600).open(folder.join(FILE_NAME))?;
        file.set_permissions(Permissions::from_mode(0o600))?;
        // Real blocks, so that no later sync has to wait for the file system's own journal.
        let len = file.metadata()?.len().min(LEN as u64);
        file.write_all_at(&vec![0; LEN - len as usize], len)?;
        file.set_len(LEN as u64)?;
        file.write_all_at(MAGIC, 0)?;
        file.sync_all()?;
        File::open(folder)?.sync_all()?;
        Ok(Self { file, marker: Marker::default(), end: LEN })
    }

    /// Starts again from the top, once the database has all the records and this marker.
    pub fn begin(&mut self, marker: Marker) {
        (self.marker, self.end) = (marker, MAGIC.len());
    }

    /// Returns false if there is no room. After an error it must be opened again.
    pub fn append(&mut self, changes: &Changes) -> io::Result<bool> {
        let body = postcard::to_stdvec(&changes.0).expect("plain data serializes");
        let [len, checksum] = [body.len() as u32, fingerprint(&[&self.marker, &body])].map(u32::to_be_bytes);
        let record = [&self.marker[..], &len, &checksum, &body].concat();
        if self.end + record.len() + self.marker.len() > LEN {
            return Ok(false);
        }
        self.file.write_all_at(&record, self.end as u64)?;
        self.file.sync_data()?;
        self.end += record.len();
        self.file.write_all_at(&self.marker, self.end as u64)?;
        Ok(true)
    }
}

/// The records with this marker. It changes nothing.
pub fn read(folder: &Path, marker: Marker) -> Result<Logged, Fault> {
    let damage = |what: &str| Fault::Damaged(format!("{FILE_NAME} {what}"));
    let mut octets = Vec::new();
    match File::open(folder.join(FILE_NAME)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Err(damage("is missing")),
        file => file?.take(LEN as u64 + 1).read_to_end(&mut octets)?,
    };
    let records = octets.strip_prefix(MAGIC).filter(|_| octets.len() == LEN);
    let (mut rest, mut logged) = (records.ok_or_else(|| damage("is no whole log"))?, Logged::new());
    while let Some((changes, after)) = split_record(rest, marker) {
        logged.extend(changes.0);
        rest = after;
    }
    if rest.windows(marker.len()).skip(1).any(|later| later == marker) {
        return Err(damage(&format!("has a bad record at octet {}", LEN - rest.len())));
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
    use std::fs;

    use tempfile::TempDir;

    use super::*;

    const MARKER: Marker = *b"a marker";

    fn change(key: u8, value: Option<&[u8]>) -> Changes {
        Changes(vec![([key; size_of::<Key>()], value.map(Vec::from))])
    }

    fn log_of(writes: &[Changes]) -> (TempDir, Log) {
        let folder = TempDir::new().unwrap();
        let mut log = Log::open(folder.path()).unwrap();
        log.begin(MARKER);
        writes.iter().for_each(|changes| assert!(log.append(changes).unwrap()));
        (folder, log)
    }

    fn logged(writes: &[Changes]) -> Result<Logged, Fault> {
        Ok(writes.iter().flat_map(|changes| changes.0.clone()).collect())
    }

    #[test]
    fn it_fills_to_its_last_octet_and_then_hides_older_records() {
        let (folder, mut log) = log_of(&[change(1, Some(b"one")), change(2, Some(b"two")), change(1, None)]);
        // Besides the value: two markers, a length, a checksum, the key, and five octets of postcard.
        let room = LEN - log.end - (8 + 8 + 4 + 4 + size_of::<Key>() + 5);
        assert!(!log.append(&change(3, Some(&vec![3; room + 1]))).unwrap());
        let last = change(3, Some(&vec![3; room]));
        assert!(log.append(&last).unwrap());
        assert_eq!(read(folder.path(), MARKER), logged(&[change(1, None), change(2, Some(b"two")), last]));

        assert_eq!(read(folder.path(), *b"the next"), logged(&[]));
        log.begin(*b"the next");
        // It is as long as the first was, so the marker after it lands on that of the second.
        assert!(log.append(&change(4, Some(b"new"))).unwrap());
        assert_eq!(read(folder.path(), *b"the next"), logged(&[change(4, Some(b"new"))]));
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
