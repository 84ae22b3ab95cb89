//! Showing calls: the records, joined with what the worker reports.

use std::collections::HashMap;
use std::ops::Bound::{Excluded, Unbounded};

use crate::call::{CallReport, MemberReport};
use crate::floor::{CallState, MemberId, Role};
use crate::registry::call::{Call, Target};
use crate::registry::error::Error;
use crate::registry::id::Id;
use crate::registry::networks::Networks;
use crate::registry::record::{CallRecord, Participant};
use crate::registry::reply::{CallSnapshot, CallWithLegs, LegSnapshot, List};
use crate::registry::request::CallQuery;
use crate::registry::tables::{Place, Registry};
use crate::registry::worker_proxy::{PendingReply, Work};
use crate::worker::{Change, Command};

/// Asks for a call's state, and that of up to so many members.
pub fn inspect(members: usize) -> Change {
    Change::Inspect(Box::new(CallReport { members: Vec::with_capacity(members), ..CallReport::default() }))
}

/// The report that ends these commands, or an empty one.
pub fn report_in(mut commands: Vec<Command>) -> Box<CallReport> {
    match commands.pop() {
        Some(Command::Change(_, Change::Inspect(report))) => report,
        _ => Box::default(),
    }
}

impl Registry {
    pub fn show_call(&mut self, id: &str) -> Result<PendingReply<CallWithLegs>, Error> {
        let place = self.place_of(id)?;
        let (call, networks) = (self.call(place), self.ports.networks().clone());
        let unmapped = call.record.bearers().iter().filter(|bearer| bearer.loan.is_none());
        let unicast_because =
            unmapped.filter_map(|it| Some((it.id.clone(), self.subchannel_for(place, &it.id).err()?)));
        let mut shown = CallWithLegs {
            call: CallSnapshot::of(call, place),
            participants: Vec::new(),
            upstream: None,
            unicast_because: unicast_because.collect(),
        };
        let work = Work::of(vec![Command::Change(place.slot, inspect(call.member_ids_used()))]);
        let claims = Vec::from_iter(call.legs().map(|(member, leg)| (member, leg.claim())));
        let shared: HashMap<_, _> =
            claims.iter().map(|(member, claim)| (*member, self.pairings.shares_address(claim))).collect();

        Ok(self.workers[place.worker].submit(work, move |proxy, commands| {
            let (call, report) = (proxy.call(place.slot), report_in(commands));
            shown.call.add_report(call, &report);
            let Some(call) = call else { return shown };
            let mut reports: HashMap<MemberId, _> =
                report.members.into_iter().map(|report| (report.member, report)).collect();
            for (member, leg) in call.legs() {
                let report_and_origin = reports.remove(&member).zip(Some(report.origin_unix_us));
                let shares_address = shared.get(&member).copied().unwrap_or([true; 3]);
                let leg = LegSnapshot::of(&call.record, leg, report_and_origin, shares_address, &networks);
                if leg.record.options.role == Role::Upstream {
                    shown.upstream = Some((call.record.upstream_settings, leg));
                } else {
                    shown.participants.push(leg);
                }
            }
            shown
        }))
    }

    pub fn show_participant(&mut self, call: &str, id: &str) -> Result<PendingReply<LegSnapshot>, Error> {
        let place = self.place_of(call)?;
        let call = self.call(place);
        let found =
            call.find(Target::Participant(id)).and_then(|member| Some((member, call.member(member)?)));
        let (member, leg) = found.ok_or_else(|| Error::missing("participant", id))?;
        let (record, networks) = (call.record.clone(), self.ports.networks().clone());
        let work = Work::of(vec![Command::Change(place.slot, inspect(call.member_ids_used()))]);
        let shares_address = self.pairings.shares_address(&leg.claim());

        Ok(self.workers[place.worker].submit(work, move |_, commands| {
            let CallReport { members, origin_unix_us, .. } = *report_in(commands);
            let report = members.into_iter().find(|report| report.member == member);
            LegSnapshot::of(&record, leg, report.zip(Some(origin_unix_us)), shares_address, &networks)
        }))
    }

