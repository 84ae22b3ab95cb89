//! Showing calls: the records, joined with what the worker reports.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, SocketAddr};
use std::ops::Bound::{Excluded, Unbounded};

use super::plan::Target;
use super::record::{CallRecord, Participant};
use super::{Call, Gateway, Place, Ticket, Work};
use crate::call::{CallReport, Channel, MemberReport};
use crate::control::id::Id;
use crate::control::json::*;
use crate::control::problem::Problem;
use crate::floor::{MemberId, Role};
use crate::wire::sdp::Terms;
use crate::worker::{Change, Command};

const MAX_PAGE: usize = 1000;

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

impl Gateway {
    pub fn show_call(&mut self, id: &str) -> Result<Ticket<CallView>, Problem> {
        let place = self.place_of(id)?;
        let (call, advertised) = (self.call(place), [false, true].map(|ipv6| self.ports.advertised(ipv6)));
        let mut view =
            CallView { summary: summary(call, place), upstream: None, participants: BTreeMap::new() };
        let work = Work::of(vec![Command::Change(place.slot, inspect(call.places()))]);

        Ok(self.shards[place.worker].submit(work, move |shard, commands| {
            let (call, report) = (shard.call(place.slot), report_in(commands));
            view.summary.add_floor(call, &report);
            let Some(call) = call else { return view };
            let reports: HashMap<MemberId, _> =
                report.members.iter().map(|report| (report.member, report)).collect();
            for (member, leg) in call.legs() {
                let report = reports.get(&member).copied();
                let leg_view = leg_view(&call.record, leg, report, advertised[usize::from(leg.ports.ipv6)]);
                if leg.options.role == Role::Upstream {
                    let relay = call.record.relay;
                    let profile = if relay.iwf { LinkProfile::Iwf } else { LinkProfile::Mcptt };
                    view.upstream = Some(UpstreamView { profile, acks: relay.acks.into(), leg: leg_view });
                } else {
                    view.participants.insert(leg.id.clone(), participant_view(leg, report, leg_view));
                }
            }
            view
        }))
    }

    pub fn show_participant(&mut self, call: &str, id: &str) -> Result<Ticket<ParticipantView>, Problem> {
        let place = self.place_of(call)?;
        let call = self.call(place);
        let found = call
            .find(Target::Participant(id))
            .and_then(|member| Some((member, call.member(member)?.clone())));
        let (member, leg) = found.ok_or_else(|| Problem::missing("participant", id))?;
        let (record, advertised) = (call.record.clone(), self.ports.advertised(leg.ports.ipv6));
        let work = Work::of(vec![Command::Change(place.slot, inspect(call.places()))]);

        Ok(self.shards[place.worker].submit(work, move |_, commands| {
            let report = report_in(commands);
            let report = report.members.iter().find(|report| report.member == member);
            participant_view(&leg, report, leg_view(&record, &leg, report, advertised))
        }))
    }

