//! Creating, changing, showing and deleting bearers.

use crate::registry::bearer::BearerRecord;
use crate::registry::bearers::MAX_BEARERS;
use crate::registry::error::Error;
use crate::registry::id::Id;
use crate::registry::record::CallBearer;
use crate::registry::reply::{BearerSnapshot, List};
use crate::registry::request::{BearerUpdate, PageQuery};
use crate::registry::subject::Subject;
use crate::registry::tables::{Place, Registry, call_in};
use crate::registry::worker_proxy::{PendingReply, Work, after_all, done};

impl Registry {
    /// The reply says whether it is new.
    pub fn put_bearer(
        &mut self,
        id: &str,
        patch: &BearerUpdate,
    ) -> Result<PendingReply<(bool, BearerSnapshot)>, Error> {
        let present = self.bearers.records.get(id);
        let record = BearerRecord::patched(id, present, patch, &self.ports)?;
        record.check_addresses(&self.policy, &self.ports, &self.bearers)?;
        if present.is_none() && self.bearers.records.len() >= MAX_BEARERS {
            return Err(Error::unavailable(format!(
                "the gateway is full: the limit is {MAX_BEARERS} bearers"
            )));
        }

        let former = self.bearers.records.insert(record.id.clone(), record.clone());
        self.journal.mark_changed(Subject::bearer(&record.id), None);
        let changed = former.as_ref().filter(|&former| *former != record);
        let replies = changed.map_or_else(Vec::new, |former| {
            self.for_each_call_on(id, |registry, place, bearer, work| {
                if bearer.loan.is_some_and(|loan| record.continues(former, loan.subchannel)) {
                    registry.map(place, bearer, work);
                    // A successor must be given it with its new keys.
                    registry.mark_changed(place, None);
                } else {
                    registry.end_conversation(place, bearer, true, work);
                }
                registry.review_conversations(place, work);
            })
        });
        self.bearers.tidy(id);
        Ok(after_all(replies, (former.is_none(), self.bearer_snapshot(&record))))
    }

    /// Its calls go on by unicast, and no longer name it.
    pub fn delete_bearer(&mut self, id: &str) -> Result<PendingReply<()>, Error> {
        let replies = self.for_each_call_on(id, |registry, place, bearer, work| {
            let mut next = registry.call(place).record.clone();
            next.set_bearers(next.bearers().iter().filter(|other| other.id != bearer.id).cloned().collect());
            registry.change_bearers(place, &mut next, work);
            call_in(&mut registry.workers, place).record = next;
            registry.mark_changed(place, None);
        });
        if let Some(record) = self.bearers.records.remove(id) {
            self.journal.mark_deleted(Subject::bearer(&record.id), record.serial, 0);
        }
        self.bearers.tidy(id);
        Ok(after_all(replies, ()))
    }

    fn for_each_call_on(
        &mut self,
        bearer: &str,
        mut change: impl FnMut(&mut Self, Place, &CallBearer, &mut Work),
    ) -> Vec<PendingReply<()>> {
        let places =
            Vec::from_iter(self.bearers.calls(bearer).filter_map(|call| self.places.get(call).copied()));
        let each = |place: Place| {
            let (used, mut work) = (self.call(place).record.bearer(bearer)?.clone(), Work::default());
            change(self, place, &used, &mut work);
            (!work.commands.is_empty()).then(|| self.workers[place.worker].send(work))
        };
        places.into_iter().filter_map(each).collect()
    }

    pub fn show_bearer(&mut self, id: &str) -> Result<PendingReply<BearerSnapshot>, Error> {
        let record = self.bearers.records.get(id).ok_or_else(|| Error::missing("bearer", id))?;
        Ok(done(self.bearer_snapshot(record)))
    }

    pub fn list_bearers(&mut self, page: &PageQuery) -> Result<PendingReply<List<BearerSnapshot>>, Error> {
        let records = &self.bearers.records;
        let (ids, next) = page.take(records.range::<str, _>(page.range()).map(|(id, _)| id))?;
        let items = ids.iter().map(|id| self.bearer_snapshot(&records[id])).collect();
        Ok(done(List { items, next, total: records.len() }))
    }

    fn bearer_snapshot(&self, record: &BearerRecord) -> BearerSnapshot {
        BearerSnapshot {
            record: record.clone(),
            network: self.ports.networks().name_of(record.network).into(),
            inner_source: record.inner_source(&self.ports),
            call_count: self.bearers.calls(&record.id).count(),
            loans: self
                .bearers
                .loans(&record.id)
                .map(|(subchannel, call)| (subchannel, Id::clone(call)))
                .collect(),
        }
    }

    /// For a stored bearer, or a predecessor's. It comes before its calls.
    pub fn restore_bearer(&mut self, record: BearerRecord) {
        self.bearers.records.insert(record.id.clone(), record);
    }
}
