//! A folder that cannot be used gets a clear error, and stays as it was.

use std::fs;
use std::net::UdpSocket;
use std::path::PathBuf;
use std::process::Command;

use super::scene::Crew;
use super::{Folder, HERE, assert_same, refusal_of};
use crate::harness::*;

/// The store of a gateway that was killed in the middle of a call.
fn left_behind() -> (Folder, Setup, Crew) {
    let folder = Folder::new();
    let setup = folder.setup();
    let gateway = setup.start();
    let crew = Crew::gather(&gateway, HERE);
    gateway.settle();
    (folder, setup, crew)
}

#[track_caller]
fn assert_refused(folder: &Folder, setup: &Setup, reason: &str) {
    let before = folder.snapshot();
    let said = refusal_of(setup);
    assert!(said.contains(reason), "{said}");
    assert!(folder.snapshot() == before, "the store was changed");
}

#[test]
fn settings_that_do_not_fit_the_stored_calls_are_refused() {
    let (folder, setup, mut crew) = left_behind();
    let other = PortRange::claim();
    let other_ports = format!("{}-{}", other.ports.start(), other.ports.end());
    assert_refused(&folder, &setup.clone().flag("--ports", other_ports), "outside ports");
    assert_refused(&folder, &setup.clone().flag("--media-address", "127.0.0.2"), "a gateway at 127.0.0.1");
    assert_refused(
        &folder,
        &setup.clone().flag("--max-participants", "3"),
        "raise max_calls or max_participants",
    );

    let port = crew.talker.floor.peer_addr().unwrap();
    let squatter = wait_for("the killed gateway's port", || UdpSocket::bind(port).ok());
    assert_refused(&folder, &setup, &format!("a stored call needs {port}"));
    drop(squatter);

    let gateway = setup.start();
    crew.are_told_again();
    crew.carry_on(&gateway);
}

#[test]
fn a_second_process_is_refused_and_the_first_is_undisturbed() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let crew = Crew::gather(&gateway, HERE);
    gateway.settle();
    assert_refused(&folder, &folder.setup(), "another floorgate is using it");
    crew.carry_on(&gateway);
}

#[test]
fn a_store_from_a_newer_release_is_refused() {
    let (folder, setup, _) = left_behind();
    let database = redb::Database::open(folder.file()).unwrap();
    let transaction = database.begin_write().unwrap();
    let entries = redb::TableDefinition::<&[u8], &[u8]>::new("entries");
    let (key, body) = (&[0; 11][..], &b"\x63 and whatever follows"[..]);
    let fnv_1a = |hash: u32, &octet| (hash ^ u32::from(octet)).wrapping_mul(0x0100_0193);
    let header = [body, &key.iter().chain(body).fold(0x811c_9dc5, fnv_1a).to_be_bytes()].concat();
    transaction.open_table(entries).unwrap().insert(key, &header[..]).unwrap();
    transaction.commit().unwrap();
    drop(database);
    fs::write(folder.log(), "a log of another kind").unwrap();
    assert_refused(&folder, &setup, "it is in format 99");
}

#[test]
fn a_damaged_store_is_refused() {
    let (folder, setup, _) = left_behind();
    let refuses_damage_to = |path: PathBuf| {
        let whole = fs::read(&path).unwrap();
        let mut altered = whole.clone();
        let user = b"sip:talker@example.org";
        for at in (0..whole.len()).filter(|&at| whole[at..].starts_with(user)) {
            altered[at] ^= 1;
        }
        let mut headless = whole.clone();
        headless[..512].fill(0);
        for damaged in
            [&altered[..], &headless, &whole[..whole.len().min(8192) - 1], &whole[..100], b"", b"not a store"]
        {
            fs::write(&path, damaged).unwrap();
            assert_refused(&folder, &setup, "it is damaged");
        }
        fs::write(path, whole).unwrap();
    };
    refuses_damage_to(folder.log());
    // A start moves the calls from the log into the database.
    drop(setup.start());
    refuses_damage_to(folder.file());
    fs::remove_file(folder.log()).unwrap();
    assert_refused(&folder, &setup, "calls.wal is missing");
}

