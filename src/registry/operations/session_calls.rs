//! Lending a session to a call, and taking it back (TS 24.380 9.3.2).

use std::time::Instant;

use super::plan::Side;
use super::sessions::read_identity;
use crate::call::Channel;
use crate::call::session::CALL;
use crate::floor::pre_established::{Outcome, State};
use crate::net::SocketId;
use crate::registry::error::Error;
use crate::registry::events::{Event, EventKind};
use crate::registry::id::Id;
use crate::registry::record::Participant;
use crate::registry::reply::LocalSdp;
use crate::registry::request::{CallEnd, Patch, SessionCallUpdate};
use crate::registry::session::{ConnectFields, SessionCallRecord, SessionRecord};
use crate::registry::tables::{Place, Registry};
use crate::registry::worker_proxy::{PendingReply, Work, done};
use crate::wire::floor::MAX_VALUE_LEN;
use crate::wire::session::{ReasonCause, ReasonCode};
use crate::worker::{Command, SessionChange};

/// Under this, the ports of a call that has ended rest for everyone, the session's own next call too.
const NO_SERIAL: u64 = 0;

impl Registry {
    pub fn put_session_call(
        &mut self,
        id: &str,
        patch: &SessionCallUpdate,
    ) -> Result<PendingReply<LocalSdp>, Error> {
        let place = self.place_of_session(id)?;
        let before = self.session(place);
        before.check_is_free_for(patch)?;
        let mut record = before.clone();
        if record.call.is_none() {
            self.check_serving()?;
            self.check_room_for_leg(place.worker)?;
            record.call_number = record.call_number.wrapping_add(1);
        }
        record.patch_call(patch)?;

        let check = |leg: &Participant| record.with_call_leg(leg.clone()).check_connect();
        let (mut leg, _) = self.plan_session_leg(
            place.worker,
            Side::SessionCall,
            record.call_side(),
            &before.legs(),
            &patch.leg,
            check,
        )?;
        self.pairings.commit(record.serial, Instant::now());
        let (former, side) = (before.call_leg(), record.with_call_leg(leg.clone()).call_side());
        if let Some(call) = record.call.as_mut().filter(|_| leg.awaits_answer)
            && former.is_none_or(|former| !former.awaits_answer)
        {
            let is_starting = former.is_none() && call.is_outgoing && record.starts_talking;
            call.offers_request = std::mem::take(&mut call.owes_request) || is_starting;
        }
        let describe = |record: &SessionRecord, leg| {
            LocalSdp::of(leg, &record.describe_to_call(leg, &side, &self.ports))
        };
        if former.is_some_and(|former| describe(&before, former) != describe(&record, &leg)) {
            leg.version = leg.version.wrapping_add(1);
        }
        let sdp = LocalSdp::of(&leg, &record.describe_to_call(&leg, &side, &self.ports));
        let record = record.with_call_leg(leg.clone());

        let mut work = Work::of(self.ports.take_unattached(place.worker));
        work.change_session(place.slot, SessionChange::Lend(record.call_for_worker()));
        self.take_up_call_leg(place, &leg, &mut work);
        self.wire_session_leg(place, CALL, (former, &leg), &patch.leg, &side, &mut work);
        if leg.terms.is_some() {
            let floor = self.ports.socket(leg.ports, Channel::Floor);
            work.change_session(
                place.slot,
                SessionChange::Ready { connects: record.is_pre_established, floor },
            );
        }
        former.into_iter().for_each(|former| self.leave_ports(place, former, &mut work));
        self.set_session(place, &record);
        Ok(self.workers[place.worker].submit(work, |_, _| sdp))
    }

    /// A session that has no call, or another than that with `identity`, or does not exist, is left as it is.
    pub fn delete_session_call(
        &mut self,
        id: &str,
        identity: Option<&str>,
        end: CallEnd,
    ) -> Result<PendingReply<()>, Error> {
        let Some(place) = self.find_session(id)? else { return Ok(done(())) };
        let (mut record, mut work) = (self.session(place), Work::default());
        let present = record.call.as_ref().and_then(|call| call.connect.identity.as_deref());
        match (record.state(), end) {
            _ if identity.is_some() && identity != present => return Ok(done(())),
            (State::NotInUse, _) => return Ok(done(())),
            (State::InUse, CallEnd::Above(cause)) if record.is_pre_established => {
                self.release_session(place, &mut record, cause.map(ReasonCause), &mut work);
            }
            (State::CallReleasing, CallEnd::Above(_)) => {}
            _ => {
                self.free_session(place, &mut record, &mut work);
                work.after_reply.events.push(record.event(EventKind::SessionFree));
            }
        }
        self.set_session(place, &record);
        Ok(self.workers[place.worker].send(work))
    }

