//! How datagrams leave: as AF_XDP frames where that is right, by socket otherwise, and never held up
//! by a silent neighbour. These drive the network layer itself; `xdp.rs` drives a gateway.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use floorgate::net::{
    self, Class, Counters, Egress, FlowId, Network, NetworkConfig, Routing, SocketId, Tap, Waker, XdpChoice,
};
use tokio::sync::oneshot;

use crate::harness::*;

/// A worker's network on the near host, with a socket for each family, and its management thread.
struct Rig {
    network: Network,
    _stop_routing: oneshot::Sender<()>,
    cable: Option<Cable>,
    near: Namespace,
    far: Namespace,
}

/// A socket, and the flow that leads to it.
struct Listener {
    socket: Socket,
    flow: FlowId,
}

fn network_with(egress: Egress, send_buffer: Option<usize>) -> Network {
    let (backend, _) = net::choose_backend(net::IoChoice::Auto).unwrap();
    let config = NetworkConfig { backend, max_sockets: 2, max_flows: 1000, egress };
    let mut network = Network::new(config, Waker::new().unwrap()).unwrap();
    for (id, ip) in (0..).zip(Cable::NEAR) {
        let socket = net::bind((ip, 0).into(), &net::SocketOptions { dscp: 46, free_bind: true }).unwrap();
        send_buffer.inspect(|&size| socket2::SockRef::from(&socket).set_send_buffer_size(size).unwrap());
        network.attach(SocketId(id), socket, Class::Bulk).unwrap();
    }
    network
}

impl Rig {
    fn new() -> Self {
        Self::with(Some(Cable::INTERFACE), "", |egress| network_with(egress, None))
    }

    /// `script` runs on the near host first.
    fn with(xdp: Option<&str>, script: &str, network: impl FnOnce(Egress) -> Network) -> Self {
        let (near, far) = (Namespace::new(), Namespace::new());
        let cable = Some(Cable::join(&near, &far));
        near.sh(script);
        let (_stop_routing, stopped) = oneshot::channel();
        let network = near.enter(|| {
            let (routing, mut egresses) = Routing::start(xdp, XdpChoice::Copy, 1).unwrap();
            std::thread::spawn(|| {
                let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
                runtime.spawn(routing.run());
                let _ = runtime.block_on(stopped);
            });
            network(egresses.remove(0))
        });
        Self { network, _stop_routing, cable, near, far }
    }

    fn flow_to(&mut self, to: SocketAddr) -> FlowId {
        self.network.open_flow(SocketId(to.is_ipv6().into()), to, false, (0, 0)).unwrap()
    }

    fn listener(&mut self, socket: Socket) -> Listener {
        Listener { flow: self.flow_to(socket.local_addr().unwrap()), socket }
    }

    fn far_listener(&mut self, ip: IpAddr) -> Listener {
        self.listener(self.far.enter(|| Socket::bind(ip)))
    }

    /// Sends one datagram, and says whether it left as a frame.
    fn send(&mut self, to: &Listener, payload: &[u8]) -> bool {
        self.network.poll(Some(Duration::ZERO));
        let before = self.network.counters().sent_by_xdp;
        self.network.send(payload, [to.flow]);
        self.network.flush();
        self.network.counters().sent_by_xdp > before
    }

    /// Waits until datagrams reach the listener, as frames or not, and leaves none in flight.
    #[track_caller]
    fn await_way(&mut self, to: &Listener, as_frame: bool) {
        let mut ways = Vec::new();
        wait_until(if as_frame { "frames to arrive" } else { "datagrams to arrive by socket" }, || {
            let way = self.send(to, &ways.len().to_be_bytes());
            ways.push(way);
            let mut numbers =
                to.socket.drain().into_iter().map(|it| usize::from_be_bytes(it.try_into().unwrap()));
            numbers.next_back().is_some_and(|number| ways[number..].iter().all(|&way| way == as_frame))
        });
        self.send(to, b"end");
        while to.socket.read() != b"end" {}
    }

    fn take_frames(&self) -> Vec<Vec<u8>> {
        self.cable.as_ref().unwrap().take_frames()
    }

