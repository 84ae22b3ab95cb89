//! Everything that `floorgate serve` can be told.

use std::convert::Infallible;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use hyper::Uri;
use ipnet::IpNet;

use super::secrets;
use super::store::RedisAddress;
use crate::net::IoChoice;

/// Each field has the name of its configuration key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// The HTTP listener.
    pub control: SocketAddr,
    /// Where media sockets bind: one address for each family at most.
    pub media_address: Vec<IpAddr>,
    /// What is written into SDP instead, behind a 1:1 NAT: one for each family at most.
    pub advertise: Vec<IpAddr>,
    /// The range that the workers' pools and the links' ports come from.
    pub ports: RangeInclusive<u16>,
    /// Port sets (audio, RTCP, floor) in each worker's pool. It caps the phones behind one address.
    pub pool_size: u16,
    /// `None`: one for each of `cpus`, or else for each usable CPU but one.
    pub workers: Option<usize>,
    /// The CPUs to pin workers to. Empty: from those that this process may use.
    pub cpus: Vec<usize>,
    pub io: IoChoice,
    /// Send through AF_XDP on this interface.
    pub xdp: Option<String>,
    /// How long a busy worker lets voice gather, to wake less often.
    pub gather: Duration,
    pub dscp_voice: u8,
    pub dscp_floor: u8,
    /// The networks that media may be sent to. Empty: any.
    pub allowed_peers: Vec<IpNet>,
    /// Where calls are kept across restarts.
    pub state: Option<StateLocation>,
    /// What this gateway and its standby call their state in a Redis that others share.
    pub state_name: String,
    /// The media address moves between machines: serve only while this one holds it.
    pub floating: bool,
    pub token_file: Option<PathBuf>,
    /// With `tls_key`, serves the API over TLS. Both are PEM files.
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    /// Each event is also posted to these URLs.
    pub webhook: Vec<String>,
    /// How long running calls may go on after SIGTERM.
    pub drain_timeout: Duration,
    pub max_calls: usize,
    pub max_participants: usize,
    /// Open connections to the API.
    pub max_connections: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            control: (Ipv4Addr::LOCALHOST, 8380).into(),
            media_address: vec![Ipv4Addr::LOCALHOST.into()],
            advertise: Vec::new(),
            ports: 20000..=29999,
            pool_size: 128,
            workers: None,
            cpus: Vec::new(),
            io: IoChoice::Auto,
            xdp: None,
            gather: Duration::from_micros(400),
            dscp_voice: 46,
            dscp_floor: 40,
            allowed_peers: Vec::new(),
            state: None,
            state_name: "floorgate".into(),
            floating: false,
            token_file: None,
            tls_cert: None,
            tls_key: None,
            webhook: Vec::new(),
            drain_timeout: Duration::from_secs(300),
            max_calls: 250_000,
            max_participants: 1_200_000,
            max_connections: 1024,
        }
    }
}

#[derive(Clone, PartialEq, Eq)]
pub enum StateLocation {
    Directory(PathBuf),
    /// A URL, which may hold a password.
    Redis(String),
}

impl FromStr for StateLocation {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(if text.contains("://") { Self::Redis(text.into()) } else { Self::Directory(text.into()) })
    }
}

/// Leaves out the password.
impl fmt::Display for StateLocation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Directory(path) => path.display().fmt(f),
            Self::Redis(url) => f.write_str(&origin_of(url)),
        }
    }
}

impl fmt::Debug for StateLocation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A URL's scheme and host: the part that is safe to log.
pub fn origin_of(url: &str) -> String {
    let (scheme, rest) = url.split_once("://").unwrap_or(("", url));
    let host = rest.rsplit('@').next().and_then(|rest| rest.split(['/', '?']).next());
    format!("{scheme}://{}", host.unwrap_or_default())
}

/// A setting that cannot work.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{key}: {message}")]
pub struct SettingsError {
    pub key: &'static str,
    pub message: String,
}

impl SettingsError {
    pub(super) fn new(key: &'static str, message: impl Into<String>) -> Self {
        Self { key, message: message.into() }
    }
}

