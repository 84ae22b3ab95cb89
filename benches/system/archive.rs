//! What recording costs a worker, and how long a query of a large talk history takes.

use std::path::Path;
use std::time::{Duration, Instant, UNIX_EPOCH};

use floorgate::cli::client::call_path;
use serde_json::json;

use crate::gateway::Gateway;
use crate::options::Options;
use crate::store::folder;
use crate::table::{median_and_range, print_table_head, summarise};
use crate::talkers::{PACKET_INTERVAL, Talker, in_turn};
use crate::testbed::Testbed;

const TALKERS: usize = 1000;
const QUERIES: u64 = 50;
/// The made-up history has a burst every quarter of a second from this time, in these many calls.
const FIRST_US: u64 = 1_700_000_000_000_000;
const STEP_US: u64 = 250_000;
const CALLS: u64 = 10_000;

fn start<'a>(bed: &'a Testbed, options: &Options, archive: &Path) -> Gateway<'a> {
    let flags = format!("{} --archive {} --archive-days 0", options.flags, archive.display());
    Gateway::start_without_xdp(bed, &Options { flags, ..options.clone() })
}

pub fn measure(options: &Options) {
    let bed = Testbed::dropping();
    recording(&bed, options);
    queries(&bed, options);
}

/// One listener each is the worst case: a packet is recorded once, however many copies of it are sent.
fn recording(bed: &Testbed, options: &Options) {
    let folder = folder();
    let gateway = start(bed, options, folder.path());
    let mut talkers = gateway.place_talking_calls("", TALKERS, 1);
    let mut talk = |record: bool| {
        (0..TALKERS)
            .for_each(|call| drop(gateway.put(&call_path(&call.to_string()), &json!({"record": record}))));
        let cpu_s = || {
            let stats = gateway.get("/v1/stats");
            ["/workers/0/cpu_s", "/process/cpu_s"]
                .map(|pointer| stats.pointer(pointer).unwrap().as_f64().unwrap())
        };
        let before = cpu_s();
        let packets = in_turn(&mut talkers, PACKET_INTERVAL, options.duration, Talker::speak) as f64;
        let [worker, all] = cpu_s();
        [worker - before[0], all - before[1] - (worker - before[0])].map(|seconds| 1e6 * seconds / packets)
    };
    // The order alternates, so that a drift in the machine's speed cancels.
    let round = |round| {
        let mut costs = [round % 2 == 1, round % 2 == 0].map(&mut talk);
        costs.rotate_left(round as usize % 2);
        costs
    };
    let rounds: Vec<_> = (0..options.rounds).map(round).collect();

    print_table_head(
        &format!(
            "{TALKERS} talkers with one listener each: CPU µs for each packet, in {} rounds",
            options.rounds
        ),
        "worker | worker, recording | ratio | other threads, recording | packets missed | bursts | files of voice",
    );
    let cell = |of: fn(&[[f64; 2]; 2]) -> f64| median_and_range(rounds.iter().map(of));
    let cells =
        [cell(|it| it[0][0]), cell(|it| it[1][0]), cell(|it| it[1][0] / it[0][0]), cell(|it| it[1][1])];
    let (missed, files) =
        (gateway.count("/archive/packets_missed"), folder.path().join("audio").read_dir().unwrap().count());
    assert!(gateway.count("/archive/packets_recorded") > 0);
    println!("| {} | {missed} | {TALKERS} | {files} |", cells.join(" | "));
}

/// Neighbours in time are in different calls, so the rows of one call lie on as many pages as there are rows.
fn make_history(path: &Path, bursts: u64) {
    let history = rusqlite::Connection::open(path).unwrap();
    let rows = format!(
        "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -2000000;
         WITH RECURSIVE n (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i + 1 < {bursts})
         INSERT INTO bursts SELECT {FIRST_US} + i * {STEP_US}, 'call-' || (i % {CALLS}),
             'sip:group-' || (i % {CALLS}) || '@example.org', 'unit-' || (i % 9),
             'sip:user-' || (i % ({CALLS} * 9)) || '@example.org', {FIRST_US} + i * {STEP_US},
             4000, 200, 0, 0, 0, 0, 'AMR-WB/16000', 0, 'release' FROM n"
    );
    history.execute_batch(&rows).unwrap();
}

fn queries(bed: &Testbed, options: &Options) {
    let (folder, bursts) = (folder(), u64::from(options.bursts));
    drop(start(bed, options, folder.path()));
    make_history(&folder.path().join("history.sqlite"), bursts);
    let gateway = start(bed, options, folder.path());
    let mib = folder.path().join("history.sqlite").metadata().unwrap().len() >> 20;

    print_table_head(
        &format!(
            "A page of up to 100 from {bursts} bursts ({mib} MiB): {QUERIES} different queries of each kind"
        ),
        "by | bursts on a page, at least | ms, median | ms, slowest",
    );
    let since = |number: u64| {
        let time = UNIX_EPOCH + Duration::from_micros(FIRST_US + number * bursts / 2 / QUERIES * STEP_US);
        format!("since={}", humantime::format_rfc3339(time))
    };
    let kinds: [(&str, &dyn Fn(u64) -> String); 5] = [
        ("call", &|number| format!("call=call-{number}")),
        ("group", &|number| format!("group=sip:group-{}@example.org&order=newest", number + 1000)),
        ("user", &|number| format!("user=sip:user-{}@example.org", number + 2000)),
        ("time", &since),
        ("call and time", &|number| format!("call=call-{}&{}", number + 3000, since(number))),
    ];
    for (kind, query) in kinds {
        let timed = |number| {
            let start = Instant::now();
            let page = gateway.get(&format!("/v1/bursts?{}", query(number)));
            (page["bursts"].as_array().unwrap().len(), 1000.0 * start.elapsed().as_secs_f64())
        };
        let (found, times): (Vec<_>, Vec<_>) = (0..QUERIES).map(timed).unzip();
        let [median, _, slowest] = summarise(times.into_iter());
        println!("| {kind} | {} | {median:.1} | {slowest:.1} |", found.iter().min().unwrap());
    }
}
