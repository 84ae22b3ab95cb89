//! The gateways under test: reached by URL, or started as children of this program.

use std::io;
use std::net::{IpAddr, ToSocketAddrs, UdpSocket};

use floorgate::cli::client::Client;
use serde_json::Value;
use ureq::http::Uri;

use super::own_gateway::OwnGateway;
use crate::args::Target;
use crate::error::Result;

pub struct Gateway {
    pub api: Client,
    child: Option<OwnGateway>,
}

/// One gateway, or two for regrouping.
pub fn open_gateways(target: &Target, count: usize) -> Result<Vec<Gateway>> {
    let Some(first) = &target.gateway else {
        return (0..count).map(|_| Gateway::start(target)).collect();
    };
    let connect = |url: &String| {
        let api = Client::new(url, target.token_file.as_deref(), target.ca_file.as_deref())?;
        Ok(Gateway { api, child: None })
    };
    [first, target.second_gateway.as_ref().unwrap_or(first)].into_iter().take(count).map(connect).collect()
}

impl Gateway {
    fn start(target: &Target) -> Result<Self> {
        let (child, control) = OwnGateway::start(target)?;
        Ok(Self { api: Client::new(&control.to_string(), None, None)?, child: Some(child) })
    }

    pub fn is_own(&self) -> bool {
        self.child.is_some()
    }

    /// `None` if it gives none, as when it has just failed over.
    pub fn stats(&self) -> Option<Value> {
        self.api.get("/v1/stats").ok().filter(|stats| stats["workers"].is_array())
    }

    /// This machine's address on the way to the gateway. Nothing is sent to find it.
    pub fn local_address(&self) -> Result<IpAddr> {
        let uri: Uri = self.api.url().parse()?;
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let route = || {
            let addresses = (host, uri.port_u16().unwrap_or(80)).to_socket_addrs()?;
            // `localhost` is often ::1 first, while the gateway's default is IPv4.
            let remote = addresses.min_by_key(|address| address.is_ipv6()).ok_or(io::ErrorKind::NotFound)?;
            let socket = UdpSocket::bind(if remote.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" })?;
            socket.connect(remote)?;
            socket.local_addr()
        };
        Ok(route().map_err(|error| format!("cannot reach {host}: {error}"))?.ip())
    }
}
