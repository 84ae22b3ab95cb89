//! Access and forwarding time on one worker: quiet, overloaded, recovered, half loaded, and beside a huge call.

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

struct Run<'a> {
    bed: &'a Testbed,
    gateway: &'a Gateway<'a>,
    probe: Probe,
    duration: Duration,
}

pub fn measure(options: &Options) {
    let bed = Testbed::delivering();
    let gateway = Gateway::start_without_xdp(&bed, options);
    let mut load = gateway.place_talking_calls("load-", OVERLOAD_CALLS, LISTENERS);
    let mut huge = gateway.place_talking_calls("huge-", 1, 2000);
    let mut run =
        Run { bed: &bed, gateway: &gateway, probe: Probe::new(&bed, &gateway), duration: options.duration };
    run.probe.run_for(&mut [], Duration::from_millis(500));

    print_table_head(
        &format!(
            "Latency on {} in µs: median / p99 / maximum",
            gateway.get("/v1/stats")["io"].as_str().unwrap()
        ),
        "load | packets/s out | CPU | UDP echo | Request to Granted | voice to the last of 10 | resident MiB | dropped",
    );
    let (quiet, _) = run.phase("quiet", &mut []);
    let name = format!("overload: {OVERLOAD_CALLS} × {LISTENERS}");
    let (_, capacity) = run.phase(&name, &mut load);
    run.phase("overload, continued", &mut load);
    run.phase("quiet again", &mut []);
    let half = (capacity / 2.0 * PACKET_INTERVAL.as_secs_f64()) as usize / LISTENERS;
    run.phase(&format!("half capacity: {half} × {LISTENERS}"), &mut load[..half]);
    run.phase("1 × 2000", &mut huge);
    println!(
        "\nWhen quiet, the median access time is {:.2} times the echo's.",
        quiet.access.median_us() / quiet.echo.median_us()
    );
}

impl Run<'_> {
    /// Prints a row, and also returns the packets delivered in a second.
    fn phase(&mut self, name: &str, load: &mut [Talker]) -> (Latencies, f64) {
        let (drops, delivered, cpu) = (self.gateway.drops(), self.bed.delivered(), self.gateway.cpu_time());
        let start = Instant::now();
        let latencies = self.probe.run_for(load, self.duration);
        let seconds = start.elapsed().as_secs_f64();
        let rate = (self.bed.delivered() - delivered) as f64 / seconds;
        let busy = 100.0 * (self.gateway.cpu_time() - cpu).as_secs_f64() / seconds;

        let dropped = self.gateway.drops().into_iter().filter(|(reason, count)| drops[reason] != *count);
        let dropped = dropped.map(|(reason, count)| {
            format!("{} {reason}", count.as_u64().unwrap() - drops[&reason].as_u64().unwrap())
        });
        let (dropped, resident) =
            (dropped.collect::<Vec<_>>().join(", "), self.gateway.process.resident_kib() / 1024);
        let Latencies { echo, access, forwarding } = &latencies;
        println!(
            "| {name} | {rate:.0} | {busy:.0}% | {echo} | {access} | {forwarding} | {resident} | {dropped} |"
        );
        (latencies, rate)
    }
}
