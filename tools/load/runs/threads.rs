//! Starts an engine on each CPU at one moment, and collects what they measure until they end.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Barrier, OnceLock};
use std::time::{Duration, SystemTime};

use super::progress::Progress;
use super::recorder::Recorder;
use crate::clock::Clock;
use crate::engine::{Engine, Orders, Outcome, ThreadLoad};
use crate::error::Result;
use crate::machine;
use crate::results::Regrouping;
use crate::signalling::{Placement, merge_and_split, serve_orders};

/// Everything that a run measured, before it is summed up.
pub struct Measured {
    pub recorder: Recorder,
    pub outcomes: Vec<Outcome>,
    pub regrouping: Option<Regrouping>,
    pub interrupted: bool,
}

pub fn run(
    loads: Vec<ThreadLoad>,
    cpus: &[usize],
    placement: &Placement,
    stop: &AtomicBool,
    progress: &impl Progress,
) -> Result<Measured> {
    let plan = placement.plan;
    let calls = loads.iter().flat_map(|load| &load.calls);
    let regrouped: Vec<_> =
        calls.filter_map(|call| Some((call.index as usize, call.merge_times.clone()?))).collect();
    let (ready, start) = (&Barrier::new(cpus.len() + 1), &OnceLock::new());
    let (sender, intervals) = mpsc::channel();
    let (dispatching, dispatcher_done) = mpsc::channel();
    let ((orders, to_serve), ended) = (mpsc::channel(), &AtomicBool::new(false));
    machine::reduce_timer_slack();

    std::thread::scope(|scope| {
        let spawn = |(thread, (load, &id)): (usize, (ThreadLoad, &usize))| {
            let (sender, churn) = (sender.clone(), placement.churn_plan(thread, cpus.len()));
            let orders = Orders::new(orders.clone());
            scope.spawn(move || {
                core_affinity::set_for_current(core_affinity::CoreId { id });
                let engine = Engine::new(plan, load, churn, orders);
                stop.fetch_or(engine.is_err(), Relaxed);
                ready.wait();
                engine.map(|engine| engine.run(*start.wait(), stop, &sender))
            })
        };
        let engines: Vec<_> = loads.into_iter().zip(cpus).enumerate().map(spawn).collect();
        drop((sender, orders));
        ready.wait();
        let clock = *start.get_or_init(Clock::start);
        let dispatcher = (!regrouped.is_empty())
            .then(|| scope.spawn(move || merge_and_split(placement, &regrouped, clock, dispatcher_done)));
        if placement.takes_orders() {
            scope.spawn(move || serve_orders(placement, to_serve, clock, ended));
        }

        let mut recorder = Recorder::new(SystemTime::now(), plan, cpus.len());
        let report = progress.running(plan.duration);
        loop {
            match intervals.recv_timeout(Duration::from_millis(100)) {
                Ok(interval) => recorder.add(interval),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
            report(clock.now(), recorder.timeline.last());
        }
        ended.store(true, Relaxed);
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