    /// Follows what a client's Acknowledge, or the lack of one, has done on the worker.
    pub(super) fn follow_session(
        &mut self,
        place: Place,
        number: u16,
        outcome: Option<Outcome>,
        is_over: bool,
        work: &mut Work,
    ) {
        let mut record = self.session(place);
        let Some(call) = record.call.as_mut().filter(|_| record.call_number == number) else { return };
        let kind = match outcome.filter(|_| call.answer.is_none()) {
            Some(Outcome::Answered(code)) => {
                call.answer = Some(code.0);
                Some(if code == ReasonCode::ACCEPTED {
                    EventKind::SessionAccepted
                } else {
                    EventKind::SessionRefused(code.0)
                })
            }
            Some(Outcome::Unanswered) => Some(EventKind::SessionUnanswered),
            None => None,
        };
        kind.into_iter().for_each(|kind| self.events.publish(record.event(kind)));
        if is_over {
            self.free_session(place, &mut record, work);
            self.events.publish(record.event(EventKind::SessionFree));
        } else if let Some(EventKind::SessionRefused(code)) = kind
            && record.state() == State::InUse
        {
            self.release_session(place, &mut record, ReasonCode(code).cause(), work);
        }
        self.set_session(place, &record);
    }

    fn release_session(
        &mut self,
        place: Place,
        record: &mut SessionRecord,
        cause: Option<ReasonCause>,
        work: &mut Work,
    ) {
        work.change_session(place.slot, SessionChange::Release(cause));
        self.give_up_call_leg(place, record.call_leg(), work);
        record.call.iter_mut().for_each(|call| (call.leg, call.cause) = (None, cause.map(|cause| cause.0)));
    }

    fn free_session(&mut self, place: Place, record: &mut SessionRecord, work: &mut Work) {
        work.change_session(place.slot, SessionChange::Free(None));
        self.give_up_call_leg(place, record.call_leg(), work);
        record.call = None;
    }

    /// Counts a leg in on its ports, and has the worker keep what overtakes its answer.
    pub(super) fn take_up_call_leg(&mut self, place: Place, leg: &Participant, work: &mut Work) {
        self.ports.use_towards_call(place.worker, leg.ports);
        work.commands.extend(self.socket_awaiting_answer(leg).map(Command::ExpectCall));
    }

    fn leave_ports(&mut self, place: Place, leg: &Participant, work: &mut Work) {
        self.ports.leave_towards_call(place.worker, leg.ports);
        work.commands.extend(self.socket_awaiting_answer(leg).map(Command::StopExpecting));
    }

    pub(super) fn give_up_call_leg(&mut self, place: Place, leg: Option<&Participant>, work: &mut Work) {
        let Some(leg) = leg else { return };
        self.leave_ports(place, leg, work);
        self.pairings.give_up(&leg.claim());
        self.pairings.commit(NO_SERIAL, Instant::now());
    }

    fn socket_awaiting_answer(&self, leg: &Participant) -> Option<SocketId> {
        self.ports.socket(leg.ports, Channel::Floor).filter(|_| leg.terms.is_none())
    }
}

impl SessionRecord {
    fn event(&self, kind: EventKind) -> Event {
        Event { participant: None, ..Event::now(kind, None, Some(&self.client)) }.about(&self.id, None)
    }

    fn with_call_leg(&self, leg: Participant) -> Self {
        let call = self.call.clone().map(|call| Box::new(SessionCallRecord { leg: Some(leg), ..*call }));
        Self { call, ..self.clone() }
    }

