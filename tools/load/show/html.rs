//! Results as one web page with no script and nothing to fetch.

use super::comparison::{self, Measure, letter};
use super::plots::{self, Series};
use super::wording::{self, ACCESS_TIME, FIRST_VOICE, JOIN_TIME, LATE_ENTRY, MEDIA_LATENCY, Row, Title};
use crate::format::{count, escape_html, micros, percent, round, round_micros};
use crate::results::{Latency, SavedRun, Summary};

/// TS 22.179's limit for access time.
const END_TO_END: (f64, &str) = (300_000.0, "300 ms end-to-end budget (TS 22.179)");
const COLOURS: [&str; 6] = ["first", "second", "third", "fourth", "fifth", "faint"];
const UNIMPAIRED: &str = " The unimpaired figure leaves out --loss and --jitter, and limits apply to it.";

pub fn report(summary: &Summary) -> String {
    let body = [
        verdict(summary),
        tiles(summary),
        capacity(summary),
        media(summary),
        access(summary),
        churn(summary),
        first_voice(summary),
        over_time(summary),
        section(("Counts", ""), &list(&wording::totals(summary))),
        section(("Settings and machine", ""), &list(&wording::setup(summary))),
    ];
    let time = format!("{} s from {}", round(summary.elapsed_s), summary.started);
    let runs =
        (!summary.merged_from.is_empty()).then(|| format!("{} runs as one", summary.merged_from.len()));
    let subtitle: Vec<_> =
        [Some(time), runs, wording::clients(&summary.settings)].into_iter().flatten().collect();
    page(&wording::load(&summary.settings), &subtitle.join(" · "), &body.concat())
}

pub fn comparison(runs: &[SavedRun]) -> String {
    let letters: Vec<_> = (0..runs.len()).map(letter).collect();
    let described: Vec<_> =
        letters.iter().map(String::as_str).zip(runs.iter().map(comparison::describe)).collect();
    let warnings = items(comparison::warnings(runs).iter().map(|warning| ("warning", warning)));
    let mut body = section(("Runs", ""), &(list(&described) + &warnings));
    for Measure { title, times, findings } in comparison::measures(runs) {
        let series = letters.iter().zip(COLOURS.into_iter().cycle()).zip(&times);
        let series: Vec<_> = series.map(|((label, class), times)| Series { label, class, times }).collect();
        let budget = (title == ACCESS_TIME).then_some(END_TO_END);
        let findings: String =
            findings.iter().map(|it| format!("<p class=\"finding\">{}</p>", escape_html(it))).collect();
        let figures = charts(&[plots::percentiles(&series, budget), plots::histogram(&series)]);
        body += &section(title, &[findings, figures, times_table(&comparison::rows(&times))].concat());
    }
    page(&format!("{} runs compared", runs.len()), "each against A", &body)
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
    let items = items(checks.chain(summary.warnings.iter().map(|warning| ("warning", warning))));
    let cause =
        summary.cause.as_ref().map_or(String::new(), |cause| format!("<b>{}</b>", escape_html(cause)));
    let word = if summary.passed { "PASS" } else { "FAIL" };
    format!(
        "<section class=\"verdict {}\"><strong>{word}</strong><div>{cause}{items}</div></section>\n",
        class(summary.passed)
    )
}

/// Each has a class, which gives it its sign.
fn items<'a>(items: impl Iterator<Item = (&'a str, &'a String)>) -> String {
    let items = items.map(|(class, text)| format!("<li class=\"{class}\">{}</li>", escape_html(text)));
    format!("<ul>{}</ul>", items.collect::<String>())
}

