//! The console: one page that reads the API from a browser.

use axum::http::{HeaderName, header};
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use sha2::{Digest, Sha256};

pub const PATH: &str = "/console";

const STYLE: &str = include_str!("style.css");
/// The files share one scope, and each may use those before it.
const SCRIPT: &str = concat!(
    "'use strict';\n",
    include_str!("common.js"),
    include_str!("stats.js"),
    include_str!("ladder.js"),
    include_str!("calls.js"),
    include_str!("participating.js"),
    include_str!("history.js"),
);

/// Its policy lets only this style and this script run, and lets them reach only this gateway.
pub fn page() -> ([(HeaderName, String); 3], Bytes) {
    let [style, script] = [STYLE, SCRIPT].map(|text| BASE64_STANDARD.encode(Sha256::digest(text)));
    let policy = format!(
        "default-src 'none'; style-src 'sha256-{style}'; script-src 'sha256-{script}'; connect-src 'self'; \
         media-src blob:; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
         require-trusted-types-for 'script'"
    );
    let headers = [
        (header::CONTENT_TYPE, "text/html; charset=utf-8".into()),
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::CACHE_CONTROL, "no-store".into()),
    ];
    (headers, include_str!("page.html").replace("/* style */", STYLE).replace("/* script */", SCRIPT).into())
}
