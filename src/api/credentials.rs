//! The API's token and TLS key, read from their files.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;

use super::access::Access;
use super::settings::Settings;
use crate::file::{self, Limit};
use crate::sync::lock;
use crate::text;
use crate::tls::{read_chain, read_private_key, tls_provider};

/// A file that cannot be used, with the configuration key that names it.
#[derive(Debug, thiserror::Error)]
#[error("{key}: {message}")]
pub struct CredentialsError {
    pub key: &'static str,
    pub message: String,
}

impl CredentialsError {
    fn new(key: &'static str, message: String) -> Self {
        Self { key, message }
    }
}

/// A token or a certificate can be replaced without ending a call.
pub struct Credentials {
    settings: Settings,
    loaded: Mutex<Loaded>,
}

/// What the files held when they were last read.
pub(super) struct Loaded {
    pub access: Access,
    pub tls: Option<TlsAcceptor>,
    contact: Contact,
}

/// What a client must know to use the API, with digests for the files. The program that a restart is about
/// to run tells its own to the running one, in JSON.
#[derive(Clone, Serialize, Deserialize)]
pub struct Contact {
    control: SocketAddr,
    tls_cert: Option<[u8; 32]>,
    token_file: Option<[u8; 32]>,
}

/// How one [`Contact`] differs from the one before.
#[derive(Default)]
pub struct ContactChanges {
    control: Option<SocketAddr>,
    tls_cert: bool,
    token_file: bool,
}

impl Contact {
    pub fn changes_to(&self, new: &Self) -> ContactChanges {
        ContactChanges {
            control: Some(new.control).filter(|&control| control != self.control),
            tls_cert: new.tls_cert != self.tls_cert,
            token_file: new.token_file != self.token_file,
        }
    }
}

impl ContactChanges {
    /// The settings that may now lock out a client which has connected to this address.
    pub(super) fn for_client_of(&self, used: SocketAddr) -> Vec<&'static str> {
        let still_serves = |control: SocketAddr| {
            let [ip, used_ip] = [control, used].map(|address| address.ip().to_canonical());
            let is_wildcard = ip.is_unspecified() && (ip.is_ipv6() || used_ip.is_ipv4());
            control.port() == used.port() && (ip == used_ip || is_wildcard)
        };
        let has_moved = !self.control.is_none_or(still_serves);
        let changes = [("control", has_moved), ("tls_cert", self.tls_cert), ("token_file", self.token_file)];
        changes.into_iter().filter_map(|(key, has_changed)| has_changed.then_some(key)).collect()
    }
}

impl Credentials {
    pub fn read(settings: &Settings) -> Result<Self, CredentialsError> {
        Ok(Self { settings: settings.clone(), loaded: Loaded::read(settings)?.into() })
    }

    /// If it fails, the former token and certificate stay.
    pub fn reload(&self) -> Result<(), CredentialsError> {
        Loaded::read(&self.settings).map(|loaded| *self.current() = loaded)
    }

    pub fn contact(&self) -> Contact {
        self.current().contact.clone()
    }

    pub(super) fn current(&self) -> MutexGuard<'_, Loaded> {
        lock(&self.loaded)
    }
}

impl Loaded {
    fn read(settings: &Settings) -> Result<Self, CredentialsError> {
        let token = settings.token_file.as_deref().map(read_token).transpose()?;
        let files = settings.tls_cert.as_deref().zip(settings.tls_key.as_deref());
        let tls = files.map(|(cert, key)| read_tls(cert, key)).transpose()?;
        let chain = files.and_then(|(cert, _)| file::read(cert, Limit::PEM).ok());
        let contact = Contact {
            control: settings.control,
            tls_cert: chain.map(|chain| Sha256::digest(chain).into()),
            token_file: token.as_ref().map(|token| Sha256::digest(token).into()),
        };
        Ok(Self { access: Access::new(token.as_deref()), tls: tls.map(TlsAcceptor::from), contact })
    }
}

/// The token in this file, without the white space around it.
pub fn read_token(path: &Path) -> Result<String, CredentialsError> {
    let fail = |why: String| CredentialsError::new("token_file", format!("{}: {why}", path.display()));
    let bytes = file::read(path, Limit::SECRET).map_err(|error| fail(error.to_string()))?;
    let text = text::decode(&bytes).map_err(|_| fail("it is not text".into()))?;
    match text.trim() {
        "" => Err(fail("it is empty".into())),
        token if token.bytes().all(|byte| byte.is_ascii_graphic()) => Ok(token.into()),
        _ => Err(fail("a token is one word of printable ASCII".into())),
    }
}

pub fn read_tls(cert: &Path, key: &Path) -> Result<Arc<ServerConfig>, CredentialsError> {
    let bad_key = |message| CredentialsError::new("tls_key", message);
    let chain = read_chain(cert).map_err(|message| CredentialsError::new("tls_cert", message))?;
    let private_key = read_private_key(key).map_err(bad_key)?;
    ServerConfig::builder_with_provider(tls_provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, private_key))
        .map(Arc::new)
        .map_err(|error| bad_key(format!("{}: it cannot serve {}: {error}", key.display(), cert.display())))
}
