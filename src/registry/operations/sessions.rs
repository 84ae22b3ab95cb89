//! Creating, changing, showing and deleting sessions.

use std::time::Instant;

use super::plan::{Plan, Planner, Side, Step};
use crate::call::session::{self, CLIENT};
use crate::floor::MemberId;
use crate::floor::pre_established::Timers;
use crate::registry::call::{Call, Target};
use crate::registry::error::{Error, ErrorKind};
use crate::registry::id::{Id, check_len};
use crate::registry::merge_patch::read_codec;
use crate::registry::record::{CallRecord, Exchange, JoinHistory, Participant};
use crate::registry::reply::{
    LegSnapshot, List, LocalSdp, ParticipantUpdated, SessionSnapshot, SessionWithLegs,
};
use crate::registry::request::{LegUpdate, PageQuery, SessionTimersUpdate, SessionUpdate};
use crate::registry::session::{CALL_ID, CLIENT_ID, PackedSession, Session, SessionRecord};
use crate::registry::subject::Subject;
use crate::registry::tables::{Place, Registry};
use crate::registry::worker_proxy::{PendingReply, Work, done};
use crate::wire::session::Identity;
use crate::worker::{Change, Command, Occupant, SessionChange};

/// Table 11.1.4-1.
const MAX_TIMER_MS: u16 = 4000;

impl Registry {
    pub fn put_session(
        &mut self,
        id: &str,
        patch: &SessionUpdate,
    ) -> Result<PendingReply<ParticipantUpdated>, Error> {
        let place = self.find_session(id)?;
        let before = place.map(|place| self.session(place));
        let (worker, mut record) = match place {
            Some(place) => (place.worker, self.plan_session(place.worker, id, before.as_ref(), patch)?),
            None => self.plan_new_session(id, patch)?,
        };
        self.pairings.commit(record.serial, Instant::now());
        let (mut work, side) = (Work::of(self.ports.take_unattached(worker)), record.client_side());
        let described = record.describe_to_client(&side, &self.ports);
        if before.as_ref().is_some_and(|before| before.describe_to_client(&side, &self.ports) != described) {
            record.client.version = record.client.version.wrapping_add(1);
        }
        let former = before.as_ref().map(|before| &before.client);

        let place = place.unwrap_or_else(|| self.create_session(worker, &record, false, &mut work));
        work.change_session(place.slot, SessionChange::Configure(record.settings()));
        self.wire_session_leg(place, CLIENT, (former, &record.client), &patch.leg, &side, &mut work);
        if let call @ Some(_) = record.call_for_worker() {
            work.change_session(place.slot, SessionChange::Lend(call));
        }
        self.set_session(place, &record);
        let sdp = LocalSdp::of(&record.client, &record.describe_to_client(&side, &self.ports));
        Ok(self.workers[worker]
            .submit(work, move |_, _| ParticipantUpdated { is_new: before.is_none(), sdp }))
    }

    /// Tries the workers that have the fewest sessions first.
    fn plan_new_session(&mut self, id: &str, patch: &SessionUpdate) -> Result<(usize, SessionRecord), Error> {
        self.check_serving()?;
        let mut workers =
            Vec::from_iter((0..self.workers.len()).filter(|&it| self.workers[it].check().is_ok()));
        workers.sort_by_key(|&worker| self.workers[worker].session_count);
        let mut refusal = Error::unavailable("no worker is running");
        for worker in workers {
            match self.check_room_for_leg(worker).and_then(|()| self.plan_session(worker, id, None, patch)) {
                Ok(record) => return Ok((worker, record)),
                Err(error) if error.kind == ErrorKind::Unavailable => {
                    refusal = error.until_soonest_of(&refusal)
                }
                Err(error) => return Err(error),
            }
        }
        Err(refusal)
    }

    pub(super) fn check_room_for_leg(&self, worker: usize) -> Result<(), Error> {
        let slots = self.limits.for_each_of(self.workers.len()).participants;
        if self.free_places(worker) > 0 && self.workers[worker].session_slots < slots {
            return Ok(());
        }
        let limit = self.limits.participants;
        Err(Error::unavailable(format!(
            "the gateway is full: max_participants is {limit}, and counts sessions and their calls"
        )))
    }

