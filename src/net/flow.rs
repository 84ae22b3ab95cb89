//! The flow table: from (local socket, remote address) to an owner, and from an id back to the address.
//!
//! A chained hash table of fixed size. It never rehashes, and its slots are touched only as they are used.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::SocketId;
use super::memory::{Table, Zeroable};

const SLOT_BITS: u32 = 24;
/// Slot 0 is never used, so that zeroed memory is an empty table.
const NO_SLOT: u32 = 0;
/// The most flows that one table can hold.
pub const MAX_FLOWS: usize = (1 << SLOT_BITS) - 2;
/// A freed slot waits behind this many others, so an 8-bit generation lasts 250,000 closes.
const RESTING_SLOTS: usize = 1024;

/// A slot in the table, and the generation of that slot. The default names no flow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FlowId(pub u32);

impl FlowId {
    fn new(slot: u32, generation: u8) -> Self {
        Self(u32::from(generation) << SLOT_BITS | slot)
    }

    pub(super) fn slot(self) -> usize {
        (self.0 & ((1 << SLOT_BITS) - 1)) as usize
    }
}

/// Two numbers of the caller's that say whose a flow is, such as a call and a member.
pub type Owner = (u32, u16);

const OPEN: u8 = 1;
const ANY_PORT: u8 = 2;
const IPV6: u8 = 4;

/// An IP address, high half first. Words stay in registers, where octets would go through memory.
type Words = [u64; 2];

#[derive(Clone, Copy, PartialEq)]
struct Key {
    ip: Words,
    socket: u16,
    /// 0 with `ANY_PORT`.
    port: u16,
    flags: u8,
}

impl Key {
    #[inline]
    fn new(socket: SocketId, remote: SocketAddr, any_port: bool) -> Self {
        let (ip, family) = match remote.ip() {
            IpAddr::V4(ip) => ([0, ip.to_bits().into()], 0),
            IpAddr::V6(ip) => ([(ip.to_bits() >> 64) as u64, ip.to_bits() as u64], IPV6),
        };
        let (port, matching) = if any_port { (0, ANY_PORT) } else { (remote.port(), 0) };
        Self { ip, socket: socket.0, port, flags: OPEN | family | matching }
    }
}

/// A flow, with all of an IPv4 address or the end of an IPv6 one.
#[derive(Clone, Copy)]
#[repr(C)]
struct Slot {
    ip_end: u32,
    /// The next slot in its bucket or, once closed, in the free list.
    next: u32,
    /// An [`Owner`], without its padding.
    group: u32,
    member: u16,
    socket: u16,
    port: u16,
    flags: u8,
    generation: u8,
}

/// The rest of an IPv6 address, highest word first.
type Prefix = [u32; 3];

// SAFETY: all its fields are integers.
unsafe impl Zeroable for Slot {}
// A participant has up to three.
const _: () = assert!(size_of::<Slot>() == 20);

/// Where a flow leads.
#[derive(Clone, Copy)]
pub struct Flow {
    ip: Words,
    socket: u16,
    port: u16,
    flags: u8,
}

impl Flow {
    pub fn socket(&self) -> SocketId {
        SocketId(self.socket)
    }

    pub fn remote(&self) -> SocketAddr {
        let [high, low] = self.ip;
        match self.flags & IPV6 {
            0 => (Ipv4Addr::from_bits(low as u32), self.port).into(),
            _ => (Ipv6Addr::from_bits(u128::from(high) << 64 | u128::from(low)), self.port).into(),
        }
    }

    fn key(&self) -> Key {
        let port = if self.flags & ANY_PORT == 0 { self.port } else { 0 };
        Key { ip: self.ip, socket: self.socket, port, flags: self.flags }
    }
}

pub struct FlowTable {
    flows: Table<Slot>,
    /// By slot. IPv4 never touches it, so there it takes no memory.
    prefixes: Table<Prefix>,
    buckets: Table<u32>,
    /// Random, so that nobody can choose addresses that share a bucket.
    seeds: [u64; 3],
    open: usize,
    /// Slots from 1 to this have been used.
    used: usize,
    free_head: u32,
    free_tail: u32,
}