    /// Waits until a frame for the listener starts with these hardware addresses.
    #[track_caller]
    fn await_addresses(&mut self, to: &Listener, addresses: &str) {
        self.take_frames();
        wait_until(addresses, || {
            // The kernel's own IPv4 packets are never padded.
            self.send(to, b"")
                && self.take_frames().iter().any(|it| it.len() == 60 && it.starts_with(&octets(addresses)))
        });
    }
}

fn drops(counters: Counters) -> Vec<(&'static str, u64)> {
    counters.drops().filter(|(_, count)| *count > 0).collect()
}

#[test]
#[ignore = "needs root, iproute2 and tshark"]
fn tshark_finds_every_frame_correct() {
    let mut rig = Rig::new();
    let listeners = Cable::FAR.map(|ip| rig.far_listener(ip));
    listeners.iter().for_each(|listener| rig.await_way(listener, true));
    rig.take_frames();

    let (mut random, mut expected) = (fastrand::Rng::with_seed(1), Vec::new());
    let before = rig.network.counters().sent_by_xdp;
    for len in (0..200).chain([1000, 1451, 1452]) {
        // All ones make the most carries.
        for payload in [(0..len).map(|_| random.u8(..)).collect(), vec![0xff; len]] {
            rig.network.send(&payload, listeners.iter().map(|listener| listener.flow));
            rig.network.flush();
            listeners.iter().for_each(|listener| assert_eq!(listener.socket.read(), payload));
            // A status of 1 means good.
            expected.push(format!("192.0.2.1 192.0.2.2 46 64 1 {} 1", len + 8));
            expected.push(format!("2001:db8::1 2001:db8::2 46 64 {} 1", len + 8));
        }
    }
    assert_eq!(rig.network.counters().sent_by_xdp - before, expected.len() as u64);
    let fields = "ip.src ip.dst ip.dsfield.dscp ip.ttl ip.checksum.status \
                  ipv6.src ipv6.dst ipv6.tclass.dscp ipv6.hlim udp.length udp.checksum.status";
    assert_eq!(dissect(&rig.take_frames(), fields), expected);
}

#[test]
#[ignore = "needs root and iproute2"]
fn what_cannot_be_a_frame_goes_by_socket_and_in_order() {
    let mut rig = Rig::new();
    let elsewhere = Namespace::new();
    rig.near.link(("other", "198.51.100.1/24"), &elsewhere, ("other", "198.51.100.2/24"));
    elsewhere.sh("ip route add default via 198.51.100.1");
    let local = rig.listener(rig.near.enter(|| Socket::bind(Cable::NEAR[0])));
    let other_interface = rig.listener(elsewhere.enter(|| Socket::bind([198, 51, 100, 2].into())));

    for ip in Cable::FAR {
        // It starts unresolved. The first goes alone, since Linux itself lets a datagram pass those that have
        // waited for the neighbour, while another CPU sends them.
        let far = rig.far_listener(ip);
        assert!(!rig.send(&far, b"first"));
        assert_eq!(far.socket.read(), b"first");
        // Every fifth datagram is over the MTU.
        let before = rig.network.counters().sent_by_xdp;
        wait_until("a hundred frames", || {
            let payloads: Vec<_> = (1..=20).map(|n| vec![n; if n % 5 == 0 { 1600 } else { 70 }]).collect();
            rig.network.poll(Some(Duration::ZERO));
            payloads.iter().for_each(|payload| rig.network.send(payload, [far.flow]));
            rig.network.flush();
            payloads.iter().for_each(|payload| assert_eq!(&far.socket.read(), payload));
            rig.network.counters().sent_by_xdp >= before + 100
        });
    }
    for listener in [&local, &other_interface, &local, &other_interface] {
        assert!(!rig.send(listener, b"voice"));
        assert_eq!(listener.socket.read(), b"voice");
    }
    assert_eq!(drops(rig.network.counters()), []);
}

