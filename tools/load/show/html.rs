//! Results as one web page with no script and nothing to fetch.

use super::plots::{self, ACCESS_BUDGET_US, Series};
use super::wording::{self, ACCESS_TIME, MEDIA_LATENCY, Row};
use crate::format::{count, escape_html, micros, percent, round};
use crate::results::{Distribution, SavedRun, Summary};

pub fn report(summary: &Summary) -> String {
    let (settings, timeline, gateway) = (&summary.settings, &summary.timeline, summary.gateway.as_ref());
    let title = wording::load(settings.calls, settings.participants, settings.idle_calls, &settings.scenario);
    let access = latency(
        ACCESS_TIME,
        &summary.access_time_us,
        gateway.map(|view| &view.floor_reply_us),
        ("waiting in the queue", &summary.queue_wait_us),
        &access_note(&summary.access_time_us),
    );
    let media = latency(
        MEDIA_LATENCY,
        &summary.media_latency_us,
        gateway.map(|view| &view.forwarding_us),
        ("generator's lag", &summary.generator.lag_us),
        "The clients' figure includes the network both ways and the generator's lag. The gateway's runs from a \
         packet's arrival until its last copy has left.",
    );
    let over_time = [
        plots::latency_over_time(ACCESS_TIME.0, timeline, |point| point.access_time_us),
        plots::latency_over_time(MEDIA_LATENCY.0, timeline, |point| point.media_latency_us),
        plots::rate_over_time("Delivered a second", "first", timeline, |point| point.delivered),
        plots::rate_over_time("Lost a second", "bad", timeline, |point| point.lost),
    ];
    let body = [
        verdict(summary),
        tiles(summary),
        capacity(summary),
        media,
        access,
        section(("Over time", ""), &charts(&over_time)),
        section(("Counts", ""), &list(&wording::totals(summary))),
        section(("Settings and machine", ""), &list(&wording::setup(summary))),
    ];
    page(&title, &format!("{} s from {}", round(summary.elapsed_s), summary.started), &body.concat())
}

pub fn comparison(runs: &[SavedRun; 2]) -> String {
    let describe = |run: &SavedRun| format!("{} ({})", run.name, run.description);
    let mut body = section(("Runs", ""), &list(&[("A", describe(&runs[0])), ("B", describe(&runs[1]))]));
    for (title, [a, b]) in wording::measures(runs).into_iter().rev() {
        let series = [
            Series { label: "A", class: "first", times: a },
            Series { label: "B", class: "second", times: b },
        ];
        let figures = charts(&[plots::percentiles(&series, title == ACCESS_TIME), plots::histogram(&series)]);
        body += &section(title, &(figures + &times_table(&wording::comparison_rows(a, b))));
    }
    page("Two runs compared", &format!("{} and {}", runs[0].name, runs[1].name), &body)
}

fn page(title: &str, subtitle: &str, body: &str) -> String {
    let (title, subtitle, style) = (escape_html(title), escape_html(subtitle), include_str!("report.css"));
    format!(
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>floorgate-load: {title}</title>\n<style>\n{style}</style></head>\n\
         <body><header><h1>{title}</h1><p>floorgate-load · {subtitle}</p></header>\n{body}</body></html>\n"
    )
}

fn verdict(summary: &Summary) -> String {
    let class = |passed| if passed { "good" } else { "bad" };
    let checks = summary.checks.iter().map(|check| (class(check.passed), &check.finding));
    let items = checks.chain(summary.warnings.iter().map(|warning| ("warning", warning)));
    let items: String =
        items.map(|(class, text)| format!("<li class=\"{class}\">{}</li>", escape_html(text))).collect();
    let word = if summary.passed { "PASS" } else { "FAIL" };
    format!(
        "<section class=\"verdict {}\"><strong>{word}</strong><ul>{items}</ul></section>\n",
        class(summary.passed)
    )
}

