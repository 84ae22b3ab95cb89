//! The media sockets: a pool for each worker, which its legs share, and ports of their own for links.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::set::{PortSet, REST};
use crate::call::Channel;
use crate::net::{self, HeldAddresses, SocketId, SocketOptions};
use crate::registry::error::Error;
use crate::registry::networks::{AddressId, NetworkAddress, Networks};
use crate::registry::settings::Settings;
use crate::worker::Command;

/// For each worker.
pub const MAX_LINKS: usize = 1024;

/// One of our sockets.
#[derive(Clone, Copy)]
pub struct Bound {
    id: SocketId,
    pub set: PortSet,
    /// It is not one that participants share.
    pub is_for_link: bool,
    /// Its place in [`Ports::bound`].
    index: u32,
}

/// One media address, and its sockets.
pub(super) struct Address {
    id: AddressId,
    pub bound_to: IpAddr,
    advertised: IpAddr,
    sockets: HashMap<u16, Bound>,
    /// Where the searches for a free pair and for a single free port go on.
    cursors: [u32; 2],
    /// A predecessor's sockets that are not in use here yet, by port.
    pub inherited: HashMap<u16, UdpSocket>,
}

/// A port set from which sessions reach their calls.
pub(super) struct TowardsCalls {
    pub set: PortSet,
    pub users: u32,
    pub last_left: Option<Instant>,
}

#[derive(Default)]
pub(super) struct Pool {
    pub shared: HashMap<AddressId, Vec<PortSet>>,
    /// Links' ports that are bound but unused, with the end of their rest, the earliest first.
    pub spare: HashMap<AddressId, VecDeque<(PortSet, Instant)>>,
    pub link_sets: usize,
    /// Links' ports that have been given to sessions for good.
    pub towards_calls: Vec<TowardsCalls>,
    sockets: u16,
    next_for_call: usize,
    next_for_leg: usize,
    /// Sockets that the worker has not been given yet.
    unattached: Vec<Command>,
}

pub struct Ports {
    networks: Networks,
    /// In the order of `networks`.
    pub(super) addresses: Vec<Address>,
    /// Every socket, in the order of binding.
    pub(super) bound: Vec<(Arc<UdpSocket>, Channel)>,
    pub(super) pools: Vec<Pool>,
    pub(super) range: RangeInclusive<u16>,
    voice: SocketOptions,
    floor: SocketOptions,
}

impl Ports {
    /// Binds nothing yet.
    pub fn new(settings: &Settings, workers: usize) -> Self {
        let address = |address: &NetworkAddress| {
            let (id, advertised) = (address.id(), address.advertised);
            let bound_to = address_to_bind(address.ip, advertised);
            Address {
                id,
                bound_to,
                advertised,
                sockets: HashMap::new(),
                cursors: [0; 2],
                inherited: HashMap::new(),
            }
        };
        let networks = settings.networks();
        Self {
            addresses: networks.addresses().map(address).collect(),
            bound: Vec::new(),
            networks,
            pools: (0..workers).map(|_| Pool::default()).collect(),
            range: settings.ports.clone(),
            voice: SocketOptions { dscp: settings.dscp_voice, free_bind: settings.floating },
            floor: SocketOptions { dscp: settings.dscp_floor, free_bind: settings.floating },
        }
    }

    /// The most sockets that one worker can come to have.
    pub fn max_sockets(settings: &Settings) -> usize {
        let addresses = settings.media_addresses().len();
        (3 * (addresses * usize::from(settings.pool_size) + MAX_LINKS)).min(addresses * settings.ports.len())
    }

    /// Brings each pool up to `size` sets, or as near as the range allows.
    pub fn fill_pools(&mut self, size: usize) -> io::Result<()> {
        const PORTS_LEFT_FOR_LINKS: usize = 48;
        let share = self.range.len() / self.pools.len();
        let fitting = size.min((share - PORTS_LEFT_FOR_LINKS.min(share / 3)) / 3).max(1);
        let range = format!("{}-{}", self.range.start(), self.range.end());
        for (id, address) in Vec::from_iter(self.addresses.iter().map(|it| (it.id, it.bound_to))) {
            // After a `kill -9`, a predecessor's ports stay bound for a moment.
            for _ in 0..5 {
                if self.grow_pools(id, fitting)? {
                    break;
                }
                std::thread::sleep(Duration::from_millis(100));
            }
            match (0..self.pools.len()).map(|worker| self.shared(worker, id).len()).min().unwrap_or(0) {
                0 => {
                    return Err(io::Error::other(format!(
                        "other programs hold the ports {range} of {address}"
                    )));
                }
                sets if sets < size => tracing::warn!(
                    "the free ports in {range} of {address} give each worker {sets} port sets, not {size}: \
                     so many phones fit behind one address"
                ),
                _ => {}
            }
        }
        Ok(())
    }

