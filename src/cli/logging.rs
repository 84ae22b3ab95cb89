//! The log: one line for each event on standard error, as text or JSON, at a bounded rate.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use tracing::callsite::Identifier;
use tracing::level_filters::LevelFilter;
use tracing::{Event, Subscriber};
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::fmt::format::{self, Writer};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields, MakeWriter};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::registry::LookupSpan;

use super::terminal::escape;
use crate::telemetry::log_level;

/// Each place in the code may write this many lines in a period, so one noisy cause hides no other.
const LINES_PER_PERIOD: u32 = 50;
const PERIOD: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug)]
pub struct Log {
    pub log_level: LevelFilter,
    pub log_format: LogFormat,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LogFormat {
    Text,
    Json,
}

impl FromStr for LogFormat {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        [Self::Text, Self::Json].into_iter().find(|format| format.to_string() == text).ok_or(())
    }
}

impl fmt::Display for LogFormat {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(if *self == Self::Json { "json" } else { "text" })
    }
}

impl Default for Log {
    fn default() -> Self {
        Self { log_level: LevelFilter::INFO, log_format: LogFormat::Text }
    }
}

impl Log {
    /// Makes this the process's log, unless it has one already.
    pub fn start(self) {
        log_level::configure(self.log_level);
        _ = tracing::subscriber::set_global_default(self.subscriber(std::io::stderr));
    }

    fn subscriber<W>(self, writer: W) -> impl Subscriber + Send + Sync
    where
        W: for<'a> MakeWriter<'a> + Send + Sync + 'static,
    {
        tracing_subscriber::fmt()
            .with_max_level(LevelFilter::TRACE)
            .with_ansi(false)
            // Reporting that standard error is closed, on standard error, would panic.
            .log_internal_errors(false)
            .with_writer(writer)
            .event_format(Lines { json: self.log_format == LogFormat::Json, allowances: Mutex::default() })
            .finish()
            .with(filter_fn(|metadata| *metadata.level() <= log_level::get()))
    }
}

struct Lines {
    json: bool,
    allowances: Mutex<HashMap<Identifier, Allowance>>,
}

impl<S, N> FormatEvent<S, N> for Lines
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, context: &FmtContext<S, N>, mut out: Writer, event: &Event) -> fmt::Result {
        let Some(suppressed) = self.admit(event) else { return Ok(()) };
        let mut line = String::new();
        let format = format::format().with_target(false);
        if self.json {
            let format = format.json().flatten_event(true).with_current_span(false).with_span_list(false);
            format.format_event(context, Writer::new(&mut line), event)?;
        } else {
            format.format_event(context, Writer::new(&mut line), event)?;
        }
        let line = escape(line.trim_end());
        match line.strip_suffix('}') {
            _ if suppressed == 0 => writeln!(out, "{line}"),
            Some(fields) if self.json => writeln!(out, "{fields},\"suppressed\":{suppressed}}}"),
            _ => writeln!(out, "{line} suppressed={suppressed}"),
        }
    }
}

impl Lines {
    fn admit(&self, event: &Event) -> Option<u64> {
        let now = Instant::now();
        let mut allowances = self.allowances.lock().unwrap_or_else(PoisonError::into_inner);
        allowances.entry(event.metadata().callsite()).or_insert_with(|| Allowance::new(now)).spend(now)
    }
}

struct Allowance {
    since: Instant,
    written: u32,
    suppressed: u64,
}

impl Allowance {
    fn new(now: Instant) -> Self {
        Self { since: now, written: 0, suppressed: 0 }
    }

    /// If a line may be written, how many were left out before it.
    fn spend(&mut self, now: Instant) -> Option<u64> {
        if now - self.since >= PERIOD {
            (self.since, self.written) = (now, 0);
        }
        if self.written == LINES_PER_PERIOD {
            self.suppressed += 1;
            return None;
        }
        self.written += 1;
        Some(std::mem::take(&mut self.suppressed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn logged(log_format: LogFormat, events: impl FnOnce()) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        let subscriber = Log { log_format, ..Log::default() }.subscriber(file.reopen().unwrap());
        tracing::subscriber::with_default(subscriber, events);
        std::fs::read_to_string(file).unwrap()
    }

    #[test]
    fn a_users_text_cannot_forge_a_line_or_reach_the_terminal() {
        let call = "a\nERROR forged\u{1b}[2J\u{9b}";
        let text = logged(LogFormat::Text, || tracing::info!(%call, "created"));
        assert!(text.ends_with(" INFO created call=a\\nERROR forged\\u001b[2J\\u009b\n"), "{text:?}");

        let json = logged(LogFormat::Json, || tracing::info!(%call, "created"));
        assert!(!json.trim_end().contains(char::is_control), "{json:?}");
        let json: serde_json::Value = serde_json::from_str(&json).unwrap();
        assert_eq!([&json["level"], &json["message"], &json["call"]], ["INFO", "created", call]);
    }

    #[test]
    fn a_flood_of_one_line_hides_no_other() {
        let text = logged(LogFormat::Text, || {
            (0..1000).for_each(|_| tracing::warn!("again"));
            tracing::warn!("something else");
        });
        assert!(text.lines().count() < 500);
        assert!(text.ends_with("something else\n"));
    }

    #[test]
    fn the_next_period_says_how_many_lines_were_left_out() {
        let start = Instant::now();
        let mut allowance = Allowance::new(start);
        assert_eq!((0..57).filter_map(|_| allowance.spend(start)).count(), 50);
        assert_eq!(allowance.spend(start + PERIOD), Some(7));
        assert_eq!(allowance.spend(start + PERIOD), Some(0));
    }
}
