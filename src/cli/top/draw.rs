//! The screen. It is laid out for 80 by 24, and uses whatever more there is.

use std::time::Duration;

use ratatui::buffer::Buffer;
use ratatui::layout::Constraint::{self, Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Row, Sparkline, Table, Widget};

use super::readings::{Counters, Histogram, History, Stats, WINDOW, Worker};
use crate::cli::terminal::{amount, escape, microseconds};

/// The histograms' axis is logarithmic, a decade for each label.
const DECADES: [&str; 6] = ["1µs", "10µs", "100µs", "1ms", "10ms", "100ms"];

pub struct Screen {
    pub url: String,
    pub history: History,
    /// Why the figures are not fresh.
    pub trouble: Option<String>,
    pub paused: bool,
}

impl Widget for &Screen {
    fn render(self, area: Rect, buffer: &mut Buffer) {
        let history = &self.history;
        let rows = (history.stats().workers.len() as u16).max(3).min(area.height / 5);
        let heights = [Length(3), Length(rows + 2), Length(area.height / 3 + 1), Fill(1), Length(1)];
        let [summary, middle, latency, calls, keys] = area.layout(&Layout::vertical(heights));
        let [workers, drops] = middle.layout(&Layout::horizontal([Length(47), Fill(1)]).spacing(2));
        let [floor, voice] = latency.layout(&Layout::horizontal([Fill(1); 2]).spacing(2));

        self.summary().into_iter().zip(summary.rows()).for_each(|(line, row)| line.render(row, buffer));
        workers_table(history, rows.into()).render(workers, buffer);
        drops_table(history, rows.into()).render(drops, buffer);
        histogram("FLOOR REPLY", &history.histogram(|stats| &stats.floor_reply_us), floor, buffer);
        histogram("FORWARDING", &history.histogram(|stats| &stats.forwarding_us), voice, buffer);
        calls_table(history, calls.height.into()).render(calls, buffer);
        self.footer().render(keys, buffer);
    }
}

impl Screen {
    fn summary(&self) -> [Line<'_>; 2] {
        let stats = self.history.stats();
        let health = if stats.status == "serving" { Color::Green } else { Color::Yellow };
        let uptime = humantime::format_duration(Duration::from_secs(stats.uptime_s as u64));
        let xdp = stats.xdp.as_ref().map(|interface| format!(" + xdp {interface}")).unwrap_or_default();
        let rate = |direction| amount(self.history.rate(|stats| total(&stats.packets, direction)));
        let totals = format!(
            "calls {}   participants {}   packets/s {} in, {} out",
            stats.calls,
            stats.participants,
            rate("received"),
            rate("sent")
        );
        let title = [
            escape(&format!("floorgate {}  ", stats.version)).into_owned().bold(),
            escape(&stats.status).fg(health),
            escape(&format!("  {}  {}{xdp}  up {uptime}", self.url, stats.io)).into_owned().into(),
        ];
        let degraded = stats.store.as_ref().is_some_and(|store| store.degraded);
        let store = if degraded { "   STORE DEGRADED" } else { "" };
        [Line::from_iter(title), Line::from_iter([totals.into(), store.red().bold()])]
    }

    fn footer(&self) -> Line<'_> {
        match (&self.trouble, self.history.sampled_calls()) {
            (Some(trouble), _) => Line::from(escape(trouble)).red().bold(),
            _ if self.paused => Line::from("q quit   p resume   PAUSED").yellow(),
            (_, Some(calls)) => {
                Line::from(format!("q quit   p pause   (of the first {calls} calls with a talker)")).dim()
            }
            _ => Line::from("q quit   p pause").dim(),
        }
    }
}

fn total(packets: &Counters, direction: &str) -> u64 {
    packets.iter().filter(|(name, _)| name.ends_with(direction)).map(|(_, count)| count).sum()
}

/// Columns of a fixed width hold figures, which stand to the right.
fn table<const N: usize>(
    columns: [(&str, Constraint); N],
    rows: Vec<([String; N], Style)>,
) -> Table<'static> {
    let widths = columns.map(|(_, width)| width);
    let row = |cells: [String; N]| {
        Row::new(cells.iter().zip(widths).map(|(text, width)| {
            let line = Line::from(escape(text).into_owned());
            if matches!(width, Length(_)) { line.right_aligned() } else { line }
        }))
    };
    let header = row(columns.map(|(heading, _)| heading.into())).reversed();
    Table::new(rows.into_iter().map(|(cells, style)| row(cells).style(style)), widths).header(header)
}

