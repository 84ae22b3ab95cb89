//! Whether all is well, and if not why, in a sentence for each cause.

use std::time::Duration;

use ratatui::style::Style;
use ratatui::text::Line;

use super::calls::{FindingCounts, list_findings};
use super::fit;
use super::readings::{History, LatencyOf, count, total};
use crate::cli::terminal::{amount, microseconds};

/// These three are also the thresholds of the shipped alerts.
pub const BUSY_LOAD: f64 = 0.8;
const SLOW_FLOOR_REPLY_US: f64 = 10_000.0;
const SLOW_FORWARDING_US: f64 = 20_000.0;

/// The drops that are the gateway's or its machine's doing, each with its cause.
const LOSSES: [(&str, &str); 10] = [
    ("overload", "a worker has more to send than it can"),
    ("socket_overflow", "a worker does not read as fast as they come"),
    ("send_buffer_full", "the socket buffers are too small, or the interface too slow"),
    ("interface_queue_full", "the interface's queue is full (tc -s qdisc)"),
    ("unconverted", "the converter for desk phones has no time, or no codec library"),
    ("no_route", "there is no route to some listeners"),
    ("send_failed", "the kernel refuses them, as a firewall rule makes it"),
    ("receive_failed", "the kernel fails to hand them over"),
    ("xdp_ring_full", "the interface does not send as fast as they come"),
    ("xdp_not_sent", "the interface refuses them"),
];

/// The drops that point to a phone or a stranger.
const REFUSALS: [(&str, &str); 4] = [
    ("unknown_source", "a stranger, or a phone at the wrong port or behind NAT"),
    ("unauthenticated", "a phone with the wrong key, or a stranger"),
    ("neighbour_silent", "a listener or router does not answer ARP"),
    ("looped", "links form a cycle"),
];

pub fn is_loss(reason: &str) -> bool {
    LOSSES.iter().any(|(loss, _)| *loss == reason)
}

pub fn seconds(time: Duration) -> String {
    format!("{:.*} s", usize::from(time.as_secs_f64() < 9.95), time.as_secs_f64())
}

#[derive(Clone, Copy, PartialEq)]
pub enum Level {
    Ok,
    Check,
    Problem,
}

/// A labelled sentence, on as many lines as it needs.
pub fn lines(level: Level, text: &str, width: usize) -> Vec<Line<'static>> {
    let (label, style) = match level {
        Level::Ok => ("OK", Style::new().green()),
        Level::Check => ("CHECK", Style::new().yellow()),
        Level::Problem => ("PROBLEM", Style::new().red()),
    };
    let label = fit::paragraph(label, style.bold().reversed(), width);
    match width.checked_sub(9).filter(|&rest| rest >= 20) {
        Some(rest) => fit::beside(label, 9, fit::paragraph(text, style, rest)),
        None => [label, fit::paragraph(text, style, width)].concat(),
    }
}

/// The worst comes first.
pub fn judge(history: &History) -> Vec<(Level, String)> {
    let problems = problems(history).into_iter().map(|text| (Level::Problem, text));
    let mut all =
        Vec::from_iter(problems.chain(to_check(history).into_iter().map(|text| (Level::Check, text))));
    if all.is_empty() && !history.window().is_zero() {
        let checked = history.calls().iter().filter(|call| call.findings.is_some()).count();
        let scope = match history.stats().calls {
            calls if calls <= checked as u64 => String::new(),
            calls => format!(" in the {checked} of {calls} calls checked"),
        };
        let window = seconds(history.window());
        all.push((Level::Ok, format!("Nothing lost or slow in the last {window}, and no findings{scope}.")));
    }
    all
}