#[test]
#[ignore = "needs root and iproute2"]
fn frames_follow_a_flow_that_changes_its_port_and_stop_when_it_closes() {
    let mut rig = Rig::new();
    let before = rig.far_listener(Cable::FAR[0]);
    rig.await_way(&before, true);

    let after = Listener { socket: rig.far.enter(|| Socket::bind(Cable::FAR[0])), flow: before.flow };
    rig.network.set_remote_port(after.flow, after.socket.port());
    rig.await_way(&after, true);
    assert_eq!(before.socket.drain().len(), 0);

    rig.network.close_flow(after.flow);
    assert!(!rig.send(&after, b"voice"));
    assert_eq!(drops(rig.network.counters()), [("flow_closed", 1)]);
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_tie_of_ipv6_routes_is_left_to_the_kernel() {
    let mut rig = Rig::new();
    rig.far.sh("ip address add 2001:db8:9::9/128 dev lo");
    let listener = rig.far_listener("2001:db8:9::9".parse().unwrap());
    rig.near.sh("ip route add 2001:db8:9::/64 via 2001:db8::2 pref high");
    rig.await_way(&listener, true);
    rig.near.sh("ip route append 2001:db8:9::/64 dev cable pref low");
    rig.await_way(&listener, false);
}

#[test]
#[ignore = "needs root and iproute2"]
fn an_ipv6_route_is_followed_until_it_expires() {
    let mut rig = Rig::new();
    rig.far.sh("ip address add 2001:db8:9::9/128 dev lo");
    let listener = rig.far_listener("2001:db8:9::9".parse().unwrap());
    rig.near.sh("ip route add 2001:db8:9::/64 via 2001:db8::2 expires 1800");
    rig.await_way(&listener, true);

    // The kernel would announce the route's end only when it clears it away.
    rig.near.sh("ip route change 2001:db8:9::/64 via 2001:db8::2 expires 1");
    wait_until("the route to expire", || !rig.send(&listener, b"") && rig.network.counters().no_route > 0);
    assert!(rig.near.sh("ip -6 route").contains("2001:db8:9::/64"), "the test came too late");
}

#[test]
#[ignore = "needs root and iproute2"]
fn an_interfaces_ipv6_mtu_holds_for_ipv6_alone() {
    let mut rig = Rig::new();
    let [ipv4, ipv6] = Cable::FAR.map(|ip| rig.far_listener(ip));
    [&ipv4, &ipv6].into_iter().for_each(|listener| rig.await_way(listener, true));
    // With no change to a route or a link, so with no notice.
    rig.near.sh("echo 1280 > /proc/sys/net/ipv6/conf/cable/mtu");
    let mut is_frame = |to: &Listener, len| {
        let is_frame = rig.send(to, &vec![1; len]);
        assert_eq!(to.socket.read().len(), len);
        is_frame
    };
    wait_until("a longer datagram to go by socket", || is_frame(&ipv6, 1232) && !is_frame(&ipv6, 1233));
    wait_until("a longer frame over IPv4", || is_frame(&ipv4, 1472));
}

#[test]
#[ignore = "needs root and iproute2"]
fn no_frame_leaves_from_an_address_that_has_gone() {
    let mut rig = Rig::new();
    // These keep the routes.
    rig.near.sh("ip address add 192.0.2.9/25 dev cable; ip address add 2001:db8::9/64 dev cable nodad");
    for (far, near) in
        Cable::FAR.into_iter().zip(["192.0.2.1/24 dev cable", "2001:db8::1/64 dev cable nodad"])
    {
        rig.near.sh(&format!("ip neighbour replace {far} lladdr 02:00:00:00:00:02 dev cable"));
        let listener = rig.far_listener(far);
        rig.await_way(&listener, true);
        rig.near.sh(&format!("ip address delete {near}"));
        wait_until("frames to stop", || (0..20).all(|_| !rig.send(&listener, b"")));
        rig.near.sh(&format!("ip address add {near}"));
        wait_until("frames again", || rig.send(&listener, b""));
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn an_interface_may_be_given_by_another_of_its_names() {
    let script = "ip link property add dev cable altname towards-the-phones";
    let mut rig = Rig::with(Some("towards-the-phones"), script, |egress| network_with(egress, None));
    let listener = rig.far_listener(Cable::FAR[0]);
    rig.await_way(&listener, true);
}

#[test]
#[ignore = "needs root and iproute2"]
fn frames_follow_routes_rules_and_neighbours() {
    let mut rig = Rig::new();
    rig.far.sh("ip address add 203.0.113.9/32 dev lo");
    let listener = rig.far_listener([203, 0, 113, 9].into());
    rig.near.sh("ip route add default via 192.0.2.2");
    rig.await_way(&listener, true);

    for (change, addresses) in [
        (
            "ip neighbour add 192.0.2.3 lladdr 02:00:00:00:00:33 dev cable
          ip route add 203.0.113.0/24 via 192.0.2.3 metric 20",
            "020000000033 020000000001",
        ),
        ("ip neighbour replace 192.0.2.3 lladdr 02:00:00:00:00:34 dev cable", "020000000034 020000000001"),
        ("ip route add 203.0.113.0/24 via 192.0.2.2 metric 10", "020000000002 020000000001"),
        (
            "ip route add default via 192.0.2.3 table 1000
          ip rule add from 192.0.2.1 lookup 1000",
            "020000000034 020000000001",
        ),
        ("ip route add throw 203.0.113.9 table 1000", "020000000002 020000000001"),
        (
            "ip nexthop add id 1 via 192.0.2.3 dev cable; ip route add 203.0.113.8/30 nhid 1",
            "020000000034 020000000001",
        ),
        ("ip nexthop delete id 1", "020000000002 020000000001"),
        ("ip link set cable address 02:00:00:00:00:11", "020000000002 020000000011"),
    ] {
        rig.near.sh(change);
        rig.await_addresses(&listener, addresses);
    }

    // Only the kernel can follow these.
    rig.send(&listener, b"end");
    while listener.socket.read() != b"end" {}
    for change in [
        "rule % fwmark 7 lookup 1000",
        "route % 203.0.113.9 nexthop via 192.0.2.2 nexthop via 192.0.2.2 weight 2",
    ] {
        rig.near.sh(&format!("ip {}", change.replace('%', "add")));
        rig.await_way(&listener, false);
        rig.near.sh(&format!("ip {}", change.replace('%', "delete")));
        rig.await_way(&listener, true);
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_stale_neighbour_is_checked_again() {
    let mut rig = Rig::new();
    let listener = rig.far_listener(Cable::FAR[0]);
    rig.await_way(&listener, true);

    // The far host has been replaced, and said nothing.
    rig.near.sh("ip ntable change name arp_cache dev cable delay_probe 10 retrans 50");
    rig.far.sh("ip link set cable address 02:00:00:00:00:22");
    rig.near.sh("ip neighbour change 192.0.2.2 lladdr 02:00:00:00:00:02 dev cable nud stale");
    rig.await_addresses(&listener, "020000000022 020000000001");
}

#[test]
#[ignore = "needs root and iproute2"]
fn frames_resume_after_the_link_goes_down_or_is_replaced() {
    let mut rig = Rig::new();
    let listener = rig.far_listener(Cable::FAR[0]);
    rig.await_way(&listener, true);

    rig.near.sh("ip link set cable down");
    wait_until("the loss to be counted", || {
        !rig.send(&listener, &[0; 8]) && rig.network.counters().no_route > 0
    });
    assert_eq!(rig.network.counters().xdp_resets, 1);
    rig.near.sh("ip link set cable up");
    rig.await_way(&listener, true);

    rig.cable = None;
    rig.cable = Some(Cable::join(&rig.near, &rig.far));
    rig.await_way(&listener, true);
    assert!(rig.network.counters().xdp_resets >= 2);
}

#[test]
#[ignore = "needs root and iproute2"]
fn each_worker_sends_on_its_own_queue() {
    let host = Namespace::new();
    let queues = host.enter(|| [(); 2].map(|()| Tap::open("out").unwrap()));
    host.sh("ip link set out addrgenmode none; ip address add 192.0.2.1/24 dev out; ip link set out up
             ip neighbour add 192.0.2.2 lladdr 02:00:00:00:00:02 dev out");
    let (_routing, egresses) = host.enter(|| Routing::start(["out"], XdpChoice::Copy, 2)).unwrap();
    for (egress, queue) in egresses.into_iter().zip(&queues) {
        let mut network = host.enter(|| network_with(egress, None));
        let flow = network.open_flow(SocketId(0), (Cable::FAR[0], 9).into(), false, (0, 0)).unwrap();
        // More than the ring holds, so frames must be reused.
        for round in 0..4 {
            (0..200).for_each(|n| network.send(&[round, n], [flow]));
            network.flush();
            (0..200).for_each(|n| assert_eq!(queue.read(PATIENCE).unwrap()[42..44], [round, n]));
        }
        assert_eq!(network.counters().sent_by_xdp, 800);
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn an_interface_that_cannot_serve_is_refused_with_advice() {
    let host = Namespace::new();
    let _tap = host.enter(|| Tap::open("out")).unwrap();
    let refusal =
        |interface, workers| host.enter(|| net::check_xdp(interface, workers)).unwrap_err().to_string();
    assert!(refusal("eth9", 1).contains("no such interface"));
    assert!(refusal("lo", 1).contains("not an Ethernet interface"));
    assert!(refusal("out", 1).contains("it is down"));
    host.sh("ip link set out up");
    assert!(
        refusal("out", 2).contains("the interface has 1: add some with `ethtool -L`, or use --workers 1")
    );
    // A queue that is in use hides no other fault.
    let _running = host.enter(|| Routing::start(["out"], XdpChoice::Copy, 1)).unwrap();
    assert!(refusal("out", 2).contains("the interface has 1"));
    host.sh("ip link add bridge0 type bridge; ip link set out master bridge0");
    // Copy mode has always started on one.
    let modes = host.enter(|| net::check_xdp("out", 1)).unwrap();
    let reasons = [modes.copy_warning.unwrap(), modes.zero_copy.unwrap_err().to_string()];
    assert!(reasons.iter().all(|why| why.contains("is a member of bridge0")), "{reasons:?}");
}

/// Talks to one listener among 40 that never answer ARP, all on one socket of Linux's default size.
/// Returns how many of 300 packets the kernel took for it.
fn talk_among_silent_hosts(rig: &mut Rig) -> usize {
    let listener = rig.far_listener(Cable::FAR[0]);
    let silent: Vec<_> = (100..140).map(|host| rig.flow_to(([192, 0, 2, host], 9).into())).collect();
    let mut heard = 0;
    for n in 0..300u16 {
        rig.network.poll(Some(Duration::ZERO));
        rig.network.send(&n.to_be_bytes(), silent.iter().copied());
        rig.network.flush();
        let before = rig.network.counters().sent;
        rig.send(&listener, &n.to_be_bytes());
        if rig.network.counters().sent > before {
            assert_eq!(listener.socket.read(), n.to_be_bytes());
            heard += 1;
        }
    }
    heard
}

#[test]
#[ignore = "needs root and iproute2"]
fn hosts_that_never_answer_arp_cost_no_other_listener_a_packet() {
    let size = Some(212_992);
    let known = "ip neighbour add 192.0.2.2 lladdr 02:00:00:00:00:02 dev cable";
    for xdp in [None, Some(Cable::INTERFACE)] {
        let mut rig = Rig::with(xdp, known, |egress| network_with(egress, size));
        assert_eq!(talk_among_silent_hosts(&mut rig), 300);
        assert!(matches!(drops(rig.network.counters())[..], [("neighbour_silent", _)]));

        // One of them wakes up, and hears again.
        rig.far.sh("ip address add 192.0.2.100/24 dev cable");
        let woken = rig.far_listener([192, 0, 2, 100].into());
        wait_until("the host that woke to hear", || {
            rig.send(&woken, b"voice") == xdp.is_some() && !woken.socket.drain().is_empty()
        });
    }
    let mut unguarded = Rig::with(None, known, |_| network_with(Egress::default(), size));
    assert!(talk_among_silent_hosts(&mut unguarded) < 300, "the test cannot fail");
}
