//! Results on a terminal, within 80 columns.

use std::time::Duration;

use super::scale::log_steps;
use super::wording::{self, ACCESS_TIME, MEDIA_LATENCY, Row};
use crate::args::{Args, Load};
use crate::format::{count, micros, percent, plural, printable, round_micros};
use crate::results::{Distribution, SavedRun, Step, Summary};
use crate::signalling::Gateway;

const BOLD: &str = "1";
const DIM: &str = "2";
const RED: &str = "1;31";
const GREEN: &str = "1;32";
const YELLOW: &str = "33";
const CYAN: &str = "36";
const WIDTH: usize = 80;
const MAX_BARS: usize = 11;

#[derive(Clone, Copy)]
pub struct Style {
    pub colour: bool,
}

impl Style {
    fn paint(self, code: &str, text: &str) -> String {
        if self.colour { format!("\x1b[{code}m{text}\x1b[0m") } else { text.into() }
    }

    fn title(self, (name, meaning): (&str, &str)) -> String {
        format!("\n{} {}", self.paint(BOLD, name), self.paint(DIM, meaning))
    }
}

pub fn heading(args: &Args, gateways: &[Gateway], style: Style) -> String {
    let load = &args.load;
    let what = wording::load(load.calls, load.participants, load.idle_calls, &load.scenario.name());
    let (from, each) = if load.find_capacity { ("from ", " a step") } else { ("", "") };
    let time = humantime::format_duration(load.duration());
    let mut lines = vec![format!("{} {from}{what}, {time}{each}", style.paint(BOLD, "floorgate-load:"))];
    for gateway in gateways {
        let mut line = format!(
            "{} at {}",
            if gateway.is_own() { "its own gateway" } else { "gateway" },
            gateway.api.url()
        );
        if let Some(stats) = gateway.stats() {
            let workers = plural(stats["workers"].as_array().map_or(0, Vec::len) as u64, "worker");
            line += &format!(" ({workers}, {})", printable(stats["io"].as_str().unwrap_or("unknown I/O")));
        }
        lines.push(style.paint(DIM, &line));
    }
    lines.join("\n")
}

pub fn placed(load: &Load, took: Duration, style: Style) -> String {
    let (clients, took) = (count(load.clients()), micros(1e6 * took.as_secs_f64()));
    style.paint(DIM, &format!("{clients} clients joined in {took}, and start talking"))
}

pub fn summary(summary: &Summary, style: Style) -> String {
    let mut lines = Vec::new();
    for (title, times) in [(ACCESS_TIME, &summary.access_time_us), (MEDIA_LATENCY, &summary.media_latency_us)]
    {
        lines.push(style.title(title));
        lines.extend(histogram(times, style));
    }
    lines.push(String::new());
    lines.extend(latency_table(summary, style));
    lines.push(String::new());
    for (topic, total) in wording::totals(summary) {
        lines.push(wrap(&style.paint(BOLD, &format!("{topic:<8}")), 8, &total));
    }
    lines.push(String::new());
    lines.extend(summary.warnings.iter().map(|warning| wrap(&style.paint(YELLOW, "! "), 2, warning)));
    for check in &summary.checks {
        let mark = if check.passed { style.paint(GREEN, "✓ ") } else { style.paint(RED, "✗ ") };
        lines.push(wrap(&mark, 2, &check.finding));
    }
    lines.push(if summary.passed { style.paint(GREEN, "PASS") } else { style.paint(RED, "FAIL") });
    if let Some(capacity) = &summary.capacity {
        let (found, why) = wording::capacity(capacity, summary);
        lines.extend([String::new(), style.paint(BOLD, &found), wrap("", 0, &why)]);
    }
    lines.join("\n")
}

/// For someone who gave no flags.
pub fn next_steps(style: Style) -> String {
    style.paint(DIM, "\nNext, try --report run.html, --scenario mixed, --find-capacity or --help.")
}

fn latency_table(summary: &Summary, style: Style) -> Vec<String> {
    let gateway = summary.gateway.as_ref();
    let rows = [
        (ACCESS_TIME.0, Some(&summary.access_time_us)),
        ("  in gateway", gateway.map(|view| &view.floor_reply_us)),
        (MEDIA_LATENCY.0, Some(&summary.media_latency_us)),
        ("  in gateway", gateway.map(|view| &view.forwarding_us)),
        ("  in generator", Some(&summary.generator.lag_us)),
        ("Queue wait", Some(&summary.queue_wait_us).filter(|waits| waits.count > 0)),
    ];
    let rows = rows.into_iter().filter_map(|(label, times)| {
        let row = table_row(&wording::latency_row(label, times?));
        Some(if label.starts_with(' ') { style.paint(DIM, &row) } else { row })
    });
    std::iter::once(table_heading(style)).chain(rows).collect()
}

fn table_heading(style: Style) -> String {
    style.paint(BOLD, &table_row(&(String::new(), wording::latency_headings())))
}

