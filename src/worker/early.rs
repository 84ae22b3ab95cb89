//! Floor messages that overtake the SDP answer which names their sender.

use std::net::SocketAddr;

use super::{EarlyDatagram, Refusal, Worker};
use crate::call::{Channel, DropReason};
use crate::floor::Time;
use crate::net::{Arrival, SocketId};

impl Worker {
    /// We have offered this socket. A link has it alone, so what was kept for another is dropped.
    pub(super) fn await_answer(&mut self, socket: SocketId, is_shared: bool) -> Result<(), Refusal> {
        if !is_shared {
            self.stop_awaiting(socket, u32::MAX);
        }
        self.ports.get_mut(usize::from(socket.0)).ok_or(Refusal::BadSlot)?.answers_awaited += 1;
        Ok(())
    }

    /// So many answers have come, or never will. With the last, what is still kept is from strangers.
    pub(super) fn stop_awaiting(&mut self, socket: SocketId, answers: u32) {
        let Some(port) = self.ports.get_mut(usize::from(socket.0)) else { return };
        port.answers_awaited = port.answers_awaited.saturating_sub(answers);
        while let port = &mut self.ports[usize::from(socket.0)]
            && let Some(early) = port.early.pop_front_if(|_| port.answers_awaited == 0)
        {
            self.drop_stray(&early.arrival_at(socket), Channel::Floor, &early.datagram);
        }
    }

    pub(super) fn keep_if_early(&mut self, arrival: Arrival, datagram: &[u8]) {
        let port = self.ports.get_mut(usize::from(arrival.socket.0));
        let port = port.filter(|port| port.answers_awaited > 0 && port.early.capacity() > 0);
        let (Some(port), Ok(datagram)) = (port, datagram.try_into()) else {
            return self.drop_stray(&arrival, Channel::Floor, datagram);
        };
        if port.early.len() == port.early.capacity() {
            // The latest say most about the state of the floor.
            port.early.pop_front();
            self.egress.traffic.drops.add(DropReason::UnknownSource, 1);
        }
        port.early.push_back(EarlyDatagram {
            from: arrival.from,
            received_unix_ns: arrival.received_unix_ns,
            datagram,
        });
    }

    /// Handles what a leg that has just joined had sent to its socket, unless that came before `since`.
    pub(super) fn replay_early(&mut self, socket: SocketId, since: Time) {
        let kept = self.ports.get(usize::from(socket.0)).map_or(0, |port| port.early.len());
        for _ in 0..kept {
            let Some(mut early) = self.ports[usize::from(socket.0)].early.pop_front() else { break };
            let arrival = early.arrival_at(socket);
            if self.egress.network.find_flow(socket, early.from).is_none() {
                self.keep_if_early(arrival, &early.datagram);
            } else if self.egress.clock.time_of(early.received_unix_ns) < since {
                self.egress.traffic.drops.add(DropReason::Released, 1);
            } else {
                // Its wait was signalling's, and has no place in our histograms.
                self.receive_floor(
                    Arrival { received_unix_ns: self.egress.clock.unix_ns, ..arrival },
                    &mut early.datagram,
                );
            }
        }
    }

    /// All that are kept, each with the address that it came to.
    pub(super) fn early_datagrams(&self) -> impl Iterator<Item = (SocketAddr, EarlyDatagram)> {
        let kept =
            self.ports.iter().zip(0..).flat_map(|(port, id)| port.early.iter().map(move |early| (id, early)));
        kept.filter_map(|(id, early)| Some((self.egress.network.local_address(SocketId(id))?, early.clone())))
    }

    pub(super) fn import_early(&mut self, early: &[(SocketAddr, EarlyDatagram)]) {
        for (to, early) in early {
            let mut sockets = (0..self.ports.len() as u16).map(SocketId);
            if let Some(socket) =
                sockets.find(|&socket| self.egress.network.local_address(socket) == Some(*to))
            {
                self.keep_if_early(early.arrival_at(socket), &early.datagram);
            }
        }
    }
}

impl EarlyDatagram {
    fn arrival_at(&self, socket: SocketId) -> Arrival {
        Arrival { socket, from: self.from, len: self.datagram.len(), received_unix_ns: self.received_unix_ns }
    }
}
