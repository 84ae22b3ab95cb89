//! Reads back a run that was saved with `--json` or `--hlog`.

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use super::distribution::Distribution;
use super::hlog;
use crate::error::Result;
use crate::format::count;

/// What a comparison needs of a run.
pub struct SavedRun {
    pub name: String,
    /// Its load and losses in words. An interval log does not have them.
    pub description: String,
    pub access: Distribution,
    pub media: Distribution,
}

impl SavedRun {
    pub fn read(path: &Path) -> Result<Self> {
        let read = || -> Result<Self> {
            let text = floorgate::file::read_text(path, floorgate::file::Limit::SAVED_RUN)?;
            let name = path.display().to_string();
            if text.trim_start().starts_with(['{', '[']) {
                return Self::from_json(name, &serde_json::from_str(&text)?);
            }
            let [access, media] =
                hlog::read(format!("{}\n", text.trim_end().replace("\r\n", "\n")).as_bytes())?;
            Ok(Self { name, description: "interval log".into(), access, media })
        };
        read().map_err(|error| format!("cannot read a run from {}: {error}", path.display()).into())
    }

    fn from_json(name: String, run: &Value) -> Result<Self> {
        let distribution = |field: &str| -> Result<_> {
            let value = run.get(field).ok_or_else(|| format!("it has no {field}"))?;
            let found = Distribution::deserialize(value).map_err(|error| format!("{field}: {error}"))?;
            let total = found.buckets_ns.iter().try_fold(0, |sum: u64, bucket| sum.checked_add(bucket.1));
            let sound = total == Some(found.count) && found.buckets_ns.is_sorted();
            if sound {
                Ok(found)
            } else {
                Err(format!("{field}: buckets_ns does not agree with count").into())
            }
        };
        let number = |value: &Value| value.as_u64().map_or("?".into(), count);
        let settings = &run["settings"];
        let description = format!(
            "{} calls of {}, {}: {} delivered, {} lost, {} leaked",
            number(&settings["calls"]),
            number(&settings["participants"]),
            settings["scenario"].as_str().unwrap_or("?"),
            number(&run["delivered"]),
            number(&run["lost"]),
            number(&run["leaked"]),
        );
        Ok(Self {
            name,
            description,
            access: distribution("access_time_us")?,
            media: distribution("media_latency_us")?,
        })
    }
}
