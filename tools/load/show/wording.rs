//! The sentences and table cells that the terminal and the web page share.

use crate::format::{count, micros, percent, plural, round};
use crate::results::{Capacity, Latency, P99_NEEDS, Settings, Side, Step, Summary};

/// A label and its cells.
pub type Row = (String, Vec<String>);

/// A measure's name and meaning.
pub type Title = (&'static str, &'static str);

pub const ACCESS_TIME: Title = ("Access time", "from pressing the button to Floor Granted");
pub const MEDIA_LATENCY: Title = ("Media latency", "from when a packet was due until a listener has it");
pub const EMERGENCY: Title = ("Emergency", "access time, with the wait for the talker to be revoked");
pub const JOIN_TIME: Title = ("Time to join", "from when a join was due until the API has answered");
pub const LATE_ENTRY: Title = ("Late entry", "from when a join was due until the first voice is heard");
pub const FIRST_VOICE: Title =
    ("First voice", "from a listener's Connect until it hears the call's first talker");
pub const STEP_HEADINGS: [&str; 8] =
    ["calls", "packets/s", "lost", "access p99", "media p99", "gateway", "generator", ""];

pub fn load(settings: &Settings) -> String {
    let Settings { calls, participants, idle_calls, scenario, .. } = settings;
    let idle =
        if *idle_calls > 0 { format!(" and {} idle", count((*idle_calls).into())) } else { String::new() };
    format!("{} of {}{idle}, {scenario}", plural((*calls).into(), "call"), count((*participants).into()))
}

/// How the clients differ from plain ones, if they do.
pub fn clients(settings: &Settings) -> Option<String> {
    let Settings { loss_percent, jitter_ms, churn_per_s, emergency_percent, .. } = *settings;
    let traits = [
        (settings.pre_established, "pre-established sessions".into()),
        (settings.multicast, "multicast".into()),
        (settings.secure, "SRTP and SRTCP".into()),
        (settings.nat, "behind NAT".into()),
        (loss_percent > 0.0, format!("{loss_percent} % loss")),
        (jitter_ms > 0.0, format!("{} ms jitter", round(jitter_ms))),
        (
            churn_per_s > 0.0,
            format!(
                "{} short call{} a second",
                round(churn_per_s),
                if churn_per_s == 1.0 { "" } else { "s" }
            ),
        ),
        (emergency_percent > 0.0, format!("an emergency in {emergency_percent} % of calls")),
    ];
    let traits: Vec<String> =
        traits.into_iter().filter_map(|(applies, words)| applies.then_some(words)).collect();
    (!traits.is_empty()).then(|| traits.join(", "))
}

pub fn latency_headings() -> Vec<String> {
    std::iter::once("count").chain(Latency::PERCENTILES.map(|(name, _)| name)).map(String::from).collect()
}

pub fn latency_row(label: &str, times: &Latency) -> Row {
    let cells = times.percentiles().map(|value| value.map_or("-".into(), micros));
    (label.into(), std::iter::once(count(times.count)).chain(cells).collect())
}

/// The last row of a table in which some percentile is left out: how many samples each needs.
pub fn needs_row<'a>(mut rows: impl Iterator<Item = &'a Latency>) -> Option<Row> {
    let needs = Latency::PERCENTILES.map(|(_, needs)| if needs > 1 { count(needs) } else { String::new() });
    let cells = std::iter::once(String::new()).chain(needs).collect();
    rows.any(|times| times.percentiles().contains(&None)).then(|| (NEEDS.into(), cells))
}

pub const NEEDS: &str = "samples needed";