/// What the gateway or its machine does wrong.
pub fn problems(history: &History) -> Vec<String> {
    let (stats, window) = (history.stats(), seconds(history.window()));
    let dead = stats.workers.iter().filter(|worker| !worker.alive);
    let mut all = Vec::from_iter(
        dead.map(|it| format!("Worker {} is dead or hung, so its calls are silent.", it.index)),
    );
    all.extend(
        dropped(history, &LOSSES)
            .map(|(packets, reason, cause)| format!("Lost {packets} in {window} as {reason}: {cause}.")),
    );
    for name in stats.interfaces.keys() {
        let recent =
            |counter| history.recent(|stats| stats.interfaces.get(name).map_or(0, |it| count(it, counter)));
        // What the queue refused outright has been told already.
        let refused = history.recent(|stats| count(&stats.drops, "interface_queue_full"));
        let counts = [
            (recent("receive_dropped"), recent("received"), "on receipt (ip -s -s link)"),
            (recent("send_dropped"), recent("sent"), "on sending (ip -s -s link)"),
            (
                if refused > 0 { 0 } else { recent("queue_dropped") },
                recent("sent"),
                "in its queue (tc -s qdisc)",
            ),
        ];
        // A card also counts stray frames of protocols that the machine does not speak.
        let notable = counts
            .into_iter()
            .filter(|&(lost, passed, _)| lost > history.window().as_secs().max(1).max(passed / 1000));
        all.extend(notable.map(|(lost, _, place)| {
            format!("Interface {name} dropped {} in {window} {place}.", packets(lost))
        }));
    }
    let is_busy = stats.workers.iter().any(|worker| history.load(worker) > BUSY_LOAD);
    let slow = |what, of: LatencyOf, limit_us| {
        let p99 = history.histogram(of).percentile_us(0.99).filter(|&p99| p99 > limit_us)?;
        Some(format!("{what} {}", microseconds(p99)))
    };
    let slow = [
        slow("voice packets take over", |stats| &stats.forwarding_us, SLOW_FORWARDING_US),
        slow("floor replies take over", |stats| &stats.floor_reply_us, SLOW_FLOOR_REPLY_US),
    ];
    if let Some(slow) = slow.into_iter().flatten().next() {
        let cause = if is_busy {
            "a worker is too busy"
        } else {
            "bursts of work, or other programs on a worker's CPU"
        };
        all.push(format!("Slow: 1 % of {slow}; {cause}."));
    }
    if stats.store.as_ref().is_some_and(|store| store.degraded) {
        all.push("STORE DEGRADED: a crash would lose changes. `floorgate ctl stats` says why.".into());
    }
    all
}

/// What may be a phone's fault, or may become a problem.
fn to_check(history: &History) -> Vec<String> {
    let (mut all, window) = (Vec::new(), seconds(history.window()));
    let busy = history.stats().workers.iter().map(|worker| (history.load(worker), worker.index));
    if let Some((load, index)) = busy.filter(|(load, _)| *load > BUSY_LOAD).max_by(|a, b| a.0.total_cmp(&b.0))
    {
        all.push(format!("Worker {index} uses {:.0} % of its CPU.", load * 100.0));
    }
    let (mut findings, faulty) =
        (FindingCounts::new(), history.calls().iter().filter(|call| call.has_findings()));
    for (code, count) in faulty.clone().flat_map(|call| call.findings.iter().flatten()) {
        *findings.entry(code.clone()).or_default() += count;
    }
    let icmp_errors = history.recent(|stats| count(&stats.network, "icmp_errors"));
    match faulty.count() {
        0 if icmp_errors > 0 => {
            all.push(format!("ICMP sent back {} in {window}: some phone has gone.", packets(icmp_errors)))
        }
        0 => {}
        1 => all.push(format!("Findings in 1 call: {}.", list_findings(&findings))),
        calls => all.push(format!("Findings in {calls} calls: {}.", list_findings(&findings))),
    }
    // A few come late from every phone that leaves.
    let received = history.recent(|stats| total(&stats.packets, "received"));
    let is_notable = |reason| history.recent(|stats| count(&stats.drops, reason)) > received / 100;
    let refused = dropped(history, &REFUSALS).filter(|(_, reason, _)| is_notable(reason));
    all.extend(
        refused
            .map(|(packets, reason, cause)| format!("Dropped {packets} in {window} as {reason}: {cause}.")),
    );
    all
}

/// Those of the reasons that rose within the window, the commonest first.
fn dropped<'a>(
    history: &History,
    reasons: &[(&'a str, &'a str)],
) -> impl Iterator<Item = (String, &'a str, &'a str)> + use<'a> {
    let rise = |&(reason, cause): &(&'a str, &'a str)| {
        (history.recent(|stats| count(&stats.drops, reason)), reason, cause)
    };
    let mut risen = Vec::from_iter(reasons.iter().map(rise).filter(|(count, ..)| *count > 0));
    risen.sort_by_key(|(count, ..)| std::cmp::Reverse(*count));
    risen.into_iter().map(|(count, reason, cause)| (packets(count), reason, cause))
}

fn packets(count: u64) -> String {
    if count == 1 { "1 packet".into() } else { format!("{} packets", amount(count as f64)) }
}