fn tiles(summary: &Summary) -> String {
    let tile = |label: &str, check: &str, value: String, detail: String| {
        let has_failed = summary.checks.iter().any(|it| it.name == check && !it.passed);
        let class = if has_failed { " class=\"bad\"" } else { "" };
        format!("<div{class}><span>{label}</span><strong>{value}</strong><span>{detail}</span></div>")
    };
    let latency = |name: &str, check, times: &Latency, judged: &Latency| {
        let label = format!("{name} {}", wording::tail(times.count));
        let detail = match times.percentiles()[0] {
            _ if times.count == 0 => return tile(name, check, "-".into(), "nothing measured".into()),
            _ if summary.settings.is_impaired() && judged.count > 0 => {
                format!("{} {} without --loss and --jitter", wording::tail(judged.count), micros(judged.p99))
            }
            Some(median) => format!("median {}, of {}", micros(median), count(times.count)),
            None => "one sample".into(),
        };
        tile(&label, check, micros(times.p99), detail)
    };
    let lost = if summary.settings.loss_percent > 0.0 { "Lost besides --loss" } else { "Lost" };
    let tiles = [
        latency("Media latency", "media_latency", &summary.media_latency_us, summary.judged_latency()),
        latency("Access time", "access_time", &summary.access_time_us, summary.judged_access()),
        tile(
            "Delivered a second",
            "delivery",
            count(summary.delivered_per_s as u64),
            format!("{} in all", count(summary.counts.delivered)),
        ),
        tile(
            lost,
            "loss",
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

/// A measure's section. The first of `drawn` is shown even if it is empty, and `listed` go in the table only.
fn latency(
    title: Title,
    drawn: &[(&str, &'static str, Option<&Latency>)],
    listed: &[(&str, Option<&Latency>)],
    budget: Option<(f64, &str)>,
    remark: &str,
) -> String {
    let series =
        drawn.iter().filter_map(|&(label, class, times)| Some(Series { label, class, times: times? }));
    let series = series.enumerate().filter(|(at, series)| *at == 0 || series.times.count > 0);
    let series: Vec<_> = series.map(|(_, series)| series).collect();
    let listed = listed.iter().filter_map(|&(label, times)| Some((label, times.filter(|it| it.count > 0)?)));
    let all: Vec<_> = series.iter().map(|series| (series.label, series.times)).chain(listed).collect();
    let mut rows: Vec<_> = all.iter().map(|(label, times)| wording::latency_row(label, times)).collect();
    rows.extend(wording::needs_row(all.iter().map(|&(_, times)| times)));
    let figures = charts(&[plots::percentiles(&series, budget), plots::histogram(&series)]);
    section(title, &[figures, times_table(&rows), note(remark)].concat())
}

fn media(summary: &Summary) -> String {
    let drawn = [
        ("at the clients", "first", Some(&summary.media_latency_us)),
        ("unimpaired", "third", Some(&summary.unimpaired_latency_us)),
        ("inside the gateway", "second", summary.gateway.as_ref().map(|view| &view.forwarding_us)),
    ];
    let remark = format!(
        "The clients' figure includes the network both ways and the generator's lag. The gateway's runs from a \
         packet's arrival until its last copy has left.{}",
        if summary.settings.is_impaired() { UNIMPAIRED } else { "" }
    );
    latency(MEDIA_LATENCY, &drawn, &[("generator's lag", Some(&summary.generator.lag_us))], None, &remark)
}

fn access(summary: &Summary) -> String {
    let gateway = summary.gateway.as_ref();
    let drawn = [
        ("at the clients", "first", Some(&summary.access_time_us)),
        ("unimpaired", "third", Some(&summary.unimpaired_access_us)),
        ("inside the gateway", "second", gateway.and_then(|view| view.access_us.as_ref())),
        ("emergency", "fourth", Some(&summary.emergency_access_us)),
    ];
    let any_reply = gateway.filter(|view| view.access_us.is_none()).map(|view| &view.floor_reply_us);
    let listed = [
        ("waiting in the queue", Some(&summary.queue_wait_us)),
        ("gateway's reply to any message", any_reply),
    ];
    let given = summary.budget.map(|budget| 1000.0 * budget.limit_ms);
    let label = given.map(|micros| format!("{} budget", round_micros(micros)));
    let remark = format!(
        "The 300 ms of TS 22.179 is an end-to-end budget: it also has to cover the phone, the radio and the \
         core network, none of which is measured here. The gateway's figure runs from a Floor Request's arrival \
         until the Floor Granted that answers it at once has left.{}",
        if summary.settings.is_impaired() { UNIMPAIRED } else { "" }
    );
    latency(ACCESS_TIME, &drawn, &listed, given.zip(label.as_deref()).or(Some(END_TO_END)), &remark)
}

fn churn(summary: &Summary) -> String {
    if summary.churn.is_none() {
        return String::new();
    }
    let joins = [
        ("one user joins", "first", Some(&summary.join_time_us)),
        ("a whole call is set up", "second", Some(&summary.set_up_time_us)),
    ];
    let entries = [("at the joiner", "first", Some(&summary.late_entry_us))];
    let frame = "The user joins in mid-burst, and so waits up to 20 ms for the talker's next packet.";
    latency(JOIN_TIME, &joins, &[], None, "These are of the short calls, through the gateway's HTTP API.")
        + &latency(LATE_ENTRY, &entries, &[], None, frame)
}

fn first_voice(summary: &Summary) -> String {
    if !summary.settings.pre_established {
        return String::new();
    }
    let drawn = [("at the listeners", "first", Some(&summary.connect_to_voice_us))];
    let remark =
        "It includes the API requests that connect the call's other members, and the talker's access time.";
    latency(FIRST_VOICE, &drawn, &[], None, remark)
}

fn over_time(summary: &Summary) -> String {
    let timeline = &summary.timeline;
    let figures = [
        plots::latency_over_time(ACCESS_TIME.0, timeline, |point| (point.access_time_us, point.granted)),
        plots::latency_over_time(MEDIA_LATENCY.0, timeline, |point| {
            (point.media_latency_us, point.delivered)
        }),
        plots::rate_over_time("Delivered a second", "first", timeline, |point| point.delivered),
        plots::rate_over_time("Lost a second", "bad", timeline, |point| point.lost),
    ];
    let meaning =
        if summary.merged_from.is_empty() { "" } else { "times are the highest of any of the runs" };
    section(("Over time", meaning), &charts(&figures))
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
