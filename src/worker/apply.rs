//! Applying the management thread's commands.

use std::mem::swap;

use super::apply_session::change_session;
use super::command::*;
use super::egress::CallOutput;
use super::export::{CopyState, EXPORT_BYTES_PER_TURN};
use super::occupant::either;
use super::pending::Port;
use super::wiring::{close_paths, wire};
use super::{Occupant, Worker, WorkerStats};
use crate::call::{Call, Channel, Route, Subchannel, Trigger};
use crate::floor::{Time, place_within, refill};
use crate::net::{Class, FlowId};

impl Worker {
    pub(super) fn apply_commands(&mut self) {
        self.take_share(|worker| {
            let next = worker.batch.take().or_else(|| Some((worker.egress.rings.commands.pop()?, 0)));
            let Some((mut batch, index)) = next else { return false };
            if let Some(Err(refusal)) = batch.commands.get_mut(index).map(|command| worker.apply(command)) {
                batch.refused.get_or_insert((index, refusal));
            }
            if matches!(batch.commands.get(index), Some(Command::Export(states)) if states.wants_more()) {
                // It goes on in the next turn, so that voice has its share in between.
                worker.batch = Some((batch, index));
                return false;
            }
            if index + 1 < batch.commands.len() {
                worker.batch = Some((batch, index + 1));
            } else {
                // What the batch said is on its way before signalling hears that it is done.
                worker.egress.flush();
                worker.egress.reply(batch);
            }
            true
        });
    }

    fn apply(&mut self, command: &mut Command) -> Result<(), Refusal> {
        match command {
            Command::Attach { id, socket, channel, early } => {
                let port = place_within(&mut self.ports, id.0.into()).ok_or(Refusal::BadSlot)?;
                let class = if *channel == Channel::Floor { Class::Urgent } else { Class::Bulk };
                self.egress
                    .network
                    .attach(*id, socket.take().ok_or(Refusal::BadSlot)?, class)
                    .map_err(Refusal::Io)?;
                *port = Port { channel: Some(*channel), answers_awaited: 0, early: std::mem::take(early) };
            }
            Command::ExpectLink(socket) => self.await_answer(*socket, false)?,
            Command::ExpectCall(socket) => self.await_answer(*socket, true)?,
            Command::StopExpecting(socket) => self.stop_awaiting(*socket, 1),
            Command::Create { slot: id, occupant } => {
                let slot = place_within(&mut self.slots, id.index()).filter(|slot| slot.occupant.is_none());
                let slot = slot.ok_or(Refusal::BadSlot)?;
                self.calls += usize::from(matches!(occupant, Some(Occupant::Call(_))));
                (slot.occupant, slot.is_reported) = (occupant.take(), false);
                self.egress.backlog.prepare(*id);
                self.with_call(*id, |call, now, _| call.touch(now));
            }
            Command::Change(slot, change) => return self.change_slot(*slot, change),
            Command::Pause(true) => self.pause(),
            Command::Pause(false) => self.resume(),
            Command::SaveExactly => self.save_exactly(),
            Command::Export(states) => self.export(states),
            Command::KeepEarly(early) => self.import_early(early),
            Command::Converter(rings) => swap(&mut self.egress.converter, rings),
            Command::Stats(stats) => self.copy_stats(stats),
            Command::Record(ring) => swap(&mut self.egress.recording, ring),
        }
        Ok(())
    }

    fn export(&mut self, states: &mut ExportedStates) {
        let end = states.len() + EXPORT_BYTES_PER_TURN;
        while let Some(id) = self.due_calls.next_for(states, end) {
            let slot = &mut self.slots[id.index()];
            slot.copy = CopyState::Current;
            slot.occupant.iter_mut().for_each(|occupant| states.push(id, occupant));
        }
        if self.is_paused && states.calls_left == 0 {
            refill(&mut states.early, self.early_datagrams());
        }
    }

    fn copy_stats(&mut self, stats: &mut WorkerStats) {
        self.egress.flush();
        (stats.traffic, stats.net) = (self.egress.traffic, self.egress.network.counters());
        (stats.calls, stats.flows, stats.timers) =
            (self.calls, self.egress.network.flow_count(), self.wheel.len());
        stats.backlog_blocks = self.egress.backlog.blocks_in_use();
        swap(&mut stats.latency, &mut self.egress.latency);
    }

