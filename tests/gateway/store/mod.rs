//! Calls that outlive their gateway: in a folder, in Redis, and on a standby.

pub mod churn;
mod doctor;
mod failed_upgrade;
mod failover;
mod floating_address;
mod full_redis;
mod large;
mod redis;
mod refusals;
mod refusing_redis;
mod restart;
mod sample;
mod scene;
pub mod servers;
mod sick_redis;
mod site;
mod upgrade;
mod voices;

use std::collections::BTreeMap;
use std::fs;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use tempfile::TempDir;

use crate::harness::*;

const HERE: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

/// A folder for `--state`, which does not exist yet.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self) -> PathBuf {
        self.0.path().join("state")
    }

    fn file(&self) -> PathBuf {
        self.path().join("calls.redb")
    }

    fn log(&self) -> PathBuf {
        self.path().join("calls.wal")
    }

    /// Each of its files, with what it holds.
    fn snapshot(&self) -> BTreeMap<PathBuf, Vec<u8>> {
        let paths = fs::read_dir(self.path()).unwrap().map(|entry| entry.unwrap().path());
        paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
    }

    fn setup(&self) -> Setup {
        Gateway::setup().flag("--state", self.path())
    }
}

/// A loopback address with a TCP port that no other test will take while the range is kept.
pub fn reserved_address(range: &PortRange) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, *range.ports.start()).into()
}

/// What a gateway that must not start says.
#[track_caller]
fn refusal_of(setup: &Setup) -> String {
    let mut process = setup.spawn();
    let status = process.exit_status();
    assert!(matches!(status.code(), Some(1 | 2)) && !process.log().contains("panicked"), "{status}");
    process.log()
}

impl Gateway {
    /// Every call as `GET` shows it, less what is counted from the gateway's start.
    fn all_calls(&self) -> Value {
        fn strip(value: &mut Value) {
            if let Some(fields) = value.as_object_mut() {
                fields.retain(|name, _| {
                    !["packets", "voice_sent", "worker", "reception", "drops", "last_heard", "findings"]
                        .contains(&name.as_str())
                });
                fields.values_mut().for_each(strip);
            }
        }
        let list = self.get("/v1/calls?limit=1000").ok();
        let ids = list["calls"].as_array().unwrap().iter().map(|call| call["id"].as_str().unwrap());
        let mut calls = ids.map(|id| (id, self.existing_call(id).show())).collect();
        strip(&mut calls);
        calls
    }

    pub fn is_degraded(&self) -> bool {
        self.stats()["store"]["degraded"].as_bool().unwrap()
    }

    /// Waits until the store has all that has happened so far, by making a change that follows it.
    pub fn settle(&self) {
        wait_until("the store to be up to date", || {
            let failures = self.stats()["store"]["failures"].clone();
            self.put("/v1/calls/settling", json!({})).ok();
            let is_deleted = self.delete("/v1/calls/settling").status == 204;
            let store = &self.stats()["store"];
            is_deleted && store["degraded"] == false && store["failures"] == failures
        });
    }
}

/// Asserts that two values are equal, and names the first place at which they are not.
#[track_caller]
fn assert_same(found: &Value, expected: &Value, path: &str) {
    if found == expected {
        return;
    }
    if let (Some(found), Some(expected)) = (found.as_object(), expected.as_object()) {
        for name in found.keys().chain(expected.keys()) {
            let [found, expected] = [found, expected].map(|fields| fields.get(name).cloned());
            assert_same(
                &found.unwrap_or("(absent)".into()),
                &expected.unwrap_or("(absent)".into()),
                &format!("{path}/{name}"),
            );
        }
    }
    panic!("at {path}: found {found}, expected {expected}");
}
