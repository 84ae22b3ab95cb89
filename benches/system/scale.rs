//! Two gateways of one worker, side by side: with 10,000 participants and with a million, in calls of ten.

use std::thread;
use std::time::{Duration, Instant};

use floorgate::cli::client::{call_path, participant_path};
use floorgate::wire::floor::Kind;
use serde_json::json;

use crate::cost::{DELIVERY_TIME, cost_of_talking};
use crate::gateway::{Gateway, in_parallel, participant, participants};
use crate::interrupt::wait_until;
use crate::options::Options;
use crate::probe::Probe;
use crate::table::{print_table_head, summarise};
use crate::talkers::in_turn;
use crate::testbed::Testbed;

const CALL_SIZE: usize = 10;
const SMALL: usize = 10_000;
const LIVE_CALLS: usize = 150;
const SINGLE_JOINS: usize = 10_000;
const CONNECTIONS: usize = 8;

/// A name, and a figure.
type Row = (&'static str, f64);

pub fn measure(options: &Options) {
    let (beds, large) = ([(); 2].map(|()| Testbed::delivering()), options.participants as usize);
    let gateways = beds.each_ref().map(|bed| Gateway::start_without_xdp(bed, options));
    fill(&gateways[0], SMALL);

    let mut probe = Probe::new(&beds[1], &gateways[1]);
    let start = Instant::now();
    let live = thread::scope(|scope| {
        let filler = scope.spawn(|| fill(&gateways[1], large));
        probe.run(&mut [], || !filler.is_finished())
    });
    let rate = large as f64 / start.elapsed().as_secs_f64();
    for (gateway, participants) in gateways.iter().zip([SMALL, large]) {
        // T4 is the last timer of an idle call.
        let calls = (participants / CALL_SIZE) as u64;
        wait_until("the calls' timers to run out", || gateway.count("/events/inactive") >= calls);
    }

    print_table_head(
        &format!("Scale, on one worker: the median of {} rounds", options.rounds),
        &format!("participants | {SMALL} | {large} | ratio"),
    );
    print_rows(&[gateways.each_ref().map(|gateway| when_idle(gateway, options.duration).into())]);
    let rows_of = |gateway| traffic(gateway, options.duration).into_iter().chain(joins(gateway)).collect();
    print_rows(&(0..options.rounds).map(|_| gateways.each_ref().map(rows_of)).collect::<Vec<_>>());
    println!("\nFilling it, ten joins to a request, ran at {rate:.0} joins a second.");
    println!(
        "Meanwhile, in µs (median / p99 / maximum): voice in live calls {}, access {}, echo {}.",
        live.forwarding, live.access, live.echo
    );
}

/// Each round holds the same rows for the small gateway and for the large one.
fn print_rows(rounds: &[[Vec<Row>; 2]]) {
    for (row, (name, _)) in rounds[0][0].iter().enumerate() {
        let [small, large] = [0, 1].map(|size| summarise(rounds.iter().map(|round| round[size][row].1))[0]);
        println!("| {name} | {small:.2} | {large:.2} | {:.2} |", large / small);
    }
}

/// Places calls with default timers.
fn fill(gateway: &Gateway, count: usize) {
    for number in 0..count / CALL_SIZE {
        let phones = (0..CALL_SIZE).map(|_| gateway.bed.unused_addresses());
        gateway.put(&call_path(&format!("group-{number}")), &json!({"participants": participants(phones)}));
    }
}

fn when_idle(gateway: &Gateway, duration: Duration) -> [Row; 3] {
    let (resident, cpu) = (gateway.process.resident_kib(), gateway.cpu_time());
    thread::sleep(duration);
    let idle = (gateway.cpu_time() - cpu).as_secs_f64() / duration.as_secs_f64();
    [
        ("resident memory, MiB", resident as f64 / 1024.0),
        ("its peak so far, MiB", gateway.process.peak_kib() as f64 / 1024.0),
        ("idle CPU, µs a second", 1e6 * idle),
    ]
}

fn traffic(gateway: &Gateway, duration: Duration) -> [Row; 2] {
    // Nobody reads the talkers' sockets, so what is sent to them is dropped there.
    let mut talkers = gateway.place_talking_calls("live-", LIVE_CALLS, CALL_SIZE - 1);
    let voice = cost_of_talking(gateway.bed, &gateway.process, &mut talkers, CALL_SIZE - 1, duration);

    let (turn, cpu) = (Duration::from_millis(250), gateway.cpu_time());
    let kinds = [Kind::Release, Kind::Request]
        .into_iter()
        .cycle()
        .take(duration.div_duration_f64(turn).ceil() as usize);
    let messages: usize =
        kinds.map(|kind| in_turn(&mut talkers, turn, turn, |talker| talker.send(kind))).sum();
    thread::sleep(DELIVERY_TIME);
    let floor_us = 1e6 * (gateway.cpu_time() - cpu).as_secs_f64() / messages as f64;

    (0..LIVE_CALLS).for_each(|number| gateway.delete(&format!("live-{number}")));
    [
        ("CPU for a delivered voice packet, µs", voice.cpu_us_per_packet),
        ("CPU for a Request or Release and its 10 answers, µs", floor_us),
    ]
}

fn joins(gateway: &Gateway) -> [Row; 3] {
    let bed = gateway.bed;
    let calls: Vec<_> = (0..SINGLE_JOINS / CALL_SIZE).map(|number| format!("joined-{number}")).collect();
    calls.iter().for_each(|call| drop(gateway.put(&call_path(call), &json!({}))));
    let cpu = gateway.cpu_time();
    let seconds = in_parallel(gateway, CONNECTIONS, 0..calls.len(), |client, call| {
        for number in 0..CALL_SIZE {
            let path = participant_path(&calls[call], &format!("unit-{number}"));
            client.put(&path, &participant(bed.unused_addresses())).unwrap();
        }
    });
    let cpu = (gateway.cpu_time() - cpu).as_secs_f64();

    let (large_call, start) =
        (json!({"participants": participants((0..2000).map(|_| bed.unused_addresses()))}), Instant::now());
    gateway.put(&call_path("large"), &large_call);
    let large_ms = 1e3 * start.elapsed().as_secs_f64();

    calls.iter().map(String::as_str).chain(["large"]).for_each(|call| gateway.delete(call));
    [
        ("CPU for a join, µs", 1e6 * cpu / SINGLE_JOINS as f64),
        ("joins a second, one to a request", SINGLE_JOINS as f64 / seconds),
        ("2,000 joins in one request, ms", large_ms),
    ]
}
