//! The HdrHistogram interval log: values in nanoseconds, one tagged line for each measure and interval.

use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_STANDARD, Engine};
use hdrhistogram::Histogram;
use hdrhistogram::serialization::interval_log::{
    IntervalLogIterator, IntervalLogWriterBuilder, LogEntry, Tag,
};
use hdrhistogram::serialization::{Deserializer, V2DeflateSerializer};

use super::distribution::{Distribution, histogram};
use super::timeline::Interval;
use crate::clock::{MS, Nanos};

const ACCESS_TIME: &str = "access_time";
const MEDIA_LATENCY: &str = "media_latency";

pub fn header(started: SystemTime) -> Vec<u8> {
    let unix_s = started.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs_f64();
    let header = format!(
        "#[Logged with floorgate-load {}; values in nanoseconds, Interval_Max in milliseconds]\n\
         #[Histogram log format version 1.3]\n\
         #[StartTime: {unix_s:.3} (seconds since epoch)]\n\
         #[BaseTime: {unix_s:.3} (seconds since epoch)]\n\
         \"StartTimestamp\",\"Interval_Length\",\"Interval_Max\",\"Interval_Compressed_Histogram\"\n",
        env!("CARGO_PKG_VERSION"),
    );
    header.into()
}

pub fn append(log: &mut Vec<u8>, interval: &Interval, start: Nanos, length: Nanos) {
    let (mut serializer, mut lines) = (V2DeflateSerializer::new(), Vec::new());
    let mut builder = IntervalLogWriterBuilder::new();
    let writer = builder.with_max_value_divisor(MS as f64).begin_log_with(&mut lines, &mut serializer);
    let mut writer = writer.expect("memory can be written to");
    let (start, length) = (Duration::from_nanos(start), Duration::from_nanos(length));
    for (tag, histogram) in [(ACCESS_TIME, &interval.access), (MEDIA_LATENCY, &interval.media)] {
        writer.write_histogram(histogram, start, length, Tag::new(tag)).expect("memory can be written to");
    }
    // Each writer begins with a comment of its own, which the header makes needless.
    log.extend(lines.split_inclusive(|&byte| byte == b'\n').filter(|line| !line.starts_with(b"#")).flatten());
}

/// The access time and the media latency of a whole log.
pub fn read(log: &[u8]) -> Result<[Distribution; 2], String> {
    let (mut sums, mut found) = ([histogram(), histogram()], false);
    for entry in IntervalLogIterator::new(log) {
        let LogEntry::Interval(line) = entry.map_err(|_| "it is neither JSON nor an interval log")? else {
            continue;
        };
        let tag = line.tag().map(|tag| tag.as_str());
        let Some(index) = [ACCESS_TIME, MEDIA_LATENCY].iter().position(|&ours| tag == Some(ours)) else {
            continue;
        };
        let bytes = BASE64_STANDARD.decode(line.encoded_histogram()).ok();
        let part: Option<Histogram<u64>> =
            bytes.and_then(|bytes| Deserializer::new().deserialize(&mut &bytes[..]).ok());
        let damaged = || format!("the interval at {:.3} s is damaged", line.start_timestamp().as_secs_f64());
        part.and_then(|part| sums[index].add(part).ok()).ok_or_else(damaged)?;
        found = true;
    }
    found
        .then(|| sums.each_ref().map(Distribution::of))
        .ok_or(format!("it has no interval tagged {MEDIA_LATENCY}"))
}
