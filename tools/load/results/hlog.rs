//! The HdrHistogram interval log: values in nanoseconds, one tagged line for each measure and interval.

use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_STANDARD, Engine};
use hdrhistogram::Histogram;
use hdrhistogram::serialization::interval_log::{
    IntervalLogIterator, IntervalLogWriterBuilder, LogEntry, Tag,
};
use hdrhistogram::serialization::{Deserializer, V2DeflateSerializer};

use super::summary::Summary;
use super::timeline::{Interval, Point};
use super::times::{Latency, histogram};
use crate::clock::{MS, Nanos};

const ACCESS_TIME: &str = "access_time";
const MEDIA_LATENCY: &str = "media_latency";
const CONNECT_TO_VOICE: &str = "connect_to_voice";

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
    let connect = (!interval.connect.is_empty()).then_some((CONNECT_TO_VOICE, &interval.connect));
    for (tag, histogram) in
        [(ACCESS_TIME, &interval.access), (MEDIA_LATENCY, &interval.media)].into_iter().chain(connect)
    {
        writer.write_histogram(histogram, start, length, Tag::new(tag)).expect("memory can be written to");
    }
    // Each writer begins with a comment of its own, which the header makes needless.
    log.extend(lines.split_inclusive(|&byte| byte == b'\n').filter(|line| !line.starts_with(b"#")).flatten());
}

/// What a log holds: access time, media latency and their timeline, and the time from Connect to voice.
pub fn read(log: &[u8]) -> Result<Summary, String> {
    let (mut sums, mut timeline) = ([histogram(), histogram(), histogram()], Vec::<Point>::new());
    for entry in IntervalLogIterator::new(log) {
        let LogEntry::Interval(line) = entry.map_err(|_| "it is neither JSON nor an interval log")? else {
            continue;
        };
        let tag = line.tag().map(|tag| tag.as_str());
        let Some(index) =
            [ACCESS_TIME, MEDIA_LATENCY, CONNECT_TO_VOICE].iter().position(|&ours| tag == Some(ours))
        else {
            continue;
        };
        let bytes = BASE64_STANDARD.decode(line.encoded_histogram()).ok();
        let part: Option<Histogram<u64>> =
            bytes.and_then(|bytes| Deserializer::new().deserialize(&mut &bytes[..]).ok());
        let damaged = || format!("the interval at {:.3} s is damaged", line.start_timestamp().as_secs_f64());
        let part = part.filter(|part| sums[index].add(part).is_ok()).ok_or_else(damaged)?;
        let start_s = line.start_timestamp().as_secs_f64();
        let mut point = timeline.pop_if(|last| last.start_s == start_s).unwrap_or_default();
        (point.start_s, point.length_s) = (start_s, line.duration().as_secs_f64());
        match index {
            0 => point.set_access(&part),
            1 => point.set_media(&part),
            _ => {}
        }
        timeline.push(point);
    }
    if timeline.is_empty() {
        return Err(format!("it has no interval tagged {MEDIA_LATENCY}"));
    }
    let [access_time_us, media_latency_us, connect_to_voice_us] = sums.each_ref().map(Latency::with_buckets);
    Ok(Summary { access_time_us, media_latency_us, connect_to_voice_us, timeline, ..Summary::default() })
}
