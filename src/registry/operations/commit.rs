//! Carrying out a plan: the records change, and the worker's commands are made. Nothing here can fail.

use std::time::Instant;

use super::plan::{Plan, Put, Step};
use crate::call::{self, CallReport, Channel};
use crate::floor::{CallType, Joining, MemberId, Role, Urgency};
use crate::registry::call::Call;
use crate::registry::id::{self, Id};
use crate::registry::record::{CallRecord, Exchange, Participant};
use crate::registry::reply::LocalSdp;
use crate::registry::subject::Subject;
use crate::registry::tables::{Place, Registry, call_in};
use crate::registry::worker_proxy::Work;
use crate::wire::sdp::Description;
use crate::worker::{Change, Command, Occupant};

/// A change that the records have, and that the caller must now submit to the worker.
pub struct Committed {
    pub place: Place,
    pub work: Work,
    pub legs: Vec<LegReply>,
}

/// Our SDP for one leg.
pub struct LegReply {
    id: Id,
    member: MemberId,
    sdp: LocalSdp,
    /// The answer with `mc_granted`.
    if_granted: Option<String>,
}

impl LegReply {
    fn new(member: MemberId, leg: &Participant, mut description: Description) -> Self {
        let sdp = LocalSdp::of(leg, &description);
        let floor = description.floor.as_mut().filter(|_| leg.takes_grant_in_answer());
        let if_granted = floor.map(|floor| floor.parameters.granted = true).map(|()| description.to_string());
        Self { id: leg.id.clone(), member, sdp, if_granted }
    }

    pub fn depends_on_floor(&self) -> bool {
        self.if_granted.is_some()
    }

    /// A repeated request gets `mc_granted` again for as long as it is true.
    pub fn finish(mut self, report: &CallReport) -> (Id, LocalSdp) {
        if let Some(answer) = self.if_granted.filter(|_| report.talkers.contains(&self.member)) {
            self.sdp = LocalSdp::Answer(answer);
        }
        (self.id, self.sdp)
    }
}

impl Registry {
    pub(super) fn commit(
        &mut self,
        worker: usize,
        from: Option<Place>,
        new_call: Option<Box<Call>>,
        plan: Plan,
    ) -> Committed {
        let Plan { record, first_set, steps, .. } = plan;
        self.pairings.commit(record.serial, Instant::now());
        drop(self.attach_sockets(worker));

        let mut work = Work::default();
        let place = match (from, new_call) {
            (Some(from), _) if from.worker == worker || steps.is_empty() => from,
            (Some(from), _) => {
                let call = self.withdraw(from);
                self.create(worker, call, &record, &mut work)
            }
            (None, call) => {
                self.create(worker, call.expect("a call without a place is new"), &record, &mut work)
            }
        };
        self.call_mut(place).first_set = first_set as u16;
        self.configure(place, record, &mut work);
        self.mark_changed(place, None);

        let size_before = self.call(place).size();
        let mut legs = Vec::with_capacity(steps.len());
        for step in steps {
            match step {
                Step::Put(put) => legs.push(self.put_leg(place, put, &mut work)),
                Step::Remove(member) => self.remove_leg(place, member, &mut work),
            }
        }
        self.recount(place, size_before);
        self.review_conversations(place, &mut work);
        Committed { place, work, legs }
    }

    fn create(&mut self, worker: usize, mut call: Box<Call>, record: &CallRecord, work: &mut Work) -> Place {
        call.forget_capacity();
        let tap = call.tapping.as_ref().map(|tapping| tapping.tap.clone());
        let place = Place { worker, slot: self.workers[worker].add_call(call) };
        self.places.insert(record.id.clone(), place);

        let occupant = Some(Occupant::Call(Box::new(call::Call::new(record.settings, id::random()))));
        work.commands.push(Command::Create { slot: place.slot, occupant });
        if tap.is_some() {
            work.change(place.slot, Change::Tap(tap));
        }
        self.start_monitoring(place, record.serial, work);
        tracing::debug!(call = ?&*record.id, worker, "placed a call");
        place
    }

    /// Takes a call that has never had a leg off its worker.
    fn withdraw(&mut self, place: Place) -> Box<Call> {
        let proxy = &mut self.workers[place.worker];
        let mut work = Work::default();
        work.change(place.slot, Change::Delete(None));
        work.after_reply.vacated_slot = Some(place.slot);
        drop(proxy.send(work));
        proxy.count_out(0);
        proxy.take_call(place.slot).expect("a listed call is in its slot")
    }

