//! Runs the blocks that the manual marks `bash`, as written. Each test has a host of its own, since
//! the blocks use fixed addresses and ports.

use std::fs;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::README;
use crate::harness::*;

const SCALING: &str = include_str!("../../docs/scaling.md");
const SESSIONS: &str = include_str!("../../docs/sessions-and-bearers.md");
const FLOORGATE: &str = env!("CARGO_BIN_EXE_floorgate");

/// A page's `bash` blocks. The count is checked, so that a new block cannot go untested.
#[track_caller]
fn blocks<const N: usize>(page: &str) -> [&str; N] {
    let blocks: Vec<_> = page.split("```").filter_map(|block| block.strip_prefix("bash\n")).collect();
    blocks.try_into().unwrap_or_else(|blocks| panic!("expected {N} bash blocks: {blocks:#?}"))
}

/// A shell with `floorgate` on its path, in which every command of `script` must succeed.
fn shell(script: &str) -> Command {
    let programs = Path::new(FLOORGATE).parent().unwrap();
    let mut bash = Command::new("bash");
    bash.args(["-euo", "pipefail", "-c", script]);
    bash.env("PATH", format!("{}:{}", programs.display(), std::env::var("PATH").unwrap()));
    bash
}

#[test]
#[ignore = "needs root, iproute2 and curl"]
fn the_walk_through_works_when_pasted() {
    let [script] = blocks(README);
    let output = Namespace::new().enter(|| {
        let gateway = Process::spawn(Command::new(FLOORGATE).arg("serve"));
        gateway.log_line("listening");
        run(&mut shell(script))
    });
    assert_eq!(output.matches(r#""answer":"v=0"#).count(), 2, "{output}");
    assert!(output.lines().any(|line| line == r#""talkers":["ladder-2"]"#), "{output}");
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_pre_established_call_and_a_multicast_one_work_when_pasted() {
    let (script, folder) = (blocks::<6>(SESSIONS).concat(), TempDir::new().unwrap());
    let output = Namespace::new().enter(|| {
        let _gateway = Gateway::setup().flag("--control", "127.0.0.1:8380").start();
        run(shell(&script).env("TMPDIR", folder.path()))
    });
    let mut rest = output.as_str();
    for promised in [
        "not_in_use",
        "session_accepted",
        " in_use ",
        "session_free",
        "(bearer cell-1) Map Group To Bearer",
        "239.10.0.2:40002=south",
        "Deleted call south.",
    ] {
        rest = rest.split_once(promised).unwrap_or_else(|| panic!("no {promised:?} in:\n{output}")).1;
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_large_group_is_built_from_several_calls() {
    let [script, _, _, _, _, _] = blocks(SCALING);
    Namespace::new().enter(|| {
        let gateway = Gateway::setup().flag("--control", "127.0.0.1:8380").start();
        run(&mut shell(script));

        let [alice] = gateway.existing_call("all-hands-1").group(["alice"]);
        let [bob] = gateway.existing_call("all-hands-3").group(["bob"]);
        takes_a_turn(&alice, &bob);
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn sites_are_linked_split_and_linked_again() {
    const TOKEN: &str = "the-token-of-every-site";
    let [_, definitions, link, split, link_again, split_both_ends] = blocks(SCALING);
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("token"), TOKEN).unwrap();
    let paste = |block| run(shell(&[definitions, block].concat()).current_dir(&folder));

    let host = Namespace::new();
    host.enter(|| {
        let [core, north, south] = ["192.0.2.1", "192.0.2.11", "192.0.2.12"].map(|ip| {
            host.sh(&format!("ip address add {ip}/32 dev lo"));
            let setup = Gateway::setup().token(TOKEN).flag("--media-address", ip);
            setup.flag("--control", format!("{ip}:8380")).start()
        });
        let join = |name, site: &Gateway| {
            Phone::at(name, site.control.ip()).join(&site.existing_call("fire"), json!({}))
        };

        paste(link);
        core.existing_call("fire").shows("/participants/north-fire/protected", json!(true));
        let (alice, bob) = (join("alice", &north), join("bob", &south));
        takes_a_turn(&alice, &bob);

        host.sh("ip address delete 192.0.2.1/32 dev lo");
        paste(split);
        takes_a_turn(&alice, &join("amy", &north));

        host.sh("ip address add 192.0.2.1/32 dev lo");
        paste(link_again);
        takes_a_turn(&alice, &bob);

        paste(split_both_ends);
        core.get("/v1/calls/fire/participants/north-fire").refused(404);
        takes_a_turn(&alice, &join("ann", &north));
        takes_a_turn(&bob, &join("ben", &south));
    });
}

/// Skips the floor messages that a merge or a split sends in between.
#[track_caller]
fn takes_a_turn(talker: &Phone, listener: &Phone) {
    talker.request();
    talker.skip_to(Granted);
    listener.skip_to(Taken);
    listener.hears(&talker.talk(3));
    talker.release();
    talker.skip_to(Idle);
    listener.skip_to(Idle);
}