#[test]
fn a_log_or_a_database_from_another_time_is_refused() {
    let (folder, setup, _) = left_behind();
    let earlier = folder.snapshot();
    drop(setup.start());
    for (path, present) in folder.snapshot() {
        fs::write(&path, &earlier[&path]).unwrap();
        assert_refused(&folder, &setup, "is not of the same time");
        fs::write(path, present).unwrap();
    }
}

#[test]
fn a_log_that_is_cut_or_removed_under_a_gateway_is_made_good_by_the_next_write() {
    let folder = Folder::new();
    let mut gateway = folder.setup().start();
    let harms: [fn(PathBuf) -> std::io::Result<()>; 2] = [|log| fs::write(log, ""), fs::remove_file];
    for (round, harm) in harms.into_iter().enumerate() {
        gateway.call(&format!("before-{round}"), json!({}));
        harm(folder.log()).unwrap();
        gateway.call(&format!("after-{round}"), json!({}));
        gateway = gateway.restart();
        assert_eq!(gateway.stats()["calls"], 2 * (round + 1));
    }
}

#[test]
fn a_log_without_its_database_is_refused() {
    let (folder, setup, _) = left_behind();
    fs::remove_file(folder.file()).unwrap();
    assert_refused(&folder, &setup, "calls.redb is missing");
}

#[test]
fn a_path_that_is_no_folder_is_refused() {
    let folder = Folder::new();
    fs::write(folder.path(), "notes").unwrap();
    assert!(refusal_of(&folder.setup()).contains(folder.path().to_str().unwrap()));
    assert_eq!(fs::read(folder.path()).unwrap(), b"notes");
}

/// A file system of a few megabytes.
struct SmallDisk(Folder);

impl SmallDisk {
    fn mount() -> Self {
        let folder = Folder::new();
        run(Command::new("mount").args(["-t", "tmpfs", "-o", "size=4m", "tmpfs"]).arg(folder.0.path()));
        Self(folder)
    }

    fn fill(&self) {
        fs::write(self.0.0.path().join("ballast"), vec![1; 5 << 20]).unwrap_err();
    }

    fn clear(&self) {
        fs::remove_file(self.0.0.path().join("ballast")).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(self.0.0.path()).status();
    }
}

#[test]
#[ignore = "needs root, to mount a small file system"]
fn a_full_disk_stops_no_call_and_nothing_unstored_is_acknowledged() {
    let disk = SmallDisk::mount();
    let setup = disk.0.setup();
    disk.fill();
    assert!(refusal_of(&setup).contains("No space left on device"));
    disk.clear();

    let gateway = setup.start();
    let mut crew = Crew::gather(&gateway, HERE);
    disk.fill();
    let put = |number| gateway.put(&format!("/v1/calls/{number}"), json!({"group": "x".repeat(255)}));
    let (number, reply) =
        (0..5000).map(|number| (number, put(number))).find(|(_, it)| it.status != 201).unwrap();
    assert!(reply.refused(507).contains("No space left on device"));
    assert!(put(number + 1).refused(503).contains("No space left on device"));
    assert!(gateway.get("/healthz").status == 503 && gateway.is_degraded());
    assert!(gateway.post("/v1/restart", json!({})).refused(409).contains("degraded"));
    gateway.delete("/v1/calls/0").refused(507);
    crew.all_hear_the_talker();

    disk.clear();
    wait_until("the store to recover", || !gateway.is_degraded());
    put(number).ok();
    let calls = gateway.all_calls();
    let gateway = gateway.restart();
    assert_same(&gateway.all_calls(), &calls, "");
    crew.are_told_again();
    crew.carry_on(&gateway);
}
