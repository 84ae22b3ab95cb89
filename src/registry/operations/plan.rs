//! Checking a whole request before any of it takes effect.

use std::borrow::Cow;
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use super::negotiate::{GivenSdp, Negotiator};
use crate::call::Channel;
use crate::floor::{MemberId, Role};
use crate::registry::bearers::Bearers;
use crate::registry::call::{Call, Target};
use crate::registry::error::Error;
use crate::registry::floor_streams::FloorStreams;
use crate::registry::id::{self, Id};
use crate::registry::links::{Links, LoopError};
use crate::registry::networks::{AddressId, NetworkId};
use crate::registry::ports::{Claim, Pairings, PeerPolicy, PortSet, Ports};
use crate::registry::record::{CallRecord, Exchange, Options, Participant};
use crate::registry::request::{LegUpdate, Patch};
use crate::wire::sdp::{Format, Numbers, Terms};

/// This many legs of a call try the same port set first. Their packets then leave in one batch, and
/// still fit that socket's buffer.
const LEGS_TO_A_SET: usize = 64;

/// A change that nothing can refuse any more.
pub enum Step {
    Put(Put),
    Remove(MemberId),
}

impl Step {
    fn leg(&self) -> Option<&Participant> {
        if let Self::Put(put) = self { Some(&put.leg) } else { None }
    }
}

pub struct Put {
    /// `None` for a new leg.
    pub member: Option<MemberId>,
    pub leg: Box<Participant>,
    /// The request had an SDP.
    pub brings_sdp: bool,
    /// The request had `implicit_request: true`.
    pub asks_for_floor: bool,
}

/// Whose legs are planned.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Call,
    /// A session's, towards its client.
    SessionClient,
    /// A session's, towards the controlling function.
    SessionCall,
}

/// Works on copies of the records. All that it touches is ports, which `abandon` gives back.
pub struct Planner<'a> {
    pub ports: &'a mut Ports,
    pub pairings: &'a mut Pairings,
    pub policy: &'a PeerPolicy,
    pub links: &'a Links,
    pub floor_streams: &'a FloorStreams,
    pub bearers: &'a Bearers,
    pub side: Side,
    pub call: &'a Call,
    pub worker: usize,
    pub plan: Plan,
}

pub struct Plan {
    pub record: CallRecord,
    /// Where in the worker's pool the call's legs begin to look.
    pub first_set: usize,
    pub steps: Vec<Step>,
    pub arrivals: usize,
    link_ports: Vec<PortSet>,
}

impl Plan {
    pub fn new(record: CallRecord, first_set: usize) -> Self {
        Self { record, first_set, steps: Vec::new(), arrivals: 0, link_ports: Vec::new() }
    }
}

