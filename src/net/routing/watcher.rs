//! The management thread's side: reading the kernel's tables when they change, and telling the workers.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::queue::ArrayQueue;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::egress::Egress;
use super::mailbox::Mailbox;
use super::netlink::{Change, Netlink};
use super::snapshot::{Link, Routes, Snapshot};
use crate::net::xdp::{self, XdpSocket};
use crate::net::{Waker, sys};

/// Changes come in bursts, and are read together.
const BURST_TIME: Duration = Duration::from_millis(5);
const RETRY: Duration = Duration::from_millis(200);

pub struct Routing {
    /// `None` if netlink is forbidden here and AF_XDP is not wanted.
    netlink: Option<Netlink>,
    interface: Option<String>,
    mailboxes: Vec<Arc<Mailbox>>,
    /// Workers, and so device queues, that lack an AF_XDP socket.
    without_socket: Vec<usize>,
    waker: Waker,
    snapshot: Arc<Snapshot>,
    /// Held until no worker does, so that they are freed here.
    old_snapshots: Vec<Arc<Snapshot>>,
    /// The tables could not be read last time.
    read_failed: bool,
}

/// Says whether `workers` workers could send through AF_XDP on this interface, and if not, what to do.
/// It sends nothing.
pub fn check_xdp(interface: &str, workers: usize) -> io::Result<()> {
    Routing::start(Some(interface), workers).map(drop)
}

impl Routing {
    /// With `xdp`, binds one of that interface's queues for each worker.
    pub fn start(xdp: Option<&str>, workers: usize) -> io::Result<(Self, Vec<Egress>)> {
        let waker = Waker::new()?;
        let mailbox = |_| {
            let (snapshot, opened, retired) = (ArrayQueue::new(1), ArrayQueue::new(1), ArrayQueue::new(1));
            Arc::new(Mailbox { snapshot, opened, retired, waker: waker.clone() })
        };
        let mut this = Self {
            netlink: None,
            interface: xdp.map(str::to_owned),
            mailboxes: (0..workers).map(mailbox).collect(),
            without_socket: Vec::new(),
            waker,
            snapshot: Arc::default(),
            old_snapshots: Vec::new(),
            read_failed: false,
        };
        let read = Netlink::open().and_then(|netlink| {
            this.netlink = Some(netlink);
            this.refresh(Change::Everything)
        });
        match (read.map_err(|error| sys::explain(error, "cannot read routes through netlink", "")), xdp) {
            (Ok(()), None) => {}
            (Ok(()), Some(interface)) => this.bind_queues(interface)?,
            (Err(error), Some(_)) => return Err(error),
            (Err(error), None) => {
                tracing::warn!("{error}; listeners that do not answer ARP may crowd out others");
                this.netlink = None;
            }
        }
        let egresses = this.mailboxes.iter().cloned().map(Egress::new).collect::<io::Result<_>>()?;
        Ok((this, egresses))
    }

    fn bind_queues(&self, interface: &str) -> io::Result<()> {
        let refuse = |kind, why| io::Error::new(kind, format!("cannot use AF_XDP on {interface:?}: {why}"));
        let Some((index, link)) = self.link(&self.snapshot.routes) else {
            return Err(refuse(
                io::ErrorKind::NotFound,
                "there is no such interface; `ip link` lists them".into(),
            ));
        };
        if link.mac.is_none() || !link.resolves {
            let why = "it is not an Ethernet interface with ARP on; name the one that media leaves by";
            return Err(refuse(io::ErrorKind::Unsupported, why.into()));
        }
        if !link.is_up {
            return Err(refuse(
                io::ErrorKind::NetworkDown,
                "it is down; bring it up with `ip link set`".into(),
            ));
        }
        for (queue, mailbox) in self.mailboxes.iter().enumerate() {
            let socket = xdp::open_at_start(index, queue, self.mailboxes.len());
            let _ = mailbox.opened.push(socket.map_err(|error| refuse(error.kind(), error.to_string()))?);
        }
        if self.snapshot.routes.rules.iter().any(|rule| rule.table.is_none()) {
            tracing::warn!(
                "an `ip rule` selects by more than addresses; what reaches it goes by socket, not AF_XDP"
            );
        }
        Ok(())
    }

