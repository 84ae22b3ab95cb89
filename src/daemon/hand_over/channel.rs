//! Messages and descriptors over a Unix socket. It buffers nothing, so it can be used on after an `exec`.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::UnixStream;
use tokio::time::timeout;

use super::message::{Message, VERSION};
use crate::net::process::{MAX_DESCRIPTORS, receive_descriptors, send_descriptors};

/// For the other process to take a message, or to finish one that it has begun.
const MESSAGE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_MESSAGE_BYTES: u32 = 1 << 30;

/// Each message is three big-endian words (the version, its length, its number of descriptors), the message,
/// and an octet for each batch of descriptors.
pub struct Channel(UnixStream);

impl Channel {
    /// Our end, and the other for a child's standard input.
    pub fn pair() -> io::Result<(Self, OwnedFd)> {
        let (ours, theirs) = std::os::unix::net::UnixStream::pair()?;
        Ok((Self::on(ours.into())?, theirs.into()))
    }

    pub fn from_stdin() -> io::Result<Self> {
        Self::on(io::stdin().as_fd().try_clone_to_owned()?)
    }

    fn on(socket: OwnedFd) -> io::Result<Self> {
        let socket = std::os::unix::net::UnixStream::from(socket);
        socket.local_addr().and_then(|_| socket.set_nonblocking(true))?;
        UnixStream::from_std(socket).map(Self)
    }

    pub fn descriptor(&self) -> io::Result<OwnedFd> {
        self.0.as_fd().try_clone_to_owned()
    }

    pub async fn send(&mut self, message: &Message, descriptors: &[BorrowedFd<'_>]) -> io::Result<()> {
        let mut frame = postcard::to_extend(message, vec![0; 12]).map_err(io::Error::other)?;
        let words = [VERSION, frame.len() as u32 - 12, descriptors.len() as u32];
        frame[..12].copy_from_slice(words.map(u32::to_be_bytes).as_flattened());
        let send = async {
            self.0.write_all(&frame).await?;
            for batch in descriptors.chunks(MAX_DESCRIPTORS) {
                self.0.async_io(Interest::WRITABLE, || send_descriptors(&self.0, batch)).await?;
            }
            Ok(())
        };
        let outcome = timeout(MESSAGE_TIMEOUT, send).await.unwrap_or_else(|_| Err(silence(MESSAGE_TIMEOUT)));
        self.close_on_error(outcome).await
    }

    /// If no message begins within `limit`, the channel can still be used.
    pub async fn receive(&mut self, limit: Duration) -> io::Result<(Message, Vec<OwnedFd>)> {
        let first = timeout(limit, self.0.read_u8()).await.map_err(|_| silence(limit))??;
        let rest = timeout(MESSAGE_TIMEOUT, self.receive_rest(first)).await;
        self.close_on_error(rest.unwrap_or_else(|_| Err(silence(MESSAGE_TIMEOUT)))).await
    }

    async fn receive_rest(&mut self, first: u8) -> io::Result<(Message, Vec<OwnedFd>)> {
        let mut words = [[first; 4]; 3];
        self.0.read_exact(&mut words.as_flattened_mut()[1..]).await?;
        let [version, len, count] = words.map(u32::from_be_bytes);
        if version != VERSION || len > MAX_MESSAGE_BYTES {
            let why =
                format!("it speaks version {version} of the hand-over, and this release version {VERSION}");
            return Err(io::Error::other(why));
        }
        let (mut body, mut descriptors) = (vec![0; len as usize], Vec::new());
        self.0.read_exact(&mut body).await?;
        for _ in 0..(count as usize).div_ceil(MAX_DESCRIPTORS) {
            descriptors.extend(self.0.async_io(Interest::READABLE, || receive_descriptors(&self.0)).await?);
        }
        if descriptors.len() != count as usize {
            return Err(io::Error::other("some sockets did not arrive: raise the hard limit on open files"));
        }
        let unreadable = |error| io::Error::other(format!("a message cannot be read: {error}"));
        Ok((postcard::from_bytes(&body).map_err(unreadable)?, descriptors))
    }

    /// Nothing can follow half a message.
    async fn close_on_error<T>(&mut self, outcome: io::Result<T>) -> io::Result<T> {
        if outcome.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::TimedOut) {
            let _ = self.0.shutdown().await;
        }
        outcome
    }
}

fn silence(limit: Duration) -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, format!("it has not answered for {limit:?}"))
}
