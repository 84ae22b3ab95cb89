//! A TCP connection on which nothing takes long.

use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use crate::url::Host;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
const REPLY_TIMEOUT: Duration = Duration::from_secs(2);

fn connect((name, port): &Host) -> io::Result<TcpStream> {
    let mut outcome = Err(io::Error::other("the name has no address"));
    for address in (name.as_str(), *port).to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_TIMEOUT));
    }
    outcome.and_then(|stream| stream.set_nodelay(true).map(|()| stream))
}

/// A stream with one deadline for many reads and writes, which a trickle cannot put off.
pub struct Socket {
    stream: TcpStream,
    deadline: Instant,
    /// The peer has sent something.
    pub has_heard: bool,
}

impl Socket {
    pub fn connect(host: &Host) -> io::Result<Self> {
        Ok(Self { stream: connect(host)?, deadline: Instant::now() + REPLY_TIMEOUT, has_heard: false })
    }

    /// Sets the deadline for another request and its reply.
    pub fn begin_exchange(&mut self) {
        self.deadline = Instant::now() + REPLY_TIMEOUT;
    }

    fn in_time(
        &mut self,
        mut step: impl FnMut(&mut TcpStream, Duration) -> io::Result<usize>,
    ) -> io::Result<usize> {
        let late = || io::Error::new(io::ErrorKind::TimedOut, format!("no reply within {REPLY_TIMEOUT:?}"));
        loop {
            let left = self.deadline.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Err(late());
            }
            match step(&mut self.stream, left) {
                // The kernel never restarts a call on a socket that has a timeout, and a signal is no outage.
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Err(late()),
                outcome => return outcome,
            }
        }
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self
            .in_time(|stream, left| stream.set_read_timeout(Some(left)).and_then(|()| stream.read(buffer)))?;
        self.has_heard |= len > 0;
        Ok(len)
    }
}

impl Write for Socket {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        self.in_time(|stream, left| stream.set_write_timeout(Some(left)).and_then(|()| stream.write(data)))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
