//! Lending subchannels to calls (TS 24.380 10.2).
//!
//! A bearer serves calls on any worker, so it is this thread that lends a subchannel, when a talk burst begins.
//! No voice waits for that: a client stays on unicast until it has had the Map and says that it listens.

use std::net::SocketAddr;

use crate::call::srtcp::Srtcp;
use crate::call::{Channel, Subchannel};
use crate::floor::conversation::State;
use crate::registry::error::Error;
use crate::registry::events::{Event, EventKind};
use crate::registry::id;
use crate::registry::record::{CallBearer, CallRecord, KeyMaterial, Loan, Stage};
use crate::registry::tables::{Place, Registry, call_in};
use crate::registry::worker_proxy::Work;
use crate::worker::{Change, Endpoint, SubchannelChange};

impl Registry {
    /// Before a call takes `next` as its record: ends the conversations that cannot go on under that.
    pub(super) fn change_bearers(&mut self, place: Place, next: &mut CallRecord, work: &mut Work) {
        let present = &self.call(place).record;
        let has_new_group = present.group != next.group;
        for bearer in present.bearers().to_vec() {
            match next.bearer(&bearer.id) {
                Some(_) if !has_new_group => continue,
                Some(_) => next.set_loan(bearer.place, None),
                None => {}
            }
            self.end_conversation(place, &bearer, true, work);
            self.clear_listeners(place, &bearer);
        }
        self.bearers.forget(&call_in(&mut self.workers, place).record);
        self.bearers.note(next);
    }

    /// After a change to a call or its bearers: ends conversations whose voice no longer suits, and starts those
    /// that a burst under way can have.
    pub(super) fn review_conversations(&mut self, place: Place, work: &mut Work) {
        for bearer in self.call(place).record.bearers().to_vec() {
            let record = self.bearers.records.get(&bearer.id);
            if record.is_some_and(|record| record.check_media(&self.call(place).record).is_err()) {
                self.end_conversation(place, &bearer, true, work);
            }
        }
        let record = &self.call(place).record;
        if record.bearers().iter().any(|bearer| bearer.loan.is_none())
            && self.bursts.is_any_open_in(&record.id)
        {
            self.start_conversations(place, work);
        }
    }

    /// 10.2.2.2, on each bearer that has a subchannel for the call.
    pub(super) fn start_conversations(&mut self, place: Place, work: &mut Work) {
        let record = &self.call(place).record;
        let wanted = record.bearers().iter().filter(|it| it.loan.is_none() && record.stage == Stage::Running);
        for bearer in Vec::from_iter(wanted.cloned()) {
            let (call, name) = (self.call(place).record.id.clone(), &*bearer.id);
            match self
                .subchannel_for(place, name)
                .map(|subchannel| self.lend(place, &bearer, subchannel, work))
            {
                Ok(Ok(())) => {}
                Ok(Err(error)) => {
                    tracing::warn!(call = ?&*call, bearer = ?name, "the call stays on unicast: {error}")
                }
                Err(why) => {
                    tracing::debug!(call = ?&*call, bearer = ?name, "the call stays on unicast: {why}")
                }
            }
        }
    }

    /// The subchannel to lend to a call, or why it has to stay on unicast.
    pub(super) fn subchannel_for(&self, place: Place, bearer: &str) -> Result<SocketAddr, String> {
        let subchannel = self.bearers.choose(bearer, &self.call(place).record)?;
        let record = &self.bearers.records[bearer];
        // A stored bearer outlives the settings under which it was made.
        record.check_reach(&self.policy, &self.ports).map_err(|error| format!("the bearer's {error}"))?;
        if self.ports.has_links_to_spare(place.worker, record.sent_from()) {
            Ok(subchannel)
        } else {
            Err("the call's worker has no ports to spare for another conversation".into())
        }
    }

    fn lend(
        &mut self,
        place: Place,
        bearer: &CallBearer,
        subchannel: SocketAddr,
        work: &mut Work,
    ) -> Result<(), Error> {
        let ports = self.ports.take_for_link(place.worker, self.bearers.records[&bearer.id].sent_from())?;
        work.commands.extend(self.ports.take_unattached(place.worker));
        let loan = Loan { number: id::random() as u32, subchannel, ports, is_unmapping: false };
        self.set_loan(place, bearer, Some(loan));
        self.map(place, &CallBearer { loan: Some(loan), ..bearer.clone() }, work);
        work.after_reply.events.push(self.bearer_event(EventKind::BearerMapped, place, bearer, loan));
        Ok(())
    }