    fn plan_session(
        &mut self,
        worker: usize,
        id: &str,
        before: Option<&SessionRecord>,
        patch: &SessionUpdate,
    ) -> Result<SessionRecord, Error> {
        let id = before.map_or_else(|| Id::checked("session id", id), |before| Ok(before.id.clone()))?;
        let mut side = before.map_or_else(|| CallRecord::new(id.clone()), SessionRecord::client_side);
        patch
            .codec
            .apply_with(&mut side.codec, |text, _| read_codec(text).map(|codec| Some(codec.into())))?;
        if let Some((_, media)) =
            side.codec.as_ref().zip(side.media.as_ref()).filter(|(codec, media)| ***codec != media.codec)
        {
            return Err(Error::conflict("codec", format_args!("the session's client uses {}", media.codec)));
        }
        let (mut is_pre_established, mut timers, mut uri) = before
            .map_or((true, Timers::default(), None), |it| (it.is_pre_established, it.timers, it.uri.clone()));
        patch.pre_established.apply(&mut is_pre_established, true);
        patch.timers_ms.apply_with(&mut timers, |patch, &timers| patched_timers(timers, patch))?;
        patch.uri.apply_with(&mut uri, |uri, _| read_identity("uri", uri))?;
        if before
            .is_some_and(|before| before.call.is_some() && before.is_pre_established != is_pre_established)
        {
            return Err(Error::conflict(
                "pre_established",
                "it cannot change while the session is in a call",
            ));
        }

        let legs = before.map(SessionRecord::legs).unwrap_or_default();
        let (mut client, side) =
            self.plan_session_leg(worker, Side::SessionClient, side, &legs, &patch.leg, |client| {
                if is_pre_established && client.terms.is_some() && !client.floor_channel {
                    let field = if patch.leg.answer.value().is_some() { "answer" } else { "offer" };
                    return Err(Error::invalid(
                        field,
                        "a pre-established session needs an m=application line for MCPTT",
                    ));
                }
                Ok(())
            })?;
        // It is answered here, and passed on to a call (14.3.5).
        let asks = client.asks_implicitly_in_sdp();
        if let Exchange::TheyOffered { implicit, .. } = &mut client.exchange {
            *implicit = asks;
        }
        let (mut starts_talking, call_number, mut call) =
            before.map(|it| (it.starts_talking, it.call_number, it.call.clone())).unwrap_or_default();
        if asks && before.is_none_or(|before| before.client.exchange != client.exchange) {
            *call.as_mut().map_or(&mut starts_talking, |call| &mut call.owes_request) = true;
        }
        let CallRecord { serial, codec, mut media, .. } = side;
        media.iter_mut().for_each(|media| media.gather_limits(std::iter::once(client.limits())));
        Ok(SessionRecord {
            id,
            serial,
            is_pre_established,
            timers,
            uri,
            codec,
            media,
            client,
            starts_talking,
            call_number,
            call,
        })
    }

    /// Plans one leg as if the session were a call of these legs. Its pairing is then to be committed.
    pub(super) fn plan_session_leg(
        &mut self,
        worker: usize,
        side: Side,
        record: CallRecord,
        legs: &[&Participant],
        patch: &LegUpdate,
        check: impl FnOnce(&Participant) -> Result<(), Error>,
    ) -> Result<(Participant, CallRecord), Error> {
        let legs = Vec::from_iter((0..).map(MemberId).zip(legs.iter().map(|&leg| Box::new(leg.clone()))));
        let (call, first_set) = (
            Call::restored(record.clone(), JoinHistory::default(), &legs),
            self.ports.first_set_for_leg(worker),
        );
        let mut planner = Planner {
            ports: &mut self.ports,
            pairings: &mut self.pairings,
            policy: &self.policy,
            links: &self.links,
            floor_streams: &self.floor_streams,
            bearers: &self.bearers,
            side,
            call: &call,
            worker,
            plan: Plan::new(record, first_set),
        };
        let target = Target::Participant(if side == Side::SessionClient { CLIENT_ID } else { CALL_ID });
        let leg = planner.put(target, patch).and_then(|()| match planner.plan.steps.pop() {
            Some(Step::Put(put)) => check(&put.leg).map(|()| *put.leg),
            _ => unreachable!("one leg was planned"),
        });
        match leg {
            // It is for the controlling function to cap a priority.
            Ok(mut leg) => {
                leg.options.max_priority.get_or_insert(u8::MAX);
                Ok((leg, planner.plan.record))
            }
            Err(error) => {
                planner.abandon();
                Err(error)
            }
        }
    }

    /// Tells the worker of a leg, once that has had an offer and answer.
    pub(super) fn wire_session_leg(
        &mut self,
        place: Place,
        member: MemberId,
        (before, leg): (Option<&Participant>, &Participant),
        patch: &LegUpdate,
        side: &CallRecord,
        work: &mut Work,
    ) {
        self.floor_streams.remember(leg);
        let change = match before.filter(|before| before.terms.is_some()) {
            Some(before) => leg.leg_update(member, (before, patch.brings_sdp()), side, &self.ports),
            None => leg.leg_change(member, None, side, &self.ports).map(|change| (change, Box::default())),
        };
        if let Some((leg, previous)) = change {
            work.change_session(place.slot, SessionChange::Wire { leg, previous });
        }
    }