fn require(holds: bool, key: &'static str, message: impl Into<String>) -> Result<(), SettingsError> {
    if holds { Ok(()) } else { Err(SettingsError::new(key, message)) }
}

fn within(key: &'static str, value: usize, range: RangeInclusive<usize>) -> Result<(), SettingsError> {
    require(range.contains(&value), key, format!("{value} is not from {} to {}", range.start(), range.end()))
}

impl Settings {
    /// Finds every mistake that can be found without binding a socket. It reads the token and TLS files.
    pub fn check(&self) -> Result<(), SettingsError> {
        self.check_addresses()?;
        self.check_sizes()?;
        self.check_api()?;
        self.check_state()
    }

    /// The CPU of each worker.
    pub fn worker_cpus(&self) -> Vec<Option<usize>> {
        let mut cpus = self.cpus.clone();
        let mut wanted = cpus.len();
        if cpus.is_empty() {
            // From the last down, since the first tends to take the interrupts.
            cpus = usable_cpus().into_iter().rev().collect();
            // This count also honours a container's CPU quota. One is left for the management thread.
            let spare = std::thread::available_parallelism().map_or(1, usize::from) - 1;
            // A quarter of the range stays free for links.
            wanted = spare.min(self.ports.len() * 3 / 4 / self.ports_for_a_worker().max(1)).max(1);
        }
        let workers = self.workers.unwrap_or(wanted);
        (0..workers).map(|worker| cpus.get(worker % cpus.len().max(1)).copied()).collect()
    }

    fn ports_for_a_worker(&self) -> usize {
        3 * usize::from(self.pool_size)
    }

    fn check_addresses(&self) -> Result<(), SettingsError> {
        require(!self.media_address.is_empty(), "media_address", "give at least one address")?;
        for (key, addresses) in [("media_address", &self.media_address), ("advertise", &self.advertise)] {
            let ipv4 = addresses.iter().filter(|address| address.is_ipv4()).count();
            require(
                ipv4 <= 1 && addresses.len() - ipv4 <= 1,
                key,
                "give one for IPv4 and one for IPv6 at most",
            )?;
            for address in addresses {
                let unicast = !address.is_multicast() && *address != Ipv4Addr::BROADCAST;
                require(unicast, key, format!("{address} is not a unicast address"))?;
                let plain = address.to_canonical();
                require(plain == *address, key, format!("write {address} as {plain}"))?;
            }
        }
        let has_family = |list: &[IpAddr], of: &IpAddr| list.iter().any(|ip| ip.is_ipv4() == of.is_ipv4());
        for address in &self.advertise {
            require(!address.is_unspecified(), "advertise", format!("no client can send to {address}"))?;
            let message = format!("{address} has no media_address of its family");
            require(has_family(&self.media_address, address), "advertise", message)?;
        }
        for address in self.media_address.iter().filter(|address| address.is_unspecified()) {
            let message =
                format!("{address} cannot be written into SDP: name one address, or set advertise too");
            require(has_family(&self.advertise, address), "media_address", message)?;
        }
        Ok(())
    }

    fn check_sizes(&self) -> Result<(), SettingsError> {
        let (first, last) = (*self.ports.start(), *self.ports.end());
        require(0 < first && first <= last, "ports", format!("{first}-{last} is not a range of ports"))?;
        within("pool_size", self.pool_size.into(), 1..=8192)?;
        within("workers", self.workers.unwrap_or(1), 1..=1024)?;
        require(
            self.gather <= Duration::from_millis(10),
            "gather",
            "at most 10ms; give a unit, as in 400us",
        )?;
        within("dscp_voice", self.dscp_voice.into(), 0..=63)?;
        within("dscp_floor", self.dscp_floor.into(), 0..=63)?;
        within("max_calls", self.max_calls, 1..=5_000_000)?;
        within("max_participants", self.max_participants, 1..=5_000_000)?;
        within("max_connections", self.max_connections, 1..=1_000_000)?;

        let usable = usable_cpus();
        if let Some(cpu) = self.cpus.iter().find(|cpu| !usable.contains(cpu)) {
            return Err(SettingsError::new(
                "cpus",
                format!("this process may use {usable:?}, and not {cpu}"),
            ));
        }
        let workers = self.worker_cpus().len();
        let message =
            format!("{first}-{last} is too small: each of {workers} workers needs at least 4 ports");
        require(self.ports.len() >= 4 * workers, "ports", message)
    }

