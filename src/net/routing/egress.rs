//! A worker's side: choosing, for each datagram, between its socket and an AF_XDP ring.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arrayvec::ArrayVec;

use super::delayed::{Delayed, FrameId};
use super::mailbox::{MAX_DEVICES, Mailbox};
use super::snapshot::{Snapshot, Way};
use crate::net::memory::{Table, Zeroable};
use crate::net::socket::Port;
use crate::net::xdp::{Headers, Payload, XdpSocket};
use crate::net::{Counters, FlowId, Waker};

/// Far more flows than one core can send voice to. Two that share a place only cost a lookup each time.
const PATHS: usize = 1 << 17;
/// A flow's first datagrams to an unresolved neighbour are probably just waiting for an answer.
const FIRST_DATAGRAMS: u8 = 32;
/// For how many datagrams a flow stays on its socket while earlier ones may still be queued there.
const DRAINING_DATAGRAMS: u8 = 16;
/// How soon to look again whether a delayed datagram may go.
const DELAY_STEP: Duration = Duration::from_micros(200);

/// What the caller is to do with a datagram.
pub enum Decision {
    /// Nothing: it went on a ring, was delayed, or was dropped and counted.
    Done,
    Socket,
    /// Send it by socket and flush, since the flow's next datagram may be a frame.
    SocketAtOnce,
}

const BY_SOCKET: u8 = 0;
const UNRESOLVED: u8 = 1;
const BY_FRAME: u8 = 2;
const NO_SOCKET: u8 = u8::MAX;

/// What the snapshot said about one flow, and what the flow sent last.
#[derive(Clone, Copy)]
#[repr(C)]
struct Path {
    flow: u32,
    /// Valid while this is the egress's own.
    epoch: u32,
    /// The flow's last frame. Its socket is `NO_SOCKET` once it is known to have left.
    last_number: u32,
    last_socket: u8,
    /// Its last datagram was a frame on `socket`, so the next can simply follow it.
    is_settled: u8,
    /// It may have a datagram among the delayed.
    is_delayed: u8,
    way: u8,
    /// `BY_FRAME`: which AF_XDP socket.
    socket: u8,
    /// `UNRESOLVED`: datagrams so far. `BY_FRAME`: what is left of `DRAINING_DATAGRAMS`.
    count: u8,
    refresh: u8,
    headers: Headers,
}

// SAFETY: all its fields are integers, or made of them.
unsafe impl Zeroable for Path {}

/// A socket keeps its place for as long as the worker has it.
#[derive(Default)]
struct XdpSockets(ArrayVec<Option<Box<XdpSocket>>, MAX_DEVICES>);

impl XdpSockets {
    #[inline]
    fn get_mut(&mut self, place: u8) -> Option<&mut XdpSocket> {
        self.0.get_mut(usize::from(place))?.as_deref_mut()
    }

    fn iter_mut(&mut self) -> impl Iterator<Item = &mut XdpSocket> {
        self.0.iter_mut().flatten().map(|socket| &mut **socket)
    }

    fn place_of(&self, device: u32) -> Option<u8> {
        let place = self.0.iter().position(|it| it.as_ref().is_some_and(|it| it.device() == device));
        place.map(|place| place as u8)
    }

    /// There is room: a worker is given no more than `MAX_DEVICES` at a time.
    fn add(&mut self, socket: Box<XdpSocket>) {
        match self.0.iter_mut().find(|place| place.is_none()) {
            Some(place) => *place = Some(socket),
            None => drop(self.0.try_push(Some(socket))),
        }
    }

    /// A frame on a socket that has been given up will never leave, and so holds nothing back.
    fn has_left(&self, frame: FrameId) -> bool {
        self.0
            .get(usize::from(frame.socket))
            .and_then(Option::as_ref)
            .is_none_or(|it| it.has_sent(frame.number))
    }
}

/// One worker's share of what [`Routing`](super::Routing) knows. The default sends everything by socket.
#[derive(Default)]
pub struct Egress(Option<Routed>);

struct Routed {
    mailbox: Arc<Mailbox>,
    snapshot: Arc<Snapshot>,
    xdp: XdpSockets,
    /// All the sockets have one mode.
    frame_effort: u64,
    /// Counts changes of the snapshot and of the AF_XDP sockets.
    epoch: u32,
    paths: Table<Path>,
    delayed: Delayed,
}

impl Egress {
    pub(super) fn new(mailbox: Arc<Mailbox>, uses_xdp: bool) -> io::Result<Self> {
        let mut routed = Routed {
            mailbox,
            snapshot: Arc::default(),
            xdp: XdpSockets::default(),
            frame_effort: 0,
            epoch: 1,
            paths: Table::new(PATHS)?,
            delayed: if uses_xdp { Delayed::new() } else { Delayed::default() },
        };
        routed.take_mail();
        Ok(Self(Some(routed)))
    }

