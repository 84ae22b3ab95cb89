//! Replies as tables.

use std::io::{IsTerminal, Write};
use std::num::NonZeroUsize;

use serde_json::{Value, json};

use crate::cli::client::{Client, encode};
use crate::cli::failure::Outcome;
use crate::cli::terminal::{escape, microseconds, plain, say, table};

const PAGE: usize = 1000;

#[derive(clap::Args, Default)]
pub struct Selection {
    /// Only this group's calls
    #[arg(long)]
    group: Option<String>,
    /// Only calls in which someone holds the floor
    #[arg(long)]
    talking: bool,
    /// At most this many
    #[arg(long, value_name = "N")]
    limit: Option<NonZeroUsize>,
}

impl Selection {
    /// Every page, as one.
    pub fn list(&self, gateway: &Client) -> Outcome<Value> {
        let mut filter = String::from(if self.talking { "&talking=true" } else { "" });
        filter.extend(self.group.iter().map(|group| format!("&group={}", encode(group))));
        all_pages(gateway, "calls", &filter, self.limit)
    }
}

/// The pages of `/v1/{kind}` as one. Each parameter of `filter` starts with `&`.
pub fn all_pages(gateway: &Client, kind: &str, filter: &str, limit: Option<NonZeroUsize>) -> Outcome<Value> {
    let limit = limit.map_or(usize::MAX, usize::from);
    let (mut items, mut after) = (Vec::new(), String::new());
    loop {
        let wanted = PAGE.min(limit - items.len());
        let mut page = gateway.get(&format!("/v1/{kind}?limit={wanted}{filter}{after}"))?;
        items.append(page[kind].as_array_mut().unwrap_or(&mut Vec::new()));
        match page["next"].as_str() {
            Some(next) if items.len() < limit => after = format!("&after={}", encode(next)),
            _ => return Ok(json!({kind: items, "next": page["next"], "total": page["total"]})),
        }
    }
}

/// A table with a heading and a JSON pointer for each column.
pub fn columns<'a>(columns: &[(&str, &str)], rows: impl IntoIterator<Item = &'a Value>) -> Outcome {
    let headings = columns.iter().map(|(heading, _)| heading.to_string()).collect();
    let cell = |row: &Value, pointer| plain(row.pointer(pointer).unwrap_or_default());
    let rows = rows.into_iter().map(|row| columns.iter().map(|(_, pointer)| cell(row, pointer)).collect());
    Ok(table([headings].into_iter().chain(rows))?)
}

pub fn calls(list: &Value) -> Outcome {
    const COLUMNS: &[(&str, &str)] = &[
        ("CALL", "/id"),
        ("TYPE", "/type"),
        ("ROLE", "/role"),
        ("STATE", "/state"),
        ("MEMBERS", "/participant_count"),
        ("TALKERS", "/talkers"),
        ("QUEUE", "/queue"),
        ("GROUP", "/group"),
    ];
    columns(COLUMNS, list["calls"].as_array().into_iter().flatten())
}

/// A call, a participant, a session or a bearer: every field, so that none added to the API is missed here.
pub fn details(reply: &Value) -> Outcome {
    const FIRST: [&str; 5] = ["id", "state", "talkers", "queue", "role"];
    const COLUMNS: &[(&str, &str)] = &[
        ("PARTICIPANT", "/id"),
        ("STATE", "/state"),
        ("AUDIO AT", "/remote/audio"),
        ("VOICE IN", "/packets/voice_received"),
        ("OUT", "/packets/voice_sent"),
        ("DROPPED", "/packets/dropped"),
        ("LOST", "/reception/cumulative_lost"),
        ("USER", "/user"),
    ];
    let mut fields: Vec<_> = entries(reply).filter(|(name, _)| *name != "participants").collect();
    fields.sort_by_key(|(name, _)| FIRST.iter().position(|first| first == name).unwrap_or(FIRST.len()));
    table(fields.into_iter().flat_map(|(name, value)| rows(name, value)))?;
    if entries(&reply["participants"]).next().is_some() {
        say("")?;
        columns(COLUMNS, entries(&reply["participants"]).map(|(_, participant)| participant))?;
    }
    Ok(())
}

/// A row for a field, or one for each of its parts if those have parts too.
fn rows(name: &str, value: &Value) -> Vec<Vec<String>> {
    if let Some(findings) = value.as_array().filter(|_| name.ends_with("findings")) {
        return vec![vec![
            name.into(),
            plain(&findings.iter().map(|finding| finding["code"].clone()).collect()),
        ]];
    }
    if entries(value).any(|(_, part)| part.is_object()) {
        return entries(value).flat_map(|(part, value)| rows(&format!("{name}.{part}"), value)).collect();
    }
    vec![vec![name.into(), plain(value)]]
}

/// The reply to a `PUT`. SDP stands alone, so that it can be piped.
pub fn change(reply: &Value) -> Outcome {
    if let Some(sdp) = sdp_in(reply) {
        return print_sdp(sdp);
    }
    details(reply)?;
    for (id, participant) in entries(&reply["participants"]) {
        if let Some(sdp) = sdp_in(participant) {
            say("")?;
            say(format!("SDP for {id}:"))?;
            print_sdp(sdp)?;
        }
    }
    Ok(())
}

fn sdp_in(reply: &Value) -> Option<&str> {
    reply["answer"].as_str().or(reply["offer"].as_str())
}

fn print_sdp(sdp: &str) -> Outcome {
    let mut out = std::io::stdout();
    let line_end = if out.is_terminal() { "\n" } else { "\r\n" };
    Ok(sdp.lines().try_for_each(|line| write!(out, "{}{line_end}", escape(line)))?)
}

pub fn stats(stats: &Value) -> Outcome {
    const WORKER_COLUMNS: &[(&str, &str)] = &[
        ("WORKER", "/index"),
        ("CPU", "/cpu"),
        ("ALIVE", "/alive"),
        ("CALLS", "/calls"),
        ("PARTICIPANTS", "/participants"),
        ("VOICE IN", "/packets/voice_received"),
        ("VOICE OUT", "/packets/voice_sent"),
    ];
    const LATENCIES: [&str; 3] = ["floor_reply_us", "access_us", "forwarding_us"];
    const PERCENTILES: [&str; 5] = ["p50", "p90", "p99", "p99_9", "max"];

    let counters = entries(stats).filter(|(name, _)| *name != "workers" && !LATENCIES.contains(name));
    table(counters.flat_map(|(name, value)| rows(name, &without_zeros(value))))?;

    say("")?;
    let headings = ["LATENCY", "COUNT", "P50", "P90", "P99", "P99.9", "MAX"].map(String::from).to_vec();
    let latencies = LATENCIES.map(|name| {
        let figures = PERCENTILES.map(|figure| stats[name][figure].as_f64().map_or("-".into(), microseconds));
        [name.trim_end_matches("_us").into(), plain(&stats[name]["count"])]
            .into_iter()
            .chain(figures)
            .collect()
    });
    table([headings].into_iter().chain(latencies))?;

    say("")?;
    columns(WORKER_COLUMNS, stats["workers"].as_array().into_iter().flatten())
}

fn without_zeros(value: &Value) -> Value {
    let mut value = value.clone();
    if let Some(counters) = value.as_object_mut() {
        counters.retain(|_, count| *count != 0);
    }
    value
}

pub fn entries(object: &Value) -> impl Iterator<Item = (&str, &Value)> {
    object.as_object().into_iter().flatten().map(|(name, value)| (name.as_str(), value))
}