    /// The changes that concern the worker as well as the call.
    fn change_slot(&mut self, id: CallSlot, change: &mut Change) -> Result<(), Refusal> {
        let slot = self.slots.get_mut(id.index()).ok_or(Refusal::BadSlot)?;
        match change {
            Change::Delete(deleted) => {
                swap(&mut slot.occupant, deleted);
                let occupant = deleted.as_ref().ok_or(Refusal::BadSlot)?;
                either!(occupant, it => it.routes().for_each(|route| self.egress.network.close_flow(FlowId(route.0))));
                self.calls -= usize::from(matches!(occupant, Occupant::Call(_)));
                self.wheel.remove(id);
                self.egress.discard_backlog(id);
                // A tap that was never stopped is the one thing that a worker may have to free.
                slot.tap = None;
                return Ok(());
            }
            Change::Tap(tap) => swap(&mut slot.tap, tap),
            Change::Save { .. } | Change::Session(SessionChange::Save(_)) => slot.is_reported = false,
            Change::WantState => self.due_calls.add(id, &mut slot.copy),
            _ => {}
        }
        let since = self.with_occupant(id, None, |occupant, now, out| match occupant {
            Occupant::Call(call) => change_call(call, id, change, now, out).map(|()| Time::ZERO),
            Occupant::Session(session) => {
                change_session(session, id, change, now, out).map(|()| session.lent_at())
            }
        });
        let since = since.ok_or(Refusal::BadSlot)??;
        match change {
            Change::Inspect(report) => self.complete_report(id, report),
            Change::Join { leg, .. } | Change::Update { leg, .. } => {
                if let Some(floor) = leg.endpoints[Channel::Floor as usize] {
                    self.replay_early(floor.socket, since);
                    self.stop_awaiting(floor.socket, 1);
                }
            }
            // It follows the leg, and the Connect is to go first.
            Change::Session(SessionChange::Ready { floor: Some(socket), .. }) => {
                self.replay_early(*socket, since)
            }
            _ => {}
        }
        Ok(())
    }
}

fn change_call(
    call: &mut Call,
    id: CallSlot,
    change: &mut Change,
    now: Time,
    out: &mut CallOutput,
) -> Result<(), Refusal> {
    let mut outcome = Ok(());
    call.set_clock(now, out.egress.clock.unix_ns / 1000);
    match change {
        Change::GrowStreams(streams) => call.grow_streams(streams),
        Change::GrowDesks(desks) => call.grow_desks(desks),
        Change::Monitor(is_monitored) => call.set_monitored(*is_monitored),
        Change::Grow(tables) => call.grow(tables),
        Change::Configure(settings) => call.configure(*settings, now, out),
        Change::Join { leg, .. } if !call.prepare_leg(leg.member) => return Err(Refusal::BadMember),
        Change::Join { leg, joining, granted } => {
            outcome = wire(call.wiring(leg.member), id, leg, &[None; 3], out);
            *granted = call.join(leg.member, &mut leg.settings, *joining, now, out);
        }
        Change::Update { leg, .. } if !call.has_member(leg.member) => return Err(Refusal::BadMember),
        Change::Update { leg, previous, implicit_request } => {
            outcome = wire(call.wiring(leg.member), id, leg, previous, out);
            call.update(leg.member, &mut leg.settings, *implicit_request, now, out);
        }
        Change::ReleaseMember(member) => call.release_member(*member, now, out),
        Change::RemoveMember { member, memory } => {
            call.release_member(*member, now, out);
            close_paths(call.wiring(*member), out);
            call.remove_member(*member, memory, now, out);
        }
        Change::Release => call.release(now, out),
        Change::Revoke { member, was_talking } => *was_talking = call.revoke(*member, now, out),
        Change::Merge { settings, role, bursts } => {
            call.grow_bursts(bursts);
            call.merge(*settings, role, now, out);
        }
        Change::Split { role } => *role = call.split(now, out),
        Change::Regrouped => call.regroup(now, out),
        Change::Restore { saved, sequence_skip } => call.restore(saved, *sequence_skip, now, out),
        Change::Inspect(report) => call.report(report, now),
        Change::Save { saved, every_leg } => call.save(saved, *every_leg, now),
        Change::Import(state) => {
            return call.import(state, out).then_some(()).ok_or(Refusal::UnreadableState);
        }
        Change::Map(change) => outcome = map(call, id, change, now, out),
        Change::Unmap { place, call_goes_on, subchannel } => {
            *subchannel = call.unmap(*place, *call_goes_on, out);
            out.egress.finish_backlog(id);
            let routes = subchannel.iter().flat_map(|subchannel| subchannel.routes).flatten();
            routes.for_each(|route| out.egress.network.close_flow(FlowId(route.0)));
        }
        Change::Session(_) => return Err(Refusal::BadSlot),
        Change::Delete(_) | Change::Tap(_) | Change::WantState => {}
    }
    // Looking at a call does not keep it alive.
    let only_looks =
        matches!(change, Change::Inspect(_) | Change::Save { .. } | Change::Tap(_) | Change::WantState);
    if !only_looks && !matches!(change, Change::GrowDesks(_) | Change::Monitor(_)) {
        call.touch(now);
        call.follow_bursts(Trigger::Signalling, now, out);
    }
    outcome
}

fn map(
    call: &mut Call,
    id: CallSlot,
    change: &mut SubchannelChange,
    now: Time,
    out: &mut CallOutput,
) -> Result<(), Refusal> {
    let subchannel = change.subchannel.as_mut().ok_or(Refusal::BadMember)?;
    let mut outcome = Ok(());
    if call.subchannel(subchannel.place).is_none() {
        let owner = (id.0, Subchannel::member_id_at(subchannel.place).0);
        let mut open = |to: Endpoint| out.egress.network.open_flow(to.socket, to.peer, false, owner);
        subchannel.routes = change.endpoints.map(|endpoint| Some(Route(open(endpoint?)?.0)));
        outcome = if subchannel.routes.contains(&None) { Err(Refusal::NoFlow) } else { Ok(()) };
    }
    call.map(&mut change.subchannel, &mut change.table, now);
    change.listeners.iter().for_each(|&(member, listening)| call.listen(member, Some(listening)));
    outcome
}