    fn link<'a>(&self, routes: &'a Routes) -> Option<(u32, &'a Link)> {
        let mut links = routes.links.iter().map(|(&index, link)| (index, link));
        links.find(|(_, link)| Some(&link.name) == self.interface.as_ref())
    }

    /// Follows changes for as long as it is polled. Needs a tokio runtime.
    pub async fn run(mut self) {
        let Some(netlink) = &self.netlink else { return };
        // SAFETY: `self` keeps both descriptors open, never replaces them, and outlives the watches.
        let watch = |fd| unsafe { AsyncFd::register_with_interest(fd, Interest::READABLE) };
        let (Ok(notices), Ok(waker)) = (watch(netlink.as_raw_fd()), watch(self.waker.as_raw_fd())) else {
            return tracing::error!("cannot watch for route changes");
        };
        loop {
            let start = Instant::now();
            let must_retry = self.handle_changes();
            // However fast the tables change, reading them takes at most a tenth of this thread.
            tokio::time::sleep(start.elapsed() * 9).await;
            tokio::select! {
                Ok(mut ready) = notices.readable() => ready.clear_ready(),
                Ok(mut ready) = waker.readable() => ready.clear_ready(),
                () = tokio::time::sleep(RETRY), if must_retry => {}
                else => return,
            }
            tokio::time::sleep(BURST_TIME).await;
        }
    }

    /// Deals with all that has happened. Returns true if something failed that is worth trying again.
    pub(super) fn handle_changes(&mut self) -> bool {
        let noticed = self.netlink.as_ref().map_or(Change::Nothing, Netlink::take_change);
        let read = self.refresh(if self.read_failed { Change::Everything } else { noticed });
        if let (Err(error), false) = (&read, self.read_failed) {
            tracing::warn!("cannot read routes through netlink: {error}; sending by socket meanwhile");
            self.publish(Snapshot::default());
        }
        self.read_failed = read.is_err();
        self.replace_retired_sockets();
        self.read_failed || (self.snapshot.xdp_link.is_some() && !self.without_socket.is_empty())
    }

    fn refresh(&mut self, change: Change) -> io::Result<()> {
        let (Some(netlink), Change::Neighbours | Change::Everything) = (&self.netlink, change) else {
            return Ok(());
        };
        let routes = if change == Change::Everything {
            Arc::new(netlink.routes()?)
        } else {
            self.snapshot.routes.clone()
        };
        let xdp_link =
            self.link(&routes).filter(|(_, link)| link.is_up && link.has_carrier).map(|(index, _)| index);
        let snapshot = Snapshot { neighbours: netlink.neighbours(xdp_link)?, routes, xdp_link };
        self.publish(snapshot);
        Ok(())
    }

    fn publish(&mut self, snapshot: Snapshot) {
        if snapshot == *self.snapshot {
            return;
        }
        match (&self.interface, self.snapshot.xdp_link.is_some(), snapshot.xdp_link.is_some()) {
            (Some(interface), true, false) => {
                tracing::warn!(interface, "the link is down; sending by socket")
            }
            (Some(interface), false, true) => tracing::info!(interface, "sending through AF_XDP"),
            _ => {}
        }
        self.old_snapshots.push(std::mem::replace(&mut self.snapshot, Arc::new(snapshot)));
        for mailbox in &self.mailboxes {
            mailbox.snapshot.force_push(self.snapshot.clone());
        }
        self.old_snapshots.retain(|snapshot| Arc::strong_count(snapshot) > 1);
    }

    fn replace_retired_sockets(&mut self) {
        self.waker.clear();
        for (queue, mailbox) in self.mailboxes.iter().enumerate() {
            if mailbox.retired.pop().is_some() {
                tracing::warn!(
                    queue,
                    "an AF_XDP ring stalled or lost its link; sending by socket until it is replaced"
                );
                self.without_socket.push(queue);
            }
        }
        let Some(link) = self.snapshot.xdp_link else { return };
        // The kernel frees the old socket's queue a moment after it is closed, so the first try often fails.
        self.without_socket.retain(|&queue| {
            let opened = &self.mailboxes[queue].opened;
            !XdpSocket::open(link, queue).is_ok_and(|socket| opened.push(socket).is_ok())
        });
    }
}
