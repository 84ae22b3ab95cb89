//! `merge`: runs that were made at one time, on several machines, as one.

use std::collections::BTreeMap;
use std::ops::Add;

use serde_json::json;
use sha2::{Digest, Sha256};

use super::verdict;
use crate::error::Result;
use crate::format::round;
use crate::results::{
    Budget, Check, GatewayView, GeneratorView, Latency, Limits, Point, SavedRun, Settings, Summary,
    differences, sum,
};

pub fn merge(mut runs: Vec<SavedRun>) -> Result<Summary> {
    for (index, run) in runs.iter().enumerate() {
        let shares_a_run = |earlier: &&SavedRun| {
            origins(&earlier.summary).iter().any(|it| origins(&run.summary).contains(it))
        };
        if run.is_log {
            return Err(format!("{} has no counts of loss: merge takes files from --json", run.name).into());
        } else if let Some(earlier) = runs[..index].iter().find(shares_a_run) {
            return Err(format!("{} and {} hold the same run", earlier.name, run.name).into());
        }
    }
    // Limits are held against these once any run has them, so a clean run's times must be among them.
    if runs.iter().any(|run| is_impaired(&run.summary.settings)) {
        for clean in runs.iter_mut().map(|run| &mut run.summary).filter(|it| !is_impaired(&it.settings)) {
            clean.unimpaired_access_us = clean.access_time_us.clone();
            clean.unimpaired_latency_us = clean.media_latency_us.clone();
        }
    }
    let mut merged = Summary::default();
    let mut times: Vec<_> = runs.iter_mut().map(|run| run.summary.times_mut()).collect();
    for (at, (_, total)) in merged.times_mut().into_iter().enumerate() {
        *total = sum(&times.iter_mut().map(|times| &*times[at].1).collect::<Vec<_>>());
    }
    let parts: Vec<_> = runs.iter().map(|run| &run.summary).collect();
    let all = || parts.iter().copied();
    let longest_gap = all().max_by(|a, b| a.longest_gap_ms.total_cmp(&b.longest_gap_ms)).ok_or("no runs")?;
    let elapsed_s = all().map(|part| part.elapsed_s).fold(0.001, f64::max);
    let mut merged = Summary {
        version: env!("CARGO_PKG_VERSION").into(),
        started: all().map(|part| part.started.clone()).min().unwrap_or_default(),
        started_unix_ms: all().map(|part| part.started_unix_ms).min().flatten(),
        interrupted: all().any(|part| part.interrupted),
        elapsed_s,
        counts: all().map(|part| part.counts).fold(Default::default(), Add::add),
        longest_gap_ms: longest_gap.longest_gap_ms,
        longest_gap_at_s: longest_gap.longest_gap_at_s,
        longest_gap_is_lower_bound: longest_gap.longest_gap_is_lower_bound,
        budget: budget(&parts),
        generator: generator(&parts, merged.generator.lag_us, elapsed_s),
        gateway: gateway(&parts),
        regrouping: all().filter_map(|part| part.regrouping.clone()).reduce(Add::add),
        churn: all().filter_map(|part| part.churn.clone()).reduce(Add::add),
        refusal: all().find_map(|part| part.refusal.clone()),
        settings: settings(&parts),
        limits: Some(loosest_limits(&parts)),
        machine: parts[0].machine.clone(),
        merged_from: runs.iter().map(|run| run.name.clone()).collect(),
        merged_runs: all().flat_map(origins).collect(),
        timeline: timeline(&parts),
        ..merged
    };
    verdict::judge(&mut merged, failures(&runs), warnings(&parts));
    Ok(merged)
}

/// What tells apart the runs that this one holds: itself, or those that it was merged from.
fn origins(summary: &Summary) -> Vec<String> {
    if !summary.merged_runs.is_empty() {
        return summary.merged_runs.clone();
    }
    let figures = Sha256::digest(json!([summary.counts, summary.media_latency_us]).to_string());
    vec![format!("{} {}", summary.started, hex::encode(&figures[..8]))]
}

fn is_impaired(settings: &Settings) -> bool {
    settings.loss_percent > 0.0 || settings.jitter_ms > 0.0
}

/// The whole can be within a limit that one machine's clients were not.
fn failures(runs: &[SavedRun]) -> Vec<Check> {
    let failure = |run: &SavedRun| {
        let first = run.summary.checks.iter().find(|check| !check.passed);
        let why = first.map_or(String::new(), |check| format!(": {}", check.finding));
        Check::new("part", false, format!("{} failed{why}", run.name))
    };
    runs.iter().filter(|run| !run.summary.passed).map(failure).collect()
}

fn warnings(parts: &[&Summary]) -> Vec<String> {
    let mut warnings = Vec::new();
    let kinds = differences(&parts.iter().map(|part| part.settings.kind_of_calls()).collect::<Vec<_>>());
    if !kinds.is_empty() {
        warnings
            .push(format!("the runs differ, and the first one's settings are shown: {}", kinds.join("; ")));
    }
    let starts = || parts.iter().filter_map(|part| started_s(part));
    let apart_s = starts().fold(f64::MIN, f64::max) - starts().fold(f64::MAX, f64::min);
    if parts.iter().any(|part| apart_s > 1.0 + part.elapsed_s / 10.0) {
        let apart_s = round(apart_s);
        warnings.push(format!("the runs began {apart_s} s apart, so the gateway never had their added rate"));
    }
    if parts.iter().any(|part| part.budget.is_some()) && budget(parts).is_none() {
        warnings.push("the runs' budgets differ, so the whole is not judged by one".into());
    }
    warnings
}

