//! The whole gateway: its workers, drops, latency and calls. It is laid out for 80 by 24, and uses whatever more there is.

use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};

use super::calls::Call;
use super::fit::{self, figure, name};
use super::readings::{Histogram, History, LatencyOf, Stats, Worker, count, total};
use super::verdict::{BUSY_LOAD, is_loss, seconds};
use crate::cli::terminal::{amount, microseconds};

/// The histograms' axis is logarithmic, a decade for each label.
const DECADES: [&str; 6] = ["1µs", "10µs", "100µs", "1ms", "10ms", "100ms"];
const DROPS_WIDTH: usize = 31;
const BARS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

pub fn lines(history: &History, chosen: Option<&str>, width: usize, height: usize) -> Vec<Line<'static>> {
    let rows = history.stats().workers.len().max(3).min(height / 5).max(1);
    let mut lines = if width < 56 {
        [workers(history, rows, width), drops(history, 2, width)].concat()
    } else {
        let at = (width - DROPS_WIDTH).min(60);
        fit::beside(workers(history, rows, at - 2), at, drops(history, rows, width - at))
    };
    lines.resize(lines.len().max(rows + 1) + 1, Line::default());

    // The calls matter more than the shapes of the histograms.
    let bars = (height.saturating_sub(lines.len() + 9) / 2).min(8);
    let all: [(_, LatencyOf); 3] = [
        ("FORWARDING", |stats| &stats.forwarding_us),
        ("FLOOR REPLY", |stats| &stats.floor_reply_us),
        ("ACCESS", |stats| &stats.access_us),
    ];
    let shown = if width >= 120 { 3 } else { 1 + usize::from(width >= 56) };
    let (each, mut latency) = ((width + 2) / shown, Vec::new());
    for (place, (title, of)) in all.into_iter().take(shown).enumerate() {
        let heading =
            format!("{} in {}", amount(history.histogram(of).count() as f64), seconds(history.window()));
        latency = fit::beside(
            latency,
            place * each,
            histogram([title.into(), heading], &history.histogram(of), each - 2, bars),
        );
    }
    lines.extend(latency);
    lines.push(Line::default());
    lines.extend(calls(history, chosen, height.saturating_sub(lines.len() + 1), width));
    lines
}

/// When they do not all fit, the dead and the busiest come first.
fn workers(history: &History, max_rows: usize, width: usize) -> Vec<Line<'static>> {
    let mut workers = Vec::from_iter(&history.stats().workers);
    if workers.len() > max_rows {
        workers.sort_by(|a, b| a.alive.cmp(&b.alive).then(history.load(b).total_cmp(&history.load(a))));
    }
    let hidden = workers.len().saturating_sub(max_rows);
    let row = |worker: &Worker| {
        let packets =
            |stats: &Stats, way| stats.workers.get(worker.index).map_or(0, |w| total(&w.packets, way));
        let load = history.load(worker);
        let cells = [
            worker.index.to_string(),
            worker.cpu.map_or("-".into(), |cpu| cpu.to_string()),
            if worker.alive { format!("{:.0}%", load * 100.0) } else { "DEAD".into() },
            amount(worker.calls as f64),
            amount(worker.participants as f64),
            amount(history.rate(|stats| packets(stats, "received"))),
            amount(history.rate(|stats| packets(stats, "sent"))),
        ];
        (cells, if !worker.alive || load > BUSY_LOAD { Style::new().red() } else { Style::new() })
    };
    let columns = [
        figure("WORKER", 0),
        figure("CPU", 6),
        figure("LOAD", 1),
        figure("CALLS", 4),
        figure("MEMBERS", 5),
        figure("IN/s", 3),
        figure("OUT/s", 2),
    ];
    let mut lines = fit::table(columns, workers.into_iter().take(max_rows).map(row), width);
    lines.extend((hidden > 0).then(|| fit::parts([format!("and {hidden} more").dim()], width)));
    lines
}

