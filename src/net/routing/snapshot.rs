//! A copy of the kernel's routes and neighbours that a worker can search without asking anyone.

use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ipnet::IpNet;

use super::interfaces::XdpInterface;
use super::link::Link;
use crate::net::xdp::{Hop, Mac};

/// How a datagram leaves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    Socket,
    /// By socket, to a next hop whose hardware address is unknown, so it may wait there for seconds.
    Unresolved,
    Frame {
        device: u32,
        hop: Hop,
        /// Send one datagram by socket first. The kernel checks a neighbour only when it sees it used.
        refresh: bool,
    },
}

/// The default knows nothing, and sends everything by socket.
#[derive(Default, PartialEq)]
pub struct Snapshot {
    pub routes: Arc<Routes>,
    /// Those whose hardware address is known, by interface index and IP address.
    pub neighbours: HashMap<(u32, IpAddr), Neighbour>,
    /// Those of the interfaces named for AF_XDP that exist.
    pub xdp: Vec<XdpInterface>,
}

#[derive(Default, PartialEq)]
pub struct Routes {
    pub links: HashMap<u32, Link>,
    /// In order of priority.
    pub rules: Vec<Rule>,
    pub tables: HashMap<u32, RouteTable>,
}

#[derive(PartialEq)]
pub struct Rule {
    pub from: IpNet,
    pub to: IpNet,
    /// `None` for a rule that does more than pick a table by address. Only the kernel can follow that.
    pub table: Option<u32>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Route {
    Unicast {
        link: u32,
        gateway: Option<IpAddr>,
        mtu: Option<u32>,
    },
    /// Go on to the next rule.
    Throw,
    /// The address is this machine's.
    Local,
    /// Multipath, encapsulated, a black hole: whatever is left to the kernel.
    Other,
}

#[derive(Default, PartialEq)]
pub struct RouteTable {
    /// With its metric.
    best: HashMap<IpNet, (u32, Route)>,
    /// The prefix lengths in use, ascending, for IPv4 and for IPv6.
    lengths: [Vec<u8>; 2],
}

impl RouteTable {
    pub fn add(&mut self, prefix: IpNet, metric: u32, route: Route) {
        let lengths = &mut self.lengths[usize::from(prefix.addr().is_ipv6())];
        if let Err(place) = lengths.binary_search(&prefix.prefix_len()) {
            lengths.insert(place, prefix.prefix_len());
        }
        let best = self.best.entry(prefix.trunc()).or_insert((metric, route));
        if metric < best.0 {
            *best = (metric, route);
        } else if metric == best.0 && route != best.1 && prefix.addr().is_ipv6() {
            // IPv6 settles a tie by the routers' preference and whether they answer (RFC 4191 3.2).
            best.1 = Route::Other;
        }
    }

    fn longest_match(&self, to: IpAddr) -> Option<Route> {
        let mut lengths = self.lengths[usize::from(to.is_ipv6())].iter().rev();
        lengths.find_map(|&len| Some(self.best.get(&IpNet::new(to, len).ok()?.trunc())?.1))
    }
}

pub struct Neighbour {
    mac: Option<Mac>,
    /// It is stale, and no worker has yet undertaken to refresh it.
    wants_refresh: AtomicBool,
}

impl Neighbour {
    pub fn new(mac: Option<Mac>, is_stale: bool) -> Self {
        Self { mac, wants_refresh: AtomicBool::new(is_stale) }
    }
}

/// One that is found stale after its refresh is news, even if nobody saw it fresh in between.
impl PartialEq for Neighbour {
    fn eq(&self, other: &Self) -> bool {
        let state = |it: &Self| (it.mac, it.wants_refresh.load(Ordering::Relaxed));
        state(self) == state(other)
    }
}

impl Routes {
    fn lookup(&self, from: IpAddr, to: IpAddr) -> Option<Route> {
        for rule in self.rules.iter().filter(|rule| rule.from.contains(&from) && rule.to.contains(&to)) {
            match self.tables.get(&rule.table?).and_then(|table| table.longest_match(to)) {
                None | Some(Route::Throw) => {}
                found => return found,
            }
        }
        None
    }

    fn local_table(&self) -> Option<&RouteTable> {
        self.tables.get(&libc::RT_TABLE_LOCAL.into())
    }

    fn is_own(&self, address: IpAddr) -> bool {
        self.local_table().and_then(|table| table.longest_match(address)) == Some(Route::Local)
    }