    /// Gives each worker a set in turn, so that a shortage is shared. Returns false if the ports ran out.
    fn grow_pools(&mut self, id: AddressId, size: usize) -> io::Result<bool> {
        for round in 0..size {
            for worker in 0..self.pools.len() {
                if self.shared(worker, id).len() == round {
                    let Some(set) = self.bind_set(worker, id, false)? else { return Ok(false) };
                    self.pools[worker].shared.entry(id).or_default().push(set);
                }
            }
        }
        Ok(true)
    }

    fn bind_set(&mut self, worker: usize, id: AddressId, for_link: bool) -> io::Result<Option<PortSet>> {
        let Some(address) = self.networks.position(id).map(|at| &mut self.addresses[at]) else {
            return Ok(None);
        };
        let Some((audio, [audio_socket, rtcp_socket])) = address.bind_next(&self.range, &self.voice)? else {
            return Ok(None);
        };
        let Some((floor, [floor_socket])) = address.bind_next(&self.range, &self.floor)? else {
            return Ok(None);
        };

        let set = PortSet { network: id.network, ipv6: id.ipv6, audio, floor };
        self.register(worker, set, [audio_socket, rtcp_socket, floor_socket], for_link);
        Ok(Some(set))
    }

    pub(super) fn register(&mut self, worker: usize, set: PortSet, sockets: [UdpSocket; 3], for_link: bool) {
        let Some(at) = self.networks.position(set.address()) else { return };
        let (pool, address) = (&mut self.pools[worker], &mut self.addresses[at]);
        for (channel, socket) in Channel::ALL.into_iter().zip(sockets) {
            let id = SocketId(pool.sockets);
            pool.sockets += 1;
            address.sockets.insert(
                set.port(channel),
                Bound { id, set, is_for_link: for_link, index: self.bound.len() as u32 },
            );
            let socket = Arc::new(socket);
            self.bound.push((socket.clone(), channel));
            pool.unattached.push(Command::attach(id, socket, channel, for_link));
        }
    }

    /// The commands that must reach this worker before any that names a new socket.
    pub fn take_unattached(&mut self, worker: usize) -> Vec<Command> {
        std::mem::take(&mut self.pools[worker].unattached)
    }

    pub fn shared(&self, worker: usize, address: AddressId) -> &[PortSet] {
        self.pools[worker].shared.get(&address).map_or(&[], Vec::as_slice)
    }

    /// Where in the pool a new call's legs begin to look. It goes round, so that the sockets share the load.
    pub fn first_set_for_call(&mut self, worker: usize) -> usize {
        let next = &mut self.pools[worker].next_for_call;
        std::mem::replace(next, next.wrapping_add(1))
    }

    /// Likewise for a leg whose address is not known yet.
    pub fn first_set_for_leg(&mut self, worker: usize) -> usize {
        let next = &mut self.pools[worker].next_for_leg;
        std::mem::replace(next, next.wrapping_add(1))
    }

    pub fn take_for_link(&mut self, worker: usize, address: AddressId) -> Result<PortSet, Error> {
        let spare = self.pools[worker].spare.entry(address).or_default();
        if let Some((set, _)) = spare.pop_front_if(|(_, rested)| *rested <= Instant::now()) {
            return Ok(set);
        }
        let retry_at = spare.front().map(|&(_, rested)| rested);
        let full = |why: String| Error::unavailable(format!("ports: {why}")).until(retry_at);
        if self.pools[worker].link_sets >= MAX_LINKS {
            return Err(full(format!("the call's worker has its limit of {MAX_LINKS} links")));
        }
        let set = self.bind_set(worker, address, true).map_err(|error| full(error.to_string()))?;
        let (first, last) = (self.range.start(), self.range.end());
        let set = set.ok_or_else(|| full(format!("{first}-{last} has none free for another link")))?;
        self.pools[worker].link_sets += 1;
        Ok(set)
    }

    /// How many links' port sets a worker's share of the range has room for.
    pub(super) fn possible_links(&self, worker: usize, address: AddressId) -> usize {
        (self.range.len() / self.pools.len() / 3).saturating_sub(self.shared(worker, address).len())
    }

    /// Whether a conversation may have a link's ports. The last eighth are for merges, which cannot do without.
    pub fn has_links_to_spare(&self, worker: usize, address: AddressId) -> bool {
        let pool = &self.pools[worker];
        let in_use = pool.link_sets.saturating_sub(pool.spare.values().map(VecDeque::len).sum());
        in_use < MAX_LINKS.min(self.possible_links(worker, address)) * 7 / 8
    }

    /// Takes back a link's ports. They rest unless they were never `used`.
    pub fn return_from_link(&mut self, worker: usize, set: PortSet, used: bool) {
        let spare = self.pools[worker].spare.entry(set.address()).or_default();
        if used {
            spare.push_back((set, Instant::now() + REST));
        } else {
            spare.push_front((set, Instant::now()));
        }
    }

