//! One thread's sockets and flows, over either back end.

use std::cell::Cell;
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrayvec::ArrayVec;

use super::batch::Batch;
use super::flow::FlowTable;
use super::gather::Gatherer;
use super::mmsg::Mmsg;
use super::routing::Decision;
use super::socket::{Port, Ports};
use super::uring::Uring;
use super::xdp::Payload;
use super::{
    Arrival, Backend, Class, Counters, Egress, FlowId, MAX_DATAGRAM, Owner, SOCKET_EFFORT, SocketId,
    Unreachable, Waker,
};

/// More than a worker sends between two polls, so error queues cannot grow and crowd out received datagrams.
const ERRORS_PER_POLL: usize = 512;

/// How long a pause waits for a device to send the frames in its AF_XDP ring. Any that are left stay there.
const LAST_FRAMES_TIME: Duration = Duration::from_millis(20);

pub struct NetworkConfig {
    pub backend: Backend,
    /// Socket ids run from 0 to one below this.
    pub max_sockets: usize,
    /// Each costs about 37 bytes, touched only when it is first used. At most [`MAX_FLOWS`](super::MAX_FLOWS).
    pub max_flows: usize,
    pub egress: Egress,
}

/// ICMP's word that a datagram of a flow did not arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bounce {
    pub flow: FlowId,
    pub owner: Owner,
    pub unreachable: Unreachable,
}

enum Driver {
    Uring(Box<Uring>),
    Mmsg(Box<Mmsg>),
}

impl Driver {
    /// Empties the batch.
    fn send(&mut self, batch: &mut Batch, ports: &mut Ports, counters: &mut Counters) {
        match self {
            _ if batch.datagrams().is_empty() => {}
            Self::Uring(uring) => uring.send(batch, ports, counters),
            Self::Mmsg(mmsg) => mmsg.send(batch, ports, counters),
        }
        batch.clear();
    }
}

/// Make it on the thread that will use it. After `new`, no method allocates, locks or panics.
pub struct Network {
    driver: Driver,
    gatherer: Gatherer,
    ports: Ports,
    flows: FlowTable,
    batch: Box<Batch>,
    pub(super) egress: Egress,
    counters: Counters,
    effort: u64,
    socket_overflow: Cell<u64>,
    bounces: Box<ArrayVec<Bounce, ERRORS_PER_POLL>>,
    waker: Waker,
    is_paused: bool,
}

impl Network {
    pub fn new(config: NetworkConfig, waker: Waker) -> io::Result<Self> {
        let max_sockets = config.max_sockets.min(1 << u16::BITS);
        config.egress.wake_by(&waker);
        Ok(Self {
            gatherer: Gatherer::new(&waker)?,
            driver: match config.backend {
                Backend::Uring => Driver::Uring(Box::new(Uring::new(max_sockets, waker.clone())?)),
                Backend::Mmsg => Driver::Mmsg(Box::new(Mmsg::new(max_sockets, waker.clone())?)),
            },
            ports: Ports::new(max_sockets),
            flows: FlowTable::new(config.max_flows)?,
            batch: Box::default(),
            egress: config.egress,
            counters: Counters::default(),
            effort: 0,
            socket_overflow: Cell::new(0),
            bounces: Box::default(),
            waker,
            is_paused: false,
        })
    }

    /// Lets bulk datagrams wait this long while they come thick and fast, to save wake-ups. Urgent ones
    /// never wait, and nor does any on a quiet network.
    pub fn gather_bulk_for(&mut self, window: Duration) {
        self.gatherer.window = window;
    }

    /// Takes a socket for good. Fails with `InvalidInput` if the id is taken or out of range.
    pub fn attach(
        &mut self,
        id: SocketId,
        socket: impl Into<Arc<UdpSocket>>,
        class: Class,
    ) -> io::Result<()> {
        let place = self.ports.vacancy(id).ok_or(io::ErrorKind::InvalidInput)?;
        let port = Port::new(socket.into(), class)?;
        if class == Class::Urgent {
            self.gatherer.watch_urgent(port.fd())?;
        }
        match &mut self.driver {
            Driver::Uring(uring) => uring.attach(id, port.fd(), class)?,
            Driver::Mmsg(mmsg) => mmsg.attach(id, port.fd())?,
        }
        *place = Some(port);
        Ok(())
    }

