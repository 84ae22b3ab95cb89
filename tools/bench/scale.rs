//! One worker at 10,000 participants and at a million, in calls of ten.

use std::thread;
use std::time::{Duration, Instant};

use floorgate::cli::client::{call_path, participant_path};
use floorgate::wire::floor::Kind;
use serde_json::json;

use crate::bed::Bed;
use crate::cost::{LULL, cost_of_talking};
use crate::gateway::{Gateway, participant, participants};
use crate::probe::Probe;
use crate::talkers::in_turn;
use crate::{Options, print_table_head, wait_until};

const CALL_SIZE: usize = 10;
const SMALL: usize = 10_000;
const LIVE_CALLS: usize = 150;
const SINGLE_JOINS: usize = 10_000;
const CONNECTIONS: usize = 8;

/// A name, and a figure.
type Row = (&'static str, f64);

pub fn measure(options: &Options) {
    let bed = Bed::hearing();
    let gateway = Gateway::start_audible(&bed, options);
    let large = options.participants as usize;

    fill(&bed, &gateway, 0..SMALL / CALL_SIZE);
    let before = survey(&bed, &gateway, options);

    let mut probe = Probe::new(&bed, &gateway);
    let start = Instant::now();
    let live = thread::scope(|scope| {
        let filler = scope.spawn(|| fill(&bed, &gateway, SMALL / CALL_SIZE..large / CALL_SIZE));
        probe.run(&mut [], || !filler.is_finished())
    });
    let rate = (large - SMALL) as f64 / start.elapsed().as_secs_f64();
    let after = survey(&bed, &gateway, options);

    print_table_head("Scale, on one worker", &format!("participants | {SMALL} | {large} | ratio"));
    for ((name, before), (_, after)) in before.into_iter().zip(after) {
        println!("| {name} | {before:.2} | {after:.2} | {:.2} |", after / before);
    }
    println!("\nFilling it, ten joins to a request, ran at {rate:.0} joins a second.");
    println!(
        "Meanwhile, in µs (median / p99 / maximum): voice in live calls {}, access {}, echo {}.",
        live.forwarding, live.access, live.echo
    );
}

/// Places calls with default timers.
fn fill(bed: &Bed, gateway: &Gateway, calls: std::ops::Range<usize>) {
    for number in calls {
        let phones = (0..CALL_SIZE).map(|_| bed.phantom());
        gateway.put(&call_path(&format!("group-{number}")), &json!({"participants": participants(phones)}));
    }
}

fn survey(bed: &Bed, gateway: &Gateway, options: &Options) -> Vec<Row> {
    // T4 is the last timer of an idle call.
    let calls = gateway.get("/v1/calls?limit=1")["total"].as_u64().unwrap();
    wait_until("the calls' timers to run out", || gateway.count("/events/inactive") >= calls / 1000 * 1000);
    let (resident, cpu) = (gateway.process.resident_kib(), gateway.cpu_time());
    thread::sleep(options.duration);
    let idle = (gateway.cpu_time() - cpu).as_secs_f64() / options.duration.as_secs_f64();

    let mut rows =
        vec![("resident memory, MiB", resident as f64 / 1024.0), ("idle CPU, µs a second", 1e6 * idle)];
    rows.extend(traffic(bed, gateway, options.duration));
    rows.extend(joins(bed, gateway));
    rows
}

fn traffic(bed: &Bed, gateway: &Gateway, duration: Duration) -> [Row; 2] {
    // Nobody reads the talkers' sockets, so what is sent to them is dropped there.
    let mut talkers = gateway.place_talking_calls("live-", LIVE_CALLS, CALL_SIZE - 1);
    let voice = cost_of_talking(bed, &gateway.process, &mut talkers, CALL_SIZE - 1, duration);

    let (turn, cpu) = (Duration::from_millis(250), gateway.cpu_time());
    let kinds = [Kind::Release, Kind::Request]
        .into_iter()
        .cycle()
        .take(duration.div_duration_f64(turn).ceil() as usize);
    let messages: usize =
        kinds.map(|kind| in_turn(&mut talkers, turn, turn, |talker| talker.send(kind))).sum();
    thread::sleep(LULL);
    let floor_us = 1e6 * (gateway.cpu_time() - cpu).as_secs_f64() / messages as f64;

    (0..LIVE_CALLS).for_each(|number| gateway.delete(&format!("live-{number}")));
    [
        ("CPU for a delivered voice packet, µs", voice.cpu_us_per_packet),
        ("CPU for a Request or Release and its 10 answers, µs", floor_us),
    ]
}

fn joins(bed: &Bed, gateway: &Gateway) -> [Row; 3] {
    let calls: Vec<_> = (0..SINGLE_JOINS / CALL_SIZE).map(|number| format!("joined-{number}")).collect();
    calls.iter().for_each(|call| drop(gateway.put(&call_path(call), &json!({}))));
    let join_all = |calls: &[String]| {
        let client = Gateway::connect();
        for (call, number) in calls.iter().flat_map(|call| (0..CALL_SIZE).map(move |number| (call, number))) {
            client
                .put(&participant_path(call, &format!("unit-{number}")), &participant(bed.phantom()))
                .unwrap();
        }
    };
    let (cpu, start) = (gateway.cpu_time(), Instant::now());
    thread::scope(|scope| {
        for calls in calls.chunks(calls.len() / CONNECTIONS) {
            scope.spawn(|| bed.relay.enter(|| join_all(calls)));
        }
    });
    let (seconds, cpu) = (start.elapsed().as_secs_f64(), (gateway.cpu_time() - cpu).as_secs_f64());

    let (crowd, start) =
        (json!({"participants": participants((0..2000).map(|_| bed.phantom()))}), Instant::now());
    gateway.put(&call_path("crowd"), &crowd);
    let crowd_ms = 1e3 * start.elapsed().as_secs_f64();

    calls.iter().map(String::as_str).chain(["crowd"]).for_each(|call| gateway.delete(call));
    [
        ("CPU for a join, µs", 1e6 * cpu / SINGLE_JOINS as f64),
        ("joins a second, one to a request", SINGLE_JOINS as f64 / seconds),
        ("2,000 joins in one request, ms", crowd_ms),
    ]
}
