//! The parts of a URL, as RFC 3986 divides them.
//!
//! The `url` crate follows the browsers' rules instead, and has no room for a list of sentinels.

use percent_encoding::percent_decode_str;
use ureq::http::Uri;

/// A name or an address, without brackets, and a port.
pub type Host = (String, u16);

/// Every part but the scheme is as it was written.
pub struct Url<'a> {
    /// In lower case (3.1).
    pub scheme: String,
    pub user_information: Option<&'a str>,
    /// With any port.
    pub host: &'a str,
    pub path: &'a str,
    pub query: Option<&'a str>,
    pub fragment: Option<&'a str>,
}

impl<'a> Url<'a> {
    /// `None` unless it has an authority (3.2).
    pub fn parse(text: &'a str) -> Option<Self> {
        let (scheme, rest) = text.split_once("://")?;
        let authority = rest.split(['/', '?', '#']).next()?;
        Some(Self::divide(scheme, rest, authority.rfind('@')))
    }

    /// For a password that was pasted in without percent-encoding: it runs to the last `@` of all.
    pub fn parse_with_raw_password(text: &'a str) -> Option<Self> {
        let (scheme, rest) = text.split_once("://")?;
        Some(Self::divide(scheme, rest, rest.rfind('@')))
    }

    fn divide(scheme: &str, rest: &'a str, at_sign: Option<usize>) -> Self {
        let cut = |text: &'a str, mark| text.split_once(mark).map_or((text, None), |(a, b)| (a, Some(b)));
        let (rest, user_information) =
            at_sign.map_or((rest, None), |at| (&rest[at + 1..], Some(&rest[..at])));
        let (rest, fragment) = cut(rest, '#');
        let (rest, query) = cut(rest, '?');
        let (host, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        Self { scheme: scheme.to_ascii_lowercase(), user_information, host, path, query, fragment }
    }

    /// The user and the password, decoded (3.2.1). Either may be empty.
    pub fn login(&self) -> Option<(Vec<u8>, Vec<u8>)> {
        let login = self.user_information?;
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        Some((decode(user), decode(password)))
    }

    /// The scheme and the host: the part that is safe to log.
    pub fn origin(&self) -> String {
        format!("{}://{}", self.scheme, self.host)
    }

    /// What an HTTP client is to ask for, which has neither the login nor the fragment. `None` unless this
    /// is a sound `http` or `https` URL.
    pub fn http_target(&self) -> Option<Uri> {
        let usual_port = match self.scheme.as_str() {
            "http" => 80,
            "https" => 443,
            _ => return None,
        };
        let (name, port) = parse_host(self.host, usual_port)?;
        let name = if self.host.starts_with('[') { format!("[{name}]") } else { name };
        let port = if port == usual_port { String::new() } else { format!(":{port}") };
        let path = if self.path.is_empty() { "/" } else { self.path };
        let query = self.query.map(|query| format!("?{query}")).unwrap_or_default();
        let target: Uri = format!("{}://{name}{port}{path}{query}", self.scheme).parse().ok()?;
        // A decoded name must not have become another part of the URL.
        (target.host() == Some(&name)).then_some(target)
    }
}

/// 2.1. A `%` that is not followed by two hexadecimal digits stands for itself.
pub fn decode(text: &str) -> Vec<u8> {
    percent_decode_str(text).collect()
}

/// 3.2.2 and 3.2.3. An empty port is the usual one.
pub fn parse_host(text: &str, usual_port: u16) -> Option<Host> {
    let (name, port) = match text.strip_prefix('[') {
        Some(ipv6) => ipv6.split_once(']').map(|(name, port)| (name.into(), port))?,
        None => {
            let (name, port) = text.split_at(text.find(':').unwrap_or(text.len()));
            (String::from_utf8(decode(name)).ok()?, port)
        }
    };
    let port = match port {
        "" | ":" => usual_port,
        port => port.strip_prefix(':')?.parse().ok()?,
    };
    (!name.is_empty()).then_some((name, port))
}

/// The origin of any text that was given as an HTTP URL, sound or not.
pub fn origin_of(text: &str) -> String {
    let url = Url::parse(text).filter(|url| url.http_target().is_some());
    url.or_else(|| Url::parse_with_raw_password(text)).map_or_else(|| text.into(), |url| url.origin())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn target(text: &str) -> Option<String> {
        Url::parse(text)?.http_target().map(|target| target.to_string())
    }

    #[test]
    fn every_spelling_of_a_url_has_the_same_target() {
        for (text, expected) in [
            ("HTTPS://host/Events", "https://host/Events"),
            ("http://u:p%40ss@host:8080/a@b?c=d@e/f?g#h", "http://host:8080/a@b?c=d@e/f?g"),
            ("http://host:?key=1", "http://host/?key=1"),
            ("https://%68ost:0443#top", "https://host/"),
            ("http://[::1]:81/%2f", "http://[::1]:81/%2f"),
        ] {
            assert_eq!(target(text).as_deref(), Some(expected));
        }
    }

    #[test]
    fn a_url_that_would_reach_another_place_has_no_target() {
        for text in [
            "host/events",
            "ftp://host",
            "http://",
            "http://u@/",
            "http://host:65536",
            "http://host:8o",
            "http://[::1",
            "http://[::1]80",
            "http://a%2Fb/",
            "http://a%40b/",
            "http://a%3A1/",
            "http://host/two words",
        ] {
            assert_eq!(target(text), None, "{text}");
        }
    }

    #[test]
    fn an_origin_has_no_secret() {
        for text in
            ["http://u:secret@host", "HTTP://host/a@secret", "http://host#secret", "http://u:se/cret@host/"]
        {
            assert_eq!(origin_of(text), "http://host");
        }
    }
}
