//! Where the API listens, and for whom.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

/// Each field has the name of its configuration key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// The HTTP listener.
    pub control: SocketAddr,
    pub token_file: Option<PathBuf>,
    /// With `tls_key`, serves the API over TLS. Both are PEM files.
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    /// Open connections to the API.
    pub max_connections: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            control: (Ipv4Addr::LOCALHOST, 8380).into(),
            token_file: None,
            tls_cert: None,
            tls_key: None,
            max_connections: 1024,
        }
    }
}
