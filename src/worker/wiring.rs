//! Opening and closing the flows of a leg.

use std::net::SocketAddr;

use super::command::{CallSlot, Endpoint, Endpoints, Latching, LegChange, Protection, Refusal};
use super::egress::CallOutput;
use crate::call::{Channel, Opening, Renewal, Route, Wiring};
use crate::net::{FlowId, Network};

/// Gives a leg its protection and its latches, and new paths wherever its endpoints have changed.
pub(super) fn wire(
    wiring: Option<Wiring>,
    id: CallSlot,
    leg: &mut LegChange,
    previous: &Endpoints,
    out: &mut CallOutput,
) -> Result<(), Refusal> {
    let (mut wiring, network) = (wiring.ok_or(Refusal::BadMember)?, &mut out.egress.network);
    if let Protection::Set(protection) = &mut leg.protection {
        wiring.protect(protection);
    }
    if let Latching::Set(latches) = &mut leg.latching {
        wiring.set_latches(latches);
    }
    let mut outcome = Ok(());
    for channel in Channel::ALL
        .into_iter()
        .filter(|&channel| leg.endpoints[channel as usize] != previous[channel as usize])
    {
        close_path(&mut wiring, channel, network);
        let Some(Endpoint { socket, peer, latch_from }) = leg.endpoints[channel as usize] else { continue };
        let opening =
            latch_from.map_or(Opening::Fixed, |ip| Opening::Latching { is_public: ip == peer.ip() });
        let remote = SocketAddr::new(latch_from.unwrap_or(peer.ip()), peer.port());
        match network.open_flow(socket, remote, latch_from.is_some(), (id.0, leg.member.0)) {
            Some(flow) => wiring.set_path(channel, Some((Route(flow.0), opening))),
            None => outcome = Err(Refusal::NoFlow),
        }
    }
    renew_latches(&mut wiring, leg, previous, out);
    outcome
}

fn renew_latches(wiring: &mut Wiring, leg: &LegChange, previous: &Endpoints, out: &mut CallOutput) {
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
        wiring.renew_latch(channel, renewal, out);
    }
}

pub(super) fn close_paths(wiring: Option<Wiring>, out: &mut CallOutput) {
    let Some(mut wiring) = wiring else { return };
    Channel::ALL.into_iter().for_each(|channel| close_path(&mut wiring, channel, &mut out.egress.network));
}

fn close_path(wiring: &mut Wiring, channel: Channel, network: &mut Network) {
    if let Some(route) = wiring.route(channel) {
        network.close_flow(FlowId(route.0));
        wiring.set_path(channel, None);
    }
}
