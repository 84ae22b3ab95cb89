//! Everything that `floorgate serve` can be told, and the checks that it passes before a start.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::api::{self, CredentialsError};
use crate::archive::{self, Size};
use crate::net::{self, HeldAddresses, XdpChoice};
use crate::registry::{self, DEFAULT_NETWORK, MAX_LINKS};
use crate::store::{self, RedisAddress, StateLocation};
use crate::telemetry::webhook;

/// Each part of the gateway is given only its own settings.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub api: api::Settings,
    pub registry: registry::Settings,
    pub store: store::Settings,
    pub archive: archive::Settings,
    /// Each event is also posted to these URLs.
    pub webhook: Vec<String>,
    /// How long running calls may go on after SIGTERM.
    pub drain_timeout: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            api: api::Settings::default(),
            registry: registry::Settings::default(),
            store: store::Settings::default(),
            archive: archive::Settings::default(),
            webhook: Vec::new(),
            drain_timeout: Duration::from_secs(300),
        }
    }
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

impl From<CredentialsError> for SettingsError {
    fn from(CredentialsError { key, message }: CredentialsError) -> Self {
        Self { key, message }
    }
}

fn require(holds: bool, key: &'static str, message: impl Into<String>) -> Result<(), SettingsError> {
    if holds { Ok(()) } else { Err(SettingsError::new(key, message)) }
}

fn within(key: &'static str, value: usize, range: RangeInclusive<usize>) -> Result<(), SettingsError> {
    require(range.contains(&value), key, format!("{value} is not from {} to {}", range.start(), range.end()))
}

impl Settings {
    /// Finds every mistake that can be found without taking a port of its own. It reads the token and TLS files.
    pub fn check(&self) -> Result<(), SettingsError> {
        self.check_addresses()?;
        self.check_sizes()?;
        self.check_networks()?;
        self.check_api()?;
        self.check_archive()?;
        self.check_state()
    }

    /// Why the settings for AF_XDP will have no effect, and what to change. A gateway starts all the same.
    pub fn xdp_warning(&self) -> Option<(String, &'static str)> {
        let (mode, networks) = (self.registry.xdp_mode, self.registry.networks());
        if self.registry.xdp.is_empty() {
            let what = format!("xdp_mode {mode} has no effect without xdp");
            return (mode != XdpChoice::default()).then_some((what, "name an interface with --xdp"));
        }
        // A wildcard gives way to the advertised address, if that is this machine's.
        let mut sources = networks.addresses().filter_map(|it| match it.ip.is_unspecified() {
            true => HeldAddresses::include(it.advertised).unwrap_or(true).then_some(it.advertised),
            false => Some(it.ip),
        });
        let what = "xdp has no effect, since no frame leaves from a loopback or wildcard address";
        let fix = "set media_address to the interface's own address";
        sources.all(|ip| ip.is_loopback()).then(|| (what.into(), fix))
    }

    fn check_archive(&self) -> Result<(), SettingsError> {
        let (size, smallest) = (self.archive.archive_size, Size::SMALLEST_ARCHIVE);
        require(
            size >= smallest,
            "archive_size",
            format!("{size} is less than {smallest}: give a unit, as in 50GiB"),
        )
    }

    fn check_addresses(&self) -> Result<(), SettingsError> {
        require(!self.registry.media_address.is_empty(), "media_address", "give at least one address")?;
        for (key, addresses) in
            [("media_address", &self.registry.media_address), ("advertise", &self.registry.advertise)]
        {
            let ipv4 = addresses.iter().filter(|address| address.is_ipv4()).count();
            require(
                ipv4 <= 1 && addresses.len() - ipv4 <= 1,
                key,
                "give one for IPv4 and one for IPv6 at most",
            )?;
            for address in addresses {
                require(net::is_unicast(*address), key, format!("{address} is not a unicast address"))?;
                let plain = address.to_canonical();
                require(plain == *address, key, format!("write {address} as {plain}"))?;
            }
        }
        let has_family = |list: &[IpAddr], of: &IpAddr| list.iter().any(|ip| ip.is_ipv4() == of.is_ipv4());
        for address in &self.registry.advertise {
            require(!address.is_unspecified(), "advertise", format!("no client can send to {address}"))?;
            let message = format!("{address} has no media_address of its family");
            require(has_family(&self.registry.media_address, address), "advertise", message)?;
        }
        for address in self.registry.media_address.iter().filter(|address| address.is_unspecified()) {
            let message =
                format!("{address} cannot be written into SDP: name one address, or set advertise too");
            require(has_family(&self.registry.advertise, address), "media_address", message)?;
        }
        Ok(())
    }

