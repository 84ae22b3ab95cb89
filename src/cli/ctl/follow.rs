//! The streams: events, a call's floor messages, its packets, and its sound.

use std::io::{self, BufRead, IsTerminal, Write};
use std::path::Path;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use serde_json::Value;

use super::change::Named;
use super::console::Console;
use super::output::Output;
use super::pcapng::Blocks;
use super::show::entries;
use crate::cli::client::{call_path, encode};
use crate::cli::failure::{Failure, Outcome};
use crate::cli::terminal::{plain, say, warn};

#[derive(clap::Args)]
pub struct Until {
    /// Stop after this many
    #[arg(short = 'n', long, value_name = "N")]
    count: Option<u64>,
    /// Stop after this long, such as 30s
    #[arg(long, value_parser = crate::text::parse_duration)]
    duration: Option<Duration>,
}

/// Why a stream stopped.
#[derive(PartialEq)]
enum End {
    AsAsked,
    Closed,
}

impl Until {
    /// Hands items to `take`, which says whether each one counts.
    fn follow<T: Send + 'static>(
        &self,
        mut items: impl Iterator<Item = Outcome<T>> + Send + 'static,
        mut take: impl FnMut(T) -> Outcome<bool>,
    ) -> Outcome<End> {
        // A read cannot be interrupted, so it waits on a thread that ends with the process.
        let (sender, receiver) = mpsc::sync_channel(256);
        std::thread::spawn(move || items.try_for_each(|item| sender.send(item).ok()));
        let (start, mut taken) = (Instant::now(), 0);
        while self.count != Some(taken) {
            let Some(left) = self.duration.unwrap_or(Duration::MAX).checked_sub(start.elapsed()) else {
                break;
            };
            match receiver.recv_timeout(left) {
                Ok(item) => taken += u64::from(take(item?)?),
                Err(mpsc::RecvTimeoutError::Timeout) => break,
                Err(mpsc::RecvTimeoutError::Disconnected) => return Ok(End::Closed),
            }
        }
        Ok(End::AsAsked)
    }
}

impl Console {
    pub(super) fn events(
        &self,
        filters: [(&str, Option<String>); 2],
        after: Option<u64>,
        until: &Until,
    ) -> Outcome {
        let filters = filters.into_iter().filter_map(|(name, id)| Some(format!("{name}={}", encode(&id?))));
        let path = format!("/v1/events?{}", Vec::from_iter(filters).join("&"));
        let events = self.gateway.events(&path, after.map(|id| id.to_string()).as_deref())?;
        warn("following events; Ctrl-C stops");
        let mut last_id = None;
        let end = until.follow(events.map(|event| Ok(event?)), |event| {
            last_id = event.id.or(last_id.take());
            self.print(&event.data, |event| Ok(say(event_line(event))?)).map(|()| true)
        })?;
        if end == End::Closed {
            let resume = last_id.map(|id| format!("; --after {id} resumes")).unwrap_or_default();
            return Err(Failure::Runtime(format!("the gateway closed the stream{resume}")));
        }
        Ok(())
    }

    pub(super) fn trace(&self, Named { path, name }: &Named, until: &Until) -> Outcome {
        let lines = self.gateway.stream(&format!("{path}/trace"))?.lines();
        warn(format!("tracing {name}; Ctrl-C stops"));
        let messages = lines.filter(|line| !line.as_ref().is_ok_and(String::is_empty));
        let messages = messages.map(|line| serde_json::from_str(&line.map_err(broken)?).map_err(broken));
        until.follow(messages, |message: Value| {
            self.print(&message, |message| Ok(say(trace_line(message))?))?;
            Ok(message["missed"].is_null())
        })?;
        Ok(())
    }

    pub(super) fn capture(&self, of: &Named, path: &Path, until: &Until) -> Outcome {
        let output = Output::check(path)?;
        let stream = self.gateway.stream(&format!("{}/capture", of.path))?;
        let mut out = output.create()?;
        warn(format!("capturing {}; Ctrl-C stops", of.name));
        let (mut packets, mut skipped) = (0, 0);
        until.follow(Blocks::new(stream).map(|block| block.map_err(broken)), |block| {
            out.write_all(&block.bytes).and_then(|()| out.flush()).map_err(|error| output.name_in(error))?;
            if skipped == 0 && block.skipped > 0 {
                warn("the capture cannot keep up, and skips packets; the call itself loses none");
            }
            packets += u64::from(block.is_packet);
            skipped += block.skipped;
            Ok(block.is_packet)
        })?;
        warn(format!("{packets} packets captured, {skipped} skipped"));
        Ok(())
    }

    pub(super) fn listen(&self, call: &str, duration: Option<Duration>) -> Outcome {
        if io::stdout().is_terminal() {
            return Err(Failure::Usage(
                "WAV is not for a terminal: add `| ffplay -nodisp -`, or `> FILE`".into(),
            ));
        }
        let mut stream = self.gateway.stream(&format!("{}/audio", call_path(call)))?;
        warn(format!("listening to call {call}; Ctrl-C stops"));
        let chunks = std::iter::from_fn(move || {
            let chunk = stream.fill_buf().map(<[u8]>::to_vec).inspect(|chunk| stream.consume(chunk.len()));
            chunk.map(|chunk| Some(chunk).filter(|chunk| !chunk.is_empty())).map_err(broken).transpose()
        });
        let mut out = io::stdout();
        Until { count: None, duration }.follow(chunks, |chunk| {
            out.write_all(&chunk).and_then(|()| out.flush())?;
            Ok(true)
        })?;
        Ok(())
    }
}

fn broken(reason: impl std::fmt::Display) -> Failure {
    Failure::Runtime(format!("the stream broke off: {reason}"))
}

fn event_line(event: &Value) -> String {
    let head = format!("{}  {:<13}  {}", plain(&event["time"]), plain(&event["type"]), plain(&event["call"]));
    let mut details: Vec<_> =
        entries(event).filter(|(name, _)| !["time", "type", "call"].contains(name)).collect();
    details.sort_by_key(|(name, _)| *name != "participant");
    details.into_iter().fold(head, |line, (name, value)| format!("{line}  {name}={}", plain(value)))
}

fn trace_line(message: &Value) -> String {
    if let Some(missed) = message["missed"].as_u64() {
        return format!("({missed} messages were skipped)");
    }
    let time = message["time"].as_str().and_then(|time| time.split_once('T')).unwrap_or_default().1;
    let bearer = message["bearer"].as_str().map(|bearer| format!("(bearer {bearer})"));
    let party = message["participant"].as_str().or(bearer.as_deref()).unwrap_or("(upstream)");
    let direction = if message["direction"] == "in" { "from" } else { "  to" };
    format!("{time} {direction} {party:<10} {}", plain(&message["text"]))
}
