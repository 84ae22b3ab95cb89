//! A worker's side: choosing, for each datagram, between its socket and the AF_XDP ring.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use super::mailbox::Mailbox;
use super::snapshot::{Snapshot, Way};
use crate::net::memory::{Table, Zeroable};
use crate::net::socket::Port;
use crate::net::xdp::{Headers, Payload, XdpSocket};
use crate::net::{Counters, FlowId};

/// Far more flows than one core can send voice to. Two that share a place only cost a lookup each time.
const PATHS: usize = 1 << 17;
/// A flow's first datagrams to an unresolved neighbour are probably just waiting for an answer.
const FIRST_DATAGRAMS: u8 = 32;
/// For how many datagrams a flow stays on its socket while earlier ones may still be queued there.
const DRAINING_DATAGRAMS: u8 = 16;

/// What the caller is to do with a datagram.
pub enum Decision {
    /// Nothing: it went on the ring, or was dropped and counted.
    Done,
    Socket,
    /// Send it by socket and flush, since the flow's next datagram may be a frame.
    SocketAtOnce,
}

const BY_SOCKET: u8 = 0;
const UNRESOLVED: u8 = 1;
const BY_FRAME: u8 = 2;

/// What the snapshot said about one flow.
#[derive(Clone, Copy)]
#[repr(C)]
struct Path {
    flow: u32,
    /// Valid while this is the egress's own.
    epoch: u32,
    way: u8,
    /// `UNRESOLVED`: datagrams so far. `BY_FRAME`: what is left of `DRAINING_DATAGRAMS`.
    count: u8,
    refresh: u8,
    headers: Headers,
}

// SAFETY: all its fields are integers, or made of them.
unsafe impl Zeroable for Path {}

/// One worker's share of what [`Routing`](super::Routing) knows. The default sends everything by socket.
#[derive(Default)]
pub struct Egress(Option<Routed>);

struct Routed {
    mailbox: Arc<Mailbox>,
    snapshot: Arc<Snapshot>,
    xdp: Option<Box<XdpSocket>>,
    /// Counts changes of the snapshot and of the ring.
    epoch: u32,
    paths: Table<Path>,
}

impl Egress {
    pub(super) fn new(mailbox: Arc<Mailbox>) -> io::Result<Self> {
        let (snapshot, xdp) = (mailbox.snapshot.pop().unwrap_or_default(), mailbox.opened.pop());
        Ok(Self(Some(Routed { mailbox, snapshot, xdp, epoch: 1, paths: Table::new(PATHS)? })))
    }

    /// Takes up what the management thread has left. Call it only when the sockets' batch is empty.
    pub(in crate::net) fn update(&mut self, counters: &mut Counters) {
        let Some(routed) = self.0.as_mut().filter(|routed| !routed.has_backlog()) else { return };
        // In this order, since a socket is made for a snapshot that has been published.
        let (xdp, snapshot) = (routed.mailbox.opened.pop(), routed.mailbox.snapshot.pop());
        if xdp.is_none() && snapshot.is_none() {
            return;
        }
        routed.epoch = routed.epoch.wrapping_add(1);
        routed.xdp = routed.xdp.take().or(xdp);
        if let Some(snapshot) = snapshot {
            routed.snapshot = snapshot;
        }
        if routed.xdp.as_ref().is_some_and(|xdp| Some(xdp.link()) != routed.snapshot.xdp_link) {
            routed.retire(counters);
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

    /// The common case of [`send`](Self::send), which needs no look at the flow itself: its path is
    /// known and settled. Returns false, having done nothing, in any other.
    #[inline]
    pub(in crate::net) fn send_frame(
        &mut self,
        flow: FlowId,
        payload: &mut Payload,
        counters: &mut Counters,
    ) -> bool {
        let Some(Routed { xdp: Some(xdp), paths, epoch, .. }) = &mut self.0 else { return false };
        let path = &paths[flow.slot() % PATHS];
        let is_settled = (path.flow, path.epoch, path.way, path.count, path.refresh)
            == (flow.0, *epoch, BY_FRAME, 0, 0)
            && path.headers.can_carry(payload);
        if is_settled {
            xdp.push(&path.headers, payload, counters);
        }
        is_settled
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
        match (path.way, &mut routed.xdp) {
            (BY_FRAME, Some(xdp)) if path.may_be_frame(port, payload) => {
                xdp.push(&path.headers, payload, counters);
                Decision::Done
            }
            (BY_FRAME, Some(xdp)) => {
                xdp.flush(counters);
                counters.xdp_ring_full += u64::from(xdp.has_backlog());
                if xdp.has_backlog() { Decision::Done } else { Decision::SocketAtOnce }
            }
            (UNRESOLVED, _) if !path.may_wait_in(port) => {
                counters.neighbour_silent += 1;
                Decision::Done
            }
            _ => Decision::Socket,
        }
    }

    pub(in crate::net) fn flush(&mut self, counters: &mut Counters) {
        if let Some(routed) = &mut self.0
            && let Some(xdp) = &mut routed.xdp
        {
            xdp.flush(counters);
            if xdp.has_failed() {
                routed.retire(counters);
            }
        }
    }

    /// The device has not taken every frame, so a flush is due again soon.
    pub(in crate::net) fn has_backlog(&self) -> bool {
        self.0.as_ref().is_some_and(Routed::has_backlog)
    }

    #[cfg(test)]
    pub(in crate::net) fn xdp_socket(&mut self) -> Option<&mut XdpSocket> {
        self.0.as_mut()?.xdp.as_deref_mut()
    }
}

impl Routed {
    fn has_backlog(&self) -> bool {
        self.xdp.as_ref().is_some_and(|xdp| xdp.has_backlog())
    }

    /// Frames left on the ring are never sent, so they cannot come after what now goes by socket.
    fn retire(&mut self, counters: &mut Counters) {
        let Some(xdp) = self.xdp.take() else { return };
        xdp.count_backlog_as_lost(counters);
        counters.xdp_resets += 1;
        self.epoch = self.epoch.wrapping_add(1);
        // There is room: a worker is given a socket only for one that was taken from here.
        let _ = self.mailbox.retired.push(xdp);
        self.mailbox.waker.wake();
    }

    #[cold]
    fn find_path(&self, flow: FlowId, port: &Port, to: SocketAddr) -> Path {
        let before = Some(&self.paths[flow.slot() % PATHS]).filter(|path| path.flow == flow.0);
        let count_if_still = |way| before.filter(|path| path.way == way).map(|path| path.count);
        let path = Path { flow: flow.0, epoch: self.epoch, way: BY_SOCKET, ..Path::zeroed() };
        match self.snapshot.way(port.local.ip(), to.ip()) {
            Way::Unresolved => {
                Path { way: UNRESOLVED, count: count_if_still(UNRESOLVED).unwrap_or(0), ..path }
            }
            Way::Frame { hop, refresh } if self.xdp.is_some() => {
                let Some(headers) = Headers::new(hop, port.local, to, port.traffic_class) else {
                    return path;
                };
                let count =
                    count_if_still(BY_FRAME).unwrap_or(if before.is_some() { DRAINING_DATAGRAMS } else { 0 });
                Path { way: BY_FRAME, count, refresh: refresh.into(), headers, ..path }
            }
            _ => path,
        }
    }
}

impl Path {
    /// A frame skips the queueing discipline, and so could overtake a datagram that went by socket.
    #[inline]
    fn may_be_frame(&mut self, port: &Port, payload: &Payload) -> bool {
        if std::mem::take(&mut self.refresh) != 0 || !self.headers.can_carry(payload) {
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