    fn check_networks(&self) -> Result<(), SettingsError> {
        let networks = self.registry.networks();
        let all: Vec<_> = networks.addresses().collect();
        for (at, new) in all.iter().enumerate().skip(self.registry.media_address.len()) {
            let refuse = |why: &str| Err(SettingsError::new("network", format!("{new}: {why}")));
            let is_hosts =
                |ip: IpAddr| !ip.is_unspecified() && net::is_unicast(ip) && ip.to_canonical() == ip;
            if new.name == DEFAULT_NETWORK {
                return refuse("media_address sets that network");
            }
            if !is_hosts(new.ip) || !is_hosts(new.advertised) || new.ip.is_ipv4() != new.advertised.is_ipv4()
            {
                return refuse("give one host's address, and advertise one of the same family");
            }
            for old in &all[..at] {
                if old.id().network == new.id().network && old.name != new.name {
                    return refuse(&format!(
                        "a store could not tell this name from {}: choose another",
                        old.name
                    ));
                }
                if old.id() == new.id() {
                    return refuse("give a network one address for IPv4 and one for IPv6 at most");
                }
                let is_covered = old.ip.is_unspecified() && old.ip.is_ipv4() == new.ip.is_ipv4();
                if is_covered || old.ip == new.ip || old.advertised == new.advertised {
                    return refuse(&format!("{old} has that address already"));
                }
            }
        }
        // A worker numbers its sockets with 16 bits.
        let fits = 3 * (all.len() * usize::from(self.registry.pool_size) + MAX_LINKS) <= u16::MAX.into();
        require(fits, "pool_size", format!("it is too large for {} media addresses", all.len()))
    }

    fn check_sizes(&self) -> Result<(), SettingsError> {
        let (first, last) = (*self.registry.ports.start(), *self.registry.ports.end());
        require(0 < first && first <= last, "ports", format!("{first}-{last} is not a range of ports"))?;
        within("pool_size", self.registry.pool_size.into(), 1..=8192)?;
        within("workers", self.registry.workers.unwrap_or(1), 1..=1024)?;
        require(
            self.registry.gather <= Duration::from_millis(10),
            "gather",
            "at most 10ms; give a unit, as in 400us",
        )?;
        within("dscp_voice", self.registry.dscp_voice.into(), 0..=63)?;
        within("dscp_floor", self.registry.dscp_floor.into(), 0..=63)?;
        within("max_calls", self.registry.max_calls, 1..=5_000_000)?;
        within("max_participants", self.registry.max_participants, 1..=5_000_000)?;
        within("max_connections", self.api.max_connections, 1..=1_000_000)?;

        net::check_cpus(&self.registry.cpus)
            .map_err(|error| SettingsError::new("cpus", error.to_string()))?;
        let workers = self.registry.worker_cpus().len();
        let message =
            format!("{first}-{last} is too small: each of {workers} workers needs at least 4 ports");
        require(self.registry.ports.len() >= 4 * workers, "ports", message)
    }

    fn check_api(&self) -> Result<(), SettingsError> {
        match &self.api.token_file {
            Some(path) => drop(api::read_token(path)?),
            None => require(
                self.api.control.ip().to_canonical().is_loopback(),
                "token_file",
                format!(
                    "the API needs a token (--token-file) to listen on {}, beyond loopback",
                    self.api.control
                ),
            )?,
        }
        match (&self.api.tls_cert, &self.api.tls_key) {
            (Some(cert), Some(key)) => drop(api::read_tls(cert, key)?),
            (Some(_), None) => return Err(SettingsError::new("tls_cert", "it needs tls_key too")),
            (None, Some(_)) => return Err(SettingsError::new("tls_key", "it needs tls_cert too")),
            (None, None) => {}
        }
        self.webhook_receivers().map(drop)
    }

    pub fn webhook_receivers(&self) -> Result<Vec<webhook::Receiver>, SettingsError> {
        let receivers = self.webhook.iter().map(|url| webhook::Receiver::new(url));
        receivers.collect::<Result<_, _>>().map_err(|why| SettingsError::new("webhook", why))
    }

