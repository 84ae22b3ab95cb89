//! Who may use the API, and what it never gives away.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;

const TOKEN: &str = "correct:horse-battery";

#[test]
fn every_route_but_the_probes_needs_the_token() {
    let gateway = Gateway::setup().token(TOKEN).start();
    let status = |method: &str, path: &str, credentials: &str| {
        gateway.request(method, path, &[("authorization", credentials)], b"").status
    };
    for (path, item) in gateway.get("/openapi.json").ok()["paths"].as_object().unwrap() {
        for method in item.as_object().unwrap().keys() {
            let expected = if ["/healthz", "/livez"].contains(&&**path) { 200 } else { 401 };
            assert_eq!(status(&method.to_uppercase(), &path.replace(['{', '}'], ""), ""), expected, "{path}");
        }
    }

    let basic = |pair: &str| format!("Basic {}", BASE64_STANDARD.encode(pair));
    for right in [format!("bearer {TOKEN}"), basic(&format!("kamailio:{TOKEN}")), basic(&format!(":{TOKEN}"))]
    {
        assert_eq!(status("GET", "/v1/calls", &right), 200, "{right}");
    }
    for wrong in
        ["Bearer".into(), "Bearer correct".into(), format!("Bearer {TOKEN}x"), basic(TOKEN), TOKEN.into()]
    {
        assert_eq!(status("GET", "/v1/calls", &wrong), 401, "{wrong}");
    }
    let challenge = read_until(&mut connect(&gateway, "GET /openapi.json HTTP/1.1\r\n\r\n"), "}");
    assert_has(&challenge, "www-authenticate: Basic realm=");
}

#[test]
fn sighup_takes_a_new_token_and_keeps_the_calls() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "old").unwrap();
    let gateway = Gateway::setup().flag("--token-file", file.path()).start();
    let put = |token| {
        gateway.request("PUT", "/v1/calls/fire", &[("authorization", &format!("Bearer {token}"))], b"").status
    };
    assert_eq!(put("old"), 201);

    for (content, logged, statuses) in
        [("", "keeping the former", [200, 401]), ("new", "files again", [401, 200])]
    {
        std::fs::write(&file, content).unwrap();
        gateway.signal(Signal::SIGHUP);
        gateway.log_line(logged);
        assert_eq!(["old", "new"].map(put), statuses);
    }
}

#[test]
fn it_does_not_listen_beyond_loopback_without_a_token() {
    let mut process = Gateway::setup().flag("--control", "0.0.0.0:0").spawn();
    assert_eq!(process.exit_status().code(), Some(2));
    assert_has(&process.log(), "--token-file");
}

#[test]
fn a_web_page_cannot_drive_the_api() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let form = ("content-type", "application/x-www-form-urlencoded");
    for mark in [("origin", "http://page.example"), ("origin", "null"), ("sec-fetch-site", "same-site")] {
        gateway.request("POST", "/v1/calls/fire?method=delete", &[mark, form], b"").refused(403);
        let read = gateway.request("GET", "/v1/calls", &[mark], b"");
        assert!(!read.headers.contains_key("access-control-allow-origin"));
        read.refused(403);
    }
    let status = |host| {
        gateway.request("GET", &call.path(), &[("host", host), ("sec-fetch-site", "none")], b"").status
    };
    assert_eq!(["rebound.example:8380", "127.0.0.1.example", "localhost.example"].map(status), [403; 3]);
    assert_eq!(["LOCALHOST:8380", "127.0.0.1", "[::1]:8380"].map(status), [200; 3]);
    // This is what `curl -d` sends.
    gateway.request("POST", &call.path(), &[form], b"{}").ok();
}

#[test]
fn keys_and_tokens_appear_nowhere() {
    let gateway = Gateway::setup().token(TOKEN).flag("--log-level", "trace").start();
    let (call, events) = (gateway.call("fire", json!({})), gateway.events());
    let (alice, protection) = (Phone::new("alice"), json!({"key": KEY, "salt": SALT}));
    let offer = format!("{}a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{KEY}\r\n", alice.sdp());
    let join = json!({"offer": offer, "floor_protection": protection});
    let mut seen = call.put("alice", join.clone()).ok().to_string();

    for mistake in [
        json!({"floor_protection": {"key": format!("{KEY}0"), "salt": SALT}}),
        json!({"floor_protection": {"key": KEY, "salt": [SALT]}}),
        json!({"floor_protection": {KEY: SALT}}),
        json!({"floor_protection": KEY}),
        json!({"floor_protecton": protection}),
        json!({"offer": offer.replace("a=crypto", "crypto")}),
        json!({"offer": offer.replace("\r\n", " ")}),
        json!({"offer": offer.replace("\r\n", "\\r\\n")}),
        json!(join.to_string()),
    ] {
        seen += &call.put("bob", mistake.clone()).refused(422);
        seen += &gateway.put(&call.path(), json!({"participants": {"bob": mistake}})).refused(422);
    }
    seen += &gateway.request("GET", "/v1/calls", &[("authorization", &format!("Bearer {TOKEN}x"))], b"").text;
    assert_eq!(call.show()["participants"]["alice"]["protected"], true);
    for path in ["/v1/calls/fire", "/v1/calls", "/v1/stats", "/metrics", "/openapi.json"] {
        seen += &gateway.get(path).text;
    }
    gateway.delete(&call.path_of("alice")).ok();
    seen += &events.expect("released").to_string();
    seen += &gateway.log();
    for secret in [KEY, SALT, TOKEN] {
        let place =
            seen.find(&secret[..16]).map(|at| &seen[seen.floor_char_boundary(at.saturating_sub(200))..at]);
        assert_eq!(place, None, "{secret} is shown");
    }
}

#[test]
#[ignore = "needs openssl and curl"]
fn the_api_is_served_over_tls() {
    let folder = tempfile::tempdir().unwrap();
    let [cert, key] = ["cert.pem", "key.pem"].map(|name| folder.path().join(name));
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=gateway \
                   -addext subjectAltName=IP:127.0.0.1";
    run(Command::new("openssl").args(request.split(' ')).arg("-out").arg(&cert).arg("-keyout").arg(&key));
    let gateway = Gateway::setup().token(TOKEN).flag("--tls-cert", &cert).flag("--tls-key", &key).start();

    let _silent = connect(&gateway, "");
    let mut clear = Vec::new();
    let _ = connect(&gateway, "GET /healthz HTTP/1.1\r\n\r\n").read_to_end(&mut clear);
    assert!(!clear.starts_with(b"HTTP"));
    for version in ["1.2", "1.3"] {
        let mut curl = Command::new("curl");
        curl.args(["-sS", "--fail", "--noproxy", "*", "--tls-max", version, "--cacert"]).arg(&cert);
        curl.args(["--anyauth", "-u", &format!("x:{TOKEN}"), "-d", "{}"]);
        assert_has(&run(curl.arg(format!("https://{}/v1/calls/fire", gateway.control))), r#""id":"fire""#);
    }
}
