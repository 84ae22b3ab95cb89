//! A file whose writes are held in memory at first.
//!
//! redb writes as it opens a file, and more so after a crash. Holding that back lets a gateway read its
//! store, find a reason not to start, and leave every octet as it was.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex, MutexGuard};

use redb::{BackendError, StorageBackend};

use crate::sync::lock;

#[derive(Clone, Debug)]
pub struct DeferredFile(Arc<(File, Mutex<Option<Held>>)>);

#[derive(Debug)]
struct Held {
    len_on_disk: u64,
    len: u64,
    steps: Vec<Step>,
}

#[derive(Debug)]
enum Step {
    Write(u64, Vec<u8>),
    SetLen(u64),
    Sync,
}

impl DeferredFile {
    pub fn new(file: File) -> io::Result<Self> {
        let len = file.metadata()?.len();
        Ok(Self(Arc::new((file, Mutex::new(Some(Held { len_on_disk: len, len, steps: Vec::new() }))))))
    }

    /// Carries out what was held, in order, and holds nothing more. Returns whether it was still holding.
    pub fn let_writes_through(&self) -> io::Result<bool> {
        let mut held = self.held();
        for step in held.iter().flat_map(|held| &held.steps) {
            match step {
                Step::Write(offset, data) => self.file().write_all_at(data, *offset)?,
                Step::SetLen(len) => self.file().set_len(*len)?,
                Step::Sync => self.file().sync_data()?,
            }
        }
        Ok(held.take().is_some())
    }

    fn file(&self) -> &File {
        &self.0.0
    }

    fn held(&self) -> MutexGuard<'_, Option<Held>> {
        lock(&self.0.1)
    }
}

impl StorageBackend for DeferredFile {
    fn len(&self) -> Result<u64, BackendError> {
        match &*self.held() {
            Some(held) => Ok(held.len),
            None => Ok(self.file().metadata()?.len()),
        }
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let Some(held) = &*self.held() else { return Ok(self.file().read_exact_at(out, offset)?) };
        let end = offset.saturating_add(out.len() as u64);
        if end > held.len {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        let within = |position: u64| (position.clamp(offset, end) - offset) as usize;
        let (on_disk, beyond) = out.split_at_mut(within(held.len_on_disk));
        self.file().read_exact_at(on_disk, offset)?;
        beyond.fill(0);
        for step in &held.steps {
            match step {
                Step::Write(start, data) => {
                    let overlap = &mut out[within(*start)..within(start + data.len() as u64)];
                    let skipped = (offset.saturating_sub(*start) as usize).min(data.len());
                    overlap.copy_from_slice(&data[skipped..][..overlap.len()]);
                }
                Step::SetLen(len) => out[within(*len)..].fill(0),
                Step::Sync => {}
            }
        }
        Ok(())
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        let Some(held) = &mut *self.held() else { return Ok(self.file().set_len(len)?) };
        held.len = len;
        held.steps.push(Step::SetLen(len));
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        let Some(held) = &mut *self.held() else { return Ok(self.file().sync_data()?) };
        held.steps.push(Step::Sync);
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let Some(held) = &mut *self.held() else { return Ok(self.file().write_all_at(data, offset)?) };
        held.len = held.len.max(offset + data.len() as u64);
        held.steps.push(Step::Write(offset, data.into()));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn held_writes_are_read_back_but_reach_the_file_only_when_let_through() {
        let mut on_disk = tempfile::NamedTempFile::new().unwrap();
        io::Write::write_all(&mut on_disk, b"abcdefgh").unwrap();
        let file = DeferredFile::new(on_disk.reopen().unwrap()).unwrap();
        file.write(1, b"XYZ").unwrap();
        file.set_len(6).unwrap();
        file.write(8, b"!!").unwrap();

        let mut middle = [1; 7];
        file.read(2, &mut middle).unwrap();
        assert_eq!(&middle, b"YZef\0\0!");
        assert!(file.read(4, &mut middle).is_err());
        assert_eq!(std::fs::read(&on_disk).unwrap(), b"abcdefgh");

        assert!(file.let_writes_through().unwrap());
        assert_eq!(std::fs::read(&on_disk).unwrap(), b"aXYZef\0\0!!");
    }
}
