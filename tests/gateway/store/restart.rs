//! A gateway with a folder, killed or stopped and then started again.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use super::scene::{Crew, Scene};
use super::{Folder, HERE};
use crate::harness::*;

on_each_backend!(all_of_a_calls_state_comes_back);

fn all_of_a_calls_state_comes_back(setup: Setup) {
    let folder = Folder::new();
    let mut gateway = setup.flag("--state", folder.path()).start();
    let mut scene = Scene::set(&gateway, HERE);
    // The second restore starts from what the first one wrote, or from no write of its own at all.
    for _ in 0..2 {
        gateway = gateway.restart();
        scene.is_whole_on(&gateway);
    }
    scene.carry_on(&gateway);
}

#[test]
fn calls_keep_their_ports_when_the_number_of_workers_changes() {
    let folder = Folder::new();
    let setup = folder.setup().flag("--pool-size", "4");
    let mut gateway = setup.clone().flag("--workers", "3").start();
    let mut scene = Scene::set(&gateway, HERE);
    for workers in ["1", "4", "2"] {
        gateway.kill();
        gateway = setup.clone().flag("--workers", workers).start();
        scene.is_whole_on(&gateway);
    }
    scene.carry_on(&gateway);

    let [alice, bob] = gateway.call("new", json!({})).group(["alice", "bob"]);
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(2));
}

#[test]
fn the_floor_is_stored_with_no_request_to_prompt_it_and_voice_writes_nothing() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    let writes = || gateway.stats()["store"]["writes"].as_u64().unwrap();
    let before = writes();
    alice.take_floor([&bob]);
    wait_until("the grant to be written", || writes() > before);

    for _ in 0..20 {
        bob.hears(&alice.talk(2));
    }
    // Whatever the voice had left in the journal would go before this change, or with it.
    gateway.call("other", json!({}));
    assert_eq!(writes(), before + 2);

    let gateway = gateway.restart();
    assert_eq!(gateway.existing_call("fire").show()["talkers"], json!(["alice"]));
}

#[test]
fn with_a_store_that_was_behind_one_talker_is_heard_and_the_other_revoked() {
    let folder = Folder::new();
    let setup = folder.setup();
    let mut gateway = setup.start();
    let [alice, bob, carol] = gateway.call("fire", json!({})).group(["alice", "bob", "carol"]);
    alice.take_floor([&bob, &carol]);
    gateway.settle();
    let behind = gateway.while_frozen(|| folder.snapshot());
    alice.give_up_floor([&bob, &carol]);
    bob.take_floor([&alice]);
    let latest = carol.expect_taken_by(&bob).sequence.unwrap();

    gateway.kill();
    behind.iter().for_each(|(path, octets)| fs::write(path, octets).unwrap());
    let gateway = setup.start();
    let sequence = carol.expect_taken_by(&alice).sequence.unwrap();
    assert!((1..0x8000).contains(&sequence.wrapping_sub(latest)));
    gateway.discards(2, "not_permitted", || bob.talk(2));
    bob.skip_to(Revoke);
    carol.hears(&alice.talk(2));
}

#[test]
fn a_rejoin_and_a_taken_address_are_still_known() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    gateway.delete(&call.path_of("bob")).ok();

    let gateway = gateway.restart();
    let call = gateway.existing_call("fire");
    bob.invite(&call, json!({"implicit_request": true}));
    assert_eq!(call.show()["talkers"], json!([]));
    let twin = gateway.call("twin", json!({})).put("alice", json!({"offer": alice.sdp()})).ok();
    assert_ne!(Endpoints::of(twin["answer"].as_str().unwrap()), Endpoints::of(&alice.answer));
}

#[test]
fn the_store_is_private_to_its_user() {
    let (folder, mode) = (Folder::new(), |path| fs::metadata(path).unwrap().permissions().mode() & 0o777);
    let gateway = folder.setup().under(["sh", "-c", "umask 0; exec \"$@\"", "-"]).start();
    let files = || [folder.file(), folder.log()];
    assert_eq!((mode(folder.path()), files().map(mode)), (0o700, [0o600; 2]));
    files().iter().for_each(|file| fs::set_permissions(file, fs::Permissions::from_mode(0o644)).unwrap());
    let _gateway = gateway.restart();
    assert_eq!(files().map(mode), [0o600; 2]);
}

#[test]
fn calls_that_outlast_a_drain_come_back() {
    let folder = Folder::new();
    let mut gateway = folder.setup().flag("--drain-timeout", "0s").start();
    let mut crew = Crew::gather(&gateway, HERE);
    gateway.signal(Signal::SIGTERM);
    assert!(gateway.exit_status().success());
    let gateway = gateway.restart();
    crew.are_told_again();
    crew.carry_on(&gateway);
}
