//! A blocking client of the control API, shared by `ctl`, `top`, the load generator, the tests and the benchmarks.

use std::io::{BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use ureq::http::{Method, Request, Response, header};
use ureq::{Agent, Body};

use crate::tls::{client_tls, read_authorities};
use crate::url::Url;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const REPLY_TIMEOUT: Duration = Duration::from_secs(60);
/// A call of many thousand participants comes as one reply.
const MAX_REPLY_BYTES: u64 = 1 << 30;

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error("{0:?} is not a gateway's address: give HOST:PORT, http://HOST:PORT or https://HOST:PORT")]
    Address(String),
    #[error("a gateway's URL takes no user or password: give its token with --token-file")]
    Login,
    /// The text names the file.
    #[error("cannot use {0}")]
    Certificates(String),
    #[error(transparent)]
    Token(#[from] crate::api::CredentialsError),
    #[error("no answer from the gateway at {url}: {reason}")]
    Unreachable { url: String, reason: String },
    /// The gateway answered with a problem document.
    #[error("the gateway answered {status}: {detail}")]
    Refused { status: u16, detail: String },
    #[error("{url} did not answer as floorgate does: {reason}")]
    Reply { url: String, reason: String },
}

impl ClientError {
    /// The HTTP status, if the gateway refused the request.
    pub fn status(&self) -> Option<u16> {
        match self {
            Self::Refused { status, .. } => Some(*status),
            _ => None,
        }
    }
}

/// Clones share their connections, and may be used from any thread.
#[derive(Clone)]
pub struct Client {
    agent: Agent,
    url: String,
    token: Option<String>,
}

impl Client {
    /// `control` is `HOST:PORT` or a URL. An `https` gateway is checked against the certificates in
    /// `ca_file`, or else against the system's.
    pub fn new(
        control: &str,
        token_file: Option<&Path>,
        ca_file: Option<&Path>,
    ) -> Result<Self, ClientError> {
        let url = base_url(control).ok_or_else(|| match control.contains('@') {
            true => ClientError::Login,
            false => ClientError::Address(control.into()),
        })?;
        let mut config = Agent::config_builder()
            // A proxy named in the environment would see the token, and cannot reach our loopback.
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .max_idle_connections(64)
            .max_idle_connections_per_host(64)
            // Well within the time after which the gateway closes an idle connection.
            .max_idle_age(Duration::from_secs(2))
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_send_body(Some(REPLY_TIMEOUT))
            .timeout_recv_response(Some(REPLY_TIMEOUT))
            .user_agent(concat!("floorgate/", env!("CARGO_PKG_VERSION")));
        if url.starts_with("https:") {
            let tls = ca_file.map(read_authorities).transpose().and_then(client_tls);
            config = config.tls_config(tls.map_err(ClientError::Certificates)?);
        }
        let token = token_file.map(crate::api::read_token).transpose()?;
        Ok(Self { agent: config.build().new_agent(), url, token })
    }

    /// Scheme, host and port, without a final slash.
    pub fn url(&self) -> &str {
        &self.url
    }

    pub fn get(&self, path: &str) -> Result<Value, ClientError> {
        self.json(Method::GET, path, None)
    }

    pub fn put(&self, path: &str, body: &Value) -> Result<Value, ClientError> {
        self.json(Method::PUT, path, Some(body))
    }

    pub fn post(&self, path: &str, body: &Value) -> Result<Value, ClientError> {
        self.json(Method::POST, path, Some(body))
    }

    pub fn delete(&self, path: &str) -> Result<Value, ClientError> {
        self.json(Method::DELETE, path, None)
    }

    /// The body of a reply that is not JSON, or has no end.
    pub fn stream(&self, path: &str) -> Result<impl BufRead + Send + use<>, ClientError> {
        let response = self.send(Method::GET, path, None, None)?;
        Ok(BufReader::new(response.into_body().into_reader()))
    }

    /// Follows a route of server-sent events, from after the event `last_id` if that is given.
    pub fn events(&self, path: &str, last_id: Option<&str>) -> Result<Events, ClientError> {
        let response = self.send(Method::GET, path, None, last_id)?;
        let reader = Box::new(BufReader::new(response.into_body().into_reader()));
        Ok(Events { reader, url: self.url.clone() })
    }

    /// Any request, and its reply whatever the status. The token is added unless `headers` has an
    /// `authorization`.
    pub fn exchange(
        &self,
        method: Method,
        path: &str,
        headers: &[(&str, &str)],
        body: Option<&[u8]>,
    ) -> Result<Response<Body>, ClientError> {
        let mut request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        for &(name, value) in headers {
            request = request.header(name, value);
        }
        if let Some(token) = &self.token
            && headers.iter().all(|&(name, _)| header::AUTHORIZATION != name)
        {
            request = request.header(header::AUTHORIZATION, format!("Bearer {token}"));
        }
        let sent = match body {
            Some(body) => request.body(body).map(|request| self.agent.run(request)),
            None => request.body(()).map(|request| self.agent.run(request)),
        };
        sent.map_err(ureq::Error::from).flatten().map_err(|error| self.unreachable(error))
    }

    /// An empty reply is `null`.
    fn json(&self, method: Method, path: &str, body: Option<&Value>) -> Result<Value, ClientError> {
        let reply = self.read(self.send(method, path, body, None)?)?;
        if reply.is_empty() {
            return Ok(Value::Null);
        }
        serde_json::from_slice(&reply).map_err(|error| not_floorgate(&self.url, error))
    }

