//! The files that hold recorded voice. All bursts share one file at a time, in chunks of half a second.
//!
//! A chunk is a run of one burst's packets. Each has its time of arrival in microseconds (8 octets), its kind
//! (1), its length (2) and then the RTP packet as it came. Numbers are big-endian. This is a stored format.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use bytes::{Buf, BufMut};

use crate::call::Content;
use crate::wire::amr::Framing;

/// Retention deletes whole files, so none may be a large part of the archive, in size or in time.
const LARGEST_FILE: u64 = 64 << 20;
const FILES_AT_LEAST: u64 = 16;
const LONGEST_FILE_US: u64 = 3_600_000_000;

/// By the number that is stored.
const KINDS: [Content; 3] =
    [Content::Voice(Framing::BandwidthEfficient), Content::Voice(Framing::OctetAligned), Content::Events];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub unix_us: u64,
    pub content: Content,
    pub datagram: Vec<u8>,
}

/// Packets of one burst that have yet to be written.
#[derive(Default)]
pub struct Chunk {
    pub octets: Vec<u8>,
    pub packets: u32,
}

impl Chunk {
    pub fn push(&mut self, unix_us: u64, content: Content, datagram: &[u8]) {
        self.octets.put_u64(unix_us);
        self.octets.put_u8(KINDS.iter().position(|&kind| kind == content).unwrap_or_default() as u8);
        self.octets.put_u16(datagram.len() as u16);
        self.octets.put_slice(datagram);
        self.packets += 1;
    }
}

/// Where a chunk has been written.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub burst: u64,
    /// The time at which the file was begun, which is its name.
    pub file: u64,
    pub start: u64,
    pub octets: u32,
    pub packets: u32,
}

pub fn folder_in(archive: &Path) -> PathBuf {
    archive.join("audio")
}

fn path_of(archive: &Path, file: u64) -> PathBuf {
    folder_in(archive).join(format!("{file}.voice"))
}

/// Appends a chunk's packets.
pub fn read(archive: &Path, place: Place, packets: &mut Vec<Packet>) -> io::Result<()> {
    let mut octets = vec![0; place.octets as usize];
    File::open(path_of(archive, place.file))?.read_exact_at(&mut octets, place.start)?;
    let mut rest = &octets[..];
    while !rest.is_empty() {
        let damaged = || io::Error::other(format!("audio/{}.voice is damaged", place.file));
        packets.push(take_packet(&mut rest).ok_or_else(damaged)?);
    }
    Ok(())
}

fn take_packet(rest: &mut &[u8]) -> Option<Packet> {
    let (unix_us, kind, len) = (rest.try_get_u64().ok()?, rest.try_get_u8().ok()?, rest.try_get_u16().ok()?);
    let datagram = rest.split_off(..len.into())?.to_vec();
    Some(Packet { unix_us, content: *KINDS.get(usize::from(kind))?, datagram })
}

/// A file as retention sees it.
pub struct Listed {
    pub file: u64,
    pub octets: u64,
    pub written_unix_us: u64,
}

/// The oldest first.
pub fn list(archive: &Path) -> io::Result<Vec<Listed>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder_in(archive))? {
        let entry = entry?;
        let name = entry.file_name();
        if let Some(file) = name.to_str().and_then(|name| name.strip_suffix(".voice")?.parse().ok()) {
            let about = entry.metadata()?;
            let written_unix_us = (about.mtime() * 1_000_000 + about.mtime_nsec() / 1000).max(0) as u64;
            files.push(Listed { file, octets: about.len(), written_unix_us });
        }
    }
    files.sort_by_key(|listed| listed.file);
    // A copy may have lost its times, but no file is written once the next has begun.
    for next in 1..files.len() {
        files[next - 1].written_unix_us = files[next - 1].written_unix_us.min(files[next].file);
    }
    Ok(files)
}

/// Writes chunks to the newest file.
pub struct Appender {
    archive: PathBuf,
    largest_file: u64,
    open: Option<OpenFile>,
}

struct OpenFile {
    name: u64,
    file: File,
    len: u64,
}

impl Appender {
    pub fn new(archive: &Path, archive_size: u64) -> Self {
        let largest_file = LARGEST_FILE.min(archive_size / FILES_AT_LEAST);
        Self { archive: archive.into(), largest_file, open: None }
    }

    /// Returns once the disk has them all.
    pub fn append(&mut self, chunks: &[(u64, Chunk)], unix_us: u64) -> io::Result<Vec<Place>> {
        let is_usable = |open: &OpenFile| {
            open.len < self.largest_file
                && unix_us.abs_diff(open.name) < LONGEST_FILE_US
                && path_of(&self.archive, open.name).exists()
        };
        let open = match self.open.take().filter(is_usable) {
            Some(open) => self.open.insert(open),
            None => self.open.insert(begin(&self.archive, unix_us)?),
        };
        let (mut octets, mut places) = (Vec::new(), Vec::new());
        for &(burst, Chunk { octets: ref own, packets }) in chunks {
            let start = open.len + octets.len() as u64;
            places.push(Place { burst, file: open.name, start, octets: own.len() as u32, packets });
            octets.extend_from_slice(own);
        }
        open.file.write_all_at(&octets, open.len).and_then(|()| open.file.sync_data()).inspect_err(|_| {
            // On a full disk, half a write would take the room that the history needs.
            let _ = open.file.set_len(open.len);
        })?;
        open.len += octets.len() as u64;
        Ok(places)
    }

    pub fn remove(&mut self, file: u64) -> io::Result<()> {
        self.open.take_if(|open| open.name == file);
        fs::remove_file(path_of(&self.archive, file))
    }
}

fn begin(archive: &Path, name: u64) -> io::Result<OpenFile> {
    let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path_of(archive, name))?;
    File::open(folder_in(archive))?.sync_all()?;
    Ok(OpenFile { name, file, len: 0 })
}
