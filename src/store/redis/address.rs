//! The URL that says where Redis is, and how to be let in.

use std::path::PathBuf;
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::tls::tls_provider;

pub type Host = (String, u16);

#[derive(Default)]
pub struct Login {
    pub user: Option<String>,
    pub password: Option<String>,
}

/// `redis[s][+sentinel]://[[user]:password@]host[:port][,…][/master][/database][?option=value&…]`
#[derive(Default)]
pub struct Address {
    /// One server, or with `master` the sentinels.
    pub hosts: Vec<Host>,
    pub master: Option<String>,
    pub database: u32,
    pub login: Login,
    pub sentinel_login: Login,
    pub tls: Option<Arc<ClientConfig>>,
}

impl Address {
    /// Reads the files that the URL names. An error quotes nothing that could be part of a password.
    pub fn parse(url: &str) -> Result<Self, String> {
        let (scheme, rest) = url.split_once("://").unwrap_or_default();
        let (has_tls, has_sentinel) = match scheme {
            "redis" => (false, false),
            "rediss" => (true, false),
            "redis+sentinel" => (false, true),
            "rediss+sentinel" => (true, true),
            _ => {
                return Err(
                    "a URL starts with redis://, rediss://, redis+sentinel:// or rediss+sentinel://".into()
                );
            }
        };
        let (login, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let mut path = rest.trim_end_matches('/').split('/');
        let hosts = path.next().unwrap_or_default().split(',');
        let hosts = hosts.map(|host| parse_host(host, if has_sentinel { 26379 } else { 6379 }));
        let (user, password) = login.split_once(':').unwrap_or((login, ""));

        let mut address = Self {
            hosts: hosts.collect::<Option<_>>().ok_or("the URL needs a host, and perhaps a port")?,
            login: Login { user: decoded(user), password: decoded(password) },
            ..Self::default()
        };
        if has_sentinel {
            let master = path.next().and_then(decoded);
            address.master = Some(master.ok_or("name the master after the sentinels: host,host/master")?);
        } else if address.hosts.len() > 1 {
            return Err("only a redis+sentinel:// URL can have several hosts".into());
        }
        address.database = match (path.next().map_or(Ok(0), str::parse), path.next()) {
            (Ok(database), None) => database,
            _ => return Err("the URL's path must end in a database number, or nothing".into()),
        };
        address.take_options(query, has_tls)?;
        if address.login.user.is_some() && address.login.password.is_none() {
            return Err(
                "the URL has a user but no password; a password alone is written redis://:password@host"
                    .into(),
            );
        }
        Ok(address)
    }

    fn take_options(&mut self, query: &str, has_tls: bool) -> Result<(), String> {
        let mut files = TlsFiles::default();
        for option in query.split('&').filter(|option| !option.is_empty()) {
            let (name, value) = option.split_once('=').unwrap_or((option, ""));
            let value = decoded(value);
            match name {
                "password_file" => self.login.password = Some(read_password(name, value)?),
                "sentinel_user" => self.sentinel_login.user = value,
                "sentinel_password" => self.sentinel_login.password = value,
                "sentinel_password_file" => self.sentinel_login.password = Some(read_password(name, value)?),
                "ca" | "cert" | "key" if !has_tls => return Err(format!("{name} needs a rediss:// URL")),
                "ca" => files.ca = value.map(Into::into),
                "cert" => files.cert = value.map(Into::into),
                "key" => files.key = value.map(Into::into),
                _ => {
                    return Err("the URL's options are password_file, ca, cert, key, sentinel_user, \
                                sentinel_password and sentinel_password_file"
                        .into());
                }
            }
        }
        self.tls = has_tls.then(|| files.read().map(Arc::new)).transpose()?;
        Ok(())
    }
}

fn decoded(text: &str) -> Option<String> {
    (!text.is_empty()).then(|| percent_decode_str(text).decode_utf8_lossy().into_owned())
}

fn parse_host(text: &str, usual_port: u16) -> Option<Host> {
    let (name, port) = match text.strip_prefix('[') {
        Some(ipv6) => ipv6.split_once(']')?,
        None => text.split_at(text.find(':').unwrap_or(text.len())),
    };
    let port = if port.is_empty() { usual_port } else { port.strip_prefix(':')?.parse().ok()? };
    (!name.is_empty()).then(|| (name.into(), port))
}

fn read_password(option: &str, path: Option<String>) -> Result<String, String> {
    let path = path.unwrap_or_default();
    let text = std::fs::read_to_string(&path).map_err(|error| format!("{option}: {path}: {error}"))?;
    Ok(text.trim_end_matches(['\r', '\n']).into())
}

#[derive(Default)]
struct TlsFiles {
    ca: Option<PathBuf>,
    cert: Option<PathBuf>,
    key: Option<PathBuf>,
}

impl TlsFiles {
    fn read(self) -> Result<ClientConfig, String> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(match &self.ca {
            Some(path) => read_certificates("ca", path)?,
            None => rustls_native_certs::load_native_certs().certs,
        });
        let builder =
            ClientConfig::builder_with_provider(tls_provider()).with_safe_default_protocol_versions();
        let builder = builder.map_err(|error| error.to_string())?.with_root_certificates(roots);
        match (&self.cert, &self.key) {
            (None, None) => Ok(builder.with_no_client_auth()),
            (Some(cert), Some(path)) => {
                // The parser's own message may quote a line of the key.
                let key = PrivateKeyDer::from_pem_file(path).map_err(|_| {
                    format!("key: {}: no private key in PEM form can be read", path.display())
                })?;
                let chain = read_certificates("cert", cert)?;
                builder.with_client_auth_cert(chain, key).map_err(|error| format!("key: {error}"))
            }
            _ => Err("give both cert and key, or neither".into()),
        }
    }
}