    fn check_state(&self) -> Result<(), SettingsError> {
        if let Some(StateLocation::Redis(url)) = &self.store.state {
            RedisAddress::parse(url).map_err(|why| SettingsError::new("state", why))?;
        }
        require(!self.store.state_name.is_empty(), "state_name", "it is empty")?;
        let shared = matches!(self.store.state, Some(StateLocation::Redis(_)));
        require(
            !self.registry.floating || shared,
            "floating",
            "a standby needs the state in Redis: set state to redis://…",
        )?;
        let named = !self.registry.media_address.iter().any(IpAddr::is_unspecified);
        require(
            !self.registry.floating || named,
            "floating",
            "media_address must name the address that moves",
        )
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    fn key_at_fault(change: fn(&mut Settings)) -> &'static str {
        let mut settings = Settings::default();
        change(&mut settings);
        settings.check().unwrap_err().key
    }

    #[test]
    fn the_defaults_work() {
        assert_eq!(Settings::default().check(), Ok(()));
        assert!(!Settings::default().registry.worker_cpus().is_empty());
    }

    #[test]
    fn a_mistake_names_its_key() {
        assert_eq!(key_at_fault(|s| s.api.control.set_ip(Ipv4Addr::UNSPECIFIED.into())), "token_file");
        assert_eq!(
            key_at_fault(|s| s.registry.media_address = vec![Ipv4Addr::UNSPECIFIED.into()]),
            "media_address"
        );
        assert_eq!(key_at_fault(|s| s.registry.media_address.push([127, 0, 0, 2].into())), "media_address");
        assert_eq!(key_at_fault(|s| s.registry.advertise = vec!["::1".parse().unwrap()]), "advertise");
        assert_eq!(key_at_fault(|s| s.registry.ports = 20000..=20001), "ports");
        assert_eq!(
            key_at_fault(|s| s.registry.media_address = vec![[127, 255, 255, 255].into()]),
            "media_address"
        );
        assert_eq!(key_at_fault(|s| s.registry.workers = Some(0)), "workers");
        assert_eq!(key_at_fault(|s| s.registry.cpus = vec![100_000]), "cpus");
        assert_eq!(key_at_fault(|s| s.registry.dscp_voice = 64), "dscp_voice");
        assert_eq!(key_at_fault(|s| s.api.tls_key = Some("key.pem".into())), "tls_key");
        assert_eq!(key_at_fault(|s| s.webhook = vec!["localhost/hook".into()]), "webhook");
        assert_eq!(key_at_fault(|s| s.registry.floating = true), "floating");
    }

    #[test]
    fn settings_that_leave_af_xdp_unused_get_a_warning() {
        let warns = |xdp: &[&str], mode, media_address: &str| {
            let mut settings = Settings::default();
            settings.registry.xdp = xdp.iter().map(|name| name.parse().unwrap()).collect();
            settings.registry.xdp_mode = mode;
            settings.registry.media_address = vec![media_address.parse().unwrap()];
            settings.registry.advertise = vec![[203, 0, 113, 77].into()];
            settings.xdp_warning().is_some()
        };
        assert!(!warns(&[], XdpChoice::Copy, "127.0.0.1") && !warns(&["eth0"], XdpChoice::Auto, "192.0.2.1"));
        assert!(warns(&[], XdpChoice::ZeroCopy, "192.0.2.1") && warns(&[], XdpChoice::Auto, "192.0.2.1"));
        assert!(
            warns(&["eth0"], XdpChoice::Copy, "127.0.0.1") && warns(&["eth0"], XdpChoice::Copy, "0.0.0.0")
        );
    }

    #[test]
    fn networks_that_cannot_work_are_refused() {
        let check = |networks: &str| {
            let mut settings = Settings::default();
            settings.registry.network = networks.split(' ').map(|it| it.parse().unwrap()).collect();
            settings.check().map_err(|error| error.key)
        };
        assert_eq!(check("core=127.0.0.2 core=::1 access=127.0.0.3@192.0.2.1"), Ok(()));
        for networks in [
            "default=127.0.0.2",
            "core=0.0.0.0",
            "core=127.255.255.255",
            "core=127.0.0.2@127.255.255.255",
            "core=127.0.0.2@::1",
            "core=127.0.0.1",
            "core=127.0.0.2 core=127.0.0.3",
            "core=127.0.0.2 access=127.0.0.2",
        ] {
            assert_eq!(check(networks), Err("network"), "{networks}");
        }
    }
}
