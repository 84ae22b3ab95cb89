//! The server that a webhook's URL names. Every request here blocks.

use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ureq::http::{Uri, header};
use ureq::{Agent, RequestBuilder};

use crate::registry::Event;
use crate::telemetry::event_json::event_json;
use crate::tls::client_tls;
use crate::url::Url;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Receiver {
    /// The part of the URL that is safe to show.
    pub origin: String,
    agent: Agent,
    target: Uri,
    authorization: Option<String>,
}

pub enum Failure {
    Temporary(String),
    Refused(u16),
}

impl Receiver {
    /// It sends nothing yet. An error does not quote the URL, which may hold a secret.
    pub fn new(url: &str) -> Result<Self, String> {
        let (target, url) = Url::parse(url).and_then(|url| Some((url.http_target()?, url))).ok_or(
            "give a URL that starts with http:// or https://, and has a host and any port up to 65535; \
             percent-encode / ? and # in a password",
        )?;
        let mut config = Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .timeout_global(Some(REQUEST_TIMEOUT))
            .user_agent(concat!("floorgate/", env!("CARGO_PKG_VERSION")));
        if url.scheme == "https" {
            config = config.tls_config(client_tls(None)?);
        }
        let authorization = url.login().map(|(user, password)| {
            format!("Basic {}", BASE64_STANDARD.encode([user, password].join(&b':')))
        });
        Ok(Self { origin: url.origin(), agent: config.build().new_agent(), target, authorization })
    }

    /// The status that it gives a `HEAD` request, which is sent as an event would be and changes nothing.
    pub fn probe(&self) -> Result<u16, String> {
        Ok(self.with_login(self.agent.head(&self.target)).call().map_err(explain)?.status().as_u16())
    }

    pub(super) fn post(&self, id: Option<u64>, event: &Event) -> Result<(), Failure> {
        let mut request = self.with_login(self.agent.post(&self.target)).content_type("application/json");
        if let Some(id) = id {
            request = request.header("floorgate-event-id", id);
        }
        let mut response = request.send(event_json(event)).map_err(explain).map_err(Failure::Temporary)?;
        // Only a connection that has been read to the end is used again.
        let _ = response.body_mut().with_config().limit(64 * 1024).read_to_vec();
        match response.status().as_u16() {
            200..300 => Ok(()),
            status @ (408 | 429 | 500..) => Err(Failure::Temporary(format!("status {status}"))),
            status => Err(Failure::Refused(status)),
        }
    }

    fn with_login<Body>(&self, request: RequestBuilder<Body>) -> RequestBuilder<Body> {
        self.authorization.iter().fold(request, |request, login| request.header(header::AUTHORIZATION, login))
    }
}

fn explain(error: ureq::Error) -> String {
    match error {
        // Its text has the URL.
        ureq::Error::BadUri(_) => "the URL cannot be used".into(),
        error => error.to_string(),
    }
}