    pub fn list_calls(&mut self, page: &Page) -> Result<Ticket<CallPage>, Problem> {
        let limit = page.limit.unwrap_or(100);
        if !(1..=MAX_PAGE).contains(&limit) {
            return Err(Problem::invalid("limit", format_args!("it is from 1 to {MAX_PAGE}")));
        }
        let after = page.after.as_deref().unwrap_or_default();
        let ids: Box<dyn Iterator<Item = &Id>> = match &page.group {
            Some(group) => {
                Box::new(self.calls_of(group, after).filter(|&id| !page.talking || self.talking.contains(id)))
            }
            None if page.talking => Box::new(self.talking.range::<str, _>((Excluded(after), Unbounded))),
            None => Box::new(self.places.range::<str, _>((Excluded(after), Unbounded)).map(|(id, _)| id)),
        };
        let mut ids: Vec<Id> = ids.take(limit + 1).cloned().collect();
        let next = (ids.len() > limit).then(|| ids[limit - 1].clone());
        ids.truncate(limit);

        let places = ids.iter().map(|id| self.place_of(id)).collect::<Result<Vec<_>, _>>()?;
        let tickets: Vec<_> = places.into_iter().map(|place| self.summarise(place)).collect();
        let total = self.call_count();
        Ok(Box::pin(async move {
            let mut calls = Vec::with_capacity(tickets.len());
            for ticket in tickets {
                calls.push(ticket.await?);
            }
            Ok(CallPage { calls, next, total })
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

    fn summarise(&mut self, place: Place) -> Ticket<CallSummary> {
        let mut summary = summary(self.call(place), place);
        self.shards[place.worker].submit(
            Work::of(vec![Command::Change(place.slot, inspect(0))]),
            move |shard, commands| {
                summary.add_floor(shard.call(place.slot), &report_in(commands));
                summary
            },
        )
    }
}

/// What the records know of a call. [`CallSummary::add_floor`] brings the rest.
pub fn summary(call: &Call, place: Place) -> CallSummary {
    let (record, floor) = (&call.record, &call.record.settings.floor);
    CallSummary {
        id: record.id.clone(),
        call_type: floor.call_type.into(),
        group: record.group.clone(),
        urgency: floor.urgency.into(),
        temporary: floor.temporary,
        initialising: floor.initialising,
        floor_control: floor.floor_control,
        floor: FloorView {
            mode: floor.mode.into(),
            max_talkers: floor.max_talkers,
            queue_limit: floor.queue_limit,
            preempt_priority: floor.preempt_priority,
            acks: floor.acks,
        },
        timers_ms: floor.timers.into(),
        reclaim_after_s: record.settings.reclaim_after_s,
        codec: (record.codec.is_some() || record.media.is_some()).then(|| record.codec_in_use().to_string()),
        role: if call.find(Target::Upstream).is_some() { "non_controlling" } else { "controlling" },
        state: CallState::default(),
        talkers: Vec::new(),
        queue: Vec::new(),
        worker: place.worker,
        participant_count: call.size(),
        voice_sent: 0,
    }
}

impl CallSummary {
    pub(super) fn add_floor(&mut self, call: Option<&Call>, report: &CallReport) {
        let ids = |members: &[MemberId]| {
            members.iter().filter_map(|&member| call?.participant_id(member).cloned()).collect()
        };
        self.state = report.state.into();
        self.talkers = ids(&report.talkers);
        self.queue = ids(&report.queue);
        self.voice_sent = report.voice_sent;
    }
}

fn participant_view(
    participant: &Participant,
    report: Option<&MemberReport>,
    leg: LegView,
) -> ParticipantView {
    let options = &participant.options;
    let text = |octets: &[u8]| (!octets.is_empty()).then(|| String::from_utf8_lossy(octets).into_owned());
    ParticipantView {
        id: participant.id.clone(),
        user: text(&options.user),
        role: if participant.is_link() { "non_controlling" } else { "client" },
        participant_type: text(&options.participant_type()),
        max_priority: options.priority_cap(),
        priority: participant.priority(),
        queueing: participant.queues(),
        initiator: options.initiator,
        receive_only: options.receive_only,
        privacy: options.privacy,
        emergency: options.emergency,
        dispatcher: options.dispatcher,
        implicit_request: options.implicit_request,
        overriding: report.is_some_and(|report| report.overriding),
        overridden: report.is_some_and(|report| report.overridden),
        media_stopped: report.is_some_and(|report| report.media_stopped),
        leg,
    }
}

fn leg_view(
    call: &CallRecord,
    leg: &Participant,
    report: Option<&MemberReport>,
    advertised: Option<IpAddr>,
) -> LegView {
    let (peers, latch_from) =
        (leg.terms.as_ref().map(Terms::addresses).unwrap_or_default(), leg.options.latch_from);
    let local = |port| advertised.map(|ip| SocketAddr::new(ip, port));
    let remote = |channel: Channel| {
        let latched = latch_from.zip(report.and_then(|report| report.latched_ports[channel as usize]));
        let from_sdp = peers[channel as usize].filter(|peer| latch_from.is_none_or(|ip| ip == peer.ip()));
        latched.map(SocketAddr::from).or(from_sdp)
    };
    let counters = report.map(|report| report.counters).unwrap_or_default();
    let ticks_per_ms = f64::from(call.codec_in_use().clock) / 1000.0;
    LegView {
        state: match report {
            _ if leg.released => "releasing",
            Some(report) => report.state.name(),
            None => "awaiting_answer",
        },
        on_hold: leg.is_on_hold(),
        protected: leg.options.protection().is_some(),
        ipv6: leg.ports.ipv6,
        srtp: call.is_srtp(),
        latch_from,
        local: Addresses { audio: local(leg.ports.audio), floor: local(leg.ports.floor) },
        remote: Addresses { audio: remote(Channel::Audio), floor: remote(Channel::Floor) },
        packets: LegPackets {
            voice_received: counters.voice_received,
            voice_sent: counters.voice_sent,
            floor_received: counters.floor_received.into(),
            floor_sent: counters.floor_sent.into(),
            dropped: counters.dropped.into(),
        },
        reception: report.and_then(|report| report.reception).map(|reception| Reception {
            fraction_lost: f64::from(reception.fraction_lost) / 256.0,
            cumulative_lost: reception.cumulative_lost,
            jitter_ms: f64::from(reception.jitter) / ticks_per_ms,
        }),
    }
}