    pub(super) fn create_session(
        &mut self,
        worker: usize,
        record: &SessionRecord,
        is_restored: bool,
        work: &mut Work,
    ) -> Place {
        let place = Place {
            worker,
            slot: self.workers[worker]
                .add_session(Session { packed: PackedSession::of(record), tapping: None }),
        };
        self.sessions.insert(record.id.clone(), place);
        let occupant = Some(Occupant::Session(session::Session::new(record.settings(), is_restored).into()));
        work.commands.push(Command::Create { slot: place.slot, occupant });
        place
    }

    /// Every change to a session's record passes here.
    pub(super) fn set_session(&mut self, place: Place, record: &SessionRecord) {
        self.workers[place.worker].session_mut(place.slot).expect("a listed session is in its slot").packed =
            PackedSession::of(record);
        self.count_session_call(place, &record.id, record.call.is_some());
        self.journal.mark_changed(Subject::session(&record.id), None);
    }

    pub(super) fn count_session_call(&mut self, place: Place, id: &Id, has_call: bool) {
        let calls = &mut self.workers[place.worker].session_calls;
        if has_call {
            *calls += usize::from(self.sessions_in_use.insert(id.clone()));
        } else {
            *calls -= usize::from(self.sessions_in_use.remove(id));
        }
    }

    /// 9.3.2.3.4, 9.3.2.4.6. Nothing is sent, in any state.
    pub fn delete_session(&mut self, id: &str) -> Result<PendingReply<()>, Error> {
        let Some(place) = self.find_session(id)? else { return Ok(done(())) };
        let (record, mut work) = (self.session(place), Work::default());
        self.give_up_call_leg(place, record.call_leg(), &mut work);
        self.pairings.give_up(&record.client.claim());
        self.pairings.commit(record.serial, Instant::now());
        self.count_session_call(place, &record.id, false);
        self.sessions.remove(id);
        self.journal.mark_deleted(Subject::session(&record.id), record.serial, 0);
        work.change(place.slot, Change::Delete(None));
        work.after_reply.vacated_slot = Some(place.slot);
        self.workers[place.worker].session_count -= 1;
        Ok(self.workers[place.worker].send(work))
    }

    pub fn show_session(&mut self, id: &str) -> Result<PendingReply<SessionWithLegs>, Error> {
        let place = self.place_of_session(id)?;
        let (record, networks, mut work) =
            (self.session(place), self.ports.networks().clone(), Work::default());
        work.change_session(place.slot, SessionChange::Inspect(Box::default()));
        Ok(self.workers[place.worker].submit(work, move |_, mut commands| {
            let Some(Command::Change(_, Change::Session(SessionChange::Inspect(report)))) = commands.pop()
            else {
                unreachable!("a command comes back")
            };
            let snapshot = |side: CallRecord, leg: &Participant, of_leg: Option<_>| {
                let report = of_leg.filter(|_| leg.terms.is_some()).zip(Some(report.origin_unix_us));
                LegSnapshot::of(&side, leg.clone(), report, [true; 3], &networks)
            };
            let client = snapshot(record.client_side(), &record.client, report.client);
            let call = record.call_leg().map(|leg| snapshot(record.call_side(), leg, report.call));
            SessionWithLegs { session: SessionSnapshot { record, worker: place.worker }, client, call }
        }))
    }

    /// With `in_use`, only those that have a call.
    pub fn list_sessions(
        &mut self,
        page: &PageQuery,
        in_use: bool,
    ) -> Result<PendingReply<List<SessionSnapshot>>, Error> {
        let (ids, next) = if in_use {
            page.take(self.sessions_in_use.range::<str, _>(page.range()))?
        } else {
            page.take(self.sessions.range::<str, _>(page.range()).map(|(id, _)| id))?
        };
        let snapshot = |place: Place| SessionSnapshot { record: self.session(place), worker: place.worker };
        let items = ids.iter().map(|id| snapshot(self.sessions[id])).collect();
        Ok(done(List { items, next, total: self.sessions.len() }))
    }
}

/// A URI for an MCPTT Session Identity field.
pub(super) fn read_identity(field: &str, uri: &str) -> Result<Option<Id>, Error> {
    check_len(field, uri, Identity::MAX_URI_LEN).and_then(|()| Id::checked(field, uri)).map(Some)
}

fn patched_timers(mut timers: Timers, patch: &SessionTimersUpdate) -> Result<Timers, Error> {
    patch.t55.apply(&mut timers.t55, Timers::default().t55);
    patch.t56.apply(&mut timers.t56, Timers::default().t56);
    let both = [("timers_ms.t55", timers.t55), ("timers_ms.t56", timers.t56)];
    match both.into_iter().find(|(_, millis)| !(1..=MAX_TIMER_MS).contains(millis)) {
        Some((field, _)) => Err(Error::invalid(field, format_args!("it is from 1 to {MAX_TIMER_MS}"))),
        None => Ok(timers),
    }
}
