//! Who may use the API: whoever has the token, and no web page but the console.

use std::net::IpAddr;

use axum::http::{HeaderMap, HeaderValue, Method, Request, StatusCode, header};
use base64::prelude::{BASE64_STANDARD, Engine};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::console;
use super::extract::asks_to_delete;
use super::problem::Problem;

/// The routes that probes use, which tell nothing and change nothing.
pub const OPEN_PATHS: [&str; 2] = ["/healthz", "/livez"];

pub struct Access {
    /// Comparing digests hides the token's length as well as its content.
    token_digest: Option<[u8; 32]>,
}

impl Access {
    pub fn new(token: Option<&str>) -> Self {
        Self { token_digest: token.map(|token| Sha256::digest(token).into()) }
    }

    /// Also turns `POST …?method=delete` into the `DELETE` that it stands for.
    pub fn admit<B>(&self, request: &mut Request<B>) -> Result<(), Problem> {
        if OPEN_PATHS.contains(&request.uri().path()) {
            return Ok(());
        }
        refuse_web_pages(request)?;
        match &self.token_digest {
            Some(digest) => check_token(request.headers(), digest)?,
            None => check_host(request.headers())?,
        }
        if request.method() == Method::POST && request.uri().query().is_some_and(asks_to_delete) {
            *request.method_mut() = Method::DELETE;
        }
        Ok(())
    }
}

/// A browser marks what a page makes it send, and no page can take the marks off. The console only reads, and
/// any page may link to it.
fn refuse_web_pages<B>(request: &Request<B>) -> Result<(), Problem> {
    let (headers, is_reading) = (request.headers(), request.method().is_safe());
    let is_link_to_console = request.uri().path() == console::PATH
        && headers.get("sec-fetch-dest").is_some_and(|destination| destination == "document");
    let is_from_here =
        |site: &HeaderValue| site == "none" || is_reading && (site == "same-origin" || is_link_to_console);
    if headers.contains_key(header::ORIGIN) {
        Err(forbidden("Origin: a web page may not use this API"))
    } else if !headers.get("sec-fetch-site").is_none_or(is_from_here) {
        Err(forbidden("Sec-Fetch-Site: a web page may not use this API"))
    } else {
        Ok(())
    }
}

/// Over plain HTTP a browser leaves `Sec-Fetch-Site` out, and adds the token that it was given for the console
/// to what another site asks for. With these, it keeps the reply from that site.
pub fn keep_from_other_sites(headers: &mut HeaderMap) {
    headers.insert("cross-origin-resource-policy", HeaderValue::from_static("same-origin"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
}

/// A page can point its own name at loopback (DNS rebinding), but that name then shows here.
fn check_host(headers: &HeaderMap) -> Result<(), Problem> {
    let Some(host) = headers.get(header::HOST) else { return Ok(()) };
    let host = host.to_str().unwrap_or_default();
    let name = match host.strip_prefix('[') {
        Some(bracketed) => bracketed.split(']').next(),
        None => host.split(':').next(),
    };
    match name {
        Some(name) if name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok() => Ok(()),
        _ => Err(forbidden("Host: without a token, the API answers only to localhost or an IP address")),
    }
}

fn check_token(headers: &HeaderMap, digest: &[u8; 32]) -> Result<(), Problem> {
    let why = match presented_token(headers) {
        Some(token) if bool::from(Sha256::digest(&token).as_slice().ct_eq(digest)) => return Ok(()),
        Some(_) => "Authorization: the token is wrong",
        None => "Authorization: give the token as a Bearer token or as the Basic password",
    };
    Err(Problem::new(StatusCode::UNAUTHORIZED, why))
}

fn presented_token(headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, credentials) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    match &*scheme.to_ascii_lowercase() {
        "bearer" => Some(credentials.trim().into()),
        "basic" => {
            let user_and_password = BASE64_STANDARD.decode(credentials.trim()).ok()?;
            user_and_password.splitn(2, |&octet| octet == b':').nth(1).map(Vec::from)
        }
        _ => None,
    }
}

fn forbidden(detail: &str) -> Problem {
    Problem::new(StatusCode::FORBIDDEN, detail)
}
