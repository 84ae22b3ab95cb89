//! A disk that is full, slow or gone costs the archive and never a call, and it shows.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use super::{Folder, fields, say};
use crate::harness::*;

fn is_degraded(gateway: &Gateway) -> bool {
    gateway.get("/metrics").text.contains("\nfloorgate_archive_degraded 1\n")
}

#[test]
#[ignore = "needs root"]
fn a_full_disk_is_counted_and_marked_on_the_burst_and_the_archive_recovers() {
    let folder = Folder::new();
    fs::create_dir(folder.archive()).unwrap();
    let mount = format!("mount -t tmpfs -o size=2m tmpfs {} && exec \"$@\"", folder.archive().display());
    let gateway = folder.setup().under(["unshare", "--mount", "sh", "-c", &mount, "sh"]).start();
    let filler = PathBuf::from(format!("/proc/{}/root{}/filler", gateway.pid(), folder.archive().display()));
    let [ann, bob] = gateway.call("fire", json!({"record": true})).group(["ann", "bob"]);
    fs::write(&filler, vec![0; 4 << 20]).unwrap_err();

    say(&ann, &bob, 7);
    gateway.archive_shows("packets_missed", 7);
    wait_until("the alert's metric", || is_degraded(&gateway));
    let detail = gateway.stats()["archive"]["detail"].to_string();
    assert!(detail.contains("full") || detail.contains("No space"), "{detail}");
    assert!(
        gateway.get("/metrics").text.contains("\nfloorgate_archive_packets_total{outcome=\"missed\"} 7\n")
    );
    gateway.get("/healthz").ok();

    fs::remove_file(filler).unwrap();
    gateway.bursts("", 1);
    let speech = say(&bob, &ann, 2);
    let bursts = gateway.bursts("", 2);
    assert_eq!(fields(&bursts, &["packets", "missed_packets"]), json!([[7, 7], [2, 0]]));
    assert_eq!(gateway.recorded(&bursts[1]), speech);
    wait_until("the archive to recover", || !is_degraded(&gateway));
}

#[test]
#[ignore = "needs root and strace"]
fn a_disk_that_hangs_holds_up_no_call_and_then_gets_what_waited() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let [ann, bob] = gateway.call("fire", json!({"record": true})).group(["ann", "bob"]);
    let threads = fs::read_dir(format!("/proc/{}/task", gateway.pid())).unwrap().map(Result::unwrap);
    let is_writer =
        |thread: &fs::DirEntry| fs::read_to_string(thread.path().join("comm")).unwrap() == "archive\n";
    let writer = threads.into_iter().find(is_writer).unwrap().file_name();
    let hang = ["-e", "trace=fsync,fdatasync", "-e", "inject=fsync,fdatasync:delay_enter=600s", "-p"];
    let mut strace = Process::spawn(Command::new("strace").args(hang).arg(writer));
    strace.log_line("attached");

    let first = say(&ann, &bob, 3);
    wait_until("the alert's metric", || is_degraded(&gateway));
    let second = say(&bob, &ann, 4);
    assert!(is_degraded(&gateway));
    strace.kill();
    let bursts = gateway.bursts("", 2);
    assert_eq!([gateway.recorded(&bursts[0]), gateway.recorded(&bursts[1])], [first, second]);
    wait_until("the archive to recover", || !is_degraded(&gateway));
}

#[test]
fn a_folder_that_has_gone_is_not_made_again_and_is_used_once_it_is_back() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let [ann, bob] = gateway.call("fire", json!({"record": true})).group(["ann", "bob"]);
    say(&ann, &bob, 1);
    gateway.bursts("", 1);
    fs::rename(folder.archive(), folder.beside("away")).unwrap();

    say(&ann, &bob, 2);
    gateway.archive_shows("packets_missed", 2);
    gateway.archive_shows("degraded", true);
    assert!(gateway.get("/v1/bursts").refused(503).contains("archive") && !folder.archive().exists());

    fs::rename(folder.beside("away"), folder.archive()).unwrap();
    assert_eq!(fields(&gateway.bursts("", 2), &["packets", "missed_packets"]), json!([[1, 0], [2, 2]]));
    gateway.archive_shows("degraded", false);
}

#[test]
fn serve_and_doctor_refuse_a_folder_that_cannot_be_an_archive() {
    let folder = Folder::new();
    let database = |name: &str, sql: &str| {
        fs::create_dir(folder.beside(name)).unwrap();
        rusqlite::Connection::open(folder.beside(name).join("history.sqlite"))
            .unwrap()
            .execute_batch(sql)
            .unwrap();
    };
    fs::write(folder.beside("file"), "").unwrap();
    database("foreign", "CREATE TABLE other (x)");
    database("newer", "PRAGMA application_id = 0x666c6761; PRAGMA user_version = 99");
    let doctor = |archive: PathBuf| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_floorgate"));
        let report = command.args(["doctor", "--archive"]).arg(archive).output().unwrap().stdout;
        String::from_utf8(report)
            .unwrap()
            .lines()
            .find(|line| line.contains("  archive  "))
            .unwrap()
            .to_owned()
    };
    for (name, why) in
        [("file/below", "Not a directory"), ("foreign", "another program"), ("newer", "version 99")]
    {
        let mut refused = Gateway::setup().flag("--archive", folder.beside(name)).spawn();
        assert!(!refused.exit_status().success() && refused.log().contains(why), "{name}: {}", refused.log());
        let row = doctor(folder.beside(name));
        assert!(row.starts_with("FAIL") && row.contains(why), "{row}");
    }
    assert!(doctor(folder.archive()).starts_with("ok") && !folder.archive().exists());

    let _first = folder.setup().start();
    let mut second = folder.setup().spawn();
    assert!(!second.exit_status().success() && second.log().contains("another gateway"));
}