    pub fn list_calls(&mut self, query: &CallQuery) -> Result<PendingReply<List<CallSnapshot>>, Error> {
        let after = query.page.after.as_deref().unwrap_or_default();
        let ids: Box<dyn Iterator<Item = &Id>> = match &query.group {
            Some(group) => Box::new(
                self.calls_of(group, after).filter(|&id| !query.talking || self.talking.contains(id)),
            ),
            None if query.talking => Box::new(self.talking.range::<str, _>(query.page.range())),
            None => Box::new(self.places.range::<str, _>(query.page.range()).map(|(id, _)| id)),
        };
        let (ids, next) = query.page.take(ids)?;

        let places = ids.iter().map(|id| self.place_of(id)).collect::<Result<Vec<_>, _>>()?;
        let replies: Vec<_> = places.into_iter().map(|place| self.snapshot(place)).collect();
        let total = self.call_count();
        Ok(Box::pin(async move {
            let mut calls = Vec::with_capacity(replies.len());
            for reply in replies {
                calls.push(reply.await?);
            }
            Ok(List { items: calls, next, total })
        }))
    }

    /// A group's calls whose ids come after `after`.
    pub(super) fn calls_of<'a>(
        &'a self,
        group: &'a str,
        after: &str,
    ) -> impl Iterator<Item = &'a Id> + use<'a> {
        let later = self.groups.range((Excluded((Id::from(group), Id::from(after))), Unbounded));
        later.take_while(move |(of, _)| **of == *group).map(|(_, call)| call)
    }

    fn snapshot(&mut self, place: Place) -> PendingReply<CallSnapshot> {
        let mut snapshot = CallSnapshot::of(self.call(place), place);
        self.workers[place.worker].submit(
            Work::of(vec![Command::Change(place.slot, inspect(0))]),
            move |proxy, commands| {
                snapshot.add_report(proxy.call(place.slot), &report_in(commands));
                snapshot
            },
        )
    }
}

impl CallSnapshot {
    /// What the records know of a call. [`add_report`](Self::add_report) brings the rest.
    pub(super) fn of(call: &Call, place: Place) -> Self {
        Self {
            record: call.record.clone(),
            worker: place.worker,
            participant_count: call.size(),
            has_upstream: call.find(Target::Upstream).is_some(),
            state: CallState::FloorIdle,
            talkers: Vec::new(),
            queue: Vec::new(),
            voice_sent: 0,
        }
    }

    pub(super) fn add_report(&mut self, call: Option<&Call>, report: &CallReport) {
        let ids = |members: &[MemberId]| {
            members.iter().filter_map(|&member| call?.participant_id(member).map(Id::from)).collect()
        };
        self.state = report.state;
        self.talkers = ids(&report.talkers);
        self.queue = ids(&report.queue);
        self.voice_sent = report.voice_sent;
    }
}

impl LegSnapshot {
    /// The report comes with its [`CallReport::origin_unix_us`].
    pub(super) fn of(
        call: &CallRecord,
        record: Participant,
        report: Option<(MemberReport, u64)>,
        shares_address: [bool; 3],
        networks: &Networks,
    ) -> Self {
        let (needs_offer, codec) = (record.needs_offer(call), record.codec(call).clone());
        Self {
            local_ip: networks.get(record.ports.address()).map(|address| address.advertised),
            network: networks.name_of(record.ports.network).into(),
            record,
            report: report.map(|(report, _)| report),
            last_heard_unix_us: report
                .and_then(|(report, origin)| Some(origin + report.health.last_heard?.as_micros())),
            shares_address,
            needs_offer,
            is_srtp: call.is_srtp(),
            codec,
        }
    }
}