    /// Opens the flow between a socket and a remote address. With `any_port` it matches every source
    /// port of that IP address, and `remote`'s port is only where sends go.
    ///
    /// Returns `None` if the table is full, the flow is open already, or the socket is not attached.
    pub fn open_flow(
        &mut self,
        socket: SocketId,
        remote: SocketAddr,
        any_port: bool,
        owner: Owner,
    ) -> Option<FlowId> {
        self.ports.get(socket)?;
        self.flows.open(socket, remote, any_port, owner)
    }

    /// Later sends to this id are skipped, even once its slot is reused.
    pub fn close_flow(&mut self, flow: FlowId) {
        self.flows.close(flow);
        self.egress.forget(flow);
    }

    pub fn set_remote_port(&mut self, flow: FlowId, port: u16) {
        self.flows.set_remote_port(flow, port);
        self.egress.forget(flow);
    }

    pub fn local_address(&self, socket: SocketId) -> Option<SocketAddr> {
        self.ports.get(socket).map(|port| port.local)
    }

    /// The local and the remote address.
    pub fn flow_addresses(&self, flow: FlowId) -> Option<(SocketAddr, SocketAddr)> {
        let flow = self.flows.get(flow)?;
        Some((self.ports.get(flow.socket())?.local, flow.remote()))
    }

    /// The socket and the remote address.
    pub fn flow_ends(&self, flow: FlowId) -> Option<(SocketId, SocketAddr)> {
        self.flows.get(flow).map(|flow| (flow.socket(), flow.remote()))
    }

    /// The flow that a datagram belongs to, and its owner.
    #[inline]
    pub fn find_flow(&self, socket: SocketId, from: SocketAddr) -> Option<(FlowId, Owner)> {
        self.flows.find(socket, from)
    }

    pub fn flow_count(&self) -> usize {
        self.flows.count()
    }

    /// Flushes, then collects datagrams for [`recv`](Self::recv). It sleeps until one arrives, the waker
    /// is woken or the timeout passes, but never while datagrams are unread. It may return early.
    pub fn poll(&mut self, timeout: Option<Duration>) {
        self.flush();
        if self.is_paused {
            return self.waker.wait(timeout);
        }
        let is_idle =
            self.caught_up(Class::Urgent) && self.caught_up(Class::Bulk) && !self.ports.have_errors();
        let timeout = if is_idle {
            timeout.into_iter().chain(self.egress.next_check()).min()
        } else {
            Some(Duration::ZERO)
        };
        let may_sleep = timeout != Some(Duration::ZERO);
        self.counters.waits += u64::from(may_sleep);
        let timeout = if may_sleep && self.gatherer.wait(timeout) { Some(Duration::ZERO) } else { timeout };
        match &mut self.driver {
            Driver::Uring(uring) => uring.poll(timeout, &mut self.ports, &mut self.counters),
            Driver::Mmsg(mmsg) => mmsg.poll(timeout, &self.ports),
        }
        self.egress.update(&mut self.counters);
        self.bounces.clear();
        if self.ports.have_errors() {
            self.read_errors();
        }
    }

    #[cold]
    fn read_errors(&mut self) {
        for (socket, error) in (0..ERRORS_PER_POLL).filter_map(|_| self.ports.read_error()) {
            self.counters.icmp_errors += 1;
            if let Some((to, unreachable)) = error.to.zip(error.unreachable)
                && let Some((flow, owner)) = self.flows.find(socket, to)
                // A flow for any port may have moved on since.
                && self.flows.get(flow).is_some_and(|flow| flow.remote() == to)
            {
                self.bounces.push(Bounce { flow, owner, unreachable });
            }
        }
    }

    /// What the last poll learned from ICMP. The next poll forgets it.
    #[inline]
    pub fn bounces(&self) -> &[Bounce] {
        &self.bounces
    }

    /// The next datagram of a class, in order for each socket. Sockets take turns.
    ///
    /// Under a flood this may never return `None`, so bound the loop that calls it.
    pub fn recv(&mut self, class: Class, buffer: &mut [u8; MAX_DATAGRAM]) -> Option<Arrival> {
        let arrival = match &mut self.driver {
            Driver::Uring(uring) => uring.recv(class, buffer, &mut self.counters),
            Driver::Mmsg(mmsg) => mmsg.recv(class, buffer, &mut self.ports, &mut self.counters),
        }?;
        self.counters.received += 1;
        if class == Class::Bulk {
            self.gatherer.count_bulk();
        }
        self.ports.get(arrival.socket)?.active.set(true);
        Some(arrival)
    }

