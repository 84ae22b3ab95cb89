//! What a store costs a running gateway, and how long a restore from disk takes.

use std::fs;
use std::thread;
use std::time::{Duration, Instant};

use floorgate::cli::client::{call_path, participant_path};
use floorgate::wire::floor::Kind;
use serde_json::json;
use tempfile::TempDir;

use crate::cost::cost_of_talking;
use crate::gateway::{Gateway, in_parallel, participant, participants};
use crate::interrupt::wait_until;
use crate::options::Options;
use crate::table::print_table_head;
use crate::testbed::{self, Testbed};

const CALL_SIZE: usize = 10;
const LIVE_CALLS: usize = 150;
const JOINS: usize = 12_800;

/// Beside the build, since /tmp may not be a disk.
pub fn folder() -> TempDir {
    fs::create_dir_all(env!("CARGO_TARGET_TMPDIR"))
        .and_then(|()| TempDir::new_in(env!("CARGO_TARGET_TMPDIR")))
        .unwrap()
}

fn start<'a>(bed: &'a Testbed, options: &Options, state: &str) -> Gateway<'a> {
    Gateway::start_without_xdp(
        bed,
        &Options { flags: format!("{} {state}", options.flags), ..options.clone() },
    )
}

pub fn measure(options: &Options) {
    let bed = Testbed::delivering();
    running_costs(&bed, options);
    restores(&bed, options);
}

fn running_costs(bed: &Testbed, options: &Options) {
    let folder = folder();
    let path = folder.path().display();
    let redis =
        bed.spawn(&[testbed::client_cpu()], "redis-server", &format!("--bind 127.0.0.1 --dir {path}"));
    redis.log_line("Ready to accept");
    let mut samples = [const { Vec::new() }; 3];
    for round in 0..options.rounds {
        let states = [
            String::new(),
            format!("--state {path}/{round}"),
            format!("--state redis://127.0.0.1 --state-name {round}"),
        ];
        for (samples, state) in samples.iter_mut().zip(states) {
            let gateway = start(bed, options, &state);
            let [voice, writes, lag] = voice(bed, &gateway, options.duration, !state.is_empty());
            samples.push([voice, writes, lag, joins(bed, &gateway, 8), joins(bed, &gateway, 64)]);
        }
    }
    print_table_head(
        &format!("With a store: the median of {} rounds", options.rounds),
        "store | none | disk | Redis",
    );
    let names = [
        ("CPU for a delivered voice packet, µs", 2),
        ("writes while 150 people talk", 0),
        ("from a Floor Release or Request to its write, slowest of 20, ms", 0),
        ("joins a second, over 8 connections", 0),
        ("joins a second, over 64 connections", 0),
    ];
    for (row, (name, decimals)) in names.into_iter().enumerate() {
        let [none, disk, redis] = samples.each_mut().map(|samples| {
            samples.sort_by(|a, b| a[row].total_cmp(&b[row]));
            samples[samples.len() / 2][row]
        });
        println!("| {name} | {none:.decimals$} | {disk:.decimals$} | {redis:.decimals$} |");
    }
}

fn voice(bed: &Testbed, gateway: &Gateway, duration: Duration, has_store: bool) -> [f64; 3] {
    let writes = || if has_store { gateway.count("/store/writes") } else { 0 };
    let mut talkers = gateway.place_talking_calls("live-", LIVE_CALLS, CALL_SIZE - 1);
    thread::sleep(Duration::from_millis(300));
    let before = writes();
    let cost = cost_of_talking(bed, &gateway.process, &mut talkers, CALL_SIZE - 1, duration);
    let written = writes() - before;

    let lags = talkers.iter().take(if has_store { 10 } else { 0 }).flat_map(|talker| {
        [Kind::Release, Kind::Request].map(|kind| {
            let (before, start) = (writes(), Instant::now());
            talker.send(kind);
            while writes() == before && start.elapsed() < Duration::from_secs(5) {
                thread::sleep(Duration::from_millis(1));
            }
            1e3 * start.elapsed().as_secs_f64()
        })
    });
    [cost.cpu_us_per_packet, written as f64, lags.fold(0.0, f64::max)]
}

/// One join to a request, each awaited before its connection sends the next.
fn joins(bed: &Testbed, gateway: &Gateway, connections: usize) -> f64 {
    let (calls, before) = (0..JOINS / CALL_SIZE, gateway.count("/participants"));
    let name = |number| format!("joined-{connections}-{number}");
    in_parallel(gateway, connections, calls.clone(), |client, call| {
        drop(client.put(&call_path(&name(call)), &json!({})).unwrap())
    });
    let seconds = in_parallel(gateway, connections, calls, |client, call| {
        for unit in 0..CALL_SIZE {
            client
                .put(
                    &participant_path(&name(call), &format!("unit-{unit}")),
                    &participant(bed.unused_addresses()),
                )
                .unwrap();
        }
    });
    (gateway.count("/participants") - before) as f64 / seconds
}

fn restores(bed: &Testbed, options: &Options) {
    let folder = folder();
    let state = format!("--state {}", folder.path().display());
    print_table_head(
        "From kill -9 until every call is served again, in calls of ten",
        "participants | seconds | µs for each | seconds until all have had Floor Idle | file, MiB | resident memory, MiB | \
         and once all have | peak",
    );
    let (mut gateway, mut calls) = (start(bed, options, &state), 0);
    for size in [10, 3, 1].map(|part| options.participants as usize / part / CALL_SIZE) {
        in_parallel(&gateway, 64, calls..size, |client, call| {
            let body = json!({"participants": participants((0..CALL_SIZE).map(|_| bed.unused_addresses()))});
            client.put(&call_path(&format!("group-{call}")), &body).unwrap();
        });
        let killed = Instant::now();
        drop(gateway);
        (gateway, calls) = (start(bed, options, &state), size);
        let (seconds, participants) = (killed.elapsed().as_secs_f64(), gateway.count("/participants"));
        assert_eq!(participants as usize, size * CALL_SIZE);
        let file = fs::metadata(folder.path().join("calls.redb")).unwrap().len() >> 20;
        let (each, resident) = (1e6 * seconds / participants as f64, gateway.process.resident_kib() >> 10);
        wait_until("every participant's Floor Idle", || gateway.count("/packets/floor_sent") >= participants);
        let (told, later) = (killed.elapsed().as_secs_f64(), gateway.process.resident_kib() >> 10);
        let peak = gateway.process.peak_kib() >> 10;
        println!(
            "| {participants} | {seconds:.2} | {each:.1} | {told:.2} | {file} | {resident} | {later} | {peak} |"
        );
    }
}
