//! One call: who talks, who waits, each participant's packets, and the findings.

use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};

use super::fit::{self, figure, name};
use super::readings::History;
use crate::cli::legs::{CallDetails, Leg};
use crate::cli::terminal::amount;

/// Those with findings come first, then the talkers, then the queue.
pub fn ordered(call: &CallDetails) -> Vec<(&str, &Leg)> {
    let mut legs = Vec::from_iter(call.legs());
    let place =
        |name: &str| call.talkers.iter().chain(&call.queue).position(|it| it == name).unwrap_or(usize::MAX);
    legs.sort_by_cached_key(|(name, leg)| (leg.findings.is_empty(), place(name)));
    legs
}

pub fn lines(
    history: &History,
    call: &CallDetails,
    chosen: Option<&str>,
    width: usize,
    height: usize,
) -> Vec<Line<'static>> {
    let names = |names: &[String]| if names.is_empty() { "nobody".into() } else { names.join(", ") };
    let about =
        [call.call_type.clone(), call.state.clone(), format!("participants {}", call.participants.len())];
    let mut lines = vec![fit::parts(
        [format!("CALL {}", call.id).bold()].into_iter().chain(about.map(Span::from)),
        width,
    )];
    for text in [format!("Talking: {}", names(&call.talkers)), format!("Queued: {}", names(&call.queue))] {
        lines.extend(fit::paragraph(&text, Style::new(), width).into_iter().take(2));
    }
    lines.push(Line::default());

    let legs = ordered(call);
    let chosen = legs.iter().position(|(name, _)| Some(*name) == chosen);
    let room = height.saturating_sub(lines.len() + 1);
    let details = details(&legs, chosen, width, room);
    let shown = fit::window(legs.len(), chosen, room - details.len().min(room / 2));
    let rows = shown.map(|place| {
        let (name, leg) = legs[place];
        let style = if leg.findings.is_empty() { Style::new() } else { Style::new().yellow() };
        (cells(history, call, name, leg), if chosen == Some(place) { style.reversed() } else { style })
    });
    let columns = [
        name("PARTICIPANT", 0),
        name("DOING", 2),
        figure("IN/s", 5),
        figure("OUT/s", 4),
        figure("DROPPED", 6),
        figure("LOSS", 7),
        figure("LAST HEARD", 3),
        name("FINDINGS", 1),
    ];
    lines.extend(fit::table(columns, rows, width));
    lines.extend(details);
    lines
}

fn cells(history: &History, call: &CallDetails, name: &str, leg: &Leg) -> [String; 8] {
    let doing = match call.queue.iter().position(|it| it == name) {
        _ if call.talkers.iter().any(|it| it == name) => "talking".into(),
        Some(place) => format!("queued #{}", place + 1),
        None if leg.state == "releasing" => "leaving".into(),
        None if leg.state == "awaiting_answer" => "joining".into(),
        None if leg.on_hold => "on hold".into(),
        None => "listening".into(),
    };
    let rate = |counter| history.leg_rate(name, counter).map_or("-".into(), amount);
    [
        name.into(),
        doing,
        rate(|leg| leg.packets.voice_received),
        rate(|leg| leg.packets.voice_sent),
        amount(leg.packets.dropped as f64),
        leg.reception.as_ref().map_or(String::new(), |it| format!("{:.0}%", it.fraction_lost * 100.0)),
        leg.heard(),
        Vec::from_iter(leg.findings.iter().map(|finding| finding.code.as_str())).join(", "),
    ]
}

/// The chosen leg's drops and findings, and then the others' findings, until there is no more room.
fn details(legs: &[(&str, &Leg)], chosen: Option<usize>, width: usize, room: usize) -> Vec<Line<'static>> {
    let dropping = chosen.map(|place| legs[place]).filter(|(_, leg)| !leg.drops.is_empty());
    let (before, from_chosen) = legs.split_at(chosen.unwrap_or(0));
    let drops = dropping.map(|(name, leg)| (format!("{name}: dropped {}", leg.drop_reasons()), Style::new()));
    let findings = from_chosen.iter().chain(before).flat_map(|(name, leg)| {
        leg.findings
            .iter()
            .map(move |it| (format!("{name}: {}: {}", it.code, it.text), Style::new().yellow()))
    });
    let paragraphs =
        drops.into_iter().chain(findings).map(|(text, style)| fit::paragraph(&text, style, width));
    paragraphs.flat_map(|lines| [Line::default()].into_iter().chain(lines)).take(room).collect()
}
