//! Reading the files that an operator names. Each kind has a limit, since a path may lead to `/dev/zero`.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::text;

/// The most octets that a kind of file may have. docs/production.md lists them.
#[derive(Clone, Copy)]
pub struct Limit(u64);

impl Limit {
    /// A token or a password.
    pub const SECRET: Self = Self(64 << 10);
    pub const CONFIG: Self = Self(1 << 20);
    /// Certificates or a key. A system's whole list of authorities has about 250 KiB.
    pub const PEM: Self = Self(4 << 20);
    /// The API's largest body, in UTF-16.
    pub const REQUEST: Self = Self(32 << 20);
    /// What the load generator has saved of a run.
    pub const SAVED_RUN: Self = Self(256 << 20);

    fn exceeded(self) -> io::Error {
        let (size, unit) = if self.0 < 1 << 20 { (self.0 >> 10, "KiB") } else { (self.0 >> 20, "MiB") };
        io::Error::new(io::ErrorKind::FileTooLarge, format!("it is larger than the limit of {size} {unit}"))
    }
}

/// As with `fs::read`, an error does not name the file.
pub fn read(path: impl AsRef<Path>, limit: Limit) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    if file.metadata()?.len() > limit.0 {
        return Err(limit.exceeded());
    }
    read_from(file, limit)
}

/// [`read`], and then [`text::decode`].
pub fn read_text(path: impl AsRef<Path>, limit: Limit) -> io::Result<String> {
    text::decode(&read(path, limit)?).map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))
}

/// For a source whose length is not known in advance, such as standard input.
pub fn read_from(mut source: impl Read, limit: Limit) -> io::Result<Vec<u8>> {
    // Only what is read is touched, whereas growing as it goes would need three times the limit.
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(limit.0 as usize)?;
    source.by_ref().take(limit.0).read_to_end(&mut bytes)?;
    // One more octet in `bytes` would double its capacity.
    if bytes.len() as u64 == limit.0 && io::copy(&mut source.take(1), &mut io::sink())? > 0 {
        return Err(limit.exceeded());
    }
    bytes.shrink_to_fit();
    Ok(bytes)
}