fn tiles(summary: &Summary) -> String {
    let tile = |label: &str, value: String, detail: String| {
        format!("<div><span>{label}</span><strong>{value}</strong><span>{detail}</span></div>")
    };
    let latency = |label, times: &Distribution| match times.count {
        0 => tile(label, "-".into(), "nothing measured".into()),
        _ => tile(label, micros(times.p99), format!("median {}", micros(times.p50))),
    };
    let tiles = [
        latency("Media latency p99", &summary.media_latency_us),
        latency("Access time p99", &summary.access_time_us),
        tile(
            "Delivered a second",
            count(summary.delivered_per_s as u64),
            format!("{} in all", count(summary.counts.delivered)),
        ),
        tile(
            "Lost",
            percent(summary.loss_percent),
            format!("longest gap {}", micros(1000.0 * summary.longest_gap_ms)),
        ),
    ];
    format!("<div class=\"tiles\">{}</div>\n", tiles.concat())
}

fn capacity(summary: &Summary) -> String {
    let Some(capacity) = &summary.capacity else { return String::new() };
    let (found, why) = wording::capacity(capacity, summary);
    let steps = capacity.steps.iter().enumerate();
    let rows: Vec<Row> = steps
        .map(|(index, step)| (format!("step {}", index + 1), wording::step_cells(step).into()))
        .collect();
    let shown = format!("The rest of this page shows the step with {} calls.", summary.settings.calls);
    section(
        (&found, ""),
        &(table("steps", &wording::STEP_HEADINGS.map(String::from), &rows)
            + &note(&format!("{why} {shown}"))),
    )
}

/// `aside` is a related distribution that goes in the table only.
fn latency(
    title: (&str, &str),
    clients: &Distribution,
    gateway: Option<&Distribution>,
    aside: (&str, &Distribution),
    remark: &str,
) -> String {
    let mut series = vec![Series { label: "at the clients", class: "first", times: clients }];
    series.extend(gateway.map(|times| Series { label: "inside the gateway", class: "second", times }));
    let mut rows: Vec<_> =
        series.iter().map(|series| wording::latency_row(series.label, series.times)).collect();
    rows.extend((aside.1.count > 0).then(|| wording::latency_row(aside.0, aside.1)));
    let figures = charts(&[plots::percentiles(&series, title == ACCESS_TIME), plots::histogram(&series)]);
    section(title, &[figures, times_table(&rows), note(remark)].concat())
}

fn access_note(access: &Distribution) -> String {
    let used = match access.count {
        0 => String::new(),
        _ => format!(" At p99 this run uses {} of it.", percent(100.0 * access.p99 / ACCESS_BUDGET_US)),
    };
    format!(
        "The 300 ms of TS 22.179 is an end-to-end budget: it also has to cover the phone, the radio and the \
         core network, none of which is measured here.{used} The gateway's figure covers its first answer to \
         every floor message."
    )
}

fn section((name, meaning): (&str, &str), content: &str) -> String {
    format!("<section><h2>{} <small>{meaning}</small></h2>\n{content}</section>\n", escape_html(name))
}

fn charts(figures: &[String]) -> String {
    format!("<div class=\"charts\">{}</div>", figures.concat())
}

fn note(text: &str) -> String {
    format!("<p>{}</p>", escape_html(text))
}

fn times_table(rows: &[Row]) -> String {
    table("times", &wording::latency_headings(), rows)
}

fn table(class: &str, headings: &[String], rows: &[Row]) -> String {
    let cells = |tag, cells: &[String]| -> String {
        cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape_html(cell))).collect()
    };
    let rows: String = rows
        .iter()
        .map(|(label, row)| format!("<tr><th>{}</th>{}</tr>\n", escape_html(label), cells("td", row)))
        .collect();
    format!(
        "<div class=\"table {class}\"><table><tr><th></th>{}</tr>\n{rows}</table></div>",
        cells("th", headings)
    )
}

fn list(entries: &[(&str, String)]) -> String {
    let entries: String = entries
        .iter()
        .map(|(term, text)| format!("<dt>{term}</dt><dd>{}</dd>\n", escape_html(text)))
        .collect();
    format!("<dl>{entries}</dl>")
}
