//! `--find-capacity`: the most calls that stay within the limits, and which side gave out.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use floorgate::cli::client::ClientError;

use super::progress::Progress;
use super::single::run;
use super::verdict::limiting_side;
use crate::args::{Args, TimeLimit};
use crate::error::Result;
use crate::results::{Capacity, Side, Step, Summary};
use crate::signalling::Gateway;

/// One frame of voice.
const DEFAULT_P99: TimeLimit = TimeLimit { time: Duration::from_millis(20), has_unit: true };

/// Doubles the load until a step fails, then halves the interval down to a tenth.
#[derive(Debug, Default)]
struct Search {
    good: u32,
    bad: Option<u32>,
}

impl Search {
    fn next(&self, max: u32) -> Option<u32> {
        match self.bad {
            None => (self.good < max).then(|| (2 * self.good).min(max)),
            Some(bad) => (bad - self.good > (self.good / 10).max(1)).then(|| self.good.midpoint(bad)),
        }
    }
}

/// Returns the last good step with the search in its `capacity`; if there is none, or voice leaked, the
/// step that failed.
pub fn find_capacity(
    args: &Args,
    gateways: &[Gateway],
    stop: &AtomicBool,
    progress: &impl Progress,
) -> Result<Summary> {
    let mut args = args.clone();
    args.limits.max_access.get_or_insert(DEFAULT_P99);
    args.limits.max_latency.get_or_insert(DEFAULT_P99);
    let max = args.load.max_calls.max(1);
    let mut capacity = Capacity {
        calls: 0,
        limited_by: Side::Neither,
        reason: "--max-calls was reached".into(),
        steps: Vec::new(),
    };
    let (mut search, mut best) = (Search::default(), None::<Summary>);
    let mut next = Some(args.load.calls.min(max));

    while let Some(calls) = next {
        args.load.calls = calls;
        match attempt(&args, gateways, stop, progress, &mut capacity.steps) {
            Ok(summary) if summary.counts.leaked > 0 => {
                (search.good, capacity.limited_by, capacity.reason) =
                    (0, Side::Gateway, "voice leaked".into());
                best = Some(summary);
                break;
            }
            _ if stop.load(Relaxed) => {
                (capacity.limited_by, capacity.reason) = (Side::Neither, "the search was interrupted".into());
                break;
            }
            Ok(summary) if summary.passed => (search.good, best) = (calls, Some(summary)),
            Ok(summary) => {
                (capacity.limited_by, capacity.reason) = (limiting_side(&summary), failures(&summary));
                search.bad = Some(calls);
                best = best.filter(|best| best.passed).or(Some(summary));
            }
            Err(error) if best.is_none() => return Err(error),
            Err(error) => {
                capacity.limited_by = if error.is::<ClientError>() { Side::Gateway } else { Side::Generator };
                (search.bad, capacity.reason) =
                    (Some(calls), format!("{calls} calls could not be placed: {error}"));
            }
        }
        next = search.next(max);
    }
    let mut summary = best.ok_or("interrupted before the first step ended")?;
    summary.capacity = Some(Capacity { calls: search.good, ..capacity });
    Ok(summary)
}

/// A step that fails runs once more, so that one stall of the machine does not end the search.
fn attempt(
    args: &Args,
    gateways: &[Gateway],
    stop: &AtomicBool,
    progress: &impl Progress,
    steps: &mut Vec<Step>,
) -> Result<Summary> {
    let mut once = || {
        let summary = run(args, gateways, stop, progress)?;
        let step = Step {
            calls: summary.settings.calls,
            passed: summary.passed,
            delivered_per_s: summary.delivered_per_s,
            loss_percent: summary.loss_percent,
            access_p99_us: summary.judged_access().p99,
            media_p99_us: summary.judged_latency().p99,
            access_count: summary.judged_access().count,
            media_count: summary.judged_latency().count,
            gateway_load: summary.gateway_load(),
            generator_load: summary.generator.load,
        };
        progress.step(&step);
        steps.push(step);
        Ok(summary)
    };
    once().and_then(|first: Summary| {
        if first.passed || first.counts.leaked > 0 || first.interrupted { Ok(first) } else { once() }
    })
}

fn failures(summary: &Summary) -> String {
    let failed = summary.checks.iter().filter(|check| !check.passed);
    let findings: Vec<_> = failed.map(|check| check.finding.as_str()).collect();
    format!("at {} calls, {}", summary.settings.calls, findings.join("; "))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn search(first: u32, true_capacity: u32, max: u32) -> (u32, usize) {
        let (mut search, mut next, mut steps) = (Search::default(), Some(first), 0);
        while let Some(calls) = next {
            if calls <= true_capacity {
                search.good = calls
            } else {
                search.bad = Some(calls)
            }
            (next, steps) = (search.next(max), steps + 1);
        }
        (search.good, steps)
    }

    #[test]
    fn search_ends_within_a_tenth_of_the_capacity() {
        for capacity in 0..3000 {
            let (found, steps) = search(40, capacity, 100_000);
            assert!(
                found <= capacity && found + found / 10 >= capacity && steps <= 12,
                "{capacity}: {found}"
            );
        }
    }

    #[test]
    fn search_stops_at_the_maximum() {
        assert_eq!(search(40, 5000, 100), (100, 3));
    }
}
