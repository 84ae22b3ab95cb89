//! The test bed: a relay's host and a clients' host, joined by veth, with a CPU each.
//!
//! The relay's default route leads to a hardware address that nobody owns. The clients' host counts
//! those frames and drops them, so the relay is not charged for any receiver's work.

use std::fs;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, LazyLock};

use core_affinity::CoreId;
use floorgate::net;

use crate::guest::{Card, Guest, Machine};
use crate::harness::{Namespace, Process};

pub const RELAY: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const CLIENTS: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);

/// Read before any thread is pinned.
static CPUS: LazyLock<Vec<CoreId>> = LazyLock::new(|| core_affinity::get_core_ids().unwrap_or_default());

pub fn client_cpu() -> CoreId {
    CPUS[0]
}

pub fn relay_cpu() -> CoreId {
    CPUS[CPUS.len() - 1]
}

/// Undoes a test bed's pinning of this thread, which the programs that it starts would inherit.
pub fn use_every_cpu() {
    let mut all = nix::sched::CpuSet::new();
    CPUS.iter().for_each(|cpu| all.set(cpu.id).unwrap());
    nix::sched::sched_setaffinity(nix::unistd::Pid::from_raw(0), &all).unwrap();
}

/// The words that run a program with all its threads on these CPUs.
pub fn on_cpus(cpus: &[CoreId]) -> [String; 3] {
    let cpus: Vec<_> = cpus.iter().map(|cpu| cpu.id.to_string()).collect();
    ["taskset".into(), "-c".into(), cpus.join(",")]
}

/// Names what is missing.
pub fn check(with_rtpengine: bool) -> Result<(), &'static str> {
    let runs = |program, argument| Command::new(program).arg(argument).output().is_ok();
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let needs = [
        (status.contains("\nUid:\t0\t"), "root, to make network namespaces"),
        (CPUS.len() >= 2, "two CPUs"),
        (runs("ip", "-V"), "the package iproute2"),
        (!with_rtpengine || runs("rtpengine", "--version"), "the package rtpengine-daemon"),
    ];
    needs.into_iter().find(|(is_met, _)| !is_met).map_or(Ok(()), |(_, need)| Err(need))
}

pub fn describe_machine() -> String {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let cpus = read("/proc/cpuinfo");
    let model = cpus.lines().find_map(|line| line.strip_prefix("model name")?.split(": ").nth(1));
    format!(
        "{}, {} CPUs, Linux {}",
        model.unwrap_or("unknown CPU"),
        CPUS.len(),
        read("/proc/sys/kernel/osrelease").trim()
    )
}

pub struct Testbed {
    /// With a guest, the host from which the relay's API is reached.
    pub relay: Arc<Namespace>,
    clients: Arc<Namespace>,
    guest: Option<Guest>,
    delivers: bool,
    addresses_given: AtomicU32,
}

impl Testbed {
    /// Everything that the relay sends is counted and dropped, even what is meant for a real socket.
    pub fn dropping() -> Self {
        net::raise_descriptor_limit().unwrap();
        assert!(core_affinity::set_for_current(client_cpu()));
        let (relay, clients) = (Arc::new(Namespace::new()), Arc::new(Namespace::new()));
        for host in [&relay, &clients] {
            host.sh("echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6 || true");
        }
        relay.link(("wire", &format!("{RELAY}/32")), &clients, ("wire", &format!("{CLIENTS}/24")));
        relay.sh("ip link set wire address 02:00:00:00:00:01
                  ip neighbour add 192.0.2.254 lladdr 02:00:00:00:00:fe dev wire
                  ip route add default via 192.0.2.254 dev wire onlink");
        clients.sh(&format!("ip neighbour add {RELAY} lladdr 02:00:00:00:00:01 dev wire"));
        Self { relay, clients, guest: None, delivers: false, addresses_given: AtomicU32::new(0) }
    }

    /// Like [`dropping`](Self::dropping), but the relay's host is a guest with an igb card and this kernel.
    pub fn in_guest(kernel: &str) -> Self {
        let machine = Machine { kernel, cards: &[Card::Igb], cpus: 1, counts_instructions: true };
        Self::boot(machine, "nic1", "")
    }

    /// Likewise, but with two cards in `bond0`, a bond of this mode. The guest's clock keeps real time.
    pub fn on_bond(mode: &str) -> Self {
        let script = format!(
            "ip link set bond0 type bond miimon 100 mode {mode}
             ip link set nic1 master bond0
             ip link set nic2 master bond0"
        );
        Self::boot(Machine { cards: &[Card::Igb; 2], ..Machine::DEFAULT }, "bond0", &script)
    }

    fn boot(machine: Machine, interface: &str, make_interface: &str) -> Self {
        use_every_cpu();
        let guest = Guest::boot(machine);
        guest.sh(&format!(
            "echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6
             {make_interface}
             ip address add {RELAY}/32 dev {interface}
             ip link set {interface} up
             ip route add default via 192.0.2.254 dev {interface} onlink"
        ));
        guest.outside.sh(&format!(
            "echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6
             ip address add {CLIENTS}/24 dev untagged
             ip neighbour add {RELAY} lladdr 02:00:00:00:01:01 dev untagged"
        ));
        guest.await_link(interface);
        guest.sh(&format!("ip neighbour add 192.0.2.254 lladdr 02:00:00:00:00:fe dev {interface}"));
        let (relay, clients) = (guest.outside.clone(), guest.outside.clone());
        Self { relay, clients, guest: Some(guest), delivers: false, addresses_given: AtomicU32::new(0) }
    }

    pub fn guest(&self) -> &Guest {
        self.guest.as_ref().expect("a test bed with a guest")
    }

    /// Where a relay listens for commands.
    pub fn control_address(&self) -> &'static str {
        if self.guest.is_some() { Guest::MANAGEMENT_ADDRESS } else { "127.0.0.1" }
    }

