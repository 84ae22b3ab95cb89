//! Access and forwarding time on one worker: quiet, overloaded, recovered, half loaded, and beside a huge call.

use std::ops::Range;
use std::time::{Duration, Instant};

use crate::gateway::Gateway;
use crate::options::Options;
use crate::probe::{Latencies, Probe};
use crate::table::print_table_head;
use crate::talkers::{PACKET_INTERVAL, Talker};
use crate::testbed::Testbed;

const LISTENERS: usize = 9;
/// 900,000 packets a second, which is more than one core sends by socket.
const OVERLOAD_CALLS: usize = 2000;

/// One gateway, on a test bed of its own.
struct Run<'a> {
    name: &'a str,
    gateway: Gateway<'a>,
    probe: Probe,
    /// The talkers of the small calls, and then that of the huge one.
    talkers: Vec<Talker>,
    duration: Duration,
}

/// The gateways take turns under each load, and the one that waits is idle.
pub fn measure(options: &Options, released: Option<&Options>) {
    let builds = [("this build", options)].into_iter().chain(released.map(|it| ("released", it)));
    let beds: Vec<_> = builds.map(|(name, options)| (name, options, Testbed::delivering())).collect();
    let mut runs: Vec<_> = beds.iter().map(|(name, options, bed)| Run::new(name, bed, options)).collect();
    print_table_head(
        &format!(
            "Latency on {} in µs: median / p99 / maximum",
            runs[0].gateway.get("/v1/stats")["io"].as_str().unwrap()
        ),
        "load | gateway | packets/s out | CPU | UDP echo | Request to Granted | voice to the last of 10 | resident MiB | dropped",
    );
    let quiet: Vec<_> = runs.iter_mut().map(|run| run.phase("quiet", 0..0).0).collect();
    let capacity = runs.iter_mut().map(Run::overload_and_recover).fold(f64::MAX, f64::min);
    let half = (capacity / 2.0 * PACKET_INTERVAL.as_secs_f64()) as usize / LISTENERS;
    for run in &mut runs {
        run.phase(&format!("half capacity: {half} × {LISTENERS}"), 0..half);
    }
    for run in &mut runs {
        run.phase("1 × 2000", OVERLOAD_CALLS..OVERLOAD_CALLS + 1);
    }
    println!(
        "\nWhen quiet, the median access time is {:.2} times the echo's.",
        quiet[0].access.median_us() / quiet[0].echo.median_us()
    );
}

impl<'a> Run<'a> {
    fn new(name: &'a str, bed: &'a Testbed, options: &Options) -> Self {
        let gateway = Gateway::start_without_xdp(bed, options);
        let mut talkers = gateway.place_talking_calls("load-", OVERLOAD_CALLS, LISTENERS);
        talkers.extend(gateway.place_talking_calls("huge-", 1, 2000));
        let mut probe = Probe::new(bed, &gateway);
        probe.run_for(&mut [], Duration::from_millis(500));
        Self { name, gateway, probe, talkers, duration: options.duration }
    }

    /// Returns its capacity, in packets a second.
    fn overload_and_recover(&mut self) -> f64 {
        let (_, capacity) =
            self.phase(&format!("overload: {OVERLOAD_CALLS} × {LISTENERS}"), 0..OVERLOAD_CALLS);
        self.phase("overload, continued", 0..OVERLOAD_CALLS);
        self.phase("quiet again", 0..0);
        capacity
    }

    /// Prints a row, and also returns the packets delivered in a second.
    fn phase(&mut self, name: &str, talkers: Range<usize>) -> (Latencies, f64) {
        let (build, bed, load) = (self.name, self.gateway.bed, &mut self.talkers[talkers]);
        let (drops, delivered, cpu) = (self.gateway.drops(), bed.delivered(), self.gateway.cpu_time());
        let start = Instant::now();
        let latencies = self.probe.run_for(load, self.duration);
        let seconds = start.elapsed().as_secs_f64();
        let rate = (bed.delivered() - delivered) as f64 / seconds;
        let busy = 100.0 * (self.gateway.cpu_time() - cpu).as_secs_f64() / seconds;

        let dropped = self.gateway.drops().into_iter().filter(|(reason, count)| drops[reason] != *count);
        let dropped = dropped.map(|(reason, count)| {
            format!("{} {reason}", count.as_u64().unwrap() - drops[&reason].as_u64().unwrap())
        });
        let (dropped, resident) =
            (dropped.collect::<Vec<_>>().join(", "), self.gateway.process.resident_kib() / 1024);
        let Latencies { echo, access, forwarding } = &latencies;
        println!(
            "| {name} | {build} | {rate:.0} | {busy:.0}% | {echo} | {access} | {forwarding} | {resident} | {dropped} |"
        );
        (latencies, rate)
    }
}
