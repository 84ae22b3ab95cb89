//! The gateway's own account of the run: the difference between two readings of `/v1/stats`.

use std::collections::BTreeMap;

use hdrhistogram::Histogram;
use serde::Serialize;
use serde_json::Value;

use super::{Distribution, histogram};

#[derive(Debug, Default, Serialize)]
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
    pub floor_reply_us: Distribution,
    pub forwarding_us: Distribution,
}

impl GatewayView {
    /// Adds up the gateways. `None` unless each answered both times.
    pub fn between(before: &[Option<Value>], after: &[Option<Value>]) -> Option<Self> {
        let mut view = Self::default();
        let (mut floor_reply, mut forwarding) = (histogram(), histogram());
        for (before, after) in before.iter().zip(after) {
            let (mut before, after) = (before.as_ref()?, after.as_ref()?);
            let went_back = |field: &str| {
                let number = |stats: &Value| stats.pointer(field).and_then(Value::as_f64);
                number(after) < number(before)
            };
            if ["/uptime_s", "/packets/floor_sent", "/packets/voice_sent"].into_iter().any(went_back) {
                (view.restarted, before) = (true, &Value::Null);
            }
            let text = |field| after[field].as_str().unwrap_or("unknown").to_owned();
            (view.version, view.io) = (text("version"), text("io"));
            view.workers += workers(after).len();
            view.cpu_s += cpu_s(after) - cpu_s(before);
            for (reason, count) in after["drops"].as_object().into_iter().flatten() {
                let new = count.as_u64()?.saturating_sub(before["drops"][reason].as_u64().unwrap_or(0));
                *view.drops.entry(reason.clone()).or_default() += new;
            }
            add_difference(&mut floor_reply, &before["floor_reply_us"], &after["floor_reply_us"]);
            add_difference(&mut forwarding, &before["forwarding_us"], &after["forwarding_us"]);
        }
        view.drops.retain(|_, count| *count > 0);
        (view.floor_reply_us, view.forwarding_us) =
            (Distribution::of(&floor_reply), Distribution::of(&forwarding));
        Some(view)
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
        let view = GatewayView::between(&before, &after).unwrap();
        assert_eq!((view.forwarding_us.count, view.forwarding_us.max), (3, 2.0));
        assert_eq!((view.restarted, view.cpu_s, view.drops), (false, 2.0, [("overload".into(), 4)].into()));
    }

    #[test]
    fn restarted_gateway_counts_from_its_restart() {
        let view =
            GatewayView::between(&stats(10.0, json!([[1000, 5]])), &stats(2.0, json!([[1000, 3]]))).unwrap();
        assert_eq!((view.restarted, view.cpu_s, view.forwarding_us.count), (true, 1.0, 3));
    }
}
