//! `/openapi.json`, held against the gateway by schemathesis.

use std::process::Command;

use super::*;

#[test]
#[ignore = "needs schemathesis"]
fn schemathesis_finds_no_fault() {
    // Whatever address it thinks of, nothing may be sent beyond the phones of this test.
    let gateway = Gateway::setup().token("token").flag("--allowed-peers", "127.0.0.1/32").start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);

    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("schemathesis.toml"), include_str!("schemathesis.toml")).unwrap();
    let mut schemathesis = Command::new("schemathesis");
    schemathesis.args([
        "run",
        "--no-color",
        "-H",
        "Authorization: Bearer token",
        &(gateway.url() + "/openapi.json"),
    ]);
    let output =
        schemathesis.current_dir(&folder).env("NO_PROXY", "*").output().expect("schemathesis is installed");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    gateway.get("/livez").ok();
}
