//! Whether a run passed, why not, and what else its reader should know.

use crate::format::{count, micros, percent, plural, round_micros};
use crate::results::{Check, LATE_US, Latency, Limits, P99_NEEDS, Side, Summary, Tally};

/// TS 22.179 6.15.3.2: the percentage of requests that must be within the access time.
const ORDINARY_SHARE: u64 = 95;
const EMERGENCY_SHARE: u64 = 99;
/// A thread that uses this share of a CPU has none to spare for a peak.
const SATURATED: f64 = 0.9;
/// One that falls behind on less than this was not given the rest.
const STARVED: f64 = 0.6;

/// Fills in all that follows from the figures. The checks and warnings that are given join its own.
pub fn judge(summary: &mut Summary, more_checks: Vec<Check>, more_warnings: Vec<String>) {
    let counts = &summary.counts;
    summary.loss_percent = 100.0 * counts.lost as f64 / counts.expected.max(1) as f64;
    summary.delivered_per_s = counts.delivered as f64 / summary.elapsed_s;
    summary.checks = checks(summary, summary.limits.unwrap_or_default());
    summary.cause = cause(summary);
    summary.checks.extend(more_checks);
    summary.passed = summary.checks.iter().all(|check| check.passed);
    summary.warnings = [more_warnings, warnings(summary)].concat();
}

fn checks(summary: &Summary, limits: Limits) -> Vec<Check> {
    let counts = &summary.counts;
    let leak = match counts.leaked {
        0 => format!("nothing leaked, of {} packets sent out of turn", count(counts.sent_out_of_turn)),
        leaked => format!("{} packets leaked to listeners who must not hear them", count(leaked)),
    };
    let besides = if summary.settings.loss_percent > 0.0 { " besides --loss" } else { "" };
    let loss = match counts.lost {
        0 => format!("nothing lost{besides}, of {} packets expected", count(counts.expected)),
        lost => {
            let (share, limit) = (percent(summary.loss_percent), limits.loss_percent);
            let (lost, expected) = (count(lost), count(counts.expected));
            format!("{lost} of {expected} packets lost{besides} ({share}, limit {limit} %)")
        }
    };
    let mut checks = vec![
        Check::new("loss", summary.loss_percent <= limits.loss_percent, loss),
        Check::new("leak", counts.leaked == 0, leak),
    ];
    // With no voice, the two above would pass for want of evidence.
    if counts.delivered == 0 {
        let finding = format!(
            "no voice was delivered; {} of {} requests were granted",
            counts.granted, counts.requests
        );
        checks.insert(0, Check::new("delivery", false, finding));
    }
    let own = if summary.settings.is_impaired() { "unimpaired " } else { "" };
    let p99 = |name, label, times, limit: Option<f64>| {
        Some(p99_within(name, &format!("{own}{label}"), times, limit?))
    };
    checks.extend(p99("access_time", "access time", summary.judged_access(), limits.access_p99_us));
    checks.extend(p99("media_latency", "media latency", summary.judged_latency(), limits.latency_p99_us));
    checks.extend(
        limits.gap_us.map(|limit| within("gap", "longest gap", 1000.0 * summary.longest_gap_ms, limit)),
    );
    // A request that is never granted is in no histogram.
    if limits.access_p99_us.is_some() && counts.unanswered > counts.requests / 100 {
        let finding = format!("{} of {} requests went unanswered", counts.unanswered, counts.requests);
        checks.push(Check::new("answers", false, finding));
    }
    if let Some(budget) = summary.budget {
        let besides = if summary.settings.is_impaired() { " besides --loss and --jitter" } else { "" };
        let limit = round_micros(1000.0 * budget.limit_ms) + besides;
        checks.push(share_within("budget", "request", budget.ordinary, ORDINARY_SHARE, &limit));
        if summary.settings.emergency_percent > 0.0 || budget.emergency.requests > 0 {
            let tally = budget.emergency;
            checks.push(share_within(
                "emergency_budget",
                "emergency request",
                tally,
                EMERGENCY_SHARE,
                &limit,
            ));
        }
    }
    if let Some(churn) = &summary.churn {
        let finding = match &churn.error {
            Some(error) => {
                format!("{} of short calls failed, first: {error}", plural(churn.failed, "API request"))
            }
            None if churn.skipped > 0 => {
                format!("{} skipped, since too many were unfinished", plural(churn.skipped, "short call"))
            }
            None => format!("{} came and went, none refused", plural(churn.torn_down, "short call")),
        };
        checks.push(Check::new("churn", churn.failed == 0 && churn.skipped == 0, finding));
    }
    checks.extend(sessions_and_bearers(summary));
    if let Some(error) = summary.regrouping.as_ref().and_then(|regrouping| regrouping.error.as_ref()) {
        checks.push(Check::new("regrouping", false, format!("regrouping failed: {error}")));
    }
    checks
}