    /// The text has no step for a second call. Signalling can offer that one in a session of its own.
    fn check_is_free_for(&self, patch: &SessionCallUpdate) -> Result<(), Error> {
        let Some(call) = &self.call else {
            let why = "its own offer has had no answer yet";
            return if self.client.terms.is_some() { Ok(()) } else { Err(Error::conflict("session", why)) };
        };
        let is_another = match (&call.connect.identity, patch.identity.value()) {
            _ if patch.outgoing.value().is_some_and(|&is_outgoing| is_outgoing != call.is_outgoing) => true,
            (Some(present), Some(named)) => **present != **named,
            // A call that the client has started learns its identity with its answer.
            (None, Some(_)) => {
                call.is_outgoing && patch.outgoing.value().is_none() && patch.leg.answer.value().is_none()
            }
            (_, None) => false,
        };
        match &call.connect.identity {
            _ if call.leg.is_none() => {
                Err(Error::conflict("session", "its last call is releasing: wait for session_free"))
            }
            Some(present) if is_another => {
                Err(Error::conflict("identity", format_args!("the session is in the call {:?}", &**present)))
            }
            None if is_another => Err(Error::conflict("identity", "the session is in another call")),
            _ => Ok(()),
        }
    }

    /// Everything but the leg.
    fn patch_call(&mut self, patch: &SessionCallUpdate) -> Result<(), Error> {
        let is_new = self.call.is_none();
        let call = self.call.get_or_insert_default();
        let had_floor_control = !call.lacks_floor_control;
        patch.outgoing.apply(&mut call.is_outgoing, false);
        patch.floor_control.clone().map(|has_it| !has_it).apply(&mut call.lacks_floor_control, false);
        if !is_new && had_floor_control == call.lacks_floor_control {
            return Err(Error::conflict("floor_control", "it cannot change during a call"));
        } else if !is_new && call.connect.identity.is_some() && patch.identity == Patch::Reset {
            return Err(Error::conflict("identity", "it cannot change during a call"));
        }
        let told_type =
            call.leg.as_ref().and_then(|leg| leg.terms.as_ref()).map(|_| call.connect.session_type);
        call.connect.patch(patch)?;
        if self.is_pre_established && told_type.is_some_and(|told| told != call.connect.session_type) {
            return Err(Error::conflict("type", "it cannot change once the Connect has been sent"));
        }
        Ok(())
    }

    fn check_connect(&self) -> Result<(), Error> {
        let (Some(call), Some(leg)) = (&self.call, self.call_leg()) else { return Ok(()) };
        let may_wait = call.is_outgoing && leg.terms.is_none();
        if self.is_pre_established && call.connect.identity.is_none() && !may_wait {
            return Err(Error::invalid("identity", "it is missing, and a Connect needs it"));
        }
        let lines = self.client.terms.as_ref().map_or(0, |terms| terms.layout().len());
        if call.connect.media_streams.iter().flatten().any(|&line| usize::from(line) > lines) {
            return Err(Error::invalid("media_streams", format_args!("the session has {lines} m= lines")));
        }
        self.call_for_worker()
            .map(drop)
            .ok_or_else(|| Error::invalid("i_message", "with it, the Connect does not fit a datagram"))
    }
}

impl ConnectFields {
    fn patch(&mut self, patch: &SessionCallUpdate) -> Result<(), Error> {
        patch.identity.apply_with(&mut self.identity, |uri, _| read_identity("identity", uri))?;
        patch.session_type.apply(&mut self.session_type, 0);
        for (field, patch, uri) in [
            ("group", &patch.group, &mut self.group),
            ("inviting_user", &patch.inviting_user, &mut self.inviting_user),
            ("invited_user", &patch.invited_user, &mut self.invited_user),
        ] {
            patch.apply_with(uri, |uri, _| Id::checked(field, uri).map(Some))?;
        }
        patch.warning.apply_with(&mut self.warning, |text, _| {
            Ok(Some(&text[..text.floor_char_boundary(MAX_VALUE_LEN)])
                .filter(|text| !text.is_empty())
                .map(Id::from))
        })?;
        patch.answer_state.apply(&mut self.answer_state, None);
        patch.media_streams.apply(&mut self.media_streams, None);
        if self.media_streams.is_some_and(|[audio, floor]| audio == 0 || audio == floor) {
            return Err(Error::invalid(
                "media_streams",
                "it has two different line numbers, and the first is at least 1",
            ));
        }
        patch.i_message.apply_with(&mut self.i_message, |text, _| {
            let octets = hex::decode(text).ok().filter(|octets| !octets.is_empty());
            octets
                .map(|octets| Some(octets.into()))
                .ok_or_else(|| Error::invalid("i_message", "it is octets in hexadecimal"))
        })
    }
}
