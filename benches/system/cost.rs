//! CPU for each delivered packet, with the relays taking turns on the same paced traffic.

use std::process::Command;
use std::thread;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::gateway::Gateway;
use crate::harness::Process;
use crate::options::{Options, Relay, Shape};
use crate::rtpengine::Rtpengine;
use crate::table::{median_and_range, print_table_head, summarise};
use crate::talkers::{PACKET_INTERVAL, Talker, in_turn};
use crate::testbed::{self, Testbed};

/// Long enough for what has been sent to be delivered.
pub const DELIVERY_TIME: Duration = Duration::from_millis(100);
const WARM_UP: Duration = Duration::from_millis(500);

pub struct Cost {
    pub cpu_us_per_packet: f64,
    delivered: u64,
    expected: u64,
    /// The gateway's own median and p99 from receive timestamp to last copy, in µs.
    forwarding_us: Option<[f64; 2]>,
}

/// One relay in one round, and the released gateway on the same back end.
struct Pair {
    own: Cost,
    released: Option<Cost>,
}

pub fn measure(options: &Options, released: Option<&Options>) {
    let bed = Testbed::dropping();
    print_table_head(
        &format!("CPU for each delivered packet: the median of {} rounds, and their range", options.rounds),
        "calls × listeners | relay | µs | delivered | rtpengine ÷ this | released ÷ this | forwarding µs, median / p99",
    );
    for &shape in &options.shapes {
        let round = |number: u32| -> Vec<_> {
            let pair = |&relay: &Relay| {
                let own = || cost_of(relay, shape, &bed, options);
                let released = released.filter(|_| relay != Relay::Rtpengine);
                let of_released = || released.map(|released| cost_of(relay, shape, &bed, released));
                // They take turns to go first, so that a drift in the machine's speed favours neither.
                if number.is_multiple_of(2) {
                    Pair { own: own(), released: of_released() }
                } else {
                    Pair { released: of_released(), own: own() }
                }
            };
            options.relays.iter().map(pair).collect()
        };
        let rounds: Vec<_> = (0..options.rounds).map(round).collect();
        let own = |index: usize| rounds.iter().map(|round| &round[index].own).collect::<Vec<_>>();
        let rtpengine = options.relays.iter().position(|&relay| relay == Relay::Rtpengine).map(own);
        for (index, &relay) in options.relays.iter().enumerate() {
            let rtpengine = rtpengine.as_deref().filter(|_| relay != Relay::Rtpengine);
            let released: Option<Vec<_>> = rounds.iter().map(|it| it[index].released.as_ref()).collect();
            print_row(shape, &relay.to_string(), &own(index), [rtpengine, released.as_deref()]);
            if let Some(released) = &released {
                print_row(shape, &format!("{relay}, released"), released, [rtpengine, None]);
            }
        }
    }
}

/// Each slice has a cost for each round.
fn print_row(Shape { calls, listeners }: Shape, relay: &str, own: &[&Cost], others: [Option<&[&Cost]>; 2]) {
    let micros = median_and_range(own.iter().map(|it| it.cpu_us_per_packet));
    let percent = 100.0 * own.iter().map(|it| it.delivered).sum::<u64>() as f64
        / own.iter().map(|it| it.expected).sum::<u64>() as f64;
    // Each ratio is taken within one round, so that changes in the machine's speed cancel.
    let ratio = |other: &[&Cost]| {
        median_and_range(other.iter().zip(own).map(|(it, own)| it.cpu_us_per_packet / own.cpu_us_per_packet))
    };
    let [rtpengine, released] = others.map(|other| other.map(ratio).unwrap_or_default());
    let forwarding = own.iter().map(|it| it.forwarding_us).collect::<Option<Vec<_>>>().map(|rounds| {
        let [p50, p99] = [0, 1].map(|n| summarise(rounds.iter().map(|round| round[n]))[0]);
        format!("{p50:.0} / {p99:.0}")
    });
    let forwarding = forwarding.unwrap_or_default();
    println!(
        "| {calls} × {listeners} | {relay} | {micros} | {percent:.3}% | {rtpengine} | {released} | {forwarding} |"
    );
}

fn cost_of(relay: Relay, Shape { calls, listeners }: Shape, bed: &Testbed, options: &Options) -> Cost {
    let cost_for = |process: &Process, mut talkers: Vec<Talker>| {
        let perf = options.profile.as_ref().map(|folder| {
            let file = folder.join(format!("{relay:?}-{calls}x{listeners}.data").to_lowercase());
            let mut perf = Command::new("perf");
            Process::spawn(perf.args(["record", "-g", "-p", &process.pid().to_string(), "-o"]).arg(file))
        });
        let cost = cost_of_talking(bed, process, &mut talkers, listeners, options.duration);
        if let Some(mut perf) = perf {
            perf.signal(Signal::SIGINT);
            perf.log_line("Captured and wrote");
            perf.exit_status();
        }
        cost
    };
    if relay == Relay::Rtpengine {
        let rtpengine = Rtpengine::start(bed);
        let talkers = (0..calls).map(|n| rtpengine.place_call(bed, &n.to_string(), listeners)).collect();
        return cost_for(&rtpengine.process, talkers);
    }
    let gateway = Gateway::start(bed, options, relay, &[testbed::relay_cpu()]);
    let cost = cost_for(&gateway.process, gateway.place_talking_calls("", calls, listeners));
    let stats = gateway.get("/v1/stats");
    let [sent, by_xdp] = ["sent", "sent_by_xdp"].map(|name| stats["network"][name].as_u64().unwrap());
    assert!(relay != Relay::Xdp || by_xdp == sent, "only {by_xdp} of {sent} packets went by AF_XDP");
    let forwarding_us = ["p50", "p99"].map(|name| stats["forwarding_us"][name].as_f64().unwrap());
    Cost { forwarding_us: Some(forwarding_us), ..cost }
}

pub fn cost_of_talking(
    bed: &Testbed,
    relay: &Process,
    talkers: &mut [Talker],
    listeners: usize,
    duration: Duration,
) -> Cost {
    let mut talk = |duration| {
        let spoken = in_turn(talkers, PACKET_INTERVAL, duration, Talker::speak);
        thread::sleep(DELIVERY_TIME);
        (spoken, relay.cpu_time(), bed.delivered())
    };
    let (_, cpu_before, delivered_before) = talk(WARM_UP);
    let (spoken, cpu, delivered) = talk(duration);
    let delivered = delivered - delivered_before;
    let cpu_us_per_packet = 1e6 * (cpu - cpu_before).as_secs_f64() / delivered as f64;
    Cost { cpu_us_per_packet, delivered, expected: (spoken * listeners) as u64, forwarding_us: None }
}