fn sessions_and_bearers(summary: &Summary) -> impl Iterator<Item = Check> {
    let (counts, settings) = (&summary.counts, &summary.settings);
    let refused = summary.refusal.as_ref().map(|error| {
        Check::new(
            "signalling",
            false,
            format!("{} failed, first: {error}", plural(counts.refused, "API request")),
        )
    });
    let sessions = settings.pre_established.then(|| {
        let finding = match counts.unconnected {
            0 => format!("{} put in a call by Connect, none left out", plural(counts.connected, "client")),
            left_out => format!("{} never got a Connect", plural(left_out, "client")),
        };
        Check::new("sessions", counts.unconnected == 0, finding)
    });
    let bearers = settings.multicast.then(|| {
        let share = (1000.0 * counts.by_bearer as f64 / counts.delivered.max(1) as f64).floor() / 10.0;
        let finding =
            format!("{share} % of the voice came by bearer, to {}", plural(counts.listening, "client"));
        Check::new("multicast", counts.by_bearer > 0, finding)
    });
    [refused, sessions, bearers].into_iter().flatten()
}

fn within(name: &str, label: &str, value_us: f64, limit_us: f64) -> Check {
    Check::new(
        name,
        value_us <= limit_us,
        format!("{label} is {} (limit {})", micros(value_us), micros(limit_us)),
    )
}

/// Of fewer samples than a p99 needs, it is the highest.
fn p99_within(name: &str, label: &str, times: &Latency, limit_us: f64) -> Check {
    let figure = match times.count {
        0 => return Check::new(name, true, format!("no {label} was measured (limit {})", micros(limit_us))),
        1..P99_NEEDS => format!("{label}, the highest of {} (a p99 needs {P99_NEEDS}),", times.count),
        _ => format!("{label} p99"),
    };
    within(name, &figure, times.p99, limit_us)
}

fn share_within(
    name: &str,
    noun: &str,
    Tally { requests, within }: Tally,
    needed: u64,
    limit: &str,
) -> Check {
    if requests == 0 {
        return Check::new(
            name,
            false,
            format!("no {noun} could be judged by the budget of {limit}: run for longer"),
        );
    }
    // Rounded down, so that a share that fails never reads as the one that is needed.
    let share = (1000.0 * within as f64 / requests as f64).floor() / 10.0;
    let finding =
        format!("{share} % of {} granted within {limit} ({needed} % needed)", plural(requests, noun));
    Check::new(name, 100 * u128::from(within) >= u128::from(needed) * u128::from(requests), finding)
}

/// The generator is at fault if its own drops or lateness explain at least half of every failure.
pub fn limiting_side(summary: &Summary) -> Side {
    let generator = &summary.generator;
    let is_ours = |check: &Check| match &*check.name {
        "loss" => generator.dropped >= summary.counts.lost.div_ceil(2),
        "access_time" => 2.0 * generator.lag_us.p99 >= summary.judged_access().p99,
        "media_latency" => 2.0 * generator.lag_us.p99 >= summary.judged_latency().p99,
        "gap" => 2.0 * generator.lag_us.max >= 1000.0 * summary.longest_gap_ms,
        "budget" | "emergency_budget" => {
            summary.budget.is_some_and(|budget| 2.0 * generator.lag_us.p99 >= 1000.0 * budget.limit_ms)
        }
        _ => false,
    };
    let mut failed = summary.checks.iter().filter(|check| !check.passed);
    if failed.all(is_ours) { Side::Generator } else { Side::Gateway }
}

/// How the gateway shows that it could not keep up, if it does, and what to do about it.
fn overload(summary: &Summary) -> Option<String> {
    let view = summary.gateway.as_ref()?;
    let drops = ["overload", "socket_overflow"].iter().filter_map(|&reason| view.drops.get(reason));
    let (dropped, load) = (drops.copied().fold(0, u64::saturating_add), summary.gateway_load()?);
    let (busy, packets) = (format!("{:.0} % busy", (100.0 * load).min(100.0)), plural(dropped, "packet"));
    let relieve = "Give it more workers or fewer calls.";
    Some(match (dropped, load) {
        (0, ..SATURATED) => return None,
        (0, _) => format!("gateway is at its limit: its workers were {busy}. {relieve}"),
        (_, ..STARVED) => format!(
            "gateway fell behind and dropped {packets}, though its workers were only {busy}. Other programs \
             may have had their CPUs, or one worker had most of the load."
        ),
        _ => format!("gateway was overloaded: its workers were {busy}, and it dropped {packets}. {relieve}"),
    })
}

/// What most likely lies behind the checks that failed, where the figures say.
fn cause(summary: &Summary) -> Option<String> {
    let counts = &summary.counts;
    if summary.checks.iter().all(|check| check.passed) {
        None
    } else if counts.leaked > 0 {
        Some("The gateway passed voice that it must not. No load excuses that.".into())
    } else if counts.granted == 0 && counts.denied == 0 && counts.queued == 0 {
        Some("No Floor Request was answered. Check that UDP passes both ways, and --local-address.".into())
    } else if limiting_side(summary) == Side::Generator {
        Some("The generator could not keep up. Give it more --threads, or a machine of its own.".into())
    } else if summary.gateway.as_ref().is_some_and(|view| view.restarted) {
        Some("The gateway restarted during the run.".into())
    } else if let Some(signs) = overload(summary) {
        Some(format!("The {signs}"))
    } else {
        cause_with_cpu_to_spare(summary)
    }
}