    fn configure(&mut self, place: Place, mut record: CallRecord, work: &mut Work) {
        self.change_bearers(place, &mut record, work);
        let call = call_in(&mut self.workers, place);
        if call.record.group != record.group {
            if let Some(group) = call.record.group.take() {
                self.groups.remove(&(group, record.id.clone()));
            }
            self.groups.extend(record.group.clone().map(|group| (group, record.id.clone())));
        }
        let changed = std::mem::replace(&mut call.record, record).settings != call.record.settings;
        work.commands.extend(call.grow(false).map(|grow| Command::Change(place.slot, grow)));
        // It also tells the worker that signalling has not forgotten the call.
        if changed || work.commands.is_empty() {
            work.change(place.slot, Change::Configure(call.record.settings));
        }
    }

    fn put_leg(&mut self, place: Place, put: Put, work: &mut Work) -> LegReply {
        let Put { member, mut leg, brings_sdp, asks_for_floor } = put;
        let call = call_in(&mut self.workers, place);
        let newcomer = call.join_history.arrive(&leg.id, &leg.options.user);
        let member = member.unwrap_or_else(|| {
            leg.newcomer = newcomer;
            call.new_member_id()
        });
        call.expect(&leg);
        work.commands
            .extend(call.grow(leg.options.role == Role::Link).map(|grow| Command::Change(place.slot, grow)));
        if leg.options.stream_field().is_some() {
            work.commands.extend(call.grow_streams().map(|grow| Command::Change(place.slot, grow)));
        }
        if leg.options.desk_field().is_some() {
            self.prepare_converting(place, work);
        }

        let call = call_in(&mut self.workers, place);
        let former = call.member(member);
        let (record, before) = (&call.record, former.as_ref());
        let joined = before.filter(|before| before.terms.is_some());
        let implicit_request = leg.take_implicit_request(joined, record, brings_sdp, asks_for_floor);
        if before.is_some_and(|before| {
            before.description(record, &self.ports) != leg.description(record, &self.ports)
        }) {
            leg.version = leg.version.wrapping_add(1);
        }

        if leg.options.role == Role::Upstream {
            work.change(place.slot, Change::merge(record.upstream_settings));
        }
        let has_new_ports = before.is_none_or(|before| before.ports != leg.ports);
        if let Some(before) = joined {
            if let Some((leg, previous)) = leg.leg_update(member, (before, brings_sdp), record, &self.ports) {
                work.change(place.slot, Change::Update { leg, previous, implicit_request });
            }
        } else if let Some(leg) = leg.leg_change(member, None, record, &self.ports) {
            let joining = if implicit_request { Joining::ImplicitRequest } else { Joining::Plain };
            work.change(place.slot, Change::Join { leg, joining, granted: false });
        } else if leg.is_link() && has_new_ports {
            work.commands.extend(self.ports.socket(leg.ports, Channel::Floor).map(Command::ExpectLink));
        }

        let reply = LegReply::new(member, &leg, leg.description(record, &self.ports));
        if leg.is_link() {
            if let Some(before) = before.filter(|_| has_new_ports) {
                self.links.remove(before.ports);
                self.ports.return_from_link(place.worker, before.ports, true);
            }
            self.links.insert(&record.id, &leg);
        }
        self.floor_streams.remember(&leg);
        self.journal.mark_changed(Subject::call(&record.id), Some(member));
        let prepares_merge = leg.options.role == Role::Upstream && leg.terms.is_none();
        if call.set(member, &leg) && prepares_merge {
            self.start_grace(place);
        }
        reply
    }
}

impl Participant {
    /// Decides whether this request is also a floor request (6.3.4.2.2, 14.3.5, 14.5), and remembers it.
    /// `before` is the leg as the worker has it.
    fn take_implicit_request(
        &mut self,
        before: Option<&Self>,
        call: &CallRecord,
        brings_sdp: bool,
        asks: bool,
    ) -> bool {
        let (floor, options) = (&call.settings.floor, &self.options);
        let in_sdp = brings_sdp && self.asks_implicitly_in_sdp();
        let requests = match before {
            None => {
                self.newcomer && floor.call_type != CallType::Chat && (in_sdp || options.implicit_request)
            }
            Some(before) => {
                // A session refresh repeats its old offer, `mc_implicit_request` and all.
                let is_new = asks || before.exchange != self.exchange;
                let call_upgraded =
                    floor.urgency == Urgency::Emergency && self.emergencies_seen != call.emergencies;
                (in_sdp || asks)
                    && (options.emergency && !self.invited_in_emergency || call_upgraded && is_new)
            }
        };
        let can_talk = self.floor_channel || options.has_keypad() && floor.floor_control;
        let accepted = requests && can_talk && !self.is_link() && !options.receive_only;

        if brings_sdp || asks {
            (self.invited_in_emergency, self.emergencies_seen) = (true, call.emergencies);
        }
        self.invited_in_emergency &= self.options.emergency;
        if let Exchange::TheyOffered { implicit, .. } = &mut self.exchange {
            *implicit |= accepted;
        }
        accepted
    }
}
