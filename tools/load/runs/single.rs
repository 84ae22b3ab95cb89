//! One run from end to end: place the calls, run the engines, gather what they found.

use std::sync::atomic::AtomicBool;
use std::time::Instant;

use serde_json::Value;

use super::progress::Progress;
use super::summarise::{settings, summarise};
use super::threads;
use crate::args::Args;
use crate::clock::{MS, SECOND, nanos};
use crate::engine::{Plan, Speech};
use crate::error::Result;
use crate::machine;
use crate::results::{GatewayView, Summary};
use crate::signalling::{Gateway, Placement};

/// Setting `stop` ends it early, with the results so far.
pub fn run(
    args: &Args,
    gateways: &[Gateway],
    stop: &AtomicBool,
    progress: &impl Progress,
) -> Result<Summary> {
    let plan = plan(args);
    let local = args.generator.local_address.map_or_else(|| gateways[0].local_address(), Ok)?;
    // A wrong address or token shows here, before there is anything to clear up.
    for gateway in gateways {
        if let Err(error) = gateway.api.get("/v1/calls?limit=1")
            && matches!(error.status(), None | Some(401 | 403))
        {
            return Err(error.into());
        }
    }
    let cpus = choose_cpus(args, if local.is_loopback() { read_stats(gateways) } else { Vec::new() });

    let placement = Placement::new(gateways, args, plan);
    let began = Instant::now();
    let loads = placement.place(cpus.len(), local, stop, progress.placing(args.load.all_calls()))?;
    progress.placed(began.elapsed());

    let (asked, before, answered) = (Instant::now(), read_stats(gateways), Instant::now());
    let measured = threads::run(loads, &cpus, &placement, stop, progress)?;
    let (least, after, most) = (answered.elapsed(), read_stats(gateways), asked.elapsed());
    let view = GatewayView::between(&before, &after, least.as_secs_f64()..most.as_secs_f64());
    Ok(summarise(settings(args, gateways), &args.limits, measured, view))
}

fn plan(args: &Args) -> Plan {
    let (load, duration) = (&args.load, nanos(args.load.duration()));
    Plan {
        run_id: fastrand::u32(..),
        seed: load.seed,
        speech: Speech { burst: nanos(load.burst), pause: nanos(load.pause) },
        duration,
        interval: if duration < 30 * SECOND { 250 * MS } else { duration.div_ceil(3600 * SECOND) * SECOND },
    }
}

/// One for each different gateway.
fn read_stats(gateways: &[Gateway]) -> Vec<Option<Value>> {
    let mut different: Vec<_> = gateways.iter().collect();
    different.dedup_by_key(|gateway| gateway.api.url().to_owned());
    different.into_iter().map(Gateway::stats).collect()
}

/// A CPU for each thread, away from the workers of gateways on this machine where that is possible.
fn choose_cpus(args: &Args, neighbours: Vec<Option<Value>>) -> Vec<usize> {
    let workers = neighbours.iter().flatten().filter_map(|stats| stats["workers"].as_array()).flatten();
    let taken: Vec<_> = workers.filter_map(|worker| worker["cpu"].as_u64()).collect();
    let (busy, free): (Vec<_>, Vec<_>) =
        machine::cpus().into_iter().partition(|&cpu| taken.contains(&(cpu as u64)));
    let threads = args.generator.threads.map_or(free.len().clamp(1, 4), usize::from);
    free.iter().chain(&busy).copied().cycle().take(threads.min(args.load.calls as usize)).collect()
}
