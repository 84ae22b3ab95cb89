//! The gateway's counters, and the rates and histograms that two readings give.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::{Duration, Instant};

use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::cli::client::{Client, ClientError};

/// The histograms cover this long, since one second holds too few floor messages.
pub const WINDOW: Duration = Duration::from_secs(10);
/// One page: `top` must not weigh on a gateway that has a hundred thousand calls.
const CALLS_READ: u64 = 1000;

pub type Counters = BTreeMap<String, u64>;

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
    pub floor_reply_us: Latency,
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
    pub load: f64,
    pub calls: u64,
    pub participants: u64,
    pub packets: Counters,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Call {
    pub id: String,
    pub state: String,
    pub talkers: Vec<String>,
    pub queue: Vec<String>,
    pub participant_count: u64,
    voice_sent: u64,
}

#[derive(Default, Deserialize)]
struct Page {
    calls: Vec<Call>,
    next: Option<String>,
}

pub struct Reading {
    at: Instant,
    pub stats: Stats,
    page: Page,
}

impl Reading {
    pub fn take(gateway: &Client) -> Result<Self, ClientError> {
        let stats: Stats = get(gateway, "/v1/stats")?;
        let at = Instant::now();
        let filter = if stats.calls > CALLS_READ { "&talking=true" } else { "" };
        let page = match get(gateway, &format!("/v1/calls?limit={CALLS_READ}{filter}")) {
            // A hung worker cannot list its calls, and that is when the rest matters most.
            Err(ClientError::Refused { .. }) => Page::default(),
            page => page?,
        };
        Ok(Self { at, stats, page })
    }
}

fn get<T: DeserializeOwned>(gateway: &Client, path: &str) -> Result<T, ClientError> {
    serde_json::from_value(gateway.get(path)?)
        .map_err(|error| ClientError::Reply { url: gateway.url().into(), reason: error.to_string() })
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

    fn per_second(&self, now: u64, before: u64) -> f64 {
        now.saturating_sub(before) as f64 / (self.latest.at - self.previous().at).as_secs_f64().max(0.001)
    }

    /// How fast a counter rose between the last two readings.
    pub fn rate(&self, counter: impl Fn(&Stats) -> u64) -> f64 {
        self.per_second(counter(self.stats()), counter(&self.previous().stats))
    }

    /// What was recorded within the window.
    pub fn histogram(&self, of: fn(&Stats) -> &Latency) -> Histogram {
        let oldest = self.earlier.front().unwrap_or(&self.latest);
        let before: HashMap<_, _> = of(&oldest.stats).buckets_ns.iter().copied().collect();
        let since = |&(ns, count): &(u64, u64)| (ns, count.saturating_sub(*before.get(&ns).unwrap_or(&0)));
        Histogram(of(self.stats()).buckets_ns.iter().map(since).filter(|&(_, count)| count > 0).collect())
    }

    /// Each call with the voice packets that it sends a second, most first.
    pub fn busiest_calls(&self) -> Vec<(&Call, f64)> {
        let before: HashMap<_, _> =
            self.previous().page.calls.iter().map(|call| (&call.id, call.voice_sent)).collect();
        let rate = |call: &Call| self.per_second(call.voice_sent, *before.get(&call.id).unwrap_or(&u64::MAX));
        let mut calls: Vec<_> = self.latest.page.calls.iter().map(|call| (call, rate(call))).collect();
        calls.sort_by_key(|(call, rate)| {
            std::cmp::Reverse((rate.round() as u64, call.talkers.len(), call.participant_count))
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
        Reading { at: start + Duration::from_secs(second), stats, page: Page::default() }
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

        history.push(reading(start, 14, 0.5, &[(20_000, 200)]));
        assert_eq!(history.histogram(|stats| &stats.forwarding_us).count(), 0, "a restart starts afresh");
    }
}