fn started_s(part: &Summary) -> Option<f64> {
    if let Some(started_unix_ms) = part.started_unix_ms {
        return Some(started_unix_ms as f64 / 1000.0);
    }
    Some(
        humantime::parse_rfc3339(&part.started)
            .ok()?
            .duration_since(std::time::UNIX_EPOCH)
            .ok()?
            .as_secs_f64(),
    )
}

fn budget(parts: &[&Summary]) -> Option<Budget> {
    let first = parts[0].budget?;
    parts[1..]
        .iter()
        .try_fold(first, |sum, part| Some(sum + part.budget.filter(|it| it.limit_ms == sum.limit_ms)?))
}

fn loosest_limits(parts: &[&Summary]) -> Limits {
    // Release 0.1 did not save its limits, but one that passed had allowed its loss.
    let limits_of = |part: &&Summary| {
        let loss_percent = if part.passed { part.loss_percent.ceil() } else { 0.0 };
        part.limits.unwrap_or(Limits { loss_percent, ..Limits::default() })
    };
    let looser = |a: Option<f64>, b: Option<f64>| Some(a?.max(b?));
    let both = |a: Limits, b: Limits| Limits {
        loss_percent: a.loss_percent.max(b.loss_percent),
        access_p99_us: looser(a.access_p99_us, b.access_p99_us),
        latency_p99_us: looser(a.latency_p99_us, b.latency_p99_us),
        gap_us: looser(a.gap_us, b.gap_us),
    };
    parts.iter().map(limits_of).reduce(both).unwrap_or_default()
}

fn settings(parts: &[&Summary]) -> Settings {
    let all = || parts.iter().map(|part| &part.settings);
    Settings {
        calls: all().map(|it| it.calls).fold(0, u32::saturating_add),
        idle_calls: all().map(|it| it.idle_calls).fold(0, u32::saturating_add),
        churn_per_s: all().map(|it| it.churn_per_s).sum(),
        loss_percent: all().map(|it| it.loss_percent).fold(0.0, f64::max),
        jitter_ms: all().map(|it| it.jitter_ms).fold(0.0, f64::max),
        ..parts[0].settings.clone()
    }
}

fn generator(parts: &[&Summary], lag_us: Latency, elapsed_s: f64) -> GeneratorView {
    let all = || parts.iter().map(|part| &part.generator);
    let threads = all().map(|it| it.threads).fold(0, usize::saturating_add);
    let dropped = all().map(|it| it.dropped).fold(0, u64::saturating_add);
    let mut view = GeneratorView::new(threads, dropped, all().map(|it| it.cpu_s).sum(), elapsed_s, lag_us);
    view.fell_behind |= all().any(|it| it.fell_behind);
    view
}

/// Generators that loaded one gateway together each saw all of its traffic, so only the fullest view counts.
fn gateway(parts: &[&Summary]) -> Option<GatewayView> {
    let mut views: Vec<(&Summary, &GatewayView)> = Vec::new();
    for &part in parts {
        let view = part.gateway.as_ref()?;
        let is_shared = |other: &Summary| {
            let overlap = |(a, b): (f64, f64)| a < b + part.elapsed_s && b < a + other.elapsed_s;
            part.settings.gateway.is_some()
                && part.settings.gateway == other.settings.gateway
                && started_s(other).zip(started_s(part)).is_none_or(overlap)
        };
        match views.iter_mut().find(|(other, _)| is_shared(other)) {
            Some((_, seen)) if seen.forwarding_us.count < view.forwarding_us.count => *seen = view,
            Some(_) => {}
            None => views.push((part, view)),
        }
    }
    views.into_iter().map(|(_, view)| view.clone()).reduce(Add::add)
}

/// From each run's own start. An interval has no histogram, so its percentiles are the highest of any run's.
fn timeline(parts: &[&Summary]) -> Vec<Point> {
    let points = || parts.iter().flat_map(|part| &part.timeline);
    let step_s = points().map(|point| point.length_s).fold(0.001, f64::max);
    let mut merged = BTreeMap::<u64, Point>::new();
    for point in points() {
        let index = (point.start_s / step_s + 1e-6) as u64;
        let all = merged.entry(index).or_default();
        let highest = |a: Option<[f64; 3]>, b: Option<[f64; 3]>| {
            a.into_iter().chain(b).reduce(|a, b| std::array::from_fn(|at| a[at].max(b[at])))
        };
        let start_s = index as f64 * step_s;
        *all = Point {
            start_s,
            length_s: all.length_s.max(point.start_s + point.length_s - start_s),
            delivered: all.delivered.saturating_add(point.delivered),
            lost: all.lost.saturating_add(point.lost),
            granted: all.granted.saturating_add(point.granted),
            access_time_us: highest(all.access_time_us, point.access_time_us),
            media_latency_us: highest(all.media_latency_us, point.media_latency_us),
        };
    }
    merged.into_values().collect()
}
