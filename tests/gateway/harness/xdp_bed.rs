//! A test bed: a gateway that sends through AF_XDP on one end of a [`Cable`], and its phones on the other.

use std::env;
use std::net::IpAddr;
use std::process::Command;

use super::cable::Cable;
use super::gateway::{Gateway, Setup};
use super::namespace::Namespace;
use super::xdp_rerun::{GATEWAY_HOST, PHONE_ADDRESS};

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
        Gateway::setup().at_near_end(&self.near.name)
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