impl FlowTable {
    pub fn new(capacity: usize) -> io::Result<Self> {
        let capacity = capacity.min(MAX_FLOWS);
        let random = RandomState::new();
        // Hashing soon reaches every page of these. Touched now, they cost a worker no page faults, and
        // do not look like a leak.
        let mut buckets = Table::new(capacity.next_power_of_two())?;
        buckets.prefer_huge_pages();
        buckets.fill(NO_SLOT);
        Ok(Self {
            flows: Table::new(capacity + 1)?,
            prefixes: Table::new(capacity + 1)?,
            buckets,
            seeds: [0, 1, 2].map(|n| random.hash_one(n)),
            open: 0,
            used: 0,
            free_head: NO_SLOT,
            free_tail: NO_SLOT,
        })
    }

    pub fn count(&self) -> usize {
        self.open
    }

    #[inline]
    pub fn get(&self, id: FlowId) -> Option<Flow> {
        let flow = self.flows.get(id.slot())?;
        let is_open = flow.flags & OPEN != 0 && FlowId::new(id.slot() as u32, flow.generation) == id;
        is_open.then(|| self.flow_in(id.slot()))
    }

    #[inline(always)]
    fn flow_in(&self, slot: usize) -> Flow {
        let Slot { ip_end, socket, port, flags, .. } = self.flows[slot];
        let [first, second, third] = if flags & IPV6 == 0 { [0; 3] } else { self.prefixes[slot] };
        let word = |high, low| u64::from(high) << 32 | u64::from(low);
        Flow { ip: [word(first, second), word(third, ip_end)], socket, port, flags }
    }

    /// A flow for the exact port wins over one for any port.
    #[inline]
    pub fn find(&self, socket: SocketId, from: SocketAddr) -> Option<(FlowId, Owner)> {
        [false, true].into_iter().find_map(|any_port| self.lookup(Key::new(socket, from, any_port)))
    }

    pub fn open(
        &mut self,
        socket: SocketId,
        remote: SocketAddr,
        any_port: bool,
        (group, member): Owner,
    ) -> Option<FlowId> {
        let key = Key::new(socket, remote, any_port);
        if self.lookup(key).is_some() {
            return None;
        }
        let slot = self.take_slot()?;
        let [high, low] = key.ip;
        if remote.is_ipv6() {
            self.prefixes[slot as usize] = [high >> 32, high, low >> 32].map(|word| word as u32);
        }
        let flow = &mut self.flows[slot as usize];
        *flow = Slot {
            ip_end: low as u32,
            group,
            member,
            socket: key.socket,
            port: remote.port(),
            flags: key.flags,
            ..*flow
        };
        let id = FlowId::new(slot, flow.generation);
        self.link(slot);
        self.open += 1;
        Some(id)
    }

    pub fn close(&mut self, id: FlowId) {
        if self.get(id).is_none() {
            return;
        }
        let slot = id.slot() as u32;
        self.unlink(slot);
        let flow = &mut self.flows[id.slot()];
        *flow = Slot { generation: flow.generation.wrapping_add(1), ..Slot::zeroed() };
        match self.free_head {
            NO_SLOT => self.free_head = slot,
            _ => self.flows[self.free_tail as usize].next = slot,
        }
        self.free_tail = slot;
        self.open -= 1;
    }

    /// Does nothing if that would make the flow the same as another.
    pub fn set_remote_port(&mut self, id: FlowId, port: u16) {
        let Some(flow) = self.get(id) else { return };
        if self.lookup(Flow { port, ..flow }.key()).is_some_and(|(holder, _)| holder != id) {
            return;
        }
        self.unlink(id.slot() as u32);
        self.flows[id.slot()].port = port;
        self.link(id.slot() as u32);
    }

    fn take_slot(&mut self) -> Option<u32> {
        let resting = self.used - self.open;
        if resting < RESTING_SLOTS && self.used + 1 < self.flows.len() {
            self.used += 1;
            return Some(self.used as u32);
        }
        let slot = Some(self.free_head).filter(|&slot| slot != NO_SLOT)?;
        self.free_head = self.flows[slot as usize].next;
        Some(slot)
    }

    fn bucket(&self, key: Key) -> usize {
        let mix = |a: u64, b: u64| {
            let product = u128::from(a) * u128::from(b);
            product as u64 ^ (product >> 64) as u64
        };
        let ports = u64::from(key.socket) << 16 | u64::from(key.port);
        let address = mix(key.ip[0] ^ self.seeds[0], key.ip[1] ^ self.seeds[1]);
        mix(address ^ ports, self.seeds[2] | 1) as usize & (self.buckets.len() - 1)
    }

