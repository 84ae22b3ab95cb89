//! What is shown during a run. The bars appear only on a terminal, and vanish when dropped.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::console::Console;
use super::{text, wording};
use crate::args::Load;
use crate::clock::{MS, Nanos};
use crate::format::{count, micros};
use crate::results::{Point, Step};
use crate::runs::Progress;

pub struct LiveDisplay<'a> {
    pub console: &'a Console,
    pub load: &'a Load,
}

impl Progress for LiveDisplay<'_> {
    fn placing(&self, calls: u32) -> impl Fn() + Sync {
        let bar = bar(calls.into(), "  {bar:24.cyan/dim} placing calls: {human_pos} of {human_len}");
        move || bar.inc(1)
    }

    fn placed(&self, took: Duration) {
        // A search has its table of steps instead.
        if !self.load.find_capacity {
            self.console.say(&text::placed(self.load, took, self.console.style));
        }
    }

    fn running(&self, duration: Nanos) -> impl Fn(Nanos, Option<&Point>) {
        let bar = bar(duration / MS, "  {bar:24.cyan/dim} {elapsed:>3}  {wide_msg}");
        move |now, latest| update(&bar, now, latest)
    }

    fn step(&self, step: &Step) {
        self.console.say(&text::step(step));
    }
}

fn bar(length: u64, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the template is valid").progress_chars("━╸─");
    ProgressBar::new(length).with_style(style).with_finish(ProgressFinish::AndClear)
}

fn update(bar: &ProgressBar, now: Nanos, latest: Option<&Point>) {
    bar.set_position(now / MS);
    bar.set_message(match latest.map(|point| (point, point.media_latency_us)) {
        _ if bar.length().is_some_and(|length| now / MS > length) => "waiting for the last packets".into(),
        Some((point, Some([_, p99, _]))) => {
            format!(
                "{} packets/s, latency {} {}",
                count((point.delivered as f64 / point.length_s) as u64),
                wording::tail(point.delivered),
                micros(p99)
            )
        }
        _ => "no voice".into(),
    });
}