    /// Real sockets receive what is sent to them.
    pub fn delivering() -> Self {
        let mut bed = Self::dropping();
        bed.delivers = true;
        bed.clients.sh(&format!(
            "ip link set wire address 02:00:00:00:00:02
             ip neighbour replace {RELAY} lladdr 02:00:00:00:00:01 dev wire"
        ));
        bed.relay.sh(&format!(
            "ip neighbour add {CLIENTS} lladdr 02:00:00:00:00:02 dev wire
             ip route add {CLIENTS} dev wire"
        ));
        bed
    }

    /// The interface to give `--xdp`.
    pub fn xdp_interface(&self) -> &'static str {
        assert!(!self.delivers, "an AF_XDP frame that reaches a local socket can crash the kernel");
        "wire"
    }

    /// Starts a program on the relay's host, with all its threads on the given CPUs.
    pub fn spawn(&self, cpus: &[CoreId], program: &str, arguments: &str) -> Process {
        let words = self.guest.as_ref().map_or_else(|| on_cpus(cpus).into(), Guest::exec);
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).arg(program).args(arguments.split_whitespace());
        self.relay.enter(|| Process::spawn(&mut command))
    }

    pub fn client_socket(&self) -> UdpSocket {
        self.clients.enter(|| net::bind((CLIENTS, 0).into(), &net::SocketOptions::default())).unwrap()
    }

    /// For a listener that has no socket. Each call gives different ones.
    pub fn unused_addresses(&self) -> Addresses {
        // 198.18.0.0/15 is set aside for benchmarks (RFC 2544).
        let number = self.addresses_given.fetch_add(1, Ordering::Relaxed);
        let ip = Ipv4Addr::from_bits(Ipv4Addr::new(198, 18, 0, 0).to_bits() + number % (1 << 17));
        let port = 4000 + 4 * (number >> 17) as u16;
        Addresses { ip: ip.into(), audio_port: port, floor_port: port + 2 }
    }

    /// Frames that have crossed from the relay.
    pub fn delivered(&self) -> u64 {
        let devices = self.clients.enter(|| fs::read_to_string("/proc/thread-self/net/dev")).unwrap();
        let wire = devices.lines().find_map(|line| line.trim().strip_prefix("wire:")).unwrap();
        wire.split_whitespace().nth(1).unwrap().parse().unwrap()
    }
}

/// Where a participant receives.
#[derive(Clone, Copy)]
pub struct Addresses {
    pub ip: IpAddr,
    pub audio_port: u16,
    pub floor_port: u16,
}

impl Addresses {
    pub fn of(audio: &UdpSocket, floor: &UdpSocket) -> Self {
        let (audio, floor) = (audio.local_addr().unwrap(), floor.local_addr().unwrap());
        Self { ip: audio.ip(), audio_port: audio.port(), floor_port: floor.port() }
    }

    /// rtpengine will not publish AMR-WB, so for both relays the voice is labelled PCMU.
    pub fn audio_sdp(&self) -> String {
        let Self { ip, audio_port, .. } = self;
        format!(
            "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
             m=audio {audio_port} RTP/AVP 0\r\na=rtpmap:0 PCMU/8000\r\n"
        )
    }
}

/// The relay's address for the first `m=` line of this kind.
pub fn address_in(sdp: &str, media: &str) -> SocketAddr {
    let port = sdp
        .lines()
        .find_map(|line| line.strip_prefix("m=")?.strip_prefix(media)?.split(' ').nth(1)?.parse().ok());
    (RELAY, port.unwrap_or_else(|| panic!("no {media} port in {sdp:?}"))).into()
}
