//! Whether a run passed, and what else its reader should know.

use std::time::Duration;

use crate::args::Limits;
use crate::format::{count, micros, percent};
use crate::results::{Check, Distribution, Summary};

/// The generator has fallen behind if one send in a hundred is later than this.
pub const LATE_US: f64 = 2000.0;

pub fn checks(summary: &Summary, limits: &Limits) -> Vec<Check> {
    let counts = &summary.counts;
    let leak = match counts.leaked {
        0 => format!("nothing leaked, of {} packets sent out of turn", count(counts.sent_out_of_turn)),
        leaked => format!("{} packets leaked to listeners who must not hear them", count(leaked)),
    };
    let loss = match counts.lost {
        0 => format!("nothing lost, of {} packets expected", count(counts.expected)),
        lost => {
            let (share, limit) = (percent(summary.loss_percent), limits.max_loss);
            format!("{} of {} packets lost ({share}, limit {limit} %)", count(lost), count(counts.expected))
        }
    };
    let mut checks = vec![
        Check { name: "loss", passed: summary.loss_percent <= limits.max_loss, finding: loss },
        Check { name: "leak", passed: counts.leaked == 0, finding: leak },
    ];
    // With no voice, the two above would pass for want of evidence.
    if counts.delivered == 0 {
        let finding = format!(
            "no voice was delivered; {} of {} requests were granted",
            counts.granted, counts.requests
        );
        checks.insert(0, Check { name: "delivery", passed: false, finding });
    }
    let p99 = |name, label: &str, times: &Distribution, limit| {
        within(name, &format!("{label} p99"), times.p99, limit)
    };
    checks.extend(p99("access_time", "access time", &summary.access_time_us, limits.max_access));
    checks.extend(p99("media_latency", "media latency", &summary.media_latency_us, limits.max_latency));
    checks.extend(within("gap", "longest gap", 1000.0 * summary.longest_gap_ms, limits.max_gap));
    // A request that is never granted is in no histogram.
    if limits.max_access.is_some() && 100 * counts.unanswered > counts.requests {
        let finding = format!("{} of {} requests went unanswered", counts.unanswered, counts.requests);
        checks.push(Check { name: "answers", passed: false, finding });
    }
    if let Some(error) = summary.regrouping.as_ref().and_then(|regrouping| regrouping.error.as_ref()) {
        checks.push(Check {
            name: "regrouping",
            passed: false,
            finding: format!("regrouping failed: {error}"),
        });
    }
    checks
}

fn within(name: &'static str, label: &str, value_us: f64, limit: Option<Duration>) -> Option<Check> {
    let limit_us = limit?.as_nanos() as f64 / 1000.0;
    let finding = format!("{label} is {} (limit {})", micros(value_us), micros(limit_us));
    Some(Check { name, passed: value_us <= limit_us, finding })
}

pub fn warnings(summary: &Summary) -> Vec<String> {
    let (counts, generator) = (&summary.counts, &summary.generator);
    let mut warnings = Vec::new();
    if generator.lag_us.p99 > LATE_US {
        let lag = micros(generator.lag_us.p99);
        warnings.push(format!(
            "the generator fell behind: 1 % of its sends were {lag} late or more, which counts as latency"
        ));
    }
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
        (cfg!(debug_assertions), "this is a debug build: measure with --release"),
    ];
    warnings.extend(stated.iter().filter(|(applies, _)| *applies).map(|(_, what)| what.to_string()));
    warnings
}
