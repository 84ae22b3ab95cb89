//! Reading links, rules, routes and neighbours from the kernel, and hearing that they changed.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;

use ipnet::IpNet;
use netlink_packet_core::NlasIterator;
use netlink_packet_route::address::AddressMessage;
use netlink_packet_route::link::LinkMessage;
use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourMessage, NeighbourState,
};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteMetric, RouteType, RouteVia,
};
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleFlags, RuleMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_ROUTE;

use super::dump::Dumper;
use super::interfaces::XdpInterface;
use super::link::Link;
use super::snapshot::{Neighbour, Route, Routes, Rule, Snapshot};

const FAMILIES: [AddressFamily; 2] = [AddressFamily::Inet, AddressFamily::Inet6];

/// Both sockets belong to the network namespace of the thread that opened them.
pub struct Netlink {
    requests: Dumper,
    notices: Socket,
}

/// What has to be read again.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd, Eq, Ord)]
pub enum Change {
    #[default]
    Nothing,
    Neighbours,
    Everything,
}

impl Netlink {
    pub fn open() -> io::Result<Self> {
        // IPv4 drops the routes of an address or a nexthop object without a word, so those are followed too.
        Self::listening_to(&[
            libc::RTNLGRP_NEXTHOP,
            libc::RTNLGRP_LINK,
            libc::RTNLGRP_NEIGH,
            libc::RTNLGRP_IPV4_IFADDR,
            libc::RTNLGRP_IPV4_ROUTE,
            libc::RTNLGRP_IPV4_RULE,
            libc::RTNLGRP_IPV6_ROUTE,
            libc::RTNLGRP_IPV6_RULE,
        ])
    }

    pub fn listening_to(groups: &[u32]) -> io::Result<Self> {
        let (requests, mut notices) = (Dumper::open()?, Socket::new(NETLINK_ROUTE)?);
        notices.bind_auto()?;
        notices.set_non_blocking(true)?;
        groups.iter().try_for_each(|&group| notices.add_membership(group))?;
        Ok(Self { requests, notices })
    }

    /// Whether this machine has that address. A wrong "no" would make a gateway give up its calls.
    pub fn holds(&self, address: IpAddr) -> io::Result<bool> {
        Ok(self.interface_of(address)?.is_some())
    }

    /// The index of the interface that has it.
    pub fn interface_of(&self, address: IpAddr) -> io::Result<Option<u32>> {
        let mut request = AddressMessage::default();
        // In a dump of every family, the kernel forgets an interruption as it goes on to the next family.
        request.header.family = if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
        let mut misses = 0;
        self.requests.repeat(Message::GetAddress(request), |dump| {
            if let Some(held) = dump.messages.iter().find(|message| own_address(message) == Some(address)) {
                // It ends the `ifaddrmsg` that follows the netlink header.
                return Some(held[16 + 4..].first_chunk().copied().map(u32::from_ne_bytes));
            }
            // The kernel changes its list a moment before it notes that for dumps, so one miss is no proof.
            misses += usize::from(!dump.was_interrupted);
            (misses == 2).then_some(None)
        })
    }

    /// Reads the waiting notices. Their content is ignored: reading the tables afresh cannot drift.
    pub fn take_change(&self) -> Change {
        let mut change = Change::Nothing;
        loop {
            let mut header = [0; 6];
            let kind = match self.notices.recv(&mut &mut header[..], 0) {
                Ok(_) => u16::from_ne_bytes([header[4], header[5]]),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return change,
                // Notices were lost, and no more come until the rest have been read.
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => libc::RTM_NEWLINK,
                Err(_) => return Change::Everything,
            };
            let is_neighbour = matches!(kind, libc::RTM_NEWNEIGH | libc::RTM_DELNEIGH | libc::RTM_GETNEIGH);
            change = change.max(if is_neighbour { Change::Neighbours } else { Change::Everything });
        }
    }

    /// Reads the neighbours, and everything else unless its routes are known. `xdp` names interfaces.
    pub fn snapshot(&self, known: Option<Arc<Routes>>, xdp: &[String]) -> io::Result<Snapshot> {
        let routes = known.map_or_else(|| self.routes().map(Arc::new), Ok)?;
        let xdp: Vec<_> = xdp.iter().filter_map(|name| XdpInterface::find(name, &routes.links)).collect();
        Ok(Snapshot { neighbours: self.neighbours(&xdp)?, routes, xdp })
    }