/// When they do not all fit, the dead and the busiest come first.
fn workers_table(history: &History, max_rows: usize) -> Table<'static> {
    let mut workers: Vec<&Worker> = history.stats().workers.iter().collect();
    if workers.len() > max_rows {
        workers.sort_by(|a, b| a.alive.cmp(&b.alive).then(b.load.total_cmp(&a.load)));
    }
    let hidden = workers.len().saturating_sub(max_rows);
    let row = |worker: &Worker| {
        let packets =
            |stats: &Stats, way| stats.workers.get(worker.index).map_or(0, |w| total(&w.packets, way));
        let cells = [
            worker.index.to_string(),
            worker.cpu.map_or("-".into(), |cpu| cpu.to_string()),
            if worker.alive { format!("{:.0}%", worker.load * 100.0) } else { "DEAD".into() },
            amount(worker.calls as f64),
            amount(worker.participants as f64),
            amount(history.rate(|stats| packets(stats, "received"))),
            amount(history.rate(|stats| packets(stats, "sent"))),
        ];
        (cells, if !worker.alive || worker.load > 0.8 { Style::new().red() } else { Style::new() })
    };
    let mut rows: Vec<_> = workers.into_iter().take(max_rows).map(row).collect();
    if hidden > 0 {
        let cells =
            std::array::from_fn(|column| if column == 0 { format!("+{hidden}") } else { String::new() });
        rows.push((cells, Style::new().dim()));
    }
    let columns =
        [("WORKER", 6), ("CPU", 4), ("LOAD", 5), ("CALLS", 6), ("MEMBERS", 8), ("IN/s", 6), ("OUT/s", 6)];
    table(columns.map(|(heading, width)| (heading, Length(width))), rows)
}

fn drops_table(history: &History, max_rows: usize) -> Table<'static> {
    let rate = |reason: &String| history.rate(|stats| stats.drops.get(reason).copied().unwrap_or(0));
    let drops = history.stats().drops.iter().filter(|(_, count)| **count > 0);
    let mut drops: Vec<_> = drops.map(|(reason, &count)| (reason, rate(reason), count)).collect();
    drops.sort_by(|a, b| b.1.total_cmp(&a.1).then(b.2.cmp(&a.2)));
    let rows = drops.into_iter().take(max_rows).map(|(reason, rate, count)| {
        let style = if rate > 0.0 { Style::new().yellow() } else { Style::new() };
        ([reason.clone(), amount(rate), amount(count as f64)], style)
    });
    table([("DROPS", Fill(1)), ("/s", Length(5)), ("TOTAL", Length(5))], rows.collect())
}

fn calls_table(history: &History, max_rows: usize) -> Table<'static> {
    let rows = history.busiest_calls().into_iter().take(max_rows).map(|(call, rate)| {
        let cells = [
            call.id.clone(),
            amount(call.participant_count as f64),
            amount(rate),
            call.queue.len().to_string(),
            if call.talkers.is_empty() { format!("({})", call.state) } else { call.talkers.join(", ") },
        ];
        (cells, if call.talkers.is_empty() { Style::new().dim() } else { Style::new() })
    });
    let columns = [
        ("BUSIEST CALLS", Fill(1)),
        ("MEMBERS", Length(7)),
        ("OUT/s", Length(6)),
        ("QUEUED", Length(7)),
        ("TALKING", Fill(1)),
    ];
    table(columns, rows.collect()).column_spacing(2)
}

fn histogram(title: &str, histogram: &Histogram, area: Rect, buffer: &mut Buffer) {
    let heights = [Length(1), Fill(1), Length(1), Length(1), Length(2)];
    let [heading, bars, axis, middle, tail] = area.layout(&Layout::vertical(heights));
    let count = amount(histogram.count() as f64);
    Line::from(format!("{title}  {count} in {} s", WINDOW.as_secs())).reversed().render(heading, buffer);

    let per_decade = (usize::from(area.width) / DECADES.len()).max(1);
    let mut columns = vec![0; per_decade * DECADES.len()];
    for &(ns, count) in &histogram.0 {
        let column = ((ns as f64 / 1e3).log10() * per_decade as f64) as usize;
        columns[column.min(per_decade * DECADES.len() - 1)] += count;
    }
    // A lone outlier gets the lowest bar rather than none: the tail is what one looks for.
    let lowest = columns.iter().max().unwrap_or(&0).div_ceil(8 * u64::from(bars.height.max(1)));
    let columns = columns.into_iter().map(|count| if count == 0 { 0 } else { count.max(lowest) });
    Sparkline::default().data(columns).cyan().render(bars, buffer);
    Line::from(DECADES.map(|label| format!("{label:per_decade$}")).concat()).dim().render(axis, buffer);

    if histogram.count() > 0 {
        let figure =
            |(name, quantile)| format!("{name:<6}{:>8}", microseconds(histogram.quantile_us(quantile)));
        Line::from([("p50", 0.5), ("p99", 0.99)].map(figure).join("     ")).render(middle, buffer);
        Line::from([("p99.9", 0.999), ("max", 1.0)].map(figure).join("     ")).render(tail, buffer);
    }
}
