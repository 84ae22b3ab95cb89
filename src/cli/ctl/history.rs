//! `ctl history` and `ctl audio`: the talk history, and a burst's recording.

use std::io;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::{Value, json};

use super::console::Console;
use super::output::Output;
use crate::cli::client::encode;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::terminal::{plain, table, warn};
use crate::text::parse_duration;

const PAGE: usize = 1000;

#[derive(clap::Args)]
pub struct History {
    /// Only this call's bursts
    #[arg(long)]
    call: Option<String>,
    /// Only this group's
    #[arg(long)]
    group: Option<String>,
    /// Only this MCPTT ID's
    #[arg(long)]
    user: Option<String>,
    /// From this long ago, such as 2h, or from a time such as 2030-01-31T08:00:00Z
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Up to this long ago, or this time
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// Show the latest N of those that match
    #[arg(long, value_name = "N", default_value = "10000")]
    limit: NonZeroUsize,
}

/// The gateway judges anything that is not a duration.
fn time(text: &str) -> String {
    let Ok(ago) = parse_duration(text) else { return text.into() };
    humantime::format_rfc3339_micros(SystemTime::now().checked_sub(ago).unwrap_or(UNIX_EPOCH).max(UNIX_EPOCH))
        .to_string()
}

impl History {
    pub fn run(self, console: &Console) -> Outcome {
        let [since, until] = [self.since, self.until].map(|text| text.as_deref().map(time));
        let filters = [
            ("call", self.call),
            ("group", self.group),
            ("user", self.user),
            ("since", since),
            ("until", until),
        ];
        let filter: String = filters
            .iter()
            .filter_map(|(name, value)| Some(format!("&{name}={}", encode(value.as_ref()?))))
            .collect();
        let (mut bursts, mut after) = (Vec::new(), String::new());
        loop {
            let wanted = PAGE.min(self.limit.get() - bursts.len());
            let mut page =
                console.gateway.get(&format!("/v1/bursts?order=newest&limit={wanted}{filter}{after}"))?;
            bursts.append(page["bursts"].as_array_mut().unwrap_or(&mut Vec::new()));
            match page["next"].as_u64() {
                Some(next) if bursts.len() < self.limit.get() => after = format!("&after={next}"),
                Some(_) => break warn("earlier bursts match too: raise --limit, or give --until"),
                None => break,
            }
        }
        bursts.reverse();
        console.print(&json!({"bursts": bursts}), |_| show(&bursts))
    }
}

fn show(bursts: &[Value]) -> Outcome {
    let headings = ["BURST", "STARTED", "SECONDS", "CALL", "PARTICIPANT", "USER", "ENDED BY", "NOTES"];
    let row = |burst: &Value| {
        let missed = burst["missed_packets"].as_u64().filter(|&missed| missed > 0);
        let notes =
            ["emergency", "recorded"].into_iter().filter(|&name| burst[name] == true).map(String::from);
        let notes: Vec<_> = notes.chain(missed.map(|missed| format!("{missed} packets missed"))).collect();
        let started = plain(&burst["started"]);
        let started = started.split_once('.').map_or(started.clone(), |(seconds, _)| format!("{seconds}Z"));
        let seconds = format!("{:.1}", burst["duration_ms"].as_f64().unwrap_or_default() / 1000.0);
        let names = ["call", "participant", "user", "ended_by"].map(|name| plain(&burst[name]));
        [plain(&burst["id"]), started, seconds].into_iter().chain(names).chain([notes.join(", ")]).collect()
    };
    Ok(table([headings.map(String::from).to_vec()].into_iter().chain(bursts.iter().map(row)))?)
}

#[derive(clap::Args)]
pub struct Audio {
    /// Its id, from `ctl history`
    burst: u64,
    /// Or - for standard output
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// By default the file's extension if that is one of these, or else wav
    #[arg(long, value_parser = FORMATS)]
    format: Option<String>,
}

const FORMATS: [&str; 3] = ["wav", "awb", "pcapng"];

impl Audio {
    pub fn run(self, console: &Console) -> Outcome {
        let is_extension =
            |format: &&str| self.output.extension().is_some_and(|it| it.eq_ignore_ascii_case(format));
        let format = self.format.as_deref().or(FORMATS.into_iter().find(is_extension)).unwrap_or("wav");
        let output = Output::check(&self.output)?;
        let mut audio =
            console.gateway.stream(&format!("/v1/bursts/{}/audio?format={format}", self.burst))?;
        let copied = io::copy(&mut audio, &mut output.create()?);
        copied.map(drop).map_err(|error| match error.kind() {
            io::ErrorKind::BrokenPipe => error.into(),
            _ => Failure::Runtime(format!("{} is not complete: {error}", self.output.display())),
        })
    }
}