fn table_row((label, cells): &Row) -> String {
    let percentiles: String = cells[1..].iter().map(|cell| format!("{cell:>9}")).collect();
    format!("{label:<14}{:>12}{percentiles}", cells[0])
}

/// Each row's upper bound, with the bound of the row before it.
fn bins(distributions: &[&Distribution]) -> Vec<(f64, f64)> {
    let values = || distributions.iter().flat_map(|times| times.buckets()).map(|(value, _)| value);
    let Some((low, high)) = values().reduce(f64::min).zip(values().reduce(f64::max)) else {
        return Vec::new();
    };
    let mut steps = log_steps(low, high, MAX_BARS);
    steps[0] = -1.0;
    steps.array_windows().map(|&[low, high]| (low, high)).collect()
}

fn tallest(times: &Distribution, bins: &[(f64, f64)]) -> f64 {
    bins.iter().map(|&(low, high)| times.share(low, high)).fold(f64::MIN_POSITIVE, f64::max)
}

fn histogram(times: &Distribution, style: Style) -> Vec<String> {
    let bins = bins(&[times]);
    if bins.is_empty() {
        return vec!["  nothing was measured".into()];
    }
    let tallest = tallest(times, &bins);
    let row = |&(low, high): &(f64, f64)| {
        let (share, below, through) =
            (times.share(low, high), times.share(-1.0, low), times.share(-1.0, high));
        let marks = [("p50", 0.5), ("p99", 0.99), ("p99.9", 0.999), ("max", 1.0)].into_iter();
        let marks: Vec<_> =
            marks.filter(|&(_, at)| below < at && at <= through).map(|(name, _)| name).collect();
        let row = format!("{}{}", bound(high), bar_and_share(share, tallest, 38, CYAN, style));
        if marks.is_empty() {
            row.trim_end().into()
        } else {
            format!("{row}  {}", style.paint(DIM, &marks.join(" ")))
        }
    };
    bins.iter().map(row).collect()
}

fn bound(high: f64) -> String {
    format!("{:>10} ", format!("≤ {}", round_micros(high)))
}

/// Drawn in eighths of a cell. Anything at all gets at least one, so that a thin tail shows.
fn bar_and_share(share: f64, tallest: f64, width: usize, colour: &str, style: Style) -> String {
    let eighths = (share / tallest * 8.0 * width as f64).ceil() as usize;
    let bar = "█".repeat(eighths / 8) + ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"][eighths % 8];
    let padding = " ".repeat(width.saturating_sub(eighths.div_ceil(8)));
    let share = if share > 0.0 { percent(100.0 * share) } else { String::new() };
    format!("{}{}{padding}{share:>9}", style.paint(DIM, "│"), style.paint(colour, &bar))
}

/// Wraps `text` after a `lead` that is `indent` columns wide.
fn wrap(lead: &str, indent: usize, text: &str) -> String {
    let (mut wrapped, mut column) = (lead.to_owned(), indent);
    for word in printable(text).split_whitespace() {
        let width = word.chars().count();
        if column > indent && column + 1 + width > WIDTH {
            wrapped += &format!("\n{:indent$}", "");
            column = indent;
        } else if column > indent {
            wrapped.push(' ');
            column += 1;
        }
        wrapped += word;
        column += width;
    }
    wrapped
}

pub fn comparison(runs: &[SavedRun; 2], style: Style) -> String {
    let mut lines = Vec::new();
    for (run, (letter, colour)) in runs.iter().zip([("A ", CYAN), ("B ", YELLOW)]) {
        lines.push(wrap(&style.paint(colour, letter), 2, &format!("{} ({})", run.name, run.description)));
    }
    for (title, [a, b]) in wording::measures(runs) {
        lines.extend([style.title(title), style.paint(BOLD, &format!("{:11}{:35}B", "", "A"))]);
        let bins = bins(&[a, b]);
        let tallest = tallest(a, &bins).max(tallest(b, &bins));
        for (low, high) in bins {
            let bar = |times: &Distribution, colour| {
                bar_and_share(times.share(low, high), tallest, 23, colour, style)
            };
            lines.push(format!("{}{}  {}", bound(high), bar(a, CYAN), bar(b, YELLOW)).trim_end().into());
        }
        lines.extend([String::new(), table_heading(style)]);
        lines.extend(wording::comparison_rows(a, b).iter().map(table_row));
    }
    lines.join("\n")
}

pub fn step_heading() -> String {
    format!("\n{}", step_row(wording::STEP_HEADINGS.map(String::from)))
}

pub fn step(step: &Step) -> String {
    step_row(wording::step_cells(step))
}

fn step_row(cells: [String; 8]) -> String {
    let row: String = cells
        .iter()
        .zip([7, 11, 10, 12, 11, 11, 11, 6])
        .map(|(cell, width)| format!("{cell:>width$}"))
        .collect();
    row.trim_end().into()
}
