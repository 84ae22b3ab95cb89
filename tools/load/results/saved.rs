//! Reads back a run that was saved with `--json` or `--hlog`, by this or any earlier release.

use std::path::Path;

use floorgate::file::{Limit, read_text};
use serde_json::Value;

use super::summary::Summary;
use super::{hlog, times};
use crate::error::Result;

pub struct SavedRun {
    pub name: String,
    /// An interval log has no counts and no settings.
    pub is_log: bool,
    pub summary: Summary,
}

impl SavedRun {
    pub fn read(path: &Path) -> Result<Self> {
        let read = || -> Result<Self> {
            let text = read_text(path, Limit::SAVED_RUN)?;
            let is_log = !text.trim_start().starts_with(['{', '[']);
            let summary = if is_log {
                hlog::read(format!("{}\n", text.trim_end().replace("\r\n", "\n")).as_bytes())?
            } else {
                from_json(serde_json::from_str(&text)?)?
            };
            Ok(Self { name: path.display().to_string(), is_log, summary })
        };
        read().map_err(|error| format!("cannot read a run from {}: {error}", path.display()).into())
    }
}

fn from_json(run: Value) -> Result<Summary> {
    if let Some(field) = ["access_time_us", "media_latency_us"].iter().find(|field| run.get(field).is_none())
    {
        return Err(format!("it has no {field}").into());
    }
    let mut summary: Summary = serde_path_to_error::deserialize(run)?;
    for (field, found) in summary.times_mut() {
        times::check(found).map_err(|error| format!("{field}: {error}"))?;
    }
    Ok(summary)
}
