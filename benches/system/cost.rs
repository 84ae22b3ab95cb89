//! CPU for each delivered packet, with the relays taking turns on the same paced traffic.

use std::process::Command;
use std::str::FromStr;
use std::time::Duration;
use std::{fmt, thread};

use clap::ValueEnum;
use nix::sys::signal::Signal;

use crate::bed::{self, Bed};
use crate::gateway::Gateway;
use crate::programs::Process;
use crate::rtpengine::Rtpengine;
use crate::talkers::{PACKET_INTERVAL, Talker, in_turn};
use crate::{Options, print_table_head};

/// Long enough for what has been sent to be delivered.
pub const LULL: Duration = Duration::from_millis(100);
const WARM_UP: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Contender {
    Rtpengine,
    Uring,
    Mmsg,
    /// Receiving on io_uring.
    Xdp,
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Rtpengine => "rtpengine",
            Self::Uring => "floorgate, io_uring",
            Self::Mmsg => "floorgate, mmsg",
            Self::Xdp => "floorgate, AF_XDP",
        })
    }
}

#[derive(Clone, Copy)]
pub struct Shape {
    calls: usize,
    listeners: usize,
}

impl FromStr for Shape {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let count = |text: &str| text.parse().ok().filter(|&count| count > 0);
        let (calls, listeners) = text.split_once('x').unwrap_or_default();
        let shape = count(calls).zip(count(listeners)).map(|(calls, listeners)| Self { calls, listeners });
        shape.ok_or("expected calls and listeners, such as 150x9")
    }
}

pub struct Cost {
    pub cpu_us_per_packet: f64,
    delivered: u64,
    expected: u64,
    /// The gateway's own median and p99 from receive timestamp to last copy, in µs.
    forwarding_us: Option<[f64; 2]>,
}

pub fn measure(options: &Options) {
    let bed = Bed::deaf();
    print_table_head(
        &format!("CPU for each delivered packet: the median of {} rounds, and their range", options.rounds),
        "calls × listeners | relay | µs | delivered | rtpengine ÷ this | forwarding µs, median / p99",
    );
    for &shape in &options.shapes {
        let round = |_| options.relays.iter().map(|&relay| cost_of(relay, shape, &bed, options)).collect();
        let rounds: Vec<Vec<Cost>> = (0..options.rounds).map(round).collect();
        let baseline = options.relays.iter().position(|&relay| relay == Contender::Rtpengine);
        for (index, relay) in options.relays.iter().enumerate() {
            let own = || rounds.iter().map(|round| &round[index]);
            let share = own().map(|it| it.delivered).sum::<u64>() as f64
                / own().map(|it| it.expected).sum::<u64>() as f64;
            // Each ratio is taken within one round, so that the machine's moods cancel.
            let ratio = baseline.filter(|&baseline| baseline != index).map(|baseline| {
                spread(
                    rounds
                        .iter()
                        .map(|round| round[baseline].cpu_us_per_packet / round[index].cpu_us_per_packet),
                )
            });
            let (micros, ratio) = (spread(own().map(|it| it.cpu_us_per_packet)), ratio.unwrap_or_default());
            let forwarding = own().map(|it| it.forwarding_us).collect::<Option<Vec<_>>>().map(|rounds| {
                let [p50, p99] = [0, 1].map(|n| summarise(rounds.iter().map(|round| round[n]))[0]);
                format!("{p50:.0} / {p99:.0}")
            });
            let forwarding = forwarding.unwrap_or_default();
            println!(
                "| {} × {} | {relay} | {micros} | {:.3}% | {ratio} | {forwarding} |",
                shape.calls,
                shape.listeners,
                100.0 * share
            );
        }
    }
}

/// The median, the least and the greatest.
pub fn summarise(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    let last = values.len() - 1;
    [values[last / 2].midpoint(values[last.div_ceil(2)]), values[0], values[last]]
}

fn spread(values: impl Iterator<Item = f64>) -> String {
    let [median, least, greatest] = summarise(values);
    format!("{median:.2} ({least:.2} to {greatest:.2})")
}

fn cost_of(relay: Contender, Shape { calls, listeners }: Shape, bed: &Bed, options: &Options) -> Cost {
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
    if relay == Contender::Rtpengine {
        let rtpengine = Rtpengine::start(bed);
        let talkers = (0..calls).map(|n| rtpengine.place_call(bed, &n.to_string(), listeners)).collect();
        return cost_for(&rtpengine.process, talkers);
    }
    let gateway = Gateway::start(bed, options, relay, &[bed::relay_cpu()]);
    let cost = cost_for(&gateway.process, gateway.place_talking_calls("", calls, listeners));
    let stats = gateway.get("/v1/stats");
    let [sent, by_xdp] = ["sent", "sent_by_xdp"].map(|name| stats["network"][name].as_u64().unwrap());
    assert!(relay != Contender::Xdp || by_xdp == sent, "only {by_xdp} of {sent} packets went by AF_XDP");
    let forwarding_us = ["p50", "p99"].map(|name| stats["forwarding_us"][name].as_f64().unwrap());
    Cost { forwarding_us: Some(forwarding_us), ..cost }
}

pub fn cost_of_talking(
    bed: &Bed,
    relay: &Process,
    talkers: &mut [Talker],
    listeners: usize,
    duration: Duration,
) -> Cost {
    let mut talk = |duration| {
        let spoken = in_turn(talkers, PACKET_INTERVAL, duration, Talker::speak);
        thread::sleep(LULL);
        (spoken, bed::cpu_time(relay), bed.delivered())
    };
    let (_, cpu_before, delivered_before) = talk(WARM_UP);
    let (spoken, cpu, delivered) = talk(duration);
    let delivered = delivered - delivered_before;
    let cpu_us_per_packet = 1e6 * (cpu - cpu_before).as_secs_f64() / delivered as f64;
    Cost { cpu_us_per_packet, delivered, expected: (spoken * listeners) as u64, forwarding_us: None }
}
