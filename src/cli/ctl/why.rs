//! `ctl why`: what is wrong with a call's participants, or with one of them.

use serde_json::{Map, Value, json};

use super::console::Console;
use super::show::entries;
use crate::cli::client::{call_path, participant_path};
use crate::cli::failure::{Failure, Outcome};
use crate::cli::legs::{CallDetails, Leg};
use crate::cli::terminal::{say, table, wrap};

const TEXT_WIDTH: usize = 76;

impl Console {
    pub fn why(&self, call: &str, participant: Option<&str>) -> Outcome {
        let Some(participant) = participant else {
            let reply = self.gateway.get(&call_path(call))?;
            let participants: Map<_, _> =
                entries(&reply["participants"]).map(|(id, leg)| (id.into(), diagnosis(leg))).collect();
            let upstream = reply["upstream"].is_object().then(|| diagnosis(&reply["upstream"]));
            let json = json!({"participants": participants, "upstream": upstream});
            return self
                .print(&json, |_| whole_call(&serde_json::from_value(reply).map_err(Failure::runtime)?));
        };
        let reply = self.gateway.get(&participant_path(call, participant))?;
        self.print(&diagnosis(&reply), |_| {
            one_leg(participant, &serde_json::from_value(reply).map_err(Failure::runtime)?)
        })
    }
}

fn diagnosis(leg: &Value) -> Value {
    json!({"findings": leg["findings"], "drops": leg["drops"], "last_heard": leg["last_heard"]})
}

fn whole_call(call: &CallDetails) -> Outcome {
    let faulty = Vec::from_iter(call.legs().filter(|(_, leg)| !leg.findings.is_empty()));
    let (id, state, all) = (&call.id, &call.state, call.legs().count());
    match faulty.len() {
        0 => say(format!("Call {id} ({state}): no findings for any of its {all} participants."))?,
        some => say(format!("Call {id} ({state}): findings for {some} of its {all} participants."))?,
    }
    for (name, leg) in faulty {
        say("")?;
        say(format!("{name} (last heard: {})", leg.heard()))?;
        findings(leg)?;
    }
    // A keep-alive is dropped once it has done its job.
    let dropping = call.legs().filter(|(_, leg)| leg.drops.keys().any(|reason| reason != "keep_alive"));
    let rows = Vec::from_iter(dropping.map(|(name, leg)| vec![name.into(), leg.heard(), leg.drop_reasons()]));
    if !rows.is_empty() {
        say("")?;
        let headings =
            ["PARTICIPANT", "LAST HEARD", "ITS PACKETS THAT WERE DROPPED"].map(String::from).to_vec();
        table([headings].into_iter().chain(rows))?;
    }
    Ok(())
}

fn one_leg(name: &str, leg: &Leg) -> Outcome {
    say(match leg.findings.len() {
        0 => format!("{name}: no findings."),
        1 => format!("{name}: 1 finding."),
        count => format!("{name}: {count} findings."),
    })?;
    findings(leg)?;
    say("")?;
    let packets = &leg.packets;
    let stream = |received, sent, to: &Option<String>| {
        format!("{received} from it, {sent} to it at {}", to.as_deref().unwrap_or("no address"))
    };
    let reception = leg.reception.as_ref().map_or("nothing".into(), |it| {
        format!("{:.0} % lost, jitter {:.1} ms", it.fraction_lost * 100.0, it.jitter_ms)
    });
    let rows = [
        ("state", leg.state.clone()),
        ("last heard", leg.heard()),
        ("voice packets", stream(packets.voice_received, packets.voice_sent, &leg.remote.audio)),
        ("floor messages", stream(packets.floor_received, packets.floor_sent, &leg.remote.floor)),
        ("dropped", if leg.drops.is_empty() { "none".into() } else { leg.drop_reasons() }),
        ("it reports", reception),
    ];
    table(rows.map(|(name, value)| vec![name.into(), value]))?;
    for note in notes(leg) {
        say("")?;
        wrap(note, TEXT_WIDTH).into_iter().try_for_each(say)?;
    }
    Ok(())
}

fn findings(leg: &Leg) -> Outcome {
    for finding in &leg.findings {
        let lines = wrap(&format!("{}: {}", finding.code, finding.text), TEXT_WIDTH);
        lines
            .iter()
            .enumerate()
            .try_for_each(|(row, line)| say(format!("{}{line}", if row == 0 { "  " } else { "    " })))?;
    }
    Ok(())
}

/// What is no fault in itself, but may be the answer.
fn notes(leg: &Leg) -> impl Iterator<Item = &'static str> {
    let is_unheard = leg.last_heard.is_none() && leg.latch_from.is_none() && leg.findings.is_empty();
    let has_no_floor = leg.remote.floor.is_none() && leg.remote.audio.is_some() && leg.latch_from.is_none();
    let notes = [
        (
            leg.state == "releasing",
            "It has been released, so it is sent nothing and its packets are dropped.",
        ),
        (leg.receive_only, "It is receive_only, so its requests for the floor are denied."),
        (has_no_floor, "It has no floor channel, so it cannot ask for the floor."),
        (
            is_unheard,
            "Nothing has come from it, which is usual for a phone that only listens. If it does send, a firewall stops \
             its packets, or they come from an address or port that is not in its SDP, and count as unknown_source. \
             A phone behind NAT needs latch_from.",
        ),
    ];
    notes.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note)
}