fn drops(history: &History, max_rows: usize, width: usize) -> Vec<Line<'static>> {
    let rate = |reason: &String| history.rate(|stats| count(&stats.drops, reason));
    let drops = history.stats().drops.iter().filter(|(_, count)| **count > 0);
    let mut drops = Vec::from_iter(drops.map(|(reason, &count)| (reason, rate(reason), count)));
    drops.sort_by(|a, b| b.1.total_cmp(&a.1).then(b.2.cmp(&a.2)));
    let rows = drops.into_iter().take(max_rows).map(|(reason, rate, count)| {
        let style = if rate > 0.0 && is_loss(reason) { Style::new().red() } else { Style::new() };
        ([reason.clone(), amount(rate), amount(count as f64)], style)
    });
    fit::table([name("DROPS", 0), figure("/s", 1), figure("TOTAL", 2)], rows, width)
}

fn calls(history: &History, chosen: Option<&str>, max_rows: usize, width: usize) -> Vec<Line<'static>> {
    let calls = history.busiest_calls();
    let is_chosen = |call: &Call| Some(call.id.as_str()) == chosen;
    let shown = fit::window(calls.len(), calls.iter().position(|(call, _)| is_chosen(call)), max_rows);
    let rows = calls[shown].iter().map(|&(call, rate)| {
        let cells = [
            call.id.clone(),
            amount(call.participant_count as f64),
            amount(rate),
            call.queue.len().to_string(),
            if call.talkers.is_empty() { format!("({})", call.state) } else { call.talkers.join(", ") },
            call.findings.as_ref().map_or(String::new(), |findings| match findings.values().sum() {
                0u64 => String::new(),
                count => count.to_string(),
            }),
            Vec::from_iter(call.findings.iter().flat_map(|findings| findings.keys().cloned())).join(", "),
        ];
        let style = match call {
            _ if call.has_findings() => Style::new().yellow(),
            _ if call.talkers.is_empty() => Style::new().dim(),
            _ => Style::new(),
        };
        (cells, if is_chosen(call) { style.reversed() } else { style })
    });
    let columns = [
        name("NOTABLE CALLS", 0),
        figure("MEMBERS", 4),
        figure("OUT/s", 3),
        figure("QUEUED", 6),
        name("TALKING", 2),
        figure("FINDINGS", 1),
        name("", 5),
    ];
    fit::table(columns, rows, width)
}

fn histogram(heading: [String; 2], histogram: &Histogram, width: usize, height: usize) -> Vec<Line<'static>> {
    let mut heading = fit::parts(heading.map(Span::from), width);
    heading.push_span(" ".repeat(width - heading.width()));
    let mut lines = vec![heading.reversed()];
    if height > 0 && width >= 3 * DECADES.len() {
        lines.extend(bars(histogram, width / DECADES.len(), height));
    }
    let figure =
        |name, value: Option<f64>| format!("{name:<6}{:>8}", value.map_or("-".into(), microseconds)).into();
    let at = |name, quantile| figure(name, histogram.percentile_us(quantile));
    let max = figure("max", (histogram.count() > 0).then(|| histogram.quantile_us(1.0)));
    let rows = match width {
        30.. => [vec![at("p50", 0.5), at("p99", 0.99)], vec![at("p99.9", 0.999), max]],
        _ => [vec![at("p99", 0.99)], vec![max]],
    };
    lines.extend(rows.map(|row| fit::parts(row, width)));
    lines
}

/// The bars, and the axis below them.
fn bars(histogram: &Histogram, per_decade: usize, height: usize) -> Vec<Line<'static>> {
    let mut columns = vec![0; per_decade * DECADES.len()];
    for &(ns, count) in &histogram.0 {
        let column = ((ns as f64 / 1e3).log10() * per_decade as f64) as usize;
        columns[column.min(per_decade * DECADES.len() - 1)] += count;
    }
    // Rounded up, so that a lone outlier gets the lowest bar rather than none: the tail is what one looks for.
    let highest = columns.iter().copied().max().unwrap_or(0).max(1);
    let eighths =
        Vec::from_iter(columns.iter().map(|count| (count * 8 * height as u64).div_ceil(highest) as usize));
    let row =
        |row: usize| String::from_iter(eighths.iter().map(|it| BARS[it.saturating_sub(8 * row).min(8)]));
    let mut lines = Vec::from_iter((0..height).rev().map(|it| Line::from(row(it)).cyan()));
    let step = if per_decade > "100ms".len() { 1 } else { 2 };
    let labels = DECADES.iter().step_by(step).map(|label| format!("{label:0$}", step * per_decade));
    lines.push(Line::from(String::from_iter(labels)).dim());
    lines
}