/// The p99, or with too few samples for one the maximum, and which it is.
pub fn tail(samples: u64) -> &'static str {
    if samples >= P99_NEEDS { "p99" } else { "max" }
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
    totals.extend(own_loss(summary).map(|words| ("--loss", words)));
    if let Some(regrouping) = &summary.regrouping {
        let items = [
            (regrouping.merges, "merges"),
            (regrouping.splits, "splits"),
            (c.across_link, "packets across links"),
        ];
        totals.push(("Links", list(&items)));
    }
    if summary.settings.pre_established {
        totals.push(("Calls", list(&[(c.connected, "clients connected"), (c.disconnected, "disconnected")])));
    }
    if summary.settings.multicast {
        let items = [(c.by_bearer, "packets delivered"), (c.second_copies, "second copies dropped")];
        totals.push(("Bearer", list(&items)));
    }
    let cost = |cpu_s, load: f64| {
        format!("{} ({:.0} % busy)", micros(summary.cpu_per_packet_us(cpu_s)), (100.0 * load).min(100.0))
    };
    let mut costs = format!("generator {}", cost(summary.generator.cpu_s, summary.generator.load));
    if let Some(gateway) = &summary.gateway {
        let drops: Vec<_> =
            gateway.drops.iter().map(|(reason, &packets)| (packets, reason.as_str())).collect();
        let is_ours = |&(packets, reason): &(u64, &str)| match reason {
            "not_permitted" => packets == c.sent_out_of_turn,
            _ => reason == "keep_alive" && packets <= c.keep_alives,
        };
        if !drops.is_empty() && drops.iter().all(is_ours) {
            let keep_alives = if gateway.drops.contains_key("keep_alive") { ", and keep-alives" } else { "" };
            totals.push((
                "Drops",
                format!(
                    "the gateway dropped only the {} sent out of turn{keep_alives}",
                    plural(c.sent_out_of_turn, "packet")
                ),
            ));
        } else if !drops.is_empty() {
            totals.push(("Drops", format!("the gateway counted {}", list(&drops))));
        }
        if let Some(load) = summary.gateway_load().filter(|_| !gateway.restarted) {
            costs = format!("gateway {}, {costs}", cost(gateway.cpu_s, load));
        }
    }
    totals.extend((c.delivered > 0).then(|| ("CPU", format!("a packet: {costs}"))));
    totals
}

/// What the generator dropped on purpose.
fn own_loss(summary: &Summary) -> Option<String> {
    let c = &summary.counts;
    let (withheld, discarded) = (plural(c.withheld, "voice packet"), count(c.discarded));
    let messages = plural(c.floor_withheld.saturating_add(c.floor_discarded), "floor message");
    (summary.settings.loss_percent > 0.0).then(|| {
        format!(
            "the generator itself dropped {withheld} at talkers, {discarded} at listeners, and {messages}, \
             which held up {}",
            plural(c.hindered, "request")
        )
    })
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
    let voice = if settings.secure { "97 octets of SRTP" } else { "73 octets of RTP" };
    let mut setup = vec![
        ("Load", load(settings)),
        ("Clients", clients(settings).unwrap_or("clear RTP, no NAT, no loss or jitter of their own".into())),
        ("Time", format!("{} s from {}", round(summary.elapsed_s), summary.started)),
        ("Speech", format!("bursts of {burst} s and pauses of {pause} s on average, seed {}", settings.seed)),
        ("Voice", format!("AMR-WB at 23.85 kbit/s: {voice} every 20 ms")),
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
    ];
    if !summary.merged_from.is_empty() {
        let names = summary.merged_from.join(", ");
        setup.push(("Merged", format!("{names}. The settings and the machine are those of the first.")));
    }
    setup
}

/// Under [`STEP_HEADINGS`].
pub fn step_cells(step: &Step) -> [String; 8] {
    let time = |us: f64, samples| match samples {
        0 => "-".into(),
        1..P99_NEEDS => format!("max {}", micros(us)),
        _ => micros(us),
    };
    let load = |share: f64| format!("{:.0} % CPU", 100.0 * share);
    [
        count(step.calls.into()),
        count(step.delivered_per_s as u64),
        percent(step.loss_percent),
        time(step.access_p99_us, step.access_count),
        time(step.media_p99_us, step.media_count),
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
