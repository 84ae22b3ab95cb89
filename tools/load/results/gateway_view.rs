//! The gateway's own account of the run: the difference between two readings of `/v1/stats`.

use std::collections::BTreeMap;
use std::ops::{Add, Range};

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::times::{Latency, histogram, sum};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct GatewayView {
    pub version: String,
    pub io: String,
    pub workers: usize,
    /// Its counters began again in mid-run, so these figures cover only the time since.
    pub restarted: bool,
    /// Of its workers.
    pub cpu_s: f64,
    /// The reasons that occurred.
    pub drops: BTreeMap<String, u64>,
    /// Voice packets and floor messages, from anyone.
    pub received: Option<u64>,
    /// Those that it had beside the run's own, when the talking began.
    pub other_calls: u64,
    pub floor_reply_us: Latency,
    /// From Floor Request to Floor Granted. A gateway of release 0.1 does not time that.
    pub access_us: Option<Latency>,
    pub forwarding_us: Latency,
}

impl GatewayView {
    /// Adds up the gateways. `None` unless each answered both times. The time between the readings is
    /// known to lie in `apart_s`.
    pub fn between(before: &[Option<Value>], after: &[Option<Value>], apart_s: Range<f64>) -> Option<Self> {
        // Two machines' clocks run at slightly different rates.
        let slack_s = 0.02 + apart_s.end / 1000.0;
        let apart_s = apart_s.start - slack_s..apart_s.end + slack_s;
        let mut view = Self::default();
        let (mut floor_reply, mut access, mut forwarding) = (histogram(), histogram(), histogram());
        let has_access = after.iter().flatten().all(|stats| stats["access_us"].is_object());
        for (before, after) in before.iter().zip(after) {
            let (mut before, after) = (before.as_ref()?, after.as_ref()?);
            let growth = |field| Some(after.pointer(field)?.as_f64()? - before.pointer(field)?.as_f64()?);
            let went_back = |field| growth(field).is_some_and(|growth| growth < 0.0);
            // A new process may soon pass the old one's counters, but it has aged differently.
            if growth("/uptime_s").is_some_and(|aged_s| !apart_s.contains(&aged_s))
                || ["/packets/floor_sent", "/packets/voice_sent"].into_iter().any(went_back)
            {
                (view.restarted, before) = (true, &Value::Null);
            }
            let new = |field| {
                let count = |stats: &Value| stats["packets"][field].as_u64().unwrap_or(0);
                count(after).saturating_sub(count(before))
            };
            *view.received.get_or_insert(0) += new("voice_received") + new("floor_received");
            let text = |field| after[field].as_str().unwrap_or("unknown").to_owned();
            (view.version, view.io) = (text("version"), text("io"));
            view.workers += workers(after).len();
            view.cpu_s += cpu_s(after) - cpu_s(before);
            for (reason, count) in after["drops"].as_object().into_iter().flatten() {
                let new = count.as_u64()?.saturating_sub(before["drops"][reason].as_u64().unwrap_or(0));
                *view.drops.entry(reason.clone()).or_default() += new;
            }
            add_difference(&mut floor_reply, &before["floor_reply_us"], &after["floor_reply_us"]);
            add_difference(&mut access, &before["access_us"], &after["access_us"]);
            add_difference(&mut forwarding, &before["forwarding_us"], &after["forwarding_us"]);
        }
        view.drops.retain(|_, count| *count > 0);
        (view.floor_reply_us, view.forwarding_us) =
            (Latency::with_buckets(&floor_reply), Latency::with_buckets(&forwarding));
        view.access_us = has_access.then(|| Latency::with_buckets(&access));
        Some(view)
    }
}

/// Two different gateways as one.
impl Add for GatewayView {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        for (reason, packets) in other.drops {
            let total = self.drops.entry(reason).or_default();
            *total = total.saturating_add(packets);
        }
        Self {
            workers: self.workers.saturating_add(other.workers),
            restarted: self.restarted || other.restarted,
            cpu_s: self.cpu_s + other.cpu_s,
            received: self.received.zip(other.received).map(|(a, b)| a.saturating_add(b)),
            other_calls: self.other_calls.saturating_add(other.other_calls),
            floor_reply_us: sum(&[&self.floor_reply_us, &other.floor_reply_us]),
            access_us: self.access_us.zip(other.access_us).map(|(a, b)| sum(&[&a, &b])),
            forwarding_us: sum(&[&self.forwarding_us, &other.forwarding_us]),
            ..self
        }
    }
}

fn workers(stats: &Value) -> &[Value] {
    stats["workers"].as_array().map_or(&[], Vec::as_slice)
}

fn cpu_s(stats: &Value) -> f64 {
    workers(stats).iter().filter_map(|worker| worker["cpu_s"].as_f64()).sum()
}

fn add_difference(sum: &mut Histogram<u64>, before: &Value, after: &Value) {
    let buckets = |latency: &Value| -> BTreeMap<u64, u64> {
        serde_json::from_value::<Vec<_>>(latency["buckets_ns"].clone()).into_iter().flatten().collect()
    };
    let before = buckets(before);
    for (nanos, count) in buckets(after) {
        let new = count.saturating_sub(before.get(&nanos).copied().unwrap_or(0));
        if new > 0 {
            sum.saturating_record_n(nanos, new);
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn stats(uptime_s: f64, buckets: Value) -> [Option<Value>; 1] {
        let (workers, drops) =
            (json!([{"cpu_s": uptime_s / 2.0}]), json!({"overload": uptime_s as u64, "looped": 0}));
        [Some(
            json!({"uptime_s": uptime_s, "workers": workers, "drops": drops, "forwarding_us": {"buckets_ns": buckets}}),
        )]
    }

    #[test]
    fn what_happened_before_the_run_is_left_out() {
        let before = stats(10.0, json!([[1000, 5], [9_000_000, 1]]));
        let after = stats(14.0, json!([[1000, 7], [2000, 1], [9_000_000, 1]]));
        let view = GatewayView::between(&before, &after, 3.9..4.1).unwrap();
        assert_eq!((view.forwarding_us.count, view.forwarding_us.max), (3, 2.0));
        assert_eq!((view.restarted, view.cpu_s, view.drops), (false, 2.0, [("overload".into(), 4)].into()));
    }

    #[test]
    fn restarted_gateway_or_its_standby_counts_from_its_own_start() {
        for uptime_s in [2.0, 16.0, 500.0] {
            let (before, after) = (stats(10.0, json!([[1000, 5]])), stats(uptime_s, json!([[1000, 7]])));
            let view = GatewayView::between(&before, &after, 19.9..20.1).unwrap();
            assert_eq!((view.restarted, view.cpu_s, view.forwarding_us.count), (true, uptime_s / 2.0, 7));
        }
    }
}
