//! The report's charts: what goes on which axes.

use super::chart::{Axis, Chart};
use crate::format::{count, micros, percent, round, round_count};
use crate::results::{Latency, Point};

/// The percentile axis runs to 99.99 %.
const NINES: f64 = 4.0;

pub struct Series<'a> {
    pub label: &'a str,
    pub class: &'a str,
    pub times: &'a Latency,
}

/// A percentile's place on the usual axis, where 90 % is 1 and 99 % is 2.
fn nines(quantile: f64) -> f64 {
    -(1.0 - quantile).log10()
}

/// Steps along [`nines`]. It ends where the samples do: 100 of them say nothing beyond 99 %.
fn curve(times: &Latency) -> Vec<(f64, f64)> {
    let end = (times.count as f64).log10().clamp(0.3, NINES);
    let (mut points, mut below, mut from) = (Vec::new(), 0, 0.0);
    for (value, count) in times.buckets() {
        below += count;
        let to = nines(below as f64 / times.count as f64).min(end + 0.05);
        points.extend([(from, value), (to, value)]);
        from = to;
        if to > end {
            break;
        }
    }
    points
}

/// `budget` is a level in microseconds, and its label.
pub fn percentiles(series: &[Series], budget: Option<(f64, &str)>) -> String {
    let curves: Vec<_> = series.iter().map(|series| curve(series.times)).collect();
    let values = curves.iter().flatten().map(|point| point.1).chain(budget.map(|budget| budget.0));
    let ticks = ["0", "90 %", "99 %", "99.9 %", "99.99 %"].into_iter().enumerate();
    let x = Axis::with_ticks(NINES, ticks.map(|(at, label)| (at as f64, label.into())).collect());
    let mut chart = Chart::new(x, Axis::latency(values, 7));
    if let Some((micros, label)) = budget {
        chart.level(micros, label);
    }
    for (Series { label, class, times }, curve) in series.iter().zip(curves) {
        chart.key(class, label);
        chart.line(class, curve.into_iter().map(Some));
        let places = [nines(0.5), 1.0, 2.0, 3.0, 4.0];
        for ((at, value), (name, _)) in places.into_iter().zip(times.percentiles()).zip(Latency::PERCENTILES)
        {
            if let Some(value) = value {
                chart.dot(class, (at, value), &format!("{label}: {name} is {}", micros(value)));
            }
        }
    }
    chart.render("By percentile")
}

pub fn histogram(series: &[Series]) -> String {
    let x = Axis::latency(series.iter().flat_map(|series| series.times.buckets()).map(|(value, _)| value), 5);
    let (low, high) = x.range();
    // Equal on the logarithmic axis, and each several buckets wide, so that no bar is taller by chance.
    let bars = (high / low).log(1.12).clamp(1.0, 56.0) as u32;
    let edges: Vec<_> =
        (0..=bars).map(|bar| low * (high / low).powf(f64::from(bar) / f64::from(bars))).collect();
    let share = |times: &Latency, &[low, high]: &[f64; 2]| 100.0 * times.share(low, high);
    let shares = series.iter().flat_map(|series| edges.array_windows().map(|bin| share(series.times, bin)));
    let mut chart = Chart::new(x, Axis::amount(shares.fold(0.0, f64::max), |share| round(share) + " %"));
    for Series { label, class, times } in series {
        chart.key(class, label);
        for bin @ &[low, high] in edges.array_windows().filter(|bin| share(times, bin) > 0.0) {
            let range = format!("{} to {}", micros(low), micros(high));
            let tip = format!("{label}: {} from {range}", percent(share(times, bin)));
            chart.bar(class, (low, high), share(times, bin), &tip);
        }
    }
    chart.render("Histogram")
}

fn time_axis(timeline: &[Point]) -> Axis {
    Axis::linear(timeline.last().map_or(1.0, |last| last.start_s + last.length_s), |seconds| {
        round(seconds) + " s"
    })
}

fn middle(point: &Point) -> f64 {
    point.start_s + point.length_s / 2.0
}

/// `pick` gives an interval's percentiles, and how many samples they are of.
pub fn latency_over_time(
    title: &str,
    timeline: &[Point],
    pick: impl Fn(&Point) -> (Option<[f64; 3]>, u64),
) -> String {
    let values = timeline.iter().filter_map(|point| pick(point).0).flatten();
    let mut chart = Chart::new(time_axis(timeline), Axis::latency(values, 7));
    for (index, (column, class)) in [(0, "first"), (2, "third"), (5, "faint")].into_iter().enumerate().rev() {
        let (label, needs) = Latency::PERCENTILES[column];
        let place = |point: &Point| {
            let (times, samples) = pick(point);
            times.filter(|_| samples.max(1) >= needs).map(|times| (middle(point), times[index]))
        };
        if timeline.iter().any(|point| place(point).is_some()) {
            chart.key(class, label);
            chart.line(class, timeline.iter().map(place));
        }
    }
    chart.render(title)
}

/// Packets a second, a bar for each interval.
pub fn rate_over_time(title: &str, class: &str, timeline: &[Point], pick: impl Fn(&Point) -> u64) -> String {
    // A short last interval also holds what arrived after the end, and would overstate the rate.
    let rate = |point: &Point| pick(point) as f64 / timeline[0].length_s;
    let mut chart = Chart::new(
        time_axis(timeline),
        Axis::amount(timeline.iter().map(rate).fold(0.0, f64::max), round_count),
    );
    match timeline.iter().map(&pick).sum() {
        0 => chart.remark("none"),
        all => chart.key(class, &format!("{} packets in all", count(all))),
    }
    for point in timeline.iter().filter(|point| pick(point) > 0) {
        let tip = format!("{} a second at {} s", count(rate(point) as u64), round(point.start_s));
        chart.bar(class, (point.start_s, point.start_s + point.length_s), rate(point), &tip);
    }
    chart.render(title)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn times(buckets_ns: Vec<(u64, u64)>) -> Latency {
        Latency {
            count: buckets_ns.iter().map(|bucket| bucket.1).sum(),
            buckets_ns: Some(buckets_ns.into_iter().map(Into::into).collect()),
            ..Latency::default()
        }
    }

    #[test]
    fn curve_steps_up_at_each_buckets_percentile_and_ends_with_the_samples() {
        let points = curve(&times(vec![(1000, 900), (5000, 90), (9000, 10)]));
        let rounded: Vec<_> = points.iter().map(|&(x, y)| ((100.0 * x).round() / 100.0, y)).collect();
        assert_eq!(rounded, [(0.0, 1.0), (1.0, 1.0), (1.0, 5.0), (2.0, 5.0), (2.0, 9.0), (3.05, 9.0)]);
    }

    #[test]
    fn extreme_distributions_draw_with_finite_numbers() {
        for buckets in [vec![], vec![(0, 1)], vec![(1, 1), (u64::MAX, 1)]] {
            let series = [Series { label: "x", class: "first", times: &times(buckets) }];
            let svg = percentiles(&series, None) + &histogram(&series);
            assert!(!svg.contains("NaN") && !svg.contains("inf"), "{svg}");
        }
    }
}
