//! What the gateway's TLS connections have in common: the API's, the webhooks', Redis's and `ctl`'s.

use std::sync::Arc;

use tokio_rustls::rustls::crypto;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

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