    /// Out of line, passing the key and the result through memory takes as long as the search.
    #[inline(always)]
    fn lookup(&self, key: Key) -> Option<(FlowId, Owner)> {
        let mut slot = self.buckets[self.bucket(key)];
        while slot != NO_SLOT {
            let flow = &self.flows[slot as usize];
            if flow.ip_end == key.ip[1] as u32 && self.flow_in(slot as usize).key() == key {
                return Some((FlowId::new(slot, flow.generation), (flow.group, flow.member)));
            }
            slot = flow.next;
        }
        None
    }

    fn link(&mut self, slot: u32) {
        let bucket = self.bucket(self.flow_in(slot as usize).key());
        self.flows[slot as usize].next = std::mem::replace(&mut self.buckets[bucket], slot);
    }

    fn unlink(&mut self, slot: u32) {
        let flow = self.flows[slot as usize];
        let bucket = self.bucket(self.flow_in(slot as usize).key());
        let mut before = self.buckets[bucket];
        if before == slot {
            self.buckets[bucket] = flow.next;
            return;
        }
        while self.flows[before as usize].next != slot {
            before = self.flows[before as usize].next;
        }
        self.flows[before as usize].next = flow.next;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    fn address(text: &str) -> SocketAddr {
        text.parse().unwrap()
    }

    #[test]
    fn any_port_matches_its_address_alone_and_yields_to_an_exact_flow() {
        let mut table = FlowTable::new(8).unwrap();
        let latching = table.open(SocketId(1), address("192.0.2.1:9"), true, (1, 0)).unwrap();
        let exact = table.open(SocketId(1), address("192.0.2.1:5000"), false, (2, 0)).unwrap();
        assert_eq!(table.open(SocketId(1), address("192.0.2.1:10"), true, (3, 0)), None);

        assert_eq!(table.find(SocketId(1), address("192.0.2.1:777")), Some((latching, (1, 0))));
        assert_eq!(table.find(SocketId(1), address("192.0.2.1:5000")), Some((exact, (2, 0))));
        assert_eq!(table.find(SocketId(2), address("192.0.2.1:777")), None);
        assert_eq!(table.find(SocketId(1), address("192.0.2.2:777")), None);
        assert_eq!(table.find(SocketId(1), address("[::ffff:192.0.2.1]:777")), None);

        table.set_remote_port(latching, 777);
        assert_eq!(table.get(latching).unwrap().remote(), address("192.0.2.1:777"));
        assert_eq!(table.find(SocketId(1), address("192.0.2.1:778")), Some((latching, (1, 0))));
    }

    #[test]
    fn a_closed_id_stays_dead_when_its_slot_is_reused() {
        let mut table = FlowTable::new(1).unwrap();
        let old = table.open(SocketId(0), address("192.0.2.1:1"), false, (1, 0)).unwrap();
        assert_eq!(table.open(SocketId(0), address("192.0.2.1:2"), false, (2, 0)), None, "full");
        table.close(old);
        let new = table.open(SocketId(0), address("192.0.2.1:2"), false, (2, 0)).unwrap();
        table.close(old);
        assert_eq!(new.slot(), old.slot());
        assert!(table.get(old).is_none() && table.get(new).is_some() && table.get(FlowId(0)).is_none());
    }

    #[test]
    fn agrees_with_a_hash_map_under_churn() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut table = FlowTable::new(64).unwrap();
        let mut model: HashMap<SocketAddr, (FlowId, Owner)> = HashMap::new();
        // They all end alike.
        let ips = ["192.0.2.1", "::192.0.2.1", "2001:db8::192.0.2.1", "2001:db8:1:2:3:4:192.0.2.1"];
        for owner in (0..50_000).map(|n| (n, n as u16)) {
            let ip: IpAddr = ips[random.usize(..ips.len())].parse().unwrap();
            let remote = SocketAddr::new(ip, random.u16(..60));
            assert_eq!(table.find(SocketId(0), remote), model.get(&remote).copied());
            assert!(model.get(&remote).is_none_or(|&(id, _)| table.get(id).unwrap().remote() == remote));
            match model.remove(&remote) {
                Some((id, _)) if random.bool() => table.close(id),
                Some(entry) => {
                    let wanted = SocketAddr::new(ip, random.u16(..60));
                    table.set_remote_port(entry.0, wanted.port());
                    model.insert(if model.contains_key(&wanted) { remote } else { wanted }, entry);
                }
                None => {
                    let id = table.open(SocketId(0), remote, false, owner);
                    assert_eq!(id.is_some(), model.len() < 64);
                    model.extend(id.map(|id| (remote, (id, owner))));
                }
            }
            assert_eq!(table.count(), model.len());
        }
    }
}
