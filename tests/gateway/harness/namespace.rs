//! Network namespaces as test hosts. They need root and iproute2.

use std::fs::File;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use nix::sched::{CloneFlags, setns};

use super::process::run;
use super::wait::wait_until;

/// A host with only its loopback interface, removed on drop.
pub struct Namespace {
    pub name: String,
}

impl Namespace {
    pub fn new() -> Self {
        static MADE: AtomicU32 = AtomicU32::new(0);
        let (process, number) = (std::process::id(), MADE.fetch_add(1, Ordering::Relaxed));
        let namespace = Self { name: format!("floorgate-{process}-{number}-{:04x}", fastrand::u16(..)) };
        run(Command::new("ip").args(["netns", "add", &namespace.name]));
        namespace.sh("ip link set lo up");
        namespace
    }

    /// The words that run a program in here, with a `/sys` to match; for `Setup::under`.
    pub fn exec(&self) -> [&str; 4] {
        ["ip", "netns", "exec", &self.name]
    }

    /// Runs a shell script in here, every line of which must succeed, and returns its output.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        run(Command::new("ip").args(&self.exec()[1..]).args(["sh", "-ec", script]))
    }

    /// Joins two hosts by a veth pair. Each end is an interface name and an address such as `192.0.2.1/24`.
    #[track_caller]
    pub fn link(&self, here: (&str, &str), other: &Namespace, there: (&str, &str)) {
        self.sh(&format!("ip link add {} type veth peer name {} netns {}", here.0, there.0, other.name));
        for (host, (interface, address)) in [(self, here), (other, there)] {
            let no_wait = if address.contains(':') { "nodad" } else { "" };
            host.sh(&format!(
                "ip address add {address} dev {interface} {no_wait}; ip link set {interface} up"
            ));
        }
        for (host, (interface, _)) in [(self, here), (other, there)] {
            wait_until("the link to be up", || {
                host.sh(&format!("ip link show {interface}")).contains("state UP")
            });
        }
    }

    /// Runs `action` on this host. Sockets, threads and processes that it makes stay here afterwards.
    pub fn enter<T>(&self, action: impl FnOnce() -> T) -> T {
        let _original = ReturnTo(File::open("/proc/thread-self/ns/net").unwrap());
        setns(File::open(format!("/run/netns/{}", self.name)).unwrap(), CloneFlags::CLONE_NEWNET).unwrap();
        action()
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        let _ = Command::new("ip").args(["netns", "delete", &self.name]).status();
    }
}

/// Takes this thread back to a namespace, even after a panic.
struct ReturnTo(File);

impl Drop for ReturnTo {
    fn drop(&mut self) {
        setns(&self.0, CloneFlags::CLONE_NEWNET).unwrap();
    }
}
