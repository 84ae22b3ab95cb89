//! One connection to the master, on which every exchange is bounded in time and in size.
//!
//! The `redis` crate packs commands and parses replies. Its own connections would wait for ever on a
//! hung sentinel, and buffer an endless reply.

use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use redis::{Cmd, FromRedisValue, Parser, Value, cmd};
use tokio_rustls::rustls::{self, ClientConnection};

use super::address::{Address, Login};
use crate::store::error::Fault;
use crate::url::Host;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
const REPLY_TIMEOUT: Duration = Duration::from_secs(2);
/// Well above the largest entry of the log, which is one call with 10,000 participants.
const MAX_REPLY_LEN: u64 = 64 << 20;
/// For a reply that carries no entries. Parsed, a reply can take many times its length.
const MAX_SHORT_REPLY_LEN: u64 = 64 << 10;

pub struct Connection {
    /// The server that this is connected to.
    pub host: Host,
    socket: DeadlineStream,
    tls: Option<ClientConnection>,
    parser: Parser,
}

impl Connection {
    pub fn to_master(address: &mut Address) -> Result<Self, Fault> {
        let master = find_master(address)?;
        let mut connection = Self::open(address, master, &address.login)?;
        if address.database != 0 {
            connection.ask::<()>(cmd("SELECT").arg(address.database))?;
        }
        Ok(connection)
    }

    fn open(address: &Address, host: Host, login: &Login) -> Result<Self, Fault> {
        let unreachable = |error| Fault::Unavailable(format!("{}:{}: {error}", host.0, host.1));
        let stream = connect(&host).map_err(unreachable)?;
        let tls = address.tls.clone().map(|config| {
            let name = host.0.clone().try_into().map_err(io::Error::other)?;
            ClientConnection::new(config, name).map_err(io::Error::other)
        });
        let tls = tls.transpose().map_err(unreachable)?;
        let socket = DeadlineStream { stream, deadline: Instant::now() };
        let mut connection = Self { host, socket, tls, parser: Parser::new() };
        if let Some(password) = &login.password {
            connection.ask::<()>(cmd("AUTH").arg(&login.user).arg(password))?;
        }
        Ok(connection)
    }

    /// After an error the connection is of no more use.
    pub fn ask<T: FromRedisValue>(&mut self, command: &Cmd) -> Result<T, Fault> {
        self.exchange(command, MAX_SHORT_REPLY_LEN)
    }

    /// [`ask`](Self::ask), where the reply may be long.
    pub fn fetch<T: FromRedisValue>(&mut self, command: &Cmd) -> Result<T, Fault> {
        self.exchange(command, MAX_REPLY_LEN)
    }

    fn exchange<T: FromRedisValue>(&mut self, command: &Cmd, limit: u64) -> Result<T, Fault> {
        self.socket.deadline = Instant::now() + REPLY_TIMEOUT;
        let (request, parser) = (command.get_packed_command(), &mut self.parser);
        let reply = match &mut self.tls {
            Some(tls) => round_trip(rustls::Stream::new(tls, &mut self.socket), &request, parser, limit),
            None => round_trip(&mut self.socket, &request, parser, limit),
        };
        match reply? {
            Value::ServerError(error) => {
                let text = format!("{} {}", error.code(), error.details().unwrap_or_default());
                let text = format!("Redis says {:?}", &text[..text.floor_char_boundary(200)]);
                let is_refusal = matches!(error.code(), "WRONGPASS" | "NOAUTH" | "NOPERM" | "DENIED");
                Err(if is_refusal { Fault::Refused(text) } else { Fault::Unavailable(text) })
            }
            value => T::from_redis_value(value).map_err(|_| bad_reply()),
        }
    }
}

pub fn bad_reply() -> Fault {
    Fault::Unavailable("the reply is not what Redis would send".into())
}

fn round_trip(
    mut stream: impl Read + Write,
    request: &[u8],
    parser: &mut Parser,
    limit: u64,
) -> Result<Value, Fault> {
    stream.write_all(request).and_then(|()| stream.flush()).map_err(|error| {
        match error.get_ref().and_then(|cause| cause.downcast_ref()) {
            Some(rustls::Error::InvalidCertificate(_)) => Fault::Refused(format!("TLS: {error}")),
            _ => error.into(),
        }
    })?;
    // A parser's message would quote the reply, which may hold keys.
    parser.parse_value(stream.take(limit)).map_err(|error| match error.is_io_error() {
        true => Fault::Unavailable(error.to_string()),
        false => bad_reply(),
    })
}

/// The one server, or the master that a sentinel names. A sentinel that fails is asked last from then on.
pub fn find_master(address: &mut Address) -> Result<Host, Fault> {
    let Some(master) = address.master.clone() else { return Ok(address.hosts[0].clone()) };
    let ask = |address: &Address| {
        let mut sentinel = Connection::open(address, address.hosts[0].clone(), &address.sentinel_login)?;
        let found: Option<Host> =
            sentinel.ask(cmd("SENTINEL").arg("get-master-addr-by-name").arg(&master))?;
        found.ok_or_else(|| Fault::Refused(format!("the sentinel knows no master named {master:?}")))
    };
    (1..address.hosts.len()).fold(ask(address), |found, _| {
        found.or_else(|_| {
            address.hosts.rotate_left(1);
            ask(address)
        })
    })
}

fn connect((name, port): &Host) -> io::Result<TcpStream> {
    let mut outcome = Err(io::Error::other("the name has no address"));
    for address in (name.as_str(), *port).to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_TIMEOUT));
    }
    outcome.and_then(|stream| stream.set_nodelay(true).map(|()| stream))
}

/// A stream with one deadline for many reads and writes, which a trickle cannot put off.
struct DeadlineStream {
    stream: TcpStream,
    deadline: Instant,
}

impl DeadlineStream {
    fn in_time(
        &mut self,
        step: impl FnOnce(&mut TcpStream, Duration) -> io::Result<usize>,
    ) -> io::Result<usize> {
        let late = || io::Error::new(io::ErrorKind::TimedOut, format!("no reply within {REPLY_TIMEOUT:?}"));
        match self.deadline.saturating_duration_since(Instant::now()) {
            Duration::ZERO => Err(late()),
            left => step(&mut self.stream, left)
                .map_err(|error| if error.kind() == io::ErrorKind::WouldBlock { late() } else { error }),
        }
    }
}

impl Read for DeadlineStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.in_time(|stream, left| stream.set_read_timeout(Some(left)).and_then(|()| stream.read(buffer)))
    }
}

impl Write for DeadlineStream {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        self.in_time(|stream, left| stream.set_write_timeout(Some(left)).and_then(|()| stream.write(data)))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
