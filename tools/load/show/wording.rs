//! The sentences and table cells that the terminal and the web page share.

use crate::format::{change, count, micros, percent, plural, round};
use crate::results::{Capacity, Distribution, SavedRun, Side, Step, Summary};

/// A label and its cells.
pub type Row = (String, Vec<String>);

pub const ACCESS_TIME: (&str, &str) = ("Access time", "from pressing the button to Floor Granted");
pub const MEDIA_LATENCY: (&str, &str) =
    ("Media latency", "from when a packet was due until a listener has it");
pub const STEP_HEADINGS: [&str; 8] =
    ["calls", "packets/s", "lost", "access p99", "media p99", "gateway", "generator", ""];

pub fn load(calls: u32, participants: u16, idle_calls: u32, scenario: &str) -> String {
    let idle = if idle_calls > 0 { format!(" and {} idle", count(idle_calls.into())) } else { String::new() };
    format!("{} of {}{idle}, {scenario}", plural(calls.into(), "call"), count(participants.into()))
}

pub fn latency_headings() -> Vec<String> {
    std::iter::once("count").chain(Distribution::HEADINGS).map(String::from).collect()
}

pub fn latency_row(label: &str, times: &Distribution) -> Row {
    let cells = times.percentiles().map(|value| if times.count == 0 { "-".into() } else { micros(value) });
    (label.into(), std::iter::once(count(times.count)).chain(cells).collect())
}

pub fn comparison_rows(a: &Distribution, b: &Distribution) -> [Row; 3] {
    let changes = a.percentiles().into_iter().zip(b.percentiles()).map(|(a, b)| change(a, b));
    let changes = std::iter::once(String::new()).chain(changes).collect();
    [latency_row("A", a), latency_row("B", b), ("change".into(), changes)]
}

/// The two measures of two runs.
pub fn measures([a, b]: &[SavedRun; 2]) -> [((&'static str, &'static str), [&Distribution; 2]); 2] {
    [(ACCESS_TIME, [&a.access, &b.access]), (MEDIA_LATENCY, [&a.media, &b.media])]
}

/// What was counted, under a word for each topic.
pub fn totals(summary: &Summary) -> Vec<(&'static str, String)> {
    let c = &summary.counts;
    let list = |items: &[(u64, &str)]| {
        items.iter().map(|&(number, what)| format!("{} {what}", count(number))).collect::<Vec<_>>().join(", ")
    };
    let voice = list(&[(c.sent, "sent"), (c.expected, "expected"), (c.delivered, "delivered")]);
    let at_least = if summary.longest_gap_is_lower_bound { "at least " } else { "" };
    let gap = micros(1000.0 * summary.longest_gap_ms);
    let mut totals = vec![
        ("Voice", format!("{voice} ({}/s)", count(summary.delivered_per_s as u64))),
        (
            "Faults",
            list(&[
                (c.lost, "lost"),
                (c.duplicated, "duplicated"),
                (c.reordered, "reordered"),
                (c.leaked, "leaked"),
            ]),
        ),
        (
            "Gap",
            format!(
                "{at_least}{gap} at the longest, {:.1} s into the run (a frame is 20 ms)",
                summary.longest_gap_at_s
            ),
        ),
        (
            "Floor",
            list(&[
                (c.requests, "requests"),
                (c.granted, "granted"),
                (c.queued, "queued"),
                (c.denied, "denied"),
                (c.revoked, "revoked"),
            ]),
        ),
    ];
    totals.retain(|&(topic, _)| topic != "Gap" || summary.voice_gap_us.count > 0);
    if let Some(regrouping) = &summary.regrouping {
        let items = [
            (regrouping.merges, "merges"),
            (regrouping.splits, "splits"),
            (c.across_link, "packets across links"),
        ];
        totals.push(("Links", list(&items)));
    }
    let cost = |cpu_s| micros(summary.cpu_per_packet_us(cpu_s));
    let mut costs = format!("generator {}", cost(summary.generator.cpu_s));
    if let Some(gateway) = &summary.gateway {
        let drops: Vec<_> =
            gateway.drops.iter().map(|(reason, &packets)| (packets, reason.as_str())).collect();
        if drops == [(c.sent_out_of_turn, "not_permitted")] {
            totals.push((
                "Drops",
                format!(
                    "the gateway dropped only the {} sent out of turn",
                    plural(c.sent_out_of_turn, "packet")
                ),
            ));
        } else if !drops.is_empty() {
            totals.push(("Drops", format!("the gateway counted {}", list(&drops))));
        }
        if !gateway.restarted {
            costs = format!("gateway {}, {costs}", cost(gateway.cpu_s));
        }
    }
    totals.extend((c.delivered > 0).then(|| ("CPU", format!("{costs} for each packet delivered"))));
    totals
}

pub fn setup(summary: &Summary) -> Vec<(&'static str, String)> {
    let (settings, machine) = (&summary.settings, &summary.machine);
    let mut gateway = settings.gateway.clone().unwrap_or("started by the generator, on loopback".into());
    if let Some(view) = &summary.gateway {
        gateway +=
            &format!("; floorgate {}, {}, {}", view.version, view.io, plural(view.workers as u64, "worker"));
    }
    let (burst, pause, threads) =
        (round(settings.burst_s), round(settings.pause_s), summary.generator.threads as u64);
    vec![
        ("Load", load(settings.calls, settings.participants, settings.idle_calls, &settings.scenario)),
        ("Time", format!("{} s from {}", round(summary.elapsed_s), summary.started)),
        ("Speech", format!("bursts of {burst} s and pauses of {pause} s on average, seed {}", settings.seed)),
        ("Voice", "AMR-WB at 23.85 kbit/s: 73 octets of RTP every 20 ms".into()),
        ("Gateway", gateway),
        (
            "Generator",
            format!(
                "floorgate-load {} ({}), {}, {} clients to a socket",
                summary.version,
                machine.build,
                plural(threads, "thread"),
                settings.clients_per_socket
            ),
        ),
        ("Machine", format!("{}, {}, {}", machine.cpu, plural(machine.cpus as u64, "CPU"), machine.kernel)),
    ]
}

/// Under [`STEP_HEADINGS`].
pub fn step_cells(step: &Step) -> [String; 8] {
    let time = |us: f64| if us > 0.0 { micros(us) } else { "-".into() };
    let load = |share: f64| format!("{:.0} % CPU", 100.0 * share);
    [
        count(step.calls.into()),
        count(step.delivered_per_s as u64),
        percent(step.loss_percent),
        time(step.access_p99_us),
        time(step.media_p99_us),
        step.gateway_load.map_or("-".into(), load),
        load(step.generator_load),
        if step.passed { "ok" } else { "over" }.into(),
    ]
}

/// The result of the search, and what ended it.
pub fn capacity(capacity: &Capacity, summary: &Summary) -> (String, String) {
    let at_least = if capacity.limited_by == Side::Gateway { "" } else { "at least " };
    let (calls, rate) = (plural(capacity.calls.into(), "call"), count(summary.delivered_per_s as u64));
    let found = match capacity.calls {
        0 => "No step passed".into(),
        _ => format!("Capacity: {at_least}{calls} of {}, {rate} packets/s", summary.settings.participants),
    };
    let side = match capacity.limited_by {
        Side::Gateway => "The gateway gave out",
        Side::Generator => "The generator gave out",
        Side::Neither => "Neither side gave out",
    };
    (found, format!("{side}: {}.", capacity.reason))
}