impl Planner<'_> {
    pub fn abandon(self) {
        self.pairings.roll_back();
        for set in self.plan.link_ports {
            self.ports.return_from_link(self.worker, set, false);
        }
    }

    pub fn put(&mut self, target: Target, patch: &LegUpdate) -> Result<(), Error> {
        let member = self.call.find(target);
        let former = member.and_then(|member| self.call.member(member));
        let before = former.as_ref();
        let mut leg = match before {
            Some(before) if before.released => {
                return Err(Error::conflict("id", "it has been released: delete it first"));
            }
            Some(before) => Box::new(before.clone()),
            None => new_participant(target)?,
        };
        leg.options.patch(patch)?;
        self.check_listening(&mut leg, patch)?;
        leg.ports.network = self.choose_network(before, patch)?;
        if before.is_some_and(|before| before.options.role != leg.options.role) {
            return Err(Error::conflict("role", "it cannot change: delete the participant first"));
        }
        if leg.is_link() && !self.plan.record.settings.floor.floor_control {
            return Err(Error::conflict("role", "a call without floor control cannot have a link"));
        }

        let planned = self.plan.steps.iter().filter_map(Step::leg);
        let present =
            self.call.legs().filter(|&(other, _)| Some(other) != member).map(|(_, leg)| Cow::Owned(leg));
        let (record, others) = (&mut self.plan.record, present.chain(planned.clone().map(Cow::Borrowed)));
        let given = Negotiator { record, others, is_new: member.is_none() }.negotiate(&mut leg, patch)?;
        self.floor_streams.plan(&mut leg, self.side == Side::SessionClient, planned)?;
        leg.check_hearing(&self.plan.record)?;
        let ipv6 = self.choose_family(&leg, before, &given)?;
        leg.began_on_ipv6 = before.map_or(ipv6, |before| before.began_on_ipv6);
        self.check_peers(&leg, &given)?;
        self.choose_ports(&mut leg, before, ipv6, &given)?;

        self.plan.arrivals += usize::from(before.is_none() && matches!(target, Target::Participant(_)));
        let brings_sdp = patch.brings_sdp();
        let asks_for_floor = patch.implicit_request == Patch::Set(true);
        self.plan.steps.push(Step::Put(Put { member, leg, brings_sdp, asks_for_floor }));
        Ok(())
    }

    /// Forgets a report for a bearer that the call has lost, or for a conversation that is over.
    fn check_listening(&self, leg: &mut Participant, patch: &LegUpdate) -> Result<(), Error> {
        let Some(name) = leg.options.listening() else { return Ok(()) };
        let bearer = self.plan.record.bearer(name);
        if bearer.is_none() && patch.listening.value().is_some() {
            let name = &name[..name.floor_char_boundary(255)];
            return Err(Error::invalid(
                "listening",
                format_args!("the call's bearers do not include {name:?}"),
            ));
        } else if bearer.is_none_or(|bearer| bearer.is_over) {
            leg.options.edit_rare(|rare| rare.listening = None);
        }
        Ok(())
    }

    fn choose_network(&self, before: Option<&Participant>, patch: &LegUpdate) -> Result<NetworkId, Error> {
        let present = before.map(|before| before.ports.network);
        let network = match &patch.network {
            Patch::Set(name) => {
                self.ports.networks().named(name).map_err(|why| Error::invalid("network", why))?
            }
            Patch::Keep => present.unwrap_or(NetworkId::DEFAULT),
            _ => NetworkId::DEFAULT,
        };
        if present.is_some_and(|present| present != network) {
            return Err(Error::conflict("network", "it cannot change: delete this leg and join again"));
        }
        Ok(network)
    }

    /// Whether the leg is to be IPv6. All its addresses must agree.
    fn choose_family(
        &self,
        leg: &Participant,
        before: Option<&Participant>,
        given: &GivenSdp,
    ) -> Result<bool, Error> {
        let peers = leg.terms.as_ref().map(Terms::addresses).unwrap_or_default();
        let (latch_from, present) = (leg.options.latch_from, before.map(|before| before.ports.ipv6));
        let network = leg.ports.network;
        let serves = |ipv6| self.ports.advertised(AddressId { network, ipv6 }).is_some();
        let ipv6 = match (&leg.terms, given.field) {
            (Some(_), "answer") => present.unwrap_or_default(),
            (Some(terms), _) => match peers.iter().flatten().map(|peer| peer.ip()).chain(latch_from).next() {
                Some(ip) => ip.is_ipv6(),
                None => present.unwrap_or(terms.is_ipv6()),
            },
            (None, _) => {
                let only_ipv6 = !serves(false);
                leg.options.ipv6.or(latch_from.as_ref().map(IpAddr::is_ipv6)).unwrap_or(only_ipv6)
            }
        };

        let family = if ipv6 { "IPv6" } else { "IPv4" };
        if !serves(ipv6) {
            let why = match network {
                NetworkId::DEFAULT => format!("this gateway has no {family} media_address"),
                _ => {
                    format!("the network {} has no {family} address", self.ports.networks().name_of(network))
                }
            };
            let asked_for = leg.terms.is_none() && leg.options.ipv6.is_some();
            return Err(if asked_for {
                Error::invalid("ipv6", why)
            } else {
                given.error_in(Channel::Audio, false, why)
            });
        }
        let mismatch = |ip: IpAddr| format!("{ip} is not {family}, as the rest of this leg is");
        for (channel, peer) in Channel::ALL.into_iter().zip(peers) {
            if let Some(peer) = peer.filter(|peer| peer.is_ipv6() != ipv6) {
                return Err(given.error_in(channel, false, mismatch(peer.ip())));
            }
        }
        match latch_from {
            Some(ip) if ip.is_ipv6() != ipv6 => Err(Error::invalid("latch_from", mismatch(ip))),
            _ => Ok(ipv6),
        }
    }

    fn check_peers(&self, leg: &Participant, given: &GivenSdp) -> Result<(), Error> {
        let latch_from = leg.options.latch_from;
        if let Some(ip) = latch_from {
            self.policy
                .check_destination(leg.ports.network, ip)
                .map_err(|why| Error::invalid("latch_from", why))?;
        }
        let peers = leg.terms.as_ref().map(Terms::addresses).unwrap_or_default();
        let mut checked = latch_from;
        for (channel, peer) in
            Channel::ALL.into_iter().zip(peers).filter_map(|(channel, peer)| Some((channel, peer?)))
        {
            let bad_ip = |why| given.error_in(channel, false, why);
            if latch_from.is_some_and(|ip| ip != peer.ip()) {
                // Nothing is ever sent there.
                PeerPolicy::check_unicast(peer.ip()).map_err(bad_ip)?;
                continue;
            }
            if checked.replace(peer.ip()) != Some(peer.ip()) {
                self.policy.check_destination(leg.ports.network, peer.ip()).map_err(bad_ip)?;
            }
            self.check_for_loop(leg, channel, peer).map_err(|fault| match fault {
                LoopError::OwnPort => {
                    given.error_in(channel, true, format!("{peer} is one of the gateway's own ports"))
                }
                LoopError::Cycle(other) => Error::conflict(
                    given.field,
                    format_args!("a link to the call {:?} would close a cycle", &*other),
                ),
            })?;
        }
        Ok(())
    }

    /// Of the gateway's own ports, only those of two links, or of a participant and a session, may face each other.
    fn check_for_loop(&self, leg: &Participant, channel: Channel, peer: SocketAddr) -> Result<(), LoopError> {
        let Some(own) = self.ports.own(peer) else { return Ok(()) };
        let may_face = match self.side {
            Side::Call if leg.is_link() => {
                return self.links.check(&self.plan.record.id, leg.options.role, channel, peer, self.ports);
            }
            Side::Call => self.ports.is_towards_calls(own.set),
            Side::SessionCall => !own.is_for_link,
            Side::SessionClient => false,
        };
        if may_face && own.set.port(channel) == peer.port() { Ok(()) } else { Err(LoopError::OwnPort) }
    }

    fn choose_ports(
        &mut self,
        leg: &mut Participant,
        before: Option<&Participant>,
        ipv6: bool,
        given: &GivenSdp,
    ) -> Result<(), Error> {
        let address = AddressId { network: leg.ports.network, ipv6 };
        let keeps_ports = before.is_some_and(|before| before.ports.ipv6 == ipv6);
        if leg.is_link() {
            if !keeps_ports {
                leg.ports = self.ports.take_for_link(self.worker, address)?;
                self.plan.link_ports.push(leg.ports);
            }
            return Ok(());
        }

        if let Some(before) = before {
            self.pairings.give_up(&before.claim());
        }
        let claim = leg.claim();
        let field = if claim.latch_from.is_some() { "latch_from" } else { given.field };
        if keeps_ports {
            return self.pairings.take(&claim, self.plan.record.serial, Instant::now()).map_err(|conflict| {
                let why = "another leg has that address on the same ports; delete this one and join again";
                Error::conflict(field, why).until(conflict.ends())
            });
        }
        let (sets, start) = match self.side {
            Side::SessionCall => (self.ports.sets_towards_calls(self.worker, address)?, 0),
            _ => (Vec::new(), self.first_set_to_try(&claim)),
        };
        leg.ports = self.find_free_set(claim, address, &sets, start).map_err(|retry_at| {
            let why = match self.side {
                Side::SessionCall => format!("{field}: all {} port sets towards calls serve that address already", sets.len()),
                _ => format!(
                    "{field}: all {} port sets of the {}'s worker serve that address already; raise pool_size",
                    self.ports.shared(self.worker, address).len(),
                    if self.side == Side::Call { "call" } else { "session" },
                ),
            };
            Error::unavailable(why).until(retry_at)
        })?;
        Ok(())
    }

    fn first_set_to_try(&mut self, claim: &Claim) -> usize {
        if claim.latch_from.is_none() && claim.peers.iter().all(Option::is_none) {
            // Its address may turn out to be any other leg's, so such legs are kept apart.
            self.ports.first_set_for_leg(self.worker)
        } else {
            self.plan.first_set.wrapping_add((self.call.leg_count() + self.plan.arrivals) / LEGS_TO_A_SET)
        }
    }

    /// Tries `sets` or, if there are none, the worker's pool. Fails with the time at which the first resting
    /// set comes free, if there is one.
    fn find_free_set(
        &mut self,
        claim: Claim,
        address: AddressId,
        sets: &[PortSet],
        start: usize,
    ) -> Result<PortSet, Option<Instant>> {
        let sets = if sets.is_empty() { self.ports.shared(self.worker, address) } else { sets };
        let (earlier, later) = sets.split_at(start % sets.len());
        let (serial, now, mut soonest) = (self.plan.record.serial, Instant::now(), None);
        // A session here that has made the offer must be able to take our answer.
        let session = claim.peers[0].and_then(|peer| self.ports.own(peer)).filter(|own| own.is_for_link);
        for &set in later.iter().chain(earlier) {
            let ours = self.ports.advertised(address).map(|ip| SocketAddr::new(ip, set.audio));
            let reverse =
                session.map(|own| Claim { set: own.set, latch_from: None, peers: [ours, None, None] });
            let outcome =
                reverse.map_or(Ok(()), |reverse| self.pairings.check(&reverse, serial, now).map(drop));
            match outcome.and_then(|()| self.pairings.take(&Claim { set, ..claim }, serial, now)) {
                Ok(()) => return Ok(set),
                Err(conflict) => soonest = soonest.into_iter().chain(conflict.ends()).min(),
            }
        }
        Err(soonest)
    }
}

fn new_participant(target: Target) -> Result<Box<Participant>, Error> {
    let (id, role) = match target {
        Target::Participant(id) => (Id::checked("id", id)?, Role::Client),
        Target::Upstream => (Id::from(""), Role::Upstream),
    };
    let random = id::random();
    Ok(Box::new(Participant {
        id,
        options: Options { role, ..Options::default() },
        ports: PortSet::default(),
        terms: None,
        exchange: Exchange::WeOffered(Format::default()),
        awaits_answer: false,
        numbers: Numbers::default(),
        version: 1,
        began_on_ipv6: false,
        floor_ssrc: (random >> 32) as u32,
        audio_ssrc: random as u32,
        released: false,
        newcomer: false,
        floor_channel: false,
        offers_tags: false,
        invited_in_emergency: false,
        emergencies_seen: 0,
    }))
}
