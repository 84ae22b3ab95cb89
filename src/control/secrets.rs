//! The API's token and TLS key, read from their files.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ServerConfig, crypto};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::{SettingsError, text};

/// The token in this file, without the white space around it.
pub fn read_token(path: &Path) -> Result<String, SettingsError> {
    let fail = |why: String| SettingsError::new("token_file", format!("{}: {why}", path.display()));
    let bytes = fs::read(path).map_err(|error| fail(error.to_string()))?;
    let text = text::decode(&bytes).map_err(|_| fail("it is not text".into()))?;
    match text.trim() {
        "" => Err(fail("it is empty".into())),
        token if token.bytes().all(|byte| byte.is_ascii_graphic()) => Ok(token.into()),
        _ => Err(fail("a token is one word of printable ASCII".into())),
    }
}

/// The cryptography behind every TLS connection, ours or to us.
#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds in a fraction of the time")]
pub fn tls_provider() -> Arc<crypto::CryptoProvider> {
    Arc::new(crypto::ring::default_provider())
}

/// For connections that we make. They trust `roots`, or else the system's certificates.
pub fn client_tls(roots: Option<Vec<Certificate<'static>>>) -> TlsConfig {
    let roots = roots.unwrap_or_else(|| {
        let system = rustls_native_certs::load_native_certs().certs;
        system.iter().map(|der| Certificate::from_der(der).to_owned()).collect()
    });
    TlsConfig::builder()
        .unversioned_rustls_crypto_provider(tls_provider())
        .root_certs(if roots.is_empty() { RootCerts::WebPki } else { roots.into() })
        .build()
}

pub(super) fn read_tls(cert: &Path, key: &Path) -> Result<Arc<ServerConfig>, SettingsError> {
    let bad_cert = |why: String| SettingsError::new("tls_cert", format!("{}: {why}", cert.display()));
    let bad_key = |why: String| SettingsError::new("tls_key", format!("{}: {why}", key.display()));

    let pem = fs::read(cert).map_err(|error| bad_cert(error.to_string()))?;
    let chain = CertificateDer::pem_slice_iter(&pem).collect::<Result<Vec<_>, _>>().unwrap_or_default();
    if chain.is_empty() {
        return Err(bad_cert("it holds no certificate in PEM form".into()));
    }
    let pem = fs::read(key).map_err(|error| bad_key(error.to_string()))?;
    // The parser's own message may quote a line of the key.
    let private_key = PrivateKeyDer::from_pem_slice(&pem)
        .map_err(|_| bad_key("it holds no unencrypted private key in PEM form".into()))?;

    ServerConfig::builder_with_provider(tls_provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, private_key))
        .map(Arc::new)
        .map_err(|error| bad_key(format!("it cannot serve {}: {error}", cert.display())))
}