    fn check_api(&self) -> Result<(), SettingsError> {
        match &self.token_file {
            Some(path) => drop(secrets::read_token(path)?),
            None => require(
                self.control.ip().to_canonical().is_loopback(),
                "token_file",
                format!(
                    "the API needs a token (--token-file) to listen on {}, beyond loopback",
                    self.control
                ),
            )?,
        }
        match (&self.tls_cert, &self.tls_key) {
            (Some(cert), Some(key)) => drop(secrets::read_tls(cert, key)?),
            (Some(_), None) => return Err(SettingsError::new("tls_cert", "it needs tls_key too")),
            (None, Some(_)) => return Err(SettingsError::new("tls_key", "it needs tls_cert too")),
            (None, None) => {}
        }
        let is_http = |uri: Uri| matches!(uri.scheme_str(), Some("http" | "https")) && uri.host().is_some();
        let all_http = self.webhook.iter().all(|url| url.parse().is_ok_and(is_http));
        require(all_http, "webhook", "give a URL that starts with http:// or https://")
    }

    fn check_state(&self) -> Result<(), SettingsError> {
        if let Some(StateLocation::Redis(url)) = &self.state {
            RedisAddress::parse(url).map_err(|why| SettingsError::new("state", why))?;
        }
        require(!self.state_name.is_empty(), "state_name", "it is empty")?;
        let shared = matches!(self.state, Some(StateLocation::Redis(_)));
        require(
            !self.floating || shared,
            "floating",
            "a standby needs the state in Redis: set state to redis://…",
        )?;
        let named = !self.media_address.iter().any(IpAddr::is_unspecified);
        require(!self.floating || named, "floating", "media_address must name the address that moves")
    }
}

fn usable_cpus() -> Vec<usize> {
    core_affinity::get_core_ids().unwrap_or_default().into_iter().map(|core| core.id).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key_at_fault(change: fn(&mut Settings)) -> &'static str {
        let mut settings = Settings::default();
        change(&mut settings);
        settings.check().unwrap_err().key
    }

    #[test]
    fn the_defaults_work() {
        assert_eq!(Settings::default().check(), Ok(()));
        assert!(!Settings::default().worker_cpus().is_empty());
    }

    #[test]
    fn a_mistake_names_its_key() {
        assert_eq!(key_at_fault(|s| s.control.set_ip(Ipv4Addr::UNSPECIFIED.into())), "token_file");
        assert_eq!(key_at_fault(|s| s.media_address = vec![Ipv4Addr::UNSPECIFIED.into()]), "media_address");
        assert_eq!(key_at_fault(|s| s.media_address.push([127, 0, 0, 2].into())), "media_address");
        assert_eq!(key_at_fault(|s| s.advertise = vec!["::1".parse().unwrap()]), "advertise");
        assert_eq!(key_at_fault(|s| s.ports = 20000..=20001), "ports");
        assert_eq!(key_at_fault(|s| s.workers = Some(0)), "workers");
        assert_eq!(key_at_fault(|s| s.cpus = vec![100_000]), "cpus");
        assert_eq!(key_at_fault(|s| s.dscp_voice = 64), "dscp_voice");
        assert_eq!(key_at_fault(|s| s.tls_key = Some("key.pem".into())), "tls_key");
        assert_eq!(key_at_fault(|s| s.webhook = vec!["localhost/hook".into()]), "webhook");
        assert_eq!(key_at_fault(|s| s.floating = true), "floating");
    }

    #[test]
    fn a_redis_password_is_never_shown() {
        let Ok(state) = "redis://user:p@ss/word@localhost:6379/2?password=x".parse::<StateLocation>();
        assert_eq!(format!("{state} {state:?}"), "redis://localhost:6379 redis://localhost:6379");
    }
}
