//! One connection to the master, on which every exchange is bounded in time and in size.
//!
//! The `redis` crate packs commands and parses replies. Its own connections would wait for ever on a
//! hung sentinel, and buffer an endless reply.

use std::io::{self, Read, Write};
use std::sync::Arc;

use redis::{Cmd, FromRedisValue, Parser, Value, cmd};
use tokio_rustls::rustls::{self, ClientConfig, ClientConnection, RootCertStore};

use super::address::{Address, Login};
use super::refusal::{self, LACKS_TLS, NEEDS_TLS, bad_reply};
use super::socket::Socket;
use crate::store::error::Fault;
use crate::tls::tls_provider;
use crate::url::Host;

/// Well above the largest entry of the log, which is one call with 10,000 participants.
const MAX_REPLY_LEN: u64 = 64 << 20;
/// For a reply that carries no entries. Parsed, a reply can take many times its length.
const MAX_SHORT_REPLY_LEN: u64 = 64 << 10;

pub struct Connection {
    /// The server that this is connected to.
    pub host: Host,
    socket: Socket,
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
        let socket = Socket::connect(&host).map_err(unreachable)?;
        let tls = address.tls.clone().map(|config| start_tls(config, &host)).transpose();
        let tls = tls.map_err(|error| Fault::Refused(format!("{}: {error}", host.0)))?;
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
        self.socket.begin_exchange();
        let (request, parser) = (command.get_packed_command(), &mut self.parser);
        let reply = match &mut self.tls {
            Some(tls) => round_trip(rustls::Stream::new(tls, &mut self.socket), &request, parser, limit),
            None => round_trip(&mut self.socket, &request, parser, limit),
        };
        match reply.map_err(|error| self.explain(error))?.ok_or_else(bad_reply)? {
            Value::ServerError(error) => {
                Err(refusal::from_reply(&format!("{} {}", error.code(), error.details().unwrap_or_default())))
            }
            value => T::from_redis_value(value).map_err(|_| bad_reply()),
        }
    }

    /// Looks for a sign that the server is there, and that this is no outage.
    fn explain(&mut self, error: io::Error) -> Fault {
        if let Some(tls) = &mut self.tls {
            // A write may have failed because the server closed after an alert, which is still to be read.
            let _ = tls.read_tls(&mut self.socket);
            if let Err(error) = tls.process_new_packets() {
                return refusal::from_tls(&error);
            }
        }
        // Redis closes its TLS port to anything else without a word, and its plain port waits for a line's end.
        let mismatch = match self.tls {
            _ if self.socket.has_heard => None,
            Some(_) => speaks_plainly(&self.host).is_ok_and(|does| does).then_some(LACKS_TLS),
            None if error.kind() == io::ErrorKind::TimedOut => None,
            None => speaks_tls(&self.host).is_ok_and(|does| does).then_some(NEEDS_TLS),
        };
        mismatch.map_or_else(|| error.into(), |why| Fault::Refused(why.into()))
    }
}

fn start_tls(config: Arc<ClientConfig>, (name, _): &Host) -> io::Result<ClientConnection> {
    ClientConnection::new(config, name.clone().try_into().map_err(io::Error::other)?)
        .map_err(io::Error::other)
}

/// It sends no password.
fn speaks_plainly(host: &Host) -> io::Result<bool> {
    let (mut socket, mut first) = (Socket::connect(host)?, [0]);
    socket.write_all(b"PING\r\n")?;
    socket.read_exact(&mut first)?;
    Ok(matches!(&first, b"+" | b"-"))
}

/// It only says hello, and trusts nobody.
fn speaks_tls(host: &Host) -> io::Result<bool> {
    const ALERT: u8 = 21;
    const HANDSHAKE: u8 = 22;
    let config = ClientConfig::builder_with_provider(tls_provider()).with_safe_default_protocol_versions();
    let config = config.map_err(io::Error::other)?.with_root_certificates(RootCertStore::empty());
    let (mut socket, mut first) = (Socket::connect(host)?, [0]);
    start_tls(config.with_no_client_auth().into(), host)?.write_tls(&mut socket)?;
    socket.read_exact(&mut first)?;
    Ok(matches!(first, [ALERT | HANDSHAKE]))
}

/// `None` for a reply that cannot be parsed. The parser's message would quote it, and it may hold keys.
fn round_trip(
    mut stream: impl Read + Write,
    request: &[u8],
    parser: &mut Parser,
    limit: u64,
) -> io::Result<Option<Value>> {
    let sent = stream.write_all(request).and_then(|()| stream.flush());
    // Redis may refuse and close before it has read the whole request.
    match (parser.parse_value(stream.take(limit)), sent) {
        (Ok(refusal @ Value::ServerError(_)), _) => Ok(Some(refusal)),
        (_, Err(error)) => Err(error),
        (Err(error), _) if error.is_timeout() => {
            Err(io::Error::new(io::ErrorKind::TimedOut, error.to_string()))
        }
        (Err(error), _) if error.is_io_error() => Err(io::Error::other(error.to_string())),
        (reply, _) => Ok(reply.ok()),
    }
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
        found.or_else(|earlier| {
            address.hosts.rotate_left(1);
            // One sentinel's refusal says more than another's silence.
            ask(address).map_err(|fault| if fault.is_outage() { earlier } else { fault })
        })
    })
}
