//! `floorgate top`, in a real terminal and in a pipe.

use std::process::Command;

use tempfile::TempDir;

use super::{floorgate, row};
use crate::harness::*;

/// A tmux server of the test's own, with one window of 80 by 24.
struct Terminal {
    _server: Process,
    folder: TempDir,
}

impl Terminal {
    fn running(script: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let terminal = Self { _server: Process::spawn(tmux(&folder).arg("-D")), folder };
        wait_until("tmux to listen", || {
            tmux(&terminal.folder)
                .args(["-N", "info"])
                .output()
                .is_ok_and(|said| !String::from_utf8_lossy(&said.stderr).contains("socket"))
        });
        terminal.tmux(&["new-session", "-d", "-x", "80", "-y", "24", "sh", "-c", script]);
        terminal
    }

    fn tmux(&self, args: &[&str]) -> String {
        run(tmux(&self.folder).arg("-N").args(args))
    }

    /// The screen, once it holds all of `texts`.
    #[track_caller]
    fn showing(&self, texts: &[&str], meanwhile: impl Fn()) -> String {
        wait_for(&format!("{texts:?} on the screen"), || {
            meanwhile();
            Some(self.tmux(&["capture-pane", "-p"]))
                .filter(|screen| texts.iter().all(|text| screen.contains(text)))
        })
    }
}

fn tmux(folder: &TempDir) -> Command {
    let mut command = Command::new("tmux");
    command.env_clear().env("PATH", "/usr/bin:/bin").env("LANG", "C.UTF-8");
    command.args(["-f", "/dev/null", "-S"]).arg(folder.path().join("socket"));
    command
}

#[test]
#[ignore = "needs tmux"]
fn everything_fits_a_terminal_of_80_by_24() {
    let mut gateway = Gateway::start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    gateway.discards(2, "not_permitted", || bob.talk(2));
    alice.take_floor([]);
    let top =
        format!("{} top --interval 200ms --control {}", env!("CARGO_BIN_EXE_floorgate"), gateway.control);
    let terminal = Terminal::running(&format!("{top}; echo ended with $?; read _"));

    let parts = ["calls 1  participants 2", "WORKER", "not_permitted", "█", "p99.9", "alice", "q quit"];
    let screen = terminal.showing(&parts, || {
        bob.hears(&alice.talk(1));
        std::thread::sleep(std::time::Duration::from_millis(20));
    });
    assert_eq!(screen.lines().count(), 24);
    assert!(row(&screen, "fire 2").ends_with(" 0 alice"), "{screen}");

    terminal.tmux(&["send-keys", "Enter"]);
    terminal.showing(&["CALL fire", "Talking: alice", "No findings in this call"], || {});
    bob.audio.close();
    alice.talk(1);
    terminal.tmux(&["send-keys", "Down"]);
    terminal.showing(&["Findings in this call: 1 unreachable", "bob: unreachable: ICMP says"], || {});
    terminal.tmux(&["send-keys", "Left"]);
    terminal.showing(&["Findings in 1 call: 1 unreachable", "WORKER"], || {});

    terminal.tmux(&["resize-window", "-x", "9", "-y", "3"]);
    terminal.showing(&["floorgate\n"], || {});
    terminal.tmux(&["resize-window", "-x", "80", "-y", "24"]);
    gateway.kill();
    terminal.showing(&["no answer from the gateway", "alice"], || {});
    terminal.tmux(&["send-keys", "q"]);
    terminal.showing(&["ended with 0"], || {});
}

#[test]
fn a_pipe_gets_one_screen_of_plain_text() {
    let gateway = Gateway::start();
    gateway.call("消防\u{202e}", json!({}));
    let screen = run(&mut floorgate(&["top", "--interval=100ms", "--control", &gateway.url()]));
    assert_eq!(row(&screen, "消防\\u202e"), "消防\\u202e 0 0 0 (floor_idle)");
    assert!(!screen.contains('\u{1b}'));
}

#[test]
fn one_screen_says_how_long_it_measured() {
    let gateway = Gateway::start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(5));
    let start = std::time::Instant::now();
    let screen = run(&mut floorgate(&["top", "--interval=300ms", "--control", &gateway.url()]));

    let heading = row(&screen, "FORWARDING");
    let seconds: f64 =
        heading.strip_prefix("FORWARDING 0 in ").unwrap().split(' ').next().unwrap().parse().unwrap();
    assert!((0.3..start.elapsed().as_secs_f64() + 0.1).contains(&seconds), "{screen}");
    assert_eq!(
        row(&screen, "OK"),
        format!("OK Nothing lost or slow in the last {seconds:.1} s, and no findings.")
    );
    assert!(
        super::fails(1, &mut floorgate(&["top", "police", "--control", &gateway.url()])).contains("police")
    );
}

#[test]
fn no_width_cuts_a_number_short() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    let carol = Phone::new("carol").offering("mc_queueing").join(&call, json!({}));
    alice.take_floor([&bob, &carol]);
    bob.hears(&alice.talk(1));
    carol.request();
    carol.expect(QueuePositionInfo);
    (0..8).for_each(|_| {
        gateway.discards(111, "malformed", || (0..111).for_each(|_| bob.floor.write(b"noise")))
    });

    let top = |width: usize, call: &[&str]| {
        let mut top = floorgate(&[&["top", "--interval=100ms", "--control", &gateway.url()], call].concat());
        run(top.env("COLUMNS", width.to_string()))
    };
    let open = top(80, &["fire"]);
    assert!(row(&open, "carol").starts_with("carol queued #1 0 0 0 "), "{open}");
    assert!(row(&open, "bob").starts_with("bob listening 0 0 888 never"), "{open}");
    for width in (1..=64).step_by(3).chain([56, 60, 120]) {
        for screen in [top(width, &[]), top(width, &["fire"])] {
            assert!(screen.lines().all(|line| line.chars().count() <= width), "at {width}:\n{screen}");
            let rows = screen.lines().filter(|line| line.contains("malformed") || line.starts_with("bob"));
            let mut words = rows.flat_map(|row| row.split(' '));
            assert!(!words.any(|word| ["8", "88", "8…", "88…"].contains(&word)), "at {width}:\n{screen}");
        }
    }
    assert!(top(60, &[]).contains("888"));
}
