//! The server links that end here, and the rule that those among this gateway's own calls form a tree.

use std::collections::{BTreeSet, HashMap};
use std::net::SocketAddr;

use super::id::Id;
use super::ports::{PortSet, Ports};
use super::record::Participant;
use crate::call::Channel;
use crate::floor::Role;
use crate::wire::sdp::Terms;

struct End {
    call: Id,
    role: Role,
    peers: [Option<SocketAddr>; 3],
}

#[derive(Default)]
pub struct Links(HashMap<PortSet, End>);

/// Why a leg may not send to one of our own ports.
pub enum LoopError {
    /// Only an upstream and a link may face each other, port for port.
    OwnPort,
    /// The call at the other end.
    Cycle(Id),
}

impl Links {
    pub fn insert(&mut self, call: &Id, leg: &Participant) {
        let peers = leg.terms.as_ref().map(Terms::addresses).unwrap_or_default();
        self.0.insert(leg.ports, End { call: call.clone(), role: leg.options.role, peers });
    }

    pub fn remove(&mut self, set: PortSet) {
        self.0.remove(&set);
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether a leg of `call` in this role may send one channel to `peer`.
    pub fn check(
        &self,
        call: &Id,
        role: Role,
        channel: Channel,
        peer: SocketAddr,
        ports: &Ports,
    ) -> Result<(), LoopError> {
        let Some(own) = ports.own(peer) else { return Ok(()) };
        let other = self
            .0
            .get(&own.set)
            .filter(|_| own.set.port(channel) == peer.port())
            .ok_or(LoopError::OwnPort)?;
        let (below, above) = match (role, other.role) {
            (Role::Upstream, Role::Link) => (call, &other.call),
            (Role::Link, Role::Upstream) => (&other.call, call),
            _ => return Err(LoopError::OwnPort),
        };
        if self.with_ancestors(above, ports).contains(below) {
            Err(LoopError::Cycle(other.call.clone()))
        } else {
            Ok(())
        }
    }

    /// This call and those above it. A link that is only half made counts already.
    fn with_ancestors<'a>(&'a self, call: &'a Id, ports: &Ports) -> BTreeSet<&'a Id> {
        let names = |end: &End, set: &PortSet| {
            end.peers.iter().flatten().any(|&peer| ports.own(peer).is_some_and(|own| own.set == *set))
        };
        let is_open = |end: &End| end.peers.iter().all(Option::is_none);
        let (mut found, mut to_visit) = (BTreeSet::from([call]), vec![call]);
        while let Some(call) = to_visit.pop() {
            let upstream = self.0.iter().find(|(_, end)| end.role == Role::Upstream && end.call == *call);
            let Some((up_set, up)) = upstream else { continue };
            for (link_set, link) in self.0.iter().filter(|(_, end)| end.role == Role::Link) {
                let facing = match (names(up, link_set), names(link, up_set)) {
                    (true, named_back) => named_back || is_open(link),
                    (false, named) => named && is_open(up),
                };
                if facing && found.insert(&link.call) {
                    to_visit.push(&link.call);
                }
            }
        }
        found
    }
}
