//! What the gateway's TLS connections have in common: the API's, the webhooks', Redis's and `ctl`'s.

use std::io;
use std::path::Path;
use std::sync::Arc;

use tokio_rustls::rustls::crypto;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::file::{self, Limit};
use crate::text;

/// The cryptography behind every TLS connection, ours or to us.
#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds in a fraction of the time")]
pub fn tls_provider() -> Arc<crypto::CryptoProvider> {
    Arc::new(crypto::ring::default_provider())
}

/// For HTTP requests that we make. They trust `roots`, or else the system's certificates.
pub fn client_tls(roots: Option<Vec<CertificateDer<'static>>>) -> Result<TlsConfig, String> {
    let roots = roots.map_or_else(system_certificates, Ok)?;
    let roots: Vec<_> = roots.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
    Ok(TlsConfig::builder()
        .unversioned_rustls_crypto_provider(tls_provider())
        .root_certs(if roots.is_empty() { RootCerts::WebPki } else { roots.into() })
        .build())
}

pub fn system_certificates() -> Result<Vec<CertificateDer<'static>>, String> {
    // The crate would read this file whatever its size.
    if let Some(path) = std::env::var_os("SSL_CERT_FILE")
        && let Err(error) = file::read(&path, Limit::PEM)
        && error.kind() == io::ErrorKind::FileTooLarge
    {
        return Err(format!("SSL_CERT_FILE: {}: {error}", path.display()));
    }
    Ok(rustls_native_certs::load_native_certs().certs)
}

/// Every sound certificate in a PEM file. An error names the file.
pub fn read_authorities(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    read_pem(path, "certificate", |pem| {
        Some(CertificateDer::pem_slice_iter(pem).flatten().collect::<Vec<_>>()).filter(|all| !all.is_empty())
    })
}

/// Likewise, but a chain is of no use unless all of it is sound.
pub fn read_chain(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    read_pem(path, "certificate", |pem| {
        CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>().ok().filter(|all| !all.is_empty())
    })
}

pub fn read_private_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    read_pem(path, "unencrypted private key", |pem| PrivateKeyDer::from_pem_slice(pem).ok())
}

/// The parser's own message is left out, since it may quote a line of a key.
fn read_pem<T>(path: &Path, what: &str, parse: impl Fn(&[u8]) -> Option<T>) -> Result<T, String> {
    let bytes = file::read(path, Limit::PEM).map_err(|error| format!("{}: {error}", path.display()))?;
    // The text around the PEM sections may be in any encoding.
    let text = text::decode_borrowed(&bytes);
    parse(text.as_ref().map_or(&bytes[..], |text| text.as_bytes()))
        .ok_or_else(|| format!("{}: it holds no {what} in PEM form", path.display()))
}
