//! The tests that have to reach inside. The others are in `tests/gateway/egress.rs`.

use std::io::ErrorKind;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixDatagram;
use std::process::Command;
use std::time::{Duration, Instant};

use nix::sched::{CloneFlags, unshare};

use super::netlink::Netlink;
use crate::net::*;

const PATIENCE: Duration = Duration::from_secs(30);

/// One flow, whose frames go to a TAP device.
struct Rig {
    tap: Tap,
    routing: Routing,
    network: Network,
    flow: FlowId,
    _unread: Option<UnixDatagram>,
}

impl Rig {
    /// On a thread of its own, since the namespace stays with the thread.
    fn run(test: fn(Self)) {
        std::thread::spawn(move || test(Self::new())).join().unwrap();
    }

    fn new() -> Self {
        unshare(CloneFlags::CLONE_NEWNET).unwrap();
        let tap = Tap::open("out").unwrap();
        let script =
            "ip link set out addrgenmode none; ip address add 192.0.2.1/24 dev out; ip link set out up
                      ip neighbour add 192.0.2.2 lladdr 02:00:00:00:00:02 dev out";
        assert!(Command::new("sh").args(["-ec", script]).status().unwrap().success());

        let (routing, mut egresses) = Routing::start(["out"], XdpChoice::Copy, 1).unwrap();
        let config = NetworkConfig {
            backend: Backend::Mmsg,
            max_sockets: 1,
            max_flows: 1,
            egress: egresses.remove(0),
        };
        let mut network = Network::new(config, Waker::new().unwrap()).unwrap();
        let socket = bind("192.0.2.1:0".parse().unwrap(), &SocketOptions::default()).unwrap();
        network.attach(SocketId(0), socket, Class::Bulk).unwrap();
        let flow = network.open_flow(SocketId(0), "192.0.2.2:9".parse().unwrap(), false, (0, 0)).unwrap();
        Self { tap, routing, network, flow, _unread: None }
    }

    /// Returns the real socket. A full one answers every send with EAGAIN, as a stuck device does.
    fn stall(&mut self) -> OwnedFd {
        let (full, unread) = UnixDatagram::pair().unwrap();
        full.set_nonblocking(true).unwrap();
        while full.send(&[]).is_ok() {}
        self._unread = Some(unread);
        self.network.egress.xdp_socket().unwrap().divert_to(full.into())
    }

    fn next_payload(&self) -> [u8; 5] {
        *self.tap.read(PATIENCE).unwrap()[42..].first_chunk().unwrap()
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_stalled_ring_is_counted_and_replaced() {
    Rig::run(|mut rig| {
        drop(rig.stall());
        (0..600).for_each(|_| rig.network.send(b"stuck", [rig.flow]));
        let start = Instant::now();
        while rig.network.counters().xdp_resets == 0 {
            rig.network.poll(Some(Duration::from_millis(10)));
            assert!(start.elapsed() < PATIENCE, "the stall went unnoticed");
        }
        let counters = rig.network.counters();
        assert_eq!((counters.sent, counters.xdp_not_sent, counters.xdp_ring_full), (0, 512, 88));

        // Meanwhile datagrams go by socket, and none of the stuck frames turns up.
        while rig.network.counters().sent_by_xdp == 0 {
            rig.network.send(b"later", [rig.flow]);
            rig.network.poll(Some(Duration::from_millis(10)));
            assert_eq!(&rig.next_payload(), b"later");
            rig.routing.replenish_sockets();
            assert!(start.elapsed() < PATIENCE, "the ring was not replaced");
        }
        assert!(rig.network.counters().sent > 1);
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn while_the_tables_cannot_be_read_datagrams_go_by_socket_and_the_ring_stays() {
    Rig::run(|mut rig| {
        let readable = Netlink::open().unwrap().snapshot(None, &["out".into()]);
        for (reading, frames) in [(Err(ErrorKind::OutOfMemory.into()), 0), (readable, 1)] {
            rig.routing.take_reading(reading);
            rig.network.poll(Some(Duration::ZERO));
            rig.network.send(b"voice", [rig.flow]);
            rig.network.flush();
            assert_eq!(&rig.next_payload(), b"voice");
            let counters = rig.network.counters();
            assert_eq!((counters.sent_by_xdp, counters.xdp_resets), (frames, 0));
        }
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_datagram_that_cannot_be_a_frame_waits_for_the_frames_before_it() {
    Rig::run(|mut rig| {
        let socket = rig.stall();
        for payload in [&b"first"[..], &[b'L'; 1600], b"third"] {
            rig.network.send(payload, [rig.flow]);
            rig.network.flush();
        }
        assert_eq!(rig.network.counters().sent, 0);

        rig.network.egress.xdp_socket().unwrap().divert_to(socket);
        rig.network.flush();
        // The long one leaves as two fragments.
        assert_eq!([(); 4].map(|()| rig.next_payload()), [*b"first", *b"LLLLL", *b"LLLLL", *b"third"]);
        assert_eq!(rig.network.counters().drops().map(|(_, count)| count).sum::<u64>(), 0);
    });
}