fn cause_with_cpu_to_spare(summary: &Summary) -> Option<String> {
    let (view, busy) = (summary.gateway.as_ref()?, 100.0 * summary.gateway_load()?);
    let failed = summary.checks.iter().find(|check| !check.passed)?;
    let (inside, in_all) = match &*failed.name {
        "loss" | "delivery" => {
            return Some(format!(
                "The gateway was only {busy:.0} % busy. Look at its drops, and at the network."
            ));
        }
        "access_time" | "budget" => (view.access_us.as_ref()?, summary.judged_access()),
        "media_latency" => (&view.forwarding_us, summary.judged_latency()),
        _ => return None,
    };
    (in_all.count > 0).then(|| match 2.0 * inside.p99 >= in_all.p99 {
        true => format!(
            "Most of that time was spent in the gateway, which was only {busy:.0} % busy. If the limit is \
             fair, see whether other programs use its CPUs."
        ),
        false => "Most of that time was spent outside the gateway: in the network or the generator.".into(),
    })
}

fn warnings(summary: &Summary) -> Vec<String> {
    let (counts, generator) = (&summary.counts, &summary.generator);
    let mut warnings = Vec::new();
    if generator.lag_us.p99 > LATE_US {
        let (lag, which) = (micros(generator.lag_us.p99), generator.lag_us.count >= P99_NEEDS);
        let sends = if which {
            format!("1 % of its sends were {lag} late or more")
        } else {
            format!("a send was {lag} late")
        };
        warnings.push(format!("the generator fell behind: {sends}, which counts as latency"));
    }
    if summary.cause.is_none() {
        warnings.extend(overload(summary).map(|signs| format!("the {signs}")));
    }
    warnings.extend(other_traffic(summary));
    let counted = [
        (generator.dropped, "packets were dropped by the generator's own sockets, not by the gateway"),
        (counts.unanswered, "requests went unanswered"),
        (counts.malformed, "floor messages could not be read"),
        (counts.duplicated, "packets were heard twice"),
        (counts.reordered, "packets were heard out of order"),
        (counts.corrupted, "packets arrived changed, and count as lost"),
        (counts.late, "packets came more than 10 s after their burst"),
        (counts.strays, "packets came from addresses that the gateway's SDP did not name"),
    ];
    warnings.extend(counted.iter().filter(|(n, _)| *n > 0).map(|(n, what)| format!("{} {what}", count(*n))));
    let stated = [
        (summary.interrupted, "the run was interrupted"),
        (summary.gateway.is_none(), "the gateway gave no statistics"),
        (
            summary.gateway.as_ref().is_some_and(|view| view.restarted),
            "the gateway restarted; its own figures begin there",
        ),
        (summary.machine.build == "debug", "this is a debug build: measure with --release"),
    ];
    warnings.extend(stated.iter().filter(|(applies, _)| *applies).map(|(_, what)| what.to_string()));
    warnings
}

/// The gateway's histograms and drops are of all its calls.
fn other_traffic(summary: &Summary) -> Option<String> {
    const SO: &str = "so its own figures are not of this run alone";
    let (view, counts) = (summary.gateway.as_ref()?, &summary.counts);
    // Links and sessions pass packets on, which then count twice.
    if summary.regrouping.is_some() || summary.settings.pre_established {
        let has_others = view.other_calls > 0 && summary.merged_from.is_empty();
        return has_others
            .then(|| format!("the gateway had {}, {SO}", plural(view.other_calls, "other call")));
    }
    let sent = [counts.sent, counts.sent_out_of_turn, counts.floor_sent, counts.keep_alives];
    let (ours, received) = (sent.into_iter().fold(0, u64::saturating_add), view.received?);
    (received > ours).then(|| {
        let share = (1000.0 * ours as f64 / received as f64).floor() / 10.0;
        format!("the gateway had other traffic: this run sent {share} % of what it received, {SO}")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_connect_an_unused_bearer_and_a_refusal_each_fail_the_run() {
        let mut summary = Summary::default();
        (summary.settings.pre_established, summary.settings.multicast) = (true, true);
        let failed = |summary: &Summary| -> Vec<_> {
            sessions_and_bearers(summary).filter(|check| !check.passed).map(|check| check.name).collect()
        };
        summary.counts.by_bearer = 1;
        assert_eq!(failed(&summary), [""; 0]);
        (summary.counts.by_bearer, summary.counts.unconnected, summary.refusal) = (0, 1, Some("409".into()));
        assert_eq!(failed(&summary), ["signalling", "sessions", "multicast"]);
    }
}