    /// Whether `recv` has handed out every datagram of this class that the kernel held when the last
    /// poll began.
    ///
    /// `recv` also hands out datagrams that came later. So to have read all that arrived before some
    /// datagram of the other class, poll again after receiving that one, and then ask.
    pub fn caught_up(&self, class: Class) -> bool {
        match &self.driver {
            Driver::Uring(uring) => uring.caught_up(class),
            Driver::Mmsg(mmsg) => mmsg.caught_up(class),
        }
    }

    /// Takes nothing more out of the sockets. `recv` hands out what has been taken, until it has `caught_up`.
    pub fn stop_receiving(&mut self) {
        match &mut self.driver {
            Driver::Uring(uring) => uring.stop_receiving(&mut self.ports, &mut self.counters),
            Driver::Mmsg(mmsg) => mmsg.stop_receiving(),
        }
    }

    pub fn start_receiving(&mut self, class: Class) {
        match &mut self.driver {
            Driver::Uring(uring) => uring.start_receiving(class),
            Driver::Mmsg(mmsg) => mmsg.start_receiving(class),
        }
    }

    /// After [`stop_receiving`](Self::stop_receiving): sends the last frames, and from then on leaves the
    /// sockets and AF_XDP rings alone, so that another process may use them. `poll` only sleeps.
    pub fn pause(&mut self) {
        let start = Instant::now();
        self.flush();
        while self.egress.next_check().is_some() && start.elapsed() < LAST_FRAMES_TIME {
            std::thread::yield_now();
            self.egress.update(&mut self.counters);
            self.flush();
        }
        self.egress.let_go_of_rings();
        self.is_paused = true;
    }

    /// Goes on from wherever the last process to use the sockets has left them.
    pub fn resume(&mut self) {
        self.egress.take_up_rings();
        self.start_receiving(Class::Urgent);
        self.start_receiving(Class::Bulk);
        self.is_paused = false;
    }

    /// Sends one payload to many flows. It flushes when its batch is full, and never waits or reorders.
    pub fn send(&mut self, payload: &[u8], to: impl IntoIterator<Item = FlowId>) {
        if payload.len() > MAX_DATAGRAM {
            self.counters.too_long += to.into_iter().count() as u64;
            return;
        }
        self.batch.start_payload();
        let mut summed = Payload::new(payload);
        let mut to = to.into_iter();
        while let Some(id) =
            self.egress.send_frames(&mut to, &mut summed, &mut self.counters, &mut self.effort)
        {
            self.effort += SOCKET_EFFORT;
            let Some((flow, port)) =
                self.flows.get(id).and_then(|it| Some((it, self.ports.get(it.socket())?)))
            else {
                self.counters.flow_closed += 1;
                continue;
            };
            let (socket, remote) = (flow.socket(), flow.remote());
            port.prepare_for(payload);
            match self.egress.send(id, port, remote, &mut summed, &mut self.counters) {
                Decision::Done => {}
                Decision::Socket => self.send_by_socket(socket, remote, payload),
                Decision::SocketAtOnce => {
                    self.send_by_socket(socket, remote, payload);
                    self.flush_sockets();
                }
            }
        }
    }

    /// What all sends so far have cost this thread. A datagram by socket counts [`SOCKET_EFFORT`], and an
    /// AF_XDP frame less.
    #[inline]
    pub fn effort(&self) -> u64 {
        self.effort
    }

    fn send_by_socket(&mut self, socket: SocketId, to: SocketAddr, payload: &[u8]) {
        while !self.batch.push(socket, to, payload) {
            self.flush_sockets();
        }
    }

    /// Hands the kernel everything that has been sent.
    pub fn flush(&mut self) {
        self.egress.flush(&mut self.counters);
        while let Some((id, payload)) = self.egress.pop_delayed() {
            let Some(flow) = self.flows.get(id) else {
                self.counters.flow_closed += 1;
                continue;
            };
            self.batch.start_payload();
            while !self.batch.push(flow.socket(), flow.remote(), payload) {
                self.driver.send(&mut self.batch, &mut self.ports, &mut self.counters);
            }
        }
        self.flush_sockets();
    }

    fn flush_sockets(&mut self) {
        self.driver.send(&mut self.batch, &mut self.ports, &mut self.counters);
    }

    /// Costs a system call for each socket that has received since the last time, to ask for its drops.
    pub fn counters(&self) -> Counters {
        let dropped: u64 = self.ports.iter().map(|port| u64::from(port.take_drops())).sum();
        self.socket_overflow.set(self.socket_overflow.get() + dropped);
        Counters { socket_overflow: self.socket_overflow.get(), ..self.counters }
    }
}
