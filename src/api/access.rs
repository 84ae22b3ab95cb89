//! Who may use the API: whoever has the token, and never a web page.

use std::net::IpAddr;

use axum::http::{HeaderMap, Method, Request, StatusCode, header};
use base64::prelude::{BASE64_STANDARD, Engine};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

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
        refuse_web_pages(request.headers())?;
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

/// A browser marks what a page makes it send, and no page can take the marks off.
fn refuse_web_pages(headers: &HeaderMap) -> Result<(), Problem> {
    let is_typed_in = headers.get("sec-fetch-site").is_none_or(|site| site == "none");
    match headers.contains_key(header::ORIGIN) {
        true => Err(forbidden("Origin: a web page may not use this API")),
        false if !is_typed_in => Err(forbidden("Sec-Fetch-Site: a web page may not use this API")),
        false => Ok(()),
    }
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
