//! Real servers and real clients, exchanging real bytes over a bad network on a virtual clock.
//!
//! `SEEDS=0..100000` chooses the seeds, and `SEEDS=42` replays one as a message ladder. See
//! docs/simulation.md.

#[path = "../floor/participating/describe.rs"]
mod describe;
mod foreign;
mod invariants;
mod ladder;
mod microphone;
mod network;
mod participating;
mod phases;
mod phone;
mod server;
mod setup;
mod signalling;
mod tally;
mod user;
mod world;

use std::ops::Range;
use std::panic::catch_unwind;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{env, thread};

use tally::Tally;

/// Plays one seed, and shows its ladder or not.
type Play = fn(u64, bool) -> Tally;

/// A run stops once this many seeds have failed.
const FAILURE_LIMIT: usize = 50;

#[test]
fn every_seed_keeps_the_invariants() {
    run_chosen(phases::play, 0..3000, tally::EXPECTED, "every_seed");
}

#[test]
fn sessions_and_bearers_keep_theirs() {
    run_chosen(participating::play, 0..150, participating::EXPECTED, "sessions_and_bearers");
}

#[test]
fn a_seed_plays_the_same_every_time() {
    for (seed, play) in (0..10).flat_map(|seed| [phases::play, participating::play].map(|play| (seed, play)))
    {
        assert_eq!(play(seed, false), play(seed, false), "seed {seed}");
    }
}

/// Plays what `SEEDS` chooses, or else the default seeds, which must bring about all that is `expected`.
fn run_chosen(play: Play, default: Range<u64>, expected: &[&str], test: &str) {
    let Ok(chosen) = env::var("SEEDS") else {
        return run(play, default, test).assert_nothing_was_missed(expected);
    };
    let number = |text: &str| text.parse().expect("SEEDS must be a range such as 0..1000, or one seed");
    match chosen.split_once("..") {
        Some((first, end)) => run(play, number(first)..number(end), test),
        None => play(number(&chosen), true),
    };
}

/// Plays the seeds on every core.
fn run(play: Play, seeds: Range<u64>, test: &str) -> Tally {
    assert!(!seeds.is_empty(), "{seeds:?} holds no seed");
    let next = AtomicU64::new(seeds.start);
    let (total, failures) = (Mutex::new(Tally::default()), Mutex::new(Vec::new()));
    let play_some = || loop {
        let seed = next.fetch_add(1, Ordering::Relaxed);
        if seed >= seeds.end || failures.lock().unwrap().len() >= FAILURE_LIMIT {
            return;
        }
        match catch_unwind(|| play(seed, false)) {
            Ok(tally) => total.lock().unwrap().add(&tally),
            Err(panic) => {
                let text = panic.downcast_ref::<String>().map(String::as_str);
                let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
                failures.lock().unwrap().push(format!("seed {seed}: {text}"));
            }
        }
    };
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(play_some);
        }
    });
    let (total, failures) = (total.into_inner().unwrap(), failures.into_inner().unwrap());
    ladder::write_line(format_args!("\n{total}"));
    assert!(
        failures.is_empty(),
        "\n{}\n\nReplay one with: SEEDS=<seed> cargo test --test simulation {test}",
        failures.join("\n")
    );
    total
}
