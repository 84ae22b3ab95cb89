//! The URL that says where Redis is, and how to be let in.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::sync::Arc;

use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::file::{self, Limit};
use crate::tls::{read_authorities, read_chain, read_private_key, system_certificates, tls_provider};
use crate::url::{self, Host, Url, parse_host};

/// Redis takes any octets for these.
#[derive(Default)]
pub struct Login {
    pub user: Option<Vec<u8>>,
    pub password: Option<Vec<u8>>,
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

/// The files that a URL names.
#[derive(Default)]
struct Files {
    password: Option<PathBuf>,
    sentinel_password: Option<PathBuf>,
    /// `None` without TLS.
    tls: Option<TlsFiles>,
}

#[derive(Default)]
struct TlsFiles {
    ca: Option<PathBuf>,
    cert: Option<PathBuf>,
    key: Option<PathBuf>,
}

const SCHEMES: &str = "a URL starts with redis://, rediss://, redis+sentinel:// or rediss+sentinel://";

/// RFC 3986's reading, unless that makes no sense and a password with a raw `/`, `?` or `#` may be why.
fn divide(text: &str) -> Option<Url<'_>> {
    let is_sound = |url: &Url| {
        let has_lost_its_host = url.query.is_none() && url.fragment.is_some_and(|it| it.contains('@'));
        !has_lost_its_host && Address::from_url(url).is_ok()
    };
    Url::parse(text).filter(is_sound).or_else(|| Url::parse_with_raw_password(text))
}

/// The scheme and the hosts: the part that is safe to log.
pub fn origin_of(text: &str) -> String {
    divide(text).map(|url| url.origin()).unwrap_or_default()
}

impl Address {
    /// Reads the files that the URL names. An error quotes nothing that could be part of a password.
    pub fn parse(text: &str) -> Result<Self, String> {
        let (mut address, files) = Self::from_url(&divide(text).ok_or(SCHEMES)?)?;
        for (option, path, login) in [
            ("password_file", files.password, &mut address.login),
            ("sentinel_password_file", files.sentinel_password, &mut address.sentinel_login),
        ] {
            let Some(path) = path else { continue };
            let text = file::read_text(&path, Limit::SECRET);
            let text = text.map_err(|error| format!("{option}: {}: {error}", path.display()))?;
            login.password = Some(text.trim_end_matches(['\r', '\n']).into());
        }
        address.tls = files.tls.map(|files| files.read().map(Arc::new)).transpose()?;
        Ok(address)
    }

    fn from_url(url: &Url) -> Result<(Self, Files), String> {
        let (has_tls, has_sentinel) = match url.scheme.as_str() {
            "redis" => (false, false),
            "rediss" => (true, false),
            "redis+sentinel" => (false, true),
            "rediss+sentinel" => (true, true),
            _ => return Err(SCHEMES.into()),
        };
        let hosts = url.host.split(',').map(|host| parse_host(host, if has_sentinel { 26379 } else { 6379 }));
        let (user, password) = url.login().unwrap_or_default();
        let mut address = Self {
            hosts: hosts.collect::<Option<_>>().ok_or("the URL needs a host, and perhaps a port")?,
            login: Login { user: unless_empty(user), password: unless_empty(password) },
            ..Self::default()
        };
        let mut path = url.path.trim_end_matches('/').split('/').skip(1);
        let mut segment = || path.next().map(|text| String::from_utf8_lossy(&url::decode(text)).into_owned());
        if has_sentinel {
            let master = segment().filter(|name| !name.is_empty());
            address.master = Some(master.ok_or("name the master after the sentinels: host,host/master")?);
        } else if address.hosts.len() > 1 {
            return Err("only a redis+sentinel:// URL can have several hosts".into());
        }
        address.database = match (segment().map_or(Ok(0), |number| number.parse()), segment()) {
            (Ok(database), None) => database,
            _ => return Err("the URL's path must end in a database number, or nothing".into()),
        };
        // A fragment means nothing to Redis, so among the options a raw `#` is part of a value.
        let query = match (url.query, url.fragment) {
            (Some(query), Some(rest)) => format!("{query}#{rest}"),
            (query, _) => query.unwrap_or_default().into(),
        };
        let files = address.take_options(&query, has_tls)?;
        if address.login.user.is_some() && address.login.password.is_none() && files.password.is_none() {
            return Err(
                "the URL has a user but no password; a password alone is written redis://:password@host"
                    .into(),
            );
        }
        Ok((address, files))
    }