fn read_certificates(option: &str, path: &PathBuf) -> Result<Vec<CertificateDer<'static>>, String> {
    let fail = |why: String| format!("{option}: {}: {why}", path.display());
    let pem = std::fs::read(path).map_err(|error| fail(error.to_string()))?;
    let certificates: Vec<_> = CertificateDer::pem_slice_iter(&pem).flatten().collect();
    if certificates.is_empty() {
        Err(fail("it holds no certificate in PEM form".into()))
    } else {
        Ok(certificates)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_gives_hosts_logins_and_a_database() {
        let address = Address::parse("redis://gateway:p@ss%2F/w?rd@[::1]/3").unwrap();
        assert_eq!((address.hosts, address.database), (vec![("::1".into(), 6379)], 3));
        assert_eq!(address.login.user.as_deref(), Some("gateway"));
        assert_eq!(address.login.password.as_deref(), Some("p@ss//w?rd"));

        let address = Address::parse("redis+sentinel://:one@a,b:5000/calls/2?sentinel_password=two").unwrap();
        assert_eq!(address.hosts, [("a".into(), 26379), ("b".into(), 5000)]);
        assert_eq!((address.master.as_deref(), address.database), (Some("calls"), 2));
        assert_eq!(address.sentinel_login.password.as_deref(), Some("two"));
    }

    #[test]
    fn a_mistake_is_explained_without_the_password() {
        for (url, explanation) in [
            ("http://:secret@a", "starts with redis://"),
            ("redis://:secret@", "needs a host"),
            ("redis://a:secret", "needs a host"),
            ("redis://secret@a", "no password"),
            ("redis://:secret@a,b", "several hosts"),
            ("redis://a/secret", "database number"),
            ("redis+sentinel://:secret@a", "name the master"),
            ("redis://a?pasword=secret", "options are"),
            ("redis://:secret@a?ca=/ca.pem", "needs a rediss://"),
            ("rediss://:secret@a?ca=/no/such/file", "ca: /no/such/file: No such file"),
        ] {
            let error = Address::parse(url).err().unwrap();
            assert!(error.contains(explanation) && !error.contains("secret"), "{url}: {error}");
        }
    }
}