    fn send(
        &self,
        method: Method,
        path: &str,
        body: Option<&Value>,
        last_event_id: Option<&str>,
    ) -> Result<Response<Body>, ClientError> {
        let body = body.map(Value::to_string);
        let content_type = body.as_ref().map(|_| ("content-type", "application/json"));
        let headers: Vec<_> =
            content_type.into_iter().chain(last_event_id.map(|id| ("last-event-id", id))).collect();
        let response = self.exchange(method, path, &headers, body.as_ref().map(String::as_bytes))?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let problem: Value = serde_json::from_slice(&self.read(response)?).unwrap_or_default();
        let detail = problem["detail"].as_str().or(status.canonical_reason()).unwrap_or_default();
        Err(ClientError::Refused { status: status.as_u16(), detail: detail.into() })
    }

    fn read(&self, response: Response<Body>) -> Result<Vec<u8>, ClientError> {
        let mut reply = Vec::new();
        let mut reader = response.into_body().into_reader().take(MAX_REPLY_BYTES);
        reader.read_to_end(&mut reply).map_err(|error| self.unreachable(error.into()))?;
        Ok(reply)
    }

    fn unreachable(&self, error: ureq::Error) -> ClientError {
        let reason = match error {
            ureq::Error::Io(error) => error.to_string(),
            other => other.to_string(),
        };
        ClientError::Unreachable { url: self.url.clone(), reason }
    }
}

/// One server-sent event.
#[derive(Debug, PartialEq)]
pub struct Event {
    pub id: Option<String>,
    pub data: Value,
}

/// Ends when the gateway closes the stream.
pub struct Events {
    reader: Box<dyn BufRead + Send>,
    url: String,
}

impl Iterator for Events {
    type Item = Result<Event, ClientError>;

    fn next(&mut self) -> Option<Self::Item> {
        let (mut id, mut data) = (None, String::new());
        for line in self.reader.by_ref().lines() {
            let line = match line {
                Ok(line) => line,
                Err(error) => {
                    let (url, reason) = (self.url.clone(), error.to_string());
                    return Some(Err(ClientError::Unreachable { url, reason }));
                }
            };
            if let Some(value) = line.strip_prefix("id:") {
                id = Some(value.trim().to_owned());
            } else if let Some(value) = line.strip_prefix("data:") {
                data.push_str(value);
            } else if line.is_empty() && !data.is_empty() {
                let data = serde_json::from_str(&data).map_err(|error| not_floorgate(&self.url, error));
                return Some(data.map(|data| Event { id, data }));
            }
        }
        None
    }
}

/// Any text as one path segment or query value.
pub fn encode(id: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'~');
    utf8_percent_encode(id, RESERVED).to_string()
}

pub fn call_path(call: &str) -> String {
    format!("/v1/calls/{}", encode(call))
}

pub fn participant_path(call: &str, participant: &str) -> String {
    format!("{}/participants/{}", call_path(call), encode(participant))
}

fn not_floorgate(url: &str, error: serde_json::Error) -> ClientError {
    ClientError::Reply { url: url.into(), reason: error.to_string() }
}

fn base_url(control: &str) -> Option<String> {
    let text = if control.contains("://") { control.into() } else { format!("http://{control}") };
    let url = Url::parse(&text).filter(|url| url.user_information.or(url.query).is_none())?;
    // The gateway's own `control` setting may be a wildcard, which loopback reaches.
    let host = match url.host.parse::<SocketAddr>() {
        Ok(address) if address.ip().is_unspecified() => {
            format!("{}:{}", if address.is_ipv4() { "127.0.0.1" } else { "[::1]" }, address.port())
        }
        _ => url.host.into(),
    };
    let target = Url { host: &host, ..url }.http_target()?;
    let is_bare_port = target.host()?.bytes().all(|byte| byte.is_ascii_digit());
    (!is_bare_port).then(|| target.to_string().trim_end_matches('/').into())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn an_address_is_a_socket_address_a_name_or_a_url() {
        for (given, url) in [
            ("127.0.0.1:8380", "http://127.0.0.1:8380"),
            ("0.0.0.0:8380", "http://127.0.0.1:8380"),
            ("[::]:8380", "http://[::1]:8380"),
            ("gateway.example.org:81", "http://gateway.example.org:81"),
            ("HTTPS://gateway.example.org:/api#top", "https://gateway.example.org/api"),
            ("https://gateway.example.org/", "https://gateway.example.org"),
        ] {
            assert_eq!(base_url(given).as_deref(), Some(url));
        }
        for bad in ["", "8380", "ftp://host", "http://user:secret@host", "two words", "host:83800"] {
            assert_eq!(base_url(bad), None, "{bad}");
        }
    }

    #[test]
    fn any_id_stays_one_path_segment() {
        assert_eq!(participant_path("a/b c", ".."), "/v1/calls/a%2Fb%20c/participants/%2E%2E");
    }

    #[test]
    fn events_skip_comments_and_keep_their_ids() {
        let stream = ": hello\n\nid: 7\r\ndata: {\"a\":1}\r\n\r\ndata:2\n\ndata: cut off";
        let events = Events { reader: Box::new(stream.as_bytes()), url: String::new() };
        assert_eq!(
            events.map(Result::unwrap).collect::<Vec<_>>(),
            [Event { id: Some("7".into()), data: json!({"a": 1}) }, Event { id: None, data: json!(2) }]
        );
    }
}
