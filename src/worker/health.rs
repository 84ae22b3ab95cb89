//! Telling calls what the network has shown of their legs: ICMP errors, and packets from the wrong port.

use super::occupant::either;
use super::{CallSlot, Worker};
use crate::call::{CallReport, Channel, Route, Unreachable};
use crate::floor::MemberId;
use crate::net::{self, Bounce, FlowId};

impl Worker {
    #[inline]
    pub(super) fn note_bounces(&mut self) {
        for &Bounce { flow, owner: (call, member), unreachable } in self.egress.network.bounces() {
            let unreachable = match unreachable {
                net::Unreachable::Port => Unreachable::Port,
                net::Unreachable::Host => Unreachable::Host,
            };
            if let Some(occupant) = self.slots.get_mut(call as usize).and_then(|slot| slot.occupant.as_mut())
            {
                either!(occupant, it => it.note_unreachable(MemberId(member), Route(flow.0), unreachable));
            }
        }
    }

    /// Adds to a call's report what only the worker knows.
    pub(super) fn complete_report(&mut self, id: CallSlot, report: &mut CallReport) {
        report.origin_unix_us = self.egress.clock.origin_unix_us();
        let (network, now) = (&self.egress.network, self.egress.clock.now);
        let call = self.slots.get_mut(id.index()).and_then(|slot| slot.occupant.as_mut()?.call());
        let Some(call) = call.filter(|_| !self.strays.is_empty(now)) else { return };
        for member in &mut report.members {
            member.health.wrong_source = Channel::ALL.map(|channel| {
                let (socket, remote) = network.flow_ends(FlowId(call.route(member.member, channel)?.0))?;
                // The stray of a moment ago may have become this leg's or another's since.
                let strays = self.strays.sent_by(socket, remote.ip(), now);
                let strays = strays
                    .filter(|stray| network.find_flow(socket, (remote.ip(), stray.port).into()).is_none());
                call.wrong_source(member.member, channel, strays, now)
            });
        }
    }
}
