//! Two hosts joined so that AF_XDP can be tested safely.
//!
//! No frame from AF_XDP may reach a local stack or packet socket, since some kernels do not survive that.
//! So there is no veth pair here: each host has a TAP device, and threads copy frames between the two.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use floorgate::net::Tap;

use super::namespace::Namespace;

pub struct Cable {
    stop: Arc<AtomicBool>,
    copiers: Vec<JoinHandle<()>>,
    frames: Arc<Mutex<Vec<Vec<u8>>>>,
}

impl Cable {
    pub const INTERFACE: &str = "cable";
    pub const NEAR: [IpAddr; 2] =
        [IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)), IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1))];
    pub const FAR: [IpAddr; 2] =
        [IpAddr::V4(Ipv4Addr::new(192, 0, 2, 2)), IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 2))];

    /// The hardware addresses are 02:00:00:00:00:01 and 02:00:00:00:00:02.
    pub fn join(near: &Namespace, far: &Namespace) -> Self {
        let [near, far] = [(near, 1), (far, 2)].map(|(host, number)| {
            let tap = host.enter(|| Tap::open(Self::INTERFACE)).unwrap();
            host.sh(&format!(
                "echo 0 > /proc/sys/net/ipv6/conf/cable/accept_dad
                 ip link set cable address 02:00:00:00:00:0{number} txqueuelen 20000 up
                 ip address add 192.0.2.{number}/24 dev cable
                 ip address add 2001:db8::{number}/64 dev cable nodad"
            ));
            Arc::new(tap)
        });
        let (stop, frames) = (Arc::<AtomicBool>::default(), Arc::<Mutex<Vec<_>>>::default());
        let copiers =
            [(near.clone(), far.clone(), Some(frames.clone())), (far, near, None)].map(|(from, to, log)| {
                let stop = stop.clone();
                thread::spawn(move || {
                    while !stop.load(Ordering::Relaxed) {
                        // A device that is down has no frames, and says so at once.
                        let Some(frame) = from.read(Duration::from_millis(50)) else {
                            thread::sleep(Duration::from_millis(1));
                            continue;
                        };
                        log.iter().for_each(|log| log.lock().unwrap().push(frame.clone()));
                        let _ = to.write(&frame);
                    }
                })
            });
        Self { stop, copiers: copiers.into(), frames }
    }

    /// What the near host has sent since the last call.
    pub fn take_frames(&self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.frames.lock().unwrap())
    }
}

/// Removes both devices.
impl Drop for Cable {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        self.copiers.drain(..).for_each(|copier| drop(copier.join()));
    }
}
