//! One run from end to end: place the calls, drive the engines, gather what they found.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Barrier, OnceLock};
use std::time::{Duration, Instant, SystemTime};

use serde_json::Value;

use crate::args::Args;
use crate::clock::{Clock, MS, SECOND, nanos};
use crate::engine::{Engine, Outcome, Plan, Speech};
use crate::gateway::Gateway;
use crate::place::{Placement, Share};
use crate::regroup::{self, Regrouping};
use crate::results::{GatewayView, Recorder, Settings, Summary};
use crate::show::progress;
use crate::{Result, machine};

/// Everything that a run measured, before it is summed up.
pub struct Measured {
    pub recorder: Recorder,
    pub outcomes: Vec<Outcome>,
    pub regrouping: Option<Regrouping>,
    pub interrupted: bool,
}

/// `placed` is told how long the calls took to place, just before they start to talk.
pub fn run(
    args: &Args,
    gateways: &[Gateway],
    stop: &AtomicBool,
    placed: impl FnOnce(Duration),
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
    let bar = progress::placing(args.load.calls + args.load.idle_calls);
    let began = Instant::now();
    let shares = placement.place(cpus.len(), local, stop, &bar)?;
    drop(bar);
    placed(began.elapsed());

    let (asked, before, answered) = (Instant::now(), read_stats(gateways), Instant::now());
    let measured = drive(plan, shares, &cpus, &placement, stop)?;
    let (least, after, most) = (answered.elapsed(), read_stats(gateways), asked.elapsed());
    let view = GatewayView::between(&before, &after, least.as_secs_f64()..most.as_secs_f64());
    Ok(Summary::new(Settings::new(args, gateways), &args.limits, measured, view))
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

fn drive(
    plan: Plan,
    shares: Vec<Share>,
    cpus: &[usize],
    placement: &Placement,
    stop: &AtomicBool,
) -> Result<Measured> {
    let calls = shares.iter().flat_map(|share| &share.calls);
    let regrouped: Vec<_> =
        calls.filter_map(|call| Some((call.index as usize, call.history.clone()?))).collect();
    let (ready, start) = (&Barrier::new(cpus.len() + 1), &OnceLock::new());
    let (sender, intervals) = mpsc::channel();
    let (dispatching, dispatcher_done) = mpsc::channel();
    machine::sharpen_timers();

    std::thread::scope(|scope| {
        let spawn = |(share, &id): (Share, &usize)| {
            let sender = sender.clone();
            scope.spawn(move || {
                core_affinity::set_for_current(core_affinity::CoreId { id });
                let engine = Engine::new(plan, share.endpoints, &share.calls);
                stop.fetch_or(engine.is_err(), Relaxed);
                ready.wait();
                engine.map(|engine| engine.run(*start.wait(), stop, &sender))
            })
        };
        let engines: Vec<_> = shares.into_iter().zip(cpus).map(spawn).collect();
        drop(sender);
        ready.wait();
        let clock = *start.get_or_init(Clock::start);
        let dispatcher = (!regrouped.is_empty())
            .then(|| scope.spawn(move || regroup::dispatch(placement, &regrouped, clock, dispatcher_done)));

        let mut recorder = Recorder::new(SystemTime::now(), plan, cpus.len());
        let bar = progress::running(plan.duration);
        loop {
            match intervals.recv_timeout(Duration::from_millis(100)) {
                Ok(interval) => recorder.add(interval),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
            progress::update(&bar, clock.now(), recorder.timeline.last());
        }
        drop(dispatching);
        let outcomes = engines.into_iter().map(|engine| engine.join().expect("a client thread panicked"));
        Ok(Measured {
            recorder,
            outcomes: outcomes.collect::<std::io::Result<_>>()?,
            regrouping: dispatcher.map(|thread| thread.join().expect("the dispatcher panicked")),
            interrupted: stop.load(Relaxed),
        })
    })
}