    fn address(&self, id: AddressId) -> Option<&Address> {
        self.networks.position(id).map(|at| &self.addresses[at])
    }

    pub(super) fn address_mut(&mut self, id: AddressId) -> Option<&mut Address> {
        self.networks.position(id).map(|at| &mut self.addresses[at])
    }

    pub(super) fn options(&self, channel: Channel) -> SocketOptions {
        if channel == Channel::Floor { self.floor } else { self.voice }
    }

    pub fn networks(&self) -> &Networks {
        &self.networks
    }

    /// The address that goes into our SDP, if that network has that family.
    pub fn advertised(&self, id: AddressId) -> Option<IpAddr> {
        self.address(id).map(|address| address.advertised)
    }

    pub fn socket(&self, set: PortSet, channel: Channel) -> Option<SocketId> {
        Some(self.address(set.address())?.sockets.get(&set.port(channel))?.id)
    }

    /// Readies a link's ports to send multicast.
    pub fn prepare_for_multicast(&self, set: PortSet, ttl: u8) -> io::Result<()> {
        let address = self.address(set.address()).ok_or(io::ErrorKind::AddrNotAvailable)?;
        let mut ports =
            Channel::ALL.into_iter().filter_map(|channel| address.sockets.get(&set.port(channel)));
        ports.try_for_each(|port| net::prepare_for_multicast(&self.bound[port.index as usize].0, ttl))
    }

    /// The socket of ours that a packet sent to this address would reach.
    pub fn own(&self, to: SocketAddr) -> Option<Bound> {
        let ip = to.ip();
        self.addresses.iter().filter(|address| address.id.ipv6 == ip.is_ipv6()).find_map(|address| {
            let bound = *address.sockets.get(&to.port())?;
            // Only an address of this machine can be bound.
            let reaches_wildcard = || address.bound_to.is_unspecified() && UdpSocket::bind((ip, 0)).is_ok();
            (ip == address.bound_to || ip == address.advertised || reaches_wildcard()).then_some(bound)
        })
    }

    pub fn socket_count(&self) -> usize {
        self.addresses.iter().map(|address| address.sockets.len()).sum()
    }
}

impl Address {
    pub fn bind(&mut self, port: u16, options: &SocketOptions) -> io::Result<UdpSocket> {
        match self.inherited.remove(&port) {
            Some(socket) => net::set_options(&socket, options).map(|()| socket),
            None => net::bind((self.bound_to, port).into(), options),
        }
    }

    /// Binds the next `N` free ports in a row, starting at a multiple of `N` (RFC 3550 11). At the range's
    /// end the search starts over, since ports that it once passed may have come free.
    fn bind_next<const N: usize>(
        &mut self,
        range: &RangeInclusive<u16>,
        options: &SocketOptions,
    ) -> io::Result<Option<(u16, [UdpSocket; N])>> {
        let (start, end) =
            (u32::from(*range.start()).next_multiple_of(N as u32), u32::from(*range.end()) + 2 - N as u32);
        let cursor = self.cursors[N - 1].max(start);
        for first in (cursor..end).step_by(N).chain((start..cursor.min(end)).step_by(N)) {
            let ports = (first..first + N as u32).map(|port| port as u16);
            if ports.clone().any(|port| self.sockets.contains_key(&port)) {
                continue;
            }
            let bound: io::Result<Vec<_>> = ports.map(|port| self.bind(port, options)).collect();
            match bound {
                Ok(sockets) => {
                    self.cursors[N - 1] = first + N as u32;
                    return Ok(sockets.try_into().ok().map(|sockets| (first as u16, sockets)));
                }
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
                Err(error) => return Err(explain(SocketAddr::new(self.bound_to, first as u16), &error)),
            }
        }
        Ok(None)
    }
}

/// A wildcard socket sends from whichever address the route prefers, and a phone that expects the one in
/// our SDP (RFC 4961 4) drops that. An advertised address that is not ours is a NAT's, which sets the source.
fn address_to_bind(media_address: IpAddr, advertised: IpAddr) -> IpAddr {
    let is_ours = || {
        HeldAddresses::include(advertised).unwrap_or_else(|error| {
            tracing::warn!(
                "cannot tell whether advertise is this machine's, so packets may not leave from it: {error}"
            );
            false
        })
    };
    if media_address.is_unspecified() && is_ours() { advertised } else { media_address }
}

pub(super) fn explain(address: SocketAddr, error: &io::Error) -> io::Error {
    let advice = match error.raw_os_error() {
        Some(libc::EADDRNOTAVAIL) => {
            "; media_address must be this machine's own, and advertise names a NAT's; so too in a network's IP@ADVERTISED"
        }
        Some(libc::EMFILE) => "; raise the hard limit on open files, or lower pool_size",
        Some(libc::EACCES) => "; take ports from 1024 up",
        _ => "",
    };
    io::Error::new(error.kind(), format!("cannot bind {address}: {error}{advice}"))
}
