//! Two machines with keepalived, on a switch with the clients and Redis, each in a network namespace.

use std::fs;
use std::net::Ipv4Addr;
use std::process::Command;

use tempfile::TempDir;

use super::{Namespace, Process, wait_until};

/// The address that moves, as in the example configuration.
pub const MEDIA: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
/// The clients' and Redis's.
pub const CLIENTS: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 10);

pub struct Site {
    pub redis: Process,
    pub machines: [Namespace; 2],
    /// It is also the switch.
    pub clients: Namespace,
    folder: TempDir,
}

impl Site {
    /// The script that keepalived runs.
    pub const CHECK: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tools/deploy/keepalived/check-floorgate");

    pub fn build() -> Self {
        let (clients, machines) = (Namespace::new(), [Namespace::new(), Namespace::new()]);
        clients.sh(&format!("ip link add switch up type bridge; ip address add {CLIENTS}/24 dev switch"));
        for (number, machine) in machines.iter().enumerate() {
            clients.sh(&format!(
                "ip link add port{number} type veth peer name eth0 netns {}; ip link set port{number} master switch up",
                machine.name
            ));
            machine
                .sh(&format!("ip address add {}/24 dev eth0; ip link set eth0 up", Self::address_of(number)));
            // It is usual beside keepalived, and lets a program bind an address that it does not hold.
            machine.sh("echo 1 >/proc/sys/net/ipv4/ip_nonlocal_bind");
            wait_until("the switch to forward", || {
                clients.sh(&format!("bridge link show dev port{number}")).contains("forwarding")
            });
        }
        let folder = TempDir::new().unwrap();
        Self { redis: start_redis(&clients, &folder), machines, clients, folder }
    }

    pub fn address_of(machine: usize) -> Ipv4Addr {
        Ipv4Addr::new(192, 0, 2, 11 + machine as u8)
    }

    /// Kills Redis if it still runs, and starts an empty one.
    pub fn restart_redis(&mut self) {
        self.redis.kill();
        self.redis = start_redis(&self.clients, &self.folder);
    }

    /// What both gateways are started with, besides a token.
    pub fn gateway_arguments() -> Vec<String> {
        let line =
            format!("--control 0.0.0.0:8380 --media-address {MEDIA} --floating --state redis://{CLIENTS}");
        line.split(' ').map(String::from).collect()
    }

    /// Runs keepalived with the example configuration, advertising every so many seconds.
    pub fn keepalived(&self, machine: usize, advert_int: &str) -> Process {
        let path = |name| self.folder.path().join(format!("{name}-{machine}")).display().to_string();
        let config = include_str!("../../../tools/deploy/keepalived/keepalived.conf")
            .replace("/run/floorgate-ended", &path("ended"))
            .replace("/usr/share/floorgate/keepalived/check-floorgate", Self::CHECK)
            .replace("advert_int 0.1", &format!("advert_int {advert_int}"));
        fs::write(path("config"), config).unwrap();
        let mut command = Command::new("keepalived");
        command.args([
            "--dont-fork",
            "--log-console",
            "--no-syslog",
            "--vrrp",
            "--use-file",
            &path("config"),
        ]);
        command.args(["--pid", &path("pid"), "--vrrp_pid", &path("vrrp-pid")]);
        self.machines[machine].enter(|| Process::spawn(&mut command))
    }

    /// Does what the example has systemd do when the gateway ends or has started.
    pub fn report_ended(&self, machine: usize, has_ended: bool) {
        fs::write(self.folder.path().join(format!("ended-{machine}")), if has_ended { "1\n" } else { "0\n" })
            .unwrap();
    }

    pub fn set_link(&self, machine: usize, is_up: bool) {
        self.clients.sh(&format!("ip link set port{machine} {}", if is_up { "up" } else { "down" }));
    }
}

fn start_redis(host: &Namespace, folder: &TempDir) -> Process {
    let mut command = Command::new("redis-server");
    command.args(["--protected-mode", "no", "--save", "", "--dir"]).arg(folder.path());
    let redis = host.enter(|| Process::spawn(&mut command));
    redis.log_line("Ready to accept");
    redis
}
