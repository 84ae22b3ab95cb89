//! A call's legs as `ctl why` and `top` read them.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct CallDetails {
    pub id: String,
    #[serde(rename = "type")]
    pub call_type: String,
    pub state: String,
    pub talkers: Vec<String>,
    pub queue: Vec<String>,
    pub participants: BTreeMap<String, Leg>,
    upstream: Option<Leg>,
}

const UPSTREAM: &str = "(upstream)";

impl CallDetails {
    pub fn leg(&self, name: &str) -> Option<&Leg> {
        self.participants.get(name).or(self.upstream.as_ref().filter(|_| name == UPSTREAM))
    }

    /// Each with its name. The upstream comes last.
    pub fn legs(&self) -> impl Iterator<Item = (&str, &Leg)> {
        let participants = self.participants.iter().map(|(id, leg)| (id.as_str(), leg));
        participants.chain(self.upstream.iter().map(|leg| (UPSTREAM, leg)))
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Leg {
    pub state: String,
    pub on_hold: bool,
    pub receive_only: bool,
    pub remote: Addresses,
    pub latch_from: Option<String>,
    pub packets: Packets,
    pub reception: Option<Reception>,
    pub drops: BTreeMap<String, u64>,
    pub last_heard: Option<String>,
    pub findings: Vec<Finding>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Addresses {
    pub audio: Option<String>,
    pub floor: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Packets {
    pub voice_received: u64,
    pub voice_sent: u64,
    pub floor_received: u64,
    pub floor_sent: u64,
    pub dropped: u64,
}

#[derive(Deserialize)]
pub struct Reception {
    pub fraction_lost: f64,
    pub jitter_ms: f64,
}

#[derive(Deserialize)]
pub struct Finding {
    pub code: String,
    pub text: String,
}

impl Leg {
    /// Such as `12 s ago`, by this machine's clock.
    pub fn heard(&self) -> String {
        let Some(at) = self.last_heard.as_ref().and_then(|at| humantime::parse_rfc3339(at).ok()) else {
            return "never".into();
        };
        match at.elapsed().unwrap_or(Duration::ZERO).as_secs() {
            0 => "just now".into(),
            seconds @ ..120 => format!("{seconds} s ago"),
            seconds @ ..7200 => format!("{} min ago", seconds / 60),
            seconds => format!("{} h ago", seconds / 3600),
        }
    }

    /// Such as `7 not_permitted, 2 keep_alive`; empty if there are none.
    pub fn drop_reasons(&self) -> String {
        let mut drops = Vec::from_iter(&self.drops);
        drops.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
        Vec::from_iter(drops.iter().map(|(reason, count)| format!("{count} {reason}"))).join(", ")
    }
}