    fn routes(&self) -> io::Result<Routes> {
        let mut routes = Routes::default();
        // A link of a kind too new to decode is left to the kernel. A rule or a route cannot be left out.
        for message in self.dump(Message::GetLink(LinkMessage::default()))?.into_iter().flatten() {
            if let Message::NewLink(message) = message {
                routes.links.insert(message.header.index, Link::from(message));
            }
        }
        for message in self.dump(Message::GetRule(RuleMessage::default())).or_else(no_rules)? {
            if let Message::NewRule(message) = message? {
                routes.rules.extend(rule(&message));
            }
        }
        add_default_rules(&mut routes.rules);
        for message in self.dump(Message::GetRoute(RouteMessage::default()))? {
            if let Message::NewRoute(message) = message? {
                add_route(&mut routes, &message);
            }
        }
        Ok(routes)
    }

    /// Staleness matters only on the links that frames leave by, and changes often.
    fn neighbours(&self, xdp: &[XdpInterface]) -> io::Result<HashMap<(u32, IpAddr), Neighbour>> {
        let messages = self.dump(Message::GetNeighbour(NeighbourMessage::default()))?.into_iter().flatten();
        let known = messages.filter_map(|message| match message {
            Message::NewNeighbour(message) => neighbour(&message, xdp),
            _ => None,
        });
        Ok(known.collect())
    }

    /// A whole table, as it was at one moment.
    pub(super) fn dump(&self, request: Message) -> io::Result<Vec<io::Result<Message>>> {
        self.requests.table(request)
    }
}

impl AsRawFd for Netlink {
    /// Readable when something has changed.
    fn as_raw_fd(&self) -> RawFd {
        self.notices.as_raw_fd()
    }
}

/// Reads no more of the message than it must, so that nothing else in it can hide the address.
fn own_address(message: &[u8]) -> Option<IpAddr> {
    // After the netlink header and `ifaddrmsg`.
    let attributes = message.get(16 + 8..)?;
    let find = |kind| {
        let attribute = NlasIterator::new(attributes).map_while(Result::ok).find(|it| it.kind() == kind)?;
        let value = attribute.value();
        <[u8; 4]>::try_from(value).map(IpAddr::from).or(<[u8; 16]>::try_from(value).map(IpAddr::from)).ok()
    };
    // Where there are both, `IFA_ADDRESS` is the peer's on a point-to-point link.
    find(libc::IFA_LOCAL).or_else(|| find(libc::IFA_ADDRESS))
}

/// A kernel without policy routing refuses to list rules.
fn no_rules<T>(error: io::Error) -> io::Result<Vec<T>> {
    if error.raw_os_error() == Some(libc::EOPNOTSUPP) { Ok(Vec::new()) } else { Err(error) }
}

fn add_default_rules(rules: &mut Vec<Rule>) {
    for all in FAMILIES.into_iter().filter_map(|family| prefix(family, None, 0)) {
        if !rules.iter().any(|rule| all.contains(&rule.to)) {
            let tables = [libc::RT_TABLE_LOCAL, libc::RT_TABLE_MAIN];
            rules.extend(tables.map(|table| Rule { from: all, to: all, table: Some(table.into()) }));
        }
    }
}

/// `None` for families other than IPv4 and IPv6.
fn prefix(family: AddressFamily, address: Option<IpAddr>, len: u8) -> Option<IpNet> {
    let unspecified = match family {
        AddressFamily::Inet => Ipv4Addr::UNSPECIFIED.into(),
        AddressFamily::Inet6 => Ipv6Addr::UNSPECIFIED.into(),
        _ => return None,
    };
    IpNet::new(address.unwrap_or(unspecified), len).ok()
}

