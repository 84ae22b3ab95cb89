//! The oldest goes first, at the limit of age and at that of size.

use std::fs::File;
use std::time::{Duration, SystemTime};

use super::{Folder, files_in, say};
use crate::harness::*;

const DAY: Duration = Duration::from_secs(86_400);

#[test]
fn what_is_older_than_the_limit_goes_with_its_voice() {
    let folder = Folder::new();
    // Each start begins a file of its own.
    let bursts = ["old", "young"].map(|name| {
        let gateway = folder.setup().start();
        let [ann, bob] = gateway.call(name, json!({"record": true})).group(["ann", "bob"]);
        let speech = say(&ann, &bob, 2);
        (gateway.bursts(&format!("call={name}"), 1).remove(0), speech)
    });
    let mut files = files_in(&folder.archive().join("audio"));
    files.sort();
    let history = rusqlite::Connection::open(folder.archive().join("history.sqlite")).unwrap();
    for ((name, age), file) in
        [("old", 3 * DAY + DAY / 100), ("young", 3 * DAY - DAY / 100)].into_iter().zip(&files)
    {
        let sql = "UPDATE bursts SET started_us = started_us - ? WHERE call = ?";
        history.execute(sql, (age.as_micros() as i64, name)).unwrap();
        File::open(file).unwrap().set_modified(SystemTime::now() - age).unwrap();
    }

    let gateway = folder.setup().flag("--archive-days", "3").start();
    wait_until("the older file to go", || files_in(&folder.archive().join("audio")) == files[1..]);
    let (young, speech) = &bursts[1];
    assert_eq!((&gateway.bursts("", 1)[0]["id"], &gateway.recorded(young)), (&young["id"], speech));
    assert_eq!(history.query_row("SELECT count(DISTINCT burst) FROM chunks", [], |row| row.get(0)), Ok(1));
}

#[test]
fn the_size_is_kept_and_every_burst_that_is_left_has_its_voice() {
    const BURSTS: usize = 40;
    let folder = Folder::new();
    let gateway = folder.setup().flag("--archive-size", "1MiB").start();
    let speech: Vec<Vec<_>> = (0..BURSTS)
        .map(|index| {
            let [ann, bob] =
                gateway.call(&format!("c{index}"), json!({"record": true})).group(["ann", "bob"]);
            ann.take_floor([&bob]);
            let speech: Vec<_> = (0..40).map(|_| ann.packet(&[index as u8; 1200])).collect();
            speech.iter().for_each(|packet| ann.audio.write(packet));
            bob.hears(&speech);
            ann.give_up_floor([&bob]);
            if index % 8 == 7 {
                gateway.archive_shows("bursts_written", index + 1);
            }
            if index == 15 {
                // As a copy of the folder would have them.
                let touch = |file| File::open(file).unwrap().set_modified(SystemTime::now() + DAY).unwrap();
                files_in(&folder.archive().join("audio")).into_iter().for_each(touch);
            }
            speech
        })
        .collect();
    let voice = || {
        files_in(&folder.archive().join("audio"))
            .iter()
            .flat_map(|file| file.metadata())
            .map(|it| it.len())
            .sum::<u64>()
    };
    wait_until("the archive to be within its size", || {
        let (counted, voice) = (gateway.stats()["archive"]["bytes"].as_u64().unwrap(), voice());
        voice < counted && counted <= 1 << 20
    });

    let kept = gateway.get("/v1/bursts").ok()["bursts"].as_array().unwrap().clone();
    assert!((8..=21).contains(&kept.len()), "{} bursts are left", kept.len());
    assert_eq!(
        kept.iter().map(|burst| gateway.recorded(burst)).collect::<Vec<_>>(),
        speech[BURSTS - kept.len()..]
    );
}
