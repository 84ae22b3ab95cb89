//! `floorgate doctor` tries the store as `serve` would use it, and changes nothing.

use std::fs;

use super::servers::Redis;
use super::{Folder, refusal_of};
use crate::harness::*;

#[track_caller]
fn assert_finds(setup: &Setup, verdict: &str, what: &str) {
    let (status, report) = setup.doctor();
    let row = report.lines().find(|row| row.starts_with(&format!("{verdict} store ")));
    assert!(row.is_some_and(|row| row.contains(what)), "{report}");
    assert_eq!(status, Some((verdict == "FAIL").into()), "{report}");
}

#[test]
fn it_reads_a_folder_and_leaves_it_as_it_was() {
    let folder = Folder::new();
    let setup = folder.setup();
    assert_finds(&setup, "ok", "calls to restore: 0");
    assert_eq!(fs::read_dir(&folder.0).unwrap().count(), 0);

    let mut gateway = setup.start();
    gateway.call("fire", json!({})).group(["alice"]);
    assert_finds(&setup, "WARN", "another floorgate is using it");
    gateway.kill();
    let before = folder.snapshot();
    assert_finds(&setup, "ok", "calls to restore: 1");
    assert_finds(&setup.clone().flag("--ports", "9000-9099"), "FAIL", "outside ports");
    assert!(folder.snapshot() == before);

    fs::write(folder.file(), "rubbish").unwrap();
    assert_finds(&setup, "FAIL", "it is damaged");
}

#[test]
fn a_folder_that_serve_cannot_create_is_a_failure() {
    let folder = Folder::new();
    let (file, link) = (folder.0.path().join("file"), folder.0.path().join("link"));
    fs::write(&file, "").unwrap();
    std::os::unix::fs::symlink("no/such/place", &link).unwrap();
    for path in [file.join("state"), file, link, "/proc/floorgate/state".into()] {
        let setup = Gateway::setup().flag("--state", path);
        assert!(refusal_of(&setup).contains("cannot use the store"));
        assert_finds(&setup, "FAIL", "cannot write in");
    }
}

#[test]
#[ignore = "needs redis-server"]
fn it_reads_redis_and_writes_nothing() {
    let mut redis = Redis::start();
    let setup = redis.setup();
    let changes =
        || redis.ask::<redis::InfoDict>(("INFO", "persistence")).get::<u64>("rdb_changes_since_last_save");
    assert_finds(&setup, "ok", "calls to restore: 0");
    assert_eq!(changes(), Some(0));

    let mut gateway = setup.start();
    gateway.call("fire", json!({}));
    gateway.settle();
    assert_finds(&setup, "ok", "calls to restore: 1");
    gateway.kill();
    let before = changes();
    assert_finds(&setup, "ok", "calls to restore: 1");
    assert_finds(&setup.clone().flag("--media-address", "127.0.0.2"), "FAIL", "state_name of its own");
    assert_eq!(changes(), before);

    redis.process.kill();
    assert_finds(&setup, "FAIL", "Connection refused");
}