    /// Lets the management thread have [`update`](Self::update) called at once.
    pub(in crate::net) fn wake_by(&self, waker: &Waker) {
        if let Some(routed) = &self.0 {
            routed.mailbox.worker_waker.get_or_init(|| waker.clone());
        }
    }

    /// Takes up what the management thread has left, and what the devices have done. Call it only when
    /// the sockets' batch is empty.
    pub(in crate::net) fn update(&mut self, counters: &mut Counters) {
        let Some(routed) = &mut self.0 else { return };
        let has_changed = routed.take_mail();
        for place in &mut routed.xdp.0 {
            let is_useless = |socket: &mut Box<XdpSocket>| {
                socket.check(counters);
                socket.has_failed() || (has_changed && !routed.snapshot.keeps_socket_on(socket.device()))
            };
            if let Some(mut socket) = place.take_if(is_useless) {
                socket.abandon(counters);
                counters.xdp_resets += 1;
                routed.epoch = routed.epoch.wrapping_add(1);
                // There is room for every socket that the worker has.
                let _ = routed.mailbox.retired.push(socket);
                routed.mailbox.management_waker.wake();
            }
        }
    }

    /// The flow has been closed, or its address has changed.
    pub(in crate::net) fn forget(&mut self, flow: FlowId) {
        if let Some(routed) = &mut self.0
            && let path = &mut routed.paths[flow.slot() % PATHS]
            && path.flow == flow.0
        {
            path.epoch = routed.epoch.wrapping_sub(1);
        }
    }

    /// The common case of [`send`](Self::send), which needs no look at a flow itself: its path is known
    /// and settled. Stops at the first flow of any other kind, and returns it.
    #[inline]
    pub(in crate::net) fn send_frames(
        &mut self,
        to: &mut impl Iterator<Item = FlowId>,
        payload: &mut Payload,
        counters: &mut Counters,
        effort: &mut u64,
    ) -> Option<FlowId> {
        match &mut self.0 {
            Some(routed) if !routed.xdp.0.is_empty() => routed.send_frames(to, payload, counters, effort),
            _ => to.next(),
        }
    }

    #[inline]
    pub(in crate::net) fn send(
        &mut self,
        flow: FlowId,
        port: &Port,
        to: SocketAddr,
        payload: &mut Payload,
        counters: &mut Counters,
    ) -> Decision {
        let Some(routed) = &mut self.0 else { return Decision::Socket };
        let place = flow.slot() % PATHS;
        if (routed.paths[place].flow, routed.paths[place].epoch) != (flow.0, routed.epoch) {
            routed.paths[place] = routed.find_path(flow, port, to);
        }
        let path = &mut routed.paths[place];
        if path.way == BY_FRAME || path.last_socket != NO_SOCKET {
            return routed.send_in_order(flow, port, payload, counters);
        }
        if path.way == UNRESOLVED && !path.may_wait_in(port) {
            counters.neighbour_silent += 1;
            return Decision::Done;
        }
        Decision::Socket
    }

    pub(in crate::net) fn flush(&mut self, counters: &mut Counters) {
        if let Some(routed) = &mut self.0 {
            routed.xdp.iter_mut().for_each(|socket| socket.flush(counters));
        }
    }

    pub(in crate::net) fn let_go_of_rings(&mut self) {
        self.0.iter_mut().flat_map(|routed| routed.xdp.iter_mut()).for_each(XdpSocket::let_go);
    }

    pub(in crate::net) fn take_up_rings(&mut self) {
        self.0.iter_mut().flat_map(|routed| routed.xdp.iter_mut()).for_each(XdpSocket::take_up);
    }

    /// The next delayed datagram that may now go by socket. Flush it before its flow sends again.
    pub(in crate::net) fn pop_delayed(&mut self) -> Option<(FlowId, &[u8])> {
        let routed = self.0.as_mut()?;
        routed.delayed.pop(|frame| routed.xdp.has_left(frame))
    }

    /// How long the worker may sleep before it has to flush and update again.
    pub(in crate::net) fn next_check(&self) -> Option<Duration> {
        let routed = self.0.as_ref()?;
        let sockets = routed.xdp.0.iter().flatten();
        let checks =
            sockets.filter_map(|it| if it.has_failed() { Some(Duration::ZERO) } else { it.next_check() });
        checks.chain((!routed.delayed.is_empty()).then_some(DELAY_STEP)).min()
    }

    #[cfg(test)]
    pub(in crate::net) fn xdp_socket(&mut self) -> Option<&mut XdpSocket> {
        self.0.as_mut()?.xdp.iter_mut().next()
    }
}

impl Routed {
    /// Returns whether there was any.
    fn take_mail(&mut self) -> bool {
        let mut has_changed = false;
        // In this order, since a socket is made for a snapshot that has been published.
        while let Some(socket) = self.mailbox.opened.pop() {
            self.frame_effort = socket.effort();
            self.xdp.add(socket);
            has_changed = true;
        }
        if let Some(snapshot) = self.mailbox.snapshot.pop() {
            self.snapshot = snapshot;
            has_changed = true;
        }
        self.epoch = self.epoch.wrapping_add(has_changed.into());
        has_changed
    }