    /// Gives the worker a conversation as the records have it.
    pub(super) fn map(&mut self, place: Place, bearer: &CallBearer, work: &mut Work) {
        let (call, Some(loan)) = (self.call(place), bearer.loan) else { return };
        let Some((record, group)) = self.bearers.records.get(&bearer.id).zip(call.record.group.as_ref())
        else {
            return;
        };
        if record.mb2u.is_none()
            && let Err(error) = self.ports.prepare_for_multicast(loan.ports, record.ttl)
        {
            tracing::warn!(bearer = ?&*bearer.id, "its interface and ttl cannot be set: {error}");
        }
        let mapping = record.mapping(group, loan.subchannel, &self.ports);
        let endpoints = Channel::ALL.map(|stream| {
            let peer = record.mb2u.unwrap_or(mapping.destination(stream));
            Some(Endpoint { socket: self.ports.socket(loan.ports, stream)?, peer, latch_from: None })
        });
        let protect =
            |key: &Option<KeyMaterial>| key.as_ref().map(|key| Srtcp::new(&key.master_key_of_bearer()));
        let mut subchannel =
            Subchannel::new(bearer.place, loan.number, mapping, record.timers, loan.is_unmapping);
        subchannel.control_protection = protect(&record.control_protection);
        subchannel.floor_protection = protect(&record.floor_protection);

        let listening = call.legs().filter(|(_, leg)| leg.options.listening() == Some(&bearer.id));
        let listeners =
            listening.filter_map(|(member, leg)| Some((member, leg.listening(&call.record)?))).collect();
        let change = SubchannelChange {
            subchannel: Some(subchannel.into()),
            table: Some(Box::default()),
            endpoints,
            listeners,
        };
        work.change(place.slot, Change::Map(change.into()));
    }

    /// Takes a call's subchannel back at once, if it has one on this bearer.
    pub(super) fn end_conversation(
        &mut self,
        place: Place,
        bearer: &CallBearer,
        call_goes_on: bool,
        work: &mut Work,
    ) {
        let Some(loan) = bearer.loan else { return };
        work.change(place.slot, Change::Unmap { place: bearer.place, call_goes_on, subchannel: None });
        work.after_reply.events.push(self.bearer_event(EventKind::BearerUnmapped, place, bearer, loan));
        self.ports.return_from_link(place.worker, loan.ports, true);
        self.set_loan(place, bearer, None);
        self.clear_listeners(place, bearer);
    }

    /// Follows a conversation's timers on its worker.
    pub(super) fn follow_conversation(&mut self, place: Place, number: u32, state: State, work: &mut Work) {
        let has_it = |bearer: &&CallBearer| bearer.loan.is_some_and(|loan| loan.number == number);
        let Some(bearer) = self.call(place).record.bearers().iter().find(has_it).cloned() else { return };
        match state {
            State::Active => {}
            State::Unmapping => {
                self.set_loan(place, &bearer, bearer.loan.map(|loan| Loan { is_unmapping: true, ..loan }));
                self.clear_listeners(place, &bearer);
            }
            State::StartStop => {
                self.end_conversation(place, &bearer, true, work);
                // A burst may have begun during the Unmaps.
                self.review_conversations(place, work);
            }
        }
    }

    fn set_loan(&mut self, place: Place, bearer: &CallBearer, loan: Option<Loan>) {
        let record = &mut call_in(&mut self.workers, place).record;
        self.bearers.forget(record);
        record.set_loan(bearer.place, loan);
        self.bearers.note(record);
        self.mark_changed(place, None);
    }

    /// A client's report holds for one conversation. The worker forgets it by itself.
    pub(super) fn clear_listeners(&mut self, place: Place, bearer: &CallBearer) {
        let listeners =
            self.call(place).legs().filter(|(_, leg)| leg.options.listening() == Some(&bearer.id));
        for (member, mut leg) in Vec::from_iter(listeners) {
            leg.options.edit_rare(|rare| rare.listening = None);
            self.call_mut(place).set(member, &leg);
            self.mark_changed(place, Some(member));
        }
    }

    fn bearer_event(&self, kind: EventKind, place: Place, bearer: &CallBearer, loan: Loan) -> Event {
        let subchannel = loan.subchannel.to_string().as_str().into();
        Event::now(kind, Some(&self.call(place).record.id), None).about(&bearer.id, Some(subchannel))
    }
}
