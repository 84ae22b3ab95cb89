//! One run from end to end: place the calls, run the engines, gather what they found.

use std::sync::atomic::AtomicBool;
use std::time::Instant;

use serde_json::Value;

use super::progress::Progress;
use super::summarise::summarise;
use super::threads;
use crate::args::Args;
use crate::clock::{MS, SECOND, nanos};
use crate::engine::{Impairment, Plan, Speech};
use crate::error::Result;
use crate::machine;
use crate::results::{GatewayView, Summary};
use crate::signalling::{Gateway, LocalAddresses, Placement, Seating};

/// Setting `stop` ends it early, with the results so far.
pub fn run(
    args: &Args,
    gateways: &[Gateway],
    stop: &AtomicBool,
    progress: &impl Progress,
) -> Result<Summary> {
    let plan = plan(args);
    let local = local_addresses(args, &gateways[0])?;
    // A wrong address or token shows here, before there is anything to clear up.
    for gateway in gateways {
        if let Err(error) = gateway.api.get("/v1/calls?limit=1")
            && matches!(error.status(), None | Some(401 | 403))
        {
            return Err(error.into());
        }
    }
    let cpus = choose_cpus(args, if local.is_loopback() { read_stats(gateways) } else { Vec::new() });

    let (seating, sockets) = Seating::bind(args, cpus.len(), &local, plan.run_id)?;
    let placement = Placement::new(gateways, args, plan, seating);
    let began = Instant::now();
    let loads = placement.place(sockets, stop, progress.placing(args.load.all_calls()))?;
    progress.placed(began.elapsed());

    let (asked, before, answered) = (Instant::now(), read_stats(gateways), Instant::now());
    let measured = threads::run(loads, &cpus, &placement, stop, progress)?;
    let (least, after, most) = (answered.elapsed(), read_stats(gateways), asked.elapsed());
    let mut view = GatewayView::between(&before, &after, least.as_secs_f64()..most.as_secs_f64());
    if let Some(view) = &mut view {
        let calls: u64 = before.iter().flatten().filter_map(|stats| stats["calls"].as_u64()).sum();
        let ours = if args.clients.pre_established { args.load.calls } else { args.load.all_calls() };
        view.other_calls = calls.saturating_sub(u64::from(ours) * gateways.len() as u64);
    }
    Ok(summarise(args, gateways, measured, view))
}

fn local_addresses(args: &Args, gateway: &Gateway) -> Result<LocalAddresses> {
    if !args.generator.local_address.is_empty() {
        return Ok(LocalAddresses::Listed(args.generator.local_address.clone()));
    }
    Ok(match gateway.local_address()? {
        local if args.clients.nat && local.is_ipv4() && local.is_loopback() => LocalAddresses::Loopback,
        local => LocalAddresses::Listed(vec![local]),
    })
}

fn plan(args: &Args) -> Plan {
    let (load, duration) = (&args.load, nanos(args.load.duration()));
    Plan {
        run_id: fastrand::u32(..),
        seed: load.seed,
        speech: Speech { burst: nanos(load.burst), pause: nanos(load.pause) },
        duration,
        interval: if duration < 30 * SECOND { 250 * MS } else { duration.div_ceil(3600 * SECOND) * SECOND },
        secure: args.clients.secure,
        nat: args.clients.nat,
        pre_established: args.clients.pre_established,
        multicast: args.clients.multicast,
        impairment: Impairment { loss: args.clients.loss / 100.0, jitter: nanos(args.clients.jitter) },
        budget: args.limits.budget.map(nanos),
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
