//! Applying the management thread's commands.

use std::mem::swap;
use std::net::SocketAddr;

use super::command::*;
use super::egress::CallOutput;
use super::export::CopyState;
use super::pending::Port;
use super::{Worker, WorkerStats};
use crate::call::{Call, Channel, DropReason, Opening, Renewal, Route, Trigger};
use crate::floor::{MemberId, Time, place_within, refill};
use crate::net::{Class, FlowId, Network};

impl Worker {
    pub(super) fn apply_commands(&mut self) {
        self.take_share(|worker| {
            let next = worker.batch.take().or_else(|| Some((worker.egress.rings.commands.pop()?, 0)));
            let Some((mut batch, index)) = next else { return false };
            if let Some(Err(refusal)) = batch.commands.get_mut(index).map(|command| worker.apply(command)) {
                batch.refused.get_or_insert((index, refusal));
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
                *port = Port { channel: Some(*channel), awaits_answer: false, early: std::mem::take(early) };
            }
            Command::ExpectLink(socket) => {
                let port = self.ports.get_mut(usize::from(socket.0)).ok_or(Refusal::BadSlot)?;
                self.egress.traffic.drops.add(DropReason::UnknownSource, port.early.drain(..).count());
                port.awaits_answer = true;
            }
            Command::Create { slot: id, call } => {
                let slot = place_within(&mut self.slots, id.index()).filter(|slot| slot.call.is_none());
                let slot = slot.ok_or(Refusal::BadSlot)?;
                (slot.call, slot.is_reported) = (call.take(), false);
                self.calls += 1;
                self.with_call(*id, None, |call, now, _| call.touch(now));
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
        while let Some(id) = self.due_calls.next_for(states) {
            let slot = &mut self.slots[id.index()];
            slot.copy = CopyState::Current;
            slot.call.iter_mut().for_each(|call| states.push(id, call));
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
                swap(&mut slot.call, deleted);
                let call = deleted.as_ref().ok_or(Refusal::BadSlot)?;
                call.routes().for_each(|route| self.egress.network.close_flow(FlowId(route.0)));
                self.calls -= 1;
                self.wheel.remove(id);
                self.egress.discard_backlog(id);
                // A tap that was never stopped is the one thing that a worker may have to free.
                slot.tap = None;
                return Ok(());
            }
            Change::Tap(tap) => swap(&mut slot.tap, tap),
            Change::Save { .. } => slot.is_reported = false,
            Change::WantState => self.due_calls.add(id, &mut slot.copy),
            _ => {}
        }
        self.with_call(id, None, |call, now, out| change_call(call, id, change, now, out))
            .ok_or(Refusal::BadSlot)??;
        if let Change::Inspect(report) = change {
            self.complete_report(id, report);
        }
        if let Change::Join { leg, .. } | Change::Update { leg, .. } = change
            && let Some(floor) = leg.endpoints[Channel::Floor as usize]
        {
            self.replay_early(floor.socket);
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
            outcome = connect(call, id, leg, &[None; 3], &mut out.egress.network);
            *granted = call.join(leg.member, &mut leg.settings, *joining, now, out);
        }
        Change::Update { leg, .. } if !call.has_member(leg.member) => return Err(Refusal::BadMember),
        Change::Update { leg, previous, implicit_request } => {
            outcome = connect(call, id, leg, previous, &mut out.egress.network);
            renew_latches(call, leg, previous, now, out);
            call.update(leg.member, &mut leg.settings, *implicit_request, now, out);
        }
        Change::ReleaseMember(member) => call.release_member(*member, now, out),
        Change::RemoveMember { member, memory } => {
            call.release_member(*member, now, out);
            Channel::ALL
                .into_iter()
                .for_each(|channel| close_path(call, *member, channel, &mut out.egress.network));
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

/// Gives a leg its protection and its latches, and new paths wherever its endpoints have changed.
fn connect(
    call: &mut Call,
    id: CallSlot,
    leg: &mut LegChange,
    previous: &Endpoints,
    network: &mut Network,
) -> Result<(), Refusal> {
    if let Protection::Set(protection) = &mut leg.protection {
        call.protect(leg.member, protection);
    }
    if let Latching::Set(latches) = &mut leg.latching {
        call.set_latches(leg.member, latches);
    }
    let mut outcome = Ok(());
    for channel in Channel::ALL
        .into_iter()
        .filter(|&channel| leg.endpoints[channel as usize] != previous[channel as usize])
    {
        close_path(call, leg.member, channel, network);
        let Some(Endpoint { socket, peer, latch_from }) = leg.endpoints[channel as usize] else { continue };
        let opening =
            latch_from.map_or(Opening::Fixed, |ip| Opening::Latching { is_public: ip == peer.ip() });
        let remote = SocketAddr::new(latch_from.unwrap_or(peer.ip()), peer.port());
        match network.open_flow(socket, remote, latch_from.is_some(), (id.0, leg.member.0)) {
            Some(flow) => call.set_path(leg.member, channel, Some((Route(flow.0), opening))),
            None => outcome = Err(Refusal::NoFlow),
        }
    }
    outcome
}

fn renew_latches(call: &mut Call, leg: &LegChange, previous: &Endpoints, now: Time, out: &mut CallOutput) {
    let Latching::Renew { is_repeat } = leg.latching else { return };
    for channel in Channel::ALL {
        let before = previous[channel as usize];
        let renewal = match leg.endpoints[channel as usize] {
            Some(it) if before != Some(it) && it.latch_from == Some(it.peer.ip()) => {
                Renewal::Moved { from: before.map(|before| before.peer.port()) }
            }
            _ if is_repeat => Renewal::Repeated,
            _ => Renewal::Changed,
        };
        call.renew_latch(leg.member, channel, renewal, now, out);
    }
}

fn close_path(call: &mut Call, member: MemberId, channel: Channel, network: &mut Network) {
    if let Some(route) = call.route(member, channel) {
        network.close_flow(FlowId(route.0));
        call.set_path(member, channel, None);
    }
}