    /// How many rules only the kernel can follow.
    pub fn unsupported_rules(&self) -> usize {
        self.rules.iter().filter(|rule| rule.table.is_none()).count()
    }
}

impl Snapshot {
    /// Sends everything by socket, but keeps the devices, and so their AF_XDP sockets.
    pub fn without_routes(&self) -> Self {
        let routes = Routes { links: self.routes.links.clone(), ..Routes::default() };
        Self { routes: Arc::new(routes), neighbours: HashMap::new(), xdp: self.xdp.clone() }
    }

    /// Whether there is an AF_XDP interface, and an IPv6 address for its frames to leave from.
    pub fn may_send_ipv6_frames(&self) -> bool {
        let mut local = self.routes.local_table().into_iter().flat_map(|table| table.best.keys());
        !self.xdp.is_empty() && local.any(|prefix| prefix.addr().is_ipv6() && is_plain_unicast(prefix.addr()))
    }

    pub fn xdp_interface_named(&self, name: &str) -> Option<(&XdpInterface, &Link)> {
        self.xdp.iter().map(|it| (it, &self.routes.links[&it.index])).find(|(_, link)| link.is_named(name))
    }

    /// The names of the devices that an interface's frames leave by now.
    pub fn sending_devices(&self, interface: &str) -> Vec<&str> {
        let devices = self.xdp_interface_named(interface).into_iter().flat_map(|(it, _)| &it.sending);
        devices.map(|device| self.routes.links[device].name.as_str()).collect()
    }

    /// Each device below the AF_XDP interfaces, once.
    pub fn xdp_devices(&self) -> Vec<(u32, &Link)> {
        let devices: BTreeSet<_> = self.xdp.iter().flat_map(|it| &it.devices).collect();
        devices.into_iter().map(|device| (*device, &self.routes.links[device])).collect()
    }

    /// A bond's backup keeps its socket too, so that a failover has nothing to bind.
    pub fn keeps_socket_on(&self, device: u32) -> bool {
        self.xdp.iter().any(|it| it.devices.contains(&device))
            && self.routes.links.get(&device).is_some_and(Link::is_running)
    }

    /// `priority` is the sending socket's, which a VLAN maps to a priority of its own.
    pub fn way(&self, from: IpAddr, to: IpAddr, priority: u32) -> Way {
        self.special_way(from, to, priority).unwrap_or(Way::Socket)
    }

    fn special_way(&self, from: IpAddr, to: IpAddr, priority: u32) -> Option<Way> {
        if from.is_loopback() || !is_plain_unicast(to) {
            return None;
        }
        let Route::Unicast { link: index, gateway, mtu } = self.routes.lookup(from, to)? else { return None };
        let link = self.routes.links.get(&index).filter(|link| link.resolves)?;
        let Some(neighbour) = self.neighbours.get(&(index, gateway.unwrap_or(to))) else {
            return Some(Way::Unresolved);
        };
        let interface = self.xdp.iter().find(|it| it.index == index)?;
        // Only the kernel knows what to do for a socket that is bound to no address, or to one that has gone.
        if from.is_unspecified() || !self.routes.is_own(from) {
            return None;
        }
        let (device, tag) =
            (interface.device_for(to)?, interface.vlan.as_ref().map(|vlan| vlan.tag(priority)));
        let mtu = mtu.or(link.ipv6_mtu.filter(|_| to.is_ipv6())).unwrap_or(link.mtu).min(link.mtu);
        let hop = Hop { from: link.mac?, to: neighbour.mac?, tag, mtu };
        // Read first: every worker looks up the same router, and a swap would write to it each time.
        let wanted = &neighbour.wants_refresh;
        let refresh = wanted.load(Ordering::Relaxed) && wanted.swap(false, Ordering::Relaxed);
        Some(Way::Frame { device, hop, refresh })
    }
}

/// Whether the routing tables alone decide where this address is.
fn is_plain_unicast(ip: IpAddr) -> bool {
    let is_special = match ip {
        IpAddr::V4(ip) => ip.is_broadcast(),
        IpAddr::V6(ip) => ip.is_unicast_link_local() || ip.to_ipv4_mapped().is_some(),
    };
    !(is_special || ip.is_multicast() || ip.is_unspecified() || ip.is_loopback())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_neighbour_that_is_stale_again_after_its_refresh_is_news() {
        let (known, read_again) = (Neighbour::new(None, true), Neighbour::new(None, true));
        assert!(known == read_again);
        known.wants_refresh.store(false, Ordering::Relaxed);
        assert!(known != read_again);
    }
}
