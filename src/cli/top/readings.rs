//! The gateway's counters, and the rates and histograms that two readings give.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::{Duration, Instant};

use serde::Deserialize;

use super::calls::{self, Call, Page, Survey};
use crate::cli::client::{Client, ClientError};
use crate::cli::legs::{CallDetails, Leg};

/// The histograms and the verdict cover up to this long, since one second holds too few floor messages.
const WINDOW: Duration = Duration::from_secs(10);

/// Chooses one of the histograms.
pub type LatencyOf = fn(&Stats) -> &Latency;
pub type Counters = BTreeMap<String, u64>;

pub fn count(counters: &Counters, name: &str) -> u64 {
    counters.get(name).copied().unwrap_or(0)
}

/// Packets of every kind that were `received`, or `sent`.
pub fn total(packets: &Counters, direction: &str) -> u64 {
    packets.iter().filter(|(name, _)| name.ends_with(direction)).map(|(_, count)| count).sum()
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Stats {
    pub version: String,
    pub status: String,
    pub uptime_s: f64,
    pub io: String,
    pub xdp: Option<String>,
    pub store: Option<Store>,
    pub calls: u64,
    pub participants: u64,
    pub packets: Counters,
    pub drops: Counters,
    pub network: Counters,
    pub interfaces: BTreeMap<String, Counters>,
    pub floor_reply_us: Latency,
    pub access_us: Latency,
    pub forwarding_us: Latency,
    pub workers: Vec<Worker>,
}

#[derive(Deserialize)]
pub struct Store {
    pub degraded: bool,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Latency {
    /// Each bucket's highest value and its count.
    buckets_ns: Vec<(u64, u64)>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Worker {
    pub index: usize,
    pub cpu: Option<usize>,
    pub alive: bool,
    pub cpu_s: f64,
    pub calls: u64,
    pub participants: u64,
    pub packets: Counters,
}

pub struct Reading {
    at: Instant,
    pub stats: Stats,
    page: Page,
    /// The call that is open, unless it has ended.
    open: Option<CallDetails>,
}

impl Reading {
    pub fn take(gateway: &Client, survey: &mut Survey, open: Option<&str>) -> Result<Self, ClientError> {
        let stats: Stats = calls::read(gateway, "/v1/stats")?;
        let at = Instant::now();
        let open = open.map(|id| calls::details(gateway, id)).transpose()?.flatten();
        open.iter().for_each(|call| survey.note(call));
        Ok(Self { at, page: survey.list(gateway, stats.calls)?, stats, open })
    }
}

pub struct History {
    latest: Reading,
    /// Oldest first.
    earlier: VecDeque<Reading>,
}

impl History {
    pub fn new(first: Reading) -> Self {
        Self { latest: first, earlier: VecDeque::new() }
    }

    pub fn push(&mut self, reading: Reading) {
        let previous = std::mem::replace(&mut self.latest, reading);
        if self.latest.stats.uptime_s < previous.stats.uptime_s {
            // The gateway has restarted, and its counters with it.
            return self.earlier.clear();
        }
        self.earlier.retain(|old| self.latest.at - old.at <= WINDOW);
        // Only the last two are asked about calls, which may be large.
        self.earlier.iter_mut().for_each(|old| (old.page, old.open) = Default::default());
        self.earlier.push_back(previous);
    }

    pub fn stats(&self) -> &Stats {
        &self.latest.stats
    }

    pub fn age(&self) -> Duration {
        self.latest.at.elapsed()
    }

    fn previous(&self) -> &Reading {
        self.earlier.back().unwrap_or(&self.latest)
    }

    fn oldest(&self) -> &Reading {
        self.earlier.front().unwrap_or(&self.latest)
    }

    /// The time that rates cover. Zero until there are two readings.
    pub fn interval(&self) -> Duration {
        self.latest.at - self.previous().at
    }

    /// The time that histograms and [`recent`](Self::recent) counts cover.
    pub fn window(&self) -> Duration {
        self.latest.at - self.oldest().at
    }

    fn per_second(&self, now: u64, before: u64) -> f64 {
        now.saturating_sub(before) as f64 / self.interval().as_secs_f64().max(0.001)
    }

    /// How much a counter rose within the window.
    pub fn recent(&self, counter: impl Fn(&Stats) -> u64) -> u64 {
        counter(self.stats()).saturating_sub(counter(&self.oldest().stats))
    }

    /// The share of a CPU that a worker used between the last two readings.
    pub fn load(&self, worker: &Worker) -> f64 {
        let cpu_us = |stats: &Stats| stats.workers.get(worker.index).map_or(0, |it| (it.cpu_s * 1e6) as u64);
        (self.rate(cpu_us) / 1e6).min(1.0)
    }

    pub fn open_call(&self, id: &str) -> Option<&CallDetails> {
        self.latest.open.as_ref().filter(|call| call.id == id)
    }

    /// How fast a counter of one of the open call's legs rose. `None` until it has been read twice.
    pub fn leg_rate(&self, name: &str, counter: fn(&Leg) -> u64) -> Option<f64> {
        let (now, before) = (self.latest.open.as_ref()?, self.earlier.back()?.open.as_ref()?);
        let before = before.leg(name).filter(|_| before.id == now.id)?;
        Some(self.per_second(counter(now.leg(name)?), counter(before)))
    }

    pub fn calls(&self) -> &[Call] {
        &self.latest.page.calls
    }

    /// How fast a counter rose between the last two readings.
    pub fn rate(&self, counter: impl Fn(&Stats) -> u64) -> f64 {
        self.per_second(counter(self.stats()), counter(&self.previous().stats))
    }

    /// What was recorded within the window.
    pub fn histogram(&self, of: LatencyOf) -> Histogram {
        let before: HashMap<_, _> = of(&self.oldest().stats).buckets_ns.iter().copied().collect();
        let since = |&(ns, count): &(u64, u64)| (ns, count.saturating_sub(*before.get(&ns).unwrap_or(&0)));
        Histogram(of(self.stats()).buckets_ns.iter().map(since).filter(|&(_, count)| count > 0).collect())
    }

    /// Each call with the voice packets that it sends a second. Those with findings come first, and then the busiest.
    pub fn busiest_calls(&self) -> Vec<(&Call, f64)> {
        let before: HashMap<_, _> =
            self.previous().page.calls.iter().map(|call| (&call.id, call.voice_sent)).collect();
        let rate = |call: &Call| self.per_second(call.voice_sent, *before.get(&call.id).unwrap_or(&u64::MAX));
        let mut calls: Vec<_> = self.latest.page.calls.iter().map(|call| (call, rate(call))).collect();
        calls.sort_by_key(|(call, rate)| {
            std::cmp::Reverse((
                call.has_findings(),
                rate.round() as u64,
                call.talkers.len(),
                call.participant_count,
            ))
        });
        calls
    }

    /// How many calls were compared, if there were more with a talker.
    pub fn sampled_calls(&self) -> Option<usize> {
        self.latest.page.next.as_ref().map(|_| self.latest.page.calls.len())
    }
}

/// Nanoseconds and counts, in rising order.
pub struct Histogram(pub Vec<(u64, u64)>);

impl Histogram {
    /// `None` unless at least one sample lies beyond it.
    pub fn percentile_us(&self, quantile: f64) -> Option<f64> {
        (self.count() as f64 * (1.0 - quantile) > 0.999).then(|| self.quantile_us(quantile))
    }

    pub fn count(&self) -> u64 {
        self.0.iter().map(|(_, count)| count).sum()
    }

    pub fn quantile_us(&self, quantile: f64) -> f64 {
        let (rank, mut seen) = ((self.count() as f64 * quantile).ceil() as u64, 0);
        let bucket = self.0.iter().find(|(_, count)| {
            seen += count;
            seen >= rank
        });
        bucket.map_or(0.0, |&(ns, _)| ns as f64 / 1e3)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reading(start: Instant, second: u64, uptime_s: f64, buckets_ns: &[(u64, u64)]) -> Reading {
        let forwarding_us = Latency { buckets_ns: buckets_ns.to_vec() };
        let stats = Stats { uptime_s, calls: 100 * second, forwarding_us, ..Stats::default() };
        Reading { at: start + Duration::from_secs(second), stats, page: Page::default(), open: None }
    }

    #[test]
    fn figures_cover_only_the_recent_past() {
        let start = Instant::now();
        let mut history = History::new(reading(start, 0, 50.0, &[]));
        history.push(reading(start, 5, 55.0, &[(9_000_000, 7)]));
        history.push(reading(start, 13, 63.0, &[(20_000, 99), (80_000, 1), (9_000_000, 7)]));

        let histogram = history.histogram(|stats| &stats.forwarding_us);
        assert_eq!([0.5, 0.99, 1.0].map(|quantile| histogram.quantile_us(quantile)), [20.0, 20.0, 80.0]);
        assert_eq!(history.rate(|stats| stats.calls), 100.0);
        assert_eq!((history.window().as_secs(), history.recent(|stats| stats.calls)), (8, 800));

        history.push(reading(start, 14, 0.5, &[(20_000, 200)]));
        assert_eq!(history.histogram(|stats| &stats.forwarding_us).count(), 0, "a restart starts afresh");
    }
}
