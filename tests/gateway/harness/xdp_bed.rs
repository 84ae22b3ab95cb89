//! A gateway that sends through AF_XDP on one end of a [`Cable`], and its phones on the other.

use std::env;
use std::net::{IpAddr, Ipv4Addr};
use std::process::Command;

use super::{Cable, Gateway, Namespace, Setup};

/// Set only for tests that [`XdpBed::rerun`] runs.
const GATEWAY_HOST: &str = "TEST_XDP_GATEWAY_HOST";
const PHONE_ADDRESS: &str = "TEST_XDP_PHONE_ADDRESS";

pub struct XdpBed {
    pub cable: Cable,
    /// The gateway's host.
    pub near: Namespace,
    /// The host of the phones and of signalling.
    pub far: Namespace,
}

impl XdpBed {
    /// The far host's hardware address is known, so that even the first datagram is a frame.
    pub fn new() -> Self {
        let (near, far) = (Namespace::new(), Namespace::new());
        let cable = Cable::join(&near, &far);
        for ip in Cable::FAR {
            near.sh(&format!("ip neighbour replace {ip} lladdr 02:00:00:00:00:02 dev cable"));
        }
        Self { cable, near, far }
    }

    /// Its API can be reached only from the far host.
    pub fn setup(&self) -> Setup {
        self.setup_without_xdp().flag("--xdp", Cable::INTERFACE)
    }

    pub fn setup_without_xdp(&self) -> Setup {
        on_host(Gateway::setup(), &self.near.name)
    }

    /// Runs this program's tests that match `filters` again, on this bed and with phones at `address`.
    /// Returns how many passed. They go one by one, since a device queue serves one gateway.
    #[track_caller]
    pub fn rerun(&self, filters: &[&str], address: IpAddr) -> usize {
        let mut tests = Command::new(env::current_exe().unwrap());
        tests.args(filters).arg("--test-threads=1");
        tests.env(GATEWAY_HOST, &self.near.name).env(PHONE_ADDRESS, address.to_string());
        let output = self.far.enter(|| tests.output()).unwrap();
        let report = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(output.status.success(), "{report}");
        report.lines().filter(|line| line.ends_with("... ok")).count()
    }

    /// By the near host's own count, which frames do not enter.
    pub fn sent_by_socket(&self) -> u64 {
        let counts = self.near.sh("nstat --ignore --zeros --noupdate UdpOutDatagrams Udp6OutDatagrams");
        let counts = counts.lines().filter_map(|line| line.split_whitespace().nth(1)?.parse::<u64>().ok());
        counts.reduce(|a, b| a + b).expect("nstat's counters")
    }
}

fn on_host(setup: Setup, host: &str) -> Setup {
    let setup = Cable::NEAR.iter().fold(setup, |setup, ip| setup.flag("--media-address", ip.to_string()));
    setup
        .under(["ip", "netns", "exec", host])
        .env("FLOORGATE_CONTROL", format!("{}:0", Cable::NEAR[0]))
        .token("a-token-for-the-far-host")
}

/// Moves a gateway on to the bed, if this test is being rerun on one.
pub(super) fn relocate(setup: Setup) -> Setup {
    match env::var(GATEWAY_HOST) {
        Ok(host) => on_host(setup, &host).flag("--xdp", Cable::INTERFACE),
        Err(_) => setup,
    }
}

/// Where a phone is unless its test says otherwise: on loopback, or on the bed's far host.
pub fn home_address() -> IpAddr {
    env::var(PHONE_ADDRESS).map_or(Ipv4Addr::LOCALHOST.into(), |address| address.parse().unwrap())
}
