//! Progress bars. They show only on a terminal, and vanish when dropped.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::format::{count, micros};
use crate::clock::{MS, Nanos};
use crate::results::Point;

fn bar(length: u64, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the template is valid").progress_chars("━╸─");
    ProgressBar::new(length).with_style(style).with_finish(ProgressFinish::AndClear)
}

pub fn placing(calls: u32) -> ProgressBar {
    bar(calls.into(), "  {bar:24.cyan/dim} placing calls: {human_pos} of {human_len}")
}

pub fn running(duration: Nanos) -> ProgressBar {
    bar(duration / MS, "  {bar:24.cyan/dim} {elapsed:>3}  {wide_msg}")
}

pub fn update(bar: &ProgressBar, now: Nanos, latest: Option<&Point>) {
    bar.set_position(now / MS);
    bar.set_message(match latest.map(|point| (point, point.media_latency_us)) {
        _ if bar.length().is_some_and(|length| now / MS > length) => "waiting for the last packets".into(),
        Some((point, Some([_, p99, _]))) => {
            format!(
                "{} packets/s, latency p99 {}",
                count((point.delivered as f64 / point.length_s) as u64),
                micros(p99)
            )
        }
        _ => "no voice".into(),
    });
}