    fn take_options(&mut self, query: &str, has_tls: bool) -> Result<Files, String> {
        let mut files = Files { tls: has_tls.then(TlsFiles::default), ..Files::default() };
        for option in query.split('&').filter(|option| !option.is_empty()) {
            let (name, value) = option.split_once('=').unwrap_or((option, ""));
            let (name, value) = (url::decode(name), unless_empty(url::decode(value)));
            let path = value.clone().map(|octets| PathBuf::from(OsString::from_vec(octets)));
            match (&*String::from_utf8_lossy(&name), &mut files.tls) {
                ("password_file", _) => files.password = Some(path.unwrap_or_default()),
                ("sentinel_user", _) => self.sentinel_login.user = value,
                ("sentinel_password", _) => {
                    (self.sentinel_login.password, files.sentinel_password) = (value, None);
                }
                ("sentinel_password_file", _) => files.sentinel_password = Some(path.unwrap_or_default()),
                (name @ ("ca" | "cert" | "key"), None) => {
                    return Err(format!("{name} needs a rediss:// URL"));
                }
                ("ca", Some(tls)) => tls.ca = path,
                ("cert", Some(tls)) => tls.cert = path,
                ("key", Some(tls)) => tls.key = path,
                _ => {
                    return Err("the URL's options are password_file, ca, cert, key, sentinel_user, \
                                sentinel_password and sentinel_password_file"
                        .into());
                }
            }
        }
        Ok(files)
    }
}

fn unless_empty(octets: Vec<u8>) -> Option<Vec<u8>> {
    (!octets.is_empty()).then_some(octets)
}

impl TlsFiles {
    fn read(self) -> Result<ClientConfig, String> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(match &self.ca {
            Some(path) => read_authorities(path).map_err(|why| format!("ca: {why}"))?,
            None => system_certificates()?,
        });
        let builder =
            ClientConfig::builder_with_provider(tls_provider()).with_safe_default_protocol_versions();
        let builder = builder.map_err(|error| error.to_string())?.with_root_certificates(roots);
        match (&self.cert, &self.key) {
            (None, None) => Ok(builder.with_no_client_auth()),
            (Some(cert), Some(key)) => {
                let chain = read_chain(cert).map_err(|why| format!("cert: {why}"))?;
                let key = read_private_key(key).map_err(|why| format!("key: {why}"))?;
                builder.with_client_auth_cert(chain, key).map_err(|error| format!("key: {error}"))
            }
            _ => Err("give both cert and key, or neither".into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_gives_hosts_logins_and_a_database() {
        let address = Address::parse("redis://gateway:p@ss%2F/w?rd@[::1]/3").unwrap();
        assert_eq!((address.hosts, address.database), (vec![("::1".into(), 6379)], 3));
        assert_eq!(address.login.user.unwrap(), b"gateway");
        assert_eq!(address.login.password.unwrap(), b"p@ss//w?rd");

        let address = Address::parse("redis+sentinel://:one@a,b:5000/calls/2?sentinel_password=two").unwrap();
        assert_eq!(address.hosts, [("a".into(), 26379), ("b".into(), 5000)]);
        assert_eq!((address.master.as_deref(), address.database), (Some("calls"), 2));
        assert_eq!(address.sentinel_login.password.unwrap(), b"two");
    }

    #[test]
    fn a_url_is_read_as_rfc_3986_says() {
        let text = "Redis+SENTINEL://:%ff%40@%61:/c@lls/%32?sentinel%5Fpassword=t@o";
        let address = Address::parse(text).unwrap();
        assert_eq!((address.hosts, address.database), (vec![("a".into(), 26379)], 2));
        assert_eq!(address.master.as_deref(), Some("c@lls"));
        assert_eq!(address.login.password.unwrap(), b"\xff@");
        assert_eq!(address.sentinel_login.password.unwrap(), b"t@o");
        assert_eq!(origin_of(text), "redis+sentinel://%61:");
        assert_eq!(Address::parse("redis://a/3#note").unwrap().database, 3);
    }

    #[test]
    fn a_password_that_lacks_its_percent_encoding_still_works() {
        for password in ["12/34", "12#34", "12?34", "a@b", "100%"] {
            let address = Address::parse(&format!("redis://user:{password}@a")).unwrap();
            assert_eq!((&*address.hosts[0].0, address.login.password.unwrap()), ("a", password.into()));
        }
        let address = Address::parse("redis+sentinel://a/calls?sentinel_password=b#c").unwrap();
        assert_eq!(address.sentinel_login.password.unwrap(), b"b#c");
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
