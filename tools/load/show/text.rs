//! Results on a terminal, within 80 columns.

use std::ops::Range;
use std::time::Duration;

use super::comparison::{self, Measure, letter};
use super::scale::log_steps;
use super::wording::{self, ACCESS_TIME, EMERGENCY, FIRST_VOICE, JOIN_TIME, LATE_ENTRY, MEDIA_LATENCY, Row};
use crate::args::Load;
use crate::format::{count, micros, percent, plural, printable, round_micros};
use crate::results::{Latency, SavedRun, Settings, Step, Summary};
use crate::signalling::Gateway;

const BOLD: &str = "1";
const DIM: &str = "2";
const RED: &str = "1;31";
const GREEN: &str = "1;32";
const YELLOW: &str = "33";
const CYAN: &str = "36";
/// The runs of a comparison take these in turn.
const RUN_COLOURS: [&str; 5] = [CYAN, YELLOW, "35", "32", "34"];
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

pub fn heading(settings: &Settings, is_search: bool, gateways: &[Gateway], style: Style) -> String {
    let (from, each) = if is_search { ("from ", " a step") } else { ("", "") };
    let (what, time) =
        (wording::load(settings), Duration::from_micros((1e6 * settings.duration_s).round() as u64));
    let time = humantime::format_duration(time);
    let mut lines = vec![format!("{} {from}{what}, {time}{each}", style.paint(BOLD, "floorgate-load:"))];
    lines.extend(wording::clients(settings).map(|clients| wrap("", 0, &clients)));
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

pub fn merged_heading(summary: &Summary, style: Style) -> String {
    let (runs, what) = (summary.merged_from.len(), wording::load(&summary.settings));
    let mut lines =
        vec![wrap(&style.paint(BOLD, "floorgate-load: "), 16, &format!("{runs} runs as one: {what}"))];
    lines.extend(wording::clients(&summary.settings).map(|clients| wrap("", 0, &clients)));
    lines.join("\n")
}

pub fn placed(load: &Load, took: Duration, style: Style) -> String {
    let (clients, took) = (count(load.clients()), micros(1e6 * took.as_secs_f64()));
    style.paint(DIM, &format!("{clients} clients joined in {took}, and start talking"))
}

pub fn summary(summary: &Summary, style: Style) -> String {
    let mut lines = Vec::new();
    let mut measures =
        vec![(ACCESS_TIME, &summary.access_time_us), (MEDIA_LATENCY, &summary.media_latency_us)];
    if summary.churn.is_some() {
        measures.extend([(JOIN_TIME, &summary.join_time_us), (LATE_ENTRY, &summary.late_entry_us)]);
    }
    measures.extend(summary.settings.pre_established.then_some((FIRST_VOICE, &summary.connect_to_voice_us)));
    for (title, times) in measures {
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
    lines.push(match &summary.cause {
        _ if summary.passed => style.paint(GREEN, "PASS"),
        Some(cause) => wrap(&style.paint(RED, "FAIL  "), 6, cause),
        None => style.paint(RED, "FAIL"),
    });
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
    let if_any = |times| Some(times).filter(|times: &&Latency| times.count > 0);
    let rows = [
        (ACCESS_TIME.0, Some(&summary.access_time_us)),
        ("  unimpaired", if_any(&summary.unimpaired_access_us)),
        ("  in gateway", gateway.and_then(|view| view.access_us.as_ref())),
        (EMERGENCY.0, if_any(&summary.emergency_access_us)),
        ("Queue wait", if_any(&summary.queue_wait_us)),
        // All that an older gateway has.
        ("Gateway reply", gateway.filter(|view| view.access_us.is_none()).map(|view| &view.floor_reply_us)),
        (MEDIA_LATENCY.0, Some(&summary.media_latency_us)),
        ("  unimpaired", if_any(&summary.unimpaired_latency_us)),
        ("  in gateway", gateway.map(|view| &view.forwarding_us)),
        ("  in generator", Some(&summary.generator.lag_us)),
        ("Call set-up", if_any(&summary.set_up_time_us)),
        (JOIN_TIME.0, if_any(&summary.join_time_us)),
        (LATE_ENTRY.0, if_any(&summary.late_entry_us)),
        (FIRST_VOICE.0, if_any(&summary.connect_to_voice_us)),
    ];
    let shown = || rows.iter().filter_map(|&(label, times)| Some((label, times?)));
    let mut rows: Vec<_> = shown().map(|(label, times)| wording::latency_row(label, times)).collect();
    rows.extend(wording::needs_row(shown().map(|(_, times)| times)));
    let notes = [
        ("  unimpaired", "unimpaired: without --loss and --jitter. Limits apply to those rows."),
        ("Gateway reply", "Gateway reply: to any floor message. This gateway does not time grants alone."),
    ];
    let notes = notes.into_iter().filter(|(label, _)| rows.iter().any(|row| row.0 == *label));
    table(&rows, style).into_iter().chain(notes.map(|(_, note)| style.paint(DIM, note))).collect()
}

fn table(rows: &[Row], style: Style) -> Vec<String> {
    let line = |row: &Row| {
        let is_minor = row.0.starts_with(' ') || row.0 == wording::NEEDS;
        if is_minor { style.paint(DIM, &table_row(row)) } else { table_row(row) }
    };
    std::iter::once(table_heading(style)).chain(rows.iter().map(line)).collect()
}

fn table_heading(style: Style) -> String {
    style.paint(BOLD, &table_row(&(String::new(), wording::latency_headings())))
}

fn table_row((label, cells): &Row) -> String {
    let percentiles: String = cells[1..].iter().map(|cell| format!("{cell:>9}")).collect();
    format!("{label:<14}{:>12}{percentiles}", cells[0]).trim_end().into()
}

/// Each row's upper bound, with the bound of the row before it.
fn bins(distributions: &[&Latency]) -> Vec<(f64, f64)> {
    let values = || distributions.iter().flat_map(|times| times.buckets()).map(|(value, _)| value);
    let Some((low, high)) = values().reduce(f64::min).zip(values().reduce(f64::max)) else {
        return Vec::new();
    };
    let mut steps = log_steps(low, high, MAX_BARS);
    steps[0] = -1.0;
    steps.array_windows().map(|&[low, high]| (low, high)).collect()
}

fn tallest(times: &Latency, bins: &[(f64, f64)]) -> f64 {
    bins.iter().map(|&(low, high)| times.share(low, high)).fold(f64::MIN_POSITIVE, f64::max)
}

fn histogram(times: &Latency, style: Style) -> Vec<String> {
    let bins = bins(&[times]);
    if bins.is_empty() {
        return vec!["  nothing was measured".into()];
    }
    let tallest = tallest(times, &bins);
    let row = |&(low, high): &(f64, f64)| {
        let (share, below, through) =
            (times.share(low, high), times.share(-1.0, low), times.share(-1.0, high));
        let marks = [(0, 0.5), (2, 0.99), (3, 0.999), (5, 1.0)].into_iter();
        let marks = marks
            .filter(|&(column, at)| below < at && at <= through && times.percentiles()[column].is_some());
        let marks: Vec<_> = marks.map(|(column, _)| Latency::PERCENTILES[column].0).collect();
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
fn bar(share: f64, tallest: f64, width: usize, colour: &str, style: Style) -> String {
    let eighths = (share / tallest * 8.0 * width as f64).ceil() as usize;
    let bar = "█".repeat(eighths / 8) + ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"][eighths % 8];
    let padding = " ".repeat(width.saturating_sub(eighths.div_ceil(8)));
    format!("{}{}{padding}", style.paint(DIM, "│"), style.paint(colour, &bar))
}

fn bar_and_share(share: f64, tallest: f64, width: usize, colour: &str, style: Style) -> String {
    let figure = if share > 0.0 { percent(100.0 * share) } else { String::new() };
    format!("{}{figure:>9}", bar(share, tallest, width, colour, style))
}

/// Wraps `text` after a `lead` that is `indent` columns wide. A number stays with its unit.
fn wrap(lead: &str, indent: usize, text: &str) -> String {
    let (mut wrapped, mut column) = (lead.to_owned(), indent);
    let mut words: Vec<String> = Vec::new();
    for word in printable(text).split_whitespace() {
        let is_unit = ["%", "µs", "ms", "s"].contains(&word.trim_end_matches([',', ';', ':', '.', ')']));
        match words.last_mut().filter(|_| is_unit) {
            Some(number) => *number += &format!(" {word}"),
            None => words.push(word.into()),
        }
    }
    for word in words {
        let width = word.chars().count();
        if column > indent && column + 1 + width > WIDTH {
            wrapped += &format!("\n{:indent$}", "");
            column = indent;
        } else if column > indent {
            wrapped.push(' ');
            column += 1;
        }
        wrapped += &word;
        column += width;
    }
    wrapped
}

pub fn comparison(runs: &[SavedRun], style: Style) -> String {
    let mut lines = Vec::new();
    for (at, run) in runs.iter().enumerate() {
        let lead = format!("{} ", letter(at));
        lines.push(wrap(&style.paint(run_colour(at), &lead), lead.len(), &comparison::describe(run)));
    }
    let warnings = comparison::warnings(runs);
    lines.extend(warnings.iter().map(|warning| wrap(&style.paint(YELLOW, "! "), 2, warning)));
    for Measure { title, times, findings } in comparison::measures(runs) {
        lines.push(style.title(title));
        // More than five histograms side by side would be too narrow to read.
        for (first, times_here) in (0..).step_by(RUN_COLOURS.len()).zip(times.chunks(RUN_COLOURS.len())) {
            lines.extend(side_by_side(&times, first..first + times_here.len(), style));
        }
        lines.push(String::new());
        lines.extend(table(&comparison::rows(&times), style));
        lines.extend(findings.iter().map(|finding| wrap("", 0, finding)));
    }
    lines.join("\n")
}

fn run_colour(run: usize) -> &'static str {
    RUN_COLOURS[run % RUN_COLOURS.len()]
}

/// The histograms of the runs in `shown`, on the scale of all.
fn side_by_side(times: &[&Latency], shown: Range<usize>, style: Style) -> Vec<String> {
    let (bins, columns) = (bins(times), times.len().min(RUN_COLOURS.len()));
    let tallest = times.iter().map(|times| tallest(times, &bins)).fold(0.0, f64::max);
    let width = (WIDTH - 11) / columns;
    let letters: String = shown.clone().map(|run| format!("{:width$}", letter(run))).collect();
    let row = |&(low, high): &(f64, f64)| {
        let cell = |run: usize| {
            let (share, colour) = (times[run].share(low, high), run_colour(run));
            match columns {
                ..=3 => bar_and_share(share, tallest, width - 11, colour, style) + " ",
                _ => bar(share, tallest, width - 1, colour, style),
            }
        };
        (bound(high) + &shown.clone().map(cell).collect::<String>()).trim_end().into()
    };
    let heading = style.paint(BOLD, format!("{:11}{letters}", "").trim_end());
    std::iter::once(heading).chain(bins.iter().map(row)).collect()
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
        .zip([7, 11, 10, 13, 13, 10, 10, 5])
        .map(|(cell, width)| format!("{cell:>width$}"))
        .collect();
    row.trim_end().into()
}
