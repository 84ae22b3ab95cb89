//! One suite, run on both back ends over real sockets on loopback.

use std::net::{SocketAddr, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

use super::*;

const PATIENCE: Duration = Duration::from_secs(30);

macro_rules! on_both_back_ends {
    ($($test:ident),* $(,)?) => {
        mod mmsg {
            $(#[test] fn $test() { super::$test(super::Rig::new(super::Backend::Mmsg)) })*
        }
        mod uring {
            $(#[test] fn $test() { super::$test(super::Rig::new(super::uring_or_its_fall_back())) })*
        }
    };
}

on_both_back_ends!(
    a_datagram_arrives_with_its_source_and_time,
    empty_and_longest_datagrams_pass_and_longer_ones_are_counted,
    fan_out_keeps_its_order_across_batches,
    a_failed_send_is_counted_and_costs_no_other,
    closed_ports_cost_the_other_flows_of_their_socket_nothing,
    icmp_errors_neither_end_a_receive_nor_fill_its_buffer,
    a_full_bulk_class_does_not_hold_up_urgent,
    caught_up_means_that_every_socket_was_emptied,
    after_a_burst_every_port_answers_and_polls_sleep,
    polls_sleep_after_a_burst_on_one_socket,
    what_the_kernel_drops_is_counted,
    a_wake_is_never_lost,
    a_socket_id_is_used_once,
);

/// Where a sandbox forbids io_uring, the suite runs on what a gateway would use there, and says so.
fn uring_or_its_fall_back() -> Backend {
    use std::io::Write;
    let (backend, reason) = choose_backend(IoChoice::Auto).unwrap();
    if let Some(reason) = reason {
        writeln!(std::io::stderr(), "NOT TESTED on io_uring: {reason}").unwrap();
    }
    backend
}

struct Rig {
    network: Network,
    waker: Waker,
    addresses: Vec<SocketAddr>,
    peer: UdpSocket,
}

fn peer_on(address: &str) -> UdpSocket {
    let socket = bind(address.parse().unwrap(), &SocketOptions::default()).unwrap();
    socket.set_nonblocking(false).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

fn heard(socket: &UdpSocket) -> Vec<u8> {
    let mut buffer = [0; MAX_DATAGRAM];
    loop {
        match socket.recv(&mut buffer) {
            // A ring that this thread has dropped interrupts it once more, some time later.
            Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
            received => return buffer[..received.unwrap()].to_vec(),
        }
    }
}

impl Rig {
    fn new(backend: Backend) -> Self {
        raise_descriptor_limit().unwrap();
        let waker = Waker::new().unwrap();
        let config = NetworkConfig { backend, max_sockets: 128, max_flows: 64, egress: Egress::default() };
        let network = Network::new(config, waker.clone()).unwrap();
        Self { network, waker, addresses: Vec::new(), peer: peer_on("127.0.0.1:0") }
    }

    fn attach(&mut self, socket: UdpSocket, class: Class) -> SocketId {
        let id = SocketId(self.addresses.len() as u16);
        self.addresses.push(socket.local_addr().unwrap());
        self.network.attach(id, socket, class).unwrap();
        id
    }

    fn port(&mut self, class: Class) -> SocketId {
        self.attach(bind("127.0.0.1:0".parse().unwrap(), &SocketOptions::default()).unwrap(), class)
    }

    fn flow(&mut self, socket: SocketId, peer: &UdpSocket) -> FlowId {
        self.network.open_flow(socket, peer.local_addr().unwrap(), false, (0, 0)).unwrap()
    }

    fn inject(&self, socket: SocketId, payload: &[u8]) {
        self.peer.send_to(payload, self.addresses[usize::from(socket.0)]).unwrap();
    }

    /// Returns once all that this thread injected has reached its socket. Loopback may defer delivery,
    /// but keeps the order of what is sent on one CPU.
    fn await_delivery(&self) {
        self.peer.send_to(b"marker", self.peer.local_addr().unwrap()).unwrap();
        assert_eq!(heard(&self.peer), b"marker");
    }

    fn next(&mut self, class: Class) -> (Arrival, Vec<u8>) {
        let (mut buffer, start) = ([0; MAX_DATAGRAM], Instant::now());
        loop {
            if let Some(arrival) = self.network.recv(class, &mut buffer) {
                return (arrival, buffer[..arrival.len].to_vec());
            }
            assert!(start.elapsed() < PATIENCE, "nothing arrived");
            self.network.poll(Some(PATIENCE));
        }
    }

    /// Reads in small steps, as a worker does, and stops as soon as the network says that it has caught up.
    fn read_until_caught_up(&mut self, class: Class) -> Vec<(SocketId, Vec<u8>)> {
        let (mut buffer, mut read) = ([0; MAX_DATAGRAM], Vec::new());
        for _ in 0..100_000 {
            self.network.poll(Some(Duration::ZERO));
            for _ in 0..7 {
                if self.network.caught_up(class) {
                    return read;
                }
                let arrival = self.network.recv(class, &mut buffer);
                read.extend(arrival.map(|it| (it.socket, buffer[..it.len].to_vec())));
            }
        }
        panic!("it never caught up");
    }

    fn assert_polls_sleep(&mut self) {
        let (start, mut polls) = (Instant::now(), 0);
        while start.elapsed() < Duration::from_millis(100) {
            self.network.poll(Some(Duration::from_millis(50)));
            polls += 1;
        }
        assert!(polls < 8, "{polls} polls: it spins");
    }
}

fn stay_on_one_cpu() {
    assert!(core_affinity::set_for_current(core_affinity::get_core_ids().unwrap()[0]));
}

fn a_datagram_arrives_with_its_source_and_time(mut rig: Rig) {
    let socket = rig.port(Class::Urgent);
    let flow = rig.network.open_flow(socket, rig.peer.local_addr().unwrap(), false, (7, 0)).unwrap();
    let before = unix_time_ns();
    rig.inject(socket, b"request");

    let (arrival, payload) = rig.next(Class::Urgent);
    assert_eq!(payload, b"request");
    assert!((before..=unix_time_ns()).contains(&arrival.received_unix_ns));
    assert_eq!(rig.network.find_flow(arrival.socket, arrival.from), Some((flow, (7, 0))));
    assert_eq!(rig.network.flow_addresses(flow), Some((rig.addresses[0], arrival.from)));

    rig.network.send(b"granted", [flow]);
    rig.network.poll(Some(Duration::ZERO));
    rig.peer.connect(rig.addresses[0]).unwrap();
    assert_eq!(heard(&rig.peer), b"granted");
    assert_eq!((rig.network.counters().received, rig.network.counters().sent), (1, 1));
}

fn empty_and_longest_datagrams_pass_and_longer_ones_are_counted(mut rig: Rig) {
    stay_on_one_cpu();
    let socket = rig.port(Class::Bulk);
    for len in [0, MAX_DATAGRAM + 1, 0, MAX_DATAGRAM, 9000, 1] {
        rig.inject(socket, &vec![len as u8; len]);
    }
    rig.await_delivery();
    let read: Vec<_> = rig.read_until_caught_up(Class::Bulk).into_iter().map(|(_, bytes)| bytes).collect();
    assert_eq!(read, [vec![], vec![], vec![0; MAX_DATAGRAM], vec![1]]);
    assert_eq!(rig.network.counters().too_long, 2);
}

fn fan_out_keeps_its_order_across_batches(mut rig: Rig) {
    stay_on_one_cpu();
    let sockets = [rig.port(Class::Bulk), rig.port(Class::Bulk)];
    let listeners: Vec<_> = (0..7).map(|_| peer_on("127.0.0.1:0")).collect();
    let flows: Vec<_> = listeners.iter().enumerate().map(|(n, it)| rig.flow(sockets[n / 4], it)).collect();
    // Short payloads fill the batch's list first, and long ones its bytes.
    let payloads: Vec<_> = (0..50u8).map(|n| vec![n; if n < 30 { 70 } else { MAX_DATAGRAM }]).collect();
    for payload in &payloads {
        rig.network.send(payload, flows.iter().copied());
    }
    rig.network.flush();
    for listener in &listeners {
        payloads.iter().for_each(|payload| assert_eq!(&heard(listener), payload));
    }
    assert_eq!(rig.network.counters().sent, 350);
}

fn a_failed_send_is_counted_and_costs_no_other(mut rig: Rig) {
    let socket = rig.port(Class::Bulk);
    let [first, gone, last] = [(); 3].map(|()| peer_on("127.0.0.1:0"));
    let port_zero = rig.network.open_flow(socket, "127.0.0.1:0".parse().unwrap(), false, (0, 0)).unwrap();
    let flows = [rig.flow(socket, &first), port_zero, rig.flow(socket, &gone), rig.flow(socket, &last)];
    rig.network.close_flow(flows[2]);
    rig.network.send(b"voice", flows);
    rig.network.send(&[0; MAX_DATAGRAM + 1], [flows[0]]);
    rig.network.flush();

    assert_eq!([heard(&first), heard(&last)], [b"voice"; 2]);
    let counters = rig.network.counters();
    let drops: Vec<_> = counters.drops().filter(|(_, count)| *count > 0).collect();
    assert_eq!((counters.sent, drops), (2, vec![("too_long", 1), ("flow_closed", 1), ("send_failed", 1)]));
}

/// Nothing listens there, and no other test can begin to: the socket is connected elsewhere.
fn closed_port(address: &str) -> UdpSocket {
    let socket = peer_on(address);
    socket.connect(socket.local_addr().unwrap()).unwrap();
    socket
}

fn closed_ports_cost_the_other_flows_of_their_socket_nothing(mut rig: Rig) {
    stay_on_one_cpu();
    for address in ["127.0.0.1:0", "[::1]:0"] {
        let socket =
            rig.attach(bind(address.parse().unwrap(), &SocketOptions::default()).unwrap(), Class::Bulk);
        let is_closed = [true, false, true, true, false, false, true, false];
        let peers =
            is_closed.map(|is_closed| if is_closed { closed_port(address) } else { peer_on(address) });
        let flows = peers.each_ref().map(|peer| rig.flow(socket, peer));
        // Many to a batch, so that a repeated send could come after the next one to the same listener.
        (0..50).for_each(|n| rig.network.send(&[n], flows));
        rig.network.flush();
        rig.await_delivery();
        rig.network.poll(Some(PATIENCE));

        for ((peer, flow), is_closed) in peers.iter().zip(flows).zip(is_closed) {
            let bounce = Bounce { flow, owner: (0, 0), unreachable: Unreachable::Port };
            assert_eq!(rig.network.bounces().contains(&bounce), is_closed);
            if !is_closed {
                (0..50).for_each(|n| assert_eq!(heard(peer), [n]));
                peer.set_nonblocking(true).unwrap();
                assert!(peer.recv(&mut [0]).is_err(), "a datagram was repeated");
            }
        }
        rig.read_until_caught_up(Class::Bulk);
        rig.assert_polls_sleep();
    }
    let counters = rig.network.counters();
    assert_eq!((counters.sent, counters.icmp_errors), (800, 400));
    assert_eq!(counters.drops().find(|(_, count)| *count > 0), None);
}

fn icmp_errors_neither_end_a_receive_nor_fill_its_buffer(mut rig: Rig) {
    stay_on_one_cpu();
    let small = bind("127.0.0.1:0".parse().unwrap(), &SocketOptions::default()).unwrap();
    socket2::SockRef::from(&small).set_recv_buffer_size(8192).unwrap();
    let (socket, closed) = (rig.attach(small, Class::Bulk), closed_port("127.0.0.1:0"));
    let flow = rig.flow(socket, &closed);
    // More rounds than there are receive buffers.
    for round in 0..600u16 {
        rig.network.send(b"voice", [flow]);
        rig.network.flush();
        rig.inject(socket, &round.to_be_bytes());
        rig.await_delivery();
        assert_eq!(rig.read_until_caught_up(Class::Bulk), [(socket, round.to_be_bytes().into())]);
    }
    rig.assert_polls_sleep();
    let counters = rig.network.counters();
    assert_eq!((counters.icmp_errors, counters.drops().find(|(_, count)| *count > 0)), (600, None));
}

fn a_full_bulk_class_does_not_hold_up_urgent(mut rig: Rig) {
    let (voice, floor) = ([(); 8].map(|()| rig.port(Class::Bulk)), rig.port(Class::Urgent));
    (0..800).for_each(|n| rig.inject(voice[n % 8], b"voice"));
    rig.network.poll(Some(Duration::ZERO));
    rig.inject(floor, b"request");
    assert_eq!(rig.next(Class::Urgent).1, b"request");
    assert!(!rig.network.caught_up(Class::Bulk));
}

fn caught_up_means_that_every_socket_was_emptied(mut rig: Rig) {
    stay_on_one_cpu();
    let mut random = fastrand::Rng::with_seed(5);
    let sockets: Vec<_> = (0..100).map(|_| rig.port(Class::Bulk)).collect();
    // Around the sizes of a read, of the kernel's turn for one socket, and of a buffer group.
    for (busy, each) in [(1, 1), (100, 1), (1, 16), (1, 33), (2, 128), (3, 150), (100, 9), (21, 1)] {
        let busy = random.choose_multiple(sockets.iter().copied(), busy);
        for n in 0..each {
            busy.iter().for_each(|&socket| rig.inject(socket, &[n]));
        }
        rig.await_delivery();
        let read = rig.read_until_caught_up(Class::Bulk);
        for &socket in &busy {
            let own = read.iter().filter(|(from, _)| *from == socket).map(|(_, payload)| payload[0]);
            assert_eq!(own.collect::<Vec<_>>(), Vec::from_iter(0..each), "{} sockets", busy.len());
        }
    }
}

fn after_a_burst_every_port_answers_and_polls_sleep(mut rig: Rig) {
    stay_on_one_cpu();
    for class in [Class::Urgent, Class::Bulk] {
        let sockets: Vec<_> = (0..60).map(|_| rig.port(class)).collect();
        rig.assert_polls_sleep();
        (0..3000).for_each(|n| rig.inject(sockets[n % 60], b"burst"));
        rig.await_delivery();
        assert_eq!(rig.read_until_caught_up(class).len(), 3000);
        rig.assert_polls_sleep();
        for &socket in &sockets {
            rig.inject(socket, b"again");
            assert_eq!(rig.next(class).0.socket, socket);
        }
    }
}

fn polls_sleep_after_a_burst_on_one_socket(mut rig: Rig) {
    stay_on_one_cpu();
    for class in [Class::Urgent, Class::Bulk] {
        let socket = rig.port(class);
        rig.assert_polls_sleep();
        // io_uring gives a socket turns of 33 datagrams.
        for burst in [32, 33, 34, 40, 66, 100] {
            (0..burst).for_each(|_| rig.inject(socket, b"burst"));
            rig.await_delivery();
            assert_eq!(rig.read_until_caught_up(class).len(), burst);
            rig.assert_polls_sleep();
        }
    }
}

fn what_the_kernel_drops_is_counted(mut rig: Rig) {
    stay_on_one_cpu();
    let small = bind("127.0.0.1:0".parse().unwrap(), &SocketOptions::default()).unwrap();
    socket2::SockRef::from(&small).set_recv_buffer_size(8192).unwrap();
    let socket = rig.attach(small, Class::Bulk);
    for round in 1..=2 {
        (0..200).for_each(|_| rig.inject(socket, b"flood"));
        rig.await_delivery();
        assert!(rig.read_until_caught_up(Class::Bulk).len() < 200);
        let counters = rig.network.counters();
        assert_eq!(counters.received + counters.socket_overflow, 200 * round);
    }
}

fn a_wake_is_never_lost(mut rig: Rig) {
    let (ask, asked) = std::sync::mpsc::channel();
    let (answer, answered) = std::sync::mpsc::channel();
    let waker = rig.waker.clone();
    let other = thread::spawn(move || {
        for () in asked {
            answer.send(()).unwrap();
            waker.wake();
        }
    });
    for _ in 0..200 {
        ask.send(()).unwrap();
        while answered.try_recv().is_err() {
            let start = Instant::now();
            rig.network.poll(Some(PATIENCE));
            assert!(start.elapsed() < PATIENCE, "the wake was lost");
        }
    }
    drop(ask);
    other.join().unwrap();
    rig.assert_polls_sleep();
}

fn a_socket_id_is_used_once(mut rig: Rig) {
    let socket = rig.port(Class::Bulk);
    for id in [socket, SocketId(128)] {
        let error = rig.network.attach(id, peer_on("127.0.0.1:0"), Class::Bulk).unwrap_err();
        assert_eq!(error.kind(), std::io::ErrorKind::InvalidInput);
    }
    assert_eq!(rig.network.open_flow(SocketId(1), rig.addresses[0], false, (0, 0)), None);
}

#[test]
fn sockets_carry_their_dscp() {
    let socket = bind("127.0.0.1:0".parse().unwrap(), &SocketOptions { dscp: 46, free_bind: false }).unwrap();
    assert_eq!(socket2::SockRef::from(&socket).tos_v4().unwrap(), 0xb8);
}

#[test]
fn back_ends_are_named_as_in_the_flag() {
    assert_eq!(["auto", "uring"].map(str::parse), [Ok(IoChoice::Auto), Ok(IoChoice::Uring)]);
    assert_eq!("mmsg".parse(), Ok(Backend::Mmsg));
    assert_eq!("epoll".parse::<IoChoice>(), Err(r#"expected auto, uring or mmsg, not "epoll""#.into()));
}
