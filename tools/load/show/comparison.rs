//! What there is to say of several runs, each against the first.

use super::wording::{
    self, ACCESS_TIME, EMERGENCY, FIRST_VOICE, JOIN_TIME, LATE_ENTRY, MEDIA_LATENCY, Row, Title,
};
use crate::format::{change, count, micros, plural};
use crate::results::{Latency, Point, SavedRun, Spread, Summary, differences};

/// One measure of every run.
pub struct Measure<'a> {
    pub title: Title,
    pub times: Vec<&'a Latency>,
    /// Whether each change is beyond the noise, a sentence for each run but the first.
    pub findings: Vec<String>,
}

/// A to Z, and then numbers.
pub fn letter(run: usize) -> String {
    ('A'..='Z').nth(run).map_or_else(|| (run + 1).to_string(), String::from)
}

pub fn describe(run: &SavedRun) -> String {
    let Summary { settings, counts, passed, .. } = &run.summary;
    if run.is_log {
        return format!("{} (interval log)", run.name);
    }
    let (load, verdict) = (wording::load(settings), if *passed { "passed" } else { "failed" });
    let [delivered, lost, leaked] = [counts.delivered, counts.lost, counts.leaked].map(count);
    format!("{} ({load}: {delivered} delivered, {lost} lost, {leaked} leaked; {verdict})", run.name)
}

/// Why a change may not be the gateway's.
pub fn warnings(runs: &[SavedRun]) -> Vec<String> {
    let differ = |what, describe: fn(&Summary) -> Vec<(&'static str, String)>| {
        let lists: Vec<_> = runs.iter().filter(|run| !run.is_log).map(|run| describe(&run.summary)).collect();
        let found = differences(&lists);
        (!found.is_empty()).then(|| format!("the {what} differ: {}", found.join("; ")))
    };
    let of_some = |words: &str, applies: fn(&SavedRun) -> bool| {
        let letters: Vec<_> = (0..runs.len()).filter(|&at| applies(&runs[at])).map(letter).collect();
        (!letters.is_empty()).then(|| format!("{}: {words}", letters.join(", ")))
    };
    let warnings = [
        differ("loads", |run| [run.settings.amount_of_calls(), run.settings.kind_of_calls()].concat()),
        differ("machines", machines),
        of_some("an interval log does not say what the load or the machine was", |run| run.is_log),
        of_some("the generator fell behind, which counts as latency", |run| {
            run.summary.generator.fell_behind
        }),
    ];
    warnings.into_iter().flatten().collect()
}

fn machines(run: &Summary) -> Vec<(&'static str, String)> {
    let machine = &run.machine;
    vec![
        ("CPU", format!("{} × {}", machine.cpus, machine.cpu)),
        ("kernel", machine.kernel.clone()),
        ("build", machine.build.clone()),
        ("generator", plural(run.generator.threads as u64, "thread")),
        ("gateway", run.settings.gateway.clone().unwrap_or("its own".into())),
        ("workers", run.gateway.as_ref().map_or("unknown".into(), |view| view.workers.to_string())),
    ]
}

type OverTime = fn(&Point) -> Option<[f64; 3]>;

/// Access time and media latency, and whatever else two of the runs have.
pub fn measures(runs: &[SavedRun]) -> Vec<Measure<'_>> {
    let measure = |title, pick: fn(&Summary) -> &Latency, over_time: Option<OverTime>| {
        let times: Vec<_> = runs.iter().map(|run| pick(&run.summary)).collect();
        let findings = match over_time {
            Some(over_time) => (1..runs.len()).map(|at| finding(runs, &times, at, over_time)).collect(),
            None if times.iter().filter(|times| times.count > 0).count() < 2 => return None,
            None => vec!["A run keeps no timeline of this, so its noise is not known.".into()],
        };
        Some(Measure { title, times, findings })
    };
    let measures = [
        measure(ACCESS_TIME, |run| &run.access_time_us, Some(|point| point.access_time_us)),
        measure(MEDIA_LATENCY, |run| &run.media_latency_us, Some(|point| point.media_latency_us)),
        measure(EMERGENCY, |run| &run.emergency_access_us, None),
        measure(JOIN_TIME, |run| &run.join_time_us, None),
        measure(LATE_ENTRY, |run| &run.late_entry_us, None),
        measure(FIRST_VOICE, |run| &run.connect_to_voice_us, None),
    ];
    measures.into_iter().flatten().collect()
}

fn finding(runs: &[SavedRun], times: &[&Latency], run: usize, over_time: OverTime) -> String {
    // Each percentile's place in a table and in a point of the timeline.
    let clauses = [(0, 0), (2, 1)].map(|(column, place)| {
        let name = Latency::PERCENTILES[column].0;
        let spread = |at: usize| {
            let whole = times[at].percentiles()[column]?;
            Spread::of(whole, &runs[at].summary.timeline, |point| Some(over_time(point)?[place]))
        };
        let Some((first, this)) = spread(0).zip(spread(run)) else {
            return format!("{name} has too few samples to tell");
        };
        match (first.is_surely_below(this), this.is_surely_below(first)) {
            (false, false) => format!("{name} is within the noise"),
            (is_slower, _) => {
                let way = if is_slower { "SLOWER" } else { "FASTER" };
                format!("{name} is {way} by {}, beyond the noise", micros((this.whole - first.whole).abs()))
            }
        }
    });
    format!("{} against A: {}.", letter(run), clauses.join("; "))
}

/// Each run, and under each but the first its change.
pub fn rows(times: &[&Latency]) -> Vec<Row> {
    let mut rows = Vec::new();
    for (run, &these) in times.iter().enumerate() {
        rows.push(wording::latency_row(&letter(run), these));
        let pairs = times[0].percentiles().into_iter().zip(these.percentiles());
        let changes = pairs.map(|(a, b)| a.zip(b).map_or("-".into(), |(a, b)| change(a, b)));
        rows.extend(
            (run > 0).then(|| ("  change".into(), std::iter::once(String::new()).chain(changes).collect())),
        );
    }
    rows.extend(wording::needs_row(times.iter().copied()));
    rows
}
