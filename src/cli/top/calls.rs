//! The gateway's calls: one page of them, and the findings of a few at each reading.

use std::collections::{BTreeMap, HashMap};

use serde::Deserialize;

use crate::cli::client::{Client, ClientError, call_path};
use crate::cli::legs::CallDetails;

/// `top` must not weigh on a gateway that has a hundred thousand calls. So it lists one page of them...
const CALLS_LISTED: u64 = 1000;
/// ...and at each reading looks into no more calls, and no more participants, than these.
const CALLS_CHECKED: usize = 25;
const PARTICIPANTS_CHECKED: u64 = 1000;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Call {
    pub id: String,
    pub state: String,
    pub talkers: Vec<String>,
    pub queue: Vec<String>,
    pub participant_count: u64,
    pub voice_sent: u64,
    /// `None` until it has been checked.
    #[serde(skip)]
    pub findings: Option<FindingCounts>,
}

impl Call {
    pub fn has_findings(&self) -> bool {
        self.findings.as_ref().is_some_and(|findings| !findings.is_empty())
    }
}

/// How many legs have each code.
pub type FindingCounts = BTreeMap<String, u64>;

pub fn count_findings(call: &CallDetails) -> FindingCounts {
    let mut counts = FindingCounts::new();
    for finding in call.legs().flat_map(|(_, leg)| &leg.findings) {
        *counts.entry(finding.code.clone()).or_default() += 1;
    }
    counts
}

/// Such as `2 unreachable, 1 on_hold`.
pub fn list_findings(counts: &FindingCounts) -> String {
    let mut counts = Vec::from_iter(counts);
    counts.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
    Vec::from_iter(counts.iter().map(|(code, count)| format!("{count} {code}"))).join(", ")
}

#[derive(Default, Deserialize)]
pub struct Page {
    pub calls: Vec<Call>,
    pub next: Option<String>,
}

/// Checks the listed calls in turn.
#[derive(Default)]
pub struct Survey {
    readings: u64,
    /// By call: the reading at which it was checked, and what it had.
    checked: HashMap<String, (u64, FindingCounts)>,
}

impl Survey {
    /// `total` is how many calls the gateway has.
    pub fn list(&mut self, gateway: &Client, total: u64) -> Result<Page, ClientError> {
        let filter = if total > CALLS_LISTED { "&talking=true" } else { "" };
        let mut page: Page =
            get(gateway, &format!("/v1/calls?limit={CALLS_LISTED}{filter}"))?.unwrap_or_default();
        self.checked = page.calls.iter().filter_map(|call| self.checked.remove_entry(&call.id)).collect();
        self.readings += 1;

        let mut due = Vec::from_iter(&page.calls);
        due.sort_by_key(|call| (self.checked.get(&call.id).map(|(at, _)| *at), call.talkers.is_empty()));
        let mut budget = PARTICIPANTS_CHECKED;
        let affordable = due
            .into_iter()
            .filter(|call| budget.checked_sub(call.participant_count).map(|rest| budget = rest).is_some());
        for call in affordable.take(CALLS_CHECKED) {
            if let Some(details) = details(gateway, &call.id)? {
                self.note(&details);
            }
        }
        for call in &mut page.calls {
            call.findings = self.checked.get(&call.id).map(|(_, findings)| findings.clone());
        }
        Ok(page)
    }

    pub fn note(&mut self, call: &CallDetails) {
        self.checked.insert(call.id.clone(), (self.readings, count_findings(call)));
    }
}

/// `None` if it has ended.
pub fn details(gateway: &Client, id: &str) -> Result<Option<CallDetails>, ClientError> {
    get(gateway, &call_path(id))
}

/// `None` if the gateway refuses. A hung worker cannot show its calls, and that is when the rest matters most.
fn get<T: serde::de::DeserializeOwned>(gateway: &Client, path: &str) -> Result<Option<T>, ClientError> {
    match read(gateway, path) {
        Err(ClientError::Refused { .. }) => Ok(None),
        other => other.map(Some),
    }
}

pub fn read<T: serde::de::DeserializeOwned>(gateway: &Client, path: &str) -> Result<T, ClientError> {
    serde_json::from_value(gateway.get(path)?)
        .map_err(|error| ClientError::Reply { url: gateway.url().into(), reason: error.to_string() })
}
