//! The settings of the workers, their ports and the limits on calls.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::RangeInclusive;
use std::time::Duration;

use ipnet::IpNet;

use super::networks::{DEFAULT_NETWORK, NetworkAddress, Networks};
use crate::net::{InterfaceName, IoChoice, XdpChoice};

/// Each field has the name of its configuration key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// Where media sockets bind: one address for each family at most.
    pub media_address: Vec<IpAddr>,
    /// What is written into SDP instead, behind a 1:1 NAT: one for each family at most.
    pub advertise: Vec<IpAddr>,
    /// More media addresses, each under the name that signalling asks for it by.
    pub network: Vec<NetworkAddress>,
    /// The range that the workers' pools and the links' ports come from.
    pub ports: RangeInclusive<u16>,
    /// Port sets (audio, RTCP, floor) in each worker's pool. It caps the phones behind one address.
    pub pool_size: u16,
    /// `None`: one for each of `cpus`, or else for each usable CPU but one.
    pub workers: Option<usize>,
    /// The CPUs to pin workers to. Empty: from those that this process may use.
    pub cpus: Vec<usize>,
    pub io: IoChoice,
    /// Send through AF_XDP on these interfaces.
    pub xdp: Vec<InterfaceName>,
    pub xdp_mode: XdpChoice,
    /// How long a busy worker lets voice gather, to wake less often.
    pub gather: Duration,
    pub dscp_voice: u8,
    pub dscp_floor: u8,
    /// The networks that media may be sent to. Empty: any.
    pub allowed_peers: Vec<IpNet>,
    /// The media address moves between machines: serve only while this one holds it.
    pub floating: bool,
    pub max_calls: usize,
    pub max_participants: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            media_address: vec![Ipv4Addr::LOCALHOST.into()],
            advertise: Vec::new(),
            network: Vec::new(),
            ports: 20000..=29999,
            pool_size: 128,
            workers: None,
            cpus: Vec::new(),
            io: IoChoice::Auto,
            xdp: Vec::new(),
            xdp_mode: XdpChoice::Copy,
            gather: Duration::from_micros(400),
            dscp_voice: 46,
            dscp_floor: 40,
            allowed_peers: Vec::new(),
            floating: false,
            max_calls: 250_000,
            max_participants: 1_200_000,
        }
    }
}

impl Settings {
    pub fn limits(&self) -> Limits {
        Limits { calls: self.max_calls, participants: self.max_participants }
    }

    /// The addresses that this gateway writes into SDP on the default network.
    pub fn advertised(&self) -> Vec<IpAddr> {
        let outside =
            |bound: &IpAddr| self.advertise.iter().find(|ip| ip.is_ipv4() == bound.is_ipv4()).copied();
        self.media_address.iter().map(|bound| outside(bound).unwrap_or(*bound)).collect()
    }

    pub fn networks(&self) -> Networks {
        let default = self.media_address.iter().zip(self.advertised());
        let default =
            default.map(|(&ip, advertised)| NetworkAddress { name: DEFAULT_NETWORK.into(), ip, advertised });
        default.chain(self.network.iter().cloned()).collect()
    }

    /// Where the sockets of every network bind.
    pub fn media_addresses(&self) -> Vec<IpAddr> {
        self.networks().addresses().map(|address| address.ip).collect()
    }

    /// The CPU of each worker.
    pub fn worker_cpus(&self) -> Vec<Option<usize>> {
        let mut cpus = self.cpus.clone();
        let mut wanted = cpus.len();
        if cpus.is_empty() {
            // From the last down, since the first tends to take the interrupts.
            cpus = inherited_cpus().into_iter().rev().collect();
            // This count also honours a container's CPU quota. One is left for the management thread.
            let spare = std::thread::available_parallelism().map_or(1, usize::from) - 1;
            // A quarter of the range stays free for links.
            wanted = spare.min(self.ports.len() * 3 / 4 / self.ports_for_a_worker().max(1)).max(1);
        }
        let workers = self.workers.unwrap_or(wanted);
        (0..workers).map(|worker| cpus.get(worker % cpus.len().max(1)).copied()).collect()
    }

    /// The CPUs of this process that have no worker.
    pub fn spare_cpus(&self) -> Vec<usize> {
        let taken = self.worker_cpus();
        inherited_cpus().into_iter().filter(|&cpu| !taken.contains(&Some(cpu))).collect()
    }

    fn ports_for_a_worker(&self) -> usize {
        3 * usize::from(self.pool_size)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub calls: usize,
    pub participants: usize,
}

impl Limits {
    /// What each worker makes room for: half as much again as an even share, and never too little for
    /// the largest call.
    pub fn for_each_of(self, workers: usize) -> Self {
        let share = |total: usize| (3 * total).div_ceil(2 * workers).max(50_000).min(total);
        Self { calls: share(self.calls), participants: share(self.participants) }
    }
}

/// The CPUs that this process was started on. An isolated one is taken only if `cpus` names it.
fn inherited_cpus() -> Vec<usize> {
    core_affinity::get_core_ids().unwrap_or_default().into_iter().map(|core| core.id).collect()
}