fn rule(message: &RuleMessage) -> Option<Rule> {
    let header = &message.header;
    let (mut from, mut to, mut table) = (None, None, u32::from(header.table));
    let mut is_plain = header.action == RuleAction::ToTable && header.tos == 0;
    for attribute in &message.attributes {
        match *attribute {
            RuleAttribute::Source(address) => from = Some(address),
            RuleAttribute::Destination(address) => to = Some(address),
            RuleAttribute::Table(number) => table = number,
            RuleAttribute::Priority(_)
            | RuleAttribute::Protocol(_)
            | RuleAttribute::SuppressPrefixLen(u32::MAX) => {}
            _ => is_plain = false,
        }
    }
    if header.flags.contains(RuleFlags::Invert) {
        let all = prefix(header.family, None, 0)?;
        return Some(Rule { from: all, to: all, table: None });
    }
    Some(Rule {
        from: prefix(header.family, from, header.src_len)?,
        to: prefix(header.family, to, header.dst_len)?,
        table: is_plain.then_some(table),
    })
}

fn add_route(routes: &mut Routes, message: &RouteMessage) {
    let ip = |address: &RouteAddress| match *address {
        RouteAddress::Inet(ip) => Some(IpAddr::from(ip)),
        RouteAddress::Inet6(ip) => Some(ip.into()),
        _ => None,
    };
    let header = &message.header;
    let (mut table, mut metric) = (u32::from(header.table), 0);
    let (mut destination, mut link, mut gateway, mut mtu) = (None, None, None, None);
    let mut is_plain = true;
    for attribute in &message.attributes {
        match attribute {
            // The kernel goes on listing a route that has expired, with a negative time to live.
            RouteAttribute::CacheInfo(times) if times.expires.cast_signed() < 0 => return,
            RouteAttribute::Table(number) => table = *number,
            RouteAttribute::Priority(number) => metric = *number,
            RouteAttribute::Destination(address) => destination = ip(address),
            RouteAttribute::Oif(index) => link = Some(*index),
            RouteAttribute::Gateway(address) => gateway = ip(address),
            RouteAttribute::Via(RouteVia::Inet6(address)) => gateway = Some((*address).into()),
            RouteAttribute::Metrics(metrics) => {
                mtu = metrics
                    .iter()
                    .find_map(|it| if let RouteMetric::Mtu(mtu) = *it { Some(mtu) } else { None });
            }
            RouteAttribute::Via(_) | RouteAttribute::MultiPath(_) | RouteAttribute::EncapType(_) => {
                is_plain = false
            }
            _ => {}
        }
    }
    let Some(prefix) = prefix(header.address_family, destination, header.destination_prefix_length) else {
        return;
    };
    if header.flags.intersects(RouteFlags::Dead | RouteFlags::Cloned) {
        return;
    }
    let (metric, route) = match (header.kind, link) {
        // It wins for some datagrams whatever its metric, and only the kernel knows for which.
        _ if header.tos != 0 || header.source_prefix_length != 0 => (0, Route::Other),
        (RouteType::Unicast, Some(link)) if is_plain => (metric, Route::Unicast { link, gateway, mtu }),
        (RouteType::Local, _) => (metric, Route::Local),
        (RouteType::Throw, _) => (metric, Route::Throw),
        _ => (metric, Route::Other),
    };
    routes.tables.entry(table).or_default().add(prefix, metric, route);
}

fn neighbour(message: &NeighbourMessage, xdp: &[XdpInterface]) -> Option<((u32, IpAddr), Neighbour)> {
    use NeighbourState::{Delay, Noarp, Permanent, Probe, Reachable, Stale};
    let (link, state) = (message.header.ifindex, message.header.state);
    if !matches!(state, Reachable | Stale | Delay | Probe | Noarp | Permanent) {
        return None;
    }
    let (mut ip, mut mac) = (None, None);
    for attribute in &message.attributes {
        match attribute {
            NeighbourAttribute::Destination(NeighbourAddress::Inet(address)) => ip = Some((*address).into()),
            NeighbourAttribute::Destination(NeighbourAddress::Inet6(address)) => ip = Some((*address).into()),
            NeighbourAttribute::LinkLayerAddress(bytes) => mac = bytes[..].try_into().ok(),
            _ => {}
        }
    }
    Some(((link, ip?), Neighbour::new(mac, state == Stale && xdp.iter().any(|it| it.index == link))))
}