    /// Nearly all of the worker's own time in a fan-out is spent here, so it is kept apart and small.
    #[inline(never)]
    fn send_frames(
        &mut self,
        to: &mut impl Iterator<Item = FlowId>,
        payload: &mut Payload,
        counters: &mut Counters,
        effort: &mut u64,
    ) -> Option<FlowId> {
        let (paths, epoch) = (&mut self.paths[..PATHS], self.epoch);
        for flow in to {
            let path = &mut paths[flow.slot() % PATHS];
            if (path.flow, path.epoch, path.is_settled) == (flow.0, epoch, 1)
                && path.headers.fit(payload)
                && let Some(socket) = self.xdp.get_mut(path.socket)
            {
                socket.push(&path.headers, payload, counters);
                path.last_number = socket.last_frame();
                *effort += self.frame_effort;
            } else {
                return Some(flow);
            }
        }
        None
    }

    /// For a flow that is changing between a ring and its socket, or between two rings.
    fn send_in_order(
        &mut self,
        flow: FlowId,
        port: &Port,
        payload: &mut Payload,
        counters: &mut Counters,
    ) -> Decision {
        let path = &mut self.paths[flow.slot() % PATHS];
        let last = FrameId { socket: path.last_socket, number: path.last_number };
        let is_behind_delayed = path.is_delayed != 0 && !self.delayed.is_empty();
        if path.way == BY_FRAME
            && !is_behind_delayed
            && (last.socket == path.socket || self.xdp.has_left(last))
            && path.may_be_frame(port, payload)
            && let Some(socket) = self.xdp.get_mut(path.socket)
        {
            socket.push(&path.headers, payload, counters);
            (path.last_socket, path.last_number) = (path.socket, socket.last_frame());
            (path.is_settled, path.is_delayed) = (1, 0);
            return Decision::Done;
        }

        if !self.xdp.has_left(last)
            && let Some(socket) = self.xdp.get_mut(last.socket)
        {
            socket.flush(counters);
        }
        let must_wait = is_behind_delayed || !self.xdp.has_left(last);
        (path.is_settled, path.is_delayed) = (0, must_wait.into());
        if !must_wait {
            path.last_socket = NO_SOCKET;
            return Decision::SocketAtOnce;
        }
        if path.way == BY_FRAME {
            path.count = DRAINING_DATAGRAMS;
        }
        counters.xdp_ring_full += u64::from(!self.delayed.push(flow, last, payload.bytes()));
        Decision::Done
    }

    #[cold]
    fn find_path(&self, flow: FlowId, port: &Port, to: SocketAddr) -> Path {
        let before = Some(&self.paths[flow.slot() % PATHS]).filter(|path| path.flow == flow.0);
        let count_if_still = |way| before.filter(|path| path.way == way).map(|path| path.count);
        let (last_socket, last_number, is_delayed) =
            before.map_or((NO_SOCKET, 0, 0), |path| (path.last_socket, path.last_number, path.is_delayed));
        let (flow, epoch, way) = (flow.0, self.epoch, BY_SOCKET);
        let path = Path { flow, epoch, way, last_socket, last_number, is_delayed, ..Path::zeroed() };
        match self.snapshot.way(port.local.ip(), to.ip(), port.priority) {
            Way::Unresolved => {
                Path { way: UNRESOLVED, count: count_if_still(UNRESOLVED).unwrap_or(0), ..path }
            }
            Way::Frame { device, hop, refresh } => {
                let headers = Headers::new(hop, port.local, to, port.traffic_class);
                let Some((socket, headers)) = self.xdp.place_of(device).zip(headers) else { return path };
                let count =
                    count_if_still(BY_FRAME).unwrap_or(if before.is_some() { DRAINING_DATAGRAMS } else { 0 });
                Path { way: BY_FRAME, socket, count, refresh: refresh.into(), headers, ..path }
            }
            Way::Socket => path,
        }
    }
}

impl Path {
    /// A frame skips the queueing discipline, and so could overtake a datagram that went by socket.
    #[inline]
    fn may_be_frame(&mut self, port: &Port, payload: &Payload) -> bool {
        if std::mem::take(&mut self.refresh) != 0 || !self.headers.fit(payload) {
            self.count = DRAINING_DATAGRAMS;
            return false;
        }
        if self.count > 0 && port.send_buffer().used > 0 {
            self.count -= 1;
            return false;
        }
        self.count = 0;
        true
    }

    /// Datagrams that wait for ARP stay charged to their socket. They may fill a quarter of it, and
    /// a new flow's up to half, so that the rest is always there for listeners that do answer.
    fn may_wait_in(&mut self, port: &Port) -> bool {
        let buffer = port.send_buffer();
        let share = if self.count < FIRST_DATAGRAMS { buffer.size / 2 } else { buffer.size / 4 };
        self.count = self.count.saturating_add(1);
        buffer.used <= share
    }
}
