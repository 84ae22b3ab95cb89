//! A million idle sessions on one gateway, beside a million idle participants on another.

use std::thread;
use std::time::Duration;

use floorgate::cli::client::call_path;
use serde_json::json;

use crate::gateway::{Gateway, in_parallel, participant, participants};
use crate::interrupt::wait_until;
use crate::options::Options;
use crate::table::{median_and_range, print_table_head};
use crate::testbed::Testbed;

const CALL_SIZE: usize = 10;
const CONNECTIONS: usize = 8;
/// The thread that serves `/v1/stats` ends 10 s after it, and takes its CPU time out of the sum.
const SETTLE: Duration = Duration::from_secs(12);

pub fn measure(options: &Options) {
    let (beds, count) = ([(); 3].map(|()| Testbed::dropping()), options.participants as usize);
    let gateways = beds.each_ref().map(|bed| Gateway::start_without_xdp(bed, options));
    let [empty, with_calls, with_sessions] = &gateways;

    in_parallel(with_calls, CONNECTIONS, 0..count / CALL_SIZE, |client, number| {
        let phones = (0..CALL_SIZE).map(|_| with_calls.bed.unused_addresses());
        client
            .put(&call_path(&format!("group-{number}")), &json!({"participants": participants(phones)}))
            .unwrap();
    });
    let seconds = in_parallel(with_sessions, CONNECTIONS, 0..count, |client, number| {
        let session = participant(with_sessions.bed.unused_addresses());
        client.put(&format!("/v1/sessions/unit-{number}"), &session).unwrap();
    });
    assert_eq!(with_sessions.count("/sessions"), count as u64);
    // T4 is the last timer of an idle call.
    let calls = (count / CALL_SIZE) as u64;
    wait_until("the calls' timers to run out", || with_calls.count("/events/inactive") >= calls);
    thread::sleep(SETTLE);

    let idle_round = |_| {
        let before = gateways.each_ref().map(Gateway::cpu_time);
        thread::sleep(options.duration);
        [0, 1, 2].map(|at| 1e6 * (gateways[at].cpu_time() - before[at]).div_duration_f64(options.duration))
    };
    let rounds: Vec<_> = (0..options.rounds).map(idle_round).collect();

    print_table_head(
        &format!("Idle gateways of one worker, in {} rounds", options.rounds),
        "it holds | resident MiB | octets for each | idle CPU, µs a second",
    );
    let names = ["nothing".into(), format!("{count} participants"), format!("{count} sessions")];
    for (at, (name, gateway)) in names.iter().zip(&gateways).enumerate() {
        let kib = gateway.process.resident_kib() as f64;
        let each = 1024.0 * (kib - empty.process.resident_kib() as f64) / count as f64;
        let cpu = median_and_range(rounds.iter().map(|round| round[at]));
        println!("| {name} | {:.0} | {each:.0} | {cpu} |", kib / 1024.0);
    }
    println!(
        "\nThe sessions were opened at {:.0} a second, over {CONNECTIONS} connections.",
        count as f64 / seconds
    );
}
