//! The bearers, and which calls use each.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::SocketAddr;
use std::time::Instant;

use super::bearer::BearerRecord;
use super::id::Id;
use super::record::CallRecord;

pub const MAX_BEARERS: usize = 4096;

/// What follows from the calls' records.
#[derive(Default)]
struct Uses {
    calls: BTreeSet<Id>,
    /// By subchannel: the call, and its group.
    lent: BTreeMap<SocketAddr, (Id, Id)>,
    /// When each subchannel was last given back.
    freed: HashMap<SocketAddr, Instant>,
}

#[derive(Default)]
pub struct Bearers {
    pub records: BTreeMap<Id, BearerRecord>,
    uses: BTreeMap<Id, Uses>,
}

impl Bearers {
    /// Notes a call's bearers and loans. Before its record changes, [`forget`](Self::forget) it.
    pub fn note(&mut self, call: &CallRecord) {
        for bearer in call.bearers() {
            let uses = self.uses.entry(bearer.id.clone()).or_default();
            uses.calls.insert(call.id.clone());
            let holder = (call.id.clone(), call.group.clone().unwrap_or_default());
            uses.lent.extend(bearer.loan.map(|loan| (loan.subchannel, holder)));
        }
    }

    pub fn forget(&mut self, call: &CallRecord) {
        for bearer in call.bearers() {
            let Some(uses) = self.uses.get_mut(&bearer.id) else { continue };
            uses.calls.remove(&call.id);
            if let Some(loan) = bearer.loan {
                uses.lent.remove(&loan.subchannel);
                uses.freed.insert(loan.subchannel, Instant::now());
            }
        }
    }

    /// Forgets the subchannels that a bearer has lost, and all of one that has gone.
    pub fn tidy(&mut self, bearer: &str) {
        match (self.records.get(bearer), self.uses.get_mut(bearer)) {
            (Some(record), Some(uses)) => {
                uses.freed.retain(|subchannel, _| record.subchannels.contains(subchannel))
            }
            _ => drop(self.uses.remove(bearer)),
        }
    }

    /// The calls that name a bearer.
    pub fn calls(&self, bearer: &str) -> impl Iterator<Item = &Id> {
        self.uses.get(bearer).into_iter().flat_map(|uses| &uses.calls)
    }

    /// Each subchannel of a bearer that is lent, with its call.
    pub fn loans(&self, bearer: &str) -> impl Iterator<Item = (SocketAddr, &Id)> {
        self.uses
            .get(bearer)
            .into_iter()
            .flat_map(|uses| &uses.lent)
            .map(|(&subchannel, (call, _))| (subchannel, call))
    }

    pub fn loan_count(&self) -> usize {
        self.uses.values().map(|uses| uses.lent.len()).sum()
    }

    /// The subchannel to lend to a call, or why it has to stay on unicast. It is the one that has rested
    /// longest, since a client may have missed an Unmap Group To Bearer.
    pub fn choose(&self, bearer: &str, call: &CallRecord) -> Result<SocketAddr, String> {
        let (record, uses) =
            self.records.get(bearer).zip(self.uses.get(bearer)).ok_or("there is no such bearer")?;
        record.check_media(call)?;
        if let Some((other, _)) = uses.lent.values().find(|(_, group)| Some(group) == call.group.as_ref()) {
            // Clients know a subchannel only by its group.
            return Err(format!("the call {:?} of the same group has a subchannel there", &**other));
        }
        let free = record.subchannels.iter().filter(|subchannel| !uses.lent.contains_key(subchannel));
        let longest_rested = free.min_by_key(|subchannel| uses.freed.get(subchannel));
        longest_rested.copied().ok_or_else(|| "all of the bearer's subchannels are in use".into())
    }
}
