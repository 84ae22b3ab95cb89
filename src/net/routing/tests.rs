//! The one test that has to reach inside. The others are in `tests/gateway/egress.rs`.

use std::os::unix::net::UnixDatagram;
use std::process::Command;
use std::time::{Duration, Instant};

use nix::sched::{CloneFlags, unshare};

use crate::net::*;

const PATIENCE: Duration = Duration::from_secs(30);

#[test]
#[ignore = "needs root and iproute2"]
fn a_stalled_ring_is_counted_and_replaced() {
    // On a thread of its own, since the namespace stays with the thread.
    std::thread::spawn(stall_and_recover).join().unwrap();
}

fn stall_and_recover() {
    unshare(CloneFlags::CLONE_NEWNET).unwrap();
    let tap = Tap::open("out").unwrap();
    let script = "ip link set out addrgenmode none; ip address add 192.0.2.1/24 dev out; ip link set out up
                  ip neighbour add 192.0.2.2 lladdr 02:00:00:00:00:02 dev out";
    assert!(Command::new("sh").args(["-ec", script]).status().unwrap().success());

    let (mut routing, mut egresses) = Routing::start(Some("out"), 1).unwrap();
    let config =
        NetworkConfig { backend: Backend::Mmsg, max_sockets: 1, max_flows: 1, egress: egresses.remove(0) };
    let mut network = Network::new(config, Waker::new().unwrap()).unwrap();
    let socket = bind("192.0.2.1:0".parse().unwrap(), &SocketOptions::default()).unwrap();
    network.attach(SocketId(0), socket, Class::Bulk).unwrap();
    let flow = network.open_flow(SocketId(0), "192.0.2.2:9".parse().unwrap(), false, (0, 0)).unwrap();

    // A full socket answers every send with EAGAIN, as a device with a stuck queue does.
    let (full, _reader) = UnixDatagram::pair().unwrap();
    full.set_nonblocking(true).unwrap();
    while full.send(&[]).is_ok() {}
    network.egress.xdp_socket().unwrap().divert_to(full.into());

    (0..600).for_each(|_| network.send(b"stuck", [flow]));
    let start = Instant::now();
    while network.counters().xdp_resets == 0 {
        network.poll(Some(Duration::from_millis(10)));
        assert!(start.elapsed() < PATIENCE, "the stall went unnoticed");
    }
    let counters = network.counters();
    assert_eq!((counters.sent, counters.xdp_not_sent, counters.xdp_ring_full), (0, 512, 88));

    // Meanwhile datagrams go by socket, and none of the stuck frames turns up.
    while network.counters().sent_by_xdp == 0 {
        network.send(b"later", [flow]);
        network.poll(Some(Duration::from_millis(10)));
        assert_eq!(tap.read(PATIENCE).unwrap()[42..47], *b"later");
        routing.handle_changes();
        assert!(start.elapsed() < PATIENCE, "the ring was not replaced");
    }
    assert!(network.counters().sent > 1);
}
